"""The legacy pricing tables, as plans.

The legacy rule is that the first tier with quantity < ``usage_max`` prices every unit. That is a volume price whose
inclusive bound is one less.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from billing import price_checks
from billing.importers.common import symbols_fit
from billing.pricing import Model, Rule, Tier
from billing.services.plans import PriceSpec
from core import money
from core.imports import unify
from core.tables import Row, Table, fold
from cutover.drift import fee_of
from cutover.importers.tables import FEES, TIERS, Tables
from cutover.models import Finding
from cutover.services.findings import Found

NO_FEE = "No monthly fee"


@dataclass
class Tariff:
    """One account's rows of the two tables."""

    fees: list[Row] = field(default_factory=list)
    tiers: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))


@dataclass
class Priced:
    name: str
    prices: list[PriceSpec]
    found: list[Found]


def tariffs(tables: Tables) -> dict[str, Tariff]:
    by_account: dict[str, Tariff] = defaultdict(Tariff)
    for name, column in ((FEES, "sub_name"), (TIERS, "usage_type")):
        unify(tables.get(name, ()), column, key=lambda text: fold(text).rstrip("."))
    # 0.10 in one export and 0.1 in the next is no change of price.
    for row in tables.get(FEES, ()):
        row.values["sub_rate"] = (row["sub_rate"] or Decimal(0)).normalize(money.EXACT)
        by_account[row["acct_id"]].fees.append(row)
    for row in tables.get(TIERS, ()):
        row.values["usage_rate"] = row["usage_rate"].normalize(money.EXACT)
        by_account[row["acct_id"]].tiers[row["usage_type"]].append(row)
    return dict(by_account)


def price(tables: Tables, code: str, tariff: Tariff, currency: str, *, graduated: bool) -> Priced | None:
    """None if a row is wrong, which is then in its table's report."""
    prices, found, is_sound = [], list[Found](), True
    for row in tariff.fees:
        rule = Rule(Model.FEE, currency, (Tier(flat_price=row["sub_rate"]),))
        is_sound &= _is_sound(tables[FEES], [row], "sub_rate", rule)
        prices.append(PriceSpec(row["sub_invoice_line"] or row["sub_name"] or "Monthly fee", rule))
    for usage_type, rows in sorted(tariff.tiers.items()):
        rows = _ladder(code, usage_type, rows, found)
        # A tier for quantities under 1 prices nothing.
        rows = [*(row for row in rows[:-1] if row["usage_max"] > (0 if graduated else 1)), rows[-1]]
        bounds = [*(row["usage_max"] - (not graduated) for row in rows[:-1]), None]
        tiers = tuple(Tier(up_to, row["usage_rate"]) for up_to, row in zip(bounds, rows, strict=True))
        model = Model.PER_UNIT if len(tiers) == 1 else Model.GRADUATED if graduated else Model.VOLUME
        rule = Rule(model, currency, tiers)
        is_sound &= _is_sound(tables[TIERS], rows, "usage_rate", rule)
        prices.append(PriceSpec(f"{usage_type} usage", rule, usage_type))
    name = " + ".join(dict.fromkeys(row["sub_name"] for row in tariff.fees if row["sub_name"]))
    # An account with only one-off jobs still needs a subscription, whose invoices carry them.
    return Priced(name or "Legacy", prices or [fee_of(NO_FEE, 0, currency)], found) if is_sound else None


def _ladder(code: str, usage_type: str, rows: list[Row], found: list[Found]) -> list[Row]:
    """One row for each bound, lowest first."""
    by_bound: dict[int | None, Row] = {}
    for row in sorted(rows, key=lambda row: (row["usage_max"] is None, row["usage_max"] or 0)):
        first = by_bound.setdefault(row["usage_max"], row)
        if first["usage_rate"] != row["usage_rate"]:
            span = "with no upper bound" if row["usage_max"] is None else f"under {row['usage_max']:,}"
            detail = (
                f"Two {usage_type} tiers cover usage {span}, at {first['usage_rate']:f} and {row['usage_rate']:f}. "
                "The first is used."
            )
            found.append(Found(code, Finding.Kind.OVERLAP, detail, detail))
    ladder = list(by_bound.values())
    if (top := ladder[-1]["usage_max"]) is not None:
        detail = (
            f"{usage_type} usage of {top:,} or more has no legacy price. "
            f"It is billed here at the top tier's rate, {ladder[-1]['usage_rate']:f}."
        )
        found.append(Found(code, Finding.Kind.CLOSED_TOP, detail, detail))
    return ladder


def _is_sound(table: Table, rows: list[Row], column: str, rule: Rule) -> bool:
    try:
        price_checks.check(rule)
    except price_checks.BadRule as error:
        table.report.add(error.cause, rows[error.tier].number, column)
        return False
    return all(symbols_fit(table, row, rule.currency) for row in rows)
