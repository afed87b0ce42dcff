from django.apps import AppConfig


class InvoicesConfig(AppConfig):
    name = "invoices"

    def ready(self) -> None:
        from billing.stripe import customers, subscriptions, webhooks
        from core import mail
        from invoices.services import balances, copies, corrections_jobs, delivery, notices, reading, sending, watching  # noqa: F401
        from metering.services import ledger

        webhooks.register("invoice", reading.EVENTS, reading.ask_to_read)
        customers.history_wanted.register("invoices", reading.ask_for_history)
        customers.followed.register("invoices", balances.notice_customer)
        watching.listen()
        mail.guard(notices.CREDIT_NOTE_KIND, notices.reason_not_to_send)
        mail.guard(delivery.EMAIL_KIND, delivery.reason_not_to_send)
        ledger.past_usage_changed.register("corrections", corrections_jobs.on_usage_changed)
        subscriptions.month_left.register("corrections", corrections_jobs.on_month_left)
        copies.recorded.register("corrections", corrections_jobs.on_invoice_recorded)
        copies.followed.register("corrections", corrections_jobs.on_invoice_followed)
