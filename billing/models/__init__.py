from billing.models.accounts import Account, Biller, BillerTerm, Contact, PlanAssignment
from billing.models.catalogue import Plan, PlanVersion, Price, UsageType
from billing.models.charges import Charge, Draft, InvoiceItem
from billing.models.checkouts import Checkout
from billing.models.connect import Onboarding
from billing.models.discounts import Coupon, Discount, PromotionCode
from billing.models.idempotency import IdempotentRequest
from billing.models.keys import ApiKey, Scope
from billing.models.stripe import StripeLink, StripeWrite, WebhookReceipt
from billing.models.subscriptions import Subscription
from billing.models.tax import TaxSwitch

__all__ = [
    "Account",
    "ApiKey",
    "Biller",
    "BillerTerm",
    "Charge",
    "Checkout",
    "Contact",
    "Coupon",
    "Discount",
    "Draft",
    "IdempotentRequest",
    "InvoiceItem",
    "Onboarding",
    "Plan",
    "PlanAssignment",
    "PlanVersion",
    "Price",
    "PromotionCode",
    "Scope",
    "StripeLink",
    "StripeWrite",
    "Subscription",
    "TaxSwitch",
    "UsageType",
    "WebhookReceipt",
]
