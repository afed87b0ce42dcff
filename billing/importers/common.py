"""What the importers of files about accounts share."""

from django.db.models import QuerySet

from billing.models import Account, Biller, UsageType
from billing.selectors import accounts as selectors
from core.imports import Names, Run
from core.tables import Column, Kind, Row, Table
from core.tables.numbers import symbol_fits

ACCOUNT_ID = Column("account_id", Kind.ID, aliases=("account", "acct_id"))
PERIOD = Column("period", Kind.MONTH, aliases=("month", "billing_period"))


def account_names(run: Run, accounts: QuerySet[Account] | None = None) -> Names[Account]:
    """The merchant's accounts with their terms. The file's ``account_id`` column is respelt to match them."""
    accounts = selectors.with_terms(Account.objects.all() if accounts is None else accounts)
    names = Names("account", {account.code: account for account in accounts.filter(merchant=run.merchant)})
    names.respell(run.table, "account_id")
    return names


def usage_type_names(run: Run) -> Names[UsageType]:
    names = Names("usage type", {row.code: row for row in UsageType.objects.filter(merchant=run.merchant)})
    names.respell(run.table, "usage_type")
    return names


def note_if_not_ours(run: Run, row: Row, account: Account) -> bool:
    biller = selectors.biller_of(account, row["period"])
    if biller is Biller.LEGACY:
        run.notice(row, "stored but never billed by Meterbook, because the legacy biller bills that month")
    elif biller is Biller.NOBODY:
        run.notice(
            row, "stored but never billed, because that month is before the account's billing begins or after it ends"
        )
    return biller is not Biller.METERBOOK


def symbols_fit(table: Table, row: Row, currency: str) -> bool:
    """An amount written as €40 must not be billed as $40."""
    wrong = {column: symbol for column, symbol in row.symbols.items() if not symbol_fits(symbol, currency)}
    for column, symbol in wrong.items():
        table.report.add(f"the amount is marked {symbol}, but the currency is {currency}", row.number, column)
    return not wrong
