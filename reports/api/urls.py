from billing.api.views import route
from reports.api import views

urlpatterns = [
    *route("reports", views.Reports.as_view(), "api-reports"),
    *route("reports/<slug:name>", views.OneReport.as_view(), "api-report"),
]
