from metering.models.entitlements import AccessPolicy, Grant, NearLimitTotal, Revision, StripeEntitlement
from metering.models.errors import ErrorDestination
from metering.models.overage import OverageConsent, Prepayment
from metering.models.suspensions import Suspension
from metering.models.usage import MAX_EVENT_ID_LENGTH, OpaqueIdField, UsageEvent, UsageRevision, UsageTotal

__all__ = [
    "MAX_EVENT_ID_LENGTH",
    "AccessPolicy",
    "ErrorDestination",
    "Grant",
    "NearLimitTotal",
    "OpaqueIdField",
    "OverageConsent",
    "Prepayment",
    "Revision",
    "StripeEntitlement",
    "Suspension",
    "UsageEvent",
    "UsageRevision",
    "UsageTotal",
]
