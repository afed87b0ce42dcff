"""Importing a file: a preview of what was understood and of every problem, then a confirmation.

The file stays in the browser between the two and is sent again. Its digest proves that it is the one that was shown.
"""

import hashlib
import re
from decimal import Decimal
from typing import Any, ClassVar

from django import forms
from django.http import HttpRequest, HttpResponse

from core import imports
from core.admin import ui
from core.admin.access import may, permission_to
from core.admin.actions import ACTIONS, Action
from core.admin.forms import ActionForm, sentence
from core.tables import BadFile, ReadOptions, Source, limits

ROWS_SHOWN = 100
_DETECT = ("", "Work it out from the file")


class UploadForm(ActionForm):
    file = forms.FileField(label="CSV or Excel file", widget=forms.FileInput({"accept": ".csv,.tsv,.txt,.xlsx"}))
    decimal = forms.ChoiceField(
        label="Decimal mark",
        required=False,
        choices=[_DETECT, ("point", "Point: 1,250.50"), ("comma", "Comma: 1.250,50")],
    )
    date_order = forms.ChoiceField(required=False, choices=[_DETECT, ("dmy", "Day first"), ("mdy", "Month first")])
    encoding = forms.CharField(required=False, max_length=40, help_text="Of a CSV file, such as cp1252 or cp932.")
    sheet = forms.CharField(required=False, max_length=100, help_text="Of a workbook that has several.")


class Upload(Action[Any]):
    """A subclass names its ``model`` and its ``importer``."""

    importer: ClassVar[str]
    name, label, icon, order = "import", "Import a file", "upload", 20
    on_list, asks_merchant, form_class = True, True, UploadForm
    template = "admin/meterbook/upload.html"

    def is_allowed(self) -> bool:
        return all(may(self.request, permission_to(verb, self.model)) for verb in ("add", "change"))

    def explain(self) -> Any:
        columns = imports.get(self.importer).columns
        return ui.facts(
            ("Columns", ui.inline(*(ui.badge(column.name) for column in columns if not column.optional))),
            ("Optional", ui.join(ui.badge(column.name) for column in columns if column.optional)),
        )

    def tabs(self) -> list[tuple[str, str, bool]]:
        return [
            (other.url(), other.importer.capitalize(), other.model is self.model) for other in uploads(self.request)
        ]

    def preview(self, form: UploadForm) -> HttpResponse | None:
        data = form.cleaned_data
        self.options = ReadOptions(
            **{name: data[name] or None for name in ("encoding", "decimal", "date_order", "sheet")}
        )
        try:
            self.source = Source(data["file"].name, data["file"].read(limits.FILE_BYTES + 1))
            digest = hashlib.sha256(repr((self.merchant.pk, self.options)).encode() + self.source.data).hexdigest()
            if self.request.POST.get("confirm") == digest:
                return None
            result = self._run(dry_run=True)
        except BadFile as error:
            return self.page(form, preview=problem_list(error))
        return self.page(form, preview=_understood(result), digest="" if result.warnings else digest, result=result)

    def perform(self, data: dict[str, Any]) -> str:
        return f"Imported {self.source.name}. {self._run(dry_run=False).summary}."

    def _run(self, *, dry_run: bool) -> imports.Result:
        importer = imports.get(self.importer)
        return importer.run(self.source, self.options, merchant=self.merchant, dry_run=dry_run, **self.by)


def uploads(request: HttpRequest) -> list[Upload]:
    """Those that this operator may make, in the order in which a new user needs them."""
    names = [importer.name for importer in imports.registered()]
    found = [
        action(request) for actions in ACTIONS.values() for action in actions.values() if issubclass(action, Upload)
    ]
    return sorted((upload for upload in found if upload.is_allowed()), key=lambda upload: names.index(upload.importer))


def problem_list(error: BadFile, *, name_files: bool = False) -> Any:
    first = 0 if name_files else 1
    headings = ["File", ">Row", "Column", "Cause"][first:]
    rows = [(p.file, p.row or "", p.column or "", _in_our_words(p.cause))[first:] for p in error.problems]
    hidden = error.count - len(rows)
    return ui.join(
        [
            ui.notice(
                f"{ui.count(error.count, 'problem')}, so nothing was imported",
                "Mend the file and choose it again.",
                tone="bad",
            ),
            ui.panel("Problems", ui.table(headings, rows), hidden and ui.note(f"And {hidden:,} more.")),
        ]
    )


def _understood(result: imports.Result) -> Any:
    numeric = [
        any(isinstance(row[i], int | Decimal) for row in result.rows[:ROWS_SHOWN]) for i in range(len(result.columns))
    ]
    headings = [">" * is_number + name for name, is_number in zip(result.columns, numeric, strict=True)]
    table = ui.table(
        headings, [list(map(_cell, row)) for row in result.rows[:ROWS_SHOWN]], if_empty="The file has no rows."
    )
    more = len(result.rows) > ROWS_SHOWN and ui.note(
        f"The first {ROWS_SHOWN} of {len(result.rows):,} rows. All were checked."
    )
    notes: list[tuple[str, list[str], ui.Tone]] = [
        ("This cannot be imported yet", result.warnings, "bad"),
        ("Worth a look", result.notices, "warn"),
    ]
    return ui.join(
        [
            *(
                ui.notice(title, ui.lines("\n".join(map(_in_our_words, texts))), tone=tone)
                for title, texts, tone in notes
                if texts
            ),
            ui.panel("As we understood it", table, more),
        ]
    )


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    if isinstance(value, Decimal):
        return f"{value:f}"
    return ui.quantity(value) if isinstance(value, int) else "" if value is None else str(value)


def _in_our_words(cause: str) -> str:
    """The reader names the command's options. Here they are fields."""
    pattern = r"--(decimal|date-order|encoding|sheet)(?: (?:point|comma|dmy|mdy))?(?: or --\1 \w+)?"
    return sentence(re.sub(pattern, lambda match: f"the {match[1].replace('-', ' ')} reading option", cause))
