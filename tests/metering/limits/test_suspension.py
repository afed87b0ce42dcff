from django.contrib.auth.models import User

from billing.models import Account
from tests.api.conftest import connect, refused
from tests.backoffice import Operator
from tests.reconciliation.conftest import reconcile


def test_a_suspended_account_has_no_access_and_is_still_billed(story):
    story.down_until("2026-01-30 09:00")
    story.plans("api,USD,,fee,,,,100.00,Platform fee\napi,USD,calls,per_unit,,1.00,1,,API calls\n")
    account, api, ada = (
        story.account("acme", "api"),
        connect(story.merchant),
        Operator(User.objects.create_superuser("a")),
    )
    api.consume("acme", id="1", usage_type="calls", quantity=5)

    assert refused(api.suspend, "acme", " ") == (400, "reason")
    assert "Abuse report" in ada.does(account, "suspend", reason="Abuse report")
    assert "Suspended" in ada.reads(Account)
    assert api.suspend("acme", "Again")["reason"] == "Abuse report"
    assert api.entitlement("acme", "calls")["reason"] == "suspended"
    assert refused(api.consume, "acme", id="2", usage_type="calls", quantity=1) == (402,)
    event = {"account_id": "acme", "usage_type": "calls", "quantity": 2, "timestamp": "2026-01-30T08:00Z"}
    api.send_events([{"id": "3", **event}])

    story.until("2026-02-10")
    assert story.totals(account) == ["100.00", "107.00"]
    assert (reconcile(story), story.troubles()) == ([], [])  # its silent feed is no finding
    assert (
        api.resume_access("acme")
        == api.suspension("acme")
        == {"suspended": False, "suspended_at": None, "reason": None}
    )
    assert api.entitlement("acme", "calls")["allowed"]
