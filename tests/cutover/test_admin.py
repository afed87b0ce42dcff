import io
import re
import zipfile

import pytest
from django.contrib.auth.models import User
from django.core.files.uploadedfile import SimpleUploadedFile

from billing.models import Account
from billing.services.keys import create_key
from cutover.models import Cohort, Comparison, Finding
from invoices.archive.models import Archive
from invoices.models import Invoice
from tests.backoffice import Operator, action_url, operator, text_of  # noqa: F401
from tests.cutover.files import account, files, load
from tests.cutover.moving import get, wait

TABLES = {
    "accounts": [account(1, "<b>A</b>")],
    "fees": ["1,Pro,Platform,100"],
    "tiers": ["1,ST,1000,0.10", "1,ST,5000,0.08"],
    "usage": ["1,2026-02,ST,1000"],
    "invoices": ["u,1,L1,2026-02,2026-03-02,200,paid,,pdf/L1.pdf"],
}


def upload(ada, confirm="", **tables):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in [*files(**tables), ("pdf/L1.pdf", b"%PDF-1.4 original")]:
            archive.writestr(zipfile.ZipInfo(f"export/{name}"), content)
    return ada.sends(Cohort, "import", file=SimpleUploadedFile("export.zip", data.getvalue()), confirm=confirm)


@pytest.mark.slow
def test_an_operator_takes_a_cohort_from_its_upload_to_going_live_and_back(story):
    ada = Operator(User.objects.create_superuser("ada"))
    assert "account_plan_sub.csv 2 sub_rate" in text_of(upload(ada, accounts=[account(1)], fees=["1,A,A,lots"]))
    preview = upload(ada, **TABLES)
    assert "1 finding will need a migration note" in text_of(preview) and not Account.objects.exists()
    assert "Invoices: 1 new" in text_of(upload(ada, preview.context["digest"], **TABLES))
    assert "L1 February 2026" in ada.reads(get("1"))
    assert ada.client.get(f"/admin/invoices/invoice/{Invoice.objects.get().pk}/pdf/").content == b"%PDF-1.4 original"

    cohort = Cohort.objects.get()
    assert "<b>A</b> Dual run" in ada.does(cohort, "dual-run") and "Dual run" in ada.reads(Account)
    story.down_until("2026-03-03")
    ada.client.force_login(User.objects.get())
    ada.does(cohort, "compare")
    wait(story)
    assert "drifts by -$20.00" in ada.is_refused(cohort, "go-live")["__all__"]
    assert "Tier boundary" in ada.reads(Comparison, show="drift")
    page = ada.reads(Comparison.objects.first())
    assert (
        re.search(r"Up to 999: \$0.10 each.*Up to 1,000: \$0.10 each", page) and "Total $200.00 Total $180.00" in page
    )

    ada.does(Comparison.objects.first(), "adopt")
    ada.does(Finding.objects.get(), "note", note="The top rate goes on.")
    assert len(ada.is_refused(cohort, "confirm-dashboard", setting_0="on")) >= 3
    ada.does(cohort, "confirm-dashboard", **{f"setting_{number}": "on" for number in range(9)})
    ada.does(Archive, "export")
    ada.does(cohort, "preflight")
    wait(story)
    assert "Gate Open" in ada.reads(cohort)
    clerk = Operator.who_may("view_cohort", "change_cohort")
    assert clerk.client.get(action_url(cohort, "go-live")).status_code == 403
    assert "bills <b>A</b> from April 2026" in ada.does(cohort, "go-live")
    assert ada.sends(Cohort, "billers", period="2026-04").text == "account_id,period,biller\n1,2026-04,meterbook\n"
    assert "Every cohort is migrated" in ada.is_refused(Cohort, "retire", confirm="retire the legacy biller")["__all__"]
    assert "legacy biller bills <b>A</b> from April 2026" in ada.does(cohort, "rollback", reason="Not yet")
    assert "Moved 1 account to B" in ada.does(Cohort, "move", codes="1", cohort="B")
    assert "Nobody bills Customer 1 after May 2026" in ada.does(get("1"), "left", last_period="2026-05")


@pytest.mark.parametrize(
    ("path", "status", "expected"),
    [
        ("accounts/1/biller?period=2025-01", 200, {"account_id": "1", "period": "2025-01", "biller": "legacy"}),
        ("billers?period=2024-12", 200, {"results": [{"account_id": "1", "period": "2024-12", "biller": "nobody"}]}),
        ("accounts/1/biller", 400, None),
        ("accounts/2/biller?period=2025-01", 404, None),
    ],
)
def test_the_legacy_biller_asks_who_bills_a_month(operator, merchant, client, path, status, expected):  # noqa: F811
    load(accounts=[account(1)])
    _, secret = create_key(merchant=merchant, name="Legacy", actor="test", now=get("1").created_at)
    reply = client.get(f"/api/v1/{path}", headers={"Authorization": f"Bearer {secret}"})
    assert (reply.status_code, reply.json() if expected else None) == (status, expected)
