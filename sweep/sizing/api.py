"""`sweep.size`: one site, from arrays or pandas Series, with no files."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from grids.clock import Timeline, to_wall_s, wall_datetime
from grids.config.axes import read_axis
from grids.config.defaults import battery_lines, note, sells_at_buy
from grids.config.gridfile import grid_from_tables
from grids.config.toml import as_toml_value
from grids.config.unused import Ranges, unused_warnings
from grids.config.validation import check_against_data
from grids.config.warnings import grid_warnings
from grids.errors import InputError, InputWarning
from grids.grid import Grid
from grids.inputs import Inputs, Stretch
from grids.notices import placed
from grids.parameters import PARAMETERS, Parameters, names_with
from grids.search import SEARCH_KEYS
from grids.sections import Section
from grids.tariffs.loading import BUILTIN_TARIFFS, builtin_tariff, open_tariff
from grids.tariffs.rates import Rates
from jobs.model.design import as_chosen
from jobs.model.site import Site
from jobs.scenarios import Sites, setup_for
from jobs.schedule import Batch
from jobs.worker import Answers, Worker
from sweep.running.answers import Row, Solve, no_effect_warnings, rows_warnings
from sweep.running.rows import result_rows
from sweep.sizing.alignment import aligned

_NAME = "arrays"
_SOURCES = ("load", "pv", "tariff")
_FROM_ARRAYS = (*_SOURCES, "backup_load", "pv_area_m2", "pv_cell_efficiency", "pv_converter_efficiency")
"""Parameters that have no meaning when the series are given as arrays."""


def size(
    load_kw: ArrayLike,
    pv_kw: ArrayLike,
    buy_per_kwh: ArrayLike | None = None,
    *,
    import_limit_kw: ArrayLike | None = None,
    sell_per_kwh: ArrayLike | None = None,
    step_minutes: int | None = None,
    tariff: Mapping[str, Any] | str | PathLike[str] | None = None,
    start: date | str | None = None,
    rated_kwp: float | None = None,
    **parameters: Any,
) -> pl.DataFrame:
    """Size a battery for one site, in this process, and return its row of results.

    The series have one value for each step, with PV on the AC side; a single number stands for a constant.
    Pandas Series with a time index are aligned by it, and give the start and the step. Without one,
    `step_minutes` is 60 unless given, and `start` dates the first step. `sell_per_kwh` is `buy_per_kwh`
    unless given. In place of both, `tariff` takes the keys of a `[tariff.NAME]` table, the path of a URDB
    rate or a built-in name. `rated_kwp` is the size of the array that gives `pv_kw`. `parameters` are keys of
    a grid file's `[grid]` and `[search]`. A list in place of a value is an axis, which gives more rows.
    """
    prices = {"buy_per_kwh": buy_per_kwh, "sell_per_kwh": sell_per_kwh}
    prices = {name: each for name, each in prices.items() if each is not None}
    if bool(prices) if tariff is not None else buy_per_kwh is None:
        raise InputError("sweep.size takes its prices from buy_per_kwh or from tariff. Give one of them.")
    series, timeline, dated = aligned({"load_kw": load_kw, "pv_kw": pv_kw, **prices}, step_minutes)
    if start is not None:
        timeline, dated = _started(timeline, start, dated=dated), True
    grid = _grid(timeline, {"import_limit_kw": import_limit_kw, **parameters})
    if tariff is None:
        buy, zeros = series["buy_per_kwh"], np.zeros(timeline.steps)
        rates = Rates(buy, series.get("sell_per_kwh", buy), zeros, zeros.astype(np.int64), zeros)
        warned: list[str] = []
        sell_line = "sell_per_kwh = 0.05" * (sell_per_kwh is None)
    else:
        rates, warned = _tariff_rates(tariff, timeline, dated=dated)
        stated = isinstance(tariff, Mapping) and "sell" in tariff
        sell_line = '"sell": 0.05 in the tariff' * (not stated)
    stretch = Stretch(timeline, {_NAME: series["load_kw"]}, {_NAME: series["pv_kw"]}, {_NAME: rates})
    rated_kwp = Section(as_toml_value({"rated_kwp": rated_kwp}), "sweep.size:", Path()).number(
        "rated_kwp", 1e-6
    )
    inputs = Inputs(
        (stretch,), {_NAME: "ac"}, timeline.timezone, {_NAME: rated_kwp} if rated_kwp else {}, grid.converters
    )
    check_against_data(grid, inputs)
    warned += _input_warnings(grid, inputs, sell_line)
    for message in warned:
        warnings.warn(message, InputWarning, stacklevel=2)
    rows, findings = _solved(grid, inputs, dated=dated, known=warned)
    for message in findings:
        warnings.warn(placed(grid.where, message), InputWarning, stacklevel=2)
    unused = [*_FROM_ARRAYS, *names_with("link"), *([] if dated else ["start"])]
    return rows.drop("scenario_id", "scenario_index", *unused)


def _started(timeline: Timeline, start: date | str, *, dated: bool) -> Timeline:
    if dated:
        raise InputError("sweep.size takes no start beside a time index. Cut the series instead.")
    axis = read_axis(
        Section({"start": as_toml_value(start)}, "sweep.size:", Path()), "start", PARAMETERS["start"]
    )
    if axis.count != 1:
        raise InputError("sweep.size takes one start: the time of the first step.")
    return replace(timeline, start_s=int(axis.make_values()[0]))


def _tariff_rates(
    given: Mapping[str, Any] | str | PathLike[str], timeline: Timeline, *, dated: bool
) -> tuple[Rates, list[str]]:
    """The tariff on the timeline, and the warnings about it."""
    if isinstance(given, str) and given in BUILTIN_TARIFFS:
        tariff = builtin_tariff(given)
    elif isinstance(given, Mapping | str | PathLike):
        table = as_toml_value(given if isinstance(given, Mapping) else {"urdb": given}, keep_frames=True)
        tariff = open_tariff("given", Section(table, "sweep.size: tariff", Path()), timeline.timezone)
    else:
        raise InputError(
            'sweep.size: tariff must be a dict, such as {"buy": 0.3}, or the path of a URDB rate.'
        )
    rates, found = tariff.rates(timeline, "sweep.size")
    undated = (
        "sweep.size: the tariff takes the first step as Monday 1 January 2001, 00:00. To date it, give start."
    )
    return rates, [*tariff.warnings, *found, *tariff.horizon_warnings(timeline), *[undated] * (not dated)]


def _grid(timeline: Timeline, parameters: dict[str, Any]) -> Grid:
    if unusable := [name for name in (*_FROM_ARRAYS, "horizon_h", "T") if name in parameters]:
        raise InputError(f"sweep.size takes no {unusable[0]}: the arrays are the horizon and its data.")
    search = {key: parameters.pop(key) for key in SEARCH_KEYS if key in parameters}
    horizon = {
        "step_minutes": timeline.step_s // 60,
        "horizon_h": timeline.steps * timeline.step_s / 3600,
        "start": wall_datetime(to_wall_s(np.array([timeline.start_s]), timeline.timezone)[0]),
    }
    table = horizon | dict.fromkeys(_SOURCES, _NAME) | parameters
    return grid_from_tables(as_toml_value({"grid": table, "search": search}), "sweep.size", Path())


def _input_warnings(grid: Grid, inputs: Inputs, sell_line: str) -> list[str]:
    """`sell_line` is how to state what exports earn; empty if that is stated."""
    ranges = Ranges(grid.values, grid.labels, inputs)
    lines = list(battery_lines(grid, ranges))
    [rates] = inputs.of("tariff", [_NAME])
    if sell_line and sells_at_buy(rates) and ranges.can_export:
        lines.insert(0, ("Exports are paid at the buy price", sell_line))
    return [*grid_warnings(grid), *unused_warnings(grid, ranges), *filter(None, [note(grid, lines)])]


def _solved(grid: Grid, inputs: Inputs, *, dated: bool, known: list[str]) -> tuple[pl.DataFrame, list[str]]:
    """The rows of results, and the warnings about them that are not `known` already."""
    indices, sites = np.arange(grid.scenarios), Sites(inputs, grid.labels)
    scenarios, worker = grid.expand(indices), Worker(setup_for(grid, inputs))
    batch = Batch.ordered(indices, [""] * len(indices), scenarios, grid.labels)
    undated = lru_cache(maxsize=1)(partial(replace, step_label="step {}".format))
    answers = [
        worker.size(site if dated else undated(site), each) for site, each in sites.problems(batch.scenarios)
    ]
    rows = result_rows([(batch, Answers.of(answers, 0.0))], grid.labels).sort("scenario_index")
    axes = {axis.parameter.name: axis.count for axis in grid.varied}

    def behind(row: Row) -> tuple[Site, Parameters, Solve]:
        site, params = next(sites.problems(scenarios[[row["scenario_index"]]]))
        chosen = as_chosen(site, params, row["power_kw"], row["pv_size_kwp"] or 0.0)
        return site, params, partial(worker.sizer.dispatch, *chosen, row["capacity_kwh"])

    return rows, [*rows_warnings(rows.lazy(), axes, behind), *no_effect_warnings(rows.lazy(), axes, known)]
