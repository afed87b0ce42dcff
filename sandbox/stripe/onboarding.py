"""Connect: creating an account, and the hosted page on which its owner gives Stripe their details."""

from html import escape
from urllib.parse import parse_qsl

from sandbox.http import Request, Response
from sandbox.stripe import accounts, params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import endpoint_url
from sandbox.stripe.hosted import page
from sandbox.stripe.routing import CREATED, PAGING, page_of, route
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import END_OF_TIME, Obj, Tx

LINK_SECONDS = 300
COUNTRIES = set(
    """AE AT AU BE BG BR CA CH CY CZ DE DK EE ES FI FR GB GI GR HK HR HU IE IT JP LI LT LU LV MT MX MY NL NO NZ PL PT
    RO SE SG SI SK TH US""".split()
)
CONTROLLER = {
    "fees": {"payer": ("account",)},
    "losses": {"payments": ("stripe",)},
    "requirement_collection": ("stripe",),
    "stripe_dashboard": {"type": ("full",)},
}
OUTCOMES = {"enabled": "Stripe accepts them at once", "in_review": "Stripe needs time to verify them"}


@route(
    "POST",
    "/v1/accounts",
    {
        "business_profile": {"name": str},
        "controller": CONTROLLER,
        "country": str,
        "email": str,
        "metadata": params.metadata,
    },
)
def create_account(tx: Tx, p: Obj) -> Obj:
    if tx.account != tx.platform:
        raise ApiError("A connected account cannot create accounts of its own.")
    if p.get("country") and p["country"] not in COUNTRIES:
        raise ApiError(f"{p['country']} is not currently supported by Stripe.", param="country")
    account = accounts.open_account(tx, tx.new_id("acct")) | accounts.STANDINGS["new"]
    account |= {name: p[name] for name in ("business_profile", "country", "email", "metadata") if p.get(name)}
    with tx.acting_for(account["id"]):
        return tx.save(account)


@route("GET", "/v1/accounts", PAGING | CREATED)
def list_accounts(tx: Tx, p: Obj) -> Obj:
    first, last = p.get("created") or (0, END_OF_TIME)
    sql = "SELECT account FROM objects WHERE kind = 'account' AND account != ? AND created BETWEEN ? AND ?"
    rows = tx.db.execute(sql + " ORDER BY seq DESC", (tx.platform, first, last)).fetchall()
    found = [accounts.find(tx, account_id) for (account_id,) in rows] if tx.account == tx.platform else []
    return page_of([account for account in found if account], p)


@route(
    "POST",
    "/v1/account_links",
    {"account!": str, "type!": ("account_onboarding",), "refresh_url!": endpoint_url, "return_url!": endpoint_url},
)
def create_link(tx: Tx, p: Obj) -> Obj:
    if tx.account != tx.platform or p["account"] == tx.platform or not accounts.find(tx, p["account"]):
        raise ApiError("You requested an account link for an account that is not connected to your platform.")
    token, expires_at = tx.new_id("link"), tx.now + LINK_SECONDS
    tx.remember(token, p | {"expires_at": expires_at, "is_used": False}, 90 * DAY)
    return {"object": "account_link", "created": tx.now, "expires_at": expires_at, "url": f"{tx.base_url}/o/{token}"}


def respond(tx: Tx, request: Request) -> Response:
    """A link opens once, and for five minutes. After that it leads to the platform's ``refresh_url``."""
    token = request.path.removeprefix("/o/")
    link = tx.recall(token) if token.startswith("link_") else None
    account = link and accounts.find(tx, link["account"])
    if not link or not account:
        return page("Not found", "<h1>Not found</h1><p>This is not a link to Stripe's onboarding.</p>", 404)
    if request.method == "POST" and link["is_used"]:
        outcome = dict(parse_qsl(request.body.decode(errors="replace"))).get("outcome", "")
        if outcome in OUTCOMES:
            accounts.set_standing(tx, account, outcome)
        return Response.redirect(link["return_url"])
    if link["is_used"] or link["expires_at"] < tx.now:
        return Response.redirect(link["refresh_url"])
    tx.remember(token, link | {"is_used": True}, 90 * DAY)
    options = "".join(
        f'<label><input type="radio" name="outcome" value="{value}"{" checked" * (not position)}> {words}</label>'
        for position, (value, words) in enumerate(OUTCOMES.items())
    )
    body = (
        f"<p>{escape(account['business_profile']['name'])}</p><h1>Set up payments</h1>"
        "<p>Here Stripe would ask about the business, its owners and its bank account.</p>"
        f'<form method="post"><fieldset><legend>When the details are sent</legend>{options}</fieldset>'
        "<button>Agree and submit</button></form>"
        f'<p style="margin-top: 1rem; text-align: center"><a href="{escape(link["return_url"])}">Save for later</a></p>'
    )
    return page("Set up payments", body, 200)
