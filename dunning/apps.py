from django.apps import AppConfig


class DunningConfig(AppConfig):
    name = "dunning"

    def ready(self) -> None:
        from billing.services import accounts
        from core import mail
        from dunning import checks, steps  # noqa: F401
        from dunning.services import bounces, notices, pursuit
        from invoices.services import copies, payments

        copies.followed.register("dunning", pursuit.invoice_followed)
        payments.payment_changed.register("dunning", pursuit.payment_changed)
        accounts.changed.register("dunning", pursuit.account_changed)
        mail.bounced.register("dunning", bounces.open_task)
        for kind in steps.DEFAULTS:
            mail.guard(kind, notices.reason_not_to_send)
