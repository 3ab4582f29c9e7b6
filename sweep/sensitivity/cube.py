"""A run's rows as arrays with one dimension for each axis, and a last one for the rows of the design.

A row's place comes from its `scenario_index`, never from the order of the file. A cell is one combination
of the axes' values.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import STATUSES
from grids.errors import InputError
from grids.purchase import is_purchase
from storage.exports import identifier, literal
from sweep.text.labels import Naming, value_text
from sweep.text.numbers import listed

if TYPE_CHECKING:
    from storage.runs import StoredRun


PENDING, LEFT_OUT = "not run yet", "left out by --where"
STATES = (*STATUSES, PENDING, LEFT_OUT)
PRODUCT_AXES = ("battery", "fixed_capacity_kwh", "fixed_power_kw", "pv_kwp", "charge_time_h", "inverter_kw")
"""The axes that say what is bought."""

Value = float | str | bool | datetime | None
"""None is the limit "none"."""


@dataclass(frozen=True)
class CubeAxis:
    name: str
    values: tuple[Value, ...]
    """The selected ones: numbers and dates rising, names in the grid's order."""
    in_grid: tuple[Value, ...] | None
    """Those of the whole grid, in the same order; None while an unfinished run has not shown them all."""

    @property
    def ordered(self) -> bool:
        return _are_ordered(self.values)

    def text(self, level: int) -> str:
        return value_text(self.values[level])

    def condition(self, levels: Iterable[int]) -> str | None:
        """SQL that selects these levels, given in rising order, from the whole grid; None if they are all."""
        kept = [self.values[level] for level in levels]
        if self.in_grid is None:
            return _one_of(self.name, kept)
        if len(kept) == len(self.in_grid):
            return None
        if len(kept) == 1 or None in kept:
            return _one_of(self.name, kept)
        first, last = self.in_grid.index(kept[0]), self.in_grid.index(kept[-1])
        if self.ordered and last - first + 1 == len(kept):
            if first == 0:
                return f"{self.name} <= {_sql(kept[-1])}"
            if last == len(self.in_grid) - 1:
                return f"{self.name} >= {_sql(kept[0])}"
            return f"{self.name} between {_sql(kept[0])} and {_sql(kept[-1])}"
        if 2 * len(kept) > len(self.in_grid) and None not in self.in_grid:
            wanted = set(kept)
            dropped = ", ".join(_sql(value) for value in self.in_grid if value not in wanted)
            return f"{_sql_name(self.name)} not in ({dropped})"
        return _one_of(self.name, kept)


def _are_ordered(values: Iterable[Value]) -> bool:
    return not any(isinstance(value, str | bool) for value in values)


def _sort_key(value: Value) -> float | datetime:
    assert not isinstance(value, str)
    return math.inf if value is None else value


def equality(name: str, value: Value) -> str:
    return f"{_sql_name(name)} is null" if value is None else f"{_sql_name(name)} = {_sql(value)}"


def _sql_name(name: str) -> str:
    return name if name.isidentifier() else identifier(name)


def _one_of(name: str, values: list[Value]) -> str:
    if len(values) == 1:
        return equality(name, values[0])
    listed = f"{_sql_name(name)} in ({', '.join(_sql(value) for value in values if value is not None)})"
    return f"({listed} or {name} is null)" if None in values else listed


def _sql(value: Value) -> str:
    if isinstance(value, datetime):
        return literal(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, str):
        return literal(value)
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Without an exponent DuckDB reads a decimal, and a long one can round to another double.
        return text if "e" in text or len(text) <= 15 else f"{text}e0"
    return value_text(value)


Place = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Cube:
    """The smallest Cartesian part of the grid that holds every selected row."""

    path: Path
    axes: tuple[CubeAxis, ...]
    sample: dict[str, Any] | None
    index: IntArray
    """The `scenario_index` at each place."""
    file_row: IntArray
    """Where the file holds each place; -1 if it is pending or left out."""
    state: NDArray[np.int8]
    """Positions in `STATES`."""
    name: Naming
    """How sentences about these rows name a column."""

    @property
    def design(self) -> str:
        return self.sample["design"] if self.sample else "grid"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def cells(self) -> int:
        return math.prod(self.shape[:-1])

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(factor["name"] for factor in self.sample["factors"]) if self.sample else ()

    @property
    def varied(self) -> dict[str, int]:
        """The dimension of each axis that has more than one selected value."""
        return {axis.name: dimension for dimension, axis in enumerate(self.axes) if len(axis.values) > 1}

    @cached_property
    def counts(self) -> dict[str, int]:
        return dict(zip(STATES, np.bincount(self.state.ravel(), minlength=len(STATES)).tolist(), strict=True))

    @property
    def selected(self) -> int:
        return self.index.size - self.counts[PENDING] - self.counts[LEFT_OUT]

    @property
    def whole(self) -> bool:
        """Whether every place holds a row."""
        return self.selected == self.index.size

    @cached_property
    def draws(self) -> FloatArray:
        """The design, one column a factor; NaN in a row that no selected scenario has."""
        rows = self.file_row.reshape(self.cells, -1).max(axis=0)
        return np.column_stack([_gather(self.path, name, rows) for name in self.factors])

    def having(self, *states: str) -> BoolArray:
        return np.isin(self.state, [STATES.index(state) for state in states])

    def column(self, name: str) -> FloatArray:
        """A numeric column, with NaN for every value that is missing."""
        return _gather(self.path, name, self.file_row)

    def distinct(self, name: str) -> list[Any]:
        """The values that a column takes in the selected rows."""
        column = read_column(self.path, name)
        if len(column) > self.selected:
            column = column.gather(self.file_row[self.file_row >= 0])
        return column.rle().struct.field("value").unique().to_list()

    @cached_property
    def is_purchase(self) -> bool:
        return is_purchase(self.distinct)

    def equals(self, name: str, text: str) -> BoolArray:
        return np.append((read_column(self.path, name) == text).to_numpy(), False)[self.file_row]

    def rows(self, indices: Sequence[int] | IntArray) -> pl.DataFrame:
        """Whole rows, by `scenario_index`."""
        wanted = pl.col("scenario_index").is_in(pl.Series(indices, dtype=pl.Int64).implode())
        return pl.scan_parquet(self.path, glob=False).filter(wanted).collect(engine="streaming")

    def setting(self, dimension: int, level: int) -> str:
        return self.name.setting(self.axes[dimension].name, self.axes[dimension].values[level])

    def place_text(self, place: Place, names: Sequence[str]) -> str:
        return ", ".join(self.setting(d, place[d]) for d, axis in enumerate(self.axes) if axis.name in names)


def has_rows_only(run: "StoredRun") -> bool:
    """Whether it stands for a frame whose folder was not found, so that nothing can be solved again."""
    return bool(run.manifest.get("rows_only"))


def load_cube(run: "StoredRun", where: str | None, naming: Naming) -> Cube:
    grid, path = run.manifest["grid"], run.results_path
    shape = (*(axis["count"] for axis in grid["axes"]), grid["sample"]["rows"] if grid["sample"] else 1)
    file_row = _file_rows(run, shape)
    chosen = file_row >= 0
    if where is not None:
        from sweep.querying.api import matching

        chosen = np.zeros(shape, dtype=bool)
        chosen.ravel()[matching(run, where)] = True
    read = [_read_axis(path, axis["name"], d, file_row, chosen) for d, axis in enumerate(grid["axes"])]
    index = np.arange(file_row.size).reshape(shape)[np.ix_(*(levels for _, levels in read), range(shape[-1]))]
    file_row, chosen = file_row.ravel()[index], chosen.ravel()[index]
    state = (
        read_column(path, "status").cast(pl.Enum(STATUSES)).to_physical().to_numpy().astype(np.int8)[file_row]
    )
    state[~chosen] = STATES.index(LEFT_OUT)
    state[file_row < 0] = STATES.index(LEFT_OUT if has_rows_only(run) else PENDING)
    axes = tuple(axis for axis, _ in read)
    return Cube(path, axes, grid["sample"], index, np.where(chosen, file_row, -1), state, naming)


def along(values: NDArray[Any], dimension: int) -> NDArray[Any]:
    """The array in three dimensions, with the given one in the middle, which NumPy reduces faster."""
    return values.reshape(math.prod(values.shape[:dimension]), values.shape[dimension], -1)


def read_column(path: Path, name: str) -> pl.Series:
    return pl.read_parquet(path, columns=[name], glob=False).to_series()


def _gather(path: Path, name: str, file_row: IntArray) -> FloatArray:
    values = read_column(path, name).cast(pl.Float64).to_numpy()
    return np.append(values, np.nan)[file_row]  # Row -1 is the NaN.


def _file_rows(run: "StoredRun", shape: tuple[int, ...]) -> IntArray:
    try:
        indices = read_column(run.results_path, "scenario_index").to_numpy()
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{run.location}: results.parquet cannot be read. `sweep run` writes it again."
        ) from error
    if not len(indices):
        raise InputError(f"No scenario of {run.location} has finished yet. `sweep run` runs or resumes it.")
    file_row = np.full(math.prod(shape), -1)
    if indices.min() >= 0 and indices.max() < file_row.size:
        file_row[indices] = np.arange(len(indices))
    lacks_rows = run.complete and len(indices) != file_row.size and not has_rows_only(run)
    if np.count_nonzero(file_row >= 0) != len(indices) or lacks_rows:
        raise InputError(
            f"{run.location}: results.parquet does not hold one row for each of the {file_row.size:,} "
            "scenarios in run.json. `sweep run` writes both again; to analyse a part of a run, use --where."
        )
    return file_row.reshape(shape)


def _read_axis(
    path: Path, name: str, dimension: int, file_row: IntArray, chosen: BoolArray
) -> tuple[CubeAxis, list[int]]:
    """An axis, and the positions in the grid of its selected values."""
    a_row_of_each = along(file_row, dimension).max(axis=(0, 2))
    levels = np.flatnonzero(a_row_of_each >= 0)
    values: dict[int, Value] = dict(
        zip(levels.tolist(), read_column(path, name)[a_row_of_each[levels]], strict=True)
    )
    order = list(values)
    if _are_ordered(values.values()):
        order.sort(key=lambda level: _sort_key(values[level]))
    is_chosen = along(chosen, dimension).max(axis=(0, 2))
    kept = [level for level in order if is_chosen[level]]
    in_grid = tuple(values[level] for level in order) if len(order) == len(a_row_of_each) else None
    return CubeAxis(name, tuple(values[level] for level in kept), in_grid), kept


def cell_frame(
    axes: Sequence[CubeAxis], figures: Mapping[str, FloatArray], present: BoolArray
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """A row for each cell that is present, and the names of the axes along which some figure changes."""
    arrays: list[FloatArray | BoolArray] = [present, *figures.values()]
    changes = [not all(_same_along(array, d) for array in arrays) for d in range(len(axes))]
    corner = tuple(slice(None) if changed else 0 for changed in changes)
    kept = [axis for axis, changed in zip(axes, changes, strict=True) if changed]
    levels = np.indices([len(axis.values) for axis in kept]).reshape(len(kept), present[corner].size)
    columns = [pl.Series(axis.name, axis.values).gather(at) for axis, at in zip(kept, levels, strict=True)]
    conditions = [
        pl.lit(pl.Series([equality(axis.name, value) for value in axis.values]).gather(at))
        for axis, at in zip(kept, levels, strict=True)
    ]
    columns += [pl.Series(name, np.ravel(array[corner]), nan_to_null=True) for name, array in figures.items()]
    cell = pl.concat_str(conditions, separator=" and ") if kept else pl.lit(None, pl.String)
    frame = pl.DataFrame(columns).with_columns(cell=cell).filter(np.ravel(present[corner]))
    return frame, tuple(axis.name for axis in kept)


def cell_meaning(cube: Cube, kept: Sequence[str]) -> str:
    names = listed(map(cube.name, kept), most=40)
    return f"A cell is one {'combination' if len(kept) > 1 else 'value'} of {names}."


def _same_along(array: FloatArray | BoolArray, dimension: int) -> bool:
    return np.allclose(array, array.take([0], axis=dimension), rtol=1e-9, atol=0, equal_nan=True)
