"""The table of role against action. An action that is missing from it fails here until somebody decides its role."""

import pytest
from django.contrib import admin
from django.contrib.auth.models import Permission
from django.core.exceptions import PermissionDenied
from django.urls import resolve

from billing.models import Charge
from core import roles
from core.admin import registry, ui
from core.admin.access import permission_to
from core.admin.actions import ACTIONS, Action
from tests.backoffice import Operator, action_url
from tests.security.rows import row_of

LADDER = ["custom", "viewer", "operator", "finance", "administrator", "superuser"]
# Each action stands under the lowest role that may do it.
TABLE = {
    "viewer": {
        "billing.plan": "backtest try",
        "reports.report": "digests",
    },
    "operator": {
        "billing.account": """
            add adopt agree-overage cancel change-plan charge checkout-link contract-end edit grant import keep portal
            remove-grant resume resume-access sign-up suspend sync trial upgrade withdraw-overage
        """,
        "billing.charge": "add",
        "core.alert": "acknowledge resolve",
        "core.email": "cancel send settle",
        "core.work": "retry retry-all",
        "dunning.bouncetask": "close",
        "dunning.case": "note pause promise resume",
        "invoices.invoice": "pause-reminders promise resend",
        "metering.usagetotal": "import",
        "reconciliation.discrepancy": "accept assign reopen",
        "reconciliation.run": "run",
        "reports.insight": "refresh",
    },
    "finance": {
        "archive.archive": "export verify",
        "billing.account": "credit-link discount grant-credit minimum own-plan prepayment remove-discount",
        "billing.charge": "import withdraw",
        "billing.coupon": "add add-code withdraw withdraw-code",
        "billing.plan": "add copy edit grant import remove-grant",
        "billing.usagetype": "add rename",
        "cutover.comparison": "adopt",
        "invoices.correction": "approve reject",
        "invoices.invoice": "credit payment void write-off",
        "invoices.payment": "refund reverse",
        "reconciliation.ledgerexport": "import",
        "reports.month": "close reopen",
    },
    "administrator": {
        "auth.user": """
            add deactivate edit password reactivate require-two-step reset-two-step role unlock waive-two-step
        """,
        "billing.account": "left returned",
        "billing.apikey": "add revoke",
        "core.merchant": """
            alerts brand check-account company connect corrections grace invite mail portal reminder-policy
            reminder-step remove-reminder-step sync tax template
        """,
        "cutover.cohort": "billers compare confirm-dashboard dual-run go-live import move preflight retire rollback",
        "cutover.finding": "note",
        "reconciliation.books": "connect disconnect edit",
    },
    "superuser": {
        "auth.group": "add delete edit",
        "auth.user": "rights",
        "core.merchant": "add adopt limit",
    },
}
# Every other list is open to a viewer.
LISTS = {
    "auth.group": "superuser",
    "auth.user": "administrator",
    "billing.apikey": "administrator",
    "django_q.schedule": "superuser",
}


class Opened(Exception):
    """An action got as far as its form, which need not then be drawn."""


@pytest.fixture
def lowest_role_for(operator, merchant, monkeypatch):
    def open_form(action):
        raise Opened

    monkeypatch.setattr(Action, "_form", open_form)
    staff = [*(Operator.with_roles({merchant: role}) for role in LADDER[:-1]), operator]
    requests = [person.client.get("/admin/jsi18n/").wsgi_request for person in staff]

    def opens(view, request):
        with pytest.raises((Opened, PermissionDenied)) as outcome:
            view.func(request, **view.kwargs)
        return outcome.type is Opened

    def lowest_role_for(url):
        answers = [opens(resolve(url), request) for request in requests]
        assert answers == sorted(answers), url
        return LADDER[answers.index(True)]

    return lowest_role_for


def test_each_action_is_open_to_its_role_and_those_above(lowest_role_for, merchant):
    found = {}
    for model, actions in list(ACTIONS.items()):
        row = row_of(model, merchant) if not all(action.on_list for action in actions.values()) else None
        for name, action in actions.items():
            found[model._meta.label_lower, name] = lowest_role_for(action_url(model if action.on_list else row, name))
    assert found == {
        (label, name): role for role, rows in TABLE.items() for label, names in rows.items() for name in names.split()
    }


def test_each_list_is_open_to_its_role(operator, merchant, rf):
    for role in LADDER[:-1]:
        request, person = rf.get("/"), Operator.with_roles({merchant: role})
        request.user = person.user
        for model, page in admin.site._registry.items():
            is_open = LADDER.index(role) >= LADDER.index(LISTS.get(model._meta.label_lower, "viewer"))
            assert page.has_view_permission(request) == is_open, (role, model)
            assert is_open or person.client.get(ui.url_of(model)).status_code == 403, (role, model)


def test_every_permission_that_is_asked_for_has_a_role(db):
    asked = {permission_to("view", model) for model in admin.site._registry}
    asked |= {entry.permission for entry in registry.menu.values()}
    asked |= {panel.permission for page in registry._panels.values() for panel in page.values()}
    for model, actions in ACTIONS.items():
        asked |= {
            action.permission or permission_to("add" if action.on_list else "change", model)
            for action in actions.values()
        }
    existing = {".".join(pair) for pair in Permission.objects.values_list("content_type__app_label", "codename")}
    asked |= {name for name in existing if name.split(".")[1].split("_")[0] not in {"add", "change", "delete", "view"}}
    assert {name for name in asked - {""} if roles.place_of(name) is None} == set()
    assert {name for names in roles.PERMISSIONS.values() for name in names} - existing == set()


def test_a_rebate_is_a_credit_and_so_is_for_finance(account, merchant):
    rebate = {"description": "Sorry", "amount": "-5"}
    assert "finance" in Operator.with_roles({merchant: "operator"}).is_refused(account, "charge", **rebate)["amount"]
    Operator.with_roles({merchant: "finance"}).does(account, "charge", **rebate)
    assert Charge.objects.get().amount_minor == -5_00
