"""Which Windows code pages turn a file's bytes into words that some language could spell.

Statistical detectors always name a winner, and on a few customer names it is often the wrong one. These rules only
strike readings out, so that the caller can refuse when more than one is left.
"""

import re
import unicodedata
from itertools import islice

_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_SCRIPTS = {"cp1251": "CYRILLIC", "cp1253": "GREEK", "cp1255": "HEBREW", "cp1256": "ARABIC"}
# The two-byte codes of each page's everyday characters. Text in another page lands mostly outside them.
_EVERYDAY = {
    "cp932": (0x8140, 0x9872),
    "gbk": (0xA1A1, 0xD7F9),
    "cp949": (0xA1A1, 0xC8FE),
    "cp950": (0xA140, 0xC67E),
}
_ALPHABETS = [
    set(letters)
    for letters in """àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áàâãçéêíóôõú àèéìòóù àçèéíïòóúü åäöé æøåé áéíóúýðþæö áéèëïöü
    áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ âçğıîöşûü ąčęėįšųūž āčēģīķļņšūž äöõüšž""".split()
]
_MISSPELT = re.compile(
    r"""ń[aeiouy] | ñ(?![aeiouáéíóú]) | ă[aeo] | [aeiou][āēėīū] | [āēėīū][aeo] | ã(?![oes]|$) | řr | ^[ðğ] | .þ
    | [ąęįų]{2} | [ìòù]. | σ$ | ς. | ^[ъыь] | [ךםןףץ]. | ة.""",
    re.VERBOSE,
)
_SIGNS = set("\u00a0€£¥©®™°§·«»‘’‚“”„–—…•№ºª×")
_WORD = re.compile(r"[^\W\d_ºª]+")
# No two-byte page uses a byte below 0x40 as a second byte, so splitting there never cuts a character.
_RUN = re.compile(rb"[\x40-\xff]+")
_SAMPLE = 2_000


def plausible_readings(data: bytes) -> dict[str, list[str]]:
    """Code page -> the file's first non-ASCII words in it. Of pages that give the same text, the first is kept."""
    runs = (match[0] for match in _RUN.finditer(data) if not match[0].isascii())
    sample = list(dict.fromkeys(run[:200] for run in islice(runs, _SAMPLE)))
    readings, seen = {}, set()
    for page in [*_LATIN, *_SCRIPTS, *_EVERYDAY]:
        words = [run.decode(page, "ignore") for run in sample]
        if not (_fits_two_byte(words, page) if page in _EVERYDAY else all(_fits(word, page) for word in words)):
            continue
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        if tuple(words) not in seen:
            readings[page] = words
        elif any(text != data.decode(other) for other in readings if readings[other] == words):
            return {}  # They part ways after the sample.
        seen.add(tuple(words))
    return readings


def _fits(run: str, page: str) -> bool:
    if any(not (char.isascii() or char in _SIGNS or _WORD.match(char)) for char in run):
        return False
    if re.search(r"[£¥©§][^\W\d_]|[^\W\d_][€£¥©®™°«»„•ºª×][^\W\d_]", run):
        return False
    return all(_is_word(word, page) for word in _WORD.findall(run) if not word.isascii())


def _is_word(word: str, page: str) -> bool:
    lower = word.replace("İ", "i").lower()
    foreign = {char for char in lower if not char.isascii()}
    if _MISSPELT.search(lower) or any(
        _odd_case(*pair) for pair in zip(word.replace("ß", ""), word.replace("ß", "")[1:], strict=False)
    ):
        return False
    if page in _SCRIPTS:
        return all(unicodedata.name(char, "").startswith(_SCRIPTS[page]) for char in lower) and _spelt(word, page)
    if re.search(r"[^a-z]{4}|^[^a-z]{2,}$", lower):
        return False
    shared = page == "cp1252" and word.encode(page).decode("cp1250", "replace") == word
    return shared or any(foreign <= alphabet for alphabet in _ALPHABETS)


def _odd_case(first: str, second: str) -> bool:
    return first.islower() and second.isupper() and not second.isascii()


def _spelt(word: str, page: str) -> bool:
    if word.isupper() or len(word) < 4:
        return True
    if page == "cp1253":
        return len(re.findall("[άέήίόύώΐΰ]", word.lower())) == 1
    return page != "cp1251" or (
        (word.islower() or word.istitle()) and bool(re.search("[аеёиоуыэюяіїєъ]", word.lower()))
    )


def _fits_two_byte(words: list[str], page: str) -> bool:
    # An accented letter and its neighbour, read as one character, leave it stranded inside a Latin word.
    if any(re.search(r"[A-Za-z][^\x00-\x7f](?![^\x00-\x7f])|^[^\x00-\x7f][a-z]", word) for word in words):
        return False
    low, high = _EVERYDAY[page]
    codes = [char.encode(page, "replace") for word in words for char in word if not char.isascii()]
    everyday = sum(
        low <= int.from_bytes(code) <= high and (page in ("cp932", "cp950") or code[-1] > 0xA0) for code in codes
    )
    return everyday >= 0.8 * len(codes) > 0
