from core.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Store monthly usage totals from a file."
    importer = "usage"
