from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView
from rest_framework.renderers import JSONRenderer

from billing.api import accounts, charges, contracts, plans, subscriptions, tax
from billing.api.views import route

urlpatterns = [
    *route("accounts", accounts.Accounts.as_view(), "api-accounts"),
    *route("accounts/<str:account_id>", accounts.OneAccount.as_view(), "api-account"),
    *route("accounts/<str:account_id>/subscription", subscriptions.AccountSubscription.as_view(), "api-subscription"),
    *route("accounts/<str:account_id>/subscription/change", subscriptions.ChangePlan.as_view(), "api-change-plan"),
    *route("accounts/<str:account_id>/subscription/cancel", subscriptions.Cancel.as_view(), "api-cancel"),
    *route("accounts/<str:account_id>/subscription/upgrade", contracts.Upgrade.as_view(), "api-upgrade"),
    *route("accounts/<str:account_id>/subscription/dates", contracts.Dates.as_view(), "api-subscription-dates"),
    *route("accounts/<str:account_id>/subscription/checkout", contracts.SignUp.as_view(), "api-sign-up"),
    *route("accounts/<str:account_id>/discount", contracts.AccountDiscount.as_view(), "api-discount"),
    *route("plans", plans.Plans.as_view(), "api-plans"),
    *route("plans/<path:plan>", plans.OnePlan.as_view(), "api-plan"),
    *route("charges", charges.Charges.as_view(), "api-charges"),
    *route("charges/<int:charge_id>", charges.OneCharge.as_view(), "api-charge"),
    *route("tax", tax.Tax.as_view(), "api-tax"),
    *route("schema", SpectacularAPIView.as_view(renderer_classes=[JSONRenderer]), "api-schema"),
    *route("docs", SpectacularSwaggerView.as_view(url_name="api-schema"), "api-docs"),
]
