"""Read a PDF back as its recipient's software would."""

import io
import shutil
import subprocess

import pytest
from PIL import Image
from pypdf import PdfReader

from invoices.pdf import Group, Line, render, sample_document


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def printed(document, template=""):
    return " ".join(pages(render(document, template).pdf))


def pdftotext(pdf, *options):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext (poppler-utils) is not installed")
    return subprocess.run(["pdftotext", *options, "-", "-"], input=pdf, capture_output=True, check=True).stdout.decode()


def image(kind="PNG", size=(300, 100), mode="RGB", colour="teal", **options):
    output = io.BytesIO()
    Image.new(mode, size, colour).save(output, kind, **options)
    return output.getvalue()


def charges(count, per_group=1000, **overrides):
    """Charge n costs n dollars."""
    lines = [Line(f"Charge {n}", n * 100) for n in range(1, count + 1)]
    total = sum(line.amount_minor for line in lines)
    fields = {
        "groups": tuple(Group(f"Batch {i}", tuple(lines[i : i + per_group])) for i in range(0, count, per_group)),
        "subtotal_minor": total,
        "total_minor": total,
        "amount_due_minor": total,
        "discounts": (),
        "taxes": (),
        "settlements": (),
    }
    return sample_document(**fields | overrides)
