from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerView
from rest_framework.renderers import JSONRenderer

from billing.api.views import route

urlpatterns = [
    *route("schema", SpectacularAPIView.as_view(renderer_classes=[JSONRenderer]), "api-schema"),
    *route("docs", SpectacularSwaggerView.as_view(url_name="api-schema"), "api-docs"),
]
