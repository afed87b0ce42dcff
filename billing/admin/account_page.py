"""The panels that billing puts on an account's page. Usage and invoices come from their own apps."""

from typing import Any

from django.db.models import Value
from django.http import HttpRequest

from billing.admin import account_actions as actions
from billing.admin.accounts import collection, this_month, work_for
from billing.admin.contracts import Upgrade
from billing.admin.prices import price_table
from billing.admin.stripe import stripe_link
from billing.models import Account, Biller
from billing.selectors import accounts as selectors
from core.admin import registry, ui
from core.admin.audit import as_moments
from core.admin.work import stuck_notices
from core.models import AuditEntry

_STATUS_TONES: dict[str, ui.Tone] = {"active": "good", "trialing": "info", "past_due": "warn", "unpaid": "bad"}


@registry.panel(Account, "stuck", slot="top", order=10)
def stuck(request: HttpRequest, account: Account) -> Any:
    return stuck_notices(request, work_for(Value(account.pk)))


@registry.panel(Account, "stripe-notices", slot="top", order=20)
def stripe_notices(request: HttpRequest, account: Account) -> Any:
    if account.stripe_customer_deleted:
        return ui.notice(
            "The customer was deleted in Stripe", "Our records are whole, but it cannot be billed.", tone="bad"
        )
    body = "It is billed by invoice until Stripe has a card or bank account for it."
    return account.lacks_payment_method and ui.notice("No payment method", body)


@registry.panel(Account, "stripe-changes", slot="top", order=30)
def stripe_changes(request: HttpRequest, account: Account) -> Any:
    buttons = ui.join(action(request, account).button() for action in (actions.AdoptDetails, actions.KeepDetails))
    return account.stripe_details_changed and ui.panel(
        "Somebody changed these in Stripe", actions.differences(account), aside=buttons
    )


def coming_changes(account: Account) -> list[str]:
    month = this_month(account)
    rows: list[Any] = [*account.biller_terms.all(), *account.assignments.all()]
    rows += [version for row in account.assignments.all() for version in row.plan.versions.all()]
    changes = []
    for edge in sorted({row.starts for row in rows if row.starts > month}):
        biller, version = selectors.biller_of(account, edge), selectors.version_of(account, edge)
        before = selectors.version_of(account, edge.previous)
        if biller is not selectors.biller_of(account, edge.previous):
            news = "no longer billed" if biller is Biller.NOBODY else f"billed by {biller.label}"
            changes.append(f"From {edge.label}: {news}.")
        if version and version != before and biller is not Biller.NOBODY:
            is_same_plan = before and before.plan_id == version.plan_id
            changes.append(f"From {edge.label}: {'new prices on' if is_same_plan else 'moves to'} {version.plan}.")
    return changes


@registry.panel(Account, "plan", order=40)
def plan(request: HttpRequest, account: Account) -> Any:
    version = selectors.version_of(account, max(this_month(account), account.start))
    changes = coming_changes(account)
    return ui.panel(
        ui.join(["Plan:", ui.link(version.plan)]) if version else "Plan",
        changes and ui.notice("Coming changes", ui.lines("\n".join(changes)), tone="info"),
        price_table(version.prices.all()) if version else ui.empty("It has no plan this month."),
        aside=ui.join(action(request, account).button() for action in (Upgrade, actions.ChangePlan, actions.OwnPlan)),
    )


@registry.panel(Account, "details", slot="side", order=10)
def details(request: HttpRequest, account: Account) -> Any:
    contacts = [f"{row.name}\n{row.email}" if row.name else row.email for row in account.contacts.all()]
    facts = ui.facts(
        ("Contacts", ui.lines("\n".join(contacts))),
        ("Address", account.address and ui.lines(account.address)),
        ("Collection", collection(account)),
        ("Region", account.region),
        ("Cohort", account.cohort),
    )
    return ui.panel("Details", facts)


@registry.panel(Account, "stripe", slot="side", order=20)
def stripe(request: HttpRequest, account: Account) -> Any:
    pairs = [("Customer", stripe_link("customers", account.stripe_customer_id) or "Not made yet")]
    if row := account.subscriptions.exclude(stripe_id="").last():
        status = ui.badge(row.status.replace("_", " ").capitalize(), _STATUS_TONES.get(row.status, "neutral"))
        edge = "Ended" if row.ended_at else "Ends" if row.cancels_at_period_end else "Renews"
        pairs += [
            ("Subscription", stripe_link("subscriptions", row.stripe_id)),
            ("Status", status),
            (edge, ui.when(row.ended_at or row.current_ends_at)),
            ("Payment method", "On file" if account.has_payment_method else "None"),
        ]
    return ui.panel("Stripe", ui.facts(*pairs), aside=actions.SyncAccount(request, account).button("Sync"))


@registry.panel(Account, "history", slot="side", order=90, shows=AuditEntry)
def history(request: HttpRequest, account: Account) -> Any:
    moments = sorted(
        [*as_moments(AuditEntry.objects.filter(account_pk=account.pk)), *registry.moments_of(account)],
        key=lambda moment: moment.at,
    )
    everything = ui.link(ui.url_of(AuditEntry, account_pk=account.pk), "All")
    return ui.panel("History", ui.timeline(moments[::-1][:10]), aside=everything)
