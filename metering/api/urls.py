from billing.api.views import route
from metering.api import entitlements, overage, suspensions, views

urlpatterns = [
    *route(
        "accounts/<str:account_id>/entitlements/<str:feature>", entitlements.Entitlement.as_view(), "api-entitlement"
    ),
    *route("usage", views.Totals.as_view(), "api-usage"),
    *route("usage/events", views.Events.as_view(), "api-usage-events"),
    *route("accounts/<str:account_id>/usage", views.AccountUsage.as_view(), "api-account-usage"),
    *route("accounts/<str:account_id>/entitlements", entitlements.Entitlements.as_view(), "api-entitlements"),
    *route("accounts/<str:account_id>/consume", entitlements.Consume.as_view(), "api-consume"),
    *route("accounts/<str:account_id>/overage", overage.Consent.as_view(), "api-overage"),
    *route("accounts/<str:account_id>/overage/checkout", overage.OverageCheckout.as_view(), "api-overage-checkout"),
    *route("accounts/<str:account_id>/suspension", suspensions.AccountSuspension.as_view(), "api-suspension"),
]
