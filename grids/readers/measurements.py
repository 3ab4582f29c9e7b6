"""Converts the selected columns to kW, kW/m2 or prices, including registers that count up."""

from dataclasses import dataclass, replace

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S, Offsets
from grids.readers.intervals import SortedRows, bounds_s, in_order
from grids.readers.series import Series
from grids.readers.settings import Settings, quoted
from grids.readers.table import Table, distinct
from grids.readers.timestamps import Stamps
from grids.readers.totals import covered_s, day_totals
from grids.readers.units import Unit
from grids.readers.values import in_one_unit, read_numbers
from grids.readers.vocabulary import says

_LONG_S = 20 * HOUR_S  # longer than any night
_PLACEHOLDERS = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999)


@dataclass(frozen=True, eq=False)
class Channel:
    """One column's cells, in all rows or in those with one label."""

    column: str
    text: str
    """What the file says it is."""
    label: str | None = None
    rows: IntArray | None = None

    @property
    def name(self) -> str:
        return self.column if self.label is None else self.label


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table that have a time, and the zone of those times."""

    table: Table
    stamps: Stamps
    zone: str | Offsets | None
    """Offsets stand for a zone without a name, whose changes the rows have shown."""
    unpicked: "Rows | None" = None
    """The rows that `where` left out."""

    def take(self, rows: IntArray) -> "Rows":
        return replace(self, table=self.table.take(rows), stamps=self.stamps.take(rows))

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


def at_own_step(rows: Rows, channels: list[Channel], settings: Settings) -> Rows:
    """Only the rows with values, where those come at a steady, longer step than the table's own."""
    stamps = rows.stamps
    if stamps.length_s is not None or stamps.step_s >= HOUR_S or channels[0].rows is not None:
        return rows
    is_empty = np.all(
        [np.isnan(read_numbers(rows.table, each.column, settings).values) for each in channels], axis=0
    )
    if not 12 <= len(kept := np.flatnonzero(~is_empty)) <= len(is_empty) / 2 + 1:
        return rows
    spacings_s = np.abs(np.diff(stamps.times.wall_s[kept]))
    step_s = int(np.median(spacings_s))
    if not stamps.step_s < step_s <= HOUR_S or np.mean(spacings_s == step_s) < 0.9:
        return rows
    rows = rows.take(kept)
    return replace(rows, stamps=replace(rows.stamps, step_s=step_s))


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
    return [
        _summed(group, [each.name for each in own], settings) if group else None
        for group, own in zip(measured, columns, strict=True)
    ]


def _column(rows: Rows, channel: Channel, settings: Settings) -> _Column | None:
    if channel.rows is not None:
        rows = rows.take(channel.rows)
    numbers = read_numbers(rows.table, channel.column, settings)
    values = numbers.values
    if (
        settings.kind != "price"
        and (values <= -999).any()
        and np.isin(values[values < -50], _PLACEHOLDERS).all()
    ):
        settings.warn(f"has {np.nanmin(values):g} in {quoted(channel.name)}, taken as missing.")
        numbers = replace(numbers, values=np.where(values <= -999, np.nan, values))
    numbers = replace(numbers, values=_without_flagged_zeros(numbers.values, rows.table, channel, settings))
    if np.isnan(numbers.values).all():
        return None
    if numbers.remark:
        settings.warn(f"has {quoted(numbers.remark)} in {quoted(channel.name)}, taken as missing.")
    values, unit = in_one_unit(rows.table, channel.column, channel.text, numbers, settings)
    if (
        unit.is_energy
        and rows.stamps.length_s is None
        and (is_total := day_totals(rows.stamps, values)).any()
    ):
        rows, values = without_totals(rows, is_total, settings), values[~is_total]
    timed = in_order(rows.stamps, values, rows.table.lines, rows.zone, settings)
    name = f"{channel.text} {channel.label or ''}".strip()
    return _Column(values[timed.rows], unit, timed, rows, name)


def without_totals(rows: Rows, is_total: BoolArray, settings: Settings) -> Rows:
    """The other rows, with a warning of those that are left out."""
    settings.warn(
        f"has totals of longer periods in {is_total.sum():,} of its rows, first on "
        f"{settings.line(rows.table.lines[is_total.argmax()])}. Shorter rows cover the same time, so these "
        "are left out."
    )
    return rows.take(np.flatnonzero(~is_total))


def _without_flagged_zeros(
    values: FloatArray, table: Table, channel: Channel, settings: Settings
) -> FloatArray:
    """A zero is no reading where the next column of text calls it missing."""
    after = table.names[table.names.index(channel.column) + 1 :]
    flags = [name for name in after if table.kinds[name] in ("text", "blank")][:1]
    if not flags or not len(zeros := np.flatnonzero(values == 0)):
        return values
    labels, codes = distinct(table.cells[flags[0]].gather(zeros))
    is_missing = np.array([says("missing", label) for label in labels[:100]] + [False] * (len(labels) - 100))
    if not is_missing.any():
        return values
    label = quoted(labels[is_missing.argmax()])
    settings.warn(f"has zeros in {quoted(channel.name)} that are marked {label}, taken as missing.")
    values = values.copy()
    values[zeros[is_missing[codes]]] = np.nan
    return values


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
        starts_s, ends_s, values = _intervals(column, settings)
    if np.isnan(values).all():
        raise settings.error(f"has no usable values in {quoted(column.name)}.")
    values = values * column.unit.factor
    if column.unit.is_energy:
        values = values * (HOUR_S / (ends_s - starts_s))
    if settings.kind == "pv" and not is_cumulative:
        values = _dark_as_zero(starts_s, ends_s, values)
    series = Series.of_intervals(starts_s, ends_s, values)
    return Measured(series, column.unit, timed.offsets, is_cumulative)


def _intervals(column: _Column, settings: Settings) -> tuple[IntArray, IntArray, FloatArray]:
    """The start, end and value of each row. A total that stands in for shorter rows covers their time."""
    stamps, values = column.rows.stamps, column.values
    starts_s, ends_s = bounds_s(column.timed, stamps)
    if stamps.length_s is None and column.unit.is_energy and stamps.step_s <= HOUR_S:
        lengths_s = covered_s(starts_s, ends_s, values, stamps.marks)
        starts_s = ends_s - lengths_s if stamps.marks == "end" else starts_s
        ends_s = starts_s + lengths_s
    is_long = (ends_s - starts_s > 3 * HOUR_S) & ~np.isnan(values)
    if is_long.any() and stamps.step_s <= HOUR_S and settings.kind != "price":
        line = settings.line(column.rows.table.lines[column.timed.rows[is_long.argmax()]])
        settings.warn(
            f"has only totals for {(ends_s - starts_s)[is_long].sum() / HOUR_S:,.0f} of its hours, first on "
            f"{line}. Each is spread evenly over its time, which hides the peaks that size a battery: keep "
            "the horizon clear of them."
        )
    reach_s = np.append(starts_s[0], np.maximum.accumulate(ends_s)[:-1])
    back_s = np.append(np.minimum.accumulate(starts_s[::-1])[::-1][1:], ends_s[-1])
    is_covered = np.isnan(values) & ((starts_s < reach_s) | (ends_s > back_s))
    return starts_s[~is_covered], ends_s[~is_covered], values[~is_covered]


def _dark_as_zero(starts_s: IntArray, ends_s: IntArray, values: FloatArray) -> FloatArray:
    """Inverters leave their cells empty at night: from low values at dusk to low values at dawn."""
    is_empty, sun = np.isnan(values), np.nan_to_num(values).clip(0)
    if not is_empty.any() or not sun.any() or ends_s[-1] - starts_s[0] < _LONG_S:
        return values
    noon_s = (
        np.angle((sun * np.exp(2j * np.pi * (starts_s + ends_s) / 2 / DAY_S)).sum()) / (2 * np.pi) * DAY_S
    )
    from_noon_s = np.abs(((starts_s + ends_s) / 2 - noon_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    values, is_low = values.copy(), np.pad(sun, 1) < 0.3 * sun.max()
    for first, end in np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2):
        distances_s = from_noon_s[first:end]
        is_night = distances_s.min() > 2.5 * HOUR_S and distances_s.max() > 10 * HOUR_S
        if is_night and is_low[first] and is_low[end + 1]:
            values[first:end] = 0
    return values


def _summed(parts: list[Measured], names: list[str], settings: Settings) -> Measured:
    if len(parts) == 1:
        return parts[0]
    edges_s, values = on_common_edges([part.series for part in parts])
    is_known = ~np.isnan(values)
    if parts[0].is_cumulative:
        is_gap = ~is_known.all(axis=0)
    else:
        largest = int(np.argmax(np.nanmean(np.abs(values), axis=1)))
        is_gap = ~is_known.any(axis=0) | _missing(edges_s, values, largest, names, settings).any(axis=0)
    total = np.where(is_gap, np.nan, np.nansum(values, axis=0))
    offsets = max((part.offsets for part in parts), key=lambda each: len(each.changes_s))
    return replace(parts[0], series=_series(edges_s, total, names, settings), offsets=offsets)


def net_flow(imports: Series, exports: Series, names: list[str], settings: Settings) -> Series:
    """The imports less the exports, which may have either sign."""
    edges_s, values = on_common_edges([imports, exports])
    inward, outward = values[0], np.abs(np.nan_to_num(values[1]))
    is_idle = np.isnan(inward) & (outward > 0)
    is_missing = _missing(edges_s, values, 0, names, settings)
    if not (inward == 0).any():  # then an empty cell may be how the meter writes zero, for less than a day
        is_missing[0] &= _run_lengths_s(edges_s, np.isnan(inward)) >= _LONG_S
    net = np.where(is_missing.any(axis=0), np.nan, np.where(is_idle, 0, inward) - outward)
    return _series(edges_s, net, names, settings)


def _series(edges_s: IntArray, values: FloatArray, names: list[str], settings: Settings) -> Series:
    if np.isnan(values).all():
        raise settings.error(f"has no time at which all of {quoted(*names)} have values.")
    return Series.of_intervals(edges_s[:-1], edges_s[1:], values)


def _missing(
    edges_s: IntArray, values: FloatArray, main: int, names: list[str], settings: Settings
) -> BoolArray:
    """For each of several streams, where it lacks data, as against resting while another counts.

    Tariff bands, and directions that are left empty while idle, take turns. A stream that runs day and night
    beside the others is missing wherever it has no value; but any other than the `main` one is zero before
    it starts and after it ends, as a new circuit is.
    """
    is_known, lengths_s = ~np.isnan(values), np.diff(edges_s)
    is_missing = np.zeros_like(is_known)
    for at, known in enumerate(is_known) if not is_known.all() else ():
        beside = np.delete(is_known, at, axis=0).any(axis=0)
        if not (beside & ~known).any() or not known.any():
            continue
        inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
        known_s = lengths_s[known].sum()
        in_long_runs_s = lengths_s[known & (_run_lengths_s(edges_s, known) >= _LONG_S)].sum()
        is_steady = 2 * in_long_runs_s >= known_s or (
            known.sum() >= 12
            and known_s >= 0.8 * lengths_s[inside].sum()
            and lengths_s[inside].sum() >= _LONG_S
        )
        if not is_steady or 2 * lengths_s[known & beside].sum() < min(known_s, lengths_s[beside].sum()):
            continue
        is_main = at == main
        is_missing[at] = ~known & (inside | is_main)
        if (outside_s := lengths_s[beside & ~inside].sum()) > HOUR_S:
            fate = "which are left out" if is_main else "where it counts as zero"
            settings.warn(
                f"has no {quoted(names[at])} in {outside_s / HOUR_S:,.0f} hours at its start or end, {fate}."
            )
    return is_missing


def _run_lengths_s(edges_s: IntArray, flags: BoolArray) -> IntArray:
    """For each interval, the length of the run of equal flags that it is in."""
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(flags)) + 1, [len(flags)]])
    return np.repeat(np.diff(edges_s[bounds]), np.diff(bounds))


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
    is_named = says("counter", name)
    if not rises or (rises < 2 * falls and not is_named):
        return False
    is_high = np.median(values) > 50 * np.median(changes[changes > 0])
    is_long = days >= 3 and rises >= 48 and falls < days / 10
    if falls <= rises / 20 and (is_named or is_long or (is_high and rises >= 20)):
        return True
    is_daily = rises >= 4 * falls and _is_reset_daily(instants_s, values, np.flatnonzero(changes < 0))
    if is_daily and (is_named or says("daily", name)):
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
