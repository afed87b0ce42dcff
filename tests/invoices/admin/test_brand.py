import io

from django.core.files.uploadedfile import SimpleUploadedFile
from PIL import Image
from pypdf import PdfReader

from core.models import Merchant


def test_a_logo_is_cleaned_kept_and_removed(operator, merchant):
    image = io.BytesIO()
    Image.new("RGB", (120, 40), "navy").save(image, "JPEG")
    operator.does(merchant, "brand", logo=SimpleUploadedFile("logo.jpg", image.getvalue()))
    operator.does(merchant, "brand", brand_colour="#aa0000")
    assert "logo" in operator.is_refused(merchant, "brand", logo=SimpleUploadedFile("logo.png", b"<svg/>"))
    assert "brand_colour" in operator.is_refused(merchant, "brand", brand_colour="red", preview="")
    assert (bytes(Merchant.default().logo)[:4], Merchant.default().brand_colour) == (b"\x89PNG", "#AA0000")
    operator.does(merchant, "brand", remove_logo="on")
    assert not Merchant.default().logo


def test_a_template_is_previewed_before_it_is_saved(operator, merchant):
    source = "<p>Ours: {{ number }} {{ total }}</p>"
    preview = operator.sends(merchant, "template", invoice_template=source, preview="")
    assert "Ours:" in PdfReader(io.BytesIO(preview.content)).pages[0].extract_text()
    assert Merchant.default().invoice_template == ""
    operator.does(merchant, "template", invoice_template=source)
    assert Merchant.default().invoice_template == source


def test_a_broken_template_is_refused_and_an_untouched_one_is_not_kept(operator, merchant):
    assert "Line 1" in operator.is_refused(merchant, "template", invoice_template="{% if %}")["invoice_template"]
    operator.does(merchant, "template")
    assert Merchant.default().invoice_template == ""
