"""One way to tell people that something needs them. Both calls join the caller's transaction::

alerts.raise_alert(about=invoice, key=f"dispute:{invoice.pk}", severity="error", title="...", now=now)
alerts.resolve(merchant_id=invoice.merchant_id, key=f"dispute:{invoice.pk}", now=now)
"""

from core.alerts.channels import Channels, channels_for, check
from core.alerts.services import acknowledge, raise_alert, resolve, resolve_by_hand

__all__ = ["Channels", "acknowledge", "channels_for", "check", "raise_alert", "resolve", "resolve_by_hand"]
