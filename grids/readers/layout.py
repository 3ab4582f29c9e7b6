"""Finds a table's titles, header and first data row, and unpivots tables with a day in each row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl

from grids.readers.table import TIMES, Table, kind_of, unique_names, usual_kind
from grids.readers.time_formats import clock_of, rewritten
from grids.readers.units import unit_in

HEAD_ROWS = 300

_FEWEST_INTERVALS = 23
_CLOCK = re.compile(
    r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?- ?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?", re.IGNORECASE
)
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    first_row: int
    """Of the data."""
    header: Row
    """Empty where there is none."""
    width: int
    titles: Sequence[Row]


def find_layout(rows: Sequence[Row], later: Sequence[Row] = ()) -> Layout | None:
    """None if no rows look like data. `later` rows help where a file opens with days of empty values."""
    kinds = _column_kinds(rows)
    times = [at for at, kind in enumerate(kinds) if kind in TIMES]
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    first = _first_data_row(rows, times, numbers) if numbers else None
    if later and (first is None or (not times and _are_timed(rows))):
        layout = find_layout([*rows, *later])
        return layout if layout and layout.first_row < len(rows) else None
    if first is None:
        return None
    while first and _is_flawed_data(rows[first - 1], rows[first], times, numbers):
        first -= 1
    header, used = _header(rows[:first], numbers)
    titles = [row for at, row in enumerate(rows[:first]) if at not in used and any(row)]
    return Layout(first, header, max(len(header), len(kinds)), titles)


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _column_kinds(rows: Sequence[Row]) -> list[str]:
    """Judged from the rows of the commonest width that hold a number, late ones first."""
    spread = rows[:: -max(len(rows) // 30, 1)]
    numeric = [row for row in spread if "number" in map(kind_of, row)]
    numeric = numeric or [row for row in rows if "number" in map(kind_of, row)][-30:]
    if _are_timed(numeric):
        numeric = list(filter(_has_time, numeric))
    if not numeric:
        return []
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    columns = zip(*(row for row in numeric if len(row) == width), strict=True)
    return [_kind_if_common(cells) for cells in columns]


def _has_time(row: Row) -> bool:
    return any(kind_of(cell) in TIMES for cell in row)


def _are_timed(rows: Sequence[Row]) -> bool:
    return 3 * sum(map(_has_time, rows)) > len(rows)


def _kind_if_common(cells: Row) -> str:
    kind = usual_kind(cells)
    return "blank" if kind in TIMES and 2 * sum(map(bool, cells)) < len(cells) else kind


def _first_data_row(rows: Sequence[Row], times: list[int], numbers: list[int]) -> int | None:
    def is_data(row: Row) -> bool:
        if times:
            return all(kind_of(_cell(row, at)) in TIMES for at in times[:2])
        kinds = [kind_of(_cell(row, at)) for at in numbers]
        return (
            _cell(row, numbers[0]) not in ("", "-")
            and kinds[0] != "text"
            and 2 * kinds.count("text") < len(kinds)
        )

    filled = [at for at, row in enumerate(rows) if any(row)]
    lone = None
    for holds_data, group in groupby(filled, lambda at: is_data(rows[at])):
        run = []
        for at in group if holds_data else ():
            run.append(at)
            if any(kind_of(_cell(rows[at], column)) == "number" for column in numbers):
                # A title can pass for one row of data, and without stamps for several.
                if len(run) >= (2 if times else min(24, len(filled) // 2)):
                    return run[0]
                lone = run[0] if lone is None else lone
    return lone


def _is_flawed_data(row: Row, below: Row, times: list[int], numbers: list[int]) -> bool:
    """A first row with a faulty time must be reported as such, and not pass for a header."""
    has_numbers = all(kind_of(_cell(row, at)) == "number" for at in numbers)
    return len(row) == len(below) and has_numbers and any(_cell(row, at)[:1].isdigit() for at in times)


def _header(above: Sequence[Row], numbers: list[int]) -> tuple[Row, list[int]]:
    """The nearest row that names the columns of numbers, joined with a row of units if there is one."""
    # A row of dashes or signs alone rules the header off.
    near = [at for at, row in enumerate(above) if any(map(str.isalnum, "".join(row)))][-4:]
    naming = [
        at for at in near if 2 * sum(bool(_cell(above[at], column)) for column in numbers) >= len(numbers)
    ]
    naming = naming or [at for at in near[-1:] if sum(map(bool, above[at])) > 1]
    if not naming:
        return [], []
    last = above[naming[-1]]
    if naming[-2:-1] == [naming[-1] - 1] and _is_units_row(last, numbers):
        names = above[naming[-2]]
        width = max(len(names), len(last))
        return [_with_unit(_cell(names, at), _cell(last, at)) for at in range(width)], naming[-2:]
    return [last[0].lstrip("# "), *last[1:]], naming[-1:]


def _is_units_row(row: Row, numbers: list[int]) -> bool:
    cells = [_cell(row, at).strip("[]() ").removeprefix("in ") for at in numbers]
    stated = [cell for cell in cells if unit_in(cell)]
    is_bare = all(len(cell) <= 9 and " " not in cell and "_" not in cell for cell in stated)
    is_named = re.fullmatch(r"(?i)(?!unit|einheit|.*(yy|jj|hh|mm))[^\W\d].*", row[0]) and 0 not in numbers
    return (
        bool(stated) and is_bare and not is_named and not any("(" in cell or "[" in cell for cell in stated)
    )


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('[]() ')})" if name and unit else name or unit


def unpivoted(table: Table) -> Table:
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
        return _unfolded(table, dates, "date")
    return table


def _clocks(table: Table) -> dict[str, str]:
    names = [name for name in table.names if table.kinds[name] != "text"]
    clocks = {name: match[0] for name in names if (match := _CLOCK.search(rewritten(name)))}
    if len(clocks) < _FEWEST_INTERVALS:
        return {}
    last = list(clocks)[-1]
    if (clock := clock_of(clocks[last])) and clock.seconds == 0:
        clocks[last] = "24:00"
    return clocks


def _numbers(table: Table) -> dict[str, str]:
    """Headers such as H1 to H24: alike but for a number that counts through the day."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in table.names:
        if (match := _NUMBERED.fullmatch(name)) and match[1] != "column ":
            groups.setdefault((match[1], match[3]), {})[name] = match[2]
    found = [group for group in groups.values() if len(group) in (24, 25, 48, 50, 96, 100, 144, 288)]
    return (
        found[0]
        if (len(found) == 1 and not table.of_kind("stamp")) or (len(found) == 1 and _is_daily(table))
        else {}
    )


def _is_daily(table: Table) -> bool:
    return all("00:00" in cell for name in table.of_kind("stamp") for cell in table.samples[name][:3])


def _unfolded(table: Table, headers: dict[str, str], what: str) -> Table:
    """`headers` gives, for each column of values, the time or the date that it stands for."""
    others = [name for name in table.names if name not in headers]
    first = next(iter(headers))
    shared = re.sub(r"^\W*(?i:he?|hr|hour|p|q)?\W*$", "", _CLOCK.sub("", first).replace(headers[first], ""))
    *_, when, value = unique_names([*others, what, f"value {shared}"], len(others) + 2)
    height, count = table.cells.height, len(headers)
    rows, columns = np.divmod(np.arange(height * count), count)
    values = pl.concat([table.cells[name].alias(value) for name in headers])
    cells = pl.DataFrame(
        [
            *(table.cells[name].gather(rows) for name in others),
            pl.Series(when, list(headers.values())).gather(columns),
            values.gather(columns * height + rows),
        ]
    )
    # The other numbers in the row of a day, such as its total, are not the series.
    beside = dict.fromkeys((name for name in table.of_kind("number") if name in others), "status")
    metadata = replace(table.metadata, meanings=beside)
    unfolded = replace(table, cells=cells, lines=table.lines[rows], metadata=metadata)
    spare = (columns >= count - count % 24) & (count in (25, 50, 100)) & cells[value].is_null().to_numpy()
    return unfolded.take(np.flatnonzero(~spare))
