"""Signing in: a password, then a code if the user has an authenticator. Nobody is signed in until both are right."""

from typing import Any

from django import forms
from django.contrib import admin, auth
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.db import transaction
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.debug import sensitive_post_parameters
from unfold.forms import AuthenticationForm
from unfold.widgets import UnfoldAdminTextInputWidget

from core import authenticators, clock, lockouts, users
from core.errors import Refusal

PENDING, PASSED = "sign_in_pending", "sign_in_passed"  # in the session
SECONDS_FOR_CODE = 300
BACKEND = "django.contrib.auth.backends.ModelBackend"


class PasswordStep(LoginView):
    template_name, authentication_form = "admin/login.html", AuthenticationForm

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if admin.site.has_permission(request):
            return HttpResponseRedirect(reverse("admin:index"))
        return super().get(request, *args, **kwargs)

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        ours = {"title": "Log in", "app_path": self.request.get_full_path(), "username": str(self.request.user)}
        return {**super().get_context_data(**kwargs), **admin.site.each_context(self.request), **ours}

    def form_valid(self, form: Any) -> HttpResponse:
        user = form.get_user()
        if not authenticators.of(user).encrypted_secret:
            return _sign_in(self.request, user, self.get_success_url())
        self.request.session.cycle_key()
        self.request.session[PENDING] = {
            "user": user.pk,
            "password": user.get_session_auth_hash(),
            "until": timezone.now().timestamp() + SECONDS_FOR_CODE,
            "next": self.get_success_url(),
        }
        return HttpResponseRedirect(reverse("admin:login_code"))


class CodeForm(forms.Form):
    code = forms.CharField(
        max_length=40,
        help_text="From your authenticator app, or one of your recovery codes.",
        widget=UnfoldAdminTextInputWidget({"autofocus": True, "autocomplete": "one-time-code"}),
    )


@never_cache
@sensitive_post_parameters()
def code_step(request: HttpRequest) -> HttpResponse:
    pending = request.session.get(PENDING, {})
    user = User.objects.filter(pk=pending.get("user"), is_active=True).first()
    if not user or pending["password"] != user.get_session_auth_hash() or pending["until"] < timezone.now().timestamp():
        return HttpResponseRedirect(reverse("admin:login"))
    form = CodeForm(request.POST if request.method == "POST" else None)
    if form.is_valid() and has_good_code(request, user, form):
        del request.session[PENDING]
        return _sign_in(request, user, pending["next"])
    context = {**admin.site.each_context(request), "title": "Enter your code", "form": form}
    return TemplateResponse(request, "admin/meterbook/code.html", context)


def has_good_code(request: HttpRequest, user: Any, form: forms.Form) -> bool:
    """A wrong one is put on the form, and counts as a failed sign-in."""
    if lockouts.is_locked(user, request):
        vars(request)["axes_locked_out"] = True
        return False
    try:
        if authenticators.spend_code(user=user, code=form.cleaned_data["code"], now=clock.now()):
            return True
        cause = "That code is wrong, or has been used already."
    except Refusal:
        cause = "Your authenticator's secret cannot be read. Use a recovery code, or ask an administrator to reset it."
    lockouts.count_failure(request, user)
    form.add_error("code", cause)
    return False


def _sign_in(request: HttpRequest, user: Any, next_url: str) -> HttpResponse:
    auth.login(request, user, BACKEND)
    request.session[PASSED] = authenticators.of(user).stamp
    users.record("signed_in", f"{user} signed in", user=user, actor=user.get_username(), now=clock.now())
    response = HttpResponseRedirect(next_url)
    lockouts.remember_browser(response, user)
    return response


def hold_back(request: HttpRequest) -> HttpResponse | None:
    """Where a signed-in user must go before anything else, if anywhere."""
    stamp = authenticators.of(request.user).stamp
    if stamp and request.session.get(PASSED) != stamp:  # the session is older than the authenticator
        auth.logout(request)
        return HttpResponseRedirect(reverse("admin:login"))
    setting_up = reverse("admin:two_step")
    if not stamp and authenticators.is_required(request.user) and request.path != setting_up:
        return HttpResponseRedirect(setting_up)
    return None


@transaction.atomic
def change_password(request: HttpRequest) -> HttpResponse:
    """Django's view, with an entry in the audit log."""
    user: Any = request.user
    earlier, response = user.password, admin.site.password_change(request, {"crumbs": []})
    if user.password != earlier:
        users.record("password_set", f"{user} changed their password", user=user, actor=str(user), now=clock.now())
    return response
