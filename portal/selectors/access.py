"""Who is signed in, and which accounts they may see."""

from datetime import datetime

from django.db.models import QuerySet
from django.db.models.functions import Lower

from billing.models import Account, ApiKey, Contact
from core.models import Merchant
from portal.models import Visit

digest_of = ApiKey.digest_of


def unused_links(secret: str, now: datetime) -> QuerySet[Visit]:
    return Visit.objects.filter(link_digest=digest_of(secret), session_digest="", expires_at__gt=now)


def merchant_of_link(secret: str) -> Merchant | None:
    visit = Visit.objects.filter(link_digest=digest_of(secret)).first()
    return visit.merchant if visit else None


def session(secret: str, now: datetime) -> Visit | None:
    return Visit.objects.select_related("merchant").filter(session_digest=digest_of(secret), expires_at__gt=now).first()


def accounts_of(visit: Visit) -> QuerySet[Account]:
    accounts = Account.objects.filter(merchant_id=visit.merchant_id)
    if visit.account_id:
        return accounts.filter(pk=visit.account_id)
    contacts = Contact.objects.alias(address=Lower("email")).filter(address=visit.email)
    return accounts.filter(pk__in=contacts.values("account"))
