"""The parts that pages are made of. Each escapes the text it is given and passes other parts through."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal

from django.db.models import Model
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html, format_html_join
from django.utils.http import urlencode
from django.utils.safestring import SafeString

from core import money
from core.periods import Period

Tone = Literal["neutral", "good", "info", "warn", "bad"]
NOTHING = "–"


@dataclass(frozen=True)
class Moment:
    """One entry of a timeline."""

    at: datetime
    title: Any
    detail: Any = ""
    tone: Tone = "neutral"


def url_of(target: Model | type[Model], **query: Any) -> str:
    """The page of a row, or the list of a model."""
    name = f"admin:{target._meta.app_label}_{target._meta.model_name}"
    url = reverse(f"{name}_change", args=[target.pk]) if isinstance(target, Model) else reverse(f"{name}_changelist")
    return f"{url}?{urlencode(query)}" if query else url


def url_of_view(row: Model, name: str) -> str:
    """One of the ``row_views`` of a row's admin."""
    return url_of(row).removesuffix("change/") + (f"{name}/" if name else "")


def amount(minor: int, currency: str) -> SafeString:
    return format_html('<span class="bo-number">{}</span>', money.display(minor, currency))


def quantity(number: int | None) -> SafeString:
    return format_html('<span class="bo-number">{}</span>', NOTHING if number is None else f"{number:,}")


def count(number: int, singular: str, plural: str = "") -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def month(period: str | None) -> str:
    return Period(period).label if period else NOTHING


def day(value: date | None) -> SafeString:
    if isinstance(value, datetime):
        value = timezone.localtime(value).date()
    return format_html("<time>{}</time>", f"{value.day} {value:%b %Y}" if value else NOTHING)


def when(moment: datetime | None) -> SafeString:
    if moment is None:
        return day(None)
    local = timezone.localtime(moment)
    return format_html('<time datetime="{}">{}</time>', local.isoformat(), f"{local.day} {local:%b %Y, %H:%M %Z}")


def badge(text: Any, tone: Tone = "neutral") -> SafeString:
    return format_html('<span class="bo-badge bo-{}">{}</span>', tone, text)


def link(target: Model | str, text: Any = None) -> SafeString:
    url = target if isinstance(target, str) else url_of(target)
    return format_html('<a class="bo-link" href="{}">{}</a>', url, target if text is None else text)


def button(url: str, label: str, icon: str = "", style: str = "") -> SafeString:
    """``style`` is ``primary``, ``danger`` or empty; ``icon`` names a Material Symbol."""
    return _part("button", url=url, label=label, icon=icon, style=style)


def code(text: Any) -> SafeString:
    return format_html('<code class="bo-code">{}</code>', text)


def long_id(text: str) -> SafeString:
    """Cut short where there is no room. A click selects all of it."""
    return format_html('<code class="bo-code bo-id" title="{0}">{0}</code>', text)


def preformatted(text: str) -> SafeString:
    return format_html('<pre class="bo-pre">{}</pre>', text)


def lines(text: str) -> SafeString:
    return format_html('<span class="bo-lines">{}</span>', text)


def strong(text: Any) -> SafeString:
    return format_html("<strong>{}</strong>", text)


def note(text: Any) -> SafeString:
    return format_html('<p class="bo-note">{}</p>', text)


def stacked(first: Any, second: Any) -> SafeString:
    """A value with a quieter line under it."""
    return format_html('<span class="bo-stacked"><span>{}</span><small>{}</small></span>', first, second or "")


def indented(text: Any) -> SafeString:
    """The first cell of a table row that belongs to the row above."""
    return format_html('<span class="bo-indented">{}</span>', text)


def column_of(parts: Iterable[Any]) -> SafeString:
    """Short values, one under another and never wrapped."""
    return format_html_join("", '<div class="bo-number">{}</div>', ((part,) for part in parts))


def inline(*parts: Any) -> SafeString:
    """Badges or buttons side by side. Empty ones are left out."""
    return format_html('<span class="bo-inline">{}</span>', join(parts))


def join(parts: Iterable[Any]) -> SafeString:
    return format_html_join(" ", "{}", ((part,) for part in parts if part))


def table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], *, total: Sequence[Any] = (), if_empty: str = ""
) -> SafeString:
    """A heading that starts with ``>`` aligns its column to the right, as numbers want."""
    right = [heading.startswith(">") for heading in headings]
    body = [list(zip(row, right, strict=True)) for row in rows]
    if not body:
        return empty(if_empty) if if_empty else SafeString()
    head = [(heading.removeprefix(">"), is_right) for heading, is_right in zip(headings, right, strict=True)]
    return _part("table", head=head, body=body, total=list(zip(total, right, strict=False)))


def facts(*pairs: tuple[str, Any]) -> SafeString:
    """A list of names and values. Pairs with no value are left out."""
    return _part("facts", pairs=[pair for pair in pairs if pair[1] not in (None, "", [])])


def figures(*items: tuple[str, Any, Any]) -> SafeString:
    """Headline figures, each a label, a value and a line of detail."""
    return _part("figures", items=items)


def empty(text: str, *buttons: SafeString, icon: str = "") -> SafeString:
    return _part("empty", text=text, buttons=join(buttons), icon=icon)


def notice(title: Any, body: Any = "", *buttons: SafeString, tone: Tone = "warn") -> SafeString:
    return _part("notice", title=title, body=body, buttons=join(buttons), tone=tone)


def panel(title: Any, *body: Any, aside: Any = "") -> SafeString:
    return _part("panel", title=title, body=join(body), aside=aside)


def offers(rows: Iterable[tuple[Any, Any]]) -> SafeString:
    """Names, each with the buttons that act on it."""
    return format_html_join("", '<div class="bo-offer"><span>{}</span>{}</div>', rows)


def folded(summary: Any, *body: Any) -> SafeString:
    return format_html('<details class="bo-folded"><summary>{}</summary>{}</details>', summary, join(body))


def timeline(moments: Iterable[Moment]) -> SafeString:
    return _part("timeline", moments=list(moments))


def _part(name: str, **context: Any) -> SafeString:
    return render_to_string(f"admin/meterbook/parts/{name}.html", context)
