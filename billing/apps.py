from django.apps import AppConfig


class BillingConfig(AppConfig):
    name = "billing"

    def ready(self) -> None:
        from billing.importers.accounts import AccountsImporter
        from billing.importers.charges import ChargesImporter
        from billing.importers.plans import PlansImporter
        from billing.selectors.accounts import has_subscriptions
        from billing.services import pruning  # noqa: F401  (for its job)
        from billing.stripe import (  # noqa: F401  (they register their jobs)
            accounts,
            checkout,
            checks,
            drafts,
            intake,
            items,
            signups,
            subscribing,
            subscriptions,
            sync,
            webhooks,
        )
        from billing.stripe.connect import following
        from billing.stripe.safekeeping import guard_tables
        from core import imports, merchants, work

        guard_tables()
        imports.register(PlansImporter())
        imports.register(AccountsImporter())
        imports.register(ChargesImporter())
        merchants.has_months.register("subscriptions", has_subscriptions)
        webhooks.register("customer", ["customer.updated", "customer.deleted"], accounts.on_customer_event)
        subscription_events = ["customer.subscription.updated", "customer.subscription.deleted"]
        webhooks.register("subscription", subscription_events, accounts.on_subscription_event)
        webhooks.register("account", ["account.updated"], following.on_event)
        access_events = ["account.application.authorized", "account.application.deauthorized"]
        webhooks.register("application", access_events, following.on_event)
        work.gave_up.register("connect", following.on_work_gave_up)
        webhooks.register("checkout.session", checkout.EVENTS, checkout.on_event)
        checkout.register(checkout.SAVE_CARD, checkout.keep_card, "Your card has been saved.")
        checkout.register(signups.PURPOSE, signups.complete, signups.THANKS)
        subscribing.starting.register("sign-up links", signups.before_subscribing)
        drafts.opened.register("last draft", subscriptions.on_draft)
