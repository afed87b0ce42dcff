import io
import re
from datetime import date
from decimal import Decimal

import pytest
from pypdf import PdfReader

from core.colours import contrast, palette
from invoices.pdf import Group, Line, render, sample_document
from tests.invoices.pdf.reading import charges, pages, printed


def test_an_ordinary_invoice_says_everything_on_one_page():
    [page] = pages(render(sample_document()).pdf)
    for expected in (
        "From Northwind Ads 500 Harbor Street, Suite 12 Portland, OR 97204",
        "Bill to Dvořák Media s.r.o. Vinohradská 48",
        "EU VAT CZ12345678",
        "Amount due (USD) $3,108.21 Due May 1, 2031",
        "Invoice number NW-2031-0042 Date of issue Apr 1, 2031 Account dvorak-media PO number PO-77310",
        "Impressions Mar 1 – 31, 2031 First 1,000,000 1,000,000 $0.35 per 1,000 $350.00",
        "$482.50 Subtotal $1,952.50",
        "$64.20 Services and other charges",
        "Job 2031-118",
        "Subtotal $2,964.38 Partner discount (10%) -$296.44 VAT (21%) $560.27 Total $3,228.21",
        "Balance applied -$120.00 Amount due $3,108.21",
        "Routing 110000000",
        "Page 1 of 1",
    ):
        assert expected in page


@pytest.mark.parametrize(("count", "total"), [(1, "$1.00"), (11, "$66.00"), (101, "$5,151.00"), (1000, "$500,500.00")])
def test_every_line_is_printed_once_under_one_header_a_page(count, total):
    sheets = pages(render(charges(count)).pdf)
    lines = re.findall(r"Charge (\d+) \$([\d,]+)\.00", " ".join(sheets))
    assert [int(n) for n, _ in lines] == list(range(1, count + 1))
    assert f"${sum(int(dollars.replace(',', '')) for _, dollars in lines):,}.00" == total
    assert f"Total {total}" in " ".join(sheets)
    for number, sheet in enumerate(sheets, 1):
        assert f"Page {number} of {len(sheets)}" in sheet
        assert sheet.count("Description Amount") == ("Charge" in sheet)


@pytest.mark.parametrize("per_group", [1, 2, 3, 5])
def test_a_page_break_strands_no_heading_and_no_subtotal(per_group):
    sheets = pages(render(charges(45, per_group)).pdf)
    assert len(sheets) > 1
    for sheet in sheets:
        assert not re.search(r"Batch \d+ (?!Charge)", sheet)
        assert "Description Amount Subtotal" not in sheet


def test_a_line_taller_than_a_page_loses_no_word():
    lines = (Line("Before", 1), Line("word " * 1500, 2), Line("After", 3))
    text = printed(sample_document(groups=(Group("Services", lines),)))
    assert text.count("word") == 1500
    assert "After $0.03" in text


def test_lines_with_different_periods_each_show_their_own():
    lines = (
        Line("Old plan", 100, Decimal("1.5"), starts_on=date(2031, 3, 1), ends_on=date(2031, 3, 16)),
        Line("New plan", 200, starts_on=date(2031, 3, 17), ends_on=date(2031, 4, 30)),
    )
    text = printed(sample_document(groups=(Group("Subscription", lines),)))
    assert "Subscription Old plan Mar 1 – 16, 2031 1.5 $1.00 New plan Mar 17 – Apr 30, 2031 $2.00" in text


@pytest.mark.parametrize(
    ("currency", "locale", "total", "width"),
    [
        ("USD", "en_US", "$123,456.70", 612),
        ("JPY", "en_US", "¥12,345,670", 612),
        ("KWD", "ar_KW", "12,345.670", 595),
        ("INR", "en_IN", "₹1,23,456.70", 595),
        ("EUR", "fr_FR", "123 456,70 €", 595),
    ],
)
def test_amounts_and_paper_follow_the_currency_and_locale(currency, locale, total, width):
    rendered = render(charges(1, currency=currency, locale=locale, total_minor=12345670))
    assert total in pages(rendered.pdf)[0]
    assert rendered.missing_glyphs == ""
    assert round(PdfReader(io.BytesIO(rendered.pdf)).pages[0].mediabox.width) == width


def links(document):
    page = PdfReader(io.BytesIO(render(document).pdf)).pages[0]
    return {link.get_object()["/A"]["/URI"] for link in page.get("/Annots", ())}


def test_the_pay_link_is_clickable_and_only_ever_a_web_address():
    assert links(charges(1, pay_url="https://pay.example/i?a=1&b=2")) == {"https://pay.example/i?a=1&b=2"}
    assert links(charges(1, pay_url="file:///invoice.pdf")) == set()


def test_a_negative_total_asks_for_no_payment():
    document = charges(1, total_minor=-500, amount_due_minor=0, payment_note="")
    text = printed(document)
    assert "Total -$5.00 Amount due $0.00" in text
    assert "Routing" not in text
    assert links(document) == set()


def test_a_credit_note_never_calls_itself_an_invoice():
    text = printed(charges(1, title="Credit note", due_label="Amount credited", due_on=None, pay_url=""))
    assert "Credit note number NW-2031-0042" in text
    assert "Amount credited $1.00" in text
    assert "Invoice" not in text


@pytest.mark.parametrize("brand", ["#fff", "#000000", "#FFE600", "#777777", "#7b7b7b", "#00ffff", "", "red; }"])
def test_any_brand_colour_gives_legible_text(brand):
    colours = {name: tuple(bytes.fromhex(value[1:])) for name, value in palette(brand).items()}
    assert contrast(colours["text"], colours["tint"]) >= 4.5
    assert contrast(colours["on_brand"], colours["brand"]) >= 4.5
    assert contrast(colours["brand"], (255, 255, 255)) >= 1.25
