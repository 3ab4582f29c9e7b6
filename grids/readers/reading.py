"""Reads a file into a series on its own clock, and records how it was read."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from grids.clock import DAY_S, Offsets, instant_text
from grids.readers.columns import Unused, find_channels
from grids.readers.labels import picked_rows, with_blocks, with_register_codes
from grids.readers.measurements import Rows, at_own_step, measure, net_flow, on_common_edges, without_totals
from grids.readers.roles import role_of
from grids.readers.series import Series
from grids.readers.settings import Settings, Side, quoted
from grids.readers.table import Table
from grids.readers.timestamps import Stamps, read_stamps, usual_step_s
from grids.readers.totals import stated_totals
from grids.readers.units import Unit
from grids.readers.vocabulary import says


@dataclass(frozen=True, eq=False)
class Reading:
    series: Series
    """Between instants; for rows without a zone or a year, between the times that they show."""
    offsets: Offsets
    """Of the file's own clock."""
    rows: Rows
    unit: Unit
    columns: list[str]
    side: Side = "ac"
    imports: Series | None = None
    """Where a meter gives them apart from its exports, so that `series` is their difference."""
    export_columns: tuple[str, ...] = ()
    is_net: bool = False
    is_cumulative: bool = False
    unused: tuple[Unused, ...] = ()
    is_of_one_layout: bool = True
    irradiance: Series | None = None
    """Where `series` is an array's power, modelled from this."""
    clipped: Series | None = None
    """What the inverter of such an array takes off."""

    @property
    def total(self) -> float:
        """In kWh or kWh/m2, of the imports where they are given apart; for prices, the mean over time."""
        series = self.imports or self.series
        return series.integral_h / (series.known_h if self.unit.quantity == "price" else 1)

    @property
    def export_kwh(self) -> float:
        """Where exports are given apart."""
        return max(self.total - self.series.integral_h, 0)

    def export_register(self) -> Series | None:
        """The exports, where they are a two-way meter's, and not the PV beside a site's whole use.

        A column that is named for generation is a meter's only if the use often stops while it flows.
        """
        if self.imports is None:
            return None
        edges_s, (drawn, net) = on_common_edges([self.imports, self.series])
        drawn = np.nan_to_num(drawn)
        fed = (drawn - net).clip(0)
        if not (is_fed := fed > 0).any():
            return None
        if self.export_columns and all(role_of(name) == "generation" for name in self.export_columns):
            is_use = all(role_of(name) != "import" for name in self.columns)
            if is_use and np.mean(drawn[is_fed] <= 0.05 * drawn.mean()) < 0.1:
                return None
        return Series(edges_s, fed, np.zeros(len(fed), dtype=bool))


def read_rows(table: Table, settings: Settings, site_timezone: str | None) -> Rows:
    """The rows of the file that have a time and that `where` keeps."""
    stamps = read_stamps(table, settings)
    _warn_of_untimed_rows(table, stamps, settings)
    zone = settings.timezone or stamps.timezone or site_timezone
    is_dated = stamps.times.has_year and not stamps.is_typical
    table = with_blocks(table, stamps, settings)
    table = with_register_codes(table, stamps.columns) if settings.kind == "load" else table
    rows = picked(Rows(table, stamps, zone if is_dated else None), settings)
    if (is_total := stated_totals(rows.table, rows.stamps, settings)).any():
        rows = without_totals(rows, is_total, settings)
    if rows.stamps.length_s is not None:
        step_s = usual_step_s(rows.stamps.times.wall_s, rows.stamps.length_s) or stamps.step_s
        rows = replace(rows, stamps=replace(rows.stamps, step_s=step_s))
    if rows.stamps.step_s >= DAY_S and settings.kind != "price":
        raise settings.lacks(
            f"has at most one value a day (by {quoted(*stamps.columns)}), which cannot size a battery. "
            "Export hourly or finer data; if the time of day has a column, list it with the date's in "
            f"time_column, in {settings.table}."
        )
    return rows


def picked(rows: Rows, settings: Settings) -> Rows:
    """Without the rows that have no time, which become notes, and those that `where` leaves out."""
    table, readable = rows.table, rows.stamps.times.readable
    is_kept = readable & picked_rows(table, settings)
    if is_kept.all():
        return rows
    if not is_kept.any():
        raise settings.error(f"has no rows with a time among those that where picks in {settings.table}.")
    footer = table.cells[int(np.flatnonzero(readable)[-1]) + 1 :].head(40).rows()
    notes = tuple(",".join(filter(None, row)) for row in footer if any(row))
    rows = replace(rows, table=replace(table, notes=table.notes + notes))
    left = np.flatnonzero(readable & ~is_kept)
    if settings.where and rows.stamps.step_s >= DAY_S and len(left) >= 22 * is_kept.sum():
        settings.warn(f"has one value a day after where in {settings.table}. Is that label a time of day?")
    unpicked = rows.take(left) if settings.where and len(left) and settings.kind != "price" else None
    return replace(rows.take(np.flatnonzero(is_kept)), unpicked=unpicked)


def _warn_of_untimed_rows(table: Table, stamps: Stamps, settings: Settings) -> None:
    """Warns of rows that have numbers but no time, unless they are totals or close the file."""
    readable = stamps.times.readable
    rows = np.flatnonzero(~readable[: np.flatnonzero(readable)[-1]])
    numbers = [name for name in table.of_kind("number") if name not in stamps.columns]
    if not len(rows) or not numbers:
        return
    rows = rows[table.cells[numbers[-1]].gather(rows).str.contains(r"^\W*\d").fill_null(False).to_numpy()]
    texts = table.cells[rows].select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)).to_series()
    odd = [row for row, text in zip(rows, texts, strict=True) if not says("total", text)]
    if odd:
        settings.warn(
            f"has numbers but no readable time in {len(odd):,} of its rows, which are left out; the first is "
            f"{settings.line(table.lines[odd[0]])}."
        )


def read_values(rows: Rows, settings: Settings) -> Reading:
    """The series that the rows hold: the chosen columns added up, less any exports."""
    channels = find_channels(rows, settings)
    rows = at_own_step(rows, [*channels.plus, *channels.minus], settings)
    plus, minus = measure(rows, [channels.plus, channels.minus], settings)
    names = [channel.name for channel in channels.plus]
    if plus is None:
        raise settings.error(f"has no values in {quoted(*names)}.")
    series = replace(plus.series, values=-plus.series.values) if settings.negate else plus.series
    side = _side(plus.unit, channels.plus[0].text, settings)
    reading = Reading(
        series,
        plus.offsets,
        rows,
        plus.unit,
        names,
        side,
        is_cumulative=plus.is_cumulative,
        unused=tuple(channels.unused),
    )
    if minus is None:
        is_net = any(each.is_export for each in channels.unused) or bool((series.values < 0).any())
        return replace(reading, is_net=settings.kind == "load" and is_net)
    exports = tuple(channel.name for channel in channels.minus)
    net = net_flow(series, minus.series, [names[0], exports[0]], settings)
    is_net = bool(np.nan_to_num(minus.series.values).any())
    return replace(
        reading, series=net, imports=_where_known(series, net), export_columns=exports, is_net=is_net
    )


def _where_known(imports: Series, net: Series) -> Series:
    """The imports, without the times for which the exports are missing."""
    edges_s, (drawn, flow) = on_common_edges([imports, net])
    return Series(edges_s, np.where(np.isnan(flow), np.nan, drawn), np.zeros(len(flow), dtype=bool))


def _side(unit: Unit, text: str, settings: Settings) -> Side:
    if unit.quantity == "irradiance":
        if settings.side:
            raise settings.error(
                f"holds irradiance, but side is for power. Remove side from {settings.table}."
            )
        return "irradiance"
    is_dc = settings.side == "dc" if settings.side else settings.kind == "pv" and says("direct_current", text)
    return "dc" if is_dc else "ac"


def _as_one(parts: list[Series]) -> Series:
    edges_s, values = on_common_edges(parts)
    return Series.of_intervals(edges_s[:-1], edges_s[1:], np.fmax.reduce(values))


def joined(readings: list[tuple[str, Reading]], settings: Settings) -> Reading:
    """One reading from those of files with different layouts. Where they overlap they must agree."""
    names, parts = zip(*sorted(readings, key=lambda each: each[1].series.first_s), strict=True)
    if len(parts) == 1:
        return parts[0]
    for name, part in zip(names, parts, strict=True):
        if part.side != parts[0].side or part.rows.stamps.is_typical:
            raise settings.error(f"holds {names[0]} and {name}, which are not parts of one dated series.")
        if not part.rows.is_anchored and any(
            each.rows.is_anchored or len(each.offsets.changes_s) for each in parts
        ):
            raise settings.lacks(
                f"cannot join {name} to its other files without a time zone. Add timezone to "
                f"{settings.table}, or give the site's under [site]."
            )
    starts_s = np.concatenate([[part.series.first_s, *part.offsets.changes_s] for part in parts])
    offsets_s, order = np.concatenate([part.offsets.offsets_s for part in parts]), np.argsort(starts_s)
    offsets = Offsets.of_stamps(starts_s[order], offsets_s[order])
    edges_s, values = on_common_edges([part.series for part in parts])
    is_clash = ~np.isclose(np.fmin.reduce(values), np.fmax.reduce(values), rtol=1e-6, equal_nan=True)
    if is_clash.any():
        at = is_clash.argmax()
        one, other = sorted((np.nanargmin(values[:, at]), np.nanargmax(values[:, at])))
        raise settings.error(
            f"has two different values for {instant_text(offsets.wall_s(edges_s)[at], None)}, in "
            f"{names[one]} and {names[other]}. Leave one of them out."
        )
    if len({tuple(part.columns) for part in parts}) > 1:
        read = (f"{quoted(*part.columns)} of {name}" for name, part in zip(names, parts, strict=True))
        settings.warn(f"joins files with different columns: {'; '.join(list(read)[:5])}.")
    imports = (
        _as_one([part.imports or part.series for part in parts])
        if any(part.imports for part in parts)
        else None
    )
    clipped = [part.clipped for part in parts if part.clipped]
    series = Series.of_intervals(edges_s[:-1], edges_s[1:], np.fmax.reduce(values))
    unused = tuple(each for part in parts for each in part.unused)
    is_net = any(part.is_net for part in parts)
    return replace(
        parts[0],
        series=series,
        offsets=offsets,
        imports=imports,
        clipped=_as_one(clipped) if clipped else None,
        is_net=is_net,
        unused=unused,
        is_of_one_layout=False,
    )
