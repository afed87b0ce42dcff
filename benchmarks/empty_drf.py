"""The site plus two views that do nothing: one open to all, and one that checks an API key as any route does."""

from django.urls import path
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from billing.api.views import KeyView
from billing.models import Scope
from config import urls


class Empty(APIView):
    authentication_classes = permission_classes = throttle_classes = ()

    def get(self, request: Request) -> Response:
        return Response({})


class EmptyWithKey(KeyView):
    scopes = {"GET": Scope.ENTITLEMENTS_READ}

    def get(self, request: Request) -> Response:
        return Response({})


urlpatterns = [path("empty", Empty.as_view()), path("empty-with-key", EmptyWithKey.as_view()), *urls.urlpatterns]
