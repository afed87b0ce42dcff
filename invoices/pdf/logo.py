"""Uploaded logos. Only decoded pixels are kept, so nothing else in the file reaches a PDF or a browser."""

import base64
import io
from functools import lru_cache
from typing import Any

from invoices.pdf.errors import BadLogo

MAX_BYTES = 5_000_000
MAX_PIXELS = 25_000_000
_STORED_PIXELS = (720, 180)  # about 300 dpi in print
_PRINTED_POINTS = (170, 42)
_PRINTED_AREA = 3900  # square points: a wide wordmark and a square badge then carry a like weight


def clean_logo(data: bytes) -> bytes:
    """A PNG, JPEG or WebP file as a small, upright PNG without metadata or transparent margins."""
    return _encode(_decode(data))


@lru_cache(maxsize=16)
def placed_logo(data: bytes) -> dict[str, Any]:
    image = _decode(data)
    width, height = image.size
    scale = min(_PRINTED_POINTS[0] / width, _PRINTED_POINTS[1] / height, (_PRINTED_AREA / (width * height)) ** 0.5)
    return {
        "src": "data:image/png;base64," + base64.b64encode(_encode(image)).decode(),
        "width": round(width * scale, 2),
        "height": round(height * scale, 2),
    }


def _decode(data: bytes) -> Any:
    from PIL import Image, ImageOps, UnidentifiedImageError

    if len(data) > MAX_BYTES:
        raise BadLogo(f"The logo is larger than {MAX_BYTES // 10**6} MB; export a smaller one")
    too_large = BadLogo(f"The logo has more than {MAX_PIXELS // 10**6} million pixels; export a smaller one")
    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "JPEG", "WEBP")) as source:
            if source.width * source.height > MAX_PIXELS:
                raise too_large
            upright = ImageOps.exif_transpose(source)
            if upright.mode == "I;16":  # converting 16-bit grey clips it to white
                upright = upright.point(lambda value: value / 257)
            image = upright.convert("RGBA")
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise BadLogo("The logo must be a PNG, JPEG or WebP image; export an SVG or PDF as PNG first") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise BadLogo(f"The logo's file is damaged: {error}") from None
    visible = image.getchannel("A").getbbox()
    if visible is None:
        raise BadLogo("The logo is entirely transparent")
    image = image.crop(visible)
    image.thumbnail(_STORED_PIXELS, Image.Resampling.LANCZOS)
    image.info.clear()
    return image.convert("RGB") if image.getchannel("A").getextrema() == (255, 255) else image


def _encode(image: Any) -> bytes:
    output = io.BytesIO()
    image.save(output, "PNG")
    return output.getvalue()
