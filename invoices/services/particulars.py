"""The parties, discounts and taxes of an invoice, in the form in which our copy keeps them."""

from collections.abc import Mapping
from typing import Any

from billing.models import Account
from core.models import Merchant

# Stripe names the rate even where it charges none of it.
UNTAXED = {
    "reverse_charge": "reverse charge",
    "customer_exempt": "exempt",
    "product_exempt": "exempt",
    "not_collecting": "not collected",
}


def seller_of(merchant: Merchant) -> dict[str, Any]:
    return {
        "name": merchant.name,
        "address": merchant.address,
        "email": merchant.reply_to or merchant.sender_email,
        "tax_ids": [merchant.tax_id] if merchant.tax_id else [],
        "remittance": merchant.remittance,
        "footer": merchant.invoice_footer,
        "locale": merchant.locale,
        "time_zone": merchant.time_zone,
    }


def buyer_of(account: Account, stripe_invoice: dict[str, Any], *, is_ours: bool) -> dict[str, Any]:
    tax_ids = [
        f"{tax_id['type'].replace('_', ' ').upper()} {tax_id['value']}"
        for tax_id in stripe_invoice["customer_tax_ids"] or []
    ]
    # History keeps the name that it was issued to.
    name = account.name if is_ours else stripe_invoice["customer_name"] or account.name
    return {"name": name, "address": account.address, "email": account.emails[0], "tax_ids": tax_ids}


def discounts_of(stripe_invoice: dict[str, Any]) -> list[dict[str, Any]]:
    expanded = {discount["id"]: discount for discount in stripe_invoice["discounts"] if isinstance(discount, dict)}
    rows = []
    for row in stripe_invoice["total_discount_amounts"] or []:
        discount = row["discount"] if isinstance(row["discount"], dict) else expanded.get(row["discount"])
        rows.append((_coupon_label(discount and discount["source"]["coupon"]), row["amount"]))
    credits = stripe_invoice["total_pretax_credit_amounts"] or []
    rows += [("Prepaid credit", row["amount"]) for row in credits if row["type"] != "discount"]
    return [{"label": label, "amount_minor": amount} for label, amount in rows if amount]


def coupons_of(stripe_invoice: dict[str, Any]) -> list[dict[str, Any]]:
    """Their terms, also where they took nothing off, since a later correction of the month is discounted by them."""
    return [
        {
            "percent_off": str(coupon["percent_off"] or ""),
            "amount_off": coupon["amount_off"] or 0,
            "once": coupon["duration"] == "once",
            "ends": discount["end"],
        }
        for discount in stripe_invoice["discounts"]
        if isinstance(discount, dict) and isinstance(coupon := discount["source"]["coupon"], dict)
    ]


def _coupon_label(coupon: Any) -> str:
    if not isinstance(coupon, dict):
        return "Discount"
    percent = f" ({float(coupon['percent_off']):g}% off)" if coupon["percent_off"] else ""
    return f"{coupon['name'] or 'Discount'}{percent}"


def taxes_of(stripe_invoice: dict[str, Any], tax_rates: Mapping[str, dict[str, Any]]) -> list[dict[str, Any]]:
    taxes = []
    for tax in stripe_invoice["total_taxes"] or []:
        rate = tax_rates.get((tax["tax_rate_details"] or {}).get("tax_rate", ""))
        terms = UNTAXED.get(tax["taxability_reason"]) or (f"{float(rate['percentage']):g}%" if rate else "")
        taxes.append(
            {
                "label": (rate["display_name"] if rate else "Tax") + (f" ({terms})" if terms else ""),
                "reason": tax["taxability_reason"],
                "amount_minor": tax["amount"],
                "inclusive": tax["tax_behavior"] == "inclusive",
                "jurisdiction": (rate["jurisdiction"] or rate["country"] or "") if rate else "",
            }
        )
    return taxes
