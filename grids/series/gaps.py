"""Closes gaps: those of up to an hour always, and longer ones where the source says how."""

from typing import NamedTuple

import numpy as np

from grids.clock import DAY_S, HOUR_S
from grids.readers.series import Series

_MOST_PIECES = 5_000_000
LONGEST_FILLED_DAYS = 400


class Filling(NamedTuple):
    """How a source's gaps are closed."""

    step_s: int
    method: str | None
    """Its `fill` setting."""
    period_days: int

    @property
    def margin_s(self) -> int:
        """How much may be missing at an end of the file. A day covers any difference of time zones."""
        return DAY_S if self.method else HOUR_S

    def with_margins(self, series: Series) -> Series:
        """Longer by `margin_s` at each end: an hour of the nearest value, and then `method`."""
        for width_s in filter(None, (HOUR_S, self.margin_s - HOUR_S)):
            first_s, end_s = series.first_s, series.end_s
            wider = filled(series.between(first_s - width_s, end_s + width_s), *self)
            head, tail = wider.between(wider.first_s, first_s), wider.between(end_s, wider.end_s)
            series = Series.joined([head, series, tail])
        return series


def filled(series: Series, step_s: int, fill: str | None, period_days: int) -> Series:
    """`repeat` copies the nearest data a whole number of periods away; where there is none, the gap stays."""
    is_gap = np.isnan(series.values)
    is_short = np.diff(series.edges_s) <= HOUR_S
    is_closed = is_gap & (np.diff(series.edges_s) <= (LONGEST_FILLED_DAYS * DAY_S if fill else HOUR_S))
    if not is_closed.any():
        return series
    edges_s, owner = _cut(series, is_closed, step_s)
    values, middles_s = series.values[owner], (edges_s[:-1] + edges_s[1:]) / 2
    is_known, is_long = ~is_gap[owner], (is_closed & ~is_short)[owner]
    between = is_closed[owner] & (~is_long | (fill == "interpolate"))
    if fill == "zero":
        values[is_long] = 0
    values[between] = np.interp(middles_s[between], middles_s[is_known], values[is_known])
    if fill == "repeat":
        padded = np.pad(series.values, 1, constant_values=np.nan)
        for period in dict.fromkeys((period_days, 1)):
            for shift_s in np.outer(np.arange(period, LONGEST_FILLED_DAYS, period), (-DAY_S, DAY_S)).ravel():
                if not (pieces := np.flatnonzero(is_long & np.isnan(values))).size:
                    break
                values[pieces] = padded[
                    np.searchsorted(series.edges_s, middles_s[pieces] + shift_s, side="right")
                ]
    return Series(edges_s, values, ~is_known & ~np.isnan(values))


def _cut(series: Series, is_cut: np.ndarray, step_s: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges with those intervals cut into steps, and the interval that each piece came from."""
    lengths_s = np.diff(series.edges_s)
    step_s = max(step_s, int(lengths_s[is_cut].sum()) // _MOST_PIECES)
    pieces = np.where(is_cut, -(-lengths_s // step_s), 1)
    owner = np.repeat(np.arange(len(pieces)), pieces)
    within = np.arange(len(owner)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return np.append(series.edges_s[owner] + within * step_s, series.end_s), owner
