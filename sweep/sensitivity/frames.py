"""Lets a frame of results stand for a run's folder, with the columns that the user has added to it.

Filtering a frame or turning it into pandas drops anything attached to it, so its folder is found by its rows'
ids. Where there is none, the rows alone can still be analysed.
"""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import polars as pl

from grids.arrays import IntArray
from grids.columns import COLUMNS, STATUSES, Column
from grids.errors import InputError
from grids.parameters import PARAMETERS
from grids.search import Search
from storage.checkpoints import UNREADABLE, blocks_of
from storage.folder import open_folder, scratch_folder, temporary_errors
from storage.manifest import MANIFEST, RESULTS, write_manifest
from storage.runs import StoredRun, open_run
from storage.schema import conform, read_columns, stream_parquet, write_parquet
from sweep.running.folders import recent
from sweep.sensitivity.layout import layout_of
from sweep.text.labels import described

if TYPE_CHECKING:
    import pandas as pd

Results: TypeAlias = "str | os.PathLike[str] | pl.DataFrame | pd.DataFrame"

_KEYS = ("scenario_index", "scenario_id")
_NEEDED = "Give the frame that sweep.run returned, or the folder of a run (its `out`)."


@contextmanager
def open_results(results: Results, where: str | None = None) -> Iterator[tuple[StoredRun, str | None]]:
    """The run, and `where` narrowed to the rows that a frame holds. It is for commands that solve."""
    if _is_folder(results):
        with open_run(results) as run:  # type: ignore[arg-type]
            yield run, where
        return
    frame = _as_frame(results)
    if (folder := _folder_of(frame, results)) is None:
        raise InputError(
            "These rows are not all from one run that is still at hand: they are from another session or "
            f"from several runs, or their folder has since been overwritten. {_NEEDED}"
        )
    with open_run(folder) as run:
        yield run, _narrowed(run, frame, where)


@contextmanager
def open_any_results(results: Results, where: str | None) -> Iterator[tuple[StoredRun, str | None]]:
    """As `open_results`, but with a frame's own columns, and also for rows whose folder is not found."""
    if _is_folder(results):
        with open_results(results, where) as opened:
            yield opened
        return
    frame = _as_frame(results)
    if (folder := _folder_of(frame, results)) is None:
        with _rows_only(frame) as run:
            yield run, where
        return
    with open_run(folder) as run:
        own = [name for name in frame.columns if name not in COLUMNS and name not in run.dotted]
        with with_columns(run, frame.select("scenario_index", *own).unique("scenario_index")) as wider:
            yield wider, _narrowed(run, frame.drop(own), where)


@contextmanager
def with_columns(run: StoredRun, added: pl.DataFrame) -> Iterator[StoredRun]:
    """The run as if its results had these columns, matched by `scenario_index`. No stored file changes."""
    if added.width == 1:
        yield run
        return
    own = [_own_column(column) for column in added.drop("scenario_index")]
    kept = [column for column in read_columns(run.results_path) if column.name not in added.columns[1:]]
    columns = [*kept, *own]
    blocks = (
        conform(block.join(added, on="scenario_index", how="left", maintain_order="left"), columns)
        for block in blocks_of(run.results_path, [column.name for column in kept])
    )
    with scratch_folder() as scratch:
        with temporary_errors():
            stream_parquet(blocks, scratch / RESULTS, columns)
        wider = copy.copy(run)
        wider.results_path = scratch / RESULTS
        yield wider


def _own_column(column: pl.Series) -> Column:
    return Column(
        column.name,
        "",
        "",
        "number" if column.dtype.is_numeric() else "flag" if column.dtype == pl.Boolean else "name",
    )


@contextmanager
def _rows_only(frame: pl.DataFrame) -> Iterator[StoredRun]:
    """A run in a temporary folder, which has these rows and no inputs."""
    if "status" not in frame.columns or not frame["status"].cast(pl.String).is_in(STATUSES).all():
        raise InputError(
            f"The folder of these rows was not found, so they need their column status. {_NEEDED}"
        )
    # The columns of dotted keys stand among the parameters, and a user's own column may be named like one.
    parameters = frame.columns[: frame.columns.index("status")]
    dotted = [name for name in parameters if name not in COLUMNS and described(name).role]
    own = [_own_column(column) for column in frame if column.name not in (*COLUMNS, *dotted)]
    columns = [*COLUMNS.values(), *map(described, dotted), *own]
    frame = conform(
        frame.with_columns(pl.lit(None).alias(name) for name in COLUMNS if name not in frame.columns), columns
    )
    if frame["scenario_index"].is_unique().all():
        frame = frame.sort("scenario_index")
    layout = layout_of(frame, [*PARAMETERS, *dotted])
    manifest = {
        "fingerprint": "rows",
        "state": "complete",
        "rows_only": True,
        "grid": {"name": "Results", "text": "", "dotted": dotted} | layout.grid,
        "search": asdict(Search()),
        "inputs": [],
        "warnings": [],
    }
    with scratch_folder() as scratch:
        with temporary_errors():
            frame = frame.with_columns(scenario_index=layout.index).sort("scenario_index")
            write_parquet(frame, scratch / "rows.parquet", columns)
            write_manifest(open_folder(scratch), manifest)
        with open_run(scratch) as run:
            run.results_path = scratch / "rows.parquet"
            yield run


def _is_folder(results: object) -> bool:
    is_path = isinstance(results, str | os.PathLike)
    return is_path and not (str(results).endswith(".parquet") and Path(str(results)).is_file())


def _as_frame(results: object) -> pl.DataFrame:
    """Its columns of results, and the user's own that hold numbers, flags or text."""
    if isinstance(results, str | os.PathLike):
        try:
            results = pl.read_parquet(os.fspath(results), glob=False)
        except (*UNREADABLE, OSError):
            raise InputError(f"{results} is not a readable Parquet file. {_NEEDED}") from None
    elif isinstance(results, pl.LazyFrame):
        results = results.collect()
    elif type(results).__module__.split(".")[0] == "pandas" and type(results).__name__ == "DataFrame":
        results = _from_pandas(results)
    if not isinstance(results, pl.DataFrame):
        raise InputError(f"results is of type {type(results).__name__}, which holds no run. {_NEEDED}")
    if missing := [name for name in _KEYS if name not in results.columns]:
        raise InputError(
            f"This frame has no column {missing[0]}, by which its run is found; the rows of sweep.size "
            f"belong to no run. {_NEEDED}"
        )
    if results.is_empty():
        raise InputError("This frame has no rows. Select at least one scenario.")
    for name in results.columns:
        if name not in COLUMNS and name.casefold() in COLUMNS:
            raise InputError(f'SQL cannot tell the column "{name}" from {name.casefold()}. Rename it.')
    results = results.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    usable = (
        column
        for column in results
        if column.name in COLUMNS or column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.String)
    )
    keys = pl.col("scenario_index").cast(pl.Int64, strict=False), pl.col("scenario_id").cast(pl.String)
    return pl.DataFrame(list(usable)).with_columns(keys)


def _from_pandas(table: "pd.DataFrame") -> pl.DataFrame:
    """Without the columns of mixed Python objects, which Polars cannot hold."""
    table = table.reset_index([name for name in table.index.names if name in COLUMNS and name not in table])
    columns = []
    for name in table.columns:
        with suppress(ValueError, TypeError):
            columns.append(pl.Series(str(name), table[name]))
    return pl.DataFrame(columns)


def _folder_of(frame: pl.DataFrame, results: object) -> str | None:
    """Among this session's runs, the file's own folder, and the folders in which runs go by default."""
    beside = [Path(results).parent] if isinstance(results, str | os.PathLike) else []
    on_disk = [each for each in (*beside, *sorted(Path("results").glob("*"))) if (each / MANIFEST).is_file()]
    return next((each for each in (*reversed(recent), *map(str, on_disk)) if _holds(each, frame)), None)


def _narrowed(run: StoredRun, frame: pl.DataFrame, where: str | None) -> str | None:
    _check_unchanged(run, frame)
    selected = _condition(run, frame["scenario_index"].unique().sort().to_numpy())
    return f"({selected}) and ({where})" if selected and where else selected or where


def _holds(folder: str, frame: pl.DataFrame) -> bool:
    try:
        with open_run(folder) as run:
            keys = frame.lazy().select(_KEYS)
            return keys.join(run.scan().select(_KEYS), on=_KEYS, how="anti").collect().is_empty()
    except InputError:
        return False


def _check_unchanged(run: StoredRun, frame: pl.DataFrame) -> None:
    """The stored rows are what is analysed, so an edit of the frame would be ignored without a word."""
    names = [
        name
        for name in frame.columns
        if name in run.columns and run.columns[name].role not in ("key", "effort")
    ]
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
