from billing.admin import account_page, accounts, charges, keys, plans, stripe, usage_types  # noqa: F401
