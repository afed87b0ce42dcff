import io
from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl

from core.tables import Amount, Sheet, to_csv, to_xlsx

MOMENT = datetime(2026, 2, 28, 15, 30, tzinfo=UTC)


def test_csv_guards_text_and_leaves_numbers_alone():
    rows = [
        ["=Equal Press", Amount(-4000, "USD"), None],
        ["@home", Decimal("-40.00"), date(2026, 1, 2)],
        ["-2+3", "-40.00", MOMENT],
        [" +1\x07", Decimal("1E+3"), ("a@x.com", "b@x.com")],
    ]
    assert to_csv(["name", "amount", "other"], rows).splitlines() == [
        "name,amount,other",
        "'=Equal Press,-40.00,",
        "'@home,-40.00,2026-01-02",
        "'-2+3,-40.00,2026-02-28T15:30:00+00:00",
        "' +1,1000,a@x.com; b@x.com",
    ]


def test_a_workbook_has_typed_cells_and_no_formulas():
    row = ["=Equal\x07 Press", Amount(-155022, "USD"), Amount(30000, "JPY"), 1250000, MOMENT, "007", "#N/A"]
    data = to_xlsx([Sheet("Invoices", list("abcdefg"), iter([row]))], zone=ZoneInfo("Asia/Tokyo"))
    sheet = openpyxl.load_workbook(io.BytesIO(data))["Invoices"]
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [
        ("=Equal Press", "s"),
        (-1550.22, "n"),
        (30000, "n"),
        (1250000, "n"),
        (datetime.fromisoformat("2026-03-01 00:30"), "d"),
        ("007", "s"),
        ("#N/A", "s"),
    ]
    assert [cell.number_format for cell in sheet[2][1:4]] == ['"$"#,##0.00;-"$"#,##0.00', '"¥"#,##0;-"¥"#,##0', "#,##0"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref, sheet.column_dimensions["E"].width) == ("A2", "A1:G2", 21)


def test_sheet_names_are_made_legal_and_distinct():
    data = to_xlsx(Sheet(name, ["a"], []) for name in ["Q1/Q2 [draft]", "x" * 40, "X" * 40, ""])
    assert openpyxl.load_workbook(io.BytesIO(data)).sheetnames == ["Q1 Q2 draft", "x" * 31, "X" * 26 + " 2", "Sheet"]
