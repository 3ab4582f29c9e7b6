"""Dotted keys, such as "tariff.sell": their columns, titles and units, and the sources that they vary.

A load, PV source or tariff with some of its numbers changed is a source of its own. Its label holds its name
and those values, as in `roof (pv_azimuth = 90)`, so a scenario still selects its data by three labels.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Literal

KINDS = ("load", "pv", "tariff")
TIMEZONE = "site_timezone"
"""The one dotted column that holds text. It comes from a table of sites, and bears on all three kinds."""
NO_BACKUP_LOAD, BACKUP_PREFIX = "none", "backup load: "

_COLUMN = re.compile(rf"({'|'.join(KINDS)})_([a-z0-9_]+)")
_SETTING = rf"(?:{_COLUMN.pattern}|{TIMEZONE}) = [^\s,()]+"
_LABEL = re.compile(rf"(?s)(?P<name>.*) \((?P<settings>{_SETTING}(?:, {_SETTING})*)\)")
_PLACE = re.compile(r"(?P<list>[a-z_]+?)_(?P<number>\d+)(?:_(?P<key>.+))?")

_WHOLE = ("year", "typical_year", "resample", "billing_day", "month", "months", "peaks", "window_minutes")
# fmt: off
_KNOWN = {
    "buy": ("buy price", "currency/kWh"), "sell": ("export price", "currency/kWh"),
    "buy_adder": ("adder to the buy price", "currency/kWh"),
    "buy_factor": ("factor on the buy price", "factor"),
    "sell_adder": ("adder to the export price", "currency/kWh"),
    "sell_factor": ("factor on the export price", "factor"),
    "sell_when_negative_sell": ("export price at negative market prices", "currency/kWh"),
    "fixed_per_month": ("fixed monthly charge", "currency/month"),
    "fixed_per_day": ("fixed daily charge", "currency/day"),
    "minimum_per_month": ("monthly minimum", "currency/month"),
    "minimum_per_year": ("yearly minimum", "currency/year"),
    "per_kw_month": ("price", "currency/kW/month"), "per_kw_year": ("yearly price", "currency/kW/year"),
    "true_up_per_kwh": ("true-up price", "currency/kWh"), "true_up_month": ("true-up month", ""),
    "above_kwh": ("threshold", "kWh"), "above_kwh_per_day": ("daily threshold", "kWh/day"),
    "above_kwh_per_kw": ("threshold by demand", "kWh/kW"),
    "up_to_kwh_per_day": ("daily allowance", "kWh/day"),
    "ratchet_previous_months": ("ratchet length", "months"), "window_minutes": ("averaging window", "min"),
    "tilt": ("tilt", "degrees"), "azimuth": ("azimuth", "degrees"), "losses": ("losses", "fraction"),
    "latitude": ("latitude", "degrees"), "longitude": ("longitude", "degrees"),
    "rated_kwp": ("rated size", "kWp"), "typical_year": ("year of data", ""),
    "resample": ("resampled year", ""),
    "annual_kwh": ("yearly energy", "kWh"), "kw": ("power", "kW"), "kwp": ("size", "kWp"),
}
# For the keys that are not listed above.
_UNIT_BY_ENDING = {
    "_per_kwh": "currency/kWh", "_kwh": "kWh", "_kwp": "kWp", "_kw": "kW", "_minutes": "min", "_h": "h",
}
# fmt: on
_OF_A_PART = re.compile(rf"sum_(?P<part>.+?)_(?P<key>(?:periods|monthly_kwh)_\d.*|{'|'.join(_KNOWN)})")
_LISTS = {"demand": "demand charge", "periods": "period", "tiers": "tier", "monthly_kwh": "energy of month"}


def column_of(key: str) -> str:
    return key.replace(".", "_")


def kind_of_column(column: str) -> str | None:
    """The load, pv or tariff whose number a column of this name would hold."""
    found = _COLUMN.fullmatch(column)
    return found[1] if found else None


@lru_cache(maxsize=1024)
def describe(column: str) -> tuple[str, str, Literal["number", "whole", "name"]]:
    """The title, the unit and the kind of a dotted column. They follow from its name alone."""
    if column == TIMEZONE:
        return "Time zone", "", "name"
    kind, _, key = column.partition("_")
    if key.startswith("sum_") and (split := _OF_A_PART.fullmatch(key)):
        title, unit, form = describe(f"{kind}_{split['key']}")
        return f"{title} of {split['part'].replace('_', ' ')}", unit, form
    if (place := _PLACE.fullmatch(key)) is None:
        words, unit = _words_and_unit(key)
    else:
        words, unit = _words_and_unit(place["key"] or place["list"])
        entry = f"{_LISTS.get(place['list'], place['list'].replace('_', ' '))} {place['number']}"
        words = f"{entry} {words}" if place["key"] else entry
    title = {"load": f"Load {words}", "pv": f"PV {words}"}.get(kind) or words[0].upper() + words[1:]
    is_whole = "_per_" not in f"_{key}" and _ends_in(key, _WHOLE)
    return title, unit, "whole" if is_whole else "number"


def _ends_in(key: str, endings: Iterable[str]) -> bool:
    return any(f"_{key}".endswith(f"_{ending}") for ending in endings)


def _words_and_unit(key: str) -> tuple[str, str]:
    if key in _KNOWN:
        return _KNOWN[key]
    ending = next((each for each in _UNIT_BY_ENDING if key.endswith(each)), "")
    unit = "fraction" if key.endswith("share") else _UNIT_BY_ENDING.get(ending, "")
    return key.removesuffix(ending).replace("_", " "), unit


def bearing_on(kind: str, columns: Iterable[str]) -> list[str]:
    """Those of the dotted columns that vary a source of this kind."""
    return [column for column in columns if column == TIMEZONE or kind_of_column(column) == kind]


def source_label(name: str, values: Mapping[str, Any]) -> str:
    """`values` are by column. None, NaN and empty text leave the table's own value."""
    settings = ", ".join(
        f"{column} = {value if isinstance(value, str) else repr(float(value) + 0.0).removesuffix('.0')}"
        for column, value in sorted(values.items())
        if value is not None and value != "" and value == value
    )
    return f"{name} ({settings})" if settings else name


def split_label(label: str) -> tuple[str, dict[str, Any]]:
    """The name and the values that `source_label` joined."""
    if (found := _LABEL.fullmatch(label)) is None:
        return label, {}
    pairs = (setting.split(" = ") for setting in found["settings"].split(", "))
    return found["name"], {column: text if column == TIMEZONE else float(text) for column, text in pairs}


def source_name(label: str) -> str:
    return split_label(label)[0]


def backup_label(name: str, load_label: str) -> str | None:
    """Under which label the loads hold a `backup_load`. It has the site's clock, and no dotted value."""
    if name == NO_BACKUP_LOAD:
        return None
    return source_label(BACKUP_PREFIX + name, {TIMEZONE: split_label(load_label)[1].get(TIMEZONE)})
