"""A customer's agreement to overage, and the Checkout links that pay for it."""

from typing import Any

from rest_framework.request import Request
from rest_framework.response import Response

from billing.api import idempotency
from billing.api.views import KeyView
from billing.models import Account, Scope
from billing.selectors.accounts import currency_of
from billing.stripe.checkout import open_card_setup
from core import clock
from core.errors import BadField
from metering.api import entitlements_schema as schema
from metering.api import fields
from metering.api.batches import read_object
from metering.selectors.standing import standing_of
from metering.services import overage


class Consent(KeyView):
    scopes = {"GET": Scope.ENTITLEMENTS_READ, "PUT": Scope.OVERAGE_WRITE, "DELETE": Scope.OVERAGE_WRITE}

    @schema.get_overage
    def get(self, request: Request, account_id: str) -> Response:
        """Whether the customer has agreed to overage, at what prices, and whether it has a way to pay."""
        return _state(self.account(account_id))

    @schema.agree
    @idempotency.honoured()
    def put(self, request: Request, account_id: str) -> Response:
        """Send it once the customer has seen the prices and agreed. While an agreement stands, it changes nothing."""
        account = self.account(account_id)
        (agreed_by,) = read_object(request, self.merchant, lambda batch: {"agreed_by": fields.identifier})
        overage.record_consent(account_id=account.pk, agreed_by=agreed_by, actor=self.actor, now=clock.now())
        return _state(account)

    @schema.withdraw
    @idempotency.honoured()
    def delete(self, request: Request, account_id: str) -> Response:
        """Further overage is refused. What has been used is still billed."""
        account = self.account(account_id)
        overage.withdraw_consent(account_id=account.pk, actor=self.actor, now=clock.now())
        return _state(account)


def _state(account: Account) -> Response:
    now = clock.now()
    terms, consent = standing_of(account, now).terms, account.overage_consents.filter(withdrawn_at=None).first()
    return Response(
        {
            "agreed_by": consent and consent.agreed_by,
            "agreed_at": consent and consent.agreed_at,
            "prices": overage.prices_to_agree(account, now),
            "has_payment_method": terms.has_payment_method,
            "prepaid_minor": terms.prepaid_minor,
            "currency": currency_of(account),
        }
    )


class OverageCheckout(KeyView):
    scopes = {"POST": Scope.OVERAGE_WRITE}

    @schema.checkout
    @idempotency.honoured(calls_out=True)
    def post(self, request: Request, account_id: str) -> Response:
        """Makes a Stripe Checkout link that lasts 23 hours. Mode `setup` saves a card. Mode `payment` takes
        `amount_minor` towards this month's overage, and credits it against the invoice.
        """
        account = self.account(account_id)
        readers = {"mode": _mode, "amount_minor": fields.quantity, "return_url": _address}
        mode, amount_minor, return_url = read_object(
            request, self.merchant, lambda batch: readers, optional={"amount_minor", "return_url"}
        )
        if (mode == "payment") != (amount_minor is not None):
            raise BadField("amount_minor", "is required in payment mode, and has no place in setup mode")
        common: dict[str, Any] = {
            "account": account,
            "return_url": return_url or "",
            "actor": self.actor,
            "now": clock.now(),
        }
        row = (
            open_card_setup(**common)
            if mode == "setup"
            else overage.open_prepayment(amount_minor=amount_minor, **common)
        )
        return Response({"url": row.url, "expires_at": row.expires_at}, status=201)


def _mode(value: Any) -> str:
    if value not in ("setup", "payment"):
        raise ValueError("must be setup or payment")
    return value


def _address(value: Any) -> str:
    if type(value) is not str or not (value.isascii() and value.isprintable()):
        raise ValueError("must be a whole http or https address, in ASCII")
    return value
