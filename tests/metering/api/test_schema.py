import re

import jsonschema
import pytest
from django.contrib.staticfiles import finders
from django.core.management import call_command

from tests.metering.api.conftest import event


@pytest.fixture
def document(client):
    return client.get("/api/v1/schema").json()


def check(document, schema, value):
    jsonschema.Draft4Validator({**schema, "components": with_nulls(document["components"])}).validate(value)


def with_nulls(node):
    """OpenAPI 3.0 says ``nullable`` where JSON Schema has a type."""
    if not isinstance(node, dict):
        return node
    node = {name: with_nulls(value) for name, value in node.items()}
    return {"anyOf": [node, {"type": "null"}]} if node.get("nullable") else node


def test_the_schema_is_valid_and_has_no_warnings(document, tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--file", tmp_path / "schema.yaml")
    assert {"/api/v1/usage", "/api/v1/usage/events", "/api/v1/accounts/{account_id}/usage"} <= document["paths"].keys()
    assert not [path for path in document["paths"] if path.endswith("/")]


def test_examples_and_real_replies_fit_the_schema(document, api):
    def check_reply(operation, reply, status):
        assert reply.status_code == status
        content = operation["responses"][str(status)]["content"]["application/json"]
        for value in (reply.json(), *(example["value"] for example in content["examples"].values())):
            check(document, content["schema"], value)

    for path in ("usage", "usage/events"):
        operation = document["paths"][f"/api/v1/{path}"]["post"]
        request = operation["requestBody"]["content"]["application/json"]
        assert len(request["examples"]) == 2
        for example in request["examples"].values():
            check(document, request["schema"], example["value"])
            check_reply(operation, api.send("POST", path, example["value"]), 200)
        check_reply(operation, api.send("POST", path, [{}, 1]), 400)
    check_reply(operation, api.events(event()), 409)

    operation = document["paths"]["/api/v1/accounts/{account_id}/usage"]["get"]
    check_reply(operation, api.usage(), 200)
    check_reply(operation, api.usage("nobody"), 404)


def test_the_docs_page_needs_no_key_and_loads_only_our_own_files(client):
    page = client.get("/api/v1/docs")
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page.text)

    assert (page.status_code, len(addresses)) == (200, 4)
    assert all(address.startswith("/static/") and finders.find(address[8:]) for address in addresses)
