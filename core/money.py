"""Money: whole minor units, counted as Stripe counts them, plus an upper-case currency code."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import accumulate, pairwise

from babel import Locale
from babel.numbers import format_currency, format_decimal, get_currency_symbol

from core.errors import Refusal

DEFAULT_LOCALE = "en_US"

# Fifteen digits of quantity times a rate with twelve decimals overflows Decimal's default precision of 28.
EXACT = Context(prec=80, rounding=ROUND_HALF_UP)

_ZERO_DECIMAL = frozenset("BIF CLP DJF GNF JPY KMF KRW MGA PYG RWF VND VUV XAF XOF XPF".split())
_THREE_DECIMAL = frozenset("BHD JOD KWD OMR TND".split())
# These have no fractions, yet Stripe takes them multiplied by 100.
_WHOLE_HUNDREDS = frozenset({"ISK", "UGX"})
_TWO_DECIMAL = frozenset(
    """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BRL BSD BWP BYN BZD CAD CDF CHF CNY COP CRC
    CVE CZK DKK DOP DZD EGP ETB EUR FJD FKP GBP GEL GIP GMD GTQ GYD HKD HNL HTG HUF IDR ILS INR JMD KES KGS KHR KYD KZT
    LAK LBP LKR LRD LSL MAD MDL MKD MMK MNT MOP MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR PLN
    QAR RON RSD RUB SAR SBD SCR SEK SGD SHP SLE SOS SRD STD SZL THB TJS TOP TRY TTD TWD TZS UAH USD UYU UZS WST XCD XCG
    YER ZAR ZMW""".split()
)
CURRENCIES = _ZERO_DECIMAL | _THREE_DECIMAL | _WHOLE_HUNDREDS | _TWO_DECIMAL

MAX_MINOR = 10**12 - 1


class BadAmount(Refusal):
    pass


def currency_code(text: str) -> str:
    code = text.strip().upper()
    if code not in CURRENCIES:
        raise BadAmount(f"{text!r} is not a currency that Stripe bills in; use a code such as USD, EUR or JPY")
    return code


def exponent(currency: str) -> int:
    """How many digits of an amount in minor units lie after the decimal point."""
    return 0 if currency in _ZERO_DECIMAL else 3 if currency in _THREE_DECIMAL else 2


def to_major(minor: int, currency: str) -> Decimal:
    return Decimal(minor).scaleb(-exponent(currency), EXACT)


def rate_to_minor(major: Decimal, currency: str) -> Decimal:
    """A price in minor units, with its fraction kept."""
    return major.scaleb(exponent(currency), EXACT)


def smallest_step(currency: str) -> int:
    """In minor units. Stripe charges only multiples of it."""
    return 100 if currency in _WHOLE_HUNDREDS else 10 if currency in _THREE_DECIMAL else 1


def to_minor(major: Decimal, currency: str) -> int:
    """An amount that somebody typed. It is refused, never rounded, when Stripe could not charge it."""
    step = smallest_step(currency)
    if not major.is_finite() or major.copy_abs() > to_major(MAX_MINOR, currency):
        raise BadAmount(f"{major} {currency} is more than Stripe can charge")
    minor = int(rate_to_minor(major, currency))
    if minor % step or to_major(minor, currency) != major:
        smallest = to_major(step, currency).normalize()
        raise BadAmount(f"{major:f} {currency} cannot be charged: amounts go in steps of {smallest:f}")
    return minor


def round_minor(exact_minor: Decimal) -> int:
    """Round one invoice line, half up, as Stripe does."""
    return int(exact_minor.to_integral_value(ROUND_HALF_UP))


def split(minor: int, weights: Sequence[int]) -> list[int]:
    """Share an amount out in proportion, so that the parts add up to it. With no weight, the last part takes it all."""
    whole = sum(weights)
    edges = [minor * reached // whole if whole else 0 for reached in accumulate(weights[:-1])]
    return [high - low for low, high in pairwise([0, *edges, minor])]


def plain(minor: int, currency: str) -> str:
    """For files and machines: ``1550.22``, ``30000``."""
    return f"{to_major(minor, currency):f}"


def display(minor: int, currency: str, locale: str = DEFAULT_LOCALE) -> str:
    """For people: ``$1,550.22``, ``¥30,000``."""
    return display_rate(to_major(minor, currency), currency, locale)


def display_rate(major: Decimal, currency: str, locale: str = DEFAULT_LOCALE) -> str:
    """A price with every digit it has, and at least its currency's usual number: ``$0.00041``, ``$2.50``."""
    usual = 0 if currency in _WHOLE_HUNDREDS else exponent(currency)
    digits = max(usual, -int(major.normalize(EXACT).as_tuple().exponent))
    pattern = Locale.parse(locale).currency_formats["standard"].pattern
    pattern = pattern.replace(".00", "." + "0" * digits if digits else "")
    if get_currency_symbol(currency, locale)[-1].isalpha():
        pattern = pattern.replace("¤#", "¤\N{NO-BREAK SPACE}#")  # KWD 13.035
    return format_currency(major, currency, format=pattern, locale=locale, currency_digits=False)


def display_totals(amounts: Iterable[tuple[int, str]], locale: str = DEFAULT_LOCALE) -> str:
    """Amounts summed within each currency and never across them: ``€12.00 · $30.00``."""
    totals: dict[str, int] = {}
    for minor, currency in amounts:
        totals[currency] = totals.get(currency, 0) + minor
    return " · ".join(display(totals[currency], currency, locale) for currency in sorted(totals))


def display_quantity(quantity: int | Decimal, locale: str = DEFAULT_LOCALE) -> str:
    return format_decimal(quantity, locale=locale, decimal_quantization=False)
