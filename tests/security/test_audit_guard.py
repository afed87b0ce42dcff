import pytest
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction

from core import audit, audit_guard, checks
from core.models import AuditEntry, Merchant
from tests.backoffice import by

STATEMENTS = ["UPDATE core_auditentry SET actor = 'someone else'", "DELETE FROM core_auditentry"]
OWN = {
    "sqlite": "INSERT OR REPLACE INTO core_auditentry SELECT * FROM core_auditentry",
    "postgresql": "SET CONSTRAINTS ALL IMMEDIATE; TRUNCATE core_auditentry",
}


def assert_defended():
    audit.record("test", "Did a thing", target=Merchant.default(), **by())
    for statement in (*STATEMENTS, OWN[connection.vendor]):
        with pytest.raises(IntegrityError, match="append-only"), transaction.atomic(), connection.cursor() as cursor:
            cursor.execute(statement)
    assert [entry.actor for entry in AuditEntry.objects.all()] == ["setup"]


def test_the_database_refuses_to_change_the_log_before_and_after_a_flush(transactional_db):
    assert_defended()
    call_command("flush", interactive=False)
    assert_defended()


def test_doctor_notices_a_log_without_its_guard(db):
    with audit_guard.lifted():
        assert [finding.level for finding in checks.check_security()] == ["fail"]
    assert [finding.level for finding in checks.check_security()] == ["ok"]
