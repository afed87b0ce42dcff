import pytest

from core import secrets

OLD, NEW = "o" * 32, "n" * 32


def test_a_secret_comes_back_whatever_secret_key_is(settings):
    stored = secrets.encrypt("tøken")
    settings.SECRET_KEY = "another"
    assert "tøken" not in stored
    assert secrets.decrypt(stored) == "tøken"
    assert secrets.encrypt("") == secrets.decrypt("") == ""


def test_a_new_key_goes_in_front_of_the_old(settings):
    settings.ENCRYPTION_KEYS = [OLD]
    before = secrets.encrypt("token")
    settings.ENCRYPTION_KEYS = [NEW, OLD]
    after = secrets.encrypt(secrets.decrypt(before))

    settings.ENCRYPTION_KEYS = [NEW]
    assert secrets.decrypt(after) == "token"
    with pytest.raises(secrets.WrongKey, match="METERBOOK_ENCRYPTION_KEY"):
        secrets.decrypt(before)
