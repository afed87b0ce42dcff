import re
import unicodedata

import pytest
from markupsafe import Markup

from invoices.pdf import Group, Line, Party, glyphs, missing_glyphs, render
from tests.invoices.pdf.reading import charges, pages, pdftotext, printed

NAME = "Dvořák Łódź ООО 株式会社 Ελλάδα 한국 ₹"
OVERRIDE = '<p style="font-family: Helvetica"><b><i>{{ buyer.name }}</i></b></p>'


@pytest.mark.parametrize("template", ["", OVERRIDE], ids=["default", "override"])
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_name_in_many_scripts_comes_out_as_it_went_in(template, form):
    rendered = render(charges(1, buyer=Party(unicodedata.normalize(form, NAME))), template)
    assert rendered.missing_glyphs == ""
    assert NAME in pages(rendered.pdf)[0]
    assert NAME in " ".join(pdftotext(rendered.pdf, "-raw").split())


def test_currency_signs_and_other_alphabets_print():
    text = "₹₩₪₫฿₺₴₦₱ Tiếng Việt 简体 繁體 ひらがな Հայաստան ქართული"
    assert text in printed(charges(1, memo=text))


def test_bold_text_has_every_glyph_that_regular_text_has():
    assert set(glyphs.font(glyphs.REGULAR).face.charToGlyph) == set(glyphs.font(glyphs.BOLD).face.charToGlyph)


def test_what_cannot_be_printed_is_marked_and_reported():
    rendered = render(charges(1, memo="A 😀 B שלום C कि D 😀"))
    assert rendered.missing_glyphs == missing_glyphs("😀 שלום कि Łódź") == "😀שלוםकि"
    assert "A � B ���� C �� D �" in pages(rendered.pdf)[0]


def test_a_templates_own_text_is_checked_too():
    rendered = render(charges(1), '<style>@page { margin: 2cm; @top-left { content: "ř株" } }</style>한 &#x1F600;')
    assert rendered.missing_glyphs == "😀株"
    assert pages(rendered.pdf) == ["한 � ř□"]


@pytest.mark.parametrize("text", ["O'Neill, Park <Digital>", "&amp; &#65;", "{{ 7 * 7 }}", Markup("<b>x</b>")])
def test_markup_in_a_name_stays_text(text):
    assert f"Bill to {text!s}" in printed(charges(1, buyer=Party(text)))


def test_control_characters_become_spaces():
    party = Party("A\x00B\x1bC\u202eD\u200bE\ud800")
    assert "Bill to A B CDE�" in printed(charges(1, buyer=party, seller=party))


def test_long_words_wrap_inside_the_margins():
    line = Line("L" * 250, -999_999_999_999, 10**15 - 1, rate="R" * 60, note="株" * 90)
    document = charges(1, seller=Party("Z" * 120), buyer=Party("W" * 150), groups=(Group("G" * 200, (line,)),))
    boxes = pdftotext(render(document).pdf, "-bbox")
    words = re.findall(r'xMin="([\d.-]+)".*xMax="([\d.]+)".*>(.*)</word>', boxes)
    assert all(float(left) >= 47.5 and float(right) <= 564.5 for left, right, _ in words)
    texts = [word for _, _, word in words]
    assert "-$9,999,999,999.99" in texts
    assert "999,999,999,999,999" in texts
    for letter, count in {"W": 150, "G": 200, "L": 250, "株": 90}.items():
        assert sum(len(word) for word in texts if set(word) == {letter}) == count
