import pytest
from django.core.management import CommandError, call_command

from config import ports
from core import doctor, work
from core.errors import Refusal


@pytest.fixture
def no_app_checks(monkeypatch, db):
    monkeypatch.setattr(doctor, "CHECKS", [])


@pytest.mark.slow
def test_a_fresh_install_passes_and_lists_the_dashboards_settings(new_installation):
    report = new_installation.run("doctor").stdout
    rows = {tuple(line.split()[:2]) for line in report.splitlines()}
    assert {("ok", subject) for subject in ("Database", "Cache", "Files", "Stripe")} | {("warn", "Workers")} <= rows
    assert "72 hours" in report


def test_services_that_are_down_fail_and_the_rest_are_still_checked(new_installation):
    address = f"me:hunter2@127.0.0.1:{ports.free()}"
    urls = {"DATABASE_URL": f"postgres://{address}/db", "REDIS_URL": f"redis://{address}"}
    command = new_installation.run("doctor", status=1, **urls)
    rows = {tuple(line.split()[:2]) for line in command.stdout.splitlines()}
    assert {("fail", "Database"), ("fail", "Cache"), ("ok", "Files")} <= rows
    assert "hunter2" not in command.stdout + command.stderr


def test_an_apps_check_that_raises_has_failed_and_its_secret_is_hidden(no_app_checks, capsys):
    @doctor.check("Ledger")
    def check_ledger():
        yield doctor.warn("It is slow.", "Wait.")
        raise Refusal("It refused sk_test_" + "x" * 24)

    with pytest.raises(CommandError, match="1 of the checks failed"):
        call_command("doctor")
    assert "warn Ledger It is slow. Wait. fail Ledger It refused [hidden]" in " ".join(capsys.readouterr().out.split())


def test_with_real_stripe_work_that_nobody_takes_is_a_failure(no_app_checks, merchant, set_time, settings, capsys):
    settings.SANDBOX = False
    set_time("2026-01-17 09:00")
    work.enqueue("some.job", merchant)
    set_time("2026-01-17 10:00")
    with pytest.raises(CommandError):
        call_command("doctor")
    assert "fail  Workers   No worker is running. Work has been due for 60 minutes." in capsys.readouterr().out
