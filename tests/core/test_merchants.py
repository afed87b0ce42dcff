from datetime import UTC, datetime

import pytest
from django.core.management import CommandError, call_command

from core import merchants
from core.errors import Refusal
from core.models import AuditEntry, Merchant

NOW = datetime(2026, 1, 17, 9, tzinfo=UTC)


def update(merchant, **values):
    return merchants.update_merchant(merchant_id=merchant.pk, actor="ada", now=NOW, **values)


def test_a_new_database_has_one_merchant_in_utc(db):
    assert list(Merchant.objects.values_list("slug", "time_zone", "is_default")) == [("default", "UTC", True)]


def test_the_command_adds_a_merchant(db, capsys):
    call_command("create_merchant", "tokyo", "--time-zone", "Asia/Tokyo")
    assert capsys.readouterr().out == "tokyo\n"
    assert Merchant.objects.get(slug="tokyo").period_at(datetime(2026, 2, 28, 15, 30, tzinfo=UTC)) == "2026-03"
    assert Merchant.default().slug == "default"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["default"], "already exists"),
        (["two words"], "slug: Enter a valid"),
        (["mars", "--time-zone", "Mars/Olympus"], "is not a time zone"),
    ],
)
def test_the_command_names_what_is_wrong(db, arguments, cause):
    with pytest.raises(CommandError, match=cause):
        call_command("create_merchant", *arguments)
    assert Merchant.objects.count() == 1


def test_a_change_is_audited_and_a_repeat_is_not(merchant):
    for _ in range(2):
        update(merchant, name="Acme", logo=b"12345", time_zone="UTC")
    entry = AuditEntry.objects.get()
    assert entry.summary == "Changed name, logo"
    assert (entry.before, entry.after) == (
        {"name": "My company", "logo": "0 bytes"},
        {"name": "Acme", "logo": "5 bytes"},
    )


@pytest.mark.parametrize("values", [{"brand_colour": "blue"}, {"locale": "xx_YY"}, {"bcc_email": "crm"}])
def test_a_bad_value_saves_nothing(merchant, values):
    with pytest.raises(Refusal, match=next(iter(values))):
        update(merchant, name="Acme", **values)
    assert Merchant.default().name == "My company"


def test_the_time_zone_is_fixed_once_anything_is_sorted_into_months(merchant, monkeypatch):
    update(merchant, time_zone="Asia/Tokyo")
    monkeypatch.setattr(merchants.has_months, "_receivers", {"test": lambda merchant: True})
    with pytest.raises(Refusal, match="cannot change once billing has begun"):
        update(merchant, time_zone="UTC")
    assert Merchant.default().time_zone == "Asia/Tokyo"
