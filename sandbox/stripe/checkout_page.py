"""The page behind a Checkout Session's ``url``."""

from html import escape
from urllib.parse import parse_qsl, quote

from sandbox.http import Request, Response
from sandbox.stripe import checkout, payment_methods
from sandbox.stripe.currencies import display
from sandbox.stripe.hosted import CHOICES, page
from sandbox.stripe.store import Obj, Tx

CARDS = {value: words for value, words in CHOICES.items() if value.startswith("pm_card")}


def respond(tx: Tx, request: Request) -> Response:
    tx.account, _, session_id = request.path.removeprefix("/c/").partition("/")
    session = tx.lookup(session_id)
    if session is None or session["object"] != checkout.KIND:
        return page("Not found", "<h1>Not found</h1><p>This is not a Checkout link.</p>", 404)
    if session["status"] == "expired":
        return page("Link expired", "<h1>Link expired</h1><p>Ask the sender for a new link.</p>", 410)
    if session["status"] == "open":
        if request.method != "POST":
            return _form(tx, session)
        choice = dict(parse_qsl(request.body.decode(errors="replace"))).get("method", "pm_card_visa")
        if choice not in CARDS:
            return _form(tx, session, "Choose one of the cards.", 400)
        if payment_methods.TEST_METHODS[choice].decline:
            return _form(tx, session, "Your card was declined.", 402)
        checkout.complete(tx, session, payment_methods.from_test_id(tx, choice))
    return leave_for(session["success_url"].replace("{CHECKOUT_SESSION_ID}", session["id"]))


def leave_for(url: str) -> Response:
    return Response.redirect(quote(url, safe="%/:=&?~#+!$,;'@()*[]"))


def _form(tx: Tx, session: Obj, problem: str = "", status: int = 200) -> Response:
    title, mode = escape(session["_title"]), checkout.MODES[session["mode"]]
    amount = "" if session["amount_total"] is None else display(session["amount_total"], session["currency"])
    body = f"<p>{title}</p><h1>{amount or mode.button}</h1>"
    if session["customer"]:
        body += f"<p>{escape(tx.get('customer', session['customer'])['name'] or '')}</p>"
    return page(title, body + card_choices(f"{mode.button} {amount}", problem, session["cancel_url"]), status)


def card_choices(button: str, problem: str, back: str | None) -> str:
    body = f'<p role="alert">{problem}</p>' if problem else ""
    options = "".join(
        f'<label><input type="radio" name="method" value="{value}"{" checked" * (not position)}> {words}</label>'
        for position, (value, words) in enumerate(CARDS.items())
    )
    body += f'<form method="post"><fieldset><legend>Card</legend>{options}</fieldset><button>{button}</button></form>'
    if back:
        body += f'<p style="margin-top:1rem;text-align:center"><a href="{escape(back)}">Back</a></p>'
    return body
