"""Scenes of reconciliation: QuickBooks is connected, a few things go wrong in it, and the controller works on them."""

from datetime import timedelta

from django.contrib.auth.models import User

from config import standins
from core import audit
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy
from reconciliation.services import discrepancies, runs
from reconciliation.services.quickbooks import connection
from sandbox.quickbooks import Acodei
from sandbox.quickbooks.company import Document
from sandbox.simulation.demo.script import OPERATOR, Script

SYNCED_DAYS = 50


def add_scenes(script: Script) -> None:
    script.at(script.today - timedelta(days=6), _connect)
    script.at(script.today - timedelta(days=4), _mend_and_meddle)
    script.at(script.today - timedelta(days=1), _work_on_the_queue)
    script.at(script.today, _reconcile, *Area.values)


def _connect(script: Script) -> None:
    quickbooks, began = standins.quickbooks(), script.today - timedelta(days=SYNCED_DAYS)
    quickbooks.company.set_fact("name", script.merchant.name)
    acodei = Acodei(quickbooks.company, quickbooks.clock, script.driver.stripe.url)
    acodei.configure(since=int((began - timedelta(days=3)).timestamp()))
    acodei.sync()
    books, answer = connection.books_of(script.merchant), quickbooks.grant(connection.redirect_uri())
    connection.update_settings(books_id=books.pk, starts_on=began.date(), **script.by)
    connection.connect(books_id=books.pk, code=answer["code"], realm_id=answer["realmId"], **script.by)

    never_synced, late, synced_twice, rounded = _receipts(script)[:4]
    quickbooks.company.delete(never_synced)
    quickbooks.company.delete(late)
    quickbooks.company.set_fact("late receipt", late)
    quickbooks.company.add("SalesReceipt", synced_twice)
    quickbooks.company.change_line(rounded, 1, by=0.03)
    _reconcile(script, Area.CASH, Area.BOOKS)


def _mend_and_meddle(script: Script) -> None:
    company = standins.quickbooks().company
    receipts = _receipts(script)
    meddled_with = {receipt["PrivateNote"] for receipt in receipts[:2]}  # the duplicate has its original's note
    untouched = [receipt for receipt in receipts if receipt["PrivateNote"] not in meddled_with]
    voided, edited = sorted(untouched, key=lambda receipt: receipt["TotalAmt"])[-4:-2]
    company.void(voided)
    company.change_line(edited, 0, by=-45)
    company.add("SalesReceipt", company.fact("late receipt"))
    _reconcile(script, Area.BOOKS)


def _work_on_the_queue(script: Script) -> None:
    still_open = Discrepancy.objects.filter(state=Discrepancy.State.OPEN)
    for row in still_open.filter(kind="books_altered", title__endswith="its fees"):
        discrepancies.accept(discrepancy_id=row.pk, note="Rounded by the bookkeeper. Too small to chase.", **script.by)
    for row in still_open.filter(kind="books_duplicate"):
        discrepancies.assign(
            discrepancy_id=row.pk, assignee=User.objects.filter(username=OPERATOR).first(), **script.by
        )


def _receipts(script: Script) -> list[Document]:
    """Those that are old enough for their absence to count, oldest first."""
    first, last = (f"{script.today - timedelta(days=days):%Y-%m-%d}" for days in (SYNCED_DAYS - 1, 9))
    return [
        receipt for receipt in standins.quickbooks().company.all("SalesReceipt") if first <= receipt["TxnDate"] <= last
    ]


def _reconcile(script: Script, *areas: str) -> None:
    for area in areas:
        runs.run_check(merchant=script.merchant, area=area, actor=audit.SYSTEM, now=script.driver.now)
