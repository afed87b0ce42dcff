"""Daily, weekly and monthly emails to the staff who ask for them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db import transaction
from django.urls import reverse

from billing.models import Account, Biller
from core import audit, mail, money, work
from core.admin import access, home
from core.errors import Refusal
from core.mail.headers import ascii_address
from core.models import Email, Merchant
from core.periods import Period
from invoices.models import Payment
from reports.models import DigestSubscription, Insight
from reports.selectors import receivables
from reports.selectors.currencies import billing_currencies
from reports.selectors.recurring import Recurring
from reports.selectors.so_far import flows_between
from reports.selectors.terms import Terms

Frequency = DigestSubscription.Frequency
KIND = "digest"
MORNING = time(7)
MOST_INSIGHTS = 5


@dataclass(frozen=True)
class Span:
    """The days that a digest covers: ``first`` included, ``end`` not."""

    first: date
    end: date
    label: str


def latest_span(frequency: str, local_now: datetime) -> Span:
    """The last whole day, week or month whose morning after has come."""
    today = local_now.date() - timedelta(days=local_now.time() < MORNING)
    if frequency == Frequency.MONTHLY:
        month = Period.of(today).previous
        return Span(month.first_day, month.next.first_day, month.label)
    if frequency == Frequency.WEEKLY:
        end = today - timedelta(days=today.weekday())
        first = end - timedelta(days=7)
        return Span(first, end, f"the week of {first.day} {first:%B %Y}")
    day = today - timedelta(days=1)
    return Span(day, today, f"{day:%A} {day.day} {day:%B %Y}")


@transaction.atomic
def choose(*, merchant: Merchant, user: User, frequencies: Collection[str], actor: str, now: datetime) -> None:
    if frequencies:
        if not user.email:
            raise Refusal("Your user has no email address. It is set under Users.")
        ascii_address(user.email)
    theirs = DigestSubscription.objects.filter(merchant=merchant, user=user)
    theirs.exclude(frequency__in=frequencies).delete()
    for frequency in frequencies:
        theirs.get_or_create(merchant=merchant, user=user, frequency=frequency, defaults={"created_at": now})
    summary = f"Digests for {user}: {', '.join(frequencies) or 'none'}"
    audit.record("digests.chosen", summary, target=merchant, actor=actor, now=now)


@work.job("reports.find_due_digests", "Look for digests that are due", every=timedelta(hours=1))
def find_due(*, merchant_id: int, now: datetime) -> None:
    for subscription in DigestSubscription.objects.filter(merchant=merchant_id).select_related("merchant", "user"):
        if _due(subscription, now):
            work.ensure(send, subscription, subscription_id=subscription.pk)


def _key(subscription: DigestSubscription, span: Span) -> str:
    return f"{KIND}:{subscription.frequency}:{span.first}:{subscription.user_id}"


def _may_receive(subscription: DigestSubscription) -> bool:
    request = access.request_of(subscription.user, subscription.merchant)
    return bool(subscription.user.email) and access.may(request, "reports.view_report")


def _due(subscription: DigestSubscription, now: datetime) -> Span | None:
    """After an outage only the latest is sent: a week of old digests would help nobody."""
    zone = subscription.merchant.zone
    span = latest_span(subscription.frequency, now.astimezone(zone))
    if subscription.created_at > datetime.combine(span.end, MORNING, zone) or not _may_receive(subscription):
        return None
    return None if Email.objects.filter(merchant=subscription.merchant, key=_key(subscription, span)) else span


@work.job("reports.send_digest", "Write a digest")
def send(*, subscription_id: int, now: datetime) -> None:
    subscription = DigestSubscription.objects.filter(pk=subscription_id).first()
    if subscription is None or not (span := _due(subscription, now)):
        return
    merchant, title = subscription.merchant, f"{subscription.get_frequency_display()} digest"
    text, html = mail.render("mail/digest", {"title": title, "span": span, **_contents(subscription, span)}, merchant)
    mail.queue(
        about=merchant,
        key=_key(subscription, span),
        kind=KIND,
        to=subscription.user.email,
        subject=f"{merchant.name}: {title.lower()} for {span.label}",
        text=text,
        html=html,
        audience=Email.Audience.STAFF,
        now=now,
    )


def _contents(subscription: DigestSubscription, span: Span) -> dict[str, Any]:
    merchant, month = subscription.merchant, Period.of(span.end - timedelta(days=1))
    start, end = (datetime.combine(day, time(), merchant.zone) for day in (span.first, span.end))
    if subscription.frequency == Frequency.MONTHLY:
        flows = {currency: flow for (_, currency), flow in receivables.flows(merchant, month, month).items()}
    else:
        flows = flows_between(merchant, start, end)
    terms = Terms(merchant)
    mrr = {code: Recurring(terms, code, month, month).mrr_minor(month) for code in billing_currencies(merchant)}

    def amounts(by_currency: dict[str, int]) -> str:
        return money.display_totals((minor, code) for code, minor in by_currency.items() if minor) or "Nothing"

    def count(model: Any, moment: str, **only: Any) -> str:
        during = {f"{moment}__gte": start, f"{moment}__lt": end}
        return f"{model.objects.filter(merchant=merchant, **during, **only).count():,}"

    left = {
        customer.pk
        for customer in terms.customers.values()
        if customer.terms
        and customer.terms[-1].biller == Biller.NOBODY
        and start <= customer.terms[-1].created_at < end
    }
    request = access.request_of(subscription.user, merchant)
    insights = Insight.objects.filter(merchant=merchant, found_at__gte=start).select_related("account")
    return {
        "needs": home.needs_of(request),
        "site": settings.PUBLIC_URL,
        "facts": [
            ("Billed", amounts({code: flow.billed for code, flow in flows.items()})),
            ("Collected", amounts({code: flow.collected for code, flow in flows.items()})),
            ("Failed payments", count(Payment, "failed_at", status=Payment.Status.FAILED)),
            ("Accounts added", count(Account, "created_at")),
            ("Cancellations", f"{len(left):,}"),
            (f"MRR in {month.label}", amounts(mrr)),
        ],
        "insights": insights[:MOST_INSIGHTS] if access.may_view(request, Insight) else [],
        "action_url": settings.PUBLIC_URL + reverse("admin:index"),
        "action_label": "Open the dashboard",
    }
