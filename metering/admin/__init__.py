from metering.admin import account_panels, grants, limits, overage, totals  # noqa: F401
