"""`sweep.size`: one site, from arrays, with no files."""

import warnings
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from grids.arrays import FloatArray
from grids.clock import Timeline, wall_s
from grids.config.gridfile import grid_from_tables
from grids.config.toml import as_toml_value
from grids.config.warnings import grid_warnings
from grids.errors import InputError, InputWarning
from grids.grid import Grid
from grids.inputs import Inputs, Stretch
from grids.search import SEARCH_KEYS
from grids.tariffs.prices import Rates
from jobs.scenarios import Sites, setup_for
from jobs.schedule import Batch
from jobs.worker import Answers, Worker
from sweep.running.rows import result_rows

_START, _NAME = datetime(2001, 1, 1), "arrays"
_FROM_ARRAYS = (
    "start",
    "load",
    "pv",
    "tariff",
    "pv_area_m2",
    "pv_cell_efficiency",
    "pv_converter_efficiency",
)
"""Parameters that have no meaning when the series are given as arrays."""


def size(
    load_kw: ArrayLike,
    pv_kw: ArrayLike,
    buy_per_kwh: ArrayLike,
    *,
    import_limit_kw: ArrayLike,
    sell_per_kwh: ArrayLike | None = None,
    step_minutes: int = 60,
    **parameters: Any,
) -> pl.DataFrame:
    """Size a battery for one site, in this process, and return its row of results.

    The series have one value for each step, with PV on the AC side; a single number stands for a constant.
    `sell_per_kwh` is `buy_per_kwh` unless given. `parameters` are keys of a grid file's `[grid]` and
    `[search]`. A list in place of a value is an axis, which gives more rows.
    """
    sell_per_kwh = buy_per_kwh if sell_per_kwh is None else sell_per_kwh
    load, pv, buy, sell = _series(
        load_kw=load_kw, pv_kw=pv_kw, buy_per_kwh=buy_per_kwh, sell_per_kwh=sell_per_kwh
    )
    grid = _grid(len(load), step_minutes, {"import_limit_kw": import_limit_kw, **parameters})
    for message in grid_warnings(grid):
        warnings.warn(message, InputWarning, stacklevel=2)
    timeline, zeros = Timeline(wall_s(_START), int(step_minutes) * 60, len(load), None), np.zeros(len(load))
    rates = Rates(buy, sell, zeros, zeros.astype(np.int64), zeros)
    inputs = Inputs((Stretch(timeline, {_NAME: load}, {_NAME: pv}, {_NAME: rates}),), {_NAME: "ac"}, None)
    indices = np.arange(grid.scenarios)
    scenarios, worker = grid.expand(indices), Worker(setup_for(grid, inputs))
    problems = Sites(inputs, grid.labels).problems(scenarios)
    undated = lru_cache(maxsize=1)(partial(replace, step_label="step {}".format))
    answers = [worker.size(undated(site), params) for site, params in problems]
    finished = Batch(indices, [""] * len(indices), scenarios), Answers.of(answers, 0.0)
    return result_rows([finished], grid.labels).drop("scenario_id", "scenario_index", *_FROM_ARRAYS)


def _grid(steps: int, step_minutes: int, parameters: dict[str, Any]) -> Grid:
    if unusable := [name for name in (*_FROM_ARRAYS, "horizon_h", "T") if name in parameters]:
        raise InputError(f"sweep.size takes no {unusable[0]}: the arrays are the horizon and its data.")
    if not isinstance(step_minutes, int | float | np.number):
        raise InputError("sweep.size: step_minutes must be one number, the step of the arrays.")
    search = {key: parameters.pop(key) for key in SEARCH_KEYS if key in parameters}
    fixed = {"step_minutes": step_minutes, "horizon_h": steps * step_minutes / 60, "start": _START}
    table = fixed | dict.fromkeys(("load", "pv", "tariff"), _NAME) | parameters
    return grid_from_tables(as_toml_value({"grid": table, "search": search}), "sweep.size", Path())


def _series(**given: ArrayLike) -> list[FloatArray]:
    arrays = {name: _finite(name, values) for name, values in given.items()}
    lengths = {name: len(values) for name, values in arrays.items() if values.ndim}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        found = (
            ", ".join(f"{name} has {length}" for name, length in lengths.items()) or "all are single numbers"
        )
        raise InputError(f"sweep.size needs series of one length, with a value for each step; {found}.")
    return [np.array(values) for values in np.broadcast_arrays(*arrays.values())]


def _finite(name: str, given: ArrayLike) -> FloatArray:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"sweep.size: {name} must hold numbers only.") from None
    if values.ndim > 1:
        raise InputError(f"sweep.size: {name} has the shape {values.shape}. Give one column.")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(
            f"sweep.size: {name} is {values.flat[bad[0]]} at step {bad[0]}. Fill or cut the gap."
        )
    return values
