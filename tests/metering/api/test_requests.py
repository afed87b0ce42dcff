"""What every route shares: keys, bodies and the shape of a failure."""

import io
import json

import pytest

from billing.api.bodies import MAX_BYTES
from billing.services.keys import revoke_key
from tests.metering.api.conftest import Api, event, total
from tests.metering.ledger import stored


def failure(response):
    error = response.json()["error"]
    assert error.keys() == {"code", "message", "problems"}
    return response.status_code, error["code"]


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer mb_wrong", "Basic {}", "{}", "Bearer {} x", "Bearer é\0"])
def test_a_live_key_is_needed(api, client, admin_user, header):
    client.force_login(admin_user)
    reply = client.get("/api/v1/accounts/acme/usage", headers={"Authorization": header.format(api.secret)})
    assert (failure(reply), reply["WWW-Authenticate"]) == ((401, "unauthenticated"), "Bearer")


def test_a_revoked_key_is_refused_at_once(api, now):
    assert api.usage().status_code == 200
    revoke_key(key_id=api.key.pk, actor="test", now=now)
    assert failure(api.usage()) == (401, "unauthenticated")


def test_scopes(api, merchant, now):
    reader, writer = Api(merchant, now, ["usage:read"]), Api(merchant, now, ["usage:write"])

    for reply in (reader.totals(total()), reader.events(event()), writer.usage()):
        assert failure(reply) == (403, "forbidden")
    assert writer.send("HEAD", "accounts/acme/usage").status_code == 403
    assert (writer.events(event()).status_code, reader.usage().status_code) == (200, 200)


def test_wrong_routes_methods_and_hosts(api, client):
    for reply in (api.send("POST", "usages"), client.get("/api"), client.get("/api/v2/usage")):
        assert failure(reply) == (404, "not_found")
    for method in ("GET", "DELETE", "OPTIONS"):
        reply = api.send(method, "usage")
        assert (failure(reply), reply["Allow"]) == ((405, "method_not_allowed"), "POST")
    assert failure(client.post("/api/v1/schema")) == (405, "method_not_allowed")
    assert failure(api.send("POST", "usage", total(), HTTP_HOST="unknown.invalid")) == (400, "invalid_request")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not JSON"),
        (b'{"id": 1,\n oops}', "line 2 column 2"),
        (b'{"id": "\xff"}', "not JSON"),
        (b'{"quantity": NaN}', "not finite"),
        (b'{"quantity": 1e99999999999999999999999}', "too large"),
        (b"9" * 5000, "too large"),
        (b'"text"', "must be a JSON object"),
        (b"[" * 21 + b"]" * 21, "nested more than 20"),
        (b"[" * 200_000, "nested more than 20"),
        (b'{"\\ud800": 1}', "is required"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_bad_bodies(api, body, cause):
    reply = api.events(body)
    assert failure(reply) == (400, "invalid_request")
    assert cause in reply.json()["error"]["message"]


def test_a_fraction_too_fine_for_a_float_is_still_a_fraction(api):
    body = json.dumps(event(quantity=5)).replace(": 5,", ": 5.00000000000000000001,")
    assert failure(api.events(body.encode())) == (400, "invalid_request")


def test_the_size_limit(api):
    assert api.events(b"[]".ljust(MAX_BYTES)).status_code == 200
    assert failure(api.events(b"[]".ljust(MAX_BYTES + 1))) == (413, "too_large")


def test_requests_as_real_clients_send_them(api):
    chunked = {"wsgi.input": io.BytesIO(json.dumps(event("chunked")).encode()), "wsgi.input_terminated": True}
    replies = [
        api.send("POST", "usage/events/", event("slash")),
        api.send("POST", "usage/events", event("curl"), CONTENT_TYPE="application/x-www-form-urlencoded"),
        api.send("POST", "usage/events?format=xml", event("browser"), HTTP_ACCEPT="text/html"),
        api.send("POST", "usage/events", **chunked),
        api.events(json.dumps(event("bom")).encode("utf-8-sig")),
    ]
    assert [reply.json() for reply in replies] == [{"accepted": 1, "duplicates": 0}] * 5
    assert stored() == {"acme:2026-03:ST": 25}


def test_a_refused_body_is_read_to_its_end_so_that_the_connection_stays_usable(api, merchant, now):
    reply = Api(merchant, now, ["usage:read"]).events([event()])
    assert (reply.status_code, reply.wsgi_request.read()) == (403, b"")
