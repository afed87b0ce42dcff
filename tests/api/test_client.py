import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import requests

from billing.models import Account
from meterbook_client import ApiError, Meterbook, types
from tests.api.conftest import CONTACTS, InProcess, charge, connect, refused


class Unreliable(InProcess):
    """Each fault spoils one attempt: ``lost`` drops the reply, and a status is a proxy's refusal."""

    def __init__(self, *faults):
        self.faults, self.keys = list(faults), []

    def send(self, request, **options):
        self.keys.append(request.headers.get("Idempotency-Key"))
        fault = self.faults.pop(0) if self.faults else None
        response = super().send(request) if fault in (None, "lost") else requests.Response()
        if fault == "lost":
            raise requests.ConnectionError
        if fault:
            response.status_code, response._content = fault, b"<h1>Busy</h1>"
            response.headers.update({"Retry-After": "7"} if fault == 429 else {})
        return response


def test_retries_back_off_honour_retry_after_and_write_once(api, merchant):
    network, waits = Unreliable("lost", 429, 502), []
    client = connect(merchant, adapter=network, retries=3, sleep=waits.append)

    assert client.create_account("new", name="New", contacts=CONTACTS)["name"] == "New"
    assert Account.objects.filter(code="new").count() == 1
    assert (len(network.keys), len(set(network.keys))) == (4, 1)
    assert 0.25 <= waits[0] <= 0.5 and waits[1] == 7 and 1 <= waits[2] <= 2


def test_it_gives_up_in_the_end_and_never_retries_a_refusal(api, merchant):
    waits = []
    client = connect(merchant, adapter=Unreliable(502, 502), retries=1, sleep=waits.append)

    with pytest.raises(ApiError, match="HTTP 502"):
        client.account("acme")
    assert refused(client.account, "nobody") == (404,)
    assert len(waits) == 1


def test_usage_goes_in_batches(api, merchant):
    network = Unreliable()
    content = {"account_id": "acme", "usage_type": "requests", "quantity": 1, "timestamp": "2026-03-17T08:00:00Z"}
    events = ({"id": f"e{number % 1000}", **content} for number in range(1001))

    assert connect(merchant, adapter=network).send_events(events) == {"accepted": 1000, "duplicates": 1}
    assert len(network.keys) == 2


def test_its_types_have_the_schemas_fields(client):
    schemas = client.get("/api/v1/schema").json()["components"]["schemas"]
    names = "Account Subscription Plan Price Tier Charge Invoice InvoiceLine Estimate Payment Credit CreditNote"
    for name in names.split():
        assert getattr(types, name).__annotations__.keys() == schemas[name]["properties"].keys(), name


def test_it_has_a_method_for_every_operation(client):
    sent = set()

    class Recorder(Meterbook):
        def send(self, method, path, *body, **options):
            sent.add((method.lower(), f"/api/v1/{path}"))
            raise InterruptedError

    for name, method in vars(Meterbook).items():
        if inspect.isfunction(method) and not name.startswith("_") and name != "pages":
            _, *parameters = inspect.signature(method).parameters.values()
            needed = {row.name: "X" for row in parameters if row.default is row.empty and row.kind != row.VAR_KEYWORD}
            with pytest.raises(InterruptedError):
                list(method(Recorder("", ""), **needed))

    paths = client.get("/api/v1/schema").json()["paths"]
    assert sent == {(method, re.sub(r"{\w+}", "X", path)) for path in paths for method in paths[path]}


def test_its_readers_pass_on_their_arguments_and_unwrap_lists(api):
    added = api.add_charge("acme", **charge())
    assert api.charge(added["id"]) == added
    assert api.subscription("acme")["plan"] == "partner"
    assert api.usage("acme", "2026-02")["period"] == api.biller("acme", "2026-02")["period"] == "2026-02"
    assert [row["account_id"] for row in api.billers("2026-03")] == ["acme"] and b"acme" in api.billers_csv("2026-03")
    assert api.entitlements("acme") == [api.entitlement("acme", "requests")]
    assert api.portal_link("acme").keys() == types.Link.__annotations__.keys()
    assert "expired-credit" in [report["name"] for report in api.reports()]
    assert refused(api.report, "expired-credit", {"from": "never"})[0] == 400


def test_it_is_imported_without_django():
    code = "import sys, meterbook_client; sys.exit('django' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
