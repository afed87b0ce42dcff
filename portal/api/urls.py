from billing.api.views import route
from portal.api.views import PortalLinks

urlpatterns = route("accounts/<str:account_id>/portal-links", PortalLinks.as_view(), "api-portal-links")
