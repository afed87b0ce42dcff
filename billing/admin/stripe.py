"""The connection to Stripe, and the webhooks that it has sent. dj-stripe's own pages are removed: they show secrets."""

from typing import Any
from urllib.parse import quote

import djstripe.admin  # noqa: F401
from django.conf import settings
from django.contrib import admin
from django.db.models import Q
from django.http import HttpRequest
from djstripe.models import WebhookEventTrigger

from billing import jobs
from billing.models import StripeLink, WebhookReceipt
from billing.stripe.webhooks import SET_ASIDE
from core import work
from core.admin import access, registry, ui
from core.admin.actions import Action, register
from core.admin.base import BackOfficeAdmin, column, hide_pages_of
from core.models import Merchant

hide_pages_of("djstripe")
# Requests that were rejected or set aside are nobody's, so only superusers see them.
access.scopes[WebhookEventTrigger] = lambda merchants: Q(
    pk__in=WebhookReceipt.objects.filter(merchant__in=merchants).values("trigger_pk")
)
registry.menu["webhooks"] = registry.MenuEntry("Operations", "Stripe webhooks", "webhook", WebhookEventTrigger, 60)


def stripe_link(kind: str, stripe_id: str) -> Any:
    """An object's id, linked to Stripe's Dashboard where there is one."""
    if not stripe_id or settings.SANDBOX:
        return stripe_id and ui.long_id(stripe_id)
    mode = "" if settings.STRIPE_LIVE_MODE else "test/"
    return ui.link(f"https://dashboard.stripe.com/{mode}{kind}/{quote(stripe_id)}", ui.long_id(stripe_id))


@registry.panel(Merchant, "stripe", slot="side", order=20)
def connection(request: HttpRequest, merchant: Merchant) -> Any:
    link = StripeLink.objects.filter(merchant=merchant).first()
    if merchant.stripe_account_id and not merchant.is_default and link is None:
        return ""
    if link is None:
        return ui.panel("Stripe", ui.empty("Nothing has been sent to Stripe yet."))
    mode = ui.badge(link.get_mode_display(), "good" if link.mode == StripeLink.Mode.LIVE else "warn")
    return ui.panel("Stripe", ui.facts(("Account", ui.code(link.stripe_account_id)), ("Mode", mode)))


@register
class SyncMerchant(Action[Merchant]):
    model, name, label, icon = Merchant, "sync", "Sync with Stripe", "sync"

    def is_offered(self) -> bool:
        return not self.row.hold

    def explain(self) -> Any:
        return ui.note(
            "This creates what Stripe lacks: the webhook endpoint, meters, prices, customers and subscriptions. "
            "Nothing is created twice."
        )

    def perform(self, data: dict[str, Any]) -> str:
        work.enqueue(jobs.SYNC_MERCHANT, self.row, merchant_id=self.row.pk)
        return "The sync is queued. The work queue shows its progress."


def _event(trigger: WebhookEventTrigger) -> Any:
    """Only the kind of event and its object's id: a body can hold a client secret, and a rejected one anything."""
    if not trigger.valid:
        return "A request that was not verified"
    event = trigger.json_body
    return ui.stacked(event.get("type", ""), event.get("data", {}).get("object", {}).get("id"))


def _outcome(trigger: WebhookEventTrigger) -> Any:
    if not trigger.valid:
        return ui.badge("Rejected", "bad")
    return (
        ui.badge("Accepted", "good")
        if trigger.processed
        else ui.stacked(ui.badge("Not used", "warn"), trigger.exception)
    )


@admin.register(WebhookEventTrigger)
class WebhookAdmin(BackOfficeAdmin):
    title = "Stripe webhooks"
    intro = "Each is only a hint: a worker then reads the object from Stripe, so repeats and gaps do no harm."
    if_empty = "Stripe has sent no webhook yet."
    ordering = ["-pk"]
    list_display_links = None
    list_display = [
        column("Event", _event),
        column("Received", lambda trigger: ui.when(trigger.created), order="created"),
        column("Outcome", _outcome),
    ]

    def tabs(self, request: HttpRequest) -> dict[str, tuple[str, Q]]:
        return {
            "unused": ("Rejected or not used", Q(processed=False)),
            "aside": ("Set aside", Q(exception__startswith=SET_ASIDE)),
        }

    def heading(self, row: WebhookEventTrigger) -> tuple[Any, Any]:
        return f"Webhook {row.pk}", ui.inline(_event(row), _outcome(row))
