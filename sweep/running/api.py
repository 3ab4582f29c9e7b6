"""`sweep.plan`, `sweep.run` and `sweep.status`: from a grid file or a dict to a frame of results."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from grids.columns import Status
from grids.config.gridfile import grid_from_program, read_grid
from grids.errors import InputWarning
from grids.grid import Grid
from storage.folder import open_folder
from storage.runs import open_run
from sweep.running.answers import warn_of_answers
from sweep.running.folders import remembered
from sweep.running.metrics import add_metrics, checked_metrics
from sweep.running.plan import Plan, plan_for
from sweep.running.preparation import default_folder, prepare
from sweep.running.runner import Options, execute
from sweep.running.summary import RunStatus, status_of
from sweep.text.numbers import counted


def run(
    grid: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    retry_failed: bool = False,
    fail_fast: bool = False,
    progress: bool | Callable[[int, int], object] = False,
    metrics: Mapping[str, Callable[[Mapping[str, Any], Mapping[str, Any]], Any]] | None = None,
) -> pl.DataFrame:
    """Size every scenario of a grid, or those that `out` does not hold yet, and return all its rows.

    `grid` is a grid file, or its tables as a dict. `out` is a folder or `s3://bucket/prefix`: by default
    `results/<grid name>` for a file, and a temporary one for a dict. The other arguments are the flags of
    `sweep run`. Bad input raises `InputError`; with `fail_fast`, a failed scenario raises `RuntimeError`.
    `analyze`, `recommend` and `report` take the frame in place of the folder.

    `progress=True` shows progress on standard error. A function is called instead as `progress(done, total)`,
    with numbers of scenarios, at the start and whenever more are done. If it raises, the run stops, and what
    is finished is kept.

    `metrics` adds a column for each name. Its function `f(dispatch, row)` returns a number: `dispatch` maps
    the columns of `dispatch.parquet` to NumPy arrays, and `row` is the scenario's row. It runs in the workers
    once all rows are stored. If it raises, so does `run`, with `InputError`, and no row is lost.
    """
    options = Options(workers, address, retry_failed, fail_fast)
    options = (
        replace(options, on_progress=progress) if callable(progress) else replace(options, progress=progress)
    )
    with ExitStack() as stack:
        read, out = _read(grid, out)
        own_metrics = checked_metrics(metrics, read.dotted, options)
        prepared, folder = prepare(read, progress=options.progress), stack.enter_context(remembered(out))
        execute(prepared, open_folder(folder), options)
        if own_metrics:
            add_metrics(folder, own_metrics, options)
        stored = stack.enter_context(open_run(folder))
        warn_of_answers(stored)
        rows = stored.scan().collect()
    if failed := int((rows["status"] == Status.FAILED).sum()):
        warnings.warn(
            f"{counted(failed, 'scenario')} failed; see the column reason.", InputWarning, stacklevel=2
        )
    return rows


def plan(
    grid: str | os.PathLike[str] | Mapping[str, Any], *, out: str | os.PathLike[str] | None = None
) -> Plan:
    """Check a grid and its data, count what `out` holds already, and estimate the time for the rest.

    `grid` and `out` are as for `run`. Nothing is stored. The result prints as `sweep plan` does, and has
    `scenarios`, `problems` (how many of those differ in more than goal and money), `done`, `to_solve`,
    `seconds`, `workers`, `warnings` and `text`.
    """
    read, out = _read(grid, out)
    return plan_for(prepare(read), out)


def status(results: str | os.PathLike[str]) -> RunStatus:
    """Tell how far the run in the folder `results` has come; it may still be going.

    The result prints as `sweep status` does. It has `state` ("running", "stopped" or "complete"),
    `scenarios`, `done`, `counts` (the number of rows of each status), `warnings` and `text`.
    """
    with open_run(results) as stored:
        return status_of(stored)


def _read(
    grid: str | os.PathLike[str] | Mapping[str, Any], out: str | os.PathLike[str] | None
) -> tuple[Grid, str | os.PathLike[str] | None]:
    """The grid, and the folder for its results; None for a dict that is given none."""
    if isinstance(grid, Mapping):
        return grid_from_program(grid), out or None
    return read_grid(Path(grid)), out or default_folder(Path(grid))
