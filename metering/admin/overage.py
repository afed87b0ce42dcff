"""An account's entitlements, its agreement to overage, and the links that let it pay."""

from datetime import datetime
from typing import Any

from django import forms
from django.http import HttpRequest

from billing.models import Account, Checkout
from billing.selectors.accounts import currency_of
from billing.stripe.checkout import open_card_setup
from core import clock, money
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, AmountField
from metering.admin.grants import RemoveOverride, SetOverride, cost_of_allowance, edit_links
from metering.entitlements import Decision, Overage, Reason, Source
from metering.selectors.standing import standing_of
from metering.services import overage
from metering.services.grants import OVERAGE_WORDS

SOURCES = {Source.PLAN: "From the plan", Source.OVERRIDE: "Override", Source.STRIPE: "From Stripe"}


def verdict(decision: Decision) -> Any:
    if decision.reason == Reason.OVERAGE:
        return ui.badge("Allowed as overage", "info")
    return (
        ui.badge("Allowed", "good")
        if decision.allowed
        else ui.badge(decision.reason.replace("_", " ").capitalize(), "bad")
    )


def _allowance(decision: Decision) -> Any:
    right = decision.right
    if decision.used is None or not right.is_granted:
        return ui.NOTHING
    if right.limit is None:
        return f"{decision.used:,}, with no limit"
    cost = cost_of_allowance(right.rule, right.limit)
    return ui.stacked(
        f"{decision.used:,} of {right.limit:,}",
        ui.join([cost and ui.join([cost, "·"]), "more is", OVERAGE_WORDS[right.overage]]),
    )


@registry.panel(Account, "access", slot="top")
def access(request: HttpRequest, account: Account) -> Any:
    """The heading already says when an account has not started or is cancelled. A suspension has its own notice."""
    standing = standing_of(account, clock.now())
    if standing.denial:
        is_news = standing.denial.reason not in ("not_started", "cancelled", "suspended")
        return is_news and ui.notice("This account has no access", standing.denial.message, tone="bad")
    coming = [
        denial.starts_at for denial in standing.terms.denials if denial.starts_at and denial.starts_at > standing.now
    ]
    return coming and ui.notice(
        ui.join(["Access ends on", ui.when(min(coming))]), "From then, every entitlement check is answered with no."
    )


@registry.panel(Account, "entitlements", order=45)
def entitlements(request: HttpRequest, account: Account) -> Any:
    change, remove = SetOverride(request, account), RemoveOverride(request, account)
    rows = [
        (
            ui.stacked(ui.code(row.right.code), row.right.source and SOURCES[row.right.source]),
            _allowance(row),
            verdict(row),
            edit_links(change, remove, row.right.code.lower()) if row.right.source is Source.OVERRIDE else "",
        )
        for row in standing_of(account, clock.now()).decisions()
    ]
    if not rows:
        return registry.Unused("Entitlements", [change.button()])
    return ui.panel("Entitlements", ui.table(["What", "Used this month", "Now", ">"], rows), aside=change.button())


@registry.panel(Account, "overage", slot="side", order=30)
def agreement(request: HttpRequest, account: Account) -> Any:
    standing = standing_of(account, clock.now())
    consent = account.overage_consents.filter(withdrawn_at=None).first()
    prepayments = list(account.prepayments.order_by("-pk")[:5])
    if not (consent or prepayments or any(row.right.overage is Overage.AGREED for row in standing.limits())):
        return ""
    facts = ui.facts(
        ("Agreed", ui.stacked(consent.agreed_by, ui.when(consent.agreed_at)) if consent else "Not yet"),
        ("At", consent and ui.column_of(f"{code}: {price}" for code, price in consent.prices.items())),
        ("Payment method", "Saved" if standing.terms.has_payment_method else "None"),
        *(
            (
                f"Prepaid for {row.period.label}",
                ui.stacked(
                    ui.amount(row.amount_minor, row.currency), "Credited" if row.stripe_credit_id else "To be credited"
                ),
            )
            for row in prepayments
        ),
    )
    buttons = (action(request, account).button() for action in (RecordConsent, WithdrawConsent, CheckoutLink))
    return ui.panel("Overage", facts, _open_link(request, account, standing.now), ui.note(ui.inline(*buttons)))


def _open_link(request: HttpRequest, account: Account, now: datetime) -> Any:
    """Whoever has the link can change the customer's card, so it is shown only to those who may make one."""
    row = account.checkouts.filter(status=Checkout.Status.OPEN, expires_at__gt=now).exclude(url="").last()
    if row is None or not CheckoutLink(request, account).is_allowed():
        return ""
    words = ui.join([f"Link to {row.purpose.replace('_', ' ')}, until", ui.when(row.expires_at)])
    return ui.join([ui.note(words), ui.preformatted(row.url)])


class ConsentForm(ActionForm):
    agreed_by = forms.CharField(
        label="Who agreed", max_length=250, help_text="The name or email of the person at the customer."
    )


@register
class RecordConsent(Action[Account]):
    model, name, label, has_button, form_class = Account, "agree-overage", "Record agreement", False, ConsentForm

    def is_offered(self) -> bool:
        return not self.row.overage_consents.filter(withdrawn_at=None).exists()

    def explain(self) -> Any:
        prices = ui.table(["Usage type", ">Beyond the allowance"], overage.prices_to_agree(self.row, self.now).items())
        words = "Record this only if the customer has agreed. It also needs a payment method or a prepayment."
        return ui.join([ui.note(words), prices])

    def perform(self, data: dict[str, Any]) -> str:
        consent = overage.record_consent(account_id=self.row.pk, agreed_by=data["agreed_by"], **self.by)
        return f"{consent.agreed_by} has agreed to pay for overage."


@register
class WithdrawConsent(Action[Account]):
    model, name, label, has_button = Account, "withdraw-overage", "Withdraw agreement", False

    def is_offered(self) -> bool:
        return self.row.overage_consents.filter(withdrawn_at=None).exists()

    def explain(self) -> Any:
        return ui.note("Further overage is refused. What has been used is still billed.")

    def perform(self, data: dict[str, Any]) -> str:
        overage.withdraw_consent(account_id=self.row.pk, **self.by)
        return "The agreement is withdrawn."


class LinkForm(ActionForm):
    amount = AmountField(label="Amount to prepay", required=False, help_text="Leave it empty to save a card instead.")
    aliases = {"amount_minor": "amount"}


@register
class CheckoutLink(Action[Account]):
    model, name, label, submit = Account, "checkout-link", "Checkout link", "Make the link"
    has_button, atomic, form_class = False, False, LinkForm

    def explain(self) -> Any:
        return ui.note("A page at Stripe on which the customer saves a card, or pays towards this month's overage.")

    def perform(self, data: dict[str, Any]) -> str:
        if data["amount"] is None:
            open_card_setup(account=self.row, **self.by)
        else:
            amount_minor = money.to_minor(data["amount"], currency_of(self.row) or "USD")
            overage.open_prepayment(account=self.row, amount_minor=amount_minor, **self.by)
        return "The link is under Overage. Send it to the customer."
