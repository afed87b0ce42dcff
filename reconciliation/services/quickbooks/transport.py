"""HTTP to Intuit: its addresses, patience with its limits, and its three ways of reporting a fault."""

import json
import time
from decimal import Decimal
from typing import Any

import requests
from django.conf import settings

from core.errors import Refusal

TIMEOUT_SECONDS = 20
# Intuit allows a company 10 calls a second and 500 a minute. We make one at a time, and wait when told to.
WAITS_SECONDS = (1, 5, 30)


class QuickBooksError(Refusal):
    pass


def address(host: str, path: str) -> str:
    if settings.SANDBOX and not settings.QUICKBOOKS_STAND_IN:
        raise QuickBooksError("The sandbox's QuickBooks is not running.")
    return (settings.QUICKBOOKS_STAND_IN or f"https://{host}") + path


def send(method: str, url: str, **options: Any) -> tuple[int, dict[str, Any]]:
    """The status and the body, whose amounts are ``Decimal``. Only a GET is tried again."""
    with requests.Session() as session:
        session.trust_env = not settings.SANDBOX  # no proxy can reach loopback
        session.headers["Accept"] = "application/json"
        for wait in (*(WAITS_SECONDS if method == "GET" else ()), None):
            try:
                response = session.request(method, url, timeout=TIMEOUT_SECONDS, allow_redirects=False, **options)
            except requests.RequestException as error:
                raise QuickBooksError(f"QuickBooks could not be reached ({type(error).__name__}).") from None
            if wait is None or response.status_code not in (429, 502, 503, 504):
                break
            asked = response.headers.get("Retry-After", "")
            time.sleep(min(int(asked), 60) if asked.isdecimal() else wait)
    try:
        body = json.loads(response.content, parse_float=Decimal)
    except ValueError:
        body = None
    return response.status_code, body if isinstance(body, dict) else {}


def refuse_fault(status: int, body: dict[str, Any]) -> None:
    """A 200 can hold a fault, and the gateway in front of the API spells its own in lower case."""
    fault = body.get("Fault") or body.get("fault") or body.get("QueryResponse", {}).get("Fault")
    if fault:
        errors = [
            {name.lower(): text for name, text in error.items()} for error in fault.get("Error", fault.get("error", []))
        ]
        causes = "; ".join(f"{error.get('detail') or error.get('message')} ({error.get('code')})" for error in errors)
        raise QuickBooksError(f"QuickBooks answered with a fault: {causes or fault.get('type')}.")
    if status != 200 or not body:
        raise QuickBooksError(f"QuickBooks gave an answer that could not be read (HTTP {status}).")
