"""Which bundled font prints a character, and what is printed when none can."""

import threading
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

REGULAR = "Inter-Regular.ttf"
BOLD = "Inter-SemiBold.ttf"
FALLBACKS = ("DejaVuSans.ttf", "wqy-microhei.ttc")
REPLACEMENT = "\ufffd"

# Thai and Lao stack their marks, and the scripts of India, Tibet, Myanmar and Cambodia reorder and join letters.
# ReportLab sets one glyph after another, which would misspell them.
_NEEDS_SHAPING = (range(0x0900, 0x10A0), range(0x1780, 0x18B0))
_NO_BREAK_SPACES = "\xa0\u2007\u202f"
_loading = threading.Lock()


def font(file_name: str) -> Any:
    """A bundled font, parsed on first use and registered with ReportLab under its file name."""
    with _loading:
        return _load(file_name)


@cache
def _load(file_name: str) -> Any:
    from reportlab.lib.fonts import addMapping
    from reportlab.pdfbase import pdfmetrics
    from reportlab.pdfbase.ttfonts import TTFont

    loaded = TTFont(file_name, str(Path(__file__).parent / "fonts" / file_name), asciiReadable=False, shapable=False)
    pdfmetrics.registerFont(loaded)
    for bold in (0, 1):
        for italic in (0, 1):
            heavier = file_name == BOLD or (bold and file_name == REGULAR)
            addMapping(file_name, bold, italic, BOLD if heavier else file_name)
    return loaded


@lru_cache(maxsize=8192)
def font_for(character: str) -> str | None:
    code = ord(character)
    if unicodedata.bidirectional(character) in {"R", "AL", "AN"}:
        return None
    category = unicodedata.category(character)
    if category in {"Co", "Cs"} or (category != "Sc" and any(code in block for block in _NEEDS_SHAPING)):
        return None
    # ReportLab maps glyphs back to text with four hex digits, so anything higher would be copied out as other text.
    if code > 0xFFFF:
        return None
    return next((name for name in (REGULAR, *FALLBACKS) if font(name).face.charToGlyph.get(code)), None)


def normalise(text: str) -> str:
    """Composed text in which controls are spaces, and characters that have no look of their own are gone."""
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", "".join(map(_plain, text)))


def _plain(character: str) -> str:
    if character == "\n":
        return character
    if character in _NO_BREAK_SPACES:
        return "\xa0"
    category = unicodedata.category(character)
    if category == "Cf" or "\ufe00" <= character <= "\ufe0f":
        return ""
    if category == "Cs":
        return REPLACEMENT
    return " " if category in {"Cc", "Zs", "Zl", "Zp"} else character


def missing_glyphs(text: str) -> str:
    """Each character of the text that a PDF would show as a replacement mark, once, in order."""
    return "".join(c for c in dict.fromkeys(normalise(text)) if not c.isascii() and font_for(c) is None)
