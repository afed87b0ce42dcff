import pytest
from django.contrib.auth.models import User
from django.db import OperationalError, connection
from django.db.migrations.recorder import MigrationRecorder
from django.views.defaults import server_error

from config.logins import ensure_admin

pytestmark = pytest.mark.django_db


def test_healthz_needs_no_key_and_no_known_host(client):
    response = client.get("/healthz", headers={"host": "balancer.invalid"})
    assert (response.status_code, response.json()) == (200, {"status": "ok"})


def test_healthz_waits_for_migrations(client):
    MigrationRecorder(connection).record_unapplied("sessions", "0001_initial")
    response = client.get("/healthz")
    assert (response.status_code, response.json()) == (503, {"status": "database not migrated"})


def test_healthz_notices_a_database_that_has_gone(client):
    def refuse(*query):
        raise OperationalError("connection lost")

    assert client.get("/healthz").status_code == 200
    with connection.execute_wrapper(refuse):
        response = client.get("/healthz")
    assert (response.status_code, response.json()) == (503, {"status": "database unreachable"})


def test_error_pages_are_plain(client, rf, django_assert_num_queries):
    missing = client.get("/nowhere")
    assert (missing.status_code, "<h1>Page not found</h1>" in missing.text) == (404, True)
    with django_assert_num_queries(0):
        assert "<h1>Something went wrong</h1>" in server_error(rf.get("/")).text


def test_the_first_admins_password_is_given_until_it_is_changed():
    username, password = ensure_admin()
    assert ensure_admin() == (username, password)
    admin = User.objects.get()
    assert (admin.username, admin.is_superuser, admin.check_password(password)) == ("admin", True, True)
    admin.set_password("one of my own")
    admin.save()
    assert ensure_admin() == ("admin", None)


def test_no_admin_is_added_beside_an_existing_user():
    User.objects.create_superuser("ada", password="one of her own")
    assert (ensure_admin(), User.objects.count()) == (("ada", None), 1)
