"""Which role holds which permission. A permission that is not placed here is held by superusers alone."""

from functools import cache

from django.apps import apps

from core.models import MerchantOwned, Role

PLATFORM = "platform"  # no role: it reaches beyond one merchant, so it is for superusers

# Each permission stands under the lowest role that holds it.
PERMISSIONS: dict[str, list[str]] = {
    # And to view anything that belongs to a merchant, unless that is placed further down.
    Role.VIEWER: [
        "core.view_merchant",
        "djstripe.view_webhookeventtrigger",
        "reports.view_report",
    ],
    Role.OPERATOR: [
        "billing.add_account",
        "billing.add_charge",
        "billing.change_account",
        "core.change_alert",
        "core.change_email",
        "core.change_work",
        "dunning.change_bouncetask",
        "dunning.change_case",
        "invoices.change_invoice",
        "metering.add_usagetotal",
        "metering.change_usagetotal",
        "reconciliation.add_run",
        "reconciliation.change_discrepancy",
        "reports.change_insight",
    ],
    Role.FINANCE: [
        "archive.add_archive",
        "billing.add_coupon",
        "billing.add_discount",
        "billing.add_plan",
        "billing.add_usagetype",
        "billing.change_charge",
        "billing.change_coupon",
        "billing.change_plan",
        "billing.change_usagetype",
        "invoices.add_balanceentry",
        "invoices.add_creditnote",
        "invoices.add_payment",
        "invoices.add_refund",
        "invoices.approve_correction",
        "invoices.void_invoice",
        "invoices.write_off_invoice",
        "reconciliation.add_ledgerexport",
        "reconciliation.change_ledgerexport",
        "reports.close_month",
        "reports.reopen_month",
    ],
    Role.ADMINISTRATOR: [
        "auth.add_user",
        "auth.change_user",
        "auth.view_user",
        "billing.add_apikey",
        "billing.change_apikey",
        "billing.view_apikey",
        "core.change_merchant",
        "cutover.add_cohort",
        "cutover.change_cohort",
        "cutover.change_finding",
        "cutover.move_cohort",
        "dunning.change_policy",
        "invoices.change_correctionthreshold",
        "reconciliation.change_books",
    ],
    PLATFORM: [
        "auth.add_group",
        "auth.change_group",
        "auth.delete_group",
        "auth.view_group",
        "core.add_merchant",
        "django_q.view_schedule",
    ],
}

DESCRIPTIONS = {
    Role.VIEWER: "reads everything but keys and users, and changes nothing",
    Role.OPERATOR: "also runs accounts, usage, charges, mail and reminders",
    Role.FINANCE: "also sets prices, records payments, refunds, credits, writes off and closes the month",
    Role.ADMINISTRATOR: "also manages users, keys, settings and the cutover",
    Role.CUSTOM: "has only the permissions that a superuser gives them",
}

_PLACES = {permission: place for place, permissions in PERMISSIONS.items() for permission in permissions}
_LADDER = [*Role.values, PLATFORM]


@cache
def place_of(permission: str) -> str | None:
    """The lowest role that holds it, ``PLATFORM``, or None if nobody has decided."""
    if permission in _PLACES:
        return _PLACES[permission]
    app_label, _, codename = permission.partition(".")
    model = apps.all_models.get(app_label, {}).get(codename.removeprefix("view_"))
    return Role.VIEWER if codename.startswith("view_") and model and issubclass(model, MerchantOwned) else None


def holds(role: str, permission: str) -> bool:
    return _LADDER.index(role) >= _LADDER.index(place_of(permission) or PLATFORM)
