"""The text and HTML parts of an email, from a pair of templates that extend ``mail/base``."""

import re
from typing import Any

from django.template.loader import render_to_string

from core.colours import palette
from core.models import Merchant


def render(template_base: str, context: dict[str, Any], merchant: Merchant) -> tuple[str, str]:
    """Render ``<template_base>.txt`` and ``.html``. Both also get ``merchant`` and its ``colours``."""
    context = {"merchant": merchant, "colours": palette(merchant.brand_colour), **context}
    text: str = render_to_string(f"{template_base}.txt", context)
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r"[ \t\r]+\n", "\n", text)).strip() + "\n"
    return text, render_to_string(f"{template_base}.html", context).strip() + "\n"
