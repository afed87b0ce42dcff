"""The home page below what needs a person: the month so far, then trends. It shows one currency at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from django.http import HttpRequest
from django.template.loader import render_to_string
from django.utils.http import urlencode

from core import clock, money
from core.admin import registry, ui
from reports import models
from reports.admin import parts
from reports.admin.digests import ChooseDigests
from reports.catalogue import mrr
from reports.framework import REPORTS, Asked, Chart, Column, Kind, Result, Row
from reports.selectors import receivables
from reports.selectors.currencies import billing_currencies
from reports.selectors.recurring import Recurring
from reports.selectors.so_far import usage_so_far_minor

MONTHS = 12
FEWEST_MONTHS = 6  # on a chart


@registry.panel(registry.HOME, "dashboard", slot="top", shows=models.Report)
def dashboard(request: HttpRequest) -> Any:
    merchant, now = parts.merchant_of(request), clock.now()
    if not (currencies := billing_currencies(merchant)):
        others = parts.merchant_tabs(request, merchant)
        return others and ui.panel(merchant, ui.empty("Nothing to show until it has a plan."), aside=others)
    currency = next((code for code in currencies if code == request.GET.get("currency")), currencies[0])
    month, today = merchant.period_at(now), now.astimezone(merchant.zone).date()
    asked = Asked(merchant, now, currency, month.back(MONTHS - 1), month, today)
    book, flows = mrr.book_of(asked), receivables.flows(merchant, asked.first, month)
    cash: list[Row] = [
        {"month": each, "billed": flow.billed, "collected": flow.collected}
        for each in asked.months
        for flow in [flows.get((each, currency), receivables.Flow())]
    ]
    only = parts.only(request, merchant)

    def url(name: str, **query: Any) -> str:
        return parts.report_url(name, {**only, "currency": currency, **query})

    def trend(title: str, name: str, chart: Chart, headings: list[str], rows: list[Row]) -> Any:
        columns = [Column(key, heading, Kind.MONEY) for key, heading in zip(chart.series, headings, strict=True)]
        result = Result(replace(REPORTS[name], title=title), asked, [mrr.MONTH, *columns], rows)
        drawn = parts.chart(parts.from_first_figure(result, FEWEST_MONTHS), chart, small=True)
        return drawn and ui.panel(title, drawn, aside=ui.link(url(name), "Report"))

    # Without the usage that is still to be invoiced, every month would seem to end in a collapse.
    earned: list[Row] = [
        {**row, "pending": usage_so_far_minor(book, row["month"]) if row["usage"] is None else None}
        for row in mrr.mrr_rows(asked, book)
    ]
    earned_chart = Chart("stacked", "month", ["mrr", "usage", "pending"])
    cash_chart = Chart("bar", "month", ["billed", "collected"])
    trends = [
        trend("MRR and usage", "mrr", earned_chart, ["MRR", "Usage", "Usage not yet invoiced"], earned),
        trend("Billed and collected", "billed-and-collected", cash_chart, ["Billed", "Collected"], cash),
    ]
    switch = [(f"?{urlencode({**only, 'currency': code})}", code, code == currency) for code in currencies]
    context = {
        "month": month.label,
        "day": f"Day {today.day} of {month.last_day.day}",
        "controls": ui.inline(
            parts.merchant_tabs(request, merchant), parts.tabs("Currency", switch), ChooseDigests(request).button()
        ),
        "figures": _figures(asked, book, cash, earned[-1]["pending"], url),
        "trends": list(filter(None, trends)),
    }
    return render_to_string("admin/reports/dashboard.html", context)


def _figures(asked: Asked, book: Recurring, cash: list[Row], pending_minor: int, url: Callable[..., str]) -> Any:
    month, previous, currency = asked.last, asked.last.back(1), asked.currency
    name, this_month = f"{previous.first_day:%b}", {"from": month, "to": month}
    change = book.mrr_minor(month) - book.mrr_minor(previous)
    changes = list(book.changes(month))
    came, went = sum(not each.before for each in changes), sum(not each.after for each in changes)

    def amount(minor: int) -> str:
        return money.display(minor, currency)

    return ui.figures(
        (
            "MRR",
            ui.link(url("mrr-accounts"), amount(book.mrr_minor(month))),
            ui.link(url("mrr-movements"), f"{parts.signed(change, currency)} on {name}") if change else f"As in {name}",
        ),
        (
            "Customers",
            ui.link(url("mrr-changes", **this_month), f"{len(book.standings[month]):,}"),
            f"{came:,} added, {went:,} gone" if came or went else f"As in {name}",
        ),
        ("Usage so far", amount(pending_minor), "Not yet invoiced"),
        *(
            (label, ui.link(url("billed-and-collected"), amount(cash[-1][key])), f"{amount(cash[-2][key])} in {name}")
            for key, label in (("billed", "Billed"), ("collected", "Collected"))
        ),
    )
