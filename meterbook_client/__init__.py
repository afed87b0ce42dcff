"""A client for Meterbook's API. It needs only ``requests``."""

from meterbook_client.client import Meterbook
from meterbook_client.transport import ApiError

__all__ = ["ApiError", "Meterbook"]
