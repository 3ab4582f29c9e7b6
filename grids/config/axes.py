"""One key of `[grid]`: a value, a list or a range, turned into checked numbers.

Every value is coded as a float: a flag as 0 or 1, a start as wall seconds, a name as its place in `labels`.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from grids.clock import DAY_S, HOUR_S, wall_s
from grids.config.dotted_keys import dotted_parameter
from grids.errors import suggestion
from grids.grid import Axis
from grids.parameters import PARAMETERS, SYMBOLS, Parameter
from grids.search import SEARCH_KEYS
from grids.sections import Section

SITE_KEYS = ("timezone", "name", "currency")
_HOMES = dict.fromkeys(SITE_KEYS, "site") | dict.fromkeys(SEARCH_KEYS, "search")
_LARGEST = 1e15


def read_axis(section: Section, key: str, parameter: Parameter) -> Axis:
    written = section.table[key]
    if isinstance(written, Mapping):
        return _range_axis(section, key, parameter)
    items = written if isinstance(written, list) else [written]
    if not items:
        raise section.error(f"{key} = [] is empty. Give at least one value, or remove the line.")
    values = [_value(section, key, parameter, item) for item in items]
    repeated, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise section.error(f"{key} lists {_shown(items[values.index(repeated)])} twice. Remove one.")
    if parameter.kind == "name":
        return Axis(parameter, key, len(items), lambda: np.arange(len(items), dtype=float), tuple(items))
    return Axis(parameter, key, len(items), lambda: np.array(values, dtype=float))


def _range_axis(section: Section, key: str, parameter: Parameter) -> Axis:
    bounds = Section(section.table[key], f"{section.where} {key}:", section.folder)
    if parameter.kind == "time":
        return Axis(parameter, key, *start_range(bounds))
    if parameter.kind in ("name", "flag"):
        raise section.error(f"{key} cannot be a range. List its values in brackets.")
    count, make_values = number_range(bounds, _factor(key, parameter))
    for end in ("from", "to"):
        _value(section, key, parameter, bounds.table[end])

    def checked_values() -> FloatArray:
        values = make_values()
        if parameter.kind == "whole" and (values % 1).any():
            raise section.error(f"{key}: the range holds values that are not whole. List them instead.")
        if (np.diff(values) <= 0).any():
            raise section.error(f"{key}: the range repeats values. Widen it, or ask for fewer.")
        return values

    return Axis(parameter, key, count, checked_values)


def _value(section: Section, key: str, parameter: Parameter, item: Any) -> float | str:
    place = f"{key} = {_shown(item)}"
    if parameter.kind == "time":
        return start_s(section, key, item)
    if parameter.kind == "name":
        if not isinstance(item, str):
            raise section.error(f"{place} must be a name in quotes.")
        return item
    if parameter.kind == "flag":
        if not isinstance(item, bool):
            raise section.error(f"{place} must be true or false, without quotes.")
        return float(item)
    if parameter.limit and item in ("none", math.inf):
        return math.inf
    if isinstance(item, bool) or not isinstance(item, int | float):
        other = f" For other settings, write a table [{key.partition('.')[0]}.NAME] for each." * ("." in key)
        raise section.error(f"{place} must be a number, without quotes or unit.{other}")
    value = float(Decimal(str(item)) * _factor(key, parameter))
    if not parameter.allows(value):
        percent = " It is a fraction, not a percentage." if parameter.high == 1 and 1 < value <= 100 else ""
        raise section.error(f"{place} must be a finite number, {parameter.valid_range}.{percent}")
    if parameter.kind == "whole" and not value.is_integer():
        raise section.error(f"{place} must be a whole number.")
    check_magnitude(section, place, parameter, value)
    return value


def check_magnitude(section: Section, place: str, parameter: Parameter, value: float) -> None:
    """Refuses a number that would overflow when multiplied or divided by. A huge limit is only no limit."""
    if abs(value) > _LARGEST and not (parameter.limit and parameter.role in ("connection", "battery")):
        raise section.error(
            f"{place} is too large to compute with; the most is {_LARGEST:g}. Check its unit."
        )
    if 0 < value < 1 / _LARGEST and not parameter.allows(0):
        raise section.error(
            f"{place} is too small to compute with; the least is {1 / _LARGEST:g}. Check its unit."
        )


def _factor(key: str, parameter: Parameter) -> Decimal:
    return Decimal(str(parameter.symbol_factor if key == parameter.symbol else 1))


def _shown(item: Any) -> str:
    return json.dumps(item, ensure_ascii=False) if isinstance(item, str | bool) else str(item)


Range = tuple[int, Callable[[], FloatArray]]

_YEARS = range(1900, 2200)
_STEP_S = {"step_days": DAY_S, "step_hours": HOUR_S}


def number_range(bounds: Section, factor: Decimal) -> Range:
    """`{ from, to, step }` or `{ from, to, count, scale }`, inclusive, with every value times `factor`."""
    bounds.only(("from", "to", "step", "count", "scale"))
    if "from" not in bounds or "to" not in bounds or ("step" in bounds) == ("count" in bounds):
        raise bounds.error("a range needs from, to, and one of step or count.")
    low, high = (Decimal(str(bounds.number(end))) * factor for end in ("from", "to"))
    if low > high:
        raise bounds.error("from is above to, so the range is empty. Swap them.")
    logarithmic = bounds.text("scale", ("linear", "log")) == "log"
    if logarithmic and ("step" in bounds or low <= 0):
        raise bounds.error('scale = "log" needs count, and from above 0.')
    if count := bounds.integer("count", low=2):
        space = np.geomspace if logarithmic else np.linspace
        return count, lambda: _rounded(space(float(low), float(high), count))
    step = Decimal(str(bounds.number("step"))) * factor
    if step <= 0:
        raise bounds.error("step must be above 0, or the range never ends.")
    steps = int((high - low) / step) + 1
    return steps, lambda: _stepped(low, step, steps)


def _stepped(low: Decimal, step: Decimal, count: int) -> FloatArray:
    """Counts in whole units of the last decimal place, so that the third step of 0.1 is 0.3 as typed."""
    places = max(0, *(-int(number.normalize().as_tuple().exponent) for number in (low, step)))
    unit = 10 ** min(places, 22)
    return (float(low * unit) + float(step * unit) * np.arange(count)) / float(unit)


def _rounded(values: FloatArray) -> FloatArray:
    """To twelve significant digits, so that a widened range meets its old values exactly."""
    unit = 10.0 ** np.clip(11 - np.floor(np.log10(np.where(values > 0, values, 1))), 0, 300)
    return np.round(values * unit) / unit


def start_range(bounds: Section) -> Range:
    """`{ from, to }` with `step_days` (1 if absent) or `step_hours`, inclusive, on the wall clock."""
    bounds.only(("from", "to", *_STEP_S))
    if "from" not in bounds or "to" not in bounds or all(key in bounds for key in _STEP_S):
        raise bounds.error("a range needs from, to, and one of step_days or step_hours.")
    first, last = (start_s(bounds, end, bounds.table[end]) for end in ("from", "to"))
    if first > last:
        raise bounds.error("from is after to, so the range is empty. Swap them.")
    key = "step_hours" if "step_hours" in bounds else "step_days"
    step_s = (bounds.integer(key, low=1, high=1e6) or 1) * _STEP_S[key]
    count = (last - first) // step_s + 1
    return count, lambda: first + step_s * np.arange(count, dtype=float)


def start_s(section: Section, key: str, written: Any) -> int:
    """A date, or a date and time, bare or in quotes, as wall seconds."""
    moment = written
    if isinstance(written, str) and re.match(r"\s*\d{4}-\d\d-\d\d", written):
        with suppress(ValueError):
            moment = datetime.fromisoformat(written.strip())
    if not isinstance(moment, date):
        raise section.error(f"{key} = {written} must be a date such as 2024-07-31 or 2024-07-31T06:00:00.")
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo:
        raise section.error(
            f"{key} = {written} has a UTC offset. Give it on the site's clock, and set timezone in [site]."
        )
    if moment.year not in _YEARS or moment.second or moment.microsecond:
        raise section.error(f"{key} = {written} must be a whole minute between {_YEARS[0]} and {_YEARS[-1]}.")
    return wall_s(moment)


def read_axes(section: Section) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for key in section.table:
        parameter = dotted_parameter(section, key) or PARAMETERS.get(key) or SYMBOLS.get(key)
        if parameter is None:
            home = _HOMES.get(key)
            cure = f"It belongs under [{home}]." if home else suggestion(key, [*PARAMETERS, *SYMBOLS])
            raise section.error(f'has no parameter "{key}". {cure}')
        if parameter.name in axes:
            both = (parameter.symbol, parameter.name) if parameter.symbol else (axes[parameter.name].key, key)
            raise section.error(f"gives both {both[0]} and {both[1]}. Remove one.")
        axes[parameter.name] = read_axis(section, key, parameter)
    return axes
