import pytest

from core import clock
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy
from reconciliation.services import runs
from reconciliation.services.quickbooks import connection
from sandbox.clock import Clock
from sandbox.quickbooks import QuickBooksSandbox
from tests.backoffice import operator  # noqa: F401


@pytest.fixture
def quickbooks(settings, tmp_path):
    sandbox = QuickBooksSandbox(tmp_path / "quickbooks.sqlite3", Clock(settings.CLOCK_FILE))
    settings.QUICKBOOKS_STAND_IN = sandbox.start()
    yield sandbox
    sandbox.stop()


def connect(quickbooks, merchant):
    answer = quickbooks.grant(connection.redirect_uri())
    books = connection.books_of(merchant)
    return connection.connect(
        books_id=books.pk, code=answer["code"], realm_id=answer["realmId"], actor="ada", now=clock.now()
    )


def reconcile(story, *areas):
    """``(kind, difference)`` of all that is open after these checks, or all four, each of which read its sources."""
    for area in areas or Area.values:
        run = runs.run_check(merchant=story.merchant, area=area, **story.by)
        assert not run.has_failed, run.not_checked
    return still_open()


def still_open():
    rows = Discrepancy.objects.filter(state="open")
    return sorted(((row.kind, row.difference_minor) for row in rows), key=lambda pair: (pair[0], pair[1] or 0))


def charge_of(story, invoice):
    payment = story.stripe.invoice_payments.list({"invoice": invoice.stripe_id, "status": "paid"}).data[0].payment
    return story.stripe.payment_intents.retrieve(payment.payment_intent).latest_charge
