import multiprocessing
import shutil
import socket
import subprocess

import pytest

from billing.api import rate_limit
from config import ports
from core.merchants import update_merchant
from core.models import Merchant
from tests.metering.api.conftest import Api, event
from tests.metering.ledger import stored


@pytest.fixture(autouse=True)
def seconds(monkeypatch, settings, tmp_path):
    """The limiter's clock, which stands at the list's last value."""
    seconds = [1000.5]
    monkeypatch.setattr(rate_limit, "time", lambda: seconds[-1])
    monkeypatch.setattr(rate_limit.PerKey, "paused_until", 0)
    settings.METERBOOK_HOME, settings.API_RATE_LIMIT = tmp_path, 2
    return seconds


def use_redis(settings, port):
    settings.REDIS_URL = url = f"redis://127.0.0.1:{port}"
    settings.CACHES = {"default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": url}}


@pytest.fixture(params=["file", "redis"])
def store(request, settings, tmp_path):
    if request.param == "file":
        yield
        return
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    port = ports.free()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if "Ready to accept" in line)
            use_redis(settings, port)
            yield
        finally:
            server.terminate()


def test_each_key_has_its_own_allowance_each_second(store, api, merchant, now, seconds):
    replies = [api.events(event(number)) for number in range(3)]

    assert [reply.status_code for reply in replies] == [200, 200, 429]
    assert (replies[2]["Retry-After"], replies[2].json()["error"]["code"]) == ("1", "rate_limited")
    assert stored() == {"acme:2026-03:ST": 10}
    assert Api(merchant, now).usage().status_code == 200
    seconds.append(1001.0)
    assert api.usage().status_code == 200


def test_processes_share_one_count(store):
    with multiprocessing.get_context("fork").Pool(4) as pool:
        counts = pool.map(rate_limit.count_request, ["key"] * 400, chunksize=10)
    assert sorted(counts) == list(range(1, 401))


def test_requests_go_through_while_redis_is_down(api, settings, caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        use_redis(settings, deaf.getsockname()[1])
        assert [api.usage().status_code for _ in range(4)] == [200] * 4
    assert caplog.text.count("rate limits are off") == 1


def test_a_merchants_limit_spans_its_keys_and_spares_other_merchants(api, merchant, now):
    update_merchant(merchant_id=merchant.pk, api_rate_limit=3, actor="test", now=now)
    second, stranger = Api(merchant, now), Api(Merchant.objects.create(slug="other"), now)
    assert [api.usage().status_code for _ in range(4)] == [200, 200, 429, 429]
    assert second.usage().status_code == 200
    refused = second.send("GET", "accounts/acme/entitlements/ST")
    assert "This merchant's keys together are limited to 3 requests" in refused.json()["error"]["message"]
    assert stranger.send("GET", "accounts").status_code == 200
