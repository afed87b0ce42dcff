"""Three cohorts leave a legacy biller, which bills in arrears whatever the API says is still its own."""

import csv
from collections import Counter
from decimal import Decimal

import pytest
from django.core.management import CommandError, call_command

from billing.services.keys import create_key
from core.models import AuditEntry
from core.periods import Period
from cutover.models import Finding
from invoices.models import Invoice, InvoiceLine
from tests.cutover.files import account, load
from tests.cutover.moving import cutover, get, get_ready, shut_by, wait

FLAT, USAGE, CUSTOM = "1 Flat fees", "2 Usage", "3 Managed and custom"
# Account 2 uses 1,500 units a month. Its tiers are 0.10 and 0.08, and the legacy biller does grade them.
LEGACY_LINES = {
    "1": ["Platform,1,50"],
    "2": ["Platform,1,100", "ST impressions,1500,140"],
    "3": ["Platform,1,200", "Retainer,1,75"],
}
TOTALS = {"1": "50.00", "2": "240.00", "3": "275.00"}
PRICES = {
    "fees": ["1,Basic,Platform,50", "2,Pro,Platform,100", "3,Managed,Platform,200"],
    "tiers": ["2,ST,1000,0.10", "2,ST,,0.08"],
}


@pytest.mark.slow
def test_every_month_is_billed_once_through_a_shut_gate_a_fix_a_rollback_and_retirement(story, client):
    _, secret = create_key(merchant=story.merchant, name="Legacy", scopes=["billers:read"], **story.by)

    def close(month):
        """The 2nd of the next month: the legacy biller runs, and its tables are imported."""
        story.usage(get("2"), month, ST=1500)
        wait(story)
        story.down_until(f"{Period(month).next}-01 00:30")
        story.until(f"{Period(month).next}-02 13:00")
        reply = client.get(f"/api/v1/billers.csv?period={month}", headers={"Authorization": f"Bearer {secret}"})
        its_own = [row[0] for row in csv.reader(reply.text.splitlines()) if row[2] == "legacy"]
        load(
            **PRICES,
            charges=[f"3,{month},Retainer,75,R{month}"],
            invoices=[f"{c}{month},{c},L{c}{month},{month},{story.now:%Y-%m-%d},{TOTALS[c]},paid" for c in its_own],
            lines=[f"{code}{month},{line}" for code in its_own for line in LEGACY_LINES[code]],
        )
        story.driver.enqueue_schedules()
        story.until(f"{Period(month).next}-05")
        get_ready(story)

    load(
        accounts=[account(code, start="2026-01") for code in "123"],
        charges=["3,2026-01,Retainer,75,R2026-01"],
        **PRICES,
    )
    assert shut_by(story, FLAT)[0] == "The cohort is not in a dual run."
    for cohort in "123":
        cutover("dual-run", cohort)
    close("2026-01")
    assert shut_by(story, FLAT) == ["Its first full month is February 2026."]

    close("2026-02")
    assert shut_by(story, FLAT) == []
    assert cutover("go-live", "1") == "Meterbook bills 1 Flat fees from April 2026.\n"
    with pytest.raises(CommandError, match=r"drifts by -\$20.00. The legacy biller priced ST tier by tier"):
        cutover("go-live", "2")
    with pytest.raises(CommandError, match="Custom arrangement, account 3: “Retainer”"):
        cutover("go-live", "3")
    cutover("fix", "2")
    cutover("note", str(Finding.objects.get().pk), "Imported as a charge each month.")
    for cohort in "23":
        assert cutover("gate", cohort).endswith("is open.\n")
        cutover("go-live", cohort)

    close("2026-03")
    assert (
        cutover("rollback", "2", "--reason", "A customer asked") == "The legacy biller bills 2 Usage from May 2026.\n"
    )
    story.settle()
    close("2026-04")
    assert shut_by(story, USAGE)[0] == "Its first full month is May 2026."
    with pytest.raises(CommandError, match="2 Usage: the legacy biller still bills 2"):
        cutover("retire", "--confirm", "retire the legacy biller")
    close("2026-05")
    assert shut_by(story, USAGE) == []
    cutover("go-live", "2")

    story.usage(get("2"), "2026-06", ST=1500)
    story.down_until("2026-07-01 00:10")
    with pytest.raises(CommandError, match=r"(?s)no legacy invoice for June 2026.*not been verified"):
        cutover("retire", "--confirm", "retire the legacy biller")
    close("2026-06")
    call_command("verify_archive")
    with pytest.raises(CommandError, match="type “retire the legacy biller”"):
        cutover("retire", "--confirm", "yes")
    cutover("retire", "--confirm", "retire the legacy biller")
    with pytest.raises(CommandError, match="nothing to roll back to"):
        cutover("rollback", "1", "--reason", "Too late")
    close("2026-07")

    billed, billers = Counter(), {}
    for line in InvoiceLine.objects.exclude(amount_minor=0).select_related("invoice__account"):
        billed[line.invoice.account.code, line.period] += Decimal(line.amount_minor) / 100
        billers.setdefault((line.invoice.account.code, line.period), set()).add(line.invoice.biller[0])
    months = list(Period("2026-01").through(Period("2026-07")))
    for code, expected in {"1": "lllmmmm", "2": "lllmllm", "3": "lllmmmm"}.items():
        assert [billed[code, month] for month in months] == [Decimal(TOTALS[code])] * 7
        assert "".join("".join(billers[code, month]) for month in months) == expected
        ours = Invoice.objects.filter(account=get(code), biller="meterbook")
        assert len(story.mails(get(code), kind="invoice")) == ours.count()
    assert [billed[code, "2026-08"] for code in "123"] == [50, 100, 200]  # fees, in advance
    assert story.alerts(severity="error") == [] and story.troubles() == []
    actions = Counter(AuditEntry.objects.values_list("action", flat=True))
    assert [actions[name] for name in ("cohort.went_live", "cohort.rolled_back", "cutover.retired")] == [4, 1, 1]
