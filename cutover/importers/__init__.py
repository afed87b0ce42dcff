"""Reading the legacy biller's tables."""
