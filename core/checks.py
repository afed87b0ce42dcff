"""What ``doctor`` says of security."""

from collections.abc import Iterator

from django.conf import settings

from core import audit_guard, doctor


@doctor.check("Security")
def check_security() -> Iterator[doctor.Finding]:
    if audit_guard.missing():
        yield doctor.fail("The database does not defend the audit log.", "Run `meterbook migrate`.")
    else:
        yield doctor.ok("The database keeps the audit log append-only.")
    if settings.STRIPE_LIVE_MODE and not settings.SESSION_COOKIE_SECURE:
        yield doctor.warn("Cookies are not limited to https.", "Set METERBOOK_PUBLIC_URL to an https address.")
