"""Brings other layouts to one row an interval: days in rows, times across the header, dates as headings."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from grids.readers.layout import Row
from grids.readers.roles import role_of
from grids.readers.settings import Settings, check_shape
from grids.readers.table import Metadata, Table, kind_of, unique_names, usual_kind
from grids.readers.time_columns import find_time_columns
from grids.readers.time_formats import clock_of, rewritten
from grids.readers.units import unit_in
from grids.readers.vocabulary import says

PERIODS_IN_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
"""Of hours, half hours and quarter hours, with the days on which the clocks change."""
_FEWEST_INTERVALS = 23
_CLOCK = re.compile(
    r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?- ?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?", re.IGNORECASE
)
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
_FEWEST_STAMPS = 12
_MOST_BLOCKS = 1000
_DIGITS_DATE = r"\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
_DATE = re.compile(
    rf"(?<![\d.])(?:{_DIGITS_DATE}|\d\d?\.? [^\W\d]{{3,12}}\.? \d{{4}}|[^\W\d]{{3,12}}\.? \d\d?, \d{{4}}"
    r"|20\d\d[01]\d[0-3]\d)(?!\d)"
)
# A word before a date, or after its digits. They are written to suit both `re` and Polars.
_WEEKDAYS = (
    (r"(^| - )[^\s\d,.:;-]+(?:[- ][^\s\d,.]+)?[.,]? +(\d)", r"\g<1>\g<2>"),
    (rf"({_DIGITS_DATE}),? ?[(（]?[^\s\d,.:;()（）T-][^\s\d,.:;()（）]*[.,)）]?( |$)", r"\g<1>\g<2>"),
)


def reshaped(table: Table, file_name: str, settings: Settings) -> Table:
    table = _with_divided_dates(_unpivoted(_without_weekdays(table)), settings)
    return _with_dates(table, file_name, settings)


def _with_divided_dates(table: Table, settings: Settings) -> Table:
    """Writes dates such as 31072024 and 240731 with slashes, in a table that has no others.

    A spreadsheet takes them for numbers and drops a leading zero.
    """
    for name in table.of_kind("number") if not table.of_kind("date", "stamp") else ():
        for digits, spelling in ((8, r"\d{3,4}(19|20)\d\d"), (6, r"\d?\d[0-3]\d{3}")):
            if says("date", name) and all(re.fullmatch(spelling, cell) for cell in table.samples[name]):
                if 20 * table.cells[name].n_unique() > table.cells.height or _has_times(table, settings):
                    return table
                dates = pl.col(name).str.strip_chars().str.zfill(digits)
                dates = dates.str.replace(r"^(\d\d)(\d\d)(\d+)$", "${1}/${2}/${3}")
                return replace(table, cells=table.cells.with_columns(dates))
    return table


def _has_times(table: Table, settings: Settings) -> bool:
    return find_time_columns(table, replace(settings, time_column=())) is not None


def _without_weekdays(table: Table) -> Table:
    """Takes off the word, in any language, that nearly every date of a column has beside it."""
    for name in table.of_kind("text"):
        cells = table.samples[name]
        if 5 * sum(any(map(str.isdigit, cell)) for cell in cells) < 4 * len(cells):
            continue
        for pattern, replacement in _WEEKDAYS:
            bare = [re.sub(pattern, replacement, cell) for cell in cells]
            if usual_kind(bare) in ("date", "stamp") and all(_DATE.search(cell) for cell in bare[:2]):
                column = table.cells[name].str.strip_chars()
                stripped = column.str.replace_all(pattern, re.sub(r"\\g<(\d)>", r"${\1}", replacement))
                words = column.str.extract(r"([^\s\d,.:;/()-]+)").drop_nulls().unique()
                totals = [word for word in words if says("total", word)]
                stripped = column.zip_with(
                    column.str.contains_any(totals or ["\0"]).fill_null(False), stripped
                )
                table = replace(table, cells=table.cells.with_columns(stripped))
                break
    return table


def _with_dates(table: Table, file_name: str, settings: Settings) -> Table:
    """Adds the dates of a table that has only times of day: from headings, its title or its file's name."""
    if table.of_kind("date", "stamp"):
        return table
    hours = [name for name in table.of_kind("number") if says("hour", name) and not unit_in(name)]
    clocks = table.of_kind("clock") or [name for name in hours if max(map(len, table.samples[name])) <= 4]
    if not clocks or _has_times(table, settings):
        return table
    cells, name = table.cells, unique_names([*table.names, "date"], len(table.names) + 1)[-1]
    is_timed = (
        cells[clocks[0]]
        .str.contains(r"^\s*\d\d?(:\d\d|h|\s*-\s*\d\d?(\s|$)|\s*[AaPp][Mm]|\d?\s*$)")
        .fill_null(False)
    )
    headings = {}
    for row in (~is_timed).arg_true().head(100_000):
        if date := _the_date([",".join(filter(None, cells.row(row)))]):
            headings[row] = date
    first = _the_date(table.notes[::-1], is_nearest=bool(headings)) or _the_date(table.names)
    if not headings:
        origin = "title" if first else "name"
        first = first or _the_date([re.sub(r"(?<=\d)_(?=\d\d(\D|$))", "-", file_name)])
        if first is None or is_timed.sum() >= 8760:  # a list that runs through a year
            return table
        settings.warn(f"has no date in its rows, so it is taken from the file's {origin}.")
    dates = pl.Series(name, [first, *headings.values()], pl.String)
    dates = dates.gather(
        np.searchsorted(np.array(list(headings), dtype=np.int64), np.arange(cells.height), side="right")
    )
    rows = np.setdiff1d(np.arange(cells.height), np.array(list(headings), dtype=np.int64))
    return replace(table, cells=cells.with_columns(dates)).take(rows) if len(rows) else table


def _the_date(texts: Sequence[str], is_nearest: bool = False) -> str | None:
    """The one date in these texts, other than that of printing; or the first that there is."""
    found = []
    for text in texts:
        cells = text.split(",") if re.search(_DIGITS_DATE, text) else [text]
        for before, cell in zip(["", *cells], cells, strict=False):
            about = cell if re.search(r"[^\W\d]{3}", cell) or _DATE.search(before) else f"{before} {cell}"
            if not any(says(topic, about) for topic in ("bookkeeping", "printing", "total")):
                found += [date for date in _DATE.findall(cell) if kind_of(date) == "date" or date.isdigit()]
    return found[0] if found and (is_nearest or len(set(found)) == 1) else None


def times_across(rows: Sequence[Row]) -> int | None:
    """The row that holds the times, where each row below it is a series."""
    for at, row in enumerate(rows[:50]):
        if len(row) > _FEWEST_STAMPS and (columns := _time_cells(row)):
            below = [each for each in rows[at + 1 :] if any(each[columns[0] :])]
            leads = {kind_of(cell) for each in below[:20] for cell in each[: columns[0]]}
            has_dates = bool(leads & {"date", "stamp", "clock"}) or any(
                says(part, cell) for cell in row[: columns[0]] for part in ("time", "day")
            )
            is_stamped = kind_of(row[columns[1]]) == "stamp"
            return (
                at
                if below and (is_stamped or (not has_dates and "text" in leads and len(below) < 100))
                else None
            )
    return None


def _time_cells(row: Row) -> list[int]:
    """Where a row has stamps, times of day, or a day's periods by number, and little else."""
    middle = row[len(row) // 2]
    if (kind := kind_of(middle)) in ("stamp", "clock"):
        columns = [at for at, cell in enumerate(row) if kind_of(cell) == kind]
        is_days = kind == "stamp" and all(row[at].endswith("00:00:00") for at in columns)
        return columns if len(columns) >= max(_FEWEST_STAMPS, len(row) / 2) and not is_days else []
    if not _NUMBERED.fullmatch(middle):
        return []
    numbers = {at: int(match[2]) for at, cell in enumerate(row) if (match := _NUMBERED.fullmatch(cell))}
    is_count = list(numbers.values()) in ([*range(first, first + len(numbers))] for first in (0, 1))
    return list(numbers) if is_count and len(numbers) in PERIODS_IN_A_DAY else []


def transposed(rows: Sequence[Row], header_at: int, settings: Settings) -> Table:
    """A column for each row under the times, named by its leading cells."""
    header = rows[header_at]
    columns = _time_cells(header)
    series = (
        [row for row in rows[header_at + 1 :] if any(row[columns[0] :]) and row != header] if columns else []
    )
    if not series:
        raise settings.error(f"has times across line {header_at + 1}, but no values under them.")
    check_shape(len(columns), len(series), settings)
    is_numbered = kind_of(header[columns[0]]) not in ("stamp", "clock")
    times = [re.sub(r"\D", "", header[at]) if is_numbered else header[at] for at in columns]
    labels = [[cell for cell in row[: columns[0]] if cell] for row in series]
    names = unique_names(["period" if is_numbered else "time", *map(" ".join, labels)], len(series) + 1)
    values = [[row[at] or None if at < len(row) else None for at in columns] for row in series]
    cells = pl.DataFrame([times, *values], dict.fromkeys(names, pl.String), orient="col")
    meanings: dict[str, str] = {}
    aliases: dict[str, str] = {}
    for name, own in zip(names[1:], labels, strict=True):
        aliases |= dict.fromkeys(own[:2], name) if len(own) > 1 else {}
        # Of a sensor's name and its type, the later cell is the surer.
        if len(own) > 1 and (known := [cell for cell in own if role_of(cell) != "unknown"]):
            meanings[name] = known[-1]
    aliases = {alias: name for alias, name in aliases.items() if sum(alias in own for own in labels) == 1}
    notes = tuple(",".join(row).rstrip(",") for row in rows[:header_at] if any(row))
    return Table(
        cells, np.full(len(columns), header_at + 1), notes, None, Metadata(meanings=meanings), aliases
    )


def _unpivoted(table: Table) -> Table:
    """A table with a day in each row, or in each column, as one with a row for each interval."""
    if len(table.names) >= _FEWEST_INTERVALS and not table.of_kind("clock"):
        if clocks := _clocks(table):
            return _unfolded(table, clocks, "time")
        if numbers := _numbers(table):
            return _unfolded(table, numbers, "period")
    dates = {
        name: name.removesuffix(" 00:00:00") for name in table.names if kind_of(name) in ("date", "stamp")
    }
    if (
        dates
        and not table.of_kind("date", "stamp")
        and all(kind_of(date) == "date" for date in dates.values())
    ):
        return _unfolded(table, [dates], "date")
    return table


def _clocks(table: Table) -> list[dict[str, str]]:
    """For each quantity, the headers that hold a time of day, and that time."""
    names = [name for name in table.names if table.kinds[name] != "text"]
    clocks = {name: match[0] for name in names if (match := _CLOCK.search(rewritten(name)))}
    groups: dict[str, dict[str, str]] = {}
    for name, clock in clocks.items():
        groups.setdefault(re.sub(r" #\d+$", " #", rewritten(name).replace(clock, "")), {})[name] = clock
    found = _quantities(table, [group for group in groups.values() if len(group) >= _FEWEST_INTERVALS])
    found = found if len(found) > 1 else [clocks] if len(clocks) >= _FEWEST_INTERVALS else []
    for group in found:
        last = list(group)[-1]
        if (time := clock_of(group[last])) and time.seconds == 0:
            group[last] = "24:00"
    return found


def _numbers(table: Table) -> list[dict[str, str]]:
    """For each quantity, headers such as H1 to H24: alike but for a number that counts through the day."""
    groups: dict[tuple[str, ...], dict[str, str]] = {}
    for name in table.names:
        if (match := _NUMBERED.fullmatch(bare := re.sub(r" #\d+$", "", name))) and match[1] != "column ":
            groups.setdefault((match[1], match[3], "#" * (bare != name)), {})[name] = match[2]
    found = [group for group in groups.values() if len(group) in (24, 25, 48, 50, 96, 100, 144, 288)]
    return _quantities(table, found) if not table.of_kind("stamp") or _is_daily(table) else []


def _quantities(table: Table, groups: list[dict[str, str]]) -> list[dict[str, str]]:
    """The groups of columns that hold numbers, and not flags, for the same times as the first."""
    groups = [group for group in groups if any(table.kinds[name] == "number" for name in group)]
    return [group for group in groups if list(group.values()) == list(groups[0].values())]


def _is_daily(table: Table) -> bool:
    return all("00:00" in cell for name in table.of_kind("stamp") for cell in table.samples[name][:3])


def _with_block_titles(table: Table, names: list[str]) -> Table:
    """Where the header comes again under other titles, each row is labelled with what its own title says."""
    cells, middle = table.cells, names[len(names) // 2]
    is_header = (cells[middle].str.strip_chars() == middle) & (cells[names[0]].str.strip_chars() == names[0])
    headers = is_header.arg_true().to_list()
    if not 0 < len(headers) <= _MOST_BLOCKS:
        return table
    is_data = (cells[middle].is_not_null() | cells[names[-1]].is_not_null()) & ~is_header.fill_null(False)
    rows = np.flatnonzero(is_data.to_numpy())
    titles = [table.notes[-5:]]
    for header in headers:
        above = cells[int(rows[rows < header].max(initial=-1)) + 1 : header].tail(5).rows()
        titles.append(tuple(",".join(filter(None, row)) for row in above))
    labels = [
        " ".join(each.replace(",", " ") for each in own if _says_what(each) and not says("total", each))
        for own in titles
    ]
    if len(set(labels)) > 1:
        name = unique_names([*table.names, "block"], len(table.names) + 1)[-1]
        blocks = pl.Series(name, labels).gather(np.searchsorted(headers, np.arange(cells.height)))
        table = replace(table, cells=cells.with_columns(blocks))
    return table.take(rows) if len(rows) else table


def _quantity(header: str, time: str) -> str:
    """What a header says beside its time."""
    rest = re.sub(r" #\d+$", "", _CLOCK.sub("", header)).replace(time, "")
    return re.sub(r"^\W*(?i:he?|hr|hour|p|q)?\W*$", "", rest)


def _says_what(title: str) -> bool:
    return bool(unit_in(title)) or role_of(title) != "unknown"


def _unfolded(table: Table, groups: list[dict[str, str]], what: str) -> Table:
    """Each group gives, for the columns of one quantity, the time or the date that each stands for."""
    table = _with_block_titles(table, list(groups[0]))
    others = [name for name in table.names if not any(name in group for group in groups)]
    for name in table.of_kind("date", "stamp")[:1]:  # a row of totals would take the date above it
        undated = table.cells[name].is_null().arg_true().head(_MOST_BLOCKS)
        totals = [at for at in undated if says("total", " ".join(filter(None, table.cells[others].row(at))))]
        table = table.take(np.setdiff1d(np.arange(table.cells.height), np.array(totals, dtype=np.int64)))
    wanted = [*others, what, *(f"value {_quantity(*next(iter(group.items())))}" for group in groups)]
    when, *quantities = unique_names(wanted, len(wanted))[len(others) :]
    height, count = table.cells.height, len(groups[0])
    rows, columns = np.divmod(np.arange(height * count), count)
    cells = pl.DataFrame(
        [
            *(table.cells[name].gather(rows) for name in others),
            pl.Series(when, list(groups[0].values())).gather(columns),
            *(
                pl.concat([table.cells[name].alias(quantity) for name in group]).gather(
                    columns * height + rows
                )
                for quantity, group in zip(quantities, groups, strict=True)
            ),
        ]
    )
    # The other numbers in the row of a day, such as its total, are not the series.
    beside = dict.fromkeys((name for name in table.of_kind("number") if name in others), "status")
    metadata = replace(table.metadata, meanings={**table.metadata.meanings, **beside})
    unfolded = replace(table, cells=cells, lines=table.lines[rows], metadata=metadata)
    spare = (
        (columns >= count - count % 24) & (count in (25, 50, 100)) & cells[quantities[0]].is_null().to_numpy()
    )
    return unfolded.take(np.flatnonzero(~spare))
