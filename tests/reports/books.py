"""Invoices and what happens to them, stored as they would be once read from Stripe, and a small company of them."""

from datetime import timedelta
from decimal import Decimal
from io import BytesIO

from openpyxl import load_workbook

from billing.models import Account, Price, UsageType
from billing.pricing import Model, Rule, Tier
from billing.services import terms
from billing.services.plans import PriceSpec, save_plan
from core import clock, posting
from core.periods import Period
from invoices.models import Invoice
from invoices.services import ledger
from reports import workbook
from reports.framework import ask, find, run
from reports.services import closing
from tests.backoffice import by, make_account, make_plan
from tests.story import when


def moment(at):
    return when(at if len(at) > 10 else f"{at} 12:00") if isinstance(at, str) else at


def dated(row, at):
    return {"merchant": row.merchant, "recorded_at": at, "posted": posting.month_for(row.merchant, at)}


def issue(account, number, at, lines, *, currency="USD", due_minor=None, days=30, taxes=(), **fields):
    """A line is ``(kind, month of service, amount)`` and perhaps its other fields. ``days=None`` has no due date."""
    at, lines = moment(at), [(*line, {})[:4] for line in lines]
    subtotal, tax = sum(line[2] for line in lines), sum(tax[2] for tax in taxes)
    discount = sum(line[3].get("discount_minor", 0) for line in lines)
    total = subtotal - discount + tax
    due = max(total, 0) if due_minor is None else due_minor
    state = {"status": "open", "amount_remaining_minor": due} if due else {"status": "paid", "paid_at": at}
    invoice = Invoice.objects.create(
        account=account,
        number=number,
        period=min(line[1] for line in lines),
        issued_at=at,
        due_at=days and at + timedelta(days=days),
        seller={},
        buyer={},
        currency=currency,
        subtotal_minor=subtotal,
        discount_minor=discount,
        tax_minor=tax,
        taxes=[
            {"jurisdiction": place, "label": label, "amount_minor": minor, "inclusive": False}
            for place, label, minor in taxes
        ],
        total_minor=total,
        amount_due_minor=due,
        **{"biller": "meterbook"} | state | dated(account, at) | fields,
    )
    for kind, period, minor, more in lines:
        named = {"description": kind.capitalize()} | more
        invoice.lines.create(merchant=account.merchant, kind=kind, period=period, amount_minor=minor, **named)
    ledger.post(invoice)
    return invoice


def change(invoice, **values):
    vars(invoice).update(values)
    invoice.save(update_fields=list(values))
    ledger.post(invoice)


def _lower(invoice, at, minor, **values):
    left = max(invoice.amount_remaining_minor - minor, 0)
    is_settled = not left and invoice.status != "paid"
    change(invoice, amount_remaining_minor=left, **values, **{"status": "paid", "paid_at": at} if is_settled else {})


def _of(invoice, at):
    return {"account": invoice.account, "currency": invoice.currency, **dated(invoice, at)}


def _settled(row, at, net, fee):
    month = posting.month_for(row.merchant, moment(at))
    return {"fee_minor": fee, "net_minor": net, "settlement_currency": "USD", "cash_posted": month}


def pay(invoice, at, minor, *, fee=None, settles=None):
    """With a fee it goes through Stripe, and settles in dollars. Without, it is a wire."""
    at = moment(at)
    how = {"method": "wire", "is_outside_stripe": True}
    if fee is not None:
        how = {"method": "card", **_settled(invoice, at, (settles or minor) - fee, fee)}
    payment = invoice.payments.create(
        status="succeeded", amount_minor=minor, attempted_at=at, paid_at=at, **how, **_of(invoice, at)
    )
    _lower(invoice, at, minor, amount_paid_minor=invoice.amount_paid_minor + minor)
    return payment


def decline(invoice, at):
    at, minor = moment(at), invoice.amount_remaining_minor
    facts = _of(invoice, at) | {"posted": None}
    invoice.payments.create(status="failed", method="card", amount_minor=minor, attempted_at=at, **facts)


def credit(invoice, at, minor, *, line=None, tax=0):
    at, total = moment(at), minor + tax
    owed = min(total, invoice.amount_remaining_minor)
    parts = {"total_minor": total, "tax_minor": tax, "owed_minor": owed, "balance_minor": total - owed}
    number = f"{invoice.number}-CN"
    note = invoice.credit_notes.create(status="issued", number=number, issued_at=at, **parts, **_of(invoice, at))
    note.lines.create(
        merchant=invoice.merchant,
        invoice_line=line,
        usage_type=line and line.usage_type,
        period=line.period if line else invoice.period,
        description="Agreed",
        amount_minor=minor,
    )
    _lower(invoice, at, owed)
    return note


def void_credit(note, at):
    note.status, note.voided_at = "void", moment(at)
    note.save(update_fields=["status", "voided_at"])
    change(note.invoice, amount_remaining_minor=note.invoice.amount_remaining_minor + note.owed_minor)


def void(invoice, at):
    change(invoice, status="void", voided_at=moment(at), amount_remaining_minor=0)


def write_off(invoice, at):
    change(invoice, status="uncollectible", written_off_at=moment(at))


def refund(payment, at, minor, reason="", *, fails_at=None):
    facts = {
        "status": "succeeded",
        "amount_minor": minor,
        "refunded_at": moment(at),
        **_settled(payment, at, -minor, 0),
    }
    if fails_at:
        month = posting.month_for(payment.merchant, moment(fails_at))
        facts |= {"status": "failed", "failed_at": moment(fails_at), "failure_posted": month, "returned_minor": minor}
    payment.refunds.create(invoice=payment.invoice, reason=reason, **facts, **_of(payment.invoice, moment(at)))


def dispute(payment, at, *, won_at=None):
    minor, facts = payment.amount_minor, _of(payment.invoice, moment(at))
    del facts["recorded_at"]
    facts |= {
        "status": "lost",
        "amount_minor": minor,
        "opened_at": moment(at),
        **_settled(payment, at, -minor - 15_00, 15_00),
    }
    if won_at:
        month = posting.month_for(payment.merchant, moment(won_at))
        facts |= {"status": "won", "closed_at": moment(won_at), "closed_posted": month, "returned_minor": minor}
    payment.disputes.create(invoice=payment.invoice, stripe_id=f"du_{payment.pk}", reason="Fraudulent", **facts)


def close(merchant, period):
    return closing.close_month(merchant=merchant, period=Period(period), reason="Agreed with the auditor", **by())


def rows_of(merchant, name, **given):
    """A report's rows as tuples, for February to April unless it is of one day."""
    report = find(name)
    given = ({"from": "2026-02", "to": "2026-04"} if report.span == "months" else {}) | {"currency": "USD"} | given
    [asked] = ask(report, merchant, clock.now(), given)
    return [tuple(row.values()) for row in run(report, asked).values()]


def sheets_of(data):
    return {sheet.title: list(sheet.values) for sheet in load_workbook(BytesIO(data))}


def book_of(merchant, period, **options):
    return sheets_of(workbook.export(merchant, Period(period), "xlsx", clock.now(), **options))


def small_company(merchant, set_time):
    """Five accounts from January 2026, seen on 20 May. The tests work their figures out from these rows."""
    set_time("2026-01-01 09:00")
    growth, scale = make_plan(merchant), make_plan(merchant, "Scale", fee="300")
    in_euros = [PriceSpec("Fee", Rule(Model.FEE, "EUR", (Tier(flat_price=Decimal(200)),)))]
    europe = save_plan(merchant=merchant, code="Europe", prices=in_euros, **by())[0].plan
    acme = make_account(growth, "007", "Acme", "2026-01", region="West")
    bolt = make_account(growth, "bolt", "=Bolt", "2026-01", region="East")
    cove = make_account(growth, "cove", "Cove", "2026-01", region="West")
    dorf = make_account(europe, "dorf", "Dorf", "2026-01")
    old = make_account(growth, "old", "Old Co", "2026-01", cohort="last")
    terms.change_plan(account_id=acme.pk, plan=scale, starts=Period("2026-03"), **by())
    kind = UsageType.objects.get()
    priced = {"usage_type": kind, "price": Price.objects.filter(usage_type=kind).earliest("pk")}

    def tier(number, quantity):
        return {"tier": number, "quantity": quantity, "description": f"Tier {number + 1}", **priced}

    set_time("2026-05-20 09:00")
    used = [("usage", "2026-02", 500_00, tier(0, 1_000_000)), ("usage", "2026-02", 140_00, tier(1, 500_000))]
    a1 = issue(acme, "A1", "2026-02-01", [("fee", "2026-02", 100_00)])
    a2 = issue(acme, "A2", "2026-03-03", [("fee", "2026-03", 300_00), *used, ("charge", "2026-02", 60_00)])
    fix = ("correction", "2026-02", 28_00, {"usage_type": kind})
    issue(acme, "A3", "2026-04-03", [("fee", "2026-04", 300_00, {"discount_minor": 30_00}), fix], due_minor=248_00)
    card = pay(a1, "2026-02-11", 100_00, fee=3_20)
    pay(a2, "2026-03-20", 400_00)
    credit(a2, "2026-03-25", 40_00, line=a2.lines.get(tier=1))
    refund(card, "2026-03-05", 25_00, "Outage")
    refund(card, "2026-03-06", 10_00, "Duplicate", fails_at="2026-04-02")

    taxes = [("NY", "State (4%)", 4_00), ("NYC", "City (5%)", 5_00)]
    b1, b2, b3 = (
        issue(bolt, f"B{n}", f"2026-0{n + 1}-01", [("fee", f"2026-0{n + 1}", 100_00)], taxes=taxes, days=None)
        for n in (1, 2, 3)
    )
    decline(b1, "2026-02-01")
    decline(b1, "2026-02-04")
    dispute(pay(b1, "2026-02-06", 109_00, fee=3_46), "2026-03-10", won_at="2026-04-15")
    decline(b2, "2026-03-01")
    void(b2, "2026-04-10")
    credit(b3, "2026-04-12", 20_00, tax=1_80)

    c1 = issue(cove, "C1", "2026-01-05", [("fee", "2026-01", 100_00)])
    write_off(c1, "2026-03-15")
    pay(c1, "2026-04-20", 100_00)
    issue(cove, "C2", "2026-02-05", [("usage", "2026-02", 30, tier(0, 600))], due_minor=0)  # too small to charge
    issue(cove, "C3", "2026-03-05", [("charge", "2026-03", -20_00)])  # a rebate

    d1 = issue(dorf, "D1", "2026-02-01", [("fee", "2026-02", 200_00)], currency="EUR")
    pay(d1, "2026-03-03", 200_00, fee=7_00, settles=220_00)

    l1 = issue(old, "L1", "2026-02-02", [("other", "2026-02", 75_00)], biller="legacy")
    change(l1, status="paid", paid_at=moment("2026-03-09"), amount_paid_minor=75_00, amount_remaining_minor=0)
    issue(old, "L0", "2025-11-02", [("other", "2025-10", 50_00)], biller="legacy")

    times = dict.fromkeys(["first_received_at", "changed_at"], clock.now())
    ledger_total = {"usage_type": kind, "period": "2026-02", "feed": "totals", "needs_forwarding": False, **times}
    acme.usage.create(merchant=merchant, quantity=1_600_000, **ledger_total)
    return {account.code: account for account in Account.objects.all()}
