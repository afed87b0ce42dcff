"""Our copy of Stripe's balance transactions and payouts, kept up by list calls from where the last read ended."""

from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction
from django.db.models import F, Min, Q, Sum

from billing.stripe.gateway import every, seconds
from core.errors import Refusal
from reconciliation.models import BalanceTransaction, Payout, Progress
from reconciliation.services.findings import Context

Category = BalanceTransaction.Category

FIRST_REACH = timedelta(days=90)
# A transaction can appear in the list some time after the moment that it is dated.
OVERLAP = timedelta(hours=6)
_CATEGORIES = {"charge": Category.SALE, "refund": Category.REFUND, "payout": Category.PAYOUT} | dict.fromkeys(
    ["dispute", "dispute_reversal"], Category.DISPUTE
)


def refresh(context: Context, *, since: datetime | None = None) -> None:
    """Bring the copy up to date, once a run, and make it reach back to ``since``."""
    progress = context.progress
    if progress.cash_read_at is None:
        context.advance(cash_starts_at=(context.now - FIRST_REACH).replace(microsecond=0))
    if not context.has_read_cash:
        _read_new(context)
    assert progress.cash_starts_at
    if since and since < progress.cash_starts_at:
        _reach_back(context, since.replace(microsecond=0))


def compare_balances(context: Context) -> dict[str, tuple[int, int]]:
    """Ours and Stripe's by currency, taken at a moment when no money was moving."""
    refresh(context)
    theirs = _stripe_balance(context)
    for attempt in range(3):
        if context.progress.opening_balances is not None and _running_balance(context) == theirs:
            break
        # Before a difference is believed, rule out money that moved between the two reads, or was listed late.
        before = theirs
        _read_new(context, reach=OVERLAP if attempt else timedelta(days=7))
        if (theirs := _stripe_balance(context)) == before:
            break
    else:
        raise Refusal("Stripe's balance kept moving while we read it.")
    if context.progress.opening_balances is None:
        _open(context, theirs)
    ours = _running_balance(context)
    return {currency: (ours.get(currency, 0), theirs.get(currency, 0)) for currency in sorted({*ours, *theirs})}


def _stripe_balance(context: Context) -> dict[str, int]:
    balance, totals = context.gateway.api.balance.retrieve(), Counter[str]()
    for funds in [*balance.available, *balance.pending]:
        totals[funds.currency.upper()] += funds.amount
    return {currency: total for currency, total in totals.items() if total}


def _running_balance(context: Context) -> dict[str, int]:
    totals = Counter[str](context.progress.opening_balances or {})
    totals.update(_net(context.progress, Q(created_at__gte=context.progress.cash_starts_at)))
    return {currency: total for currency, total in totals.items() if total}


def _net(progress: Progress, when: Q) -> dict[str, int]:
    entries = BalanceTransaction.objects.filter(when, merchant_id=progress.merchant_id).order_by()
    return dict(entries.values_list("currency").annotate(net=Sum(F("amount_minor") - F("fee_minor"))))


def _open(context: Context, theirs: dict[str, int]) -> None:
    """History before our copy stands as one figure, worked back from Stripe's. Without any, it must be nothing."""
    assert context.progress.cash_starts_at
    before = {"limit": 1, "created": {"lt": seconds(context.progress.cash_starts_at)}}
    opening = Counter[str]()
    if context.gateway.api.balance_transactions.list(before).data:
        opening.update(theirs)
        opening.subtract(_running_balance(context))
    context.advance(opening_balances=dict(opening))


def _read_new(context: Context, reach: timedelta = OVERLAP) -> None:
    progress = context.progress
    assert progress.cash_starts_at
    since = max(progress.cash_starts_at, (progress.cash_read_at or progress.cash_starts_at) - reach)
    _read(context, since)
    context.advance(cash_read_at=context.now)
    context.has_read_cash = True


def _reach_back(context: Context, since: datetime) -> None:
    _read(context, since, until=context.progress.cash_starts_at)
    with transaction.atomic():
        progress = Progress.objects.select_for_update().get(pk=context.progress.pk)
        assert progress.cash_starts_at
        opening = progress.opening_balances
        if opening is not None:
            opening = Counter[str](opening)
            opening.subtract(_net(progress, Q(created_at__gte=since, created_at__lt=progress.cash_starts_at)))
        context.advance(cash_starts_at=min(since, progress.cash_starts_at), opening_balances=opening)


def _read(context: Context, since: datetime, until: datetime | None = None) -> None:
    api, payouts = context.gateway.api, Payout.objects.filter(merchant=context.merchant)
    before = {"lt": seconds(until)} if until else {}
    listed = _entries(context, created={"gte": seconds(since), **before})
    _store(context, listed)

    unsettled = payouts.filter(
        Q(status__in=["pending", "in_transit"]) | Q(status="paid", is_automatic=True, is_itemised=False)
    )
    # A payout that was paid can still fail. The money that comes back names it.
    returned = payouts.filter(
        stripe_id__in=[_id_of(row["source"]) for row in listed if row["type"] == "payout_failure"]
    )
    oldest = (unsettled | returned.exclude(status="failed")).aggregate(at=Min("created_at"))["at"]
    for found in every(api.payouts, created={"gte": seconds(min(since, oldest or since)), **before}):
        facts = {
            "currency": found.currency.upper(),
            "amount_minor": found.amount,
            "status": found.status,
            "created_at": datetime.fromtimestamp(found.created, UTC),
            "arrives_on": datetime.fromtimestamp(found.arrival_date, UTC).date(),
            "is_automatic": found.automatic,
        }
        payout = payouts.update_or_create(merchant=context.merchant, stripe_id=found.id, defaults=facts)[0]
        if found.automatic and found.reconciliation_status == "completed" and not payout.is_itemised:
            itemise(context, payout)


def itemise(context: Context, payout: Payout) -> None:
    listed = _entries(context, payout=payout.stripe_id)
    with transaction.atomic():
        _store(context, listed)
        entries = BalanceTransaction.objects.filter(
            merchant=context.merchant, stripe_id__in=[row["id"] for row in listed]
        )
        entries.update(payout=payout)
        payout.is_itemised = True
        payout.save(update_fields=["is_itemised"])


def _entries(context: Context, **filters: Any) -> list[dict[str, Any]]:
    return [row.to_dict() for row in every(context.gateway.api.balance_transactions, expand=["data.source"], **filters)]


def _store(context: Context, listed: Iterable[dict[str, Any]]) -> None:
    """A balance transaction never changes, so one that we hold is left as it is."""
    rows = [BalanceTransaction(merchant=context.merchant, **_facts(entry)) for entry in listed]
    BalanceTransaction.objects.bulk_create(reversed(rows), ignore_conflicts=True, batch_size=200)


def _facts(entry: dict[str, Any]) -> dict[str, Any]:
    source = entry["source"] if isinstance(entry["source"], dict) else {}
    return {
        "stripe_id": entry["id"],
        "category": _CATEGORIES.get(entry["reporting_category"], Category.OTHER),
        "created_at": datetime.fromtimestamp(entry["created"], UTC),
        "currency": entry["currency"].upper(),
        "amount_minor": entry["amount"],
        "fee_minor": entry["fee"],
        "source_id": _id_of(entry["source"]),
        "source_currency": (source.get("currency") or "").upper(),
        "source_amount_minor": source.get("amount"),
        "charge_id": _id_of(source if source.get("object") == "charge" else source.get("charge")),
        "payment_intent_id": _id_of(source.get("payment_intent")),
        "customer_id": _id_of(source.get("customer")),
    }


def _id_of(reference: dict[str, Any] | str | None) -> str:
    return reference["id"] if isinstance(reference, dict) else reference or ""
