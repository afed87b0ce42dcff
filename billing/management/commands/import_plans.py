from core.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Add plans, or give them new prices, from a file."
    importer = "plans"
