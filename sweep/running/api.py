"""`sweep.run`: a whole run from Python, from a grid file or a dict to a frame of results."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from grids.columns import Status
from grids.config.gridfile import grid_from_program, read_grid
from grids.errors import InputWarning
from storage.folder import open_folder
from storage.runs import open_run
from sweep.running.answers import warn_of_answers
from sweep.running.folders import remembered
from sweep.running.preparation import default_folder, prepare
from sweep.running.runner import Options, execute
from sweep.text.numbers import counted


def run(
    grid: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    retry_failed: bool = False,
    fail_fast: bool = False,
    progress: bool = False,
) -> pl.DataFrame:
    """Size every scenario of a grid, or those that `out` does not hold yet, and return all its rows.

    `grid` is a grid file, or its tables as a dict. `out` is a folder or `s3://bucket/prefix`: by default
    `results/<grid name>` for a file, and a temporary one for a dict. The other arguments are the flags of
    `sweep run`. Bad input raises `InputError`; with `fail_fast`, a failed scenario raises `RuntimeError`.
    `analyze`, `recommend` and `report` take the frame in place of the folder.
    """
    options = Options(workers, address, retry_failed, fail_fast, progress)
    with ExitStack() as stack:
        if isinstance(grid, Mapping):
            read = grid_from_program(grid)
        else:
            read, out = read_grid(Path(grid)), out or default_folder(Path(grid))
        prepared, folder = prepare(read, progress=progress), stack.enter_context(remembered(out or None))
        execute(prepared, open_folder(folder), options)
        stored = stack.enter_context(open_run(folder))
        warn_of_answers(stored)
        rows = stored.scan().collect()
    if failed := int((rows["status"] == Status.FAILED).sum()):
        warnings.warn(
            f"{counted(failed, 'scenario')} failed; see the column reason.", InputWarning, stacklevel=2
        )
    return rows
