"""Two-step sign-in: each user's own page for it, and what an administrator can do about it."""

from typing import Any

import segno
from django import forms
from django.conf import settings
from django.contrib import admin, messages
from django.contrib.auth import authenticate
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from core import authenticators, clock, lockouts, secrets, users
from core.admin import registry, sign_in, ui
from core.admin.actions import register
from core.admin.forms import sentence
from core.admin.users import UserAction
from core.errors import BadField

DRAFT = "authenticator_draft"  # in the session: the secret that is on show, encrypted


class CodeForm(forms.Form):
    code = forms.CharField(max_length=40, widget=forms.TextInput({"autocomplete": "one-time-code"}))


class SetUpForm(CodeForm):
    password = forms.CharField(
        label="Your password", strip=False, widget=forms.PasswordInput({"autocomplete": "current-password"})
    )


@sensitive_post_parameters()
def own_page(request: HttpRequest) -> HttpResponse:
    sent = request.POST if request.method == "POST" else None
    by = {"user": request.user, "actor": request.user.get_username(), "now": clock.now()}
    if authenticators.of(request.user).encrypted_secret:
        return _manage(request, CodeForm(sent), by)
    return _set_up(request, SetUpForm(sent), by)


def _set_up(request: HttpRequest, form: SetUpForm, by: dict[str, Any]) -> HttpResponse:
    try:
        secret = secrets.decrypt(request.session[DRAFT])
    except (KeyError, secrets.WrongKey):
        request.session[DRAFT] = secrets.encrypt(secret := authenticators.new_secret())
    if form.is_valid():
        try:
            if not authenticate(request, username=by["actor"], password=form.cleaned_data["password"]):
                raise BadField("password", "that is not your password")
            codes = authenticators.set_up(secret=secret, code=form.cleaned_data["code"], **by)
        except BadField as refusal:
            form.add_error(refusal.field, sentence(refusal.cause))
        else:
            del request.session[DRAFT]
            request.session[sign_in.PASSED] = authenticators.of(request.user).stamp
            return _page(request, recovery_codes=codes)
    picture = segno.make(authenticators.address_for_app(request.user, secret)).svg_data_uri(scale=4, light="#fff")
    return _page(request, form=form, picture=picture, key=" ".join(secret[at : at + 4] for at in range(0, 32, 4)))


def _manage(request: HttpRequest, form: CodeForm, by: dict[str, Any]) -> HttpResponse:
    if (
        form.is_valid()
        and request.POST.keys() & {"renew", "remove"}
        and sign_in.has_good_code(request, by["user"], form)
    ):
        if "renew" in request.POST:
            return _page(request, recovery_codes=authenticators.renew_recovery_codes(**by))
        authenticators.remove(**by)
        messages.success(request, "Your authenticator is removed.")
        return HttpResponseRedirect(reverse("admin:two_step"))
    return _page(request, form=form, codes_left=len(authenticators.of(request.user).recovery_digests))


def _page(request: HttpRequest, **context: Any) -> HttpResponse:
    context |= {
        "title": "Two-step sign-in",
        "byline": "A code from your phone as well as your password.",
        "crumbs": [],
        "is_required": authenticators.is_required(request.user),
    }
    return TemplateResponse(request, "admin/meterbook/two_step.html", admin.site.each_context(request) | context)


@registry.panel(User, "sign-in", slot="side", order=10)
def sign_in_panel(request: HttpRequest, user: User) -> Any:
    is_on, is_required = bool(authenticators.of(user).encrypted_secret), authenticators.is_required(user)
    state = ui.badge("On", "good") if is_on else ui.badge("Not set up", "warn" if is_required else "neutral")
    buttons = ui.join(action(request, user).button() for action in (Require, Waive, Reset))
    facts = ui.facts(
        ("Last sign-in", ui.when(user.last_login)),
        ("Two-step", ui.inline(state, is_required and ui.badge("Required"))),
    )
    return ui.panel("Sign-in", facts, buttons and ui.note(ui.inline(buttons)))


@registry.panel(User, "locked", slot="top")
def locked_notice(request: HttpRequest, user: User) -> Any:
    advice = "There were too many wrong passwords or codes. This ends by itself."
    return lockouts.is_locked(user) and ui.notice("Locked out", advice, Unlock(request, user).button())


@register
class Require(UserAction):
    name, label, has_button = "require-two-step", "Require two-step", False

    def is_allowed(self) -> bool:
        # It gives nobody a right, so it is open for a user who works for other merchants too.
        is_colleague = bool(users.administered_by(self.request.user)) and not self.row.is_superuser
        return super().is_allowed() or (super(UserAction, self).is_allowed() and is_colleague)

    def is_offered(self) -> bool:
        return not authenticators.is_required(self.row)

    def explain(self) -> Any:
        return ui.note(f"No other page opens for {self.row} until they have set up an authenticator app.")

    def perform(self, data: dict[str, Any]) -> str:
        authenticators.require(user=self.row, is_required=True, **self.by)
        return f"{self.row} must use two-step sign-in."


@register
class Waive(UserAction):
    name, label, has_button = "waive-two-step", "Make it optional", False

    def is_offered(self) -> bool:
        return authenticators.of(self.row).is_required and not settings.REQUIRE_TOTP

    def explain(self) -> Any:
        return ui.note(f"{self.row} may then turn two-step sign-in off.")

    def perform(self, data: dict[str, Any]) -> str:
        authenticators.require(user=self.row, is_required=False, **self.by)
        return f"Two-step sign-in is optional for {self.row}."


@register
class Reset(UserAction):
    name, label, style, has_button = "reset-two-step", "Reset two-step", "danger", False

    def is_offered(self) -> bool:
        return bool(authenticators.of(self.row).encrypted_secret)

    def explain(self) -> Any:
        return ui.note(
            f"For a lost phone. The password alone then signs {self.row} in, until they set up another. "
            "Be sure that it is really they who ask."
        )

    def perform(self, data: dict[str, Any]) -> str:
        authenticators.remove(user=self.row, **self.by)
        return f"Removed the authenticator and recovery codes of {self.row}."


@register
class Unlock(UserAction):
    name, label, has_button = "unlock", "Unlock", False

    def explain(self) -> Any:
        return ui.note(f"{self.row} can then try again at once.")

    def perform(self, data: dict[str, Any]) -> str:
        lockouts.unlock(user=self.row, **self.by)
        return f"{self.row} can sign in again."
