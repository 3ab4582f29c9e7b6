"""Converts the selected columns to kW, kW/m2 or prices, including registers that count up."""

from dataclasses import dataclass, replace

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S, Offsets
from grids.readers.columns import Channel
from grids.readers.intervals import SortedRows, bounds_s, in_order
from grids.readers.series import Series
from grids.readers.settings import Settings, quoted
from grids.readers.table import Table
from grids.readers.timestamps import Stamps
from grids.readers.units import Unit
from grids.readers.values import in_one_unit, read_numbers
from grids.readers.vocabulary import vocabulary, words

_PLACEHOLDERS = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999)

_COUNTER = vocabulary(
    r"cumul* kumul* acumul* *zahlerstand* *meterstand* stand register* index counter odometer lifetime "
    r"meter_read* [12]\.8\.\d"
)
_DAILY = vocabulary("today daily day tages* heute vandaag")


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table that have a time, and the zone of those times."""

    table: Table
    stamps: Stamps
    zone: str | Offsets | None
    """Offsets stand for a zone without a name, whose changes the rows have shown."""
    whole: Table
    """The table before `where` picked its rows."""

    @property
    def is_anchored(self) -> bool:
        """Whether the times are true instants, and not only what some clock showed."""
        return self.zone is not None or self.stamps.times.offset_s is not None


@dataclass(frozen=True, eq=False)
class Measured:
    series: Series
    unit: Unit
    offsets: Offsets
    is_cumulative: bool


@dataclass(frozen=True, eq=False)
class _Column:
    values: FloatArray
    unit: Unit
    timed: SortedRows
    rows: Rows
    name: str


def measure(rows: Rows, groups: list[list[Channel]], settings: Settings) -> list[Measured | None]:
    """The sum of each group of channels; None for a group without values.

    Whether they are registers is decided for all together, since one of them may never move.
    """
    warned = len(settings.warnings)
    columns = [
        [column for channel in group if (column := _column(rows, channel, settings))] for group in groups
    ]
    clocks = sorted(
        (each.timed.offsets for group in columns for each in group), key=lambda each: len(each.changes_s)
    )
    if rows.zone is None and clocks and len(clocks[0].changes_s) < len(clocks[-1].changes_s):
        # Only the channels with rows at night saw the clocks go back.
        del settings.warnings[warned:]
        return measure(replace(rows, zone=clocks[-1]), groups, settings)
    is_cumulative = _are_registers([column for group in columns for column in group], settings)
    measured = [[_measured(column, is_cumulative, settings) for column in group] for group in columns]
    return [_summed(group) if group else None for group in measured]


def _column(rows: Rows, channel: Channel, settings: Settings) -> _Column | None:
    if channel.rows is not None:
        rows = replace(rows, table=rows.table.take(channel.rows), stamps=rows.stamps.take(channel.rows))
    numbers = read_numbers(rows.table, channel.column, settings)
    values = numbers.values
    if (
        settings.kind != "price"
        and (values <= -999).any()
        and np.isin(values[values < -50], _PLACEHOLDERS).all()
    ):
        settings.warn(f"has {np.nanmin(values):g} in {quoted(channel.name)}, taken as missing.")
        numbers = replace(numbers, values=np.where(values <= -999, np.nan, values))
    if np.isnan(numbers.values).all():
        return None
    values, unit = in_one_unit(rows.table, channel.column, channel.text, numbers, settings)
    timed = in_order(rows.stamps, values, rows.table.lines, rows.zone, settings)
    name = f"{channel.text} {channel.label or ''}".strip()
    return _Column(values[timed.rows], unit, timed, rows, name)


def _are_registers(columns: list[_Column], settings: Settings) -> bool:
    energies = [column for column in columns if column.unit.is_energy]
    if settings.cumulative and len(energies) < len(columns):
        raise settings.needs(
            "cannot count up in a unit of power, as cumulative = true says", "unit", ["kWh", "Wh"]
        )
    if settings.cumulative is not None:
        return settings.cumulative
    # The column that rises most often decides.
    energies.sort(key=lambda column: -np.count_nonzero(np.diff(column.values) > 0))
    verdicts = (counts_up(each.timed.instants_s, each.values, each.name, settings) for each in energies)
    return next((verdict for verdict in verdicts if verdict is not None), False)


def _measured(column: _Column, is_cumulative: bool, settings: Settings) -> Measured:
    timed, stamps = column.timed, column.rows.stamps
    if is_cumulative:
        # A register given for an interval was read at its end.
        is_interval = stamps.length_s is not None or stamps.times.is_counted
        read_s = bounds_s(timed, stamps)[1] if is_interval else timed.instants_s
        lines = column.rows.table.lines[timed.rows]
        starts_s, ends_s, values = rises(read_s, column.values, stamps.step_s, lines, settings)
    else:
        (starts_s, ends_s), values = bounds_s(timed, stamps), column.values
    if np.isnan(values).all():
        raise settings.error(f"has no usable values in {quoted(column.name)}.")
    values = values * column.unit.factor
    if column.unit.is_energy:
        values = values * (HOUR_S / (ends_s - starts_s))
    series = Series.of_intervals(starts_s, ends_s, values)
    return Measured(series, column.unit, timed.offsets, is_cumulative)


def _summed(parts: list[Measured]) -> Measured:
    """The sum of tariff bands, each of which may have no rows or empty cells while another applies."""
    if len(parts) == 1:
        return parts[0]
    edges_s, values = on_common_edges([part.series for part in parts])
    is_known = ~np.isnan(values)
    is_gap = ~is_known.all(axis=0) if parts[0].is_cumulative else ~is_known.any(axis=0)
    total = np.where(is_gap, np.nan, np.nansum(values, axis=0))
    offsets = max((part.offsets for part in parts), key=lambda each: len(each.changes_s))
    return replace(parts[0], series=Series.of_intervals(edges_s[:-1], edges_s[1:], total), offsets=offsets)


def on_common_edges(parts: list[Series]) -> tuple[np.ndarray, FloatArray]:
    """All their edges, and a row of values for each part; NaN where it has none."""
    edges_s = parts[0].edges_s
    if all(np.array_equal(part.edges_s, edges_s) for part in parts[1:]):
        return edges_s, np.array([part.values for part in parts])
    edges_s = np.unique(np.concatenate([part.edges_s for part in parts]))
    padded = [np.pad(part.values, 1, constant_values=np.nan) for part in parts]
    places = [np.searchsorted(part.edges_s, edges_s[:-1], side="right") for part in parts]
    return edges_s, np.array([values[at] for values, at in zip(padded, places, strict=True)])


def counts_up(instants_s: IntArray, values: FloatArray, name: str, settings: Settings) -> bool | None:
    """Whether these energies are readings of a register. None where they never change."""
    known = ~np.isnan(values)
    instants_s, values = instants_s[known], values[known]
    changes = np.diff(values)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    if not rises and not falls:
        return None
    days = (instants_s[-1] - instants_s[0]) / DAY_S
    is_named = _COUNTER.search(words(name)) is not None
    if not rises or (rises < 2 * falls and not is_named):
        return False
    is_high = np.median(values) > 50 * np.median(changes[changes > 0])
    is_long = days >= 3 and rises >= 48 and falls < days / 10
    if falls <= rises / 20 and (is_named or is_long or (is_high and rises >= 20)):
        return True
    is_daily = rises >= 4 * falls and _is_reset_daily(instants_s, values, np.flatnonzero(changes < 0))
    if is_daily and (is_named or _DAILY.search(words(name))):
        return True
    if (rises >= 8 and (is_daily or not falls)) or (is_high and rises >= (8 if falls else 2)):
        problem = f"has values in {quoted(name)} that keep rising, as those of a meter that counts up do"
        raise settings.needs(problem, "cumulative", [True, False])
    return False


def rises(
    instants_s: IntArray, values: FloatArray, step_s: int, lines: IntArray, settings: Settings
) -> tuple[IntArray, IntArray, FloatArray]:
    """The start, end and energy between readings. A rise over more than an hour without any is a gap."""
    kept = np.flatnonzero(~np.isnan(values))
    if len(kept) < 2:
        raise settings.error("needs at least two readings of its register.")
    falls = np.flatnonzero(np.diff(values[kept]) < 0)
    is_reset_daily = _is_reset_daily(instants_s[kept], values[kept], falls)
    if len(falls) and not is_reset_daily:
        settings.warn(
            f"has a register that falls, first on {settings.line(lines[kept[falls[0] + 1]])}. A reading "
            "that dips is left out, and a change of meter leaves a gap."
        )
        kept = kept[_is_steady(values[kept], falls)]
    instants_s, readings = instants_s[kept], values[kept]
    energy = np.diff(readings)
    energy = np.where(energy < 0, readings[1:] if is_reset_daily else np.nan, energy)
    energy[(np.diff(instants_s) > step_s + HOUR_S) & (energy != 0)] = np.nan
    return instants_s[:-1], instants_s[1:], energy


def _is_reset_daily(instants_s: IntArray, readings: FloatArray, falls: IntArray) -> bool:
    """Whether it starts again from about zero on most days, and does not jump back as after a dropout."""
    days = (instants_s[-1] - instants_s[0]) / DAY_S
    if not max(days / 2, 1) <= len(falls) <= days + 1:
        return False
    before, after = readings[falls], readings[falls + 1]
    return bool(
        np.median(after / np.maximum(before, 1e-9)) <= 0.2 and np.diff(readings).max() < 0.9 * before.max()
    )


def _is_steady(readings: FloatArray, falls: IntArray) -> np.ndarray:
    """All but the readings of a dip or a spike, after which the register goes on where it was."""
    is_steady = np.ones(len(readings), dtype=bool)
    for fall in falls:
        if fall and readings[fall - 1] <= readings[fall + 1]:
            is_steady[fall] = False
        elif (back := readings[fall + 1 : fall + 1000] >= readings[fall]).any():
            is_steady[fall + 1 : fall + 1 + back.argmax()] = False
    return is_steady
