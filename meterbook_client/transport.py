"""Sending one request until it is answered."""

import random
import time
from collections.abc import Callable, Mapping
from typing import Any
from uuid import uuid4

import requests

RETRIED = frozenset({429, 500, 502, 503, 504})
FIRST_WAIT, LONGEST_WAIT = 0.5, 30.0


class ApiError(Exception):
    """A refusal. ``body`` is the whole reply: a 402's holds the overage price and the cheapest upgrade."""

    def __init__(self, response: requests.Response) -> None:
        self.status = response.status_code
        try:
            self.body: dict[str, Any] = response.json()
            error = self.body["error"]
            code, message, problems = error["code"], error["message"], error["problems"]
        except (ValueError, KeyError, TypeError):  # a proxy's own page
            self.body, code, message, problems = {}, "unexpected_reply", f"HTTP {self.status} {response.reason}", []
        super().__init__(message)
        self.code: str = code
        self.problems: list[dict[str, Any]] = problems


class Transport:
    def __init__(
        self,
        url: str,
        key: str,
        *,
        retries: int = 5,
        timeout: float = 30,
        session: requests.Session | None = None,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        """``url`` is the installation's address, without ``/api/v1``."""
        self._base, self._key = f"{url.rstrip('/')}/api/v1/", key
        self._retries, self._timeout, self._sleep = retries, timeout, sleep
        self._session = session or requests.Session()

    def send(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, Any] | None = None,
        idempotency_key: str | None = None,
        is_repeatable: bool = False,
    ) -> requests.Response:
        """Every attempt at a write carries the same ``Idempotency-Key``, so a lost reply cannot repeat it.

        One that ``is_repeatable`` by its own ids, as usage is, goes without and spares the server a row.
        """
        headers = {"Authorization": f"Bearer {self._key}"}
        if method != "GET" and not is_repeatable:
            headers["Idempotency-Key"] = idempotency_key or str(uuid4())
        options: dict[str, Any] = {"json": body, "params": query, "headers": headers, "timeout": self._timeout}
        attempt = 0
        while True:
            wait = min(FIRST_WAIT * 2**attempt, LONGEST_WAIT) * random.uniform(0.5, 1)
            try:
                response = self._session.request(method, self._base + path, allow_redirects=False, **options)
            except (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError):
                if attempt >= self._retries:
                    raise
            else:
                if response.status_code < 300:
                    return response
                if response.status_code not in RETRIED or attempt >= self._retries:
                    raise ApiError(response)
                if (asked := response.headers.get("Retry-After", "")).isdecimal():
                    wait = max(wait, int(asked))
            self._sleep(wait)
            attempt += 1
