from django.apps import AppConfig


class BillingConfig(AppConfig):
    name = "billing"

    def ready(self) -> None:
        from billing.importers.accounts import AccountsImporter
        from billing.importers.charges import ChargesImporter
        from billing.importers.plans import PlansImporter
        from core import imports

        imports.register(PlansImporter())
        imports.register(AccountsImporter())
        imports.register(ChargesImporter())
