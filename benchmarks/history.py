"""A company with years of monthly invoices, written straight into PostgreSQL. Import it once Django is set up."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from django.db import connection, models

from billing.models import Account, BillerTerm, PlanAssignment, Price, Subscription
from billing.pricing import Model, Rule, Tier
from billing.services.plans import PriceSpec, save_plan
from core.models import Merchant
from invoices.models import CreditNote, CreditNoteLine, Invoice, InvoiceLine, Movement, Payment, Refund
from metering.models import UsageTotal

TYPES = ["ST", "RM", "CV"]
PLANS = 4
MOVED = 6  # one account in 20 has been on another plan for so many months

# A row for each account and month of service. One invoice in 50 is credited, one in 10 taxed, and the accounts whose
# number ends in 99 never pay.
MONTHS = """
    CREATE TEMPORARY TABLE bill AS
    SELECT *, 10000 + 3 * 2 * part + tax AS total, CASE WHEN id %% 50 = 7 THEN 500 ELSE 0 END AS credit,
        account %% 100 <> 99 AND paid_at < %(now)s AS is_paid, to_char(paid_at, 'YYYY-MM') AS paid_in,
        to_char(issued_at, 'YYYY-MM') AS posted, to_char(issued_at - interval '1 month', 'YYYY-MM') AS period
    FROM (
        SELECT row_number() OVER (ORDER BY back DESC, account) AS id, account, issued_at,
            (account - 1 + (account %% 20 = 5 AND back < %(moved)s)::int) %% %(plans)s + 1 AS plan,
            issued_at + ((account * 7 + back) %% 45) * interval '1 day' AS paid_at,
            1000 + (account * 131 + back * 17) %% 9000 AS part, CASE WHEN account %% 10 = 3 THEN 800 ELSE 0 END AS tax
        FROM generate_series(1, %(accounts)s) account, generate_series(0, %(months)s - 1) back,
            LATERAL (SELECT date_trunc('month', %(now)s) - back * interval '1 month' AS issued_at) issue
    ) issues ORDER BY id
"""


def build(accounts: int, years: int, now: datetime) -> Merchant:
    merchant = Merchant.default()
    first = merchant.period_at(now).shift(-12 * years)
    began = first.starts_at(merchant.zone)
    tiers = (Tier(1_000_000, Decimal("0.50")), Tier(None, Decimal("0.28")))
    for number in range(PLANS):
        prices = [PriceSpec("Fee", Rule(Model.FEE, "USD", (Tier(flat_price=Decimal(100)),)))]
        prices += [PriceSpec(kind, Rule(Model.GRADUATED, "USD", tiers, 1000), kind) for kind in TYPES]
        save_plan(merchant=merchant, code=f"Plan {number}", prices=prices, actor="benchmark", now=began)

    with connection.cursor() as cursor:
        cursor.execute("SET work_mem = '256MB'; SET maintenance_work_mem = '512MB'; SET synchronous_commit = off")
        cursor.execute(MONTHS, {"now": now, "accounts": accounts, "months": 12 * years, "plans": PLANS, "moved": MOVED})
        restore = _drop_indexes(cursor, [Invoice, InvoiceLine, Movement, Payment, UsageTotal])
        _accounts(f"'{first}'", f"'{began}'::timestamptz")
        _invoices()
        _payments()
        for statement in restore:
            cursor.execute(statement)
        cursor.execute("DROP TABLE bill; RESET work_mem; RESET maintenance_work_mem; RESET synchronous_commit")
        cursor.execute("VACUUM ANALYZE")
    return merchant


def _accounts(first: str, began: str) -> None:
    each = "(SELECT DISTINCT account FROM bill) accounts"
    named = {"code": "'account-' || account", "name": "'Account ' || account", "region": "'Region ' || account %% 12"}
    _insert(Account, each, id="account", start=first, created_at=began, **named)
    _insert(BillerTerm, each, starts=first, biller="'meterbook'", created_at=began)
    spans = "(SELECT account, plan, min(posted) AS starts FROM bill GROUP BY 1, 2) spans ORDER BY starts, account"
    _insert(PlanAssignment, spans, starts="starts", plan="plan", created_at=began)
    live = {"stripe_id": "'sub_' || account", "status": "'active'", "anchor_offset": "interval '0'"}
    _insert(Subscription, each, first_period=first, **live)


def _invoices() -> None:
    taxes = """'[{"label": "Tax", "amount_minor": 800, "inclusive": false, "jurisdiction": "NY"}]'"""
    _insert(
        Invoice,
        "bill",
        id="id",
        biller="'meterbook'",
        number="'N-' || id",
        pay_token="md5(id::text)",
        period="period",
        posted="posted",
        issued_at="issued_at",
        due_at="issued_at + interval '30 days'",
        **dict.fromkeys(["seller", "buyer"], "jsonb_build_object('address', repeat('Market Street ', 15))"),
        subtotal_minor="total - tax",
        tax_minor="tax",
        taxes=f"CASE WHEN tax > 0 THEN {taxes} ELSE '[]' END::jsonb",
        total_minor="total",
        amount_due_minor="total",
        status="CASE WHEN is_paid THEN 'paid' ELSE 'open' END",
        amount_paid_minor="CASE WHEN is_paid THEN total - credit ELSE 0 END",
        amount_remaining_minor="CASE WHEN is_paid THEN 0 ELSE total - credit END",
        paid_at="CASE WHEN is_paid THEN paid_at END",
    )
    prices = f"(SELECT id AS price, version_id AS plan, usage_type_id AS type FROM {Price._meta.db_table}) prices"
    priced = f"bill JOIN {prices} USING (plan)"
    _insert(
        InvoiceLine,
        f"{priced}, generate_series(0, 1) tier WHERE type IS NOT NULL OR tier = 0 ORDER BY id",
        kind="CASE WHEN type IS NULL THEN 'fee' ELSE 'usage' END",
        period="CASE WHEN type IS NULL THEN posted ELSE period END",
        amount_minor="CASE WHEN type IS NULL THEN 10000 ELSE part END",
        starts_on="CASE WHEN type IS NULL THEN issued_at::date ELSE (issued_at - interval '1 month')::date END",
        ends_on="CASE WHEN type IS NULL THEN (issued_at + interval '1 month')::date ELSE issued_at::date END - 1",
        price="price",
        usage_type="type",
        tier="tier",
        quantity="part * 20",
        description="'Tier ' || tier",
    )
    received = dict.fromkeys(["first_received_at", "changed_at"], "issued_at")
    used = {"usage_type": "type", "period": "period", "feed": "'totals'", "quantity": "part * 40"}
    _insert(UsageTotal, f"{priced} WHERE type IS NOT NULL ORDER BY id", needs_forwarding="false", **used, **received)

    moves = """bill, LATERAL (VALUES ('invoiced', 'issue', total, issued_at),
        ('credited', 'credit note ' || id, -credit, issued_at),
        ('collected', 'payment ' || id, CASE WHEN is_paid THEN credit - total ELSE 0 END, paid_at)
    ) move (kind, cause, amount, at) WHERE amount <> 0 ORDER BY at"""
    _insert(
        Movement, moves, kind="kind", cause="cause", amount_minor="amount", at="at", posted="to_char(at, 'YYYY-MM')"
    )
    credited, issued = "bill WHERE credit > 0", {"status": "'issued'", "issued_at": "issued_at", "posted": "posted"}
    _insert(CreditNote, credited, id="id", total_minor="credit", owed_minor="credit", **issued)
    _insert(CreditNoteLine, credited, credit_note="id", period="period", amount_minor="credit")


def _payments() -> None:
    card = {"method": "'card'", "amount_minor": "total - credit"}
    settled = {"status": "'succeeded'", "posted": "paid_in", "cash_posted": "paid_in", "settlement_currency": "'USD'"}
    times = {"attempted_at": "paid_at", "paid_at": "paid_at"}
    fee = {"fee_minor": "300", "net_minor": "total - credit - 300"}
    _insert(Payment, "bill WHERE is_paid ORDER BY paid_at", id="id", **card, **settled, **times, **fee)
    _insert(Payment, "bill WHERE id %% 23 = 0", id="-id", status="'failed'", attempted_at="issued_at", **card)
    refund = {"amount_minor": "900", "net_minor": "-900", "fee_minor": "0", "reason": "'Reason ' || id %% 5"}
    _insert(Refund, "bill WHERE is_paid AND id %% 97 = 0", payment="id", refunded_at="paid_at", **settled, **refund)


_USUAL = {
    "merchant": "1",
    "account": "account",
    "invoice": "id",
    "currency": "'USD'",
    "uuid": "gen_random_uuid()",
    "recorded_at": "issued_at",
}


def _insert(model: type[models.Model], source: str, **given: str) -> None:
    """A row for each that ``source`` selects. Fields get the SQL that is given for them, or else their defaults."""
    columns, values, defaults = [], [], []
    for field in model._meta.concrete_fields:
        if field.primary_key and field.name not in given:
            continue
        columns.append(f'"{field.column}"')
        values.append(given.get(field.name) or _USUAL.get(field.name, "%s"))
        if values[-1] == "%s":
            defaults.append(field.get_db_prep_save(field.get_default(), connection))
    with connection.cursor() as cursor:
        table = f"{model._meta.db_table} ({', '.join(columns)})"
        cursor.execute(f"INSERT INTO {table} SELECT {', '.join(values)} FROM {source}", defaults)


def _drop_indexes(cursor: Any, tables: list[type[models.Model]]) -> list[str]:
    """Loading is quicker without them and the constraints. Returns the statements that put them back."""
    cursor.execute(
        """SELECT format('DROP INDEX %%s', indexrelid::regclass), pg_get_indexdef(indexrelid) FROM pg_index
        WHERE indrelid::regclass::text = ANY(%(tables)s) AND NOT indisunique
        UNION ALL
        SELECT format('ALTER TABLE %%s DROP CONSTRAINT %%I', conrelid::regclass, conname),
            format('ALTER TABLE %%s ADD CONSTRAINT %%I %%s', conrelid::regclass, conname, pg_get_constraintdef(oid))
            || CASE contype WHEN 'f' THEN ' NOT VALID' ELSE '' END
        FROM pg_constraint WHERE conrelid::regclass::text = ANY(%(tables)s) AND contype IN ('f', 'u')""",
        {"tables": [model._meta.db_table for model in tables]},
    )
    pairs = cursor.fetchall()
    for drop, _ in pairs:
        cursor.execute(drop)
    return [restore for _, restore in pairs]
