"""The security headers that Django's own middleware does not set."""

from collections.abc import Callable

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

View = Callable[[HttpRequest], HttpResponse]

# No form-action: browsers apply it to redirects, and forms here lead on to Stripe and Intuit.
POLICY = (
    "default-src 'self'; script-src 'self'{scripts}; style-src 'self' 'unsafe-inline'; img-src 'self' data: {public}; "
    "base-uri 'none'; frame-ancestors 'none'"
)


def secure_headers(get_response: View) -> View:
    def middleware(request: HttpRequest) -> HttpResponse:
        # Meterbook never ends TLS itself. It redirects when the proxy says that a request came by http, but a proxy
        # that says nothing must not be sent round in circles, nor a caller on the same machine sent away.
        request.META.setdefault("HTTP_X_FORWARDED_PROTO", "https")
        response = get_response(request)
        if response.get("Content-Type", "").startswith("text/html"):
            policy = POLICY.format(scripts=_scripts_of(request.path), public=settings.PUBLIC_URL)
            response.headers.setdefault("Content-Security-Policy", policy)
            response.headers.setdefault("Permissions-Policy", "camera=(), geolocation=(), microphone=(), payment=()")
        return response

    return middleware


def _scripts_of(path: str) -> str:
    if path.startswith("/admin/"):
        return " 'unsafe-eval'"  # the theme's Alpine.js compiles its attributes
    return " 'unsafe-inline'" if path.rstrip("/") == reverse("api-docs") else ""  # Swagger UI starts from the page
