"""Taking back what we made in Stripe after the backup. Each such object carries the id of a row that is now lost."""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction

from billing import cycles
from billing.models import Account, Checkout, Draft, InvoiceItem, Subscription
from billing.selectors.accounts import live_subscription, next_month_of_ours
from billing.selectors.charges import waiting_charges
from billing.services.terms import lock_account
from billing.stripe import drafts, subscriptions
from billing.stripe.gateway import Gateway, every, our_id_of, seconds
from core import alerts, audit, money
from core.models import Merchant
from core.periods import Period
from invoices.services import reading

# For a call that was on its way during the backup, and for our clock being ahead of Stripe's.
SLACK = timedelta(hours=1)


def alert_key(account_id: int) -> str:
    return f"restored-items:{account_id}"


class Adoption:
    """Every step may be repeated."""

    def __init__(self, merchant: Merchant, taken_at: datetime, now: datetime) -> None:
        self.gateway, self.merchant, self.now = Gateway(merchant), merchant, now
        self.since = {"gte": seconds(taken_at - SLACK)}
        self.accounts = Account.objects.filter(merchant=merchant)
        self.adopted: list[str] = []

    def link_customers(self) -> list[str]:
        """Returns the customers whose account is not in the database."""
        missing = []
        for found in self._ours(self.gateway.api.customers):
            if self._account(found.id):
                continue
            code = found.metadata.to_dict().get("account_id", "")
            account = self.accounts.filter(code=code).first()
            if account is None:
                missing.append(f"{code} ({found.name}, {found.id})")
            elif self.accounts.filter(pk=account.pk, stripe_customer_id="").update(stripe_customer_id=found.id):
                self._note(account, f"customer {found.id}")
        return missing

    def unbilled_accounts(self) -> list[str]:
        """Those that subscribed after the backup. Their subscription would be ended as one that should not be."""
        month = self.merchant.period_at(self.now)
        return [
            f"{account.code} ({account.name}, {found.id}) is there, and has to be subscribed again"
            for account, found in self._lost_subscriptions()
            if found.status not in subscriptions.ENDED
            and not subscriptions.is_ending(found)
            and next_month_of_ours(account, month) is None
        ]

    def link_subscriptions(self) -> None:
        for account, found in self._lost_subscriptions():
            if (earlier := live_subscription(account)) and earlier.stripe_id:  # it ended, or there would be no other
                ended = self.gateway.api.subscriptions.retrieve(earlier.stripe_id)
                subscriptions.follow(self.gateway, earlier, ended, self.now)
            if account.subscriptions.filter(ended_at=None).exists():
                continue  # starting ours is then refused, and a person is told
            begins_at = datetime.fromtimestamp(found.trial_end or found.start_date, UTC)
            month = Period.containing(begins_at, UTC)
            offset = cycles.anchor_offset(self.merchant.zone, month)
            account.subscriptions.create(
                merchant=self.merchant,
                uuid=our_id_of(found),
                stripe_id=found.id,
                first_period=month,
                anchor_offset=offset,
                prorated_from=begins_at if begins_at > cycles.cycle_start(month, offset) else None,
            )
            self._note(account, f"subscription {found.id}")

    def link_items(self) -> None:
        """A charge that Stripe has billed would otherwise wait for the next invoice, and be billed there too."""
        unmatched: dict[Account, list[str]] = defaultdict(list)
        for found in self._ours(self.gateway.api.invoice_items):
            account = self._account(found.customer)
            if account is None or InvoiceItem.objects.filter(uuid=our_id_of(found)).exists():
                continue
            period = self.merchant.period_at(datetime.fromtimestamp(found.period.start, UTC))
            draft = self._draft(account, found.invoice, period) if found.invoice else None
            what = f"{found.description}, {money.display(found.amount, found.currency.upper())} for {period.label}"
            if draft and self._link_item(account, draft, found, period):
                self._note(account, f"charge {what}")
            else:
                unmatched[account].append(f"{what} ({found.invoice})")
        for account, lines in unmatched.items():
            advice = "Withdraw any waiting charge that repeats one of these, then resolve this alert to bill the rest."
            alerts.raise_alert(
                about=account,
                key=alert_key(account.pk),
                severity="error",
                title=f"{account} was billed for things that the backup does not hold",
                detail="\n".join([*lines, advice]),
                url=f"/admin/billing/account/{account.pk}/change/",
                now=self.now,
            )

    def read_invoices(self) -> None:
        """Before any month is priced again, which must know of every invoice and credit note."""
        api = self.gateway.api
        ids = [found.id for found in every(api.invoices, created=self.since)][::-1]
        ids += [found.invoice for found in every(api.credit_notes, created=self.since)]
        for stripe_id in dict.fromkeys(ids):
            reading.read(self.gateway, stripe_id, self.now, thorough=True)

    def _lost_subscriptions(self) -> Iterator[tuple[Account, Any]]:
        """But for one whose Checkout is in the backup, which is taken up when its first invoice is read."""
        for found in self._ours(self.gateway.api.subscriptions, status="all"):
            account, our_id = self._account(found.customer), our_id_of(found)
            if account and not (
                Subscription.objects.filter(uuid=our_id).exists()
                or account.checkouts.filter(status=Checkout.Status.OPEN, details__subscription=our_id).exists()
            ):
                yield account, found

    def _draft(self, account: Account, stripe_id: str, period: Period) -> Draft | None:
        found = self.gateway.api.invoices.retrieve(stripe_id)
        invoice = found.to_dict()
        subscription = drafts.subscription_of(account, invoice)
        may_open = not account.drafts.filter(subscription=None, closed_at=None).exists()
        if subscription is None and _is_ours(found) and may_open:
            facts = {"stripe_id": stripe_id, "period": period, "currency": found.currency.upper()}
            account.drafts.get_or_create(merchant=self.merchant, uuid=our_id_of(found), defaults=facts)
        return drafts.observe(account, subscription, invoice, self.now)

    @transaction.atomic
    def _link_item(self, account: Account, draft: Draft, found: Any, period: Period) -> bool:
        lock_account(account.pk)
        facts = {"period": period, "description": found.description, "amount_minor": found.amount}
        charge = waiting_charges().filter(account=account, **facts).order_by("pk").first()
        if charge:
            charge.item = draft.items.create(merchant=self.merchant, uuid=our_id_of(found), stripe_id=found.id, **facts)
            charge.save(update_fields=["item"])
        return charge is not None

    def _ours(self, service: Any, **filters: Any) -> list[Any]:
        """Oldest first."""
        return [found for found in every(service, created=self.since, **filters) if _is_ours(found)][::-1]

    def _account(self, customer_id: str) -> Account | None:
        return self.accounts.filter(stripe_customer_id=customer_id).first()

    def _note(self, account: Account, what: str) -> None:
        self.adopted.append(f"{account.code}: {what}")
        summary = f"Found in Stripe after a restore: {what}"
        audit.record("restore.adopted", summary, target=account, actor=audit.COMMAND_LINE, now=self.now)


def _is_ours(found: Any) -> bool:
    try:
        return bool(uuid.UUID(our_id_of(found)))
    except ValueError:
        return False
