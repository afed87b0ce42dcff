"""Tax rates that are made by hand."""

from decimal import Decimal

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import retrievable, route
from sandbox.stripe.store import Obj, Tx


@route(
    "POST",
    "/v1/tax_rates",
    {"display_name!": params.text(50), "percentage!": Decimal, "inclusive!": bool, "metadata": params.metadata}
    | dict.fromkeys(["country", "description", "jurisdiction", "state", "tax_type"], str),
)
def create_tax_rate(tx: Tx, p: Obj) -> Obj:
    if not 0 <= p["percentage"] <= 100:
        raise ApiError("The percentage must be between 0 and 100.", param="percentage")
    optional = "country description jurisdiction state tax_type"
    rate = tx.new("tax_rate", "txr", f"{optional} flat_amount jurisdiction_level rate_type", active=True)
    rate["percentage"] = rate["effective_percentage"] = float(p["percentage"])
    return publish(tx, params.assign(rate, p, f"display_name inclusive {optional}"), "tax_rate.created")


retrievable("/v1/tax_rates/{tax_rate}")
