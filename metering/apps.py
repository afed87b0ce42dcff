from django.apps import AppConfig


class MeteringConfig(AppConfig):
    name = "metering"

    def ready(self) -> None:
        from billing.stripe import drafts, endpoint, subscriptions
        from core import imports, merchants, secrets
        from metering.importers import UsageImporter
        from metering.selectors import has_events
        from metering.services import forwarding, meter_errors
        from metering.sources import pulling

        imports.register(UsageImporter())
        merchants.has_months.register("usage events", has_events)
        endpoint.ensured.register("meter errors", meter_errors.ask_to_listen)
        subscriptions.followed.register("usage", forwarding.release_waiting)
        drafts.opened.register("usage", forwarding.schedule_last_flush)
        drafts.opened.register("usage source", pulling.schedule_last_pull)
        self._wire_entitlements()
        secrets.encrypt_column(self.get_model("ErrorDestination"), "secret")

    def _wire_entitlements(self) -> None:
        from billing.models import Account, BillerTerm, PlanAssignment, PlanVersion, Subscription, UsageType
        from billing.services import plans
        from billing.stripe import checkout, webhooks
        from metering.models import AccessPolicy, Grant, OverageConsent, Prepayment, StripeEntitlement, Suspension
        from metering.selectors import access
        from metering.services import grants, overage, stripe_entitlements, warnings  # noqa: F401  (for its jobs)
        from metering.services.revisions import watch

        plans.copied.register("grants", grants.copy_grants)
        access.denials.register("months", access.outside_its_months)
        access.denials.register("suspension", access.by_suspension)
        access.denials.register("subscription", access.by_subscription)
        watch(Account, ["start", "trial_starts", "has_payment_method"])
        watch(Subscription, ["stripe_id", "status", "past_due_since", "last_period"])
        for model in (BillerTerm, PlanAssignment, PlanVersion, UsageType):
            watch(model)
        for own_model in (AccessPolicy, Grant, OverageConsent, Prepayment, StripeEntitlement, Suspension):
            watch(own_model)

        webhooks.register(
            stripe_entitlements.KIND, [f"{stripe_entitlements.KIND}.updated"], stripe_entitlements.on_event
        )
        thanks = "Your payment has been received, and will be taken off your invoice."
        checkout.register(overage.PREPAY, overage.receive_prepayment, thanks)
