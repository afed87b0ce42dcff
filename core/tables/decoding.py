"""Bytes to text. A file that is not Unicode is read in a code page only when no other one makes sense of it."""

import codecs
import re

from core.tables.codepages import plausible_readings
from core.tables.problems import Report, bad_file, quoted
from core.tables.source import Source

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ADVICE = "save the file as CSV UTF-8, or name its encoding with --encoding"


def decode(source: Source, encoding: str | None, report: Report) -> str:
    marked = next((name for mark, name in _MARKS if source.data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(source.data)
    try:
        return source.data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        row = source.data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise bad_file(source.name, f"the text is not valid {encoding}; {_ADVICE}", row) from None
    except (LookupError, ValueError):
        cause = f"{quoted(encoding)} is not an encoding; use a name such as utf-8, cp1252 or cp932"
        raise bad_file(source.name, cause) from None
    return _decode_code_page(source, row, report)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_code_page(source: Source, row: int, report: Report) -> str:
    sample = source.data[:1_000_000].decode("utf-8", "replace")
    broken = sample.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", sample)) - broken > broken:
        cause = f"most of the file reads as UTF-8, but this row is in another encoding; {_ADVICE}"
        raise bad_file(source.name, cause, row)
    readings = plausible_readings(source.data)
    if not readings:
        raise bad_file(source.name, f"the text is not UTF-8 and its code page is unclear; {_ADVICE} (cp1252, say)", row)
    if len(readings) > 1:
        words = next(words for words in zip(*readings.values(), strict=True) if len(set(words)) > 1)
        choices = " or ".join(f"{quoted(word)} ({page})" for page, word in zip(readings, words, strict=True))
        raise bad_file(source.name, f"the text is not UTF-8, and its code page could give {choices}; {_ADVICE}", row)
    [(page, sample_words)] = readings.items()
    report.notice(f"read in code page {page}, which gives {quoted(sample_words[0])}; if that is wrong, {_ADVICE}")
    return source.data.decode(page)
