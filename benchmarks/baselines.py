"""The site, plus the routes that the benchmarks compare it with."""

from django.db import models
from django.urls import path
from rest_framework import serializers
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

    post = get


class EmptyWithKey(KeyView):
    scopes = {"GET": Scope.ENTITLEMENTS_READ}

    def get(self, request: Request) -> Response:
        return Response({})


class StockEvent(models.Model):
    id = models.TextField(primary_key=True)
    account_id = models.TextField()
    usage_type = models.TextField()
    quantity = models.BigIntegerField()
    timestamp = models.DateTimeField()

    class Meta:
        app_label = "benchmarks"
        db_table = "stock"


class StockSerializer(serializers.Serializer):
    id = serializers.CharField()
    account_id = serializers.CharField()
    usage_type = serializers.CharField()
    quantity = serializers.IntegerField(min_value=0)
    timestamp = serializers.DateTimeField()


class StockView(APIView):
    """It has no authentication, looks nothing up and keeps no totals."""

    authentication_classes = permission_classes = throttle_classes = ()

    def post(self, request: Request) -> Response:
        serializer = StockSerializer(data=request.data, many=True)
        serializer.is_valid(raise_exception=True)
        rows = [StockEvent(**item) for item in serializer.validated_data]
        StockEvent._default_manager.bulk_create(rows, ignore_conflicts=True)
        return Response({"accepted": len(rows)})


urlpatterns = [
    path("empty", Empty.as_view()),
    path("empty-with-key", EmptyWithKey.as_view()),
    path("stock", StockView.as_view()),
    *urls.urlpatterns,
]
