"""Customer portal sessions, and the page behind their ``url``. Only the flow that changes a payment method is here."""

from html import escape
from urllib.parse import parse_qsl

from sandbox.http import Request, Response
from sandbox.stripe import customers, payment_methods
from sandbox.stripe.checkout_page import CARDS, card_choices, leave_for
from sandbox.stripe.events import endpoint_url
from sandbox.stripe.hosted import page
from sandbox.stripe.routing import route
from sandbox.stripe.store import Obj, Tx

KIND = "billing_portal.session"
LIFE_SECONDS = 3600
ENDING = {"type!": ("redirect",), "redirect!": {"return_url!": endpoint_url}}
FLOW = {"type!": ("payment_method_update",), "after_completion!": ENDING}


@route("POST", "/v1/billing_portal/sessions", {"customer!": str, "return_url!": endpoint_url, "flow_data!": FLOW})
def create_session(tx: Tx, p: Obj) -> Obj:
    session = tx.new(
        KIND,
        "bps",
        "flow locale on_behalf_of",
        configuration="bpc_sandbox",
        customer=tx.get("customer", p["customer"], "customer")["id"],
        return_url=p["return_url"],
        _afterwards=p["flow_data"]["after_completion"]["redirect"]["return_url"],
    )
    session["url"] = f"{tx.base_url}/p/{tx.account}/{session['id']}"
    return tx.save(session)


def respond(tx: Tx, request: Request) -> Response:
    tx.account, _, session_id = request.path.removeprefix("/p/").partition("/")
    session = tx.lookup(session_id)
    if session is None or session["object"] != KIND:
        return page("Not found", "<h1>Not found</h1><p>This is not a link to the customer portal.</p>", 404)
    customer = tx.get("customer", session["customer"])
    if tx.now > session["created"] + LIFE_SECONDS or customer.get("_deleted"):
        return page("Link expired", "<h1>Link expired</h1><p>Go back and open it again.</p>", 410)
    if request.method != "POST":
        return _form(session, customer)
    choice = dict(parse_qsl(request.body.decode(errors="replace"))).get("method", "pm_card_visa")
    if choice not in CARDS:
        return _form(session, customer, "Choose one of the cards.", 400)
    if payment_methods.TEST_METHODS[choice].decline:
        return _form(session, customer, "Your card was declined.", 402)
    method = payment_methods.attach(tx, choice, customer)
    customers.update_customer(tx, {"invoice_settings": {"default_payment_method": method["id"]}}, customer)
    return leave_for(session["_afterwards"])


def _form(session: Obj, customer: Obj, problem: str = "", status: int = 200) -> Response:
    body = f"<p>{escape(customer['name'] or '')}</p><h1>Payment method</h1>"
    return page("Payment method", body + card_choices("Save card", problem, session["return_url"]), status)
