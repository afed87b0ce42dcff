"""What Stripe's Dashboard sets, and a switch for each behaviour that Stripe does not document."""

from dataclasses import dataclass
from typing import Literal

from sandbox.stripe.currencies import MAXIMUM_CHARGE

HOUR = 3600
DAY = 24 * HOUR


@dataclass(frozen=True)
class Settings:
    grace_hours: float = 72
    # Days after the first failed attempt on which Smart Retries tries again: eight tries in two weeks.
    retry_days: tuple[float, ...] = (2, 4, 6, 8, 10, 12, 14)
    after_last_retry: Literal["past_due", "canceled"] = "past_due"
    automatic_payouts: bool = True
    tax_behavior: Literal["exclusive", "inclusive"] | None = "exclusive"  # Stripe Tax's default for prices

    webhook_delay_seconds: int = 3
    draft_delay_seconds: int = 0
    final_draft_delay_seconds: int = 0  # after a subscription has been seen to end
    first_invoice_draft_hours: float = 1
    ach_days: float = 4

    last_by: Literal["timestamp", "arrival"] = "timestamp"
    package_quantity: Literal["divided", "raw"] = "divided"
    recompute_on_api_finalize: bool = True
    recompute_final_invoice: bool = False
    final_invoice_advances: bool = False
    written_off_invoices_take_credit_notes: bool = True
    taxed_invoices_take_credits: bool = False  # negative items, with automatic tax
    without_tax_location: Literal["stay_draft", "drop_tax"] = "stay_draft"
    largest_invoice: int = MAXIMUM_CHARGE
