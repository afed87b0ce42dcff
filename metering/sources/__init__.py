"""Pulling usage totals from a data warehouse."""
