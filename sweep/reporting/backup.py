"""The price of resilience, and how long the battery lasts, around one scenario that has an outage."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import BoolArray, IntArray
from grids.clock import DAY_S, HOUR_S
from jobs.dispatch.curve import SolverError
from jobs.model.outage import COUNTED_H, backup_hours
from sweep.reporting.selection import Selection, alike, selected
from sweep.running.solver import RunSolver, StoredScenario
from sweep.text.labels import axis_title, title
from sweep.text.numbers import amount, percent

_PRICED = ("survival_target", "reserve_soc")
"""The axes along which resilience is bought."""
_MOST_LINES = 6
_LENGTHS = 96


def backup(
    solver: RunSolver, selection: Selection, where: str | None, shown: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Every parameter that is not drawn keeps its value in the row `shown`. None without an outage."""
    run, swept = solver.run, selection.swept
    priced = next((name for name in _PRICED if name in swept), None)
    along = priced or next((name for name in ("battery", "fixed_capacity_kwh") if name in swept), None)
    free = [name for name in (along, "outage_h") if name in swept and name not in selection.factors]
    rows = selected(run, where).filter(pl.col("outage_h").is_not_null(), alike(run, shown, free)).collect()
    if rows.is_empty():
        return None
    outage_h = shown["outage_h"] if shown["outage_h"] in set(rows["outage_h"]) else rows["outage_h"][0]
    answered = rows.filter(outage_h=outage_h).drop_nulls("capacity_kwh")
    picked = np.unique(np.linspace(0, len(answered) - 1, min(len(answered), _MOST_LINES)).round().astype(int))
    drawn = {
        row["scenario_index"]: _lasting(solver.scenario(row), along) for row in answered[picked].to_dicts()
    }
    lines = {index: line for index, line in drawn.items() if line}
    batteries = [
        index for index in answered.filter(pl.col("capacity_kwh") > 0)["scenario_index"] if index in lines
    ]
    opening = shown["scenario_index"] if shown["scenario_index"] in batteries else next(iter(batteries), None)
    chart = {
        "outageH": outage_h,
        "held": {name: shown[name] for name in swept if name not in free},
        "price": _price(rows, priced, selection) if priced in free and priced else None,
        "lines": list(lines.values()),
        "opening": 0 if opening is None else list(lines).index(opening),
    }
    return chart if chart["price"] or chart["lines"] else None


def _price(rows: pl.DataFrame, axis: str, selection: Selection) -> dict[str, Any]:
    """The NPV along the axis, with a line for each length of outage. An infeasible point is null."""
    npv = "system_npv" if selection.outputs[0] == "system_npv" else "npv"
    by_length = rows.sort("outage_h", axis).partition_by("outage_h")
    return {
        "title": title(axis),
        "npvTitle": axis_title(npv, selection.currency),
        "lines": [
            {
                "label": f"{each['outage_h'][0]:g} h",
                "shares": each[axis].to_list(),
                "npv": each[npv].to_list(),
                "capacity": each["capacity_kwh"].to_list(),
            }
            for each in by_length[:: -(-len(by_length) // _MOST_LINES)]
        ],
    }


def _lasting(scenario: StoredScenario, along: str | None) -> dict[str, Any] | None:
    """The share of the starts that survive each length of outage, and `outage_h` by month and hour."""
    row, step_h = scenario.row, scenario.site.step_h
    try:
        dispatch = scenario.dispatch()
    except SolverError:
        return None
    assert dispatch is not None
    hours = backup_hours(*scenario.chosen, dispatch) + 1e-9
    longest_h = max(min(max(3 * row["outage_h"], 48), COUNTED_H), row["outage_h"])
    stride_h = step_h * np.ceil(longest_h / step_h / _LENGTHS)
    lengths_h = np.union1d(np.arange(stride_h, longest_h + 1e-9, stride_h), [row["outage_h"]])
    size = amount(row["capacity_kwh"], "capacity_kwh") if row["capacity_kwh"] else "no battery"
    setting = {
        "survival_target": f"Target {percent(row['survival_target'])}: ",
        "reserve_soc": f"Reserve {percent(row['reserve_soc'])}: ",
        "battery": f"{row['battery']}: ",
    }
    return {
        "label": setting.get(along or "", "") + size,
        "lengths": lengths_h.tolist(),
        "shares": (1 - np.searchsorted(np.sort(hours), lengths_h) / len(hours)).tolist(),
        **_by_month_and_hour(scenario.timeline.wall_starts_s(), hours >= row["outage_h"]),
    }


def _by_month_and_hour(wall_starts_s: IntArray, survived: BoolArray) -> dict[str, Any]:
    """The months that occur, and for each the share survived from each hour; NaN where no step starts."""
    month = wall_starts_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    cell = 24 * month + wall_starts_s % DAY_S // HOUR_S
    starts = np.bincount(cell, minlength=12 * 24)
    shares = (np.bincount(cell, survived, 12 * 24) / np.where(starts, starts, np.nan)).reshape(12, 24)
    months = np.unique(month)
    return {
        "months": [calendar.month_abbr[each + 1] for each in months],
        "map": shares[months].round(4).tolist(),
    }
