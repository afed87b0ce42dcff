"""A local stand-in for Stripe's API, for the unmodified SDK. ``docs/sandbox.md`` describes it."""

from sandbox.stripe.api import API_KEY, Exchange
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import API_VERSION
from sandbox.stripe.pricing import price_lines
from sandbox.stripe.server import StripeSandbox

__all__ = ["API_KEY", "API_VERSION", "ApiError", "Exchange", "StripeSandbox", "price_lines"]
