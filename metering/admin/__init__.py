from metering.admin import account_panels, grants, limits, overage, suspensions, totals  # noqa: F401
