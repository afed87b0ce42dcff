"""A merchant's connected Stripe account: its state, and the way to get one."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from billing.models import Onboarding
from billing.stripe.connect import following, invitations, linking
from core.admin import registry, ui
from core.admin.access import merchants_for
from core.admin.actions import Action, register
from core.admin.forms import ActionForm
from core.admin.merchants import PLATFORM
from core.models import Merchant, Work

Hold = Merchant.Hold
MEANWHILE = "Accounts, plans and usage are accepted meanwhile, and billing catches up by itself."
SHOWN_AT_HOME = 3


@registry.panel(Merchant, "stripe_hold", slot="top")
def hold_notice(request: HttpRequest, merchant: Merchant) -> Any:
    if not merchant.hold:
        return ""
    buttons = [action(request, merchant).button() for action in (CreateAccount, InviteSeller, AdoptAccount)]
    tone: ui.Tone = "bad" if merchant.hold == Hold.DISCONNECTED else "warn"
    return ui.notice(f"{merchant} cannot bill: {merchant.hold.label}", MEANWHILE, *buttons, tone=tone)


@registry.panel(registry.HOME, "stripe_hold", slot="top", shows=Merchant)
def holds(request: HttpRequest) -> Any:
    held = [merchant for merchant in merchants_for(request) if merchant.hold]
    if len(held) > SHOWN_AT_HOME:
        return ui.notice(f"{len(held):,} companies cannot bill", MEANWHILE, ui.button(ui.url_of(Merchant), "See them"))
    return ui.join(hold_notice(request, merchant) for merchant in held)


@registry.panel(Merchant, "connect", order=15)
def account(request: HttpRequest, merchant: Merchant) -> Any:
    row = Onboarding.objects.filter(merchant=merchant).first()
    if row is None:
        return ""
    held = Work.objects.filter(merchant=merchant, state=Work.State.HELD).count()
    facts = ui.facts(
        ("Account", ui.code(merchant.stripe_account_id)),
        ("Charges", _switch(not merchant.hold)),
        ("Payouts", _switch(row.payouts_enabled)),
        ("Stripe's reason", _words(row.disabled_reason)),
        ("Stripe needs", ui.lines("\n".join(map(_words, row.requirements_due))) if row.requirements_due else ""),
        ("Held work", ui.link(ui.url_of(Work, show="held"), ui.count(held, "job")) if held else ""),
        ("Checked", ui.when(row.read_at)),
    )
    invite = "" if merchant.hold else InviteSeller(request, merchant).button(style="")
    return ui.panel("Stripe Connect", facts, invite, aside=CheckAccount(request, merchant).button())


def _switch(is_on: bool) -> Any:
    return ui.badge("Enabled", "good") if is_on else ui.badge("Not enabled", "warn")


def _words(code: str) -> str:
    return code.replace("_", " ").replace(".", ": ").capitalize()


@register
class InviteSeller(Action[Merchant]):
    model, name, label, style, has_button = Merchant, "invite", "Make an onboarding link", "primary", False

    def is_offered(self) -> bool:
        row = Onboarding.objects.filter(merchant=self.row).first()
        return row is not None and invitations.is_wanted(row)

    def explain(self) -> Any:
        return ui.note("The link takes the seller to Stripe's own form. Any earlier link stops working.")

    def perform(self, data: dict[str, Any]) -> str | HttpResponse:
        address = invitations.invite(merchant=self.row, **self.by)
        self.template = "admin/meterbook/onboarding_link.html"
        advice = f"Whoever has it can fill in Stripe's form for {invitations.LIFE.days} days. It is shown only once."
        return self.page(None, title=f"Onboarding link for {self.row}", address=address, advice=advice)


class NewAccountForm(ActionForm):
    email = forms.EmailField(label="Seller's email", required=False, help_text="To fill in Stripe's form.")
    country = forms.CharField(
        required=False, max_length=2, help_text="Of the business, such as DE. Left empty, it is the platform's."
    )


@register
class CreateAccount(InviteSeller):
    name, label, form_class, atomic = "connect", "Create a Stripe account", NewAccountForm, False

    def is_offered(self) -> bool:
        return self.row.hold == Hold.UNCONNECTED

    def explain(self) -> Any:
        return ui.note(
            f"This creates a connected account for {self.row}, and a link on which the seller gives Stripe their "
            "details. Their customers, invoices and money stay in that account."
        )

    def perform(self, data: dict[str, Any]) -> str | HttpResponse:
        self.row = linking.create_account(merchant=self.row, **data, **self.by)
        return super().perform(data)


class AdoptForm(ActionForm):
    account_id = forms.CharField(label="Account", help_text="Its id starts with acct_.")


@register
class AdoptAccount(Action[Merchant]):
    # Only the platform's staff, or one seller could name another's account.
    model, name, label, permission = Merchant, "adopt", "Use an existing account", PLATFORM
    form_class, has_button, atomic = AdoptForm, False, False

    def is_offered(self) -> bool:
        return self.row.hold in (Hold.UNCONNECTED, Hold.ONBOARDING)

    def explain(self) -> Any:
        return ui.note("The account must be connected to this platform. Once billing has begun it cannot be changed.")

    def perform(self, data: dict[str, Any]) -> str:
        merchant = linking.adopt_account(merchant=self.row, **data, **self.by)
        return f"Connected {merchant.stripe_account_id}. {following.summary(merchant)}."


@register
class CheckAccount(Action[Merchant]):
    model, name, label, has_button = Merchant, "check-account", "Check now", False

    def explain(self) -> Any:
        return ui.note("This reads the account from Stripe again, as its webhooks and an hourly check do.")

    def perform(self, data: dict[str, Any]) -> str:
        following.ask(self.row)
        return "The check is queued."
