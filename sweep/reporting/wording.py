"""Columns and their values as a reader sees them on a chart."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from grids.columns import COLUMNS
from grids.parameters import PARAMETERS

STATUS_MEANINGS = {
    "optimal": "a battery was sized",
    "uneconomic": "no battery pays or is needed",
    "peak_only": "needed only to hold a limit",
    "skipped": "needed, but not sized",
    "infeasible": "the limits cannot be held",
    "failed": "the solver gave no answer",
}

_UNIT_ENDING = re.compile(r"(_per_kwh_year|_per_kwh|_per_kw|_kwh|_kw|_h|_m2|_years|_minutes)$")
_CAPITALS = {"pv": "PV", "soc": "SoC", "npv": "NPV", "om": "O&M"}
_TITLES = {
    "battery_export": "Battery may export",
    "capex_per_kwh": "Price of capacity",
    "capex_per_kw": "Price of power",
    "step_minutes": "Time step",
    "cost": "Bill and wear",
    "k_threshold_per_kwh": "Paper's threshold",
    "k_break_even_per_kwh": "Break-even K",
    "solve_seconds": "Solve time",
}
OVER_THE_HORIZON = ("cost", "cost_without_battery", "savings", "capital_cost", "total_cost")
_NO_UNIT = ("", "factor")
_SNAKE_CASE = "|".join(name for name in COLUMNS if "_" in name)
_COLUMN = re.compile(rf"\b(?P<column>{_SNAKE_CASE}|npv)\b")
_AS_WRITTEN = r"`sweep [^`]+`|--(?:over|output) \w+|--[a-z]+"
_CODE = re.compile(rf"({_AS_WRITTEN}|\b(?:{_SNAKE_CASE})\b)")


def title(name: str) -> str:
    """Such as "Battery cost K" for `battery_cost_per_kwh`."""
    if name in _TITLES:
        return _TITLES[name]
    words = [_CAPITALS.get(word, word) for word in _UNIT_ENDING.sub("", name).split("_")]
    if name in PARAMETERS and (symbol := PARAMETERS[name].symbol):
        words.append(symbol)
    text = " ".join(words)
    return text[0].upper() + text[1:]


def in_sentence(name: str) -> str:
    text = title(name)
    return text if text.split()[0].isupper() else text[0].lower() + text[1:]


def unit(name: str) -> str:
    text = COLUMNS[name].unit.replace("m2", "m²")
    return "" if text in _NO_UNIT else text


def axis_title(name: str) -> str:
    measure = "currency per horizon" if name in OVER_THE_HORIZON else unit(name)
    return f"{title(name)} ({measure})" if measure else title(name)


def suffix(name: str) -> str:
    """What follows a value in running text, where money stands as a bare number."""
    text = unit(name).removeprefix("currency").removeprefix("fraction")
    return "" if text == "kWh/kWh" else text.replace("/", "per ", 1) if text.startswith("/") else text


def value_labels(values: Sequence[Any], digits: int = 3) -> list[str]:
    """Labels for distinct values of one parameter, with as many digits as it takes to tell them apart."""
    if any(isinstance(value, datetime) for value in values):
        daily = all(value.time() == datetime.min.time() for value in values)
        return [f"{value:%Y-%m-%d}" if daily else f"{value:%Y-%m-%d %H:%M}" for value in values]
    labels = [_label(value, digits) for value in values]
    return labels if len(set(labels)) == len(labels) or digits >= 17 else value_labels(values, digits + 1)


def span_labels(firsts: Sequence[Any], lasts: Sequence[Any], digits: int = 3) -> list[str]:
    """Such as "100 to 150", or one value where a span has no other."""
    if any(isinstance(value, datetime) for value in firsts):
        ends = value_labels([*firsts, *lasts])
    else:
        ends = [_label(value, digits) for value in (*firsts, *lasts)]
    labels = [
        low if low == high else f"{low} to {high}"
        for low, high in zip(ends, ends[len(firsts) :], strict=False)
    ]
    return (
        labels if len(set(labels)) == len(labels) or digits >= 17 else span_labels(firsts, lasts, digits + 1)
    )


def stated(name: str, value: Any) -> str:
    """One value of a parameter with its unit."""
    (label,) = value_labels([value], digits=5)
    return label if value is None else f"{label} {suffix(name)}".rstrip()


def spoken(sentences: Iterable[str], names: Collection[str]) -> list[str]:
    """Sentences with words in place of columns' names. The user's own `names` stay as they are."""
    own = "".join(
        f"{re.escape(name)}|" for name in sorted(names, key=len, reverse=True) if _COLUMN.search(name)
    )
    pattern = re.compile(f"{own}{_AS_WRITTEN}|{_COLUMN.pattern}(?: = (?P<value>[-+.e\\d]*\\d)\\b)?")

    def in_words(found: re.Match[str]) -> str:
        name, value = found["column"], found["value"]
        if name is None:
            return found[0]
        return f"{in_sentence(name)} = {value} {suffix(name)}".rstrip() if value else in_sentence(name)

    said = (pattern.sub(in_words, sentence) for sentence in sentences)
    return [sentence[:1].upper() + sentence[1:] for sentence in said]


def pieces(sentence: str) -> list[tuple[str, bool]]:
    """The sentence in pieces, each with whether it is code: a command in backquotes, or a column's name."""
    split = enumerate(_CODE.split(sentence))
    return [(piece.strip("`"), True) if place % 2 else (piece, False) for place, piece in split]


def _label(value: Any, digits: int) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    if float(f"{value:.6g}") == value:  # As it was typed in the grid file.
        digits = max(digits, 6)
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(float(value), precision=digits, fractional=False, trim="-")
