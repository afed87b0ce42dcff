import io

import pytest
from django.apps import apps
from django.core.management import CommandError, call_command
from django.db import connection

from billing.models import Account, Plan
from core.models import Merchant
from tests.importing import load_examples
from tests.reference import EXAMPLES

ORDER = ["plans", "accounts", "usage", "charges"]


@pytest.fixture(autouse=True)
def in_january(db, set_time):
    set_time("2026-01-17 09:00")


def command(name, *arguments, file=None):
    out, err = io.StringIO(), io.StringIO()
    call_command(
        f"import_{name}", str(file or EXAMPLES / "adserver" / f"{name}.csv"), *arguments, stdout=out, stderr=err
    )
    return out.getvalue(), err.getvalue()


def everything():
    models = [model for app in ("core", "billing", "metering") for model in apps.get_app_config(app).get_models()]
    return {model: list(model.objects.order_by("pk").values()) for model in models}


def test_the_examples_import_and_a_repeat_changes_nothing():
    assert [command(name)[0] for name in ORDER] == [
        "Plans: 4 new, 0 changed, 0 unchanged.\n",
        "Accounts: 9 new, 0 changed, 0 unchanged.\n",
        "Usage totals: 30 new, 0 changed, 0 unchanged.\n",
        "Charges: 14 new, 0 changed, 0 unchanged.\n",
    ]
    before = everything()
    assert all(" 0 new, 0 changed" in command(name)[0] for name in ORDER)
    assert everything() == before


@pytest.mark.parametrize("name", ORDER)
def test_a_dry_run_saves_nothing_and_its_output_imports_to_the_same_rows(name, tmp_path):
    load_examples(*ORDER[: ORDER.index(name)])
    before = everything()
    clean, notes = command(name, "--dry-run")
    assert everything() == before
    assert "nothing was saved" in notes

    (tmp_path / "clean.csv").write_text(clean, encoding="utf-8")
    assert command(name, "--dry-run", file=tmp_path / "clean.csv")[0] == clean
    command(name, file=tmp_path / "clean.csv")
    assert " 0 new, 0 changed" in command(name)[0]


def test_a_name_that_looks_like_a_formula_is_guarded_in_the_output_only():
    load_examples("plans", "accounts")
    assert "1007,'=Equal Press," in command("accounts", "--dry-run")[0]
    assert Account.objects.get(code="1007").name == "=Equal Press"


@pytest.mark.parametrize(("name", "rows"), [("accounts", 9), ("usage", 30), ("charges", 14)])
def test_on_an_empty_database_a_dry_run_warns_and_an_import_refuses(name, rows):
    clean, notes = command(name, "--dry-run")
    assert len(clean.splitlines()) == 1 + rows
    assert f"Warning: {name}.csv, rows 2, " in notes
    with pytest.raises(CommandError, match=rf"{name}.csv, row 2, column \w+: there is no"):
        command(name)


def test_before_migrating_a_dry_run_checks_the_file_alone(monkeypatch):
    monkeypatch.setattr(connection.introspection, "table_names", list)
    clean, notes = command("usage", "--dry-run")
    assert clean == (EXAMPLES / "adserver" / "usage.csv").read_text()
    assert "only the file itself was checked" in notes
    with pytest.raises(CommandError, match="meterbook migrate"):
        command("usage")


def test_a_malformed_cell_fails_a_dry_run_until_an_option_settles_it(tmp_path):
    file = tmp_path / "usage.csv"
    file.write_text("account_id,period,usage_type,quantity\n1001,01/02/2026,ST,5\n")
    with pytest.raises(CommandError, match=r"row 2, column period: .* --date-order"):
        command("usage", "--dry-run", file=file)
    assert command("usage", "--dry-run", "--date-order", "dmy", file=file)[0].endswith("1001,2026-02,ST,5\n")


def test_merchants_are_kept_apart():
    other = Merchant.objects.create(slug="other", name="Other")
    command("plans", "--merchant", "other")
    assert {plan.merchant for plan in Plan.objects.all()} == {other}
    with pytest.raises(CommandError, match="there is no plan 'publisher'"):
        command("accounts")
