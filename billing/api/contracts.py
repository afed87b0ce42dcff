"""A subscription's upgrade, dates and discount, and the link with which a customer signs up."""

from typing import Any

from rest_framework import serializers

from billing.api.errors import ApiError
from billing.api.inputs import Input, Month
from billing.api.operations import named, reads, writes
from billing.api.plans import plan_named
from billing.api.subscriptions import SubscriptionSerializer
from billing.api.views import KeyView
from billing.models import Account, Checkout, Coupon, Discount, Scope
from billing.selectors.discounts import discount_at
from billing.services import contracts, discounts, upgrades
from billing.stripe import signups
from core import clock
from core.periods import Period


class UpgradeRequestSerializer(Input):
    plan = serializers.CharField()
    preview = serializers.BooleanField(default=False, help_text="Only say what it would cost.")


class UpgradeCostSerializer(serializers.Serializer):
    amount_minor = serializers.IntegerField(help_text="The difference in fees, before discounts and tax.")
    first_day = serializers.DateField()
    last_day = serializers.DateField()


class Upgrade(KeyView):
    scopes = {"POST": Scope.SUBSCRIPTIONS_WRITE}

    @writes("upgrade_subscription", UpgradeRequestSerializer, UpgradeCostSerializer)
    def post(self, account_id: str, plan: str, preview: bool) -> upgrades.Quote:
        """Gives a dearer plan's entitlements now, and puts the difference in fees on the invoice that closes this
        month. Usage prices change on the 1st.
        """
        account, chosen, now = self.account(account_id), plan_named(self, plan), clock.now()
        if preview:
            return upgrades.quote(account, chosen, now)
        return upgrades.upgrade(account_id=account.pk, plan=chosen, actor=self.actor, now=now)


class DatesSerializer(Input):
    trial_through = Month(required=False, help_text="The last free month, until billing has begun.")
    end = Month(required=False, allow_null=True, help_text="The last month to bill. Null lets it run on.")


class Dates(KeyView):
    scopes = {"POST": Scope.SUBSCRIPTIONS_WRITE}

    @writes("set_subscription_dates", DatesSerializer, SubscriptionSerializer)
    def post(self, account_id: str, trial_through: Period | None = None, **sent: Period | None) -> Account:
        """Moves the end of a trial, or of the contract. Only what is sent changes."""
        who: dict[str, Any] = {"account_id": self.account(account_id).pk, "actor": self.actor, "now": clock.now()}
        if trial_through:
            if "end" in sent:
                contracts.set_end(end=None, **who)  # or the present end could stand in the trial's way
            contracts.set_trial(through=trial_through, **who)
        if "end" in sent:
            contracts.set_end(end=sent["end"], **who)
        return self.account(account_id)


class NewDiscountSerializer(Input):
    promotion_code = serializers.CharField(max_length=40, required=False, help_text="As the customer typed it.")
    coupon = serializers.CharField(max_length=40, required=False, help_text="Or a coupon's name.")


class DiscountSerializer(serializers.Serializer):
    coupon = serializers.CharField(source="coupon.name")
    promotion_code = serializers.CharField(source="code.code", allow_null=True)
    terms = serializers.CharField(source="coupon.terms")
    percent_off = serializers.CharField(source="coupon.percent", allow_null=True)
    amount_off_minor = serializers.IntegerField(source="coupon.amount_minor", allow_null=True)
    duration = serializers.ChoiceField(Coupon.Duration.values, source="coupon.duration")
    months = serializers.IntegerField(source="coupon.months", allow_null=True)


class AccountDiscount(KeyView):
    scopes = {"GET": Scope.ACCOUNTS_READ, "POST": Scope.SUBSCRIPTIONS_WRITE, "DELETE": Scope.SUBSCRIPTIONS_WRITE}

    def present(self, account_id: str) -> Discount:
        if given := discount_at(self.account(account_id), clock.now()):
            return given
        raise ApiError(404, f"Account {account_id} has no discount.")

    @reads("get_discount", DiscountSerializer)
    def get(self, account_id: str) -> Discount:
        """The coupon that the account has now."""
        return self.present(account_id)

    @writes("give_discount", NewDiscountSerializer, DiscountSerializer, status=201)
    def post(self, account_id: str, coupon: str = "", promotion_code: str = "") -> Discount:
        """It comes off invoices that are drafted from now on, in place of any coupon that the account had."""
        return discounts.give(
            account_id=self.account(account_id).pk,
            coupon=named(self, Coupon.objects.all(), "coupon", name__iexact=coupon) if coupon else None,
            promotion_code=promotion_code,
            actor=self.actor,
            now=clock.now(),
        )

    @writes("remove_discount", None, DiscountSerializer)
    def delete(self, account_id: str) -> Discount:
        """An invoice that Stripe has drafted already keeps it."""
        given = self.present(account_id)
        discounts.remove(account_id=given.account_id, actor=self.actor, now=clock.now())
        return given


class SignUpSerializer(Input):
    plan = serializers.CharField(required=False, help_text="By default, the plan that the account last had.")
    trial_through = Month(required=False)
    promotion_code = serializers.CharField(max_length=40, required=False, help_text="Without one, the page asks.")
    return_url = serializers.RegexField("^https?://[!-~]+$", max_length=2000, required=False)


class SignUpLinkSerializer(serializers.Serializer):
    url = serializers.CharField()
    expires_at = serializers.DateTimeField()


class SignUp(KeyView):
    scopes = {"POST": Scope.SUBSCRIPTIONS_WRITE}

    @writes("create_sign_up_link", SignUpSerializer, SignUpLinkSerializer, status=201, calls_out=True)
    def post(self, account_id: str, plan: str | None = None, **options: Any) -> Checkout:
        """A Stripe Checkout page on which an account that nobody bills subscribes. It replaces any earlier link."""
        account, chosen = self.account(account_id), plan_named(self, plan) if plan else None
        return signups.open_sign_up(account=account, plan=chosen, actor=self.actor, now=clock.now(), **options)
