"""A table of cells, cut down to what fits on a screen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from sweep.sensitivity.axes import value_text
from sweep.sensitivity.findings import CellTable
from sweep.text.numbers import number

_MOST_ROWS = 16
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Digest:
    axes: tuple[str, ...]
    rows: list[list[str]]
    """The value of each axis, then each figure: one number, or its range over the cells in that row."""
    whole: bool
    """Whether each cell has a row of its own."""


def digest(cells: CellTable, measures: Sequence[str]) -> Digest:
    whole = len(cells.frame) <= _MOST_ROWS
    axes = cells.axes if whole else _leading_axes(cells, measures)
    groups = cells.frame.partition_by(axes, as_dict=True) if axes else {(): cells.frame}
    rows = [
        [*map(value_text, values), *(_range(group[measure]) for measure in measures)]
        for values, group in groups.items()
    ]
    return Digest(axes, rows, whole)


def _leading_axes(cells: CellTable, measures: Sequence[str]) -> tuple[str, ...]:
    """Those that change the figures most for the rows that they take, as long as their combinations fit."""
    shares = {axis: sum(_share(cells.frame, axis, measure) for measure in measures) for axis in cells.axes}
    counts = {axis: cells.frame[axis].n_unique() for axis in cells.axes}
    chosen, rows = [], 1
    for axis in sorted(shares, key=lambda axis: -shares[axis] / math.log1p(counts[axis])):
        if shares[axis] >= _LEAST_SHARE and rows * counts[axis] <= _MOST_ROWS:
            chosen.append(axis)
            rows *= counts[axis]
    return tuple(axis for axis in cells.axes if axis in chosen)


def _share(frame: pl.DataFrame, axis: str, measure: str) -> float:
    """Of the variance of a figure, what one axis explains. A missing figure counts as the largest."""
    figure = pl.col(measure).fill_null(2 * pl.col(measure).max())
    known = frame.select(axis, figure)
    share = known.select((pl.col(measure).mean().over(axis).var() / pl.col(measure).var()).fill_nan(None))
    return share.item() or 0.0


def _range(figures: pl.Series) -> str:
    known = figures.drop_nulls().to_numpy()
    if not len(known):
        return "-"
    text = " to ".join(dict.fromkeys(map(number, (known.min(), known.max()))))
    return text if len(known) == len(figures) else f"{text} or -"
