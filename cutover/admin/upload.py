"""Importing the legacy tables from the browser: a dry run, then a confirmation of the same files."""

import hashlib
from typing import Any

from django import forms
from django.http import HttpResponse

from core.admin import ui, uploads
from core.admin.access import may
from core.admin.actions import Action, register
from core.tables import BadFile, ReadOptions
from cutover.digests import digest
from cutover.importers import tables
from cutover.importers.folders import Folder
from cutover.importers.legacy import LegacyImport, Outcome
from cutover.models import Cohort

FINDINGS_SHOWN = 100


class FilesInput(forms.FileInput):
    allow_multiple_selected = True


class FilesField(forms.FileField):
    def clean(self, data: Any, initial: Any = None) -> list[Any]:
        clean_one = super().clean
        return [clean_one(file, initial) for file in data or [None]]


class LegacyForm(uploads.UploadForm):
    file = FilesField(
        label="The tables, or a zip of their folder", widget=FilesInput({"accept": ".csv,.tsv,.txt,.xlsx,.pdf,.zip"})
    )
    tiers = forms.ChoiceField(
        required=False, choices=[("", "One tier prices every unit"), ("graduated", "Each tier prices its own units")]
    )


@register
class ImportLegacy(Action[Cohort]):
    model, name, label, icon, order = Cohort, "import", "Import legacy tables", "upload", 10
    on_list, asks_merchant, form_class, template = True, True, LegacyForm, uploads.Upload.template
    importer = "the tables"
    atomic = False  # PDFs are stored after the rows have been committed

    def is_allowed(self) -> bool:
        needed = ["cutover.add_cohort", "billing.add_account", "billing.add_plan", "billing.add_charge"]
        return all(may(self.request, permission) for permission in [*needed, "metering.add_usagetotal"])

    def explain(self) -> Any:
        names = ui.inline(*(ui.badge(f"{name}.csv") for name in tables.NAMES))
        return ui.facts(("Any of", names), ("Afterwards", "The legacy biller goes on billing these accounts."))

    def preview(self, form: LegacyForm) -> HttpResponse | None:
        data = form.cleaned_data
        files = [(file.name, file.read()) for file in data["file"]]
        options = ReadOptions(**{name: data[name] or None for name in ("encoding", "decimal", "date_order", "sheet")})
        self.graduated, self.folder = bool(data["tiers"]), Folder.of(files)
        hashes = [(name, hashlib.sha256(content).hexdigest()) for name, content in files]
        shown = digest(self.merchant.pk, options, self.graduated, hashes)
        try:
            self.tables = tables.read(self.folder, options)
            if self.request.POST.get("confirm") == shown:
                return None
            outcome = self._run(dry_run=True)
        except BadFile as error:
            return self.page(form, preview=uploads.problem_list(error, name_files=True))
        return self.page(form, preview=_understood(outcome), digest=shown, result={"summary": "Ready to import"})

    def perform(self, data: dict[str, Any]) -> str:
        return " ".join(["Imported.", *self._run(dry_run=False).summary])

    def _run(self, *, dry_run: bool) -> Outcome:
        job = LegacyImport(self.folder, self.tables, merchant=self.merchant, graduated=self.graduated, **self.by)
        return job.run(dry_run=dry_run)


def _understood(outcome: Outcome) -> Any:
    counts = [(what, *map(ui.quantity, numbers)) for what, *numbers in outcome.counts]
    found = [(row.get_kind_display(), row.code, row.detail) for row in outcome.findings[:FINDINGS_SHOWN]]
    heading = f"{ui.count(len(outcome.findings), 'finding')} will need a migration note"
    return ui.join(
        [
            outcome.notices and ui.notice("Worth a look", ui.lines("\n".join(outcome.notices))),
            ui.panel("As we understood it", ui.table(["What", ">New", ">Changed", ">Unchanged"], counts)),
            found and ui.panel(heading, ui.table(["Kind", "Account", "Found"], found)),
        ]
    )
