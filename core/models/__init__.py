from core.models.audit import AuditEntry
from core.models.base import MerchantOwned, PeriodField, Permanent, PermanentRecord
from core.models.merchant import Merchant
from core.models.work import Work

__all__ = ["AuditEntry", "Merchant", "MerchantOwned", "PeriodField", "Permanent", "PermanentRecord", "Work"]
