from billing.api.views import route
from metering.api import views

urlpatterns = [
    *route("usage", views.Totals.as_view(), "api-usage"),
    *route("usage/events", views.Events.as_view(), "api-usage-events"),
    *route("accounts/<str:account_id>/usage", views.AccountUsage.as_view(), "api-account-usage"),
]
