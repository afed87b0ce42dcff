from django.contrib.auth.models import User

from core.models import AuditEntry
from invoices.models import Correction, CorrectionThreshold
from tests.backoffice import Operator, action_url
from tests.stories.test_corrections import found, quickly, restate, subscribe  # noqa: F401


def test_an_operator_sets_a_threshold_then_approves_one_correction_and_rejects_another(story):
    ada = Operator(User.objects.create_superuser("ada"))
    account = subscribe(story)
    assert "steps of 0.01" in ada.is_refused(story.merchant, "corrections", USD="10.005")["USD"]
    assert "Need approval above $10.00" in ada.does(story.merchant, "corrections", USD="10")

    story.usage(account, "2026-01", calls=100)
    story.until("2026-01-31 12:00")
    story.down_until("2026-02-05")
    story.usage(account, "2026-01", calls=120)
    story.until("2026-02-05 02:00")
    invoice, held = story.invoices(account)[1], account.corrections.get()
    assert "ledger holds 120. Another quantity · January 2026 Needs approval" in ada.reads(invoice)
    assert "1 correction needs approval" in ada.reads("/admin/")
    assert "100 → 120" in ada.reads(Correction, show="held")

    clerk = Operator.who_may("view_correction", "change_correction")
    assert clerk.client.get(action_url(held, "approve")).status_code == 403
    assert "reason" in ada.is_refused(held, "approve")
    assert "Waiting for the next invoice" in ada.does(held, "approve", reason="Logs confirm it")
    assert AuditEntry.objects.get(action="correction.approved").actor == "ada"
    assert "100 → 120" in ada.reads(Correction, show="waiting")

    restate(story, account, 900)
    assert "Rejected A bad export" in ada.does(account.corrections.first(), "reject", reason="A bad export")
    assert found(account) == [("replaced", 20_00), ("rejected", 800_00)]
    assert "100 → 900" in ada.reads(account)

    ada.does(story.merchant, "corrections", USD="")
    assert not CorrectionThreshold.objects.exists()
