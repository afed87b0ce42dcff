"""Legacy tables written in a test."""

from core import clock
from core.models import Merchant
from core.tables import ReadOptions
from cutover.importers import tables
from cutover.importers.folders import Folder
from cutover.importers.legacy import LegacyImport

FILES = {
    "accounts": ("accounts", "account_id,name,email,start,cohort,stripe_customer_id,collection"),
    "fees": ("account_plan_sub", "acct_id,sub_name,sub_invoice_line,sub_rate"),
    "tiers": ("account_plan_usage", "acct_id,usage_type,usage_max,usage_rate"),
    "usage": ("usage", "account_id,period,usage_type,quantity"),
    "charges": ("charges", "account_id,period,description,amount,reference"),
    "invoices": ("billing_invoice", "inv_uuid,acct_id,inv_number,period,inv_date,total,status,stripe_invoice_id,pdf"),
    "lines": ("billing_invoice_line", "inv_uuid,description,quantity,amount"),
}


def account(code, cohort="", customer="", collection="", start="2025-01"):
    return f"{code},Customer {code},ap{code}@example.com,{start},{cohort},{customer},{collection}"


def files(**rows):
    """Short rows are filled with empty cells."""
    for kind, lines in rows.items():
        name, header = FILES[kind]
        filled = [line + "," * (header.count(",") - line.count(",")) for line in lines]
        yield f"{name}.csv", "\n".join([header, *filled]).encode()


def load(*, others=(), graduated=False, dry_run=False, **rows):
    folder = Folder.of([*files(**rows), *others])
    read = tables.read(folder, ReadOptions())
    by = {"merchant": Merchant.default(), "actor": "test", "now": clock.now()}
    return LegacyImport(folder, read, graduated=graduated, **by).run(dry_run=dry_run)
