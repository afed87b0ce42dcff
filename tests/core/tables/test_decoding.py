import pytest

from core.tables import BadFile, Column
from tests.core.tables.files import read, refusal, values

COLUMNS = [Column("id"), Column("name")]
NAMES = {
    "cp1252": "Müller Verlag|Cañada Noticias|Café Crème|O’Neill – Park|São João|Søren Ågård|Hôtel Noël|£5 off|Èze",
    "cp1250": "Dvořák & Synové|Łódź Outdoor|Győr|Čapek|Gdańsk|Brașov".replace("ș", "ş"),
    "cp1251": "ООО Север Медиа|Яндекс|Київ|реклама",
    "cp1253": "Αθήνα Μέσα|ΟΤΕ",
    "cp1254": "Doğan Yayın|İstanbul|Beşiktaş",
    "cp1255": "שלום מדיה",
    "cp1256": "شركة الإعلام",
    "cp1257": "Rīgas Ziņas|Šiaulių",
    "cp932": "株式会社みなと広告|東京",
    "gbk": "北京广告有限公司|上海",
    "cp949": "서울 광고|삼성",
    "cp950": "台北廣告公司",
}


def file(name, encoding):
    return f"id,name\n1,{name}\n".encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_option(encoding):
    assert values(file("Dvořák 株式会社", encoding), COLUMNS) == [("1", "Dvořák 株式会社")]


@pytest.mark.parametrize(("page", "name"), [(page, name) for page in NAMES for name in NAMES[page].split("|")])
def test_a_code_page_is_read_rightly_or_refused(page, name):
    assert values(file(name, page), COLUMNS, encoding=page) == [("1", name)]
    try:
        assert values(file(name, page), COLUMNS) == [("1", name)]
    except BadFile as error:
        assert "--encoding" in str(error)


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Müller Verlag"),
        ("cp1252", "Cañada Noticias"),
        ("cp1252", "O’Neill Café"),
        ("cp1250", "Dvořák Łódź"),
        ("cp1251", "ООО Север Медиа"),
        ("cp932", "株式会社みなと広告"),
    ],
)
def test_a_code_page_that_alone_makes_sense_is_used_and_named(page, name):
    table = read(file(name, page), COLUMNS)
    assert table.rows[0]["name"] == name
    assert f"code page {page}" in table.report.notices[0]


def test_an_ambiguous_code_page_shows_its_readings():
    assert "'Crème' (cp1252) or 'Crčme' (cp1250)" in str(refusal(file("Crème", "cp1252"), COLUMNS))


def test_a_stray_byte_in_utf8_names_its_row():
    assert "row 3: most of the file reads as UTF-8" in str(refusal(file("Dvořák", "utf-8") + b"2,M\xfcller\n", COLUMNS))


@pytest.mark.parametrize("encoding", ["klingon", "hex", "ascii"])
def test_a_wrong_encoding_option_is_refused(encoding):
    assert encoding in str(refusal(file("Müller", "cp1252"), COLUMNS, encoding=encoding))
