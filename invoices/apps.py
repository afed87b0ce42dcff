from django.apps import AppConfig


class InvoicesConfig(AppConfig):
    name = "invoices"

    def ready(self) -> None:
        from billing.stripe import customers, webhooks
        from core import mail
        from invoices.services import delivery, reading

        webhooks.register("invoice", reading.EVENTS, reading.ask_to_read)
        customers.history_wanted.register("invoices", reading.ask_for_history)
        mail.guard(delivery.EMAIL_KIND, delivery.reason_not_to_send)
