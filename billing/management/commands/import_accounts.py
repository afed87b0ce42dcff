from core.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Add or update accounts from a file."
    importer = "accounts"
