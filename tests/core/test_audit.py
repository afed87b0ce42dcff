from datetime import UTC, datetime
from decimal import Decimal

import pytest
from django.db import IntegrityError, transaction
from django.db.models import ProtectedError

from core import audit, audit_guard
from core.models import AuditEntry
from core.models.base import PermanentRecord

NOW = datetime(2026, 1, 17, 9, tzinfo=UTC)


@pytest.fixture
def entry(merchant):
    return audit.record("thing.done", "Did it", target=merchant, actor="ada", now=NOW, after={"rate": Decimal("0.10")})


def test_an_entry_says_who_did_what_to_which_record(entry, merchant):
    entry.refresh_from_db()
    assert (entry.at, entry.actor, entry.before, entry.after) == (NOW, "ada", {}, {"rate": "0.10"})
    assert (entry.target_type, entry.target_id, entry.target_label) == ("core.merchant", merchant.pk, "My company")


def test_only_fields_that_differ_count_as_changes(merchant):
    changes = audit.apply_changes(merchant, {"name": "Acme", "time_zone": "UTC"})
    assert changes == ({"name": "My company"}, {"name": "Acme"})
    assert merchant.name == "Acme"


def copy_of(entry):
    return AuditEntry(**{field.attname: getattr(entry, field.attname) for field in entry._meta.fields})


@pytest.mark.parametrize(
    "tamper",
    [
        lambda entry: entry.delete(),
        lambda entry: entry.save(),
        lambda entry: entry.save(update_fields=["actor"]),
        lambda entry: AuditEntry.objects.all().delete(),
        lambda entry: AuditEntry.objects.update(actor="eve"),
        lambda entry: AuditEntry.objects.bulk_update([entry], ["actor"]),
    ],
)
def test_a_permanent_row_is_neither_changed_nor_deleted(entry, tamper):
    entry.actor = "eve"
    with pytest.raises(PermanentRecord), transaction.atomic():
        tamper(entry)
    assert AuditEntry.objects.get().actor == "ada"


def test_a_new_object_cannot_overwrite_a_permanent_row(entry):
    twin = copy_of(entry)
    twin.actor = "eve"
    with pytest.raises(IntegrityError), transaction.atomic():
        twin.save()
    assert AuditEntry.objects.get().actor == "ada"


def test_changeable_fields_may_change(entry, monkeypatch):
    monkeypatch.setattr(AuditEntry, "changeable", frozenset({"summary"}))
    entry.summary = "Did it well"
    with audit_guard.lifted():
        entry.save(update_fields=["summary"])
    assert AuditEntry.objects.get().summary == "Did it well"
    with pytest.raises(PermanentRecord, match=r"keeps its actor\."):
        AuditEntry.objects.update(summary="Did it", actor="eve")


def test_deleting_a_merchant_does_not_take_its_records_along(entry, merchant):
    with pytest.raises(ProtectedError):
        merchant.delete()
