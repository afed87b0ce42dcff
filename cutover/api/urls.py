from billing.api.views import route
from cutover.api import views

urlpatterns = [
    *route("billers", views.Billers.as_view(), "api-billers"),
    *route("billers.csv", views.BillersCsv.as_view(), "api-billers-csv"),
    *route("accounts/<str:account_id>/biller", views.AccountBiller.as_view(), "api-account-biller"),
]
