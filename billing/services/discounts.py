"""Coupons, the codes that lead to them, and giving one to an account."""

from datetime import datetime
from decimal import Decimal
from uuid import UUID, uuid4

from django.db import transaction

from billing import jobs
from billing.models import Account, Coupon, Discount, PromotionCode
from billing.selectors import accounts as selectors
from billing.selectors.discounts import discount_at
from billing.services.terms import lock_account
from core import audit, money, work
from core.errors import BadField, Refusal, check_fields
from core.models import Merchant


@transaction.atomic
def create_coupon(
    *,
    merchant: Merchant,
    name: str,
    duration: str,
    actor: str,
    now: datetime,
    percent: Decimal | None = None,
    amount: Decimal | None = None,
    currency: str = "",
    months: int | None = None,
) -> Coupon:
    if (percent is None) == (amount is None):
        raise BadField("percent", "give either a percentage or an amount")
    if (duration == Coupon.Duration.REPEATING) != (months is not None):
        raise BadField("months", "give it for a coupon that lasts a number of months, and for no other")
    coupon = Coupon(merchant=merchant, name=name, duration=duration, months=months, created_at=now)
    if percent is not None:
        if not 0 < percent <= 100 or percent * 100 % 1:
            raise BadField("percent", "must be above 0 and at most 100, with up to two decimals")
        coupon.basis_points = int(percent * 100)
    elif amount is not None:
        try:
            coupon.currency = money.currency_code(currency)
            coupon.amount_minor = money.to_minor(amount, coupon.currency)
        except money.BadAmount as error:
            raise BadField("amount", str(error)) from error
        if coupon.amount_minor <= 0:
            raise BadField("amount", "must be above 0")
    if Coupon.objects.filter(merchant=merchant, name__iexact=name).exists():
        raise BadField("name", f"there is a coupon {name} already")
    check_fields(coupon)
    coupon.save()
    audit.record("coupon.created", f"Created {coupon}: {coupon.terms}", target=coupon, actor=actor, now=now)
    sync(coupon)
    return coupon


@transaction.atomic
def add_code(
    *,
    coupon: Coupon,
    code: str,
    actor: str,
    now: datetime,
    max_redemptions: int | None = None,
    expires_at: datetime | None = None,
) -> PromotionCode:
    if coupon.retired_at:
        raise Refusal(f"{coupon} has been withdrawn.")
    if expires_at and expires_at <= now:
        raise BadField("expires_at", "has passed")
    if PromotionCode.objects.filter(merchant_id=coupon.merchant_id, code__iexact=code).exists():
        raise BadField("code", f"{code} has been used for a coupon already")
    row = PromotionCode(
        merchant_id=coupon.merchant_id,
        coupon=coupon,
        code=code,
        max_redemptions=max_redemptions,
        expires_at=expires_at,
        created_at=now,
    )
    check_fields(row)
    row.save()
    audit.record("coupon.code_added", f"Added the code {row}", target=coupon, actor=actor, now=now)
    sync(coupon)
    return row


@transaction.atomic
def withdraw(*, offer: Coupon | PromotionCode, actor: str, now: datetime) -> None:
    """Nobody else can get it. Accounts that have it keep it."""
    if not type(offer).objects.filter(pk=offer.pk, retired_at=None).update(retired_at=now):
        raise Refusal(f"{offer} has been withdrawn already.")
    coupon = offer if isinstance(offer, Coupon) else offer.coupon
    audit.record("coupon.withdrawn", f"Withdrew {offer}", target=coupon, actor=actor, now=now)
    sync(coupon)


def sync(coupon: Coupon) -> None:
    work.enqueue(jobs.SYNC_COUPON, coupon, coupon_id=coupon.pk)


def usable_code(account: Account, text: str, now: datetime) -> PromotionCode:
    """Call it in a transaction: the code stays locked, so that its last use goes to one account."""
    codes = PromotionCode.objects.select_for_update(no_key=True).filter(merchant_id=account.merchant_id)
    code = codes.filter(code__iexact=text.strip()).first()
    if code is None:
        raise BadField("promotion_code", f"there is no code {text}")
    if account.discounts.filter(code=code).exists():
        raise BadField("promotion_code", f"{account} has used {code} already")
    if why := code.why_closed(now):
        raise BadField("promotion_code", f"{code} {why}")
    _check_coupon(account, code.coupon, "promotion_code")
    return code


def _check_coupon(account: Account, coupon: Coupon, field: str) -> None:
    if coupon.merchant_id != account.merchant_id or coupon.retired_at:
        raise BadField(field, f"{coupon} is not on offer")
    if coupon.currency not in ("", currency := selectors.currency_of(account)):
        raise BadField(field, f"{coupon} is in {coupon.currency}, and {account} is billed in {currency or 'none yet'}")


@transaction.atomic
def give(
    *, account_id: int, actor: str, now: datetime, coupon: Coupon | None = None, promotion_code: str = ""
) -> Discount:
    """It comes off invoices that Stripe drafts from now on, in place of any coupon that the account had."""
    account = lock_account(account_id)
    if bool(coupon) == bool(promotion_code):
        raise BadField("promotion_code", "give either a coupon or a promotion code")
    code = None
    if coupon:
        _check_coupon(account, coupon, "coupon")
    else:
        code = usable_code(account, promotion_code, now)
        coupon = code.coupon
    if (present := discount_at(account, now)) and present.coupon == coupon:
        raise Refusal(f"{account} has {coupon} already.")
    return record(account, coupon, code, actor, now)


def record(
    account: Account, coupon: Coupon, code: PromotionCode | None, actor: str, now: datetime, our_id: UUID | None = None
) -> Discount:
    row = account.discounts.create(
        merchant_id=account.merchant_id, uuid=our_id or uuid4(), coupon=coupon, code=code, created_at=now
    )
    summary = f"Gave {row}" + (f" for the code {code}" if code else "")
    audit.record("account.discounted", summary, target=account, actor=actor, now=now)
    if code and code.max_redemptions:
        sync(coupon)
    jobs.sync_account(account)
    return row


@transaction.atomic
def remove(*, account_id: int, actor: str, now: datetime) -> None:
    account = lock_account(account_id)
    if (row := discount_at(account, now)) is None:
        raise Refusal(f"{account} has no discount.")
    row.removed_at = now
    row.save(update_fields=["removed_at"])
    audit.record("account.discount_removed", f"Removed {row}", target=account, actor=actor, now=now)
    jobs.sync_account(account)
