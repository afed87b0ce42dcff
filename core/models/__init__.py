from core.models.alerts import Alert, AlertChannels, AlertNotice
from core.models.audit import AuditEntry
from core.models.base import MerchantOwned, PeriodField, Permanent, PermanentRecord
from core.models.mail import Email, EmailEvent, EmailRecipient
from core.models.merchant import Merchant
from core.models.submission import Submission
from core.models.users import Authenticator, Membership, Role
from core.models.work import Work

__all__ = [
    "Alert",
    "AlertChannels",
    "AlertNotice",
    "AuditEntry",
    "Authenticator",
    "Email",
    "EmailEvent",
    "EmailRecipient",
    "Membership",
    "Merchant",
    "MerchantOwned",
    "PeriodField",
    "Permanent",
    "PermanentRecord",
    "Role",
    "Submission",
    "Work",
]
