from django.contrib import admin
from django.urls import include, path, re_path
from django.views.generic import RedirectView

from billing.api.errors import no_such_route
from billing.stripe.connect import views as onboarding
from billing.views import checkout_done, stripe_webhook
from core.mail.webhook import mailgun_webhook
from invoices.views import pay
from metering.views import stripe_meter_errors

urlpatterns = [
    # First, because routes are tried in order and these are called most.
    path("api/v1/", include("metering.api.urls")),
    path("webhooks/mailgun", mailgun_webhook, name="mailgun-webhook"),
    path("", RedirectView.as_view(url="/admin/")),
    path("admin/", admin.site.urls),
    path("portal/", include("portal.urls")),
    path("pay/<slug:token>", pay, name="pay_invoice"),
    path("checkout/<uuid:uuid>", checkout_done, name="checkout_done"),
    path("connect/<slug:token>", onboarding.start, name="connect_start"),
    path("connect/<slug:token>/return", onboarding.come_back, name="connect_return"),
    path("stripe/webhook/<uuid:uuid>/", stripe_webhook, name="stripe_webhook"),
    path("stripe/meter-errors/<uuid:uuid>/", stripe_meter_errors, name="stripe_meter_errors"),
    path("api/v1/", include("billing.api.urls")),
    path("api/v1/", include("invoices.api.urls")),
    path("api/v1/", include("reports.api.urls")),
    path("api/v1/", include("cutover.api.urls")),
    path("api/v1/", include("portal.api.urls")),
    re_path(r"^api(?:/|$)", no_such_route),
]

handler400 = "billing.api.errors.bad_request"
handler500 = "core.views.server_error"
