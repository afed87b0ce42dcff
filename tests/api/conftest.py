import pytest
import requests
from django.test import Client

from billing.services.keys import create_key
from core import clock
from meterbook_client import ApiError, Meterbook

FEE = {"description": "Platform fee", "model": "fee", "tiers": [{"flat_price_minor": 500_00}]}
REQUESTS = {
    "description": "API requests",
    "model": "per_unit",
    "usage_type": "requests",
    "per": 1000,
    "tiers": [{"unit_price_minor": "42.5"}],
}
CONTACTS = [{"email": "ap@example.com"}]


class InProcess(requests.adapters.BaseAdapter):
    """Hands the client's requests to Django in this thread, so that they share the test's transaction."""

    def send(self, request, **options):
        reply = Client(enforce_csrf_checks=True).generic(
            request.method, request.path_url, request.body or b"", "application/json", headers=dict(request.headers)
        )
        response = requests.Response()
        response.status_code, response._content, response.request = reply.status_code, reply.content, request
        response.headers.update(reply.headers)
        return response


def connect(merchant, scopes=(), adapter=None, **options):
    _, secret = create_key(merchant=merchant, name="test", scopes=scopes, actor="test", now=clock.now())
    session = requests.Session()
    session.trust_env = False
    session.mount("http://", adapter or InProcess())
    return Meterbook("http://testserver", secret, session=session, **{"retries": 0, **options})


def refused(action, *arguments, **options):
    """The status, and the field of each problem."""
    with pytest.raises(ApiError) as caught:
        action(*arguments, **options)
    return caught.value.status, *(problem["field"] for problem in caught.value.problems)


def charge(**changes):
    return {"period": "2026-03", "description": "Onboarding", "amount_minor": 100_00, "reference": "J-1", **changes}


@pytest.fixture
def api(merchant, set_time):
    set_time("2026-03-17 09:00")
    api = connect(merchant)
    api.save_plan("partner", "USD", [FEE, REQUESTS])
    api.create_account("acme", name="Acme", contacts=CONTACTS, plan="partner")
    return api
