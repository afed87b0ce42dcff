from billing.admin import account_page, accounts, charges, connect, coupons, keys, plans, stripe, usage_types  # noqa: F401
