"""Decode Stripe's bracketed form encoding and check it against a route's declared parameters.

A declaration is ``str``, ``int``, ``bool`` or ``Decimal``; a tuple of allowed words; a list holding the declaration
of its items; a dict of declarations, where a key ending in ``!`` is required; or a function that converts the value.
An empty string, which is how the SDK unsets a field, becomes None.
"""

import re
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl

from sandbox.stripe.errors import ApiError, required
from sandbox.stripe.store import END_OF_TIME, Obj

INTEGER = re.compile(r"-?[0-9]{1,18}")
DECIMAL = re.compile(r"-?[0-9]{1,18}(\.[0-9]{1,12})?")
ADDRESS = dict.fromkeys(["city", "country", "line1", "line2", "postal_code", "state"], str)


def decode_form(text: str) -> Obj:
    """Nested dicts of strings. A list is a dict keyed by position."""
    form: Obj = {}
    for name, value in parse_qsl(text, keep_blank_values=True):
        *parents, last = name.replace("]", "").split("[")
        node = form
        for key in parents:
            node = node.setdefault(key or str(len(node)), {})
            if not isinstance(node, dict):
                raise ApiError(f"Invalid object: {name}", param=name)
        node[last or str(len(node))] = value
    return form


def check(declared: Any, value: Any, name: str = "") -> Any:
    if value == "":
        if declared in (int, bool, Decimal) or isinstance(declared, tuple):
            raise _empty(name)
        return None
    if isinstance(declared, dict):
        return _check_fields(declared, value, name)
    if isinstance(declared, list):
        if isinstance(value, dict) and all(key.isdecimal() for key in value):
            value = [value[key] for key in sorted(value, key=int)]
        if not isinstance(value, list) or "" in value:
            raise ApiError("Invalid array", param=name)
        return [check(declared[0], item, f"{name}[{position}]") for position, item in enumerate(value)]
    if isinstance(declared, type | tuple):
        return _check_scalar(declared, value, name)
    return declared(value, name)


def _empty(name: str) -> ApiError:
    message = f"You passed an empty string for '{name}', which cannot be unset."
    return ApiError(message, code="parameter_invalid_empty", param=name)


def _check_fields(declared: Obj, value: Any, name: str) -> Obj:
    if not isinstance(value, dict):
        raise ApiError("Invalid object", param=name)
    checked = {}
    for key, item in value.items():
        path = f"{name}[{key}]" if name else key
        declaration = declared.get(key, declared.get(key + "!"))
        if declaration is None:
            raise ApiError(f"Received unknown parameter: {path}", code="parameter_unknown", param=path)
        checked[key] = check(declaration, item, path)
    for key in (key[:-1] for key in declared if key.endswith("!")):
        if checked.get(key) is None:
            path = f"{name}[{key}]" if name else key
            raise _empty(path) if key in checked else required(path)
    return checked


def _check_scalar(declared: Any, value: Any, name: str) -> Any:
    if not isinstance(value, str) or len(value) > 5000:
        raise ApiError(f"Invalid string: {name} must be text of at most 5000 characters", param=name)
    if declared is int:
        if not INTEGER.fullmatch(value):
            raise ApiError(f"Invalid integer: {value}", code="parameter_invalid_integer", param=name)
        return int(value)
    if declared is Decimal:
        if not DECIMAL.fullmatch(value):
            raise ApiError(f"Invalid decimal: {value}; must contain at most 12 decimal places.", param=name)
        return Decimal(value)
    if declared is bool:
        if value.lower() not in ("true", "false"):
            raise ApiError(f"Invalid boolean: {value}", param=name)
        return value.lower() == "true"
    if isinstance(declared, tuple) and value not in declared:
        raise ApiError(f"Invalid {name}: must be one of {', '.join(declared)}", param=name)
    return value


def text(limit: int) -> Any:
    def convert(value: Any, name: str) -> str:
        if len(_check_scalar(str, value, name)) > limit:
            raise ApiError(f"Invalid string: {name} must be at most {limit} characters", param=name)
        return value

    return convert


def at_least(minimum: int) -> Any:
    def convert(value: Any, name: str) -> int:
        if (number := _check_scalar(int, value, name)) < minimum:
            message = f"This value must be greater than or equal to {minimum}."
            raise ApiError(message, code="parameter_invalid_integer", param=name)
        return number

    return convert


def currency(value: Any, name: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", _check_scalar(str, value, name)):
        raise ApiError(f"Invalid currency: {value}.", param=name)
    return value.lower()


def metadata(value: Any, name: str) -> dict[str, str]:
    if not isinstance(value, dict) or len(value) > 50:
        raise ApiError("Metadata must be an object of at most 50 keys.", param=name)
    for key, item in value.items():
        if len(key) > 40 or not isinstance(item, str) or len(item) > 500:
            raise ApiError("Metadata keys can have up to 40 characters, and values up to 500.", param=name)
    return value


def time_range(value: Any, name: str) -> tuple[int, int]:
    """A ``created`` filter, as its first and last second."""
    if isinstance(value, str):
        return (check(int, value, name),) * 2
    bounds = _check_fields(dict.fromkeys(["gt", "gte", "lt", "lte"], int), value, name)
    return (
        max(bounds.get("gt", -1) + 1, bounds.get("gte", 0)),
        min(bounds.get("lt", END_OF_TIME) - 1, bounds.get("lte", END_OF_TIME)),
    )


def assign(obj: Obj, params: Obj, names: str = "") -> Obj:
    """Copy the named parameters that were sent, and merge metadata, in which an empty value deletes its key."""
    obj.update({name: params[name] for name in names.split() if name in params})
    merged = (obj.get("metadata") or {}) | (params.get("metadata") or {})
    cleared = params.get("metadata", {}) is None
    obj["metadata"] = {} if cleared else {key: value for key, value in merged.items() if value != ""}
    return obj
