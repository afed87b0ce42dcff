"""A stand-in for Mailgun: sending, the logs, and signed tracking webhooks. It delivers nothing.

It keeps Mailgun's awkward habits: no idempotency key, logs that lag and that a sending key may not read, one bad
address failing a whole send, and a signature that does not cover the event. An address that starts with ``bounce``
bounces. ``python -m sandbox.mailgun`` runs it beside ``serve``.
"""

import base64
import contextlib
import hashlib
import hmac
import json
import os
import re
import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from email import message_from_bytes, policy
from email.utils import getaddresses, parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import requests

from sandbox.clock import Clock
from sandbox.http import LoopbackServer, Request, Response

_FIELDS = {"from", "to", "cc", "bcc", "subject", "text", "html", "template", "recipient-variables"}
_OPTIONS = {"o:tag", "o:testmode", "o:tracking-clicks", "t:text", "t:variables", "t:version"}
_ADDRESS = re.compile(r"[!-?A-~]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+")
MAX_OPTION_BYTES = 16_000
MAX_MESSAGE_BYTES = 25_000_000


@dataclass(frozen=True)
class Message:
    id: str  # without its angle brackets
    domain: str
    fields: dict[str, list[str]]
    attachments: list[tuple[str, bytes]]
    accepted_at: float

    @property
    def recipients(self) -> list[str]:
        return _addresses(self.fields, "to", "cc", "bcc")


@dataclass(frozen=True)
class Fault:
    """What befalls one send: an error ``status``, or with none a lost reply. It may be ``accepted`` all the same."""

    status: int | None = None
    accepted: bool = False


class Mailgun:
    def __init__(
        self, *, api_key: str, account_key: str, signing_key: str, now: Callable[[], float] = time.time
    ) -> None:
        self.api_key, self.account_key, self.signing_key, self.now = api_key, account_key, signing_key, now
        self.log_lag_seconds = 300.0
        self.templates: set[str] = set()
        self.faults: deque[Fault] = deque()
        self.messages: list[Message] = []
        self._unreported: deque[tuple[Message, str]] = deque()

    def __call__(self, request: Request) -> Response | None:
        sending = re.fullmatch(r"/v3/([^/]+)/messages", request.path)
        if request.method != "POST" or not (sending or request.path == "/v1/analytics/logs"):
            return _error(404, "Not Found")
        keys = [self.account_key, self.api_key] if sending else [self.account_key]
        logins = [f"Basic {base64.b64encode(f'api:{key}'.encode()).decode()}" for key in keys]
        if request.headers.get("authorization") not in logins:
            return Response(401, b"Forbidden")
        if not sending:
            return self._logs(request)
        if not self.faults:
            return self._send(sending[1], request)
        fault = self.faults.popleft()
        if fault.accepted:
            self._send(sending[1], request)
        return _error(fault.status, "The sandbox was told to fail") if fault.status else None

    def _send(self, domain: str, request: Request) -> Response:
        if len(request.body) > MAX_MESSAGE_BYTES:
            return _error(413, "Request is too large")
        fields, attachments = _form(request)
        if problem := self._problem(fields):
            return _error(400, problem)
        given = fields.get("h:Message-Id", [""])[0].strip("<>")
        message_id = given if "@" in given else f"{secrets.token_hex(8)}@{domain}"
        message = Message(message_id, domain, fields, attachments, self.now())
        self.messages.append(message)
        self._unreported.extend((message, recipient) for recipient in message.recipients)
        return Response.json({"id": f"<{message_id}>", "message": "Queued. Thank you."})

    def _problem(self, fields: dict[str, list[str]]) -> str:
        for name in fields:
            if name not in _FIELDS | _OPTIONS and not name.startswith(("h:", "v:")):
                return f"{name} is not a parameter that the sandbox knows"
        for name in ("from", "to", "cc", "bcc"):
            if name in ("from", "to") and name not in fields:
                return f"{name} parameter is missing"
            if not all(_ADDRESS.fullmatch(address) for address in _addresses(fields, name)):
                return f"{name} parameter is not a valid address"
        if not {"text", "html", "template"} & fields.keys():
            return "Need at least one of 'text', 'html' or 'template' parameters specified"
        if "template" in fields and fields["template"][0] not in self.templates:
            return f"template '{fields['template'][0]}' not found"
        options = "".join(name + value for name in fields for value in fields[name] if name[1:2] == ":")
        return "Send options are limited to 16 kB" if len(options.encode()) > MAX_OPTION_BYTES else ""

    def _logs(self, request: Request) -> Response:
        try:
            query = json.loads(request.body)
            (condition,) = query["filter"]["AND"]
            wanted = {value["value"] for value in condition["values"]}
            end = parsedate_to_datetime(query["end"]).timestamp() if "end" in query else self.now()
            start = parsedate_to_datetime(query["start"]).timestamp() if "start" in query else end - 86_400
            if (condition["attribute"], condition["comparator"]) != ("message_id", "="):
                return _error(400, "The sandbox filters only on message_id =")
        except (KeyError, TypeError, ValueError):
            return _error(400, "The query is malformed")
        end = min(end, self.now() - self.log_lag_seconds)
        items = [
            _event(message, recipient, "accepted", message.accepted_at)
            for message in self.messages
            if message.id in wanted and start <= message.accepted_at <= end
            for recipient in message.recipients
        ]
        return Response.json({"items": items[:100], "pagination": {"total": len(items)}})

    def webhook(self, message: Message, recipient: str, event: str) -> dict[str, Any]:
        """A signed body. ``event`` is one of Mailgun's, or ``bounced`` or ``deferred`` for its two kinds of failure."""
        timestamp, token = str(int(self.now())), secrets.token_hex(25)
        signature = hmac.new(self.signing_key.encode(), (timestamp + token).encode(), hashlib.sha256).hexdigest()
        return {
            "signature": {"timestamp": timestamp, "token": token, "signature": signature},
            "event-data": _event(message, recipient, event, self.now()),
        }

    def post_webhooks(self, url: str) -> int:
        """Report each recipient's fate to ``url``, and say how many were taken. The rest wait for the next call."""
        taken = 0
        for _ in range(len(self._unreported)):
            message, recipient = self._unreported.popleft()
            body = self.webhook(message, recipient, "bounced" if recipient.startswith("bounce") else "delivered")
            status = None
            with contextlib.suppress(requests.RequestException):
                status = requests.post(url, json=body, timeout=10, allow_redirects=False).status_code
            taken += status == 200
            if status not in (200, 406):
                self._unreported.append((message, recipient))
        return taken


def _event(message: Message, recipient: str, event: str, at: float) -> dict[str, Any]:
    failures = {
        "bounced": ("permanent", "bounce", 550, "5.1.1 No such mailbox"),
        "deferred": ("temporary", "generic", 452, "4.2.2 Mailbox full"),
    }
    data = {
        "id": secrets.token_urlsafe(16),
        "event": event,
        "timestamp": at,
        "recipient": recipient,
        "message": {"headers": {"message-id": message.id, "to": ", ".join(message.fields["to"])}},
    }
    if event in failures:
        severity, reason, code, text = failures[event]
        status = {"code": code, "message": text, "description": ""}
        data |= {"event": "failed", "severity": severity, "reason": reason, "delivery-status": status}
    return data


def _form(request: Request) -> tuple[dict[str, list[str]], list[tuple[str, bytes]]]:
    content_type = request.headers.get("content-type", "")
    if not content_type.startswith("multipart/"):
        return parse_qs(request.body.decode()), []
    form: Any = message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + request.body, policy=policy.HTTP)
    fields: dict[str, list[str]] = {}
    attachments = []
    for part in form.iter_parts():
        name, content = part.get_param("name", header="content-disposition"), part.get_payload(decode=True)
        if name == "attachment":
            attachments.append((part.get_filename(), content))
        else:
            fields.setdefault(name, []).append(content.decode())
    return fields, attachments


def _addresses(fields: dict[str, list[str]], *names: str) -> list[str]:
    return [address for name in names if name in fields for _, address in getaddresses(fields[name])]


def _error(status: int, text: str) -> Response:
    return Response.json({"message": text}, status)


def main() -> None:
    """Serve at MAILGUN_API_URL with the keys that Meterbook reads, and report to a Meterbook on this machine."""
    env = os.environ.get
    port, key = urlsplit(env("MAILGUN_API_URL", "")).port, env("MAILGUN_API_KEY", "")
    if not port or not key:
        raise SystemExit("Set MAILGUN_API_KEY to anything, and MAILGUN_API_URL to, say, http://127.0.0.1:8025/v3.")
    clock = Clock(Path(env("METERBOOK_HOME") or "var").expanduser() / "sandbox" / "clock.json")
    signing_key, login = env("MAILGUN_WEBHOOK_SIGNING_KEY", ""), env("MAILGUN_WEBHOOK_SECRET", "")
    mailgun = Mailgun(
        api_key=key, account_key=env("MAILGUN_ACCOUNT_KEY") or key, signing_key=signing_key, now=clock.now
    )
    webhook_url = f"http://{login and login + '@'}127.0.0.1:{env('METERBOOK_PORT', '8000')}/webhooks/mailgun"
    server = LoopbackServer(mailgun, port)
    print(f"Mailgun's stand-in is at {server.url}/v3. Ctrl-C stops it.", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(2)
            mailgun.post_webhooks(webhook_url)
    server.stop()


if __name__ == "__main__":
    main()
