import pytest

from core import clock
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
