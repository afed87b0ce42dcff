from django.apps import AppConfig


class PortalConfig(AppConfig):
    name = "portal"

    def ready(self) -> None:
        from core import mail
        from portal.services import readings, sign_in  # noqa: F401  (for its job)

        mail.guard(sign_in.EMAIL_KIND, sign_in.reason_not_to_send)
        mail.fill_secret(sign_in.EMAIL_KIND, sign_in.secret_for)
