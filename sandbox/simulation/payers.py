"""``payers.csv``: how long each customer of a rehearsal takes to pay."""

import re
from pathlib import Path

from billing.importers.common import ACCOUNT_ID
from core.imports import Names, distinct
from core.tables import Column, ReadOptions, Table, fold, read_table
from core.tables.problems import quoted

DAYS = "pays_after_days"
COLUMNS = (ACCOUNT_ID, Column(DAYS, aliases=("days", "pays_after"), blank=True, default="0"))
_COUNT = re.compile(r"([0-9]{1,6})(?:[.,]00?)?(?: ?days?)?")


def read(path: Path, accounts: Table | None, options: ReadOptions) -> dict[str, int | None]:
    """Days from issue to payment by account id, with None for never. Ids are checked if ``accounts`` could be read."""
    table = read_table(path, COLUMNS, options, refuse=False)
    understood = []
    for row in table:
        text = fold(row[DAYS])
        if (count := _COUNT.fullmatch(text)) or text == "never":
            row.values[DAYS] = int(count[1]) if count else "never"
            understood.append(row)
        else:
            table.report.add(f"{quoted(row[DAYS])} is neither a whole number of days nor 'never'", row.number, DAYS)
    table.rows = understood
    if accounts is not None:
        names = Names("account", {row["account_id"]: row for row in accounts})
        names.respell(table, "account_id")
        for row in table:
            if (code := row["account_id"]) not in names.things:
                twin = names.padded_twin(code)
                advice = f"; there is {quoted(twin)}, so check the leading zeros" if twin else ""
                cause = f"there is no account {quoted(code)} in {accounts.report.file}{advice}"
                table.report.add(cause, row.number, "account_id")
    rows = distinct(table, ["account_id"])
    table.report.refuse_if_any()
    return {row["account_id"]: None if row[DAYS] == "never" else row[DAYS] for row in rows}
