"""Every importer gives the clean file's rows for the same file as a spreadsheet or a person saves it."""

import csv
import io
import re
from datetime import date
from decimal import Decimal

import pytest

from core import imports
from core.tables import ReadOptions, Source
from cutover.importers import tables
from cutover.importers.folders import Folder
from sandbox.simulation import payers
from tests.core.tables.files import workbook

CLEAN = {
    "plans": """plan,currency,usage_type,model,up_to,unit_price,per,flat_price,description
        Growth,USD,,fee,,,,1200.50,Größe M
        Growth,USD,ST,volume,1250000,0.35,1000,,Ads
        Growth,USD,ST,volume,,0.30,1000,,Ads""",
    "accounts": """account_id,name,email,plan,start,terms_days
        007,Müller GmbH,ap@example.com,Growth,2026-01,30
        1001,Acme,ap@example.com,Growth,2026-02,45""",
    "usage": """account_id,period,usage_type,quantity
        007,2026-01,ST,1250000
        1001,2026-02,ST,980""",
    "charges": """account_id,period,description,amount,reference
        007,2026-01,Größe M,1200.50,0042
        007,2026-02,Goodwill,-40.00,CR-1""",
    "ledger": """Date,Transaction type,Num,Name,Amount
        2026-03-02,Invoice,0042,Müller GmbH,1200.50
        2026-03-14,Refund,CR-1,Acme,-40.00""",
    "payers": """account_id,pays_after_days
        007,45
        1001,never""",
    "account_plan_sub": """acct_id,sub_name,sub_invoice_line,sub_rate
        007,Growth,Größe M,1200.50""",
    "account_plan_usage": """acct_id,usage_type,usage_max,usage_rate
        007,ST,1250000,0.00041
        007,ST,,0.00033""",
    "billing_invoice": """inv_uuid,acct_id,inv_number,period,inv_date,total,status
        u1,007,0042,2026-01,2026-02-03,1200.50,paid
        u2,007,0043,2026-02,2026-03-14,-40.00,void""",
    "billing_invoice_line": """inv_uuid,description,quantity,amount
        u1,Größe M,1250000,1200.50
        u2,Goodwill,1,-40.00""",
}
AMERICAN = {"1250000": "1,250,000", "980": "980.0", "45": "45.0", "1200.50": "$1,200.50", "-40.00": "(40.00)"}
AMERICAN |= {"2026-01": "Jan 2026", "2026-02": "2026-02-01", "fee": " FEE ", "volume": "Volume", "paid": "PAID"}
AMERICAN |= {"2026-02-03": "2/3/2026", "2026-03-02": "3/2/2026", "2026-03-14": "3/14/2026", "never": "Never"}
GERMAN = {"1250000": "1.250.000", "1200.50": "1.200,50", "2026-01": "01.2026", "2026-02": "02.2026"}
GERMAN |= {"2026-02-03": "03.02.2026", "2026-03-02": "02.03.2026", "2026-03-14": "14.03.2026"}


def text_of(rows, delimiter=","):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(rows)
    return out.getvalue()


def american(header, rows):
    body = [[AMERICAN.get(cell, cell) for cell in row] + ["checked"] for row in rows]
    return [
        ["Exported for finance"],
        [],
        [f" {name.replace('_', ' ').upper()}" for name in [*header, "seen"]],
        [],
        *body,
    ]


def german(header, rows):
    body = [[GERMAN.get(cell) or re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
    return ("sep=;\r\n" + text_of([header, *body], ";")).encode("cp1252")


def typed(cell):
    if re.fullmatch(r"2026-\d\d(-\d\d)?", cell):
        return date.fromisoformat(f"{cell}-01"[:10])
    return Decimal(cell) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) else cell


def read(name, data, tmp_path):
    if name == "payers":
        (tmp_path / "payers.csv").write_bytes(data)
        return payers.read(tmp_path / "payers.csv", None, ReadOptions())
    if name in (tables.FEES, tables.TIERS, tables.INVOICES, tables.LINES):
        files = {"billing_invoice.csv": CLEAN["billing_invoice"].encode(), f"{name}.csv": data}
        table = tables.read(Folder.of(files.items()), ReadOptions())[name]
    else:
        table = imports.get(name).read(Source(name, data))
    return [row.values for row in table]


@pytest.mark.parametrize("name", CLEAN)
def test_the_clean_files_rows(name, tmp_path):
    header, *rows = [line.strip().split(",") for line in CLEAN[name].splitlines()]
    clean = read(name, text_of([header, *rows]).encode(), tmp_path)
    assert len(clean) == len(rows)
    saved = {
        "UTF-8 with a mark": text_of(american(header, rows)).encode("utf-8-sig"),
        "UTF-16 with tabs": text_of(american(header, rows), "\t").encode("utf-16"),
        "a code page with semicolons": german(header, rows),
        "a workbook": workbook([["Exported for finance"], header, *([*map(typed, row)] for row in rows)]),
    }
    assert {how: read(name, data, tmp_path) for how, data in saved.items()} == dict.fromkeys(saved, clean)
