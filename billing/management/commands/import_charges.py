from core.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Add one-off charges from a file."
    importer = "charges"
