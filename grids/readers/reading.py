"""Reads a file into a series on its own clock, and records how it was read."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from grids.clock import DAY_S, Offsets, instant_text
from grids.errors import InputError
from grids.readers.columns import Channels, find_channels, flow_column, picked_rows, value_texts, with_blocks
from grids.readers.measurements import Measured, Rows, measure, on_common_edges
from grids.readers.roles import DIRECT_CURRENT, TOTAL, role_of
from grids.readers.series import Series
from grids.readers.settings import Settings, Side, quoted
from grids.readers.table import Table
from grids.readers.timestamps import Stamps, read_stamps
from grids.readers.units import Unit
from grids.readers.vocabulary import words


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
    is_of_one_layout: bool = True


def read_rows(table: Table, settings: Settings, site_timezone: str | None) -> Rows:
    """The rows of the file that have a time and that `where` keeps."""
    stamps = read_stamps(table, settings)
    if stamps.step_s >= DAY_S and settings.kind != "price":
        raise settings.error(
            f"has at most one value a day (by {quoted(*stamps.columns)}), which cannot size a battery. "
            'Export hourly or finer data; if the time of day has a column, add time_column = ["Date", '
            f'"Time"] to {settings.table}.'
        )
    whole = with_blocks(table, stamps, settings)
    _warn_of_untimed_rows(table, stamps, settings)
    table, stamps = _timed_rows(whole, stamps, settings)
    zone = settings.timezone or stamps.timezone or site_timezone
    return Rows(table, stamps, zone if stamps.times.has_year and not stamps.is_typical else None, whole)


def _timed_rows(table: Table, stamps: Stamps, settings: Settings) -> tuple[Table, Stamps]:
    """Without the rows that have no time, which become notes, and those that `where` leaves out."""
    readable = stamps.times.readable
    is_kept = readable & picked_rows(table, settings)
    if is_kept.all():
        return table, stamps
    if not is_kept.any():
        raise settings.error(f"has no rows with a time among those that where picks in {settings.table}.")
    footer = table.cells[int(np.flatnonzero(readable)[-1]) + 1 :].head(40).rows()
    notes = tuple(",".join(filter(None, row)) for row in footer if any(row))
    rows = np.flatnonzero(is_kept)
    return replace(table.take(rows), notes=table.notes + notes), stamps.take(rows)


def _warn_of_untimed_rows(table: Table, stamps: Stamps, settings: Settings) -> None:
    """Warns of rows that have numbers but no time, unless they are totals or close the file."""
    readable = stamps.times.readable
    rows = np.flatnonzero(~readable[: np.flatnonzero(readable)[-1]])
    numbers = [name for name in table.of_kind("number") if name not in stamps.columns]
    if not len(rows) or not numbers:
        return
    rows = rows[table.cells[numbers[-1]].gather(rows).str.contains(r"^\W*\d").fill_null(False).to_numpy()]
    texts = table.cells[rows].select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)).to_series()
    odd = [row for row, text in zip(rows, texts, strict=True) if not TOTAL.search(words(text))]
    if odd:
        settings.warn(
            f"has numbers but no readable time in {len(odd):,} of its rows, which are left out; the first is "
            f"{settings.line(table.lines[odd[0]])}."
        )


def read_values(rows: Rows, settings: Settings) -> Reading:
    """The series that the rows hold: the chosen columns added up, less any exports."""
    channels = find_channels(rows.table, rows.stamps, settings)
    plus, minus = measure(rows, [channels.plus, channels.minus], settings)
    if plus is None:
        raise settings.error(f"has no values in {quoted(*(channel.name for channel in channels.plus))}.")
    if minus is None and (minus := _exports_called_generation(rows, channels, plus, settings)):
        channels = replace(channels, minus=channels.generation)
        settings.warn(
            f"shows no use while {quoted(channels.minus[0].name)} flows, so that is taken as a two-way "
            f"meter's export. If it is the site's PV instead, set column in {settings.table}."
        )
    series = replace(plus.series, values=-plus.series.values) if settings.negate else plus.series
    names = [channel.name for channel in channels.plus]
    side = _side(plus.unit, channels.plus[0].text, settings)
    reading = Reading(series, plus.offsets, rows, plus.unit, names, side, is_cumulative=plus.is_cumulative)
    if minus is not None:
        exports = tuple(channel.name for channel in channels.minus)
        net = _net(series, minus.series)
        is_net = bool(np.nan_to_num(minus.series.values).any())
        return replace(reading, series=net, imports=series, export_columns=exports, is_net=is_net)
    if settings.kind == "load" and (left := _exports_left_out(rows, rows.whole, channels)):
        settings.warn(
            f"also has exports ({quoted(left)}), which are left out. Imports alone are not the load."
        )
        return replace(reading, is_net=True)
    return replace(reading, is_net=settings.kind == "load" and bool((series.values < 0).any()))


def _side(unit: Unit, text: str, settings: Settings) -> Side:
    if unit.quantity == "irradiance":
        if settings.side:
            raise settings.error(
                f"holds irradiance, but side is for power. Remove side from {settings.table}."
            )
        return "irradiance"
    is_dc = (
        settings.side == "dc"
        if settings.side
        else settings.kind == "pv" and DIRECT_CURRENT.search(words(text))
    )
    return "dc" if is_dc else "ac"


def _net(imports: Series, exports: Series) -> Series:
    """Imports less exports. Exports may have either sign, and the idle direction may be empty."""
    edges_s, (inward, outward) = on_common_edges([imports, exports])
    outward = np.abs(np.nan_to_num(outward))
    return Series.of_intervals(
        edges_s[:-1], edges_s[1:], np.where(np.isnan(inward) & (outward > 0), 0, inward) - outward
    )


def _exports_called_generation(
    rows: Rows, channels: Channels, load: Measured, settings: Settings
) -> Measured | None:
    """The generation column, if consumption stops while it flows, as on a two-way meter."""
    if not channels.generation:
        return None
    try:
        [generation] = measure(replace(rows, zone=rows.zone or load.offsets), [channels.generation], settings)
    except InputError:  # that column was not asked for, so its faults are no reason to refuse
        return None
    if generation is None:
        return None
    _, (used, made) = on_common_edges([load.series, generation.series])
    used = used[np.abs(made) > 0]
    return generation if np.count_nonzero(used == 0) > 0.1 * len(used) else None


def _exports_left_out(rows: Rows, whole: Table, channels: Channels) -> str | None:
    first = channels.plus[0]
    if role_of(first.text) == "import":
        for name, text in value_texts(rows.table, rows.stamps).items():
            if role_of(text) == "export" and rows.table.cells[name].str.contains("[1-9]").any():
                return name
    if rows.table is whole or (flow := flow_column(whole)) is None:
        return None
    kept = rows.table.cells[flow].drop_nulls().unique()
    exports = [
        label for label in whole.cells[flow].drop_nulls().unique().sort() if role_of(label) == "export"
    ]
    return exports[0] if exports and role_of(first.label or kept[0]) == "import" else None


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
            raise settings.error(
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
            f"has two different values for {instant_text(offsets.wall_s(edges_s[at]), None)}, in "
            f"{names[one]} and {names[other]}. Leave one of them out."
        )
    if len({tuple(part.columns) for part in parts}) > 1:
        read = (f"{quoted(*part.columns)} of {name}" for name, part in zip(names, parts, strict=True))
        settings.warn(f"joins files with different columns: {'; '.join(list(read)[:5])}.")
    imports = None
    if any(part.imports for part in parts):
        own_s, drawn = on_common_edges([part.imports or part.series for part in parts])
        imports = Series.of_intervals(own_s[:-1], own_s[1:], np.fmax.reduce(drawn))
    series = Series.of_intervals(edges_s[:-1], edges_s[1:], np.fmax.reduce(values))
    is_net = any(part.is_net for part in parts)
    return replace(
        parts[0], series=series, offsets=offsets, imports=imports, is_net=is_net, is_of_one_layout=False
    )
