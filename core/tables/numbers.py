"""Numbers as people write them. Whether 1.250 is one and a quarter is decided once, from the whole file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from babel.numbers import get_currency_symbol

from core.money import CURRENCIES, EXACT
from core.tables import limits
from core.tables.problems import BadCell, Report, quoted

_SYMBOL = r"[A-Z]{0,2}[$¥]|[€£₹₩₪₫₱₺₽₴฿円元]|[A-Za-z]{3}|zł|Kč|kr\.?"
_SHAPE = re.compile(
    rf"""(?P<a>[-+(]?)\ ?(?P<before>{_SYMBOL})?\ ?(?P<b>[-+(]?)\ ?
    (?P<digits>[.,]?[0-9](?:[0-9.,'\ ]*[0-9])?)(?:[eE](?P<exponent>[-+]?[0-9]{{1,2}}))?
    \ ?(?P<c>[-)]?)\ ?(?P<after>{_SYMBOL})?\ ?(?P<d>\)?)""",
    re.VERBOSE,
)
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:[{separator}][0-9]{{3}})+" for separator in (group, " ", "'"))
    return re.compile(rf"([0-9]*|{grouped}{indian})(?:[{mark}]([0-9]+))?")


_BY_MARK = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Written:
    """A cell's value under each decimal mark that can explain it."""

    readings: dict[str, Decimal]
    symbol: str = ""


def parse(text: str) -> Written:
    match = _SHAPE.fullmatch(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)) if len(text) < 60 else None
    sign = _SIGNS.get("".join(match.group("a", "b", "c", "d"))) if match else None
    if not match or not sign or (match["before"] and match["after"]):
        raise BadCell(f"{quoted(text)} is not a number")
    symbol = match["before"] or match["after"] or ""
    if re.fullmatch("[A-Za-z]{3}", symbol) and symbol.upper() not in CURRENCIES:
        raise BadCell(f"{quoted(text)} is not a number")
    exponent, readings = int(match["exponent"] or 0), {}
    for mark, pattern in _BY_MARK.items():
        parts = pattern.fullmatch(match["digits"])
        if not parts or (match["exponent"] and not parts[1].isdigit()):
            continue
        whole, fraction = re.sub(r"\D", "", parts[1]), parts[2] or ""
        if exponent > len(fraction):
            raise BadCell(lost_digits(text))
        readings[mark] = Decimal(f"{'-' if sign < 0 else ''}0{whole}.{fraction}E{exponent}")
    if not readings:
        raise BadCell(f"{quoted(text)} is not a number: its separators are not in groups of three")
    return Written(readings, symbol)


def lost_digits(text: object) -> str:
    return (
        f"{quoted(text)} has lost digits to a spreadsheet's scientific notation; "
        "format the column as text or as a plain number and enter the full value"
    )


def is_number(text: str) -> bool:
    try:
        parse(text)
    except BadCell:
        return False
    return True


def symbol_fits(symbol: str, currency: str) -> bool:
    """Whether an amount written with this symbol can be in this currency: $ can be CAD, but € cannot be USD."""
    local = {"円": "JPY", "元": "CNY TWD", "kr": "SEK NOK DKK ISK", "zł": "PLN", "Kč": "CZK", "₺": "TRY", "₽": "RUB"}
    local |= {"₴": "UAH", "฿": "THB", "US$": "USD", "C$": "CAD", "AU$": "AUD", "S$": "SGD", "JP¥": "JPY"}
    local["$"] = " ".join(code for code in CURRENCIES if code.endswith("D")) + " ARS CLP COP UYU DOP"
    if not symbol or symbol.upper() == currency or currency in local.get(symbol.rstrip("."), "").split():
        return True
    return get_currency_symbol(currency, "en_US").endswith(symbol)


def tidy(value: Decimal) -> Decimal:
    """One spelling for each value, however it was written: 499, 81.50, 0.00041."""
    if value.adjusted() >= limits.WHOLE_DIGITS:
        raise BadCell(f"{quoted(f'{value:f}')} has more than {limits.WHOLE_DIGITS} digits")
    if value == value.to_integral_value():
        return Decimal(int(value))
    value = value.normalize(EXACT)
    return value.quantize(Decimal("0.01")) if value.as_tuple().exponent == -1 else value


class NumberStyle:
    """The file's decimal mark: the option, else what its unmistakable numbers show."""

    def __init__(
        self, cells: Iterable[tuple[int, str]], option: str | None, delimiter: str | None, report: Report
    ) -> None:
        self.delimiter, self.report = delimiter, report
        self.assumed = False
        self.mark = {"point": ".", "comma": ","}.get(option or "")
        self.reason = f"--decimal {option} was given"
        if not self.mark:
            self._weigh(cells)

    def _weigh(self, cells: Iterable[tuple[int, str]]) -> None:
        votes, examples = Counter[str](), dict[str, str]()
        for row, text in cells:
            try:
                readings = {} if text.isdigit() else parse(text).readings
            except BadCell:
                continue
            if len(readings) == 1:
                [mark] = readings
                votes[mark] += 1
                examples.setdefault(mark, f"row {row} has {quoted(text)}")
        if votes:
            [(self.mark, _)] = votes.most_common(1)
            self.reason = examples[self.mark]

    def read(self, text: str, *, whole: bool, row: int) -> tuple[Decimal, str]:
        """The value, and the currency symbol that stood beside it."""
        if text.isascii() and text.isdigit():
            return Decimal(text), ""
        written = parse(text)
        if self.mark and self.mark not in written.readings:
            name = _MARK_NAMES[self.mark]
            raise BadCell(f"{quoted(text)} does not fit a file with a decimal {name} ({self.reason})")
        if self.mark:
            return written.readings[self.mark], written.symbol
        values = set(written.readings.values())
        value = values.pop() if len(values) == 1 else self._unaided(text, written, whole=whole, row=row)
        return value, written.symbol

    def _unaided(self, text: str, written: Written, *, whole: bool, row: int) -> Decimal:
        """One separator before three digits, and no other number to go by: only the kind of file is left."""
        point, comma = written.readings["."], written.readings[","]
        if whole and self.delimiter == ";" and comma > point:
            return comma
        if whole and self.delimiter != ";" and point > comma:
            return point
        if not whole and self.delimiter == ",":
            if abs(point) > abs(comma) and not self.assumed:
                self.assumed = True
                self.report.notice(f"read {quoted(text)} as {point:f}; if it means {comma:f}, use --decimal comma", row)
            return point
        raise BadCell(
            f"{quoted(text)} could be {point.normalize():f} or {comma.normalize():f}, and no other number in the file "
            "shows which; say so with --decimal point or --decimal comma"
        )
