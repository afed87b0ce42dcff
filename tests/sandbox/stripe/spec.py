"""Check an exchange with the sandbox against Stripe's OpenAPI description.

``assert_exchange_valid`` is an observer: ``sandbox.observers.append(assert_exchange_valid)``. A failure is raised by
``sandbox.stop()``. Call ``load_spec()`` first, in the test's own thread, so that it can skip without the data.

The spec's objects allow any extra field, and general validators are slow on its thousands of linked schemas. This
walk is quick and also refuses a field that the spec does not list.
"""

import re
from functools import cache

from tests.reference import reference_data

TYPES = {"string": str, "integer": int, "number": (int, float), "boolean": bool, "array": list, "object": dict}
FORM_PATTERNS = {"integer": r"-?\d+", "number": r"-?\d+(\.\d+)?", "boolean": "(?i)true|false"}
# Real replies hold these, though the published spec leaves them out.
UNLISTED = {("product", "type")}


def load_spec():
    return reference_data("stripe-openapi.json.gz")


def assert_exchange_valid(exchange):
    where = f"{exchange.method} {exchange.path}"
    operation = _operation(exchange.method, exchange.path)
    assert operation, f"{where} is not in Stripe's spec"
    request, replies = operation
    is_form = "json" not in exchange.headers.get("content-type", "") or exchange.method != "POST"
    problem = _problem(request, exchange.params, "params", is_form)
    assert not problem, f"{where}: {problem}"
    if exchange.status == 200 or exchange.path.startswith("/v1/"):
        reply = replies["200" if exchange.status == 200 else "default"]["content"]["application/json"]["schema"]
        problem = _problem(reply, exchange.reply, "reply", False)
        assert not problem, f"{where}: {problem}"


def assert_object_valid(obj):
    """Check any Stripe object, such as a webhook's event or the object inside it."""
    problem = _problem(load_spec()["components"]["schemas"][obj["object"]], obj, obj["object"], False)
    assert not problem, problem


@cache
def _operations():
    found = {}
    for path, methods in load_spec()["paths"].items():
        for method, operation in methods.items():
            query = [each for each in operation.get("parameters", []) if each["in"] == "query"]
            content = operation.get("requestBody", {}).get("content", {})
            body = next(iter(content.values()))["schema"] if content else {}
            request = {
                "type": "object",
                "properties": {each["name"]: each["schema"] for each in query} | body.get("properties", {}),
                "required": [each["name"] for each in query if each.get("required")] + body.get("required", []),
            }
            found[method.upper(), re.sub(r"\{[^}]+\}", "*", path)] = request, operation["responses"]
    return found


def _operation(method, path):
    parts = path.split("/")
    guesses = [path, *("/".join([*parts[:n], "*", *parts[n + 1 :]]) for n in range(2, len(parts)))]
    guesses.append("/".join("*" if n in (3, 5) else part for n, part in enumerate(parts)))
    return next(filter(None, (_operations().get((method, guess)) for guess in guesses)), None)


def _problem(schema, value, path, is_form):
    """The first thing wrong with a value, or None. In a form every scalar is text and a list is keyed by position."""
    if value is None:
        return None if schema.get("nullable") else f"{path} may not be null"
    if "$ref" in schema:
        schema = load_spec()["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    if options := schema.get("anyOf") or schema.get("oneOf"):
        problems = []
        for option in options:
            if not (problem := _problem(option, value, path, is_form)):
                return None
            problems.append(problem)
        return max(problems, key=lambda problem: len(problem.split()[0]))
    kind = schema.get("type")
    if is_form and kind in FORM_PATTERNS:
        return None if re.fullmatch(FORM_PATTERNS[kind], str(value)) else f"{path} is not of type {kind}: {value!r}"
    if is_form and kind == "array" and isinstance(value, dict) and all(key.isdigit() for key in value):
        value = list(value.values())
    if kind and (not isinstance(value, TYPES[kind]) or (isinstance(value, bool) and kind != "boolean")):
        return f"{path} is not of type {kind}: {value!r:.80}"
    if "enum" in schema and value not in schema["enum"]:
        return f"{path} may not be {value!r}"
    if kind == "string" and len(value) > schema.get("maxLength", len(value)):
        return f"{path} is longer than {schema['maxLength']} characters"
    if kind == "array":
        return next(
            filter(None, (_problem(schema["items"], v, f"{path}[{n}]", is_form) for n, v in enumerate(value))), None
        )
    return _object_problem(schema, value, path, is_form) if kind == "object" else None


def _object_problem(schema, value, path, is_form):
    properties, extra = schema.get("properties"), schema.get("additionalProperties")
    for name, item in value.items():
        declared = (properties or {}).get(name, extra)
        if isinstance(declared, dict):
            if problem := _problem(declared, item, f"{path}.{name}", is_form):
                return problem
        elif properties and not extra and not _is_unlisted(value, name):
            return f"{path}.{name} is not in the spec"
    return next((f"{path}.{name} is missing" for name in schema.get("required", ()) if name not in value), None)


def _is_unlisted(value, name):
    return (value.get("object"), name) in UNLISTED or (value.get("object"), name) == ("list", "total_count")
