"""A time series that is constant within each interval, and its resampling."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import HOUR_S


@dataclass(frozen=True, eq=False)
class Series:
    edges_s: IntArray
    """The rising bounds of the intervals: one more than there are values."""
    values: FloatArray
    """The mean over each interval; NaN in a gap."""
    filled: BoolArray
    """Whether the value was made up to close a gap."""

    @staticmethod
    def regular(first_s: int, step_s: int, values: FloatArray) -> "Series":
        edges_s = first_s + step_s * np.arange(len(values) + 1, dtype=np.int64)
        return Series(edges_s, values, np.zeros(len(values), dtype=bool))

    @staticmethod
    def of_intervals(starts_s: IntArray, ends_s: IntArray, values: FloatArray) -> "Series":
        """From sorted intervals that do not overlap. Each hole between them becomes one gap."""
        known = ~np.isnan(values)
        if not known.all():
            starts_s, ends_s, values = starts_s[known], ends_s[known], values[known]
        holes = np.flatnonzero(starts_s[1:] > ends_s[:-1]) + 1
        edges_s = np.append(np.insert(starts_s, holes, ends_s[holes - 1]), ends_s[-1])
        values = np.insert(values, holes, np.nan)
        return Series(edges_s, values, np.zeros(len(values), dtype=bool))

    @staticmethod
    def joined(parts: "list[Series]") -> "Series":
        """From parts that each start where the one before ends."""
        return Series(
            np.concatenate([parts[0].edges_s[:1], *(part.edges_s[1:] for part in parts)]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.filled for part in parts]),
        )

    @property
    def first_s(self) -> int:
        return int(self.edges_s[0])

    @property
    def end_s(self) -> int:
        return int(self.edges_s[-1])

    @property
    def integral_h(self) -> float:
        """The sum of each value times its hours."""
        return float(np.nansum(self.values * (np.diff(self.edges_s) / HOUR_S)))

    @property
    def known_h(self) -> float:
        return float(np.diff(self.edges_s)[~np.isnan(self.values)].sum() / HOUR_S)

    def between(self, first_s: int, end_s: int) -> "Series":
        """Exactly this span; what lies outside the series is a gap."""
        low = int(np.searchsorted(self.edges_s, first_s, side="right"))
        high = int(np.searchsorted(self.edges_s, end_s, side="left"))
        edges_s = np.concatenate([[first_s], self.edges_s[low:high], [end_s]])
        inside = slice(max(low - 1, 0), high)
        before, after = int(low == 0), int(high == len(self.edges_s))
        values, filled = self.values[inside], self.filled[inside]
        if before or after:
            values = np.pad(values, (before, after), constant_values=np.nan)
            filled = np.pad(filled, (before, after))
        return Series(edges_s, values, filled)

    def shifted(self, seconds: int) -> "Series":
        return Series(self.edges_s + seconds, self.values, self.filled)

    def spans(self, chosen: BoolArray) -> list[tuple[int, int]]:
        """The start and end of each unbroken run of chosen intervals."""
        bounds = self.edges_s[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].tolist()
        return list(zip(bounds[::2], bounds[1::2], strict=True))

    def gaps(self) -> list[tuple[int, int]]:
        return self.spans(np.isnan(self.values))

    def means_and_peaks(self, edges_s: IntArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the highest value between each pair of edges; NaN where a gap reaches in.

        Each step is summed on its own, never as a difference of running totals, so that its last bit does
        not depend on which other steps were asked for.
        """
        part = self.between(int(edges_s[0]), int(edges_s[-1]))
        cuts_s = np.union1d(part.edges_s, edges_s)
        values = part.values[np.searchsorted(part.edges_s, cuts_s[:-1], side="right") - 1]
        step = np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1
        means = np.bincount(step, weights=values * (np.diff(cuts_s) / np.diff(edges_s)[step]))
        firsts = np.searchsorted(cuts_s, edges_s[:-1])
        peaks = np.maximum.reduceat(values, firsts)
        return np.where(peaks == np.minimum.reduceat(values, firsts), peaks, means), peaks
