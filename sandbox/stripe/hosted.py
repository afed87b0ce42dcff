"""The page behind an invoice's ``hosted_invoice_url``."""

import hmac
from html import escape
from urllib.parse import parse_qsl

from sandbox.http import Request, Response
from sandbox.stripe import collection, payment_methods, settlement
from sandbox.stripe.currencies import display
from sandbox.stripe.periods import day_label
from sandbox.stripe.render import link_signature
from sandbox.stripe.store import Obj, Tx

CHOICES = {
    "pm_card_visa": "Visa ending 4242",
    "pm_card_visa_chargeDeclined": "Visa ending 0002, which is declined",
    "pm_usBankAccount_success": "Bank account (ACH), which takes a few days",
}
STYLE = """
body { margin: 0; background: #f3f4f7; color: #1b2030; font: 16px/1.5 system-ui, sans-serif }
header { padding: .6rem 1rem; background: #ffe9b3; color: #533b00; text-align: center; font-size: .9rem }
main { max-width: 26rem; margin: 3rem auto; padding: 2rem; background: #fff; border-radius: 12px;
       box-shadow: 0 2px 12px #1b203018 }
h1 { margin: 0; font-size: 2.2rem } p { margin: .25rem 0; color: #555d72 }
fieldset { margin: 1.5rem 0 1rem; padding: 0; border: 0 } legend { padding: 0; font-weight: 600 }
label { display: block; margin-top: .5rem; padding: .65rem; border: 1px solid #d4d8e3; border-radius: 8px }
button { width: 100%; padding: .8rem; border: 0; border-radius: 8px; background: #3446c9; color: #fff;
         font: inherit; font-weight: 600; cursor: pointer }
[role] { margin-top: 1.25rem; padding: .75rem; border-radius: 8px; background: #e9edf9; color: #1b2030 }
[role=alert] { background: #fde8e8; color: #8f1616 }
"""


def invoice_page(tx: Tx, request: Request) -> Response:
    claim, _, signature = request.path.removeprefix("/i/").rpartition("/")
    if not hmac.compare_digest(signature.encode(), link_signature(tx, claim).encode()):
        return page("Not found", "<h1>Not found</h1><p>This is not a link to an invoice.</p>", 404)
    tx.account, invoice_id, _issued, lapses = claim.split("/")
    if int(lapses) < tx.now:
        return page("Link expired", "<h1>Link expired</h1><p>Ask the sender for a new link.</p>", 410)
    invoice = tx.get("invoice", invoice_id)
    payable = invoice["status"] in ("open", "uncollectible") and not settlement.in_flight(tx, invoice)
    if request.method != "POST":
        return _invoice(tx, invoice, payable)
    choice = dict(parse_qsl(request.body.decode(errors="replace"))).get("method", "pm_card_visa")
    if choice not in payment_methods.TEST_METHODS:
        return _invoice(tx, invoice, payable, "Choose one of the payment methods.", 400)
    if payable and (error := collection.charge_invoice(tx, invoice, payment_methods.from_test_id(tx, choice))):
        return _invoice(tx, invoice, payable, str(error), 402)
    return Response.redirect(request.path)


def _invoice(tx: Tx, invoice: Obj, payable: bool, problem: str = "", status: int = 200) -> Response:
    amount = display(invoice["amount_due" if invoice["status"] == "paid" else "amount_remaining"], invoice["currency"])
    title = f"Invoice {escape(invoice['number'])}"
    body = f"<p>{title}</p><h1>{amount}</h1><p>{escape(invoice['customer_name'] or '')}</p>"
    if invoice["due_date"]:
        body += f"<p>Due {day_label(invoice['due_date'])}</p>"
    if problem:
        body += f'<p role="alert">{escape(problem)}</p>'
    if payable:
        types = [kind for _, intent in settlement.open_intents(tx, invoice) for kind in intent["payment_method_types"]]
        offered = [pair for pair in CHOICES.items() if pair[0].startswith("pm_card") or "us_bank_account" in types]
        options = "".join(
            f'<label><input type="radio" name="method" value="{value}"{" checked" * (not position)}> {words}</label>'
            for position, (value, words) in enumerate(offered)
        )
        body += f'<form method="post"><fieldset><legend>Payment method</legend>{options}</fieldset>'
        body += f"<button>Pay {amount}</button></form>"
    else:
        states = {"paid": "This invoice is paid.", "void": "This invoice is void. There is nothing to pay."}
        body += f'<p role="status">{states.get(invoice["status"], "Your payment is processing.")}</p>'
    return page(title, body, status)


def page(title: str, body: str, status: int) -> Response:
    return Response.html(
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{STYLE}</style>"
        f"<header>This is the sandbox, standing in for Stripe. No money moves.</header><main>{body}</main></html>",
        status,
    )
