"""One declaration gives a page, files, a command and an API route."""

import io
import json
from decimal import Decimal

import openpyxl
import pytest
from django.core.management import CommandError, call_command

from billing.models import Account
from billing.services.keys import create_key
from core.admin import ui
from reports.admin.parts import report_url
from reports.framework import REPORTS, Chart, Choice, Column, Kind, Link, ratio, report
from tests.backoffice import Operator, account, by, operator, plan  # noqa: F401

PAGE = "/admin/reports/report/sample/"


@pytest.fixture(autouse=True)
def sample(account):  # noqa: F811
    @report(
        "sample",
        "Sample",
        group="Tests",
        definition="What it is. How it is made.",
        columns=[
            Column("month", "Month", Kind.MONTH),
            Column("name", "Name"),
            Column("billed", "Billed", Kind.MONEY, total=True),
            Column("share", "Share", Kind.PERCENT),
        ],
        chart=Chart("bar", "month", ["billed"]),
        default_months=2,
        choices=[Choice("size", "Size", {"small": "Small", "large": "Large"})],
        currencies=lambda merchant: ["USD", "JPY"],
    )
    def rows(asked):
        for month in asked.months:
            billed = 1050 if asked.choices["size"] == "small" else 9000
            yield {"month": month, "name": Link("=<b>", Account, account.pk), "billed": billed, "share": ratio(1, 8)}

    yield account
    del REPORTS["sample"]


def printed(*words):
    call_command("report", *words, stdout=(out := io.StringIO()), stderr=io.StringIO())
    return out.getvalue()


def test_the_page_shows_one_currency_with_its_chart_total_and_links(operator, sample):  # noqa: F811
    assert "Sample What it is." in operator.reads("/admin/reports/report/")
    assert "Feb 2026 =<b> $10.50 12.5% Mar 2026 =<b> $10.50 12.5% Total $21.00" in operator.reads(PAGE)
    yen = operator.reads(PAGE, currency="jpy", size="large")
    assert "Chart of Sample. Billed: ¥9,000 for Feb 2026, ¥9,000 for Mar 2026." in yen
    assert "$" not in yen
    assert ui.url_of(sample) in operator.client.get(PAGE).content.decode()


def test_pages_need_the_permission_and_link_only_to_what_may_be_seen(sample):
    assert Operator.who_may("view_invoice").client.get(PAGE).status_code == 403
    assert Operator.who_may("view_invoice").client.get("/admin/reports/report/").status_code == 403
    page = Operator.who_may("view_report").client.get(PAGE).content.decode()
    assert "$10.50" in page
    assert ui.url_of(sample) not in page


def test_a_file_has_every_currency_in_turn_and_keeps_text_as_text():
    assert printed("sample", "--from", "2026-03").splitlines() == [
        "month,name,billed,share,currency",
        "2026-03,'=<b>,10.50,12.5,USD",
        "2026-03,'=<b>,1050,12.5,JPY",
    ]


def test_the_workbook_has_numbers(operator, tmp_path):  # noqa: F811
    printed("sample", "--out", str(tmp_path / "sample.xlsx"))
    response = operator.client.get(report_url("sample", {"format": "xlsx"}))
    assert "sample-2026-02-2026-03-small.xlsx" in response["Content-Disposition"]
    for source in (tmp_path / "sample.xlsx", io.BytesIO(response.content)):
        assert list(openpyxl.load_workbook(source)["Sample"].values)[1] == ("2026-02", "=<b>", 10.5, 12.5, "USD")


def test_the_api_answers_as_the_command_does_and_needs_its_own_scope(client, merchant):
    def get(path, scope="reports:read"):
        _, secret = create_key(merchant=merchant, name="test", scopes=[scope], **by())
        return client.get(f"/api/v1/reports{path}", headers={"Authorization": f"Bearer {secret}"})

    body = get("/sample?currency=USD").json()
    assert body == json.loads(printed("sample", "--format", "json", "--currency", "USD"))
    assert body["rows"][0] == {
        "month": "2026-02",
        "name": "=<b>",
        "billed_minor": 1050,
        "share": 12.5,
        "currency": "USD",
    }
    assert "sample" in [listed["name"] for listed in get("").json()["reports"]]
    assert get("/sample", "usage:read").status_code == 403
    assert get("/simple").status_code == 404
    assert get("/sample?form=2026-01").json()["error"]["problems"][0]["field"] == "form"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"from": "March"}, "is not a month"),
        ({"to": "2026-04"}, "2026-04 has not begun"),
        ({"from": "2026-03", "to": "2026-01"}, "2026-03 is after the last month, 2026-01"),
        ({"from": "1970-01"}, "covers at most 600 months"),
        ({"currency": "ZZZ"}, "is not a currency"),
        ({"size": "huge"}, "is not one of small, large"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_cause(operator, given, cause):  # noqa: F811
    assert cause in operator.reads(PAGE, **given)
    with pytest.raises(CommandError, match=cause):
        printed("sample", *(f"--{name}={value}" for name, value in given.items()))


def test_ratios_round_half_up_and_have_no_value_without_a_base():
    assert [ratio(1, 16), ratio(7, 2, scale=1), ratio(1, 0)] == [Decimal("6.3"), Decimal("3.5"), None]
