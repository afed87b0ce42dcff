"""What reconciliation's pages share."""

from datetime import timedelta
from typing import Any

from babel.dates import format_timedelta
from django.urls import reverse

from core.admin import ui
from reconciliation.models import Run

TONES: dict[str, ui.Tone] = {
    "clean": "good",
    "differences": "bad",
    "not_checked": "warn",
    "open": "bad",
    "accepted": "info",
    "resolved": "good",
}


def overview_url() -> str:
    return reverse("admin:reconciliation_overview")


def badge(state: str, text: str = "") -> Any:
    return ui.badge(text or state.replace("_", " ").capitalize(), TONES[state])


def outcome(run: Run) -> Any:
    if run.outcome == Run.Outcome.NOT_CHECKED:
        return badge(run.outcome, "Partly checked" if run.checked else "")
    return ui.inline(badge(run.outcome), run.not_checked and badge("not_checked", "Partly checked"))


def duration(span: timedelta | None) -> str:
    return ui.NOTHING if span is None else format_timedelta(span, granularity="minute", threshold=1.5, locale="en_US")
