from metering.selectors.usage import PricedUsage, has_events, month_usage, unpriced_totals

__all__ = ["PricedUsage", "has_events", "month_usage", "unpriced_totals"]
