"""Rows of different lengths in one file: totals beside the intervals that they sum up, or in their place."""

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S
from grids.readers.labels import flow_column
from grids.readers.roles import role_of
from grids.readers.settings import Settings
from grids.readers.table import Table, distinct
from grids.readers.timestamps import Stamps
from grids.readers.values import rough_numbers

_LONG_S = 3 * HOUR_S  # no interval meter is slower, so a longer row beside shorter ones is a total
_RUN = 12  # this many equal spacings in a row are a step of their own


def stated_totals(table: Table, stamps: Stamps, settings: Settings) -> BoolArray:
    """The rows that, by their stated start and end, cover shorter rows of the same flow.

    A row of up to three hours may belong to another meter, so it must also agree with the shorter rows.
    """
    is_total = np.zeros(table.cells.height, dtype=bool)
    if stamps.length_s is None:
        return is_total
    lengths_s = np.where(stamps.length_s > 0, stamps.length_s, stamps.step_s)
    ranks = np.log2(lengths_s).astype(np.int64)  # days of 23 and 25 hours share a rank, as do months
    if ranks.min() == ranks.max():
        return is_total
    names = [name for name in table.of_kind("number") if name not in stamps.columns]
    columns = [rough_numbers(table, name, settings) for name in names if role_of(name) != "other"]
    if not columns:
        return is_total
    starts_s = stamps.times.instant_s - lengths_s * (stamps.marks == "end")
    has_value, is_export = ~np.isnan(columns).all(axis=0), _is_export(table)
    for rank in np.unique(ranks)[1:]:
        for direction in (is_export, ~is_export):
            long = np.flatnonzero(direction & (ranks == rank))
            short = np.flatnonzero(direction & (ranks < rank) & has_value & ~is_total)
            short = short[np.argsort(starts_s[short], kind="stable")]
            bounds = np.searchsorted(starts_s[short], [starts_s[long], starts_s[long] + lengths_s[long]])
            covers = bounds[1] > bounds[0]
            agrees = settings.kind != "price" and any(
                _are_sums(values[long[covers]], values[short], bounds[:, covers]) for values in columns
            )
            is_total[long] = covers & (agrees | (lengths_s[long] > _LONG_S))
    return is_total


def _is_export(table: Table) -> BoolArray:
    if (name := flow_column(table)) is None:
        return np.zeros(table.cells.height, dtype=bool)
    labels, codes = distinct(table.cells[name])
    return np.array([role_of(label) in ("export", "generation") for label in labels])[codes]


def _are_sums(totals: FloatArray, parts: FloatArray, bounds: IntArray) -> bool:
    """Whether each total is the sum, or the mean, of the parts between its bounds."""
    totals, running = np.nan_to_num(totals), np.append(0, np.nancumsum(parts))
    sums = running[bounds[1]] - running[bounds[0]]
    errors = (np.abs(totals - each).sum() for each in (sums, sums / (bounds[1] - bounds[0])))
    return len(np.unique(totals)) > 1 and min(errors) <= 0.02 * np.abs(totals).sum()


def day_totals(stamps: Stamps, values: FloatArray) -> BoolArray:
    """The rows that share a stamp, or fall between the steps, and hold the sum of the rest of their day."""
    wall_s, is_total = stamps.times.wall_s, np.zeros(len(values), dtype=bool)
    if (np.abs(np.diff(wall_s)) == stamps.step_s).all():
        return is_total
    _, places, counts = np.unique(wall_s, return_inverse=True, return_counts=True)
    is_extra, energy = (counts[places] > 1) | (wall_s % stamps.step_s != 0), np.nan_to_num(values)
    if is_extra.mean() > 0.25:
        return is_total
    for dates in (stamps.times.day, (wall_s - 1) // DAY_S):  # midnight may close the day before
        days = dates - dates.min()
        rest = np.bincount(days, energy)[days] - energy
        tolerance = np.where(np.bincount(days, energy != 0)[days] > 6, 0.1, 0.005) * np.abs(rest)
        is_sum = is_extra & (np.abs(energy - rest) < tolerance) & (np.bincount(days)[days] > _RUN)
        is_total |= is_sum & (np.bincount(days, is_sum)[days] == 1)
    return is_total


def covered_s(starts_s: IntArray, ends_s: IntArray, energies: FloatArray, marks: str) -> IntArray:
    """For how long each energy was counted, where no row states its length.

    That is its own interval, unless it is the total of an hour, a day or a month whose other rows are empty
    or absent. A total reaches back from a stamp that ends its interval, and else forward.
    """
    if marks == "end":
        return covered_s(-ends_s[::-1], -starts_s[::-1], energies[::-1], "start")[::-1]
    lengths_s, known = ends_s - starts_s, np.flatnonzero(~np.isnan(energies))
    own_s, spans_s = lengths_s[known], np.diff(starts_s[known], append=ends_s[-1])
    if (spans_s <= own_s).all():
        return lengths_s
    is_days = (spans_s >= DAY_S - HOUR_S) & ((spans_s + HOUR_S) % DAY_S <= 2 * HOUR_S)
    if len(known) > 1 and is_days[-2] and not is_days[-1]:  # the last total has no next row to reach to
        is_days[-1], spans_s[-1] = True, spans_s[-2]
    is_paired = is_days & (np.append(is_days[1:], False) | np.append(False, is_days[:-1]))
    is_total = is_paired | (_is_in_run(spans_s) & (spans_s <= HOUR_S) & (spans_s > own_s))
    if is_days.any() and np.median(spans_s[is_days]) < 27 * DAY_S:  # then a longer span has days missing
        spans_s = np.where(is_days & (spans_s > DAY_S + HOUR_S), DAY_S, spans_s)
    if (is_usual := ~is_days & ~is_total).any():
        # A lone value beside a gap is a total if its size is nearer to the whole span's than to one step's.
        per_s = np.abs(energies[known][is_usual]).sum() / own_s[is_usual].sum()
        is_total |= is_days & (np.abs(energies[known]) > per_s * np.sqrt(own_s * spans_s))
    lengths_s[known[is_total]] = spans_s[is_total]
    return lengths_s


def _is_in_run(spans_s: IntArray) -> BoolArray:
    counts = np.diff(np.flatnonzero(np.diff(spans_s, prepend=0, append=0)))
    return np.repeat(counts >= _RUN, counts)
