"""Prices by month and hour of the day, from a table such as utilities publish for exports.

The months run down and the hours across, or the other way round, or each row holds one month, hour and price.
Weekday and weekend prices are told apart by a label in their row, above their column or above their block.
"""

import csv
import re
from calendar import month_abbr
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.readers.once import once
from grids.readers.settings import Settings, quoted, read_settings
from grids.readers.units import CURRENCY, Unit, unit_in
from grids.schedule import by_hour
from grids.sections import Section

_MOST_BYTES = 1_000_000
_HIGHEST_USUAL_PER_KWH = 3.0
_HOUR = re.compile(
    r"(?:hour|hr|h|he|hb)?[ _]*(?:ending|beginning)? *(\d{1,2})(?:[:.h]00){0,2} *(?:([ap])\.?m\.?|h)?"
)
_DAY_KINDS = (
    re.compile(r"week ?days?|work(?:ing)? ?days?|mon\w* ?(?:-|to) ?fri"),
    re.compile(r"week ?end|sat\w* ?[-&/] ?sun"),
)
_LAYOUT = "Give a row for each of the 12 months, under a header with the 24 hours in order."


@dataclass(frozen=True, eq=False)
class PriceTable:
    per_kwh: FloatArray
    """A schedule."""
    files: tuple[Path, ...]
    warnings: tuple[str, ...]


class _Cell(NamedTuple):
    text: str
    line: int


class _Entry(NamedTuple):
    """One price. `kind` is 0 for weekdays, 1 for weekends and None for all days."""

    kind: int | None
    month: int
    hour: int
    cell: _Cell


_Rows = list[list[_Cell]]


def read_price_table(section: Section) -> PriceTable:
    """`section` is the value of `buy` or `sell`."""
    section.only(["table", "weekend_table", "unit", "sheet"])
    if "table" not in section:
        raise section.error('needs table = "prices.csv", with a price for each month and hour.')
    files, warnings, tables = [], [], []
    for key in ("table", "weekend_table"):
        if path := section.path(key):
            given = {name: section.table[name] for name in ("unit", "sheet") if name in section}
            settings = read_settings(
                "price", Section(given | {"file": section.table[key]}, section.where, section.folder)
            )
            tables.append(_read(path, settings))
            files.append(path)
            warnings += settings.warnings
    return PriceTable(by_hour(tables[0][0], tables[-1][1]), tuple(files), tuple(warnings))


def _read(path: Path, settings: Settings) -> FloatArray:
    """Prices per kWh by kind of day (weekday, weekend), month and hour."""
    rows = _rows(path, settings)
    skipped: list[str] = []
    entries = (
        list(_long_entries(rows, settings))
        or list(_grid_entries(rows, settings, skipped, hours_across=True))
        or list(_grid_entries(rows, settings, skipped, hours_across=False))
        or _bare_entries(rows, settings)
    )
    first_hour = min(entry.hour for entry in entries)
    prices = np.full((2, 12, 24), np.nan)
    for kind, month, hour, cell in entries:
        # Hours from 1 to 24 are named by their end.
        place = (slice(None) if kind is None else kind, month, hour - min(first_hour, 1))
        if place[2] > 23:
            raise settings.error(f"line {cell.line} has the hour {hour}. Number them 0 to 23, or 1 to 24.")
        if not np.isnan(prices[place]).all():
            raise settings.error(
                f"line {cell.line} gives a second price for {month_abbr[month + 1]} at {place[2]:02}:00. "
                'Keep one year of prices, and label two tables "weekday" and "weekend".'
            )
        prices[place] = _number(cell, settings)
    if np.isnan(prices).any():
        kind, month, hour = np.argwhere(np.isnan(prices))[0].tolist()
        days = "" if np.isnan(prices[:, month, hour]).all() else f" on {('weekdays', 'weekends')[kind]}"
        why = f": {skipped[0]}" if skipped else ""
        raise settings.error(
            f"has no price for {month_abbr[month + 1]} at {hour:02}:00{days}{why}. {_LAYOUT}"
        )
    return prices * _factor(rows, prices, settings)


def _rows(path: Path, settings: Settings) -> _Rows:
    from grids.readers.delimited import as_utf8

    try:
        if path.stat().st_size > _MOST_BYTES:
            raise settings.error(
                'is too large for a table of months by hours. For a time series use file = "...".'
            )
        raw = once(path, path.read_bytes)
    except OSError as error:
        raise settings.error(f"cannot be read: {error.strerror}.") from None
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        texts = _sheet(raw, settings)
    else:
        lines = as_utf8(raw, settings).decode(errors="replace").split("\n")
        # The comma comes last, since it may be a decimal mark.
        delimiter = next((d for d in "\t;|," if sum(d in line for line in lines) >= 12), " ")
        cut = ([line.replace("\r", "")[: csv.field_size_limit()]] for line in lines)
        texts = [next(csv.reader(line, delimiter=delimiter, skipinitialspace=True), []) for line in cut]
    filled = {k for row in texts for k, text in enumerate(row) if text.strip()}
    rows = [
        [_Cell(" ".join(text.casefold().split()), n) for k, text in enumerate(row) if k in filled]
        for n, row in enumerate(texts, start=1)
    ]
    return [row for row in rows if any(cell.text for cell in row)]


def _sheet(raw: bytes, settings: Settings) -> list[list[str]]:
    from grids.readers.workbooks import sheet_cells

    sheets = {name: cells for name, cells in sheet_cells(raw, settings).items() if cells.height >= 12}
    if len(sheets) > 1:
        raise settings.needs("has data on several sheets", "sheet", list(sheets))
    return [[text or "" for text in row] for cells in sheets.values() for row in cells.rows()]


def _hour(text: str) -> int | None:
    """The hour of a label such as 7, 07:00, 7 PM, HE7 or 07:00-08:00."""
    start, *end = re.split(r" ?(?:-|to) ?", text)
    if not (match := _HOUR.fullmatch(start)) or int(match[1]) > 24 or len(end) > 1:
        return None
    return int(match[1]) % 12 + 12 * (match[2] == "p") if match[2] else int(match[1])


def _month(text: str) -> int | None:
    """January is 0."""
    if re.fullmatch(r"\d\d?(\.0)?", text):
        return int(float(text)) - 1 if 1 <= float(text) <= 12 else None
    from grids.readers.time_formats import date_parts

    dates = [date_parts(f"1 {word} 2000") for word in re.findall(r"[^\W\d_]{3,}", text)]
    months = [each.month - 1 for each in dates if each and each.month]
    return months[0] if len(months) == 1 else None


def _kind(cells: list[_Cell], otherwise: int | None = None) -> int | None:
    text = " ".join(cell.text for cell in cells)
    kinds = [kind for kind, pattern in enumerate(_DAY_KINDS) if pattern.search(text)]
    return kinds[0] if len(kinds) == 1 else otherwise


def _runs(labels: list[int | None], *counts: range) -> list[range]:
    """The places at which the labels count through one of these ranges. Of two that overlap, the later."""
    runs = [
        range(n, n + len(count))
        for n in range(len(labels))
        for count in counts
        if labels[n : n + len(count)] == list(count)
    ]
    return [run for run, later in zip_longest(runs, runs[1:]) if later is None or later.start >= run.stop]


def _grid_entries(
    rows: _Rows, settings: Settings, skipped: list[str], hours_across: bool
) -> Iterator[_Entry]:
    """Tables under a header of hours or of months. They may stand one below the other, or side by side.

    `skipped` gains a remark for each row of numbers with another label, such as a row of means.
    """
    across, down = (_hour, _month) if hours_across else (_month, _hour)
    counts = [range(24), range(1, 25)] if hours_across else [range(12)]
    header: list[int | None] = []
    blocks: list[tuple[range, int | None]] = []
    title: list[_Cell] = []
    kind = None
    for row in rows:
        labels = row[: blocks[0][0].start] if blocks else []
        places = [place for cell in labels if (place := down(cell.text)) is not None]
        if runs := _runs(found := [across(cell.text) for cell in row], *counts):
            header, kind = found, _kind(row, kind)
            starts = [0, *(run.stop for run in runs[:-1])]
            kinds = [
                _kind(title[n : run.stop] + row[n : run.stop]) for n, run in zip(starts, runs, strict=True)
            ]
            blocks = list(zip(runs, kinds if len(runs) > 1 else [None], strict=True))
        elif not places or sum(bool(cell.text) for cell in row) <= len(labels):
            title, kind = row, _kind(row, kind)
            if (
                labels
                and all(re.search(r"\d", cell.text) for cell in row[blocks[0][0].start :][:12])
                and len(row) > 12
            ):
                what = "a month" if hours_across else "an hour"
                skipped.append(
                    f"line {row[0].line} starts with {quoted(labels[-1].text)}, which is not {what}"
                )
        elif len(row) < blocks[-1][0].stop or any(cell.text for cell in row[len(header) :]):
            raise settings.error(f"line {row[0].line} does not have one cell for each column of its header.")
        else:
            kind = _kind(labels, kind)
            for run, own in blocks:
                for n in run:
                    month, hour = (places[-1], header[n]) if hours_across else (header[n], places[-1])
                    yield _Entry(kind if own is None else own, month or 0, hour or 0, row[n])


def _long_entries(rows: _Rows, settings: Settings) -> Iterator[_Entry]:
    """Columns named month and hour, and then one of prices, or one for weekdays and one for weekends."""
    for n, header in enumerate(rows):
        places = [
            [k for k, cell in enumerate(header) if re.match(rf"{name}\b", cell.text.replace("_", " "))]
            for name in ("month", "hour")
        ]
        if [len(found) for found in places] == [1, 1] and places[0] != places[1]:
            body = [row + [_Cell("", row[0].line)] * len(header) for row in rows[n + 1 :]]
            break
    else:
        return
    (month_at,), (hour_at,) = places
    body = [
        row for row in body if _month(row[month_at].text) is not None and _hour(row[hour_at].text) is not None
    ]
    others = [k for k, cell in enumerate(header) if cell.text and k not in (month_at, hour_at)]
    values = [k for k in others if body and re.search(r"\d", body[0][k].text) and header[k].text != "year"]
    if len(values) > 1 and sorted(str(_kind([header[k]])) for k in values) != ["0", "1"]:
        raise settings.error(
            f"has several columns of numbers: {quoted(*(header[k].text for k in values))}. Keep one."
        )
    for row in body:
        for k in values:
            kind = _kind([header[k]]) if len(values) > 1 else _kind(row)
            yield _Entry(kind, _month(row[month_at].text) or 0, _hour(row[hour_at].text) or 0, row[k])


def _bare_entries(rows: _Rows, settings: Settings) -> list[_Entry]:
    """12 by 24 numbers with no labels, as SAM and URDB lay out their schedules."""
    for table in (rows, zip_longest(*rows, fillvalue=_Cell("", 0))):
        filled = [[cell for cell in row if cell.text] for row in table]
        filled = [row for row in filled if len(row) > 1]
        if len(filled) == 12 and all(len(row) == 24 for row in filled):
            return [
                _Entry(None, m, hour, cell) for m, row in enumerate(filled) for hour, cell in enumerate(row)
            ]
    raise settings.error(f"is not a table of months by hours. {_LAYOUT}")


def _number(cell: _Cell, settings: Settings) -> float:
    text = CURRENCY.sub("", cell.text).replace(" ", "")
    text = re.sub(r"^\((.*)\)$|^(.*)-$", lambda match: f"-{match[1] or match[2]}", text)
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?", text):
        raise settings.error(
            f"line {cell.line} has {quoted(cell.text)} where a price belongs, such as 0.045."
        )
    return float(text.replace(",", "."))


def _factor(rows: _Rows, prices: FloatArray, settings: Settings) -> float:
    """To a price per kWh: by the key `unit`, or else by what the file's labels say."""
    if settings.unit:
        return settings.unit.factor
    texts = {cell.text for row in rows for cell in row}
    stated: set[Unit] = {unit for text in texts if (unit := unit_in(text)) and unit.quantity == "price"}
    if len(stated) > 1 or (not stated and any("¢" in text for text in texts)):
        raise settings.needs("does not state one unit", "unit", ["/kWh", "/MWh", "cents/kWh"])
    if not stated and (usual := float(np.median(np.abs(prices)))) > _HIGHEST_USUAL_PER_KWH:
        settings.warn(
            f'has prices of about {usual:.3g}, which are taken per kWh. Add unit = "/MWh", "cents/kWh" or '
            '"/kWh" beside table to say which they are.'
        )
    return stated.pop().factor if stated else 1.0
