"""Finds where, among the first rows of a file, the titles end, the header stands and the data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby

from grids.readers.table import TIMES, kind_of, unique_names, usual_kind
from grids.readers.units import unit_in
from grids.readers.vendors import fixed_fields
from grids.readers.vocabulary import pattern, words

HEAD_ROWS = 300

_MOST_HEADER_ROWS = 10
Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    first_row: int
    """Of the data."""
    header: Row
    """Empty where there is none."""
    width: int
    titles: Sequence[Row]
    last_header: Row = ()
    """The header by its lowest row of names alone, where rows above were needed to tell the columns apart."""

    def names(self, width: int) -> tuple[list[str], dict[str, str]]:
        """The names of the columns, and the shorter ones that mean them too."""
        names = unique_names(self.header, width)
        short = unique_names(self.last_header, width) if self.last_header else []
        return names, dict(zip(short, names, strict=False))


def find_layout(rows: Sequence[Row], later: Sequence[Row] = ()) -> Layout | None:
    """None if no rows look like data. `later` rows help where a file opens with days of empty values."""
    if fixed := fixed_fields(rows):
        start, fields = fixed
        above = [row for row in rows[:start] if any(row)]
        spare = ["status"] * (len(rows[start]) - len(fields))
        return Layout(start, [*fields, *spare], len(fields) + len(spare), above, above[-1] if above else ())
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
    last_header, (header, used) = header, _with_upper_rows(rows[:first], header, used, numbers)
    titles = [row for at, row in enumerate(rows[:first]) if at not in used and any(row)]
    return Layout(
        first, header, max(len(header), len(kinds)), titles, last_header if last_header != header else ()
    )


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
            and kinds[0] in ("number", "blank")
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


def _with_upper_rows(
    above: Sequence[Row], header: Row, used: list[int], numbers: list[int]
) -> tuple[Row, list[int]]:
    """Where a header only gives types or units, or has one name twice, the rows above it tell more.

    A cell that spans columns stands in the first of them.
    """
    if not used:
        return header, used

    def tells_apart(names: Row) -> int:
        return len({_cell(names, at) for at in numbers} - {""})

    def is_types(row: Row) -> bool:
        return all(pattern("data_type").fullmatch(words(_cell(row, at)) or "sum") for at in numbers)

    upper = []
    for at in range(used[0] - 1, max(used[0] - _MOST_HEADER_ROWS, -1), -1):
        if not any(_cell(above[at], column) for column in numbers):
            break
        upper.append(at)
    is_typed = is_types(above[used[0]]) and bool(upper) and len(above[upper[0]]) > max(numbers)
    if is_typed:
        units = above[used[1]] if used[1:] else ()
        if not units and len(upper) > 1 and _is_units_row(["", *above[upper[0]][1:]], numbers):
            used, units = [upper[0], *used], above[upper.pop(0)]
        header = [
            _cell(units, at).strip("[]() ") if at in numbers else cell for at, cell in enumerate(header)
        ]
    elif tells_apart(header) == len(numbers) and not all(is_bare_unit(_cell(header, at)) for at in numbers):
        return header, used
    best, most = None, 0 if is_typed else tells_apart(header) - (tells_apart(header) == len(numbers))
    for at in upper:
        cells = [_cell(above[at], each) for each in range(len(header))]
        spread = list(accumulate(cells, lambda left, cell: str(cell or left), initial=""))[1:]
        is_wide = len(above[at]) > max(numbers) or sum(map(bool, above[at][1:])) > 1
        if (
            not is_wide
            or not (is_typed or len({_cell(spread, column) for column in numbers}) > 1)
            or is_types(above[at])
        ):
            continue
        names = [
            (_with_unit(top, cell) if is_typed or is_bare_unit(cell) else f"{top} {cell}")
            if column in numbers
            else cell or _cell(above[at], column)
            for column, (top, cell) in enumerate(zip(spread, header, strict=True))
        ]
        if tells_apart(names) > most and any(kind_of(_cell(spread, column)) == "text" for column in numbers):
            best, most = (names, [at, *used]), tells_apart(names)
    return best or (header, used)


def is_bare_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[\[(]?[kKM]?(W|Wh|wh|WH|[vV][aA][rR]?h?|V|A|Hz|%|°C)[\])]?", cell))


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
