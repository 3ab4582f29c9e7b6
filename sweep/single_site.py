"""`sweep.size`: one site, from arrays or pandas Series, with no files."""

import warnings
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from grids.clock import Timeline, to_wall_s, wall_datetime
from grids.config.defaults import battery_lines, note
from grids.config.gridfile import grid_from_tables
from grids.config.toml import as_toml_value
from grids.config.unused import Ranges, unused_warnings
from grids.config.warnings import grid_warnings
from grids.errors import InputError, InputWarning
from grids.grid import Grid
from grids.inputs import Inputs, Stretch
from grids.parameters import Parameters
from grids.search import SEARCH_KEYS
from grids.tariffs.prices import Rates
from jobs.model.site import Site
from jobs.scenarios import Sites, setup_for
from jobs.schedule import Batch
from jobs.worker import Answers, Worker
from sweep.alignment import aligned
from sweep.running.answers import Row, no_effect_warnings, rows_warnings
from sweep.running.rows import result_rows

_NAME = "arrays"
_SOURCES = ("load", "pv", "tariff")
_FROM_ARRAYS = (*_SOURCES, "pv_area_m2", "pv_cell_efficiency", "pv_converter_efficiency")
"""Parameters that have no meaning when the series are given as arrays."""


def size(
    load_kw: ArrayLike,
    pv_kw: ArrayLike,
    buy_per_kwh: ArrayLike,
    *,
    import_limit_kw: ArrayLike,
    sell_per_kwh: ArrayLike | None = None,
    step_minutes: int | None = None,
    **parameters: Any,
) -> pl.DataFrame:
    """Size a battery for one site, in this process, and return its row of results.

    The series have one value for each step, with PV on the AC side; a single number stands for a constant.
    Pandas Series with a time index are aligned by it, and give the start and the step. Without one,
    `step_minutes` is 60 unless given. `sell_per_kwh` is `buy_per_kwh` unless given. `parameters` are keys of
    a grid file's `[grid]` and `[search]`. A list in place of a value is an axis, which gives more rows.
    """
    given = {"load_kw": load_kw, "pv_kw": pv_kw, "buy_per_kwh": buy_per_kwh}
    given |= {} if sell_per_kwh is None else {"sell_per_kwh": sell_per_kwh}
    series, timeline, dated = aligned(given, step_minutes)
    grid = _grid(timeline, {"import_limit_kw": import_limit_kw, **parameters})
    buy, zeros = series["buy_per_kwh"], np.zeros(timeline.steps)
    rates = Rates(buy, series.get("sell_per_kwh", buy), zeros, zeros.astype(np.int64), zeros)
    stretch = Stretch(timeline, {_NAME: series["load_kw"]}, {_NAME: series["pv_kw"]}, {_NAME: rates})
    inputs = Inputs((stretch,), {_NAME: "ac"}, timeline.timezone)
    doubts = _input_warnings(grid, inputs, sells_at_buy=sell_per_kwh is None and bool(buy.any()))
    for message in doubts:
        warnings.warn(message, InputWarning, stacklevel=2)
    rows, findings = _solved(grid, inputs, dated=dated, known="\n".join(doubts))
    for message in findings:
        warnings.warn(f"{grid.where}: {message}", InputWarning, stacklevel=2)
    return rows.drop("scenario_id", "scenario_index", *_FROM_ARRAYS, *([] if dated else ["start"]))


def _grid(timeline: Timeline, parameters: dict[str, Any]) -> Grid:
    if unusable := [name for name in ("start", *_FROM_ARRAYS, "horizon_h", "T") if name in parameters]:
        raise InputError(f"sweep.size takes no {unusable[0]}: the arrays are the horizon and its data.")
    search = {key: parameters.pop(key) for key in SEARCH_KEYS if key in parameters}
    horizon = {
        "step_minutes": timeline.step_s // 60,
        "horizon_h": timeline.steps * timeline.step_s / 3600,
        "start": wall_datetime(to_wall_s(np.array([timeline.start_s]), timeline.timezone)[0]),
    }
    table = horizon | dict.fromkeys(_SOURCES, _NAME) | parameters
    return grid_from_tables(as_toml_value({"grid": table, "search": search}), "sweep.size", Path())


def _input_warnings(grid: Grid, inputs: Inputs, *, sells_at_buy: bool) -> list[str]:
    ranges = Ranges(grid.values, grid.labels, inputs)
    lines = list(battery_lines(grid, ranges))
    if sells_at_buy and ranges.can_export:
        lines.insert(0, ("Exports are paid at the buy price", "sell_per_kwh = 0.05"))
    return [*grid_warnings(grid), *unused_warnings(grid, ranges), *filter(None, [note(grid, lines)])]


def _solved(grid: Grid, inputs: Inputs, *, dated: bool, known: str) -> tuple[pl.DataFrame, list[str]]:
    """The rows of results, and the warnings about them that are not `known` already."""
    indices, sites = np.arange(grid.scenarios), Sites(inputs, grid.labels)
    scenarios, worker = grid.expand(indices), Worker(setup_for(grid, inputs))
    undated = lru_cache(maxsize=1)(partial(replace, step_label="step {}".format))
    answers = [
        worker.size(site if dated else undated(site), each) for site, each in sites.problems(scenarios)
    ]
    finished = Batch(indices, [""] * len(indices), scenarios), Answers.of(answers, 0.0)
    rows, axes = result_rows([finished], grid.labels), {a.parameter.name: a.count for a in grid.varied}

    def problem(row: Row) -> tuple[Site, Parameters]:
        return next(sites.problems(scenarios[[row["scenario_index"]]]))

    return rows, [*rows_warnings(rows.lazy(), axes, problem), *no_effect_warnings(rows.lazy(), axes, known)]
