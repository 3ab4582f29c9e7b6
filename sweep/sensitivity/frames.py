"""Finds the run behind a frame that `sweep.run` returned, so that the frame can stand for its folder.

Filtering a frame or turning it into pandas drops anything attached to it, so it is known by its rows' ids.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import polars as pl

from grids.arrays import IntArray
from grids.columns import COLUMNS
from grids.errors import InputError
from storage.runs import StoredRun, open_run
from sweep.running.folders import recent

if TYPE_CHECKING:
    import pandas as pd

Results: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pd.DataFrame"

_KEYS = ("scenario_index", "scenario_id")
_NEEDED = "Give the frame that sweep.run returned in this Python session, or the folder of a run (its `out`)."


@contextmanager
def open_results(results: Results, where: str | None = None) -> Iterator[tuple[StoredRun, str | None]]:
    """The run, and `where` narrowed to the rows that a frame holds."""
    if isinstance(results, str | os.PathLike):
        with open_run(results) as run:
            yield run, where
        return
    frame = _as_frame(results)
    folder = next((folder for folder in reversed(recent) if _holds(folder, frame)), None)
    if folder is None:
        raise InputError(
            "These rows are not all from one run that is still at hand: they are from another session or "
            f"from several runs, or their folder has since been overwritten. {_NEEDED}"
        )
    with open_run(folder) as run:
        _check_unchanged(run, frame)
        selected = _condition(run, frame["scenario_index"].unique().sort().to_numpy())
        yield run, f"({selected}) and ({where})" if selected and where else selected or where


def _as_frame(results: object) -> pl.DataFrame:
    """The columns of the results that it has."""
    if isinstance(results, pl.LazyFrame):
        results = results.collect()
    elif type(results).__module__.split(".")[0] == "pandas" and type(results).__name__ == "DataFrame":
        table: pd.DataFrame = results
        table = table.reset_index(
            [name for name in table.index.names if name in COLUMNS and name not in table]
        )
        results = pl.from_pandas(table[[name for name in table.columns if name in COLUMNS]])
    if not isinstance(results, pl.DataFrame):
        raise InputError(f"results is of type {type(results).__name__}, which holds no run. {_NEEDED}")
    if missing := [name for name in _KEYS if name not in results.columns]:
        raise InputError(
            f"This frame has no column {missing[0]}, by which its run is found; the rows of sweep.size "
            f"belong to no run. {_NEEDED}"
        )
    if results.is_empty():
        raise InputError("This frame has no rows. Select at least one scenario.")
    keys = pl.col("scenario_index").cast(pl.Int64, strict=False), pl.col("scenario_id").cast(pl.String)
    return results.select(name for name in results.columns if name in COLUMNS).with_columns(keys)


def _holds(folder: str, frame: pl.DataFrame) -> bool:
    try:
        with open_run(folder) as run:
            keys = frame.lazy().select(_KEYS)
            return keys.join(run.scan().select(_KEYS), on=_KEYS, how="anti").collect().is_empty()
    except InputError:
        return False


def _check_unchanged(run: StoredRun, frame: pl.DataFrame) -> None:
    """The stored rows are what is analysed, so an edit of the frame would be ignored without a word."""
    names = [name for name in frame.columns if COLUMNS[name].role not in ("key", "effort")]
    stored = frame.lazy().select(_KEYS).join(run.scan(), on=_KEYS, how="left", maintain_order="left")
    for column in stored.select(names).collect():
        given = frame[column.name].cast(column.dtype, strict=False)
        if column.dtype.is_float():
            same = np.allclose(given.to_numpy(), column.to_numpy(), rtol=1e-6, atol=1e-9, equal_nan=True)
        else:
            same = given.equals(column)
        if not same:
            raise InputError(
                f"The frame's column {column.name} differs from what the run stored. Rows may be filtered "
                "and columns dropped or added, but not changed: to try other values, run the grid with them."
            )


def _condition(run: StoredRun, indices: IntArray) -> str | None:
    """SQL that selects these scenarios: by the values of the axes, where that is possible."""
    from sweep.querying.api import matching
    from sweep.sensitivity.cube import load_cube
    from sweep.text.labels import AS_TYPED

    if len(indices) == run.manifest["grid"]["scenarios"]:
        return None
    cube = load_cube(run, None, AS_TYPED)
    places = np.nonzero(np.isin(cube.index, indices))
    parts = (axis.condition(np.unique(at).tolist()) for axis, at in zip(cube.axes, places, strict=False))
    by_axes = " and ".join(filter(None, parts))
    if by_axes and np.array_equal(matching(run, by_axes), indices):
        return by_axes
    return f"scenario_index in ({', '.join(map(str, indices.tolist()))})"
