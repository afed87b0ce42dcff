from metering.admin import account_panels, totals  # noqa: F401
