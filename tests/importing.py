"""Running the importers in tests."""

from datetime import UTC, datetime

import pytest

from core import imports
from core.models import Merchant
from core.tables import BadFile, Source
from tests.reference import EXAMPLES

JANUARY = datetime(2026, 1, 17, 9, tzinfo=UTC)
HEADERS = {
    "plans": "plan,currency,usage_type,model,up_to,unit_price,per,flat_price,description",
    "accounts": "account_id,name,email,plan,start",
    "usage": "account_id,period,usage_type,quantity",
    "charges": "account_id,period,description,amount,reference",
}


def load(name, *rows, extra="", now=JANUARY, **options):
    source = Source(f"{name}.csv", "\n".join([HEADERS[name] + extra, *rows]).encode())
    return imports.get(name).run(source, merchant=Merchant.default(), actor="test", now=now, **options)


def load_examples(*names):
    for name in names:
        imports.get(name).run(
            EXAMPLES / "adserver" / f"{name}.csv", merchant=Merchant.default(), actor="test", now=JANUARY
        )


def problems(name, *rows, **options):
    with pytest.raises(BadFile) as caught:
        load(name, *rows, **options)
    return [str(problem).removeprefix(f"{name}.csv, ") for problem in caught.value.problems]


def counts(result):
    return result.created, result.updated, result.unchanged
