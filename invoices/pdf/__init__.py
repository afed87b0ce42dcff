"""Branded invoices and credit notes as PDF. Needs no database and no Django settings.

xhtml2pdf and ReportLab are slow to import, so they load on first use.
"""

from invoices.pdf.document import Adjustment, Document, Group, Line, Party, Rendered
from invoices.pdf.errors import BadLogo, BadTemplate
from invoices.pdf.glyphs import missing_glyphs
from invoices.pdf.logo import clean_logo
from invoices.pdf.rendering import check_template, default_template, render
from invoices.pdf.sample import sample_document

__all__ = [
    "Adjustment",
    "BadLogo",
    "BadTemplate",
    "Document",
    "Group",
    "Line",
    "Party",
    "Rendered",
    "check_template",
    "clean_logo",
    "default_template",
    "missing_glyphs",
    "render",
    "sample_document",
]
