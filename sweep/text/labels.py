"""Columns, their values and the statuses, as a reader sees them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from grids.columns import COLUMNS, Column, Status
from grids.parameters import PARAMETERS

DESIGN_NAMES = {"sobol": "a Sobol design", "morris": "a Morris design", "lhs": "a Latin hypercube"}
NO_BATTERY_REPAYS = "no battery repays its price"
"""The meaning of an economic size of 0 kWh, whose status is `optimal`."""
NO_ANSWER = (Status.INFEASIBLE, Status.FAILED, Status.SKIPPED)
STATUS_MEANINGS: dict[str, str] = {
    Status.OPTIMAL: "a size was found or given",
    Status.UNECONOMIC: "no battery pays or is needed",
    Status.PEAK_ONLY: "needed only to hold a limit",
    Status.SKIPPED: "needed, but not sized",
    Status.INFEASIBLE: "the limits cannot be held",
    Status.FAILED: "the solver gave no answer",
}

OVER_THE_HORIZON = tuple(name for name, column in COLUMNS.items() if column.role == "cost")


@dataclass(frozen=True)
class Naming:
    """How a sentence names a column: as it is typed (terminal), or by its title (report)."""

    titles: bool = False

    def __call__(self, name: str) -> str:
        return in_sentence(name) if self.titles else name

    def setting(self, name: str, value: Any) -> str:
        """Such as "import_limit_kw = 0.8", or "import limit D = 0.8 kW"."""
        return f"{self(name)} = {with_unit(name, value) if self.titles else value_text(value)}"


AS_TYPED, BY_TITLE = Naming(), Naming(titles=True)


def described(name: str) -> Column:
    """One of the user's own columns has its name for a title, and no unit."""
    try:
        return COLUMNS[name]
    except KeyError:
        return Column(name, "", "", title=name)


def title(name: str) -> str:
    """Such as "Battery cost K" for `battery_cost_per_kwh`, with the paper's symbol where it has one."""
    symbol = PARAMETERS[name].symbol if name in PARAMETERS else None
    return f"{described(name).title} {symbol}" if symbol else described(name).title


def in_sentence(name: str) -> str:
    """The title in lower case, unless it starts with an abbreviation."""
    text = title(name)
    return text if text == name or text.split()[0].isupper() else text[0].lower() + text[1:]


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def unit(name: str, currency: str = "") -> str:
    text = described(name).unit.replace("m2", "m²").removeprefix("factor")
    return text.replace("currency", currency or "currency")


def axis_title(name: str, currency: str = "") -> str:
    measure = unit(name, currency) + " per horizon" * (name in OVER_THE_HORIZON)
    return f"{title(name)} ({measure})" if measure else title(name)


def suffix(name: str, currency: str = "") -> str:
    """The unit that follows a value in running text. Without `currency`, money stands as a bare number."""
    text = unit(name, currency).removeprefix("currency").removeprefix("fraction")
    return "" if text == "kWh/kWh" else text.replace("/", "per ", 1) if text.startswith("/") else text


def value_text(value: Any, digits: int = 7, *, quoted: bool = False) -> str:
    """One value of a parameter. None is the limit "none"; `quoted` puts a name as a grid file has it."""
    match value:
        case None:
            return "none"
        case bool():
            return str(value).lower()
        case datetime():
            return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
        case str():
            return json.dumps(value, ensure_ascii=False) if quoted else value
    if float(f"{value:.6g}") == value:  # As it was typed in the grid file.
        digits = max(digits, 6)
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(float(value), precision=digits, fractional=False, trim="-")


def with_unit(name: str, value: Any) -> str:
    return value_text(value, 5) if value is None else f"{value_text(value, 5)} {suffix(name)}".rstrip()


def value_labels(values: Sequence[Any]) -> list[str]:
    """Labels for distinct values of one parameter, with as many digits as it takes to tell them apart."""
    return span_labels(values, values)


def span_labels(firsts: Sequence[Any], lasts: Sequence[Any], digits: int = 3) -> list[str]:
    """Distinct labels such as "100 to 150", or one value where a span has no other."""
    ends = [value_text(value, digits) for value in (*firsts, *lasts)]
    if any(isinstance(value, datetime) and (value.hour or value.minute) for value in (*firsts, *lasts)):
        ends = [f"{value:%Y-%m-%d %H:%M}" for value in (*firsts, *lasts)]
    spans = zip(ends, ends[len(firsts) :], strict=False)
    labels = [low if low == high else f"{low} to {high}" for low, high in spans]
    distinct = len(set(labels)) == len(labels)
    return labels if distinct or digits >= 17 else span_labels(firsts, lasts, digits + 1)
