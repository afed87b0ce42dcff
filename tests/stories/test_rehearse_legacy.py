from datetime import date

import pytest

from core.tables import BadFile, ReadOptions
from cutover.selectors.exports import drift_csv
from sandbox.simulation import results
from sandbox.simulation.driver import Driver
from sandbox.simulation.rehearsal import Files, Rehearsal
from tests.cutover.files import account, files
from tests.reference import EXAMPLES


@pytest.mark.slow
def test_the_legacy_example_gives_its_expected_drift(new_installation, tmp_path):
    done = new_installation.run("rehearse", str(EXAMPLES / "legacy"), "--out", str(tmp_path / "out"))
    assert "2005,2026-01,USD,334.00,983.56,0.00,1317.56" in done.stdout
    assert (tmp_path / "out" / "drift.csv").read_text() == (EXAMPLES / "legacy-expected-drift.csv").read_text()


def rehearse(folder, sandbox, until=None, **rows):
    for name, data in files(**rows):
        (folder / name).write_bytes(data)
    read, driver, notes = Files.read(folder, ReadOptions()), Driver(sandbox), []
    Rehearsal(read, driver, notes.append).run(until, on_month=lambda month: None)
    return results.summary(read.months), drift_csv(read.legacy.drift(read.months, driver.now)), notes


def test_accounts_with_no_fee_no_prices_or_a_cohort_are_billed_and_compared(db, stripe_sandbox, tmp_path):
    summary, drift, notes = rehearse(
        tmp_path,
        stripe_sandbox,
        accounts=[account(1, "wave 1", start="2026-01"), account(2, start="2026-01")],
        tiers=["1,ST,1000,0.0015", "9,ST,,1"],
        usage=["1,2026-01,ST,1001", "1,2026-01,XX,5", "9,2026-01,ST,5"],
        charges=["2,2026-01,Set-up,40,J1", "2,2026-01,Report,7,J2"],
        invoices=[
            "a,1,L1,2026-01,2026-02-02,1.51,paid",
            "b,2,L2,2026-01,2026-02-02,47,void",
            "c,2,L3,2026-01,2026-02-02,40,open",
        ],
    )
    assert summary.splitlines()[1:] == ["1,2026-01,USD,0.00,1.50,0.00,1.50", "2,2026-01,USD,0.00,0.00,47.00,47.00"]
    assert drift.splitlines()[1:] == ["1,2026-01,1.51,1.50,-0.01,rounding", "2,2026-01,40.00,47.00,7.00,charge"]
    assert "usage.csv: unknown accounts are left out: 9" in notes


def test_a_bad_legacy_invoice_is_refused_before_any_billing(db, stripe_sandbox, tmp_path):
    with pytest.raises(BadFile, match=r"billing_invoice\.csv, row 2, column total"):
        rehearse(
            tmp_path,
            stripe_sandbox,
            date(2026, 1, 1),
            accounts=[account(1, start="2026-01")],
            fees=["1,Pro,Platform,10"],
            invoices=["a,1,L1,2026-01,2026-02-02,1.515,paid"],
        )
