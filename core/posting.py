"""Which month's books a financial row stands in."""

from datetime import datetime

from core.models import Merchant
from core.periods import Period


def month_for(merchant: Merchant, at: datetime) -> Period:
    """The month in which to post something that happened at this moment. Ask once, and keep the answer on the row."""
    return merchant.period_at(at)
