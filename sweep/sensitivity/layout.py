"""The axes and the sample design of rows that have no `run.json`, worked out from the rows themselves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import FloatArray, IntArray
from grids.columns import COLUMNS
from grids.errors import InputError
from grids.parameters import PARAMETERS, names_with

_LEAST_FILLED = 0.2
"""The share of a grid that the rows must fill. The draws of a design fill far less."""


@dataclass(frozen=True, eq=False)
class GridLayout:
    grid: dict[str, Any]
    """As `run.json` describes a grid."""
    index: IntArray
    """Each row's place in it."""


def layout_of(rows: pl.DataFrame, parameters: Sequence[str]) -> GridLayout:
    """`rows` are in the order of their run, or of several runs one after the other."""
    names, links = _independent(rows, parameters)
    levels = {name: _levels(rows[name]) for name in names}
    strides = {name: stride for name in names if (stride := _stride(levels[name]))}
    if sum(stride == 1 for stride in strides.values()) > 1:  # The factors of a Latin hypercube.
        strides = {name: stride for name, stride in strides.items() if stride > 1}
    axes = sorted(strides, key=lambda name: -strides[name])
    factors = [name for name in names if name not in axes]
    sample = _sample(rows, axes, factors)
    if sample is None and factors and axes:  # The last factor of a Sobol design can come round like an axis.
        sample = _sample(rows, axes := axes[:-1], [name for name in names if name not in axes])
    if sample and sample["design"] == "morris":  # The rows do not tell its number of levels.
        raise InputError(
            "The folder of these rows was not found, and a Morris design needs it. Give the folder."
        )
    if sample is None:
        axes = sorted(names, key=lambda name: np.count_nonzero(np.diff(levels[name])))
    counts = [int(levels[name].max()) + 1 for name in axes]
    places = math.prod(counts) * (sample["rows"] if sample else 1)
    index = np.arange(len(rows))
    if sample is None and places * _LEAST_FILLED <= len(rows):
        index = np.ravel_multi_index([levels[name] for name in axes], counts) if axes else 0 * index
    elif places != len(rows):
        raise InputError(
            "The folder of these rows was not found, and they are no grid and no whole Sobol or Latin "
            "hypercube design. Give the folder; or give all of the run's rows, and select some with where."
        )
    if len(np.unique(index)) < len(index):
        raise InputError(
            "Some of these rows have the same parameters. Keep the columns that were varied; if the rows are "
            "from several runs, add a text column that names each run."
        )
    described_axes = [{"name": name, "count": count} for name, count in zip(axes, counts, strict=True)]
    return GridLayout({"scenarios": places, "axes": described_axes, "links": links, "sample": sample}, index)


def _independent(rows: pl.DataFrame, parameters: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The varied parameters that no other one sets, and what each linked axis sets."""
    varied = [name for name in parameters if rows[name].n_unique() > 1]
    leaders = {name: each.follows for name, each in PARAMETERS.items() if each.follows in varied}
    names = [n for n in varied if not (n in leaders and rows[n].equals(rows[leaders[n]], check_names=False))]

    def set_by(axes: list[str], name: str) -> bool:
        return bool(axes) and name not in axes and rows.n_unique([*axes, name]) == rows.n_unique(axes)

    linked = [name for name in names if name in names_with("link")]
    links = {axis: [name for name in names if name not in linked and set_by([axis], name)] for axis in linked}
    names = [name for name in names if not set_by(linked, name)]
    if "load" in names:  # Each load may start at its own first midnight.
        names = [name for name in names if not (name == "start" and set_by(["load"], name))]
    for (
        column
    ) in rows:  # A label of the user's is an axis if it tells rows apart, as for two runs of one grid.
        is_label = column.name not in (*COLUMNS, *parameters) and column.dtype == pl.String
        if is_label and rows.n_unique([*names, column.name]) > (rows.n_unique(names) if names else 1):
            names.append(column.name)
    return names, links


def _levels(column: pl.Series) -> IntArray:
    """Each row's value, numbered in the order in which the values first appear."""
    firsts = column.to_frame("value").with_row_index().select(pl.min("index").over("value")).to_series()
    return np.unique(firsts.to_numpy(), return_inverse=True)[1]


def _stride(levels: IntArray) -> int | None:
    """For how many rows each value lasts, if they come round regularly as those of an axis do."""
    stride, count = int(np.argmax(levels > 0)), int(levels.max()) + 1
    regular = np.array_equal(levels, np.arange(len(levels)) // stride % count)
    return stride if regular and len(levels) % (stride * count) == 0 else None


def _sample(rows: pl.DataFrame, axes: list[str], factors: list[str]) -> dict[str, Any] | None:
    cells = rows.n_unique(axes) if axes else 1
    if not factors or len(rows) % cells or not all(rows[name].dtype.is_float() for name in factors):
        return None
    # A Sobol block redraws one factor after the other, which gives their order.
    factors = sorted(factors, key=lambda name: int(np.argmax(rows[name].to_numpy() != rows[name][0])))
    draws = rows.select(factors).to_numpy().reshape(cells, -1, len(factors))
    if not (draws == draws[0]).all() or not (design := _design(draws[0])):
        return None
    return design | {"rows": draws.shape[1], "factors": [{"name": name} for name in factors]}


def _design(draws: FloatArray) -> dict[str, Any] | None:
    count, factors = draws.shape
    if all(len(np.unique(column)) == count for column in draws.T):
        return {"design": "lhs", "n": count}
    for width in (factors + 2, 2 * factors + 2):
        if count % width == 0:
            blocks = draws.reshape(-1, width, factors)
            crossed = np.where(np.eye(factors, dtype=bool), blocks[:, -1:], blocks[:, :1])
            if np.array_equal(blocks[:, 1 : factors + 1], crossed):
                return {"design": "sobol", "n": len(blocks)}
    if count % (factors + 1) == 0:
        moves = np.diff(draws.reshape(-1, factors + 1, factors), axis=1) != 0
        if (moves.sum(axis=1) == 1).all() and (moves.sum(axis=2) == 1).all():
            return {"design": "morris"}
    return None
