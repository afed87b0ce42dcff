"""Suspending an account, and resuming its access."""

from typing import Any

from django.db.models import Exists, OuterRef
from django.http import HttpRequest

from billing.admin import accounts
from billing.models import Account
from core.admin import registry, ui
from core.admin.actions import Action, register
from metering.models import Suspension
from metering.selectors.access import suspension_of
from metering.services import suspensions

accounts.annotations["is_suspended"] = Exists(Suspension.objects.filter(account=OuterRef("pk"), lifted_at=None))
accounts.more_flags.register("suspended", lambda account: account.is_suspended and ui.badge("Suspended", "bad"))


@registry.panel(Account, "suspension", slot="top")
def suspension(request: HttpRequest, account: Account) -> Any:
    row = suspension_of(account)
    return row and ui.notice(
        ui.join(["Suspended since", ui.when(row.suspended_at)]),
        f"{row.suspended_by}: {row.reason}",
        ResumeAccess(request, account).button(),
        tone="bad",
    )


@register
class Suspend(Action[Account]):
    model, name, label, style, order, reason = Account, "suspend", "Suspend", "danger", 85, "required"
    reason_help = "For your colleagues. The customer is not shown it."

    def is_offered(self) -> bool:
        return suspension_of(self.row) is None

    def explain(self) -> Any:
        return ui.note(
            "Every entitlement check is answered with no, at once. Billing goes on: fees, any minimum, and usage that "
            "is still reported. The customer can still sign in and pay. To stop billing, cancel the account."
        )

    def perform(self, data: dict[str, Any]) -> str:
        suspensions.suspend(account_id=self.row.pk, reason=data["reason"], **self.by)
        return "The account is suspended."


@register
class ResumeAccess(Action[Account]):
    model, name, label, has_button = Account, "resume-access", "Resume access", False

    def is_offered(self) -> bool:
        return suspension_of(self.row) is not None

    def explain(self) -> Any:
        return ui.note("From the next check, its access follows its plan and its subscription again.")

    def perform(self, data: dict[str, Any]) -> str:
        suspensions.lift(account_id=self.row.pk, **self.by)
        return "The suspension is lifted."
