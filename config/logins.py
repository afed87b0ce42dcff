"""The first login to the back office."""

from django.contrib.auth.models import User

from config.settings.environment import HOME, generated_secret

USERNAME = "admin"
PASSWORD_FILE = HOME / "admin_password"


def ensure_admin() -> tuple[str, str | None]:
    """Make an admin if there is no user yet. The password is ``None`` once it is no longer the generated one."""
    if not User.objects.exists():
        user = User(username=USERNAME, is_staff=True, is_superuser=True)
        user.set_password(generated_secret(PASSWORD_FILE.name, size=15))
        User.objects.bulk_create([user], ignore_conflicts=True)  # another server may be starting too
    admin = User.objects.order_by("-is_active", "-is_superuser", "pk")[0]
    password = PASSWORD_FILE.read_text().strip() if PASSWORD_FILE.exists() else None
    return admin.username, password if password and admin.check_password(password) else None
