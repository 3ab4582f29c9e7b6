"""Lays an explanation out as plain text."""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from grids.parameters import PARAMETERS
from sweep.explaining.solving import Operation, Solved

_WIDTH = 100
_LABEL_WIDTH = 12
_IN_HEADING = ("start", "horizon_h", "step_minutes", "load", "pv", "tariff")
_COMPONENTS = {
    "imports": "Imports",
    "exports": "Exports",
    "tiers": "Energy tiers",
    "demand": "Demand charges",
    "fixed": "Fixed charges",
    "wear": "Battery wear",
}


def text(solved: Solved, paragraphs: Mapping[str, str], notes: Sequence[str]) -> str:
    row = solved.scenario.row
    blocks = [
        [
            f"Scenario {row['scenario_index']}, id {row['scenario_id']}: {solved.answer.status}",
            *_wrapped("Site", _site(row)),
            *_wrapped("Settings", ", ".join(_settings(row))),
        ],
        [line for label, paragraph in paragraphs.items() for line in _wrapped(label, paragraph)],
        _comparison(solved),
        [line for note in notes for line in _wrapped("Note", note)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _wrapped(label: str, paragraph: str) -> list[str]:
    """A line never breaks within `name = value`."""
    lines = textwrap.wrap(
        paragraph.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
        _WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _site(row: Mapping[str, Any]) -> str:
    return (
        f"load {_written(row['load'])}, PV {_written(row['pv'])}, tariff {_written(row['tariff'])}; "
        f"{row['horizon_h']:g} h from {row['start']:%Y-%m-%d %H:%M} in {row['step_minutes']}-minute steps"
    )


def _settings(row: Mapping[str, Any]) -> Iterator[str]:
    """The parameters that are not at their defaults."""
    for name, parameter in PARAMETERS.items():
        default = row[parameter.follows] if parameter.follows else parameter.default
        if name not in _IN_HEADING and row[name] not in (default, None):
            yield f"{name} = {_written(row[name])}"


def _written(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _comparison(solved: Solved) -> list[str]:
    """The bill and the flows without the battery and with it."""
    if solved.without_battery is None:
        return []
    cases = [solved.without_battery]
    if solved.with_battery and (solved.answer.capacity_kwh or solved.answer.savings):
        cases.append(solved.with_battery)
    money = {label: [getattr(case.bill, name) for case in cases] for name, label in _COMPONENTS.items()}
    flows = [_flows(case, solved.scenario.site.step_h) for case in cases]
    rows = [
        ["", "No battery", "With battery", "Change"][: 2 * len(cases)],
        *_rows(money | {"Cost": [case.bill.total for case in cases]}, always="Cost", least_decimals=2),
        [],
        *_rows({label: [each[label] for each in flows] for label in flows[0]}, always="Imported kWh"),
    ]
    return [
        "".join(cell.rjust(15) if place else cell.ljust(20) for place, cell in enumerate(cells))
        for cells in rows
    ]


def _flows(case: Operation, step_h: float) -> dict[str, float]:
    dispatch = case.dispatch
    return {
        "Imported kWh": step_h * dispatch.import_kw.sum(),
        "Exported kWh": step_h * dispatch.export_kw.sum(),
        "Curtailed kWh": step_h * dispatch.curtailed_kw.sum(),
        "Highest import kW": dispatch.import_kw.max(),
    }


def _rows(amounts: Mapping[str, list[float]], always: str, least_decimals: int = 1) -> Iterator[list[str]]:
    """With the decimals that give the largest amount four digits. Rows of zeros are left out."""
    largest = max(abs(value) for values in amounts.values() for value in values) or 1.0
    decimals = min(max(3 - math.floor(math.log10(largest)), least_decimals), 8)
    for label, values in amounts.items():
        if label == always or any(abs(value) > 1e-9 * largest for value in values):
            change = [f"{values[1] - values[0]:+z,.{decimals}f}"] if len(values) > 1 else []
            yield [label, *(f"{value:z,.{decimals}f}" for value in values), *change]
