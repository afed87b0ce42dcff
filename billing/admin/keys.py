"""API keys. A secret is shown once, in the reply that makes it, and is kept nowhere."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from billing.models import ApiKey, Scope
from billing.services.keys import create_key, revoke_key
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.base import BackOfficeAdmin, column
from core.admin.forms import ActionForm

registry.menu["api-keys"] = registry.MenuEntry("Settings", "API keys", "key", ApiKey, 20)


def _state(key: ApiKey) -> Any:
    return ui.badge("Revoked") if key.revoked_at else ui.badge("Active", "good")


def _scopes(key: ApiKey) -> str:
    return ", ".join(key.scopes) or "Every scope"


def _last_used(key: ApiKey) -> Any:
    return ui.when(key.last_used_at) if key.last_used_at else "Never"


@admin.register(ApiKey)
class ApiKeyAdmin(BackOfficeAdmin):
    intro = "Programs send usage with a key, as Authorization: Bearer KEY."
    if_empty = "No keys yet. Create one for each program that reports usage."
    list_display = [
        "name",
        column("Begins with", lambda key: ui.code(key.prefix)),
        column("Scopes", _scopes),
        column("Last used", _last_used, order="last_used_at"),
        column("State", _state),
    ]

    def tabs(self, request: HttpRequest) -> dict[str, tuple[str, Q]]:
        return {"active": ("Active", Q(revoked_at=None)), "revoked": ("Revoked", ~Q(revoked_at=None))}

    def list_links(self) -> list[Any]:
        return [ui.button(reverse("api-docs"), "API reference", "menu_book")]

    def heading(self, row: ApiKey) -> tuple[Any, Any]:
        return row.name, _state(row)


@registry.panel(ApiKey, "details")
def details(request: HttpRequest, key: ApiKey) -> Any:
    facts = ui.facts(
        ("Begins with", ui.code(key.prefix)),
        ("Scopes", _scopes(key)),
        ("Created", ui.when(key.created_at)),
        ("Last used", _last_used(key)),
        ("Revoked", key.revoked_at and ui.when(key.revoked_at)),
    )
    return ui.panel("Details", facts)


class KeyForm(ActionForm):
    name = forms.CharField(max_length=100, help_text="Which program will use it.")
    scopes = forms.MultipleChoiceField(
        choices=Scope.choices,
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="With none ticked it has every scope, including later ones.",
    )


@register
class CreateKey(Action[ApiKey]):
    model, name, label, icon, style = ApiKey, "add", "Create a key", "add", "primary"
    submit, on_list, asks_merchant, form_class = "Create the key", True, True, KeyForm

    def perform(self, data: dict[str, Any]) -> HttpResponse:
        key, secret = create_key(merchant=self.merchant, **data, **self.by)
        self.template = "admin/meterbook/secret.html"
        return self.page(None, title=f"Your key for {key.name}", secret=secret)


@register
class RevokeKey(Action[ApiKey]):
    model, name, label, style = ApiKey, "revoke", "Revoke", "danger"

    def is_offered(self) -> bool:
        return self.row.revoked_at is None

    def explain(self) -> Any:
        return ui.note(f"The very next request with {self.row} is refused. This cannot be undone.")

    def perform(self, data: dict[str, Any]) -> str:
        return f"Revoked {revoke_key(key_id=self.row.pk, **self.by)}."
