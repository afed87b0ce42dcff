"""Local stand-ins for QuickBooks Online, and for Acodei, which fills it from Stripe."""

from sandbox.quickbooks.acodei import Acodei
from sandbox.quickbooks.company import Company
from sandbox.quickbooks.server import QuickBooksSandbox

__all__ = ["Acodei", "Company", "QuickBooksSandbox"]
