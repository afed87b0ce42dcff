import os
from collections.abc import Iterable
from typing import Any

from django.conf import settings
from django.core.wsgi import get_wsgi_application

from config import standins

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
if settings.SANDBOX and not settings.STRIPE_API_BASE:
    standins.start_apart()
_django = get_wsgi_application()

from operations.monitoring import pulse  # noqa: E402  (it needs the apps)


def application(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
    pulse.start()  # here, because a server may fork after it has loaded this module
    return _django(environ, start_response)
