"""The page behind a Checkout Session's ``url``."""

from html import escape
from urllib.parse import parse_qsl, quote

from sandbox.http import Request, Response
from sandbox.stripe import checkout, checkout_subscriptions, discounts, payment_methods
from sandbox.stripe.currencies import display
from sandbox.stripe.errors import ApiError
from sandbox.stripe.hosted import CHOICES, page
from sandbox.stripe.store import Obj, Tx

CARDS = {value: words for value, words in CHOICES.items() if value.startswith("pm_card")}
CODE_FORM = """<form method="post" style="display:flex;gap:.5rem;margin-top:1rem">
<input name="code" aria-label="Promotion code" placeholder="Promotion code" required
       style="flex:1;min-width:0;padding:.65rem;border:1px solid #d4d8e3;border-radius:8px;font:inherit">
<button style="width:auto;background:#e9edf9;color:#1b2030">Apply</button></form>"""
ADDRESS_FIELDS = """<fieldset><legend>Billing address, for tax</legend>
<label>Country <input name="country" placeholder="US" size="2" maxlength="2" required></label>
<label>Postal code <input name="postal_code" size="10"></label></fieldset>"""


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
        sent = dict(parse_qsl(request.body.decode(errors="replace"), keep_blank_values=True))
        try:
            if "code" in sent:
                checkout_subscriptions.enter_code(tx, session, sent["code"])
                return _form(tx, session)
            for entry in session.get("discounts") or []:
                discounts.check(tx, entry, session["currency"])
            if session.get("_asks_address"):
                checkout_subscriptions.enter_address(tx, session, sent)
        except ApiError as error:
            return _form(tx, session, escape(str(error)), 400)
        choice = sent.get("method", "pm_card_visa")
        if choice not in CARDS:
            return _form(tx, session, "Choose one of the cards.", 400)
        if payment_methods.TEST_METHODS[choice].decline:
            return _form(tx, session, "Your card was declined.", 402)
        checkout.complete(tx, session, payment_methods.from_test_id(tx, choice))
    return leave_for(session["success_url"].replace("{CHECKOUT_SESSION_ID}", session["id"]))


def leave_for(url: str) -> Response:
    return Response.redirect(quote(url, safe="%/:=&?~#+!$,;'@()*[]"))


def _form(tx: Tx, session: Obj, problem: str = "", status: int = 200) -> Response:
    said = []
    if session["mode"] == "subscription":
        session, said = (
            session | checkout_subscriptions.due_today(tx, session),
            checkout_subscriptions.summary(tx, session),
        )
    if submit := session["custom_text"]["submit"]:
        said.append(submit["message"])
    title, mode = escape(session["_title"]), checkout.MODES[session["mode"]]
    amount = "" if session["amount_total"] is None else display(session["amount_total"], session["currency"])
    body = f"<p>{title}</p><h1>{amount or mode.button}</h1>"
    if session["customer"]:
        body += f"<p>{escape(tx.get('customer', session['customer'])['name'] or '')}</p>"
    body += "".join(f"<p>{escape(words)}</p>" for words in said)
    if session.get("allow_promotion_codes"):
        body += CODE_FORM
    more = ADDRESS_FIELDS if session.get("_asks_address") else ""
    return page(title, body + card_choices(f"{mode.button} {amount}", problem, session["cancel_url"], more), status)


def card_choices(button: str, problem: str, back: str | None, more: str = "") -> str:
    body = f'<p role="alert">{problem}</p>' if problem else ""
    options = "".join(
        f'<label><input type="radio" name="method" value="{value}"{" checked" * (not position)}> {words}</label>'
        for position, (value, words) in enumerate(CARDS.items())
    )
    fields = f"<fieldset><legend>Card</legend>{options}</fieldset>{more}"
    body += f'<form method="post">{fields}<button>{button}</button></form>'
    if back:
        body += f'<p style="margin-top:1rem;text-align:center"><a href="{escape(back)}">Back</a></p>'
    return body
