"""Users' text on its way into and out of a file."""

import re
import unicodedata

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff\u202a-\u202e]")
_LINE_END = re.compile("\r\n?|[\x0b\u2028\u2029]")
_FIXED_SPACE = re.compile("[\u00a0\u2007\u2009\u202f]")
_NOT_A_WORD = re.compile(r"[\W_]+")

# Text that already starts with apostrophes before the sign is guarded too, so that taking one off is always right.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def without_controls(text: str) -> str:
    return _CONTROL.sub("", text)


def clean(text: str) -> str:
    """What a person sees in the cell: composed accents, plain spaces and line ends, nothing invisible, trimmed."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = _LINE_END.sub("\n", _COLOUR_CODE.sub("", text))
    text = _FIXED_SPACE.sub(" ", _INVISIBLE.sub("", without_controls(text)))
    return unicodedata.normalize("NFC", text).strip()


def fold(text: str) -> str:
    """A name or code with its case, spacing and character width taken away, for matching."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def fold_keyword(text: str) -> str:
    """As ``fold``, without punctuation too: for headings and fixed choices, where ``Per-unit`` is ``per_unit``."""
    return _NOT_A_WORD.sub("", fold(text))


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text
