"""Units, and the ways in which headers spell them."""

import re
from dataclasses import dataclass
from functools import lru_cache

from grids.readers.vocabulary import words


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: str
    """power, irradiance or price."""
    factor: float
    """To kW, kW/m2 or a price per kWh, or to their sums over time."""
    is_energy: bool = False
    """Whether a value is the sum over its interval, not the mean."""


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3}
UNITS = {
    unit.name: unit
    for unit in (
        *(Unit(f"{prefix}W", "power", factor) for prefix, factor in _PREFIXES.items()),
        *(Unit(f"{prefix}Wh", "power", factor, True) for prefix, factor in _PREFIXES.items()),
        Unit("W/m2", "irradiance", 1e-3),
        Unit("kW/m2", "irradiance", 1.0),
        Unit("Wh/m2", "irradiance", 1e-3, True),
        Unit("kWh/m2", "irradiance", 1.0, True),
        Unit("MJ/m2", "irradiance", 1 / 3.6, True),
        Unit("kJ/m2", "irradiance", 1 / 3600, True),
        Unit("J/cm2", "irradiance", 1 / 360, True),
        Unit("/kWh", "price", 1.0),
        Unit("/MWh", "price", 1e-3),
        Unit("cents/kWh", "price", 1e-2),
    )
}
QUANTITIES = {"load": ("power",), "pv": ("power", "irradiance"), "price": ("price",)}

_CENTS = re.compile(
    r"¢|(?<![a-z])(?:c|ct|cts|p|pence|ore|rp|rappen|gr|snt|(?:euro)?cent(?:s|imes|imos)?)(?![a-z])"
)
CURRENCY = re.compile(
    ""
    "[$€£¥₹¢]|(?<![a-z])(?:euros?|eur|usd|gbp|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|jpy|inr|zar|brl|kr|zl|kc|dollars?)(?![a-z])"
)
_SPELLED = (
    (re.compile(r"kilo-? ?(?=watt)"), "k"),
    (re.compile(r"mega-? ?(?=watt)"), "m"),
    (re.compile(r"watt?[- ]?(?:hours?|stunden?|heures?|uur|ora|horas?)"), "wh"),
    (re.compile(r"watts?(?![a-z])"), "w"),
    (re.compile(r"(?<![a-z])([km]?w)[ ·*.-]hr?s?(?![a-z])"), r"\1h"),
    (re.compile(r"(?<![a-z])([km]) (?=(?:w|wh[sr]?s?)(?![a-z]))"), r"\1"),
    (re.compile(r"whrs?(?![a-z])"), "wh"),
    (re.compile(r"wh ?/ ?h(?![a-z])"), "w"),
)
_CYRILLIC = re.compile(r"(?<![а-я])([км]?)вт(?:[ ·⋅*.-]*(ч|год))?(?![а-я])")
_LATIN = {"": "", "к": "k", "м": "m"}
_SYMBOL = re.compile(
    r"(?<![a-z])(?P<prefix>[km]?)w(?P<hours>h?)(?:ac|dc|el|(?<=h)[se])?"
    r"(?:(?P<area>(?: ?/ ?| per |[ .·])?(?:m ?\^?-?2|sqm|qm))|(?![a-z])(?! ?/ ?(?:k?w|m|d|y|a)))"
)
_JOULES = re.compile(r"(?<![a-z])(?:([km])j ?/ ?m|j ?/ ?cm)\^?2(?! ?/ ?d)")
_MONEY_BEFORE = re.compile(rf"(?:{CURRENCY.pattern}|(?<![a-z])(?:ct|cents?|pence|ore)) ?$")
_SCALED = re.compile(r"(?:(?<![\w.])(?:10+|0[.,]0*1|10\^\d)|x ?10+|thousands?|tsd\.?|tenths? of) ?$")
_PER = re.compile(r"(?:/|(?<![a-z])(?:per|pro|par|por|je)) ?$")


def unit_names(kind: str) -> list[str]:
    return [name for name, unit in UNITS.items() if unit.quantity in QUANTITIES[kind]]


def amount_text(amount: float, unit: Unit | None, kind: str) -> str:
    """For a message: an energy in kWh or a mean price per kWh; without a unit, a plain sum or mean."""
    number = f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"
    if kind == "price":
        return f"a mean of {number}" + " per kWh" * bool(unit)
    return f"{number} kWh" + "/m2" * (unit.quantity == "irradiance") if unit else f"a sum of {number}"


def named_unit(written: str) -> Unit | None:
    """The unit that a setting names, in any of its spellings."""
    return UNITS.get(written) or (unit_in(written) if len(written) < 20 and "mW" not in written else None)


@lru_cache(maxsize=4096)
def unit_in(text: str) -> Unit | None:
    """The unit that a header or a label states; None if it states none, or several."""
    spelled = words(text)
    if not spelled.isascii():
        spelled = _CYRILLIC.sub(lambda found: _LATIN[found[1]] + "w" + "h" * bool(found[2]), spelled)
    if joules := _JOULES.search(spelled):
        return UNITS["J/cm2" if joules[1] is None else "kJ/m2" if joules[1] == "k" else "MJ/m2"]
    for pattern, symbol in _SPELLED:
        spelled = pattern.sub(symbol, spelled)
    matches = list(_SYMBOL.finditer(spelled))
    # A lone W may as well be west, or a word.
    firm = [match for match in matches if match[0] != "w"]
    found = {_unit(match, spelled) for match in firm or filter(_stands_as_unit, matches)}
    return found.pop() if len(found) == 1 else None


def _stands_as_unit(match: re.Match[str]) -> bool:
    return re.match(r"$| ?[)\]]| (?:ac|dc|avg|mean)", match.string[match.end() :]) is not None


def _unit(match: re.Match[str], text: str) -> Unit | None:
    name = f"{match['prefix'].replace('m', 'M')}W{match['hours']}"
    if match["area"]:
        return UNITS.get(f"{name}/m2")
    before = text[: match.start()]
    if _SCALED.search(before):
        return None
    if not _PER.search(before) and not _MONEY_BEFORE.search(before):
        return UNITS[name]
    if _CENTS.search(before[-16:]) or _CENTS.search(text, match.end()):
        return UNITS.get(f"cents/{name}")
    return UNITS.get(f"/{name}")
