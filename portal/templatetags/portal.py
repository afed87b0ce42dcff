"""Amounts and dates as the merchant writes them for customers."""

from datetime import date, datetime
from typing import Any

from babel.dates import format_date
from django import template

from core import money

register = template.Library()


@register.simple_tag(takes_context=True)
def amount(context: Any, minor: int, currency: str) -> str:
    return money.display(minor, currency, context["merchant"].locale)


@register.simple_tag(takes_context=True)
def quantity(context: Any, number: int) -> str:
    return money.display_quantity(number, context["merchant"].locale)


@register.simple_tag(takes_context=True)
def day(context: Any, value: date) -> str:
    merchant = context["merchant"]
    local = value.astimezone(merchant.zone).date() if isinstance(value, datetime) else value
    return format_date(local, "medium", merchant.locale)
