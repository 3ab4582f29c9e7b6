"""Figures for each cell of the grid as a table, without the axes that change none of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray
from sweep.sensitivity.axes import Axis, equality
from sweep.text.numbers import listed


def cell_frame(
    axes: Sequence[Axis], figures: Mapping[str, FloatArray], present: BoolArray
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """A row for each cell that is present, and the axes that were kept. Arrays have a dimension an axis."""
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


def cell_meaning(kept: Sequence[str]) -> str:
    return f"A cell is one {'combination' if len(kept) > 1 else 'value'} of {listed(kept, most=40)}."


def _same_along(array: FloatArray | BoolArray, dimension: int) -> bool:
    return np.allclose(array, array.take([0], axis=dimension), rtol=1e-9, atol=0, equal_nan=True)
