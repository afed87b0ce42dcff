import io

import pytest
from PIL import Image

from invoices.pdf import BadLogo, clean_logo
from tests.invoices.pdf.reading import image


def cleaned(data):
    return Image.open(io.BytesIO(clean_logo(data)))


@pytest.mark.parametrize(("kind", "mode"), [("PNG", "P"), ("PNG", "RGBA"), ("JPEG", "CMYK"), ("WEBP", "RGB")])
def test_a_logo_becomes_a_small_png_and_nothing_else(kind, mode):
    data = image(kind, (1600, 200), mode) + b"<script>"
    assert (cleaned(data).format, cleaned(data).size) == ("PNG", (720, 90))
    assert b"<script>" not in clean_logo(data)


def test_a_photo_is_turned_upright_and_loses_its_metadata():
    exif = Image.Exif()
    exif[0x0112] = 6
    logo = cleaned(image("JPEG", (90, 30), exif=exif))
    assert (logo.size, dict(logo.getexif())) == ((30, 90), {})


def test_sixteen_bit_grey_keeps_its_shade():
    assert cleaned(image(mode="I;16", colour=128 * 257)).getpixel((0, 0)) == (128, 128, 128)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "must be a PNG, JPEG or WebP"),
        (b"<svg/>", "must be a PNG, JPEG or WebP"),
        (image("GIF"), "must be a PNG, JPEG or WebP"),
        (image()[:120], "damaged"),
        (image(mode="RGBA", colour=(0, 0, 0, 0)), "transparent"),
        (image(size=(6000, 5000), mode="1", colour=0), "million pixels"),
        (bytes(5_000_001), "larger than 5 MB"),
    ],
    ids=["empty", "svg", "gif", "cut", "invisible", "pixels", "bytes"],
)
def test_a_bad_logo_is_refused(data, message):
    with pytest.raises(BadLogo, match=message):
        clean_logo(data)
