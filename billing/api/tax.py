from rest_framework import serializers

from billing.api.inputs import Input
from billing.api.operations import reads, writes
from billing.api.views import KeyView
from billing.models import Scope
from billing.selectors.tax import switch_of
from billing.services.tax import switch_tax
from core import clock


class TaxSerializer(Input):
    enabled = serializers.BooleanField()


class Tax(KeyView):
    scopes = {"GET": Scope.PLANS_READ, "PUT": Scope.TAX_WRITE}

    @reads("get_tax", TaxSerializer)
    def get(self) -> dict[str, bool]:
        """Whether Stripe Tax is switched on."""
        return {"enabled": bool(switch_of(self.merchant.pk))}

    @writes("switch_tax", TaxSerializer, TaxSerializer, calls_out=True)
    def put(self, enabled: bool) -> dict[str, bool]:
        """It applies to every invoice not yet issued. It is refused until Stripe's own tax settings are complete."""
        switch_tax(merchant=self.merchant, is_on=enabled, actor=self.actor, now=clock.now())
        return {"enabled": enabled}
