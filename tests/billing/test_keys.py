from datetime import timedelta

import pytest
from django.core.management import CommandError, call_command

from billing.models import ApiKey, Scope
from billing.services.keys import create_key, revoke_key, use_key
from core.merchants import create_merchant
from core.models import AuditEntry


@pytest.fixture
def now(set_time):
    return set_time("2026-03-17 09:00")


def test_the_command_prints_the_key_alone_and_stores_no_copy(merchant, now, capsys):
    call_command("create_api_key", "ad server")
    call_command("create_api_key", "ad server")

    first, second = capsys.readouterr().out.splitlines()
    key = use_key(secret=first, now=now)
    assert (key.name, key.merchant) == ("ad server", merchant)
    assert all(key.allows(scope) for scope in [*Scope, "added:later"])
    assert use_key(secret=second, now=now) != key
    assert first not in str([*ApiKey.objects.values(), *AuditEntry.objects.values()])


def test_the_command_takes_a_merchant_and_scopes(db, now, capsys):
    other = create_merchant(slug="other", name="Other", time_zone="UTC", actor="test", now=now)
    call_command("create_api_key", "reader", "--merchant", "other", "--scope", "usage:read")

    key = use_key(secret=capsys.readouterr().out.strip(), now=now)
    assert (key.merchant, key.allows(Scope.USAGE_READ), key.allows(Scope.USAGE_WRITE)) == (other, True, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["x", "--scope", "root"], "no scope 'root'"), ([" "], "name"), (["x", "--merchant", "no"], "no merchant 'no'")],
)
def test_the_command_names_what_is_wrong(merchant, arguments, cause):
    with pytest.raises(CommandError, match=cause):
        call_command("create_api_key", *arguments)
    assert not ApiKey.objects.exists()


def test_revoking_ends_a_key_and_is_recorded_once(merchant, now):
    key, secret = create_key(merchant=merchant, name="old", actor="test", now=now)
    revoke_key(key_id=key.pk, actor="ann", now=now)

    assert revoke_key(key_id=key.pk, actor="bob", now=now + timedelta(days=1)).revoked_at == now
    assert use_key(secret=secret, now=now) is None
    assert AuditEntry.objects.get(action="api_key.revoked").actor == "ann"


def test_use_is_noted_every_few_minutes(merchant, now, django_assert_num_queries):
    _, secret = create_key(merchant=merchant, name="busy", actor="test", now=now)
    use_key(secret=secret, now=now)
    with django_assert_num_queries(1):
        assert use_key(secret=secret, now=now + timedelta(minutes=4)).last_used_at == now

    use_key(secret=secret, now=now + timedelta(minutes=5))
    assert ApiKey.objects.get().last_used_at == now + timedelta(minutes=5)
