"""The jobs that bring Stripe in line with our rows, by name, so that saving a row need not import Stripe code."""

from billing.models import Account
from core import work

SYNC_MERCHANT = "billing.sync_merchant"
READ_AGAIN = "billing.read_again"
SYNC_ACCOUNT = "billing.sync_account"
SYNC_PLAN = "billing.sync_plan"
SYNC_COUPON = "billing.sync_coupon"
BILL_CHARGES = "billing.bill_charges"


def sync_account(account: Account) -> None:
    work.enqueue(SYNC_ACCOUNT, account, account_id=account.pk)


def bill_charges(account: Account) -> None:
    work.enqueue(BILL_CHARGES, account, account_id=account.pk)
