"""A load, PV or price series that is ready to be laid on any timeline."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from grids.arrays import FloatArray
from grids.clock import DAY_S, Timeline, instant_text, to_wall_s
from grids.errors import InputError
from grids.notices import Code, Notice, as_notice
from grids.readers.series import Series
from grids.readers.settings import Side
from grids.series.gaps import LONGEST_FILLED_DAYS, Filling
from grids.series.typical import Typical

Kind = Literal["load", "pv", "price"]


@dataclass(frozen=True, eq=False)
class Sampled:
    values: FloatArray
    """The mean of each step: kW, kW/m2 for irradiance, or a price per kWh."""
    peaks: FloatArray
    """The highest value that the source holds within each step."""
    warnings: tuple[str, ...] = ()
    overlap: FloatArray | None = None
    """In kW: what a two-way meter counts as both import and export within each step, if anything."""
    clipped: FloatArray | None = None
    """In kW: what the assumed inverter of a modelled array takes off `values`."""


class Undated(Protocol):
    """Data that serves any dates, such as a typical year."""

    def laid_on(self, first_s: int, end_s: int) -> Series: ...


@dataclass(frozen=True, eq=False)
class Source:
    label: str
    """How messages name it."""
    data: Series | Undated
    side: Side = "ac"
    is_net: bool = False
    """Whether it is the flow through a two-way meter, from which the site's own PV is already taken off."""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    table: str = "its table"
    """Where its settings go, such as `[load.home]`."""
    rated_kwp: float | None = None
    """The size of the array behind a PV source: its `kwp`, or `rated_kwp` for measured power."""
    timezone: str | None = None
    """The site's."""
    columns: tuple[str, ...] = ()
    unused_columns: tuple[str, ...] = ()
    filling: Filling | None = None
    drops_years: bool = False
    """Whether `typical_year = true` keeps only the last of the file's several years."""
    exports: Series | Undated | None = None
    """The export register of a two-way meter, where `data` is its imports less these."""
    clipped: Series | Undated | None = None
    """What the assumed inverter of a modelled array takes off."""

    @property
    def span_s(self) -> tuple[int, int] | None:
        """The first and the last instant; None for a typical year, which serves any dates."""
        return (self.data.first_s, self.data.end_s) if isinstance(self.data, Series) else None

    @property
    def first_midnight_wall_s(self) -> int | None:
        """The start of the first whole day on the site's clock; None for a typical year."""
        if self.span_s is None:
            return None
        return -(-int(to_wall_s(np.array(self.span_s[:1]), self.timezone)[0]) // DAY_S) * DAY_S

    def without_values(self) -> "Source":
        """What is known of it, in a few bytes. It cannot be sampled."""
        first_s, end_s = self.span_s or (0, DAY_S)
        series = Series.regular(first_s, end_s - first_s, np.full(1, np.nan))
        return replace(
            self,
            data=series if self.span_s else Typical(series, None),
            filling=None,
            exports=None,
            clipped=None,
        )

    def sample(self, timeline: Timeline, needed_by: str = "") -> Sampled:
        """One value for each step. `needed_by` names what asks for them, should the data fall short."""
        part = self.laid_on(timeline, needed_by)
        values, peaks = part.means_and_peaks(timeline.edges_s())

        def means(data: Series | Undated | None) -> FloatArray | None:
            if data is None:
                return None
            laid = replace(self, data=data).laid_on(timeline, needed_by)
            return laid.means_and_peaks(timeline.edges_s())[0]

        overlap = None
        if (exports := means(self.exports)) is not None:
            overlap = np.minimum(exports, values + exports)
            overlap[overlap <= 1e-9 * exports] = 0  # what rounding leaves of no imports
        return Sampled(values, peaks, self._fill_warnings(part, timeline), overlap, means(self.clipped))

    def laid_on(self, timeline: Timeline, needed_by: str = "") -> Series:
        """The series over the timeline, at its own step and with no gap."""
        needed_by = needed_by or "the horizon"
        if isinstance(self.data, Series):
            series = self._covering(self.data, timeline, needed_by)
        else:
            series = self.data.laid_on(timeline.start_s, timeline.end_s)
        part = series.between(timeline.start_s, timeline.end_s)
        if np.isnan(part.values).any():
            raise self._gap_error(series, timeline, needed_by)
        return part

    def _covering(self, series: Series, timeline: Timeline, needed_by: str) -> Series:
        """The series, with margins if the timeline reaches a little beyond it."""
        short_s = max(series.first_s - timeline.start_s, timeline.end_s - series.end_s)
        if short_s <= 0:
            return series
        if self.filling and short_s <= self.filling.margin_s:
            return self.filling.with_margins(series)
        first, end, wanted_first, wanted_end = (
            instant_text(instant, timeline.timezone)
            for instant in (series.first_s, series.end_s, timeline.start_s, timeline.end_s)
        )
        if timeline.start_s < series.first_s:
            fault = f"starts at {first}, but {needed_by} needs data from {wanted_first}"
        else:
            fault = f"ends at {end}, but {needed_by} needs data until {wanted_end}"
        cure, days = f"Keep the horizon between {first} and {end}", (series.end_s - series.first_s) / DAY_S
        if self.filling and short_s <= DAY_S < series.end_s - series.first_s:
            cure += f', or add fill = "repeat" to {self.table} to copy the missing hours from a day nearby'
        elif days >= 729:
            year = int(end[:4]) - 1
            cure += f", or add typical_year = {year} to {self.table} to use that one year for all dates"
        elif days >= 364:
            cure += f", or add typical_year = true to {self.table} to use this data for any year"
        raise InputError(f"{self.label} {fault}. {cure}.")

    def _gap_error(self, series: Series, timeline: Timeline, needed_by: str) -> InputError:
        gap = next(gap for gap in series.gaps() if gap[1] > timeline.start_s)
        first, end = (instant_text(instant, timeline.timezone) for instant in gap)
        if gap[1] - gap[0] > LONGEST_FILLED_DAYS * DAY_S:
            return InputError(f"{self.label} has no data from {first} to {end}, where {needed_by} needs it.")
        return InputError(
            f"{self.label} has a gap from {first} to {end}, where {needed_by} needs data. Choose other "
            f'dates, or add fill = "repeat" (or "interpolate", or "zero") to {self.table}.'
        )

    def _fill_warnings(self, part: Series, timeline: Timeline) -> tuple[str, ...]:
        spans = part.spans(part.filled)
        if not spans:
            return ()
        first, end = (instant_text(instant, timeline.timezone) for instant in spans[0])
        which = "a gap" if len(spans) == 1 else f"{len(spans)} gaps, the first"
        return (Notice(Code.FILLED_GAP, self.label, f"{self.label}: filled {which} from {first} to {end}."),)


def warnings_of(sources: Iterable[Source]) -> Iterator[str]:
    """Those of a grid's sources. A column that one of them reads is not unused."""
    sources, read = list(sources), defaultdict[tuple[Path, ...], set[str]](set)
    for source in sources:
        read[source.files].update(source.columns)
    for source in sources:
        all_read = source.files and source.unused_columns and read[source.files] >= set(source.unused_columns)
        for warning in map(as_notice, source.warnings):
            if not (all_read and warning.code == Code.UNUSED_COLUMNS):
                yield warning
