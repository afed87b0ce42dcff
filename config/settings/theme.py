"""The back office's look."""

UNFOLD = {"SITE_TITLE": "Meterbook", "SITE_HEADER": "Meterbook"}
