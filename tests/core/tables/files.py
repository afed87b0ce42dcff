"""Small files for the reader's tests."""

import io
import zipfile

import openpyxl
import pytest

from core.tables import BadFile, Column, Kind, ReadOptions, Source, read_table

USAGE = [
    Column("account_id", Kind.ID, aliases=("account",)),
    Column("period", Kind.MONTH),
    Column("quantity", Kind.WHOLE),
    Column("note", optional=True),
]


def read(content, columns=USAGE, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(Source("usage.csv", data), columns, ReadOptions(**options))


def values(content, columns=USAGE, **options):
    table = read(content, columns, **options)
    return [tuple(row[name] for name in table.columns) for row in table]


def refusal(content, columns=USAGE, **options):
    with pytest.raises(BadFile) as caught:
        read(content, columns, **options)
    return caught.value


def workbook(rows, formats=None, **other_sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, number_format in (formats or {}).items():
        book.active[place].number_format = number_format
    for name, more in other_sheets.items():
        sheet = book.create_sheet(name)
        for row in more:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def rewritten(data, change, part="xl/worksheets/sheet1.xml"):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()
