from core.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Import a report exported from QuickBooks, to reconcile against. A repeat or an overlap is harmless."
    importer = "ledger"
