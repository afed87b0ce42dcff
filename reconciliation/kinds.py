"""The checks, and every kind of discrepancy in the words that its page uses. Stored names never change."""

from dataclasses import dataclass
from datetime import timedelta

from django.db import models


class Area(models.TextChoices):
    MIRROR = "mirror", "Our copy of Stripe"
    USAGE = "usage", "Usage and prices"
    CASH = "cash", "Cash"
    BOOKS = "books", "QuickBooks"


EVERY: dict[str, timedelta] = {area: timedelta(hours=1 if area == Area.MIRROR else 24) for area in Area.values}


@dataclass(frozen=True)
class Kind:
    label: str
    sides: tuple[str, str]  # who holds the expected value, and who the actual one
    cause: str
    next_step: str
    alerts: bool = True  # a difference in money raises an alert, unless it is repaired or has an alert of its own


_MIRROR = ("Stripe", "Meterbook")
_BOOKS = ("Stripe", "QuickBooks")
_MISSED = "Stripe's webhook did not arrive, or could not be processed."
_REPAIRED = "Nothing, unless it keeps happening: then run `meterbook doctor` and look at the webhook's log in Stripe."
_STUCK = "Look under Work for something that is stuck for this account, mend its cause and retry it."

KINDS = {
    "mirror_invoice": Kind("Invoice out of date", _MIRROR, _MISSED, _REPAIRED, alerts=False),
    "mirror_subscription": Kind("Subscription out of date", _MIRROR, _MISSED, _REPAIRED, alerts=False),
    "mirror_payment": Kind("Refund, dispute or credit note out of date", _MIRROR, _MISSED, _REPAIRED, alerts=False),
    "meter_differs": Kind(
        "Meter differs",
        ("Our ledger", "Stripe's meter"),
        "Stripe accepted the total without counting it, or something else wrote to the meter.",
        "The total is sent again just before the invoice is issued. Look at the meter's errors in Stripe.",
    ),
    "quantity_differs": Kind(
        "Usage not billed as recorded",
        ("Our ledger", "Billed"),
        "The ledger changed after the invoice was issued, or Stripe dropped usage, and no correction covers it.",
        _STUCK + " If there is none, add a charge for the difference and accept this.",
    ),
    "price_differs": Kind(
        "Invoice differs from our pricing",
        ("Our pricing", "Stripe's invoice"),
        "The subscription or the draft invoice was edited in Stripe's Dashboard.",
        "Void the invoice, or settle the difference with a credit note or a charge and accept this.",
        alerts=False,
    ),
    "invoice_missing": Kind(
        "No invoice",
        ("Our pricing", "Invoiced"),
        "Stripe is holding the invoice as a draft, or could not finalize it.",
        "Open the customer in Stripe and finalize the draft. If there is none, add what is owed as a charge.",
    ),
    "pdf_missing": Kind("No PDF", ("Expected", "Found"), "The PDF could not be rendered or stored.", _STUCK),
    "email_missing": Kind(
        "Invoice not mailed",
        ("Expected", "Found"),
        "The mail provider refused it, or its outcome is unknown.",
        "Open the invoice, look at its email, and send it again.",
    ),
    "charge_unbilled": Kind(
        "Charge never billed",
        ("The charge", "Invoiced"),
        "An invoice was issued without it, or no invoice is coming.",
        _STUCK + " If it is not owed, withdraw it.",
    ),
    "subscription_edited": Kind(
        "Subscription edited in Stripe",
        ("Our plan", "Stripe"),
        "Somebody changed the subscription in Stripe's Dashboard.",
        "Undo it in Stripe before the month ends, and make the change here instead.",
    ),
    "feed_quiet": Kind(
        "Usage feed went quiet",
        ("Before", "Now"),
        "The system that reports this account's usage has stopped, or the customer has.",
        "Check the feed and send the missing usage, which is then billed. If there was none, report 0 or accept this.",
    ),
    "payment_differs": Kind(
        "Payment differs from Stripe's cash",
        ("Our payments", "Stripe's balance"),
        "Our record of a payment, refund or dispute is not what moved in Stripe's balance.",
        "Open it in Stripe and compare. It is read again with each run.",
    ),
    "invoice_cash_differs": Kind(
        "Invoice differs from its payments",
        ("Paid, by the invoice", "Its payments"),
        "A payment of this invoice is missing from our records.",
        _STUCK,
    ),
    "payout_differs": Kind(
        "Payout does not add up",
        ("Its transactions", "Paid out"),
        "The payout holds something that Stripe does not list under it, such as a reserve.",
        "Compare it with the payout reconciliation report in Stripe.",
    ),
    "payout_failed": Kind(
        "Payout failed",
        ("Paid out", "Reached the bank"),
        "The bank returned it, and the money is back in Stripe's balance.",
        "Correct the bank account in Stripe. Accept this once the money has been paid out again.",
    ),
    "balance_differs": Kind(
        "Balance differs",
        ("Our running balance", "Stripe's balance"),
        "Money moved in Stripe without a transaction that we could list, or our copy was changed.",
        "Compare it with the balance summary report in Stripe.",
    ),
    "books_missing": Kind(
        "Missing from QuickBooks",
        _BOOKS,
        "Acodei has not synced it, or it was deleted before we first read it.",
        "Find it in Acodei's Data Feed and sync it again.",
    ),
    "books_duplicate": Kind(
        "Twice in QuickBooks",
        _BOOKS,
        "Acodei synced it twice, or somebody also entered it by hand.",
        "Delete the extra copy in QuickBooks.",
    ),
    "books_voided": Kind(
        "Voided in QuickBooks",
        _BOOKS,
        "Somebody voided it in QuickBooks, and it still stands in Stripe.",
        "QuickBooks' audit log says who. Delete the voided copy and sync it again from Acodei.",
    ),
    "books_deleted": Kind(
        "Deleted from QuickBooks",
        _BOOKS,
        "It was in QuickBooks when we last read it, and somebody has deleted it since.",
        "QuickBooks' audit log says who. Sync it again from Acodei.",
    ),
    "books_altered": Kind(
        "Altered in QuickBooks",
        _BOOKS,
        "Somebody edited it in QuickBooks after it was synced.",
        "Put it back in QuickBooks, or accept this if the edit was meant.",
    ),
    "books_unexpected": Kind(
        "Only in QuickBooks",
        _BOOKS,
        "It is marked as Stripe's, and Stripe has nothing like it. It may be a copy, or from another Stripe account.",
        "Open it in QuickBooks, and delete it or accept this.",
    ),
}
