"""The archive's page: how far it reaches, and whether it is whole."""

from typing import Any

from django.contrib import admin
from django.db.models import Count, Sum
from django.http import HttpRequest
from django.template.defaultfilters import filesizeformat

from core import work
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.base import BackOfficeAdmin, column
from invoices.archive import verify
from invoices.archive.export import EXPORT
from invoices.archive.manifests import TOP
from invoices.archive.models import Archive, ArchiveFile

registry.menu["archive"] = registry.MenuEntry("Operations", "Archive", "inventory_2", Archive, 80)


def verdict(archive: Archive) -> Any:
    run = verify.latest(archive.merchant_id)
    if run is None:
        return ui.badge("Never verified", "warn")
    badge = ui.badge(f"{ui.count(run.faults, 'file')} damaged", "bad") if run.faults else ui.badge("Whole", "good")
    return ui.inline(badge, ui.when(run.finished_at))


@admin.register(Archive)
class ArchiveAdmin(BackOfficeAdmin):
    title = "Archive"
    intro = "Invoices, PDFs, payments, usage, Stripe's events and the audit log, as open files. It is added to daily."
    if_empty = "Nothing has been exported yet."
    list_display = [
        column("In storage at", lambda archive: archive.root),
        column("Last export", lambda archive: ui.when(archive.exported_at)),
        column("Stripe's events until", lambda archive: ui.when(archive.events_until)),
        column("Last verified", verdict),
    ]

    def heading(self, row: Archive) -> tuple[Any, Any]:
        return "Archive", ui.inline(ui.code(row.root), verdict(row))


@registry.panel(Archive, "problems", slot="top")
def problems(request: HttpRequest, archive: Archive) -> Any:
    run = verify.latest(archive.merchant_id)
    gaps = "\n".join(f"{start[:10]} to {end[:10]}" for start, end in archive.event_gaps)
    return ui.join(
        [
            run
            and run.faults
            and ui.notice("Restore these from a backup", ui.lines("\n".join(run.problems)), tone="bad"),
            gaps and ui.notice("Stripe had forgotten these days' events before they were exported", ui.lines(gaps)),
        ]
    )


@registry.panel(Archive, "months")
def months(request: HttpRequest, archive: Archive) -> Any:
    files = ArchiveFile.objects.filter(merchant_id=archive.merchant_id, is_current=True).exclude(folder=TOP)
    sums = files.values_list("folder").annotate(Count("pk"), Sum("rows"), Sum("size")).order_by("-folder")
    rows = [(folder, ui.quantity(count), ui.quantity(rows), filesizeformat(size)) for folder, count, rows, size in sums]
    return ui.panel("Folders", ui.table(["Folder", ">Files", ">Rows", ">Size"], rows, if_empty="No files yet."))


@registry.panel(Archive, "details", slot="side")
def details(request: HttpRequest, archive: Archive) -> Any:
    facts = ui.facts(
        ("Last export", ui.when(archive.exported_at)),
        ("Events from", ui.when(archive.events_since)),
        ("Events until", ui.when(archive.events_until)),
        ("Manifest", archive.manifest),
    )
    return ui.panel("Details", facts)


@register
class ExportNow(Action[Archive]):
    model, name, label, icon, on_list, asks_merchant = Archive, "export", "Export now", "upload", True, True

    def explain(self) -> Any:
        return ui.note("This adds what has changed since the last export. No file is replaced or removed.")

    def perform(self, data: dict[str, Any]) -> str:
        work.enqueue(EXPORT, self.merchant, merchant_id=self.merchant.pk)
        return "The export is queued."


@register
class VerifyNow(Action[Archive]):
    model, name, label, icon, on_list, asks_merchant = Archive, "verify", "Verify", "verified", True, True

    def explain(self) -> Any:
        return ui.note("This reads every file back and checks its SHA-256. A changed or missing one raises an alert.")

    def perform(self, data: dict[str, Any]) -> str:
        run = verify.begin(merchant=self.merchant, now=self.now)
        work.enqueue(verify.verify_later, self.merchant, verification_id=run.pk, actor=self.by["actor"])
        return "The verification is queued."
