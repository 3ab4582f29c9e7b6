"""Lays the arrays and pandas Series that `sweep.size` is given on one timeline, or refuses them.

A time stamp marks the start of its step. The first series with a time index, usually the load, sets the
horizon, and the finest sets the step.
"""

import sys
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import Timeline, instant_s, instant_text, to_wall_s, wall_datetime, wall_s
from grids.errors import InputError

_UNDATED_START_S = wall_s(datetime(2001, 1, 1))
_USUAL_STEP_S = 3600


class Aligned(NamedTuple):
    series: dict[str, FloatArray]
    """By name, with one value for each step."""
    timeline: Timeline
    dated: bool
    """Whether the timeline's start comes from an index, and is not made up."""


class _Timed(NamedTuple):
    """A series with a time index, sorted by it."""

    values: FloatArray
    timeline: Timeline
    clock: str
    """What its index holds. Only series with the same kind of index can be aligned."""
    was_sorted: bool


def aligned(given: Mapping[str, Any], step_minutes: Any) -> Aligned:
    """`given` has numbers, arrays, Series or one-column frames by name. `step_minutes` may be None."""
    step_s = _step_s(step_minutes)
    timed: dict[str, _Timed] = {}
    plain: dict[str, FloatArray] = {}
    labels: dict[str, Any] = {}
    for name, each in given.items():
        values, index = _values_and_index(name, each)
        if index is not None and (times := _times(name, index, step_given=step_s is not None)) is not None:
            timed[name] = _timed(name, values, times, step_s)
        else:
            plain[name] = values
            labels |= {} if index is None else {name: index}
    _check_labels(labels)
    for name, values in plain.items():
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise _error(f"{name} is {values.flat[bad[0]]} at step {bad[0]}. Fill or cut the gap.")
    if timed:
        timeline = _shared_timeline(timed, step_s)
        _check_positions(timed, plain, timeline)
    else:
        timeline = Timeline(_UNDATED_START_S, step_s or _USUAL_STEP_S, _shared_length(plain), None)
    series = {name: np.array(np.broadcast_to(values, timeline.steps)) for name, values in plain.items()}
    series |= {name: _laid_on(name, each, timeline) for name, each in timed.items()}
    return Aligned(series, timeline, any(each.clock != "durations" for each in timed.values()))


def _error(message: str) -> InputError:
    return InputError(f"sweep.size: {message}")


def _step_s(step_minutes: Any) -> int | None:
    if step_minutes is None:
        return None
    is_number = isinstance(step_minutes, int | float | np.number) and not isinstance(step_minutes, bool)
    if not (is_number and step_minutes >= 1 and float(step_minutes).is_integer()):
        raise _error("step_minutes must be one whole number, at least 1: the step of the arrays.")
    return int(step_minutes) * 60


def _values_and_index(name: str, given: Any) -> tuple[FloatArray, Any]:
    """The index is None for anything but pandas and xarray objects."""
    pandas, index = sys.modules.get("pandas"), None  # Without it loaded, nothing can be a Series.
    if hasattr(given, "indexes") and getattr(given, "ndim", 0) == 1:
        given = given.to_pandas()
    if pandas and isinstance(given, pandas.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    try:
        if pandas and isinstance(given, pandas.Series):
            index = given.index
            given = given.to_numpy(float, na_value=np.nan) if given.dtype.kind not in "mM" else "times"
        if np.asarray(given).dtype.kind in "mM":
            raise TypeError
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise _error(f"{name} must hold numbers only.") from None
    if values.ndim > 1:
        raise _error(f"{name} has the shape {values.shape}. Give one column.")
    return values, index if values.size else None


def _times(name: str, index: Any, *, step_given: bool) -> Any:
    """The index as times, periods or durations; None if it only labels the steps."""
    import pandas as pd

    kinds = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        if len(times := [level for level in levels if isinstance(level, kinds)]) == 1:
            return times[0]
    elif isinstance(index, kinds):
        return index
    elif isinstance(index, pd.IntervalIndex):
        return _times(name, index.left, step_given=step_given)
    elif pd.api.types.is_numeric_dtype(index):
        return None
    elif isinstance(first := index[0], date) or (isinstance(first, str) and first[4:5] == "-"):
        try:  # Text, or stamps whose offsets from UTC differ.
            if len({pd.Timestamp(each).tz is None for each in index}) == 1:
                zoned = pd.Timestamp(first).tz
                times = pd.to_datetime(index, format="ISO8601", utc=zoned is not None)
                return times.tz_convert(zoned) if zoned else times
        except (TypeError, ValueError):
            pass
    if step_given:
        return None
    raise _error(
        f"the index of {name}, which starts with {index[0]!r}, gives no step. Convert it with "
        "pandas.to_datetime, or give step_minutes to take the values in their order."
    )


def _timed(name: str, values: FloatArray, index: Any, step_s: int | None) -> _Timed:
    import pandas as pd

    if index.hasnans:
        raise _error(f"the index of {name} has no time at position {index.isna().argmax()}. Drop that row.")
    period_s = None
    if isinstance(index, pd.PeriodIndex):
        period_s = int(((index[0] + 1).start_time - index[0].start_time).total_seconds())
        index = index.to_timestamp()
    clock = "durations"
    if isinstance(index, pd.TimedeltaIndex):
        index = index + pd.Timestamp(_UNDATED_START_S, unit="s")
    else:
        clock = "times with a time zone" if index.tz else "times without a time zone"
    order = index.argsort()
    stamps_s = (index[order].as_unit("ms").asi8 + 500) // 1000  # Spreadsheets leave stamps a little off.
    timezone = _zone_name(index[order[0]])
    own_step_s = _own_step_s(name, stamps_s, timezone, period_s) or step_s
    if own_step_s is None:
        raise _error(f"{name} has one time stamp, which gives no step. Give step_minutes.")
    timeline = Timeline(int(stamps_s[0]), own_step_s, len(values), timezone)
    return _Timed(values[order], timeline, clock, index.is_monotonic_increasing)


def _zone_name(first: Any) -> str | None:
    """The zone of a pandas time stamp; its offset from UTC where the zone's name would not locate it."""
    if first.tz is None:
        return None
    name, first_s = str(first.tz), round(first.timestamp())
    try:
        if instant_s(wall_datetime(to_wall_s(np.array([first_s]), name)[0]), name) == first_s:
            return name
    except InputError:
        pass
    return f"UTC{first:%z}"


def _own_step_s(name: str, stamps_s: IntArray, timezone: str | None, period_s: int | None) -> int | None:
    """The one distance between the sorted stamps; None if there is a single stamp."""
    distances_s = np.diff(stamps_s)
    if not len(distances_s):
        return period_s
    clock_change = (
        "" if timezone else " If the clocks change there, give the index its zone with tz_localize."
    )
    if not distances_s.all():
        when = instant_text(stamps_s[distances_s.argmin()], timezone)
        raise _error(f"{name} has {when} more than once. Keep one value for each time.{clock_change}")
    lengths_s, counts = np.unique(distances_s, return_counts=True)
    step_s = period_s or int(lengths_s[counts.argmax()])
    if len(uneven := np.flatnonzero(distances_s != step_s)):
        before, after = (instant_text(stamps_s[uneven[0] + side], timezone) for side in (0, 1))
        raise _error(
            f"{name} has steps of {step_s / 60:g} minutes, but goes from {before} to {after}. Fill or cut "
            f"the gap, or resample it to even steps.{clock_change}"
        )
    if step_s % 60:
        raise _error(f'{name} has steps of {step_s} seconds. Use whole minutes: .resample("1min").mean()')
    return step_s


def _shared_timeline(timed: Mapping[str, _Timed], step_s: int | None) -> Timeline:
    (leader, lead), *_ = timed.items()
    finest = min(timed, key=lambda name: timed[name].timeline.step_s)
    own, finest_s = lead.timeline, timed[finest].timeline.step_s
    if step_s not in (None, finest_s):
        raise _error(
            f"step_minutes = {(step_s or 0) // 60} contradicts the index of {finest}, whose steps are "
            f"{finest_s // 60} minutes. Leave step_minutes out, or resample the series."
        )
    for name, each in timed.items():
        other = each.timeline
        if each.clock != lead.clock:
            raise _error(
                f"{leader} is indexed by {lead.clock}, but {name} by {each.clock}. Give both the same kind "
                "of index; tz_localize adds a zone."
            )
        if other.step_s % finest_s or (other.start_s - own.start_s) % finest_s:
            raise _error(
                f"the steps of {name} ({_span(other, own)}) do not line up with those of "
                f"{finest if name == leader else leader}. Resample them to one index."
            )
        if other.start_s > own.start_s or other.end_s < own.end_s:
            raise _error(
                f"{name} ({_span(other, own)}) does not cover {leader} ({_span(own, own)}). Cut {leader} to "
                "the time that they share; for a typical year, move its index to the same dates."
            )
    return Timeline(own.start_s, finest_s, (own.end_s - own.start_s) // finest_s, own.timezone)


def _span(timeline: Timeline, shown_as: Timeline) -> str:
    first, end = (instant_text(at_s, shown_as.timezone) for at_s in (timeline.start_s, timeline.end_s))
    return f"{first} to {end}, every {timeline.step_s // 60} minutes"


def _laid_on(name: str, series: _Timed, timeline: Timeline) -> FloatArray:
    """Its value in each step; a coarser series is held."""
    starts_s = timeline.edges_s()[:-1]
    values = series.values[(starts_s - series.timeline.start_s) // series.timeline.step_s]
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        when = instant_text(starts_s[bad[0]], timeline.timezone)
        raise _error(f"{name} is {values[bad[0]]} at {when}. Fill or cut the gap.")
    return values


def _check_labels(labels: Mapping[str, Any]) -> None:
    """Series without times are paired by position, so their indexes must agree. Lengths are checked later."""
    for name, index in labels.items():
        first = next(iter(labels))
        if len(index) == len(labels[first]) and not index.equals(labels[first]):
            raise _error(
                f"{first} and {name} have different indexes, which hold no times. Give both one index, or "
                "pass .to_numpy() to pair them by position."
            )


def _check_positions(
    timed: Mapping[str, _Timed], plain: Mapping[str, FloatArray], timeline: Timeline
) -> None:
    """An array goes with the steps by position, which is clear only if all indexes are those steps."""
    for name in (name for name, values in plain.items() if values.ndim):
        for other, each in timed.items():
            if (
                not each.was_sorted
                or each.timeline.steps != timeline.steps
                or len(plain[name]) != timeline.steps
            ):
                order = "" if each.was_sorted else " out of order"
                raise _error(
                    f"{name} has {len(plain[name])} values and no time index, so it cannot be paired with "
                    f"{other}, which has {len(each.values)}{order}. Give {name} a time index too."
                )


def _shared_length(arrays: Mapping[str, FloatArray]) -> int:
    lengths = {name: len(values) for name, values in arrays.items() if values.ndim}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise _error(f"the series need one length, with a value for each step; {found or 'all are numbers'}.")
    return max(lengths.values())
