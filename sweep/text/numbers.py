"""Numbers and lists as they stand in a sentence."""

import math
import unicodedata
from collections.abc import Iterable

from sweep.text.labels import suffix

_MOST_LISTED = 6


def number(value: float) -> str:
    """Four significant digits, without an exponent for anything of an everyday size."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{float(f'{value:.12g}') + 0.0:.4g}"  # Noise in the last bit must not decide a tie.


def amount(value: float, column: str) -> str:
    return f"{number(value)} {suffix(column)}".rstrip()


def span(low: float, high: float, column: str) -> str:
    return amount(low, column) if number(low) == number(high) else f"{number(low)} to {amount(high, column)}"


def money(value: float, currency: str = "", places: int = 0) -> str:
    """Such as "$1,250" or "1,250 EUR": a currency's symbol goes before the digits, and a code after them."""
    digits = f"{abs(value):,.{places}f}"
    sign = "\N{MINUS SIGN}" if round(value, places) < 0 else ""
    if currency and unicodedata.category(currency[-1]) == "Sc":
        return f"{sign}{currency}{digits}"
    return f"{sign}{digits}\N{NO-BREAK SPACE}{currency}" if currency else sign + digits


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for not all."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 and not math.isclose(share, 1) else f"{share:.0%}"


def listed(words: Iterable[str], most: int = _MOST_LISTED) -> str:
    words = list(words)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, unit_s, up_to in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48)):
        if (amount := seconds / unit_s) < up_to:
            return f"{amount:.1f} {unit}" if amount < 10 else f"{amount:.0f} {unit}"
    return f"{seconds / 86_400:,.0f} days"


def decimals(largest: float, at_least: int) -> int:
    """The decimals that give the largest amount of a table four digits."""
    return min(max(3 - math.floor(math.log10(largest or 1)), at_least), 8)
