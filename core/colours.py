"""A legible palette from any brand colour."""

import re

DEFAULT_BRAND = "#2F4BD8"
_WHITE = (255, 255, 255)
_INK = (20, 24, 36)
_LEGIBLE = 4.5  # WCAG AA, for small text

Colour = tuple[int, ...]


def palette(brand_colour: str) -> dict[str, str]:
    brand = _parse(brand_colour) or _parse(DEFAULT_BRAND)
    # A brand colour near white would vanish on paper.
    fill = _darken(brand, against=_WHITE, to=1.25)
    tint = _mix(fill, _WHITE, 0.93 if contrast(fill, _WHITE) > 2 else 0.85)
    on_fill = next(c for c in (_WHITE, _INK, (0, 0, 0)) if contrast(c, fill) >= _LEGIBLE)
    colours = {"brand": fill, "on_brand": on_fill, "tint": tint, "text": _darken(brand, against=tint, to=_LEGIBLE)}
    return {name: "#" + bytes(colour).hex() for name, colour in colours.items()}


def contrast(one: Colour, other: Colour) -> float:
    darker, lighter = sorted((_luminance(one), _luminance(other)))
    return (lighter + 0.05) / (darker + 0.05)


def _parse(text: str) -> Colour:
    digits = text.strip().removeprefix("#")
    if not re.fullmatch(r"([0-9a-fA-F]{3}){1,2}", digits):
        return ()
    return tuple(bytes.fromhex(digits if len(digits) == 6 else "".join(digit * 2 for digit in digits)))


def _luminance(colour: Colour) -> float:
    red, green, blue = (c / 255 / 12.92 if c <= 10 else ((c / 255 + 0.055) / 1.055) ** 2.4 for c in colour)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def _mix(colour: Colour, other: Colour, share: float) -> Colour:
    return tuple(round(a + (b - a) * share) for a, b in zip(colour, other, strict=True))


def _darken(colour: Colour, *, against: Colour, to: float) -> Colour:
    shades = (_mix(colour, (0, 0, 0), step / 50) for step in range(51))
    return next(shade for shade in shades if contrast(shade, against) >= to)
