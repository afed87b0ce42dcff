"""Intuit's OAuth and query API over HTTP."""

import base64
import json
import os
import secrets
from collections.abc import Callable
from html import escape
from typing import Any
from urllib.parse import parse_qsl, urlencode

from sandbox.clock import Clock
from sandbox.http import LoopbackServer, Request, Response
from sandbox.quickbooks import query
from sandbox.quickbooks.company import REALM_ID, Company

APP_KEY = "meterbook-sandbox"  # both the client id and its secret
ACCESS_SECONDS, REFRESH_SECONDS = 3600, 100 * 86_400
_CONSENT = """<!doctype html><title>QuickBooks sandbox</title><link rel="icon" href="data:,">
<body style="font: 16px system-ui; max-width: 30em; margin: 15vh auto"><h1>Connect to {name}?</h1>
<p>This page stands in for Intuit's. Nothing leaves this machine.</p>
<p><a href="{yes}">Connect</a> &nbsp; <a href="{no}">No, thanks</a></p>"""


class QuickBooksSandbox:
    def __init__(self, path: str | os.PathLike[str], clock: Clock) -> None:
        self.company, self.clock = Company(path), clock
        self.url = ""
        self.requests: list[Request] = []
        # Given a query, a fault may answer in its place.
        self.faults: list[Callable[[str], Response | None]] = []
        self.before_query: Callable[[], object] = lambda: None
        self._server: LoopbackServer | None = None

    def start(self) -> str:
        self._server = LoopbackServer(self._respond)
        self.url = self._server.url
        return self.url

    def stop(self) -> None:
        if self._server:
            self._server.stop()
            self._server = None
            self.company.close()

    def grant(self, redirect_uri: str) -> dict[str, str]:
        """What Intuit adds to the redirect when somebody agrees to connect."""
        code = secrets.token_urlsafe()
        self.company.set_fact(f"code {code}", redirect_uri)
        return {"code": code, "realmId": REALM_ID}

    def revoke(self) -> None:
        self.company.set_fact("tokens", None)

    def _respond(self, request: Request) -> Response:
        self.requests = [*self.requests[-999:], request]
        routes: dict[tuple[str, str], Callable[[Request], Response]] = {
            ("GET", "/connect/oauth2"): self._consent,
            ("POST", "/oauth2/v1/tokens/bearer"): self._tokens,
            ("POST", "/v2/oauth2/tokens/revoke"): self._revoke,
            ("GET", f"/v3/company/{REALM_ID}/query"): self._query,
            ("GET", f"/v3/company/{REALM_ID}/companyinfo/{REALM_ID}"): self._info,
        }
        route = routes.get((request.method, request.path))
        if route is None:
            return fault(400, "Unsupported Operation", "500")
        if request.method == "POST" and request.headers.get("authorization") != _BASIC:
            return Response.json({"error": "invalid_client"}, 401)
        if request.path.startswith("/v3/") and not self._is_authorised(request):
            return gateway_fault(401, "AuthenticationFailed", "3200")
        return route(request)

    def _is_authorised(self, request: Request) -> bool:
        tokens = self.company.fact("tokens")
        is_fresh = tokens and self.clock.now() < tokens["at"] + ACCESS_SECONDS
        return bool(is_fresh and request.headers.get("authorization") == f"Bearer {tokens['access_token']}")

    def _consent(self, request: Request) -> Response:
        asked = request.query_params()
        wanted = {"client_id": APP_KEY, "response_type": "code", "scope": "com.intuit.quickbooks.accounting"}
        if not (wanted.items() <= asked.items() and asked.get("state") and asked.get("redirect_uri", "")[:4] == "http"):
            return Response.html("<p>Sorry, but this app could not connect.</p>", 400)
        answers = {"yes": self.grant(asked["redirect_uri"]), "no": {"error": "access_denied"}}
        links = {
            name: escape(f"{asked['redirect_uri']}?{urlencode(answer | {'state': asked['state']})}")
            for name, answer in answers.items()
        }
        return Response.html(_CONSENT.format(name=escape(self._name()), **links))

    def _tokens(self, request: Request) -> Response:
        """Intuit replaces the refresh token about once a day. Here every use does, and the old one dies at once."""
        form = dict(parse_qsl(request.body.decode()))
        with self.company.transaction():
            old = self.company.fact("tokens")
            if form.get("grant_type") == "authorization_code":
                is_good = self.company.fact(f"code {form.get('code')}") == form.get("redirect_uri", "")
                self.company.set_fact(f"code {form.get('code')}", None)
            else:
                is_alive = old and self.clock.now() < old["at"] + REFRESH_SECONDS
                is_good = is_alive and form == {"grant_type": "refresh_token", "refresh_token": old["refresh_token"]}
            if not is_good:
                return Response.json({"error": "invalid_grant"}, 400)
            tokens: dict[str, Any] = {name: secrets.token_urlsafe() for name in ("access_token", "refresh_token")}
            self.company.set_fact("tokens", tokens | {"at": self.clock.now()})
        lives = {"expires_in": ACCESS_SECONDS, "x_refresh_token_expires_in": REFRESH_SECONDS}
        return Response.json(tokens | lives | {"token_type": "bearer"})

    def _revoke(self, request: Request) -> Response:
        if json.loads(request.body).get("token") != (self.company.fact("tokens") or {}).get("refresh_token", ""):
            return Response(400)
        self.revoke()
        return Response(200)

    def _query(self, request: Request) -> Response:
        text = request.query_params().get("query", "")
        if spoiled := next(filter(None, (spoil(text) for spoil in self.faults)), None):
            return spoiled
        self.before_query()
        try:
            return Response.json({"QueryResponse": query.run(self.company, text)})
        except query.BadQuery as error:
            return fault(400, str(error), "4000")

    def _info(self, request: Request) -> Response:
        return Response.json({"CompanyInfo": {"Id": "1", "CompanyName": self._name()}})

    def _name(self) -> str:
        return str(self.company.fact("name", "Sandbox Company"))


_BASIC = "Basic " + base64.b64encode(f"{APP_KEY}:{APP_KEY}".encode()).decode()


def fault(status: int, detail: str, code: str) -> Response:
    error = {"Message": "An application error has occurred", "Detail": detail, "code": code}
    return Response.json({"Fault": {"Error": [error], "type": "SystemFault"}}, status)


def gateway_fault(status: int, message: str, code: str, headers: dict[str, str] | None = None) -> Response:
    error = {"message": message, "detail": None, "code": code}
    return Response.json({"fault": {"error": [error], "type": "SERVICE"}}, status, headers)
