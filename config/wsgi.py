import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application

from config import standins

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
if settings.SANDBOX and not settings.STRIPE_API_BASE:
    standins.start_apart()
application = get_wsgi_application()
