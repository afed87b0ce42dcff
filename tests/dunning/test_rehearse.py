"""``payers.csv`` and ``--until``."""

from datetime import date
from email import message_from_bytes

import pytest

from core.errors import Refusal
from core.tables import ReadOptions
from invoices.models import Invoice
from sandbox.simulation import results
from sandbox.simulation.driver import Driver
from sandbox.simulation.rehearsal import Files, Rehearsal
from tests.story import PLAN_COLUMNS

ACCOUNTS = """account_id,name,email,plan,start,collection,terms_days,reminders
007,Slow,slow@example.com,flat,2026-01,invoice,10,branded
prompt,Prompt,prompt@example.com,flat,2026-01,invoice,1,branded
card,Card,card@example.com,flat,2026-01,auto,,branded
"""


def files(folder, payers):
    (folder / "plans.csv").write_text(PLAN_COLUMNS + "flat,USD,,fee,,,,499.00,Platform\n")
    (folder / "accounts.csv").write_text(ACCOUNTS)
    (folder / "payers.csv").write_text(payers)
    return Files.read(folder, ReadOptions())


@pytest.mark.slow
def test_the_mail_shows_the_sequence(db, stripe_sandbox, tmp_path):
    rehearsal = Rehearsal(
        files(tmp_path, "account_id,pays_after_days\n007,15\ncard,2\n"), Driver(stripe_sandbox), print
    )
    with pytest.raises(Refusal, match="before billing begins, on 2026-01-01"):
        rehearsal.run(date(2025, 12, 31), print)
    rehearsal.run(date(2026, 2, 6), print)
    results.prepare_folder(out := tmp_path / "out")
    results.write(out, "")
    mails = [message_from_bytes(path.read_bytes()) for path in sorted(out.glob("mail/*.eml"))]
    assert [(mail["To"], mail["Date"][5:22]) for mail in mails if mail["X-Meterbook-Kind"] != "invoice"] == [
        ("slow@example.com", "04 Jan 2026 09:00"),
        ("slow@example.com", "11 Jan 2026 09:00"),
        ("card@example.com", "04 Feb 2026 00:00"),
    ]
    paid = Invoice.objects.filter(account__code="card").order_by("pk").values_list("paid_at", flat=True)
    assert [f"{moment:%m-%d}" for moment in paid] == ["01-01", "02-06"]


def test_payers_are_read_as_people_write_them(db, tmp_path):
    read = files(tmp_path, "Account ID;Pays after days\n007; NEVER \nCard;45.0\nprompt;\n007;never\n")
    assert read.pays_after_days == {"007": None, "card": 45, "prompt": 0}


def test_every_problem_in_payers_is_named(db, tmp_path):
    with pytest.raises(Refusal) as refusal:
        files(tmp_path, "account_id,pays_after_days\n7,5\ncard,-3\nprompt,1\nprompt,never\n")
    assert str(refusal.value).splitlines()[1:] == [
        "payers.csv, row 2, column account_id: there is no account '7' in accounts.csv; "
        "there is '007', so check the leading zeros",
        "payers.csv, row 3, column pays_after_days: '-3' is neither a whole number of days nor 'never'",
        "payers.csv, row 5, column pays_after_days: 'never' differs from '1' in row 4, which has the same account_id",
    ]
