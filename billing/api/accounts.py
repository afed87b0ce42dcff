from typing import Any

from django.db.models import QuerySet
from rest_framework import serializers

from billing.api.errors import ApiError
from billing.api.inputs import Input, Month
from billing.api.operations import lists, reads, writes
from billing.api.plans import plan_named
from billing.api.subscriptions import SubscriptionSerializer
from billing.api.views import KeyView
from billing.models import Account, Biller, Scope
from billing.models.tax import MAX_TAX_IDS
from billing.selectors.accounts import currency_of, with_terms
from billing.services import accounts
from core import clock


class ContactSerializer(Input):
    email = serializers.EmailField(max_length=254)
    name = serializers.CharField(max_length=200, allow_blank=True, default="")


class TaxIdSerializer(Input):
    type = serializers.CharField(max_length=20, help_text="One of Stripe's types, such as `eu_vat` or `us_ein`.")
    value = serializers.CharField(max_length=50)


class AccountChangeSerializer(Input):
    name = serializers.CharField(max_length=250, required=False)
    contacts = serializers.ListField(child=ContactSerializer(), min_length=1, max_length=50, required=False)
    address = serializers.CharField(max_length=600, allow_blank=True, required=False)
    region = serializers.CharField(max_length=100, allow_blank=True, required=False)
    collection = serializers.ChoiceField(Account.Collection.choices, required=False)
    terms_days = serializers.IntegerField(min_value=0, max_value=730, required=False)
    po_number = serializers.CharField(max_length=140, allow_blank=True, required=False)
    tax_country = serializers.CharField(max_length=2, allow_blank=True, required=False, help_text="Such as `DE`.")
    tax_state = serializers.CharField(max_length=50, allow_blank=True, required=False)
    tax_postal_code = serializers.CharField(max_length=20, allow_blank=True, required=False)
    tax_ids = serializers.ListField(child=TaxIdSerializer(), max_length=MAX_TAX_IDS, required=False)


class NewAccountSerializer(AccountChangeSerializer):
    account_id = serializers.CharField(max_length=100, trim_whitespace=False, help_text="Your own id for the customer.")
    name = serializers.CharField(max_length=250)
    contacts = serializers.ListField(child=ContactSerializer(), min_length=1, max_length=50)
    plan = serializers.CharField(required=False, help_text="With one, the account is subscribed at once.")
    start = Month(required=False, help_text="This month by default. Earlier months are never billed.")
    trial_through = Month(required=False, help_text="With a plan: free from now to this month's end.")
    end = Month(required=False, help_text="With a plan: the contract's last month.")
    stripe_customer_id = serializers.CharField(max_length=255, required=False, help_text="A customer to adopt.")


class AccountSerializer(serializers.Serializer):
    account_id = serializers.CharField(source="code")
    name = serializers.CharField()
    contacts = ContactSerializer(many=True)
    address = serializers.CharField(allow_blank=True)
    region = serializers.CharField(allow_blank=True)
    collection = serializers.ChoiceField(Account.Collection.choices)
    terms_days = serializers.IntegerField()
    po_number = serializers.CharField(allow_blank=True)
    tax_country = serializers.CharField(allow_blank=True)
    tax_state = serializers.CharField(allow_blank=True)
    tax_postal_code = serializers.CharField(allow_blank=True)
    tax_ids = TaxIdSerializer(many=True)
    lacks_tax_location = serializers.BooleanField(help_text="Stripe Tax could not place it, so it is billed untaxed.")
    start = Month()
    currency = serializers.SerializerMethodField()
    has_payment_method = serializers.BooleanField()
    stripe_customer_id = serializers.CharField(allow_blank=True)
    subscription = SubscriptionSerializer(source="*")
    created_at = serializers.DateTimeField()

    def get_currency(self, account: Account) -> str | None:
        return currency_of(account)


def _details(sent: dict[str, Any]) -> dict[str, Any]:
    if "contacts" in sent:
        sent["contacts"] = [(contact["email"], contact["name"]) for contact in sent["contacts"]]
    return sent


class Accounts(KeyView):
    scopes = {"GET": Scope.ACCOUNTS_READ, "POST": Scope.ACCOUNTS_WRITE}

    @lists("list_accounts", AccountSerializer)
    def get(self) -> QuerySet[Account]:
        """Every account, newest first."""
        return with_terms(Account.objects.all()).prefetch_related("contacts", "subscriptions")

    @writes("create_account", NewAccountSerializer, AccountSerializer, status=201, renamed={"code": "account_id"})
    def post(self, account_id: str, plan: str | None = None, start: Any = None, **details: Any) -> Account:
        """Without a plan, nobody bills the account until it is subscribed. A plan needs `subscriptions:write` too."""
        if plan and not self.key.allows(Scope.SUBSCRIPTIONS_WRITE):
            raise ApiError(403, f"This API key lacks the scope {Scope.SUBSCRIPTIONS_WRITE}, which a plan needs.")
        if Account.objects.filter(merchant=self.merchant, code=account_id).exists():
            raise ApiError(409, f"Account {account_id} exists already.")
        now = clock.now()
        accounts.create_account(
            merchant=self.merchant,
            code=account_id,
            plan=plan_named(self, plan) if plan else None,
            biller=None if plan else Biller.NOBODY,
            start=start or self.merchant.period_at(now),
            actor=self.actor,
            now=now,
            **_details(details),
        )
        return self.account(account_id)


class OneAccount(KeyView):
    scopes = {"GET": Scope.ACCOUNTS_READ, "PATCH": Scope.ACCOUNTS_WRITE}

    @reads("get_account", AccountSerializer)
    def get(self, account_id: str) -> Account:
        """An account, with its subscription."""
        return self.account(account_id)

    @writes("update_account", AccountChangeSerializer, AccountSerializer)
    def patch(self, account_id: str, **details: Any) -> Account:
        """Changes only the fields that are sent. `contacts` and `tax_ids` each replace the whole list."""
        pk = self.account(account_id).pk
        accounts.update_account(account_id=pk, actor=self.actor, now=clock.now(), **_details(details))
        return self.account(account_id)
