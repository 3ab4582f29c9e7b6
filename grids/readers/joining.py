"""Makes one table of several files or sheets: like ones are stacked, and different flows set side by side."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from grids.readers.columns import value_texts
from grids.readers.roles import role_of
from grids.readers.settings import LINES_A_FILE, Settings
from grids.readers.table import Table, unique_names
from grids.readers.time_columns import find_time_columns
from grids.readers.time_formats import zone_in
from grids.readers.units import unit_in
from grids.readers.values import declared_unit, described, unit_column

Part = tuple[tuple[str, ...], Table]
"""A table, and the names of the files or sheets that its line numbers count through."""
BESIDE_THE_LOAD = {"controlled", "export", "generation"}
_FLOWS = {"load", "import", *BESIDE_THE_LOAD}


def combined(tables: dict[str, Table], settings: Settings) -> list[Part]:
    """As few tables as can be made of these.

    Tables of one layout are stacked, so that the order of day and month, the decimal mark and a register's
    rise are judged from all of them.
    """
    flows = {name: flow_in_name(name) or _flow_in_titles(table) for name, table in tables.items()}
    are_apart = settings.kind != "price" and not BESIDE_THE_LOAD.isdisjoint(flows.values())
    if are_apart and (whole := _side_by_side(_stacks(tables, flows), flows, settings)):
        return [whole]
    # Else "export" in a name only tells how the file was made.
    parts = _stacks(tables, {})
    whole = _side_by_side(parts, {}, settings) if settings.kind != "price" else None
    return [whole] if whole else parts


def _stacks(tables: dict[str, Table], flows: dict[str, str]) -> list[Part]:
    groups: dict[tuple[str, str], list[str]] = {}
    for name, table in tables.items():
        groups.setdefault((_layout_key(table), flows.get(name, "")), []).append(name)
    return [(tuple(names), _stacked([tables[name] for name in names])) for names in groups.values()]


def flow_in_name(name: str) -> str:
    """The flow that the name of a file or a sheet states, if any. In a path, the last one counts."""
    roles = map(role_of, reversed(re.split(r"[/.]", name.replace("-", " "))))
    return next((role for role in roles if role in _FLOWS), "")


def _flow_in_titles(table: Table) -> str:
    roles = set(map(role_of, table.notes[-12:])) & _FLOWS
    return roles.pop() if len(roles) == 1 else ""


def _layout_key(table: Table) -> str:
    """What must be the same in tables whose rows are to be read as one."""
    units = [declared_unit(table, described(table, name)) for name in table.names] if table.notes else []
    metadata = replace(table.metadata, name="")
    return repr((table.names, table.delimiter, metadata, units, zone_in(" ".join(table.notes))))


def _stacked(tables: list[Table]) -> Table:
    """One under another. A row that an earlier table has too, as often, counts once."""
    if len(tables) == 1:
        return tables[0]
    cells = pl.concat([table.cells for table in tables], rechunk=True)
    lines = np.concatenate([each.lines % LINES_A_FILE + at * LINES_A_FILE for at, each in enumerate(tables)])
    keys = pl.DataFrame({"row": cells.hash_rows(), "file": lines // LINES_A_FILE})
    repeat = pl.int_range(pl.len()).over("row", "file")
    is_new = keys.select(pl.struct("row", repeat.alias("repeat")).is_first_distinct()).to_series()
    return replace(tables[0], cells=cells.filter(is_new), lines=lines[is_new.to_numpy()])


def time_cells(table: Table, settings: Settings) -> pl.DataFrame | None:
    """The columns that tell the time; None for a table without dates."""
    columns = find_time_columns(table, settings)
    return columns and table.cells.select(columns.main.names + (columns.end.names if columns.end else []))


def _side_by_side(parts: list[Part], flows: dict[str, str], settings: Settings) -> Part | None:
    """The columns of all in one table, where each holds other flows at much the same times."""
    if len(parts) == 1:
        return None
    frames, seen, files = [], set[str](), 0
    first = parts[0][1]
    keys = time_cells(first, settings)
    for names, table in parts:
        times = time_cells(table, settings)
        if times is None or keys is None or times.columns != keys.columns or _clock(table) != _clock(first):
            return None
        texts = value_texts(table, times.columns)
        texts = {name: text for name, text in texts.items() if role_of(text) not in ("other", "price")}
        flow = flows.get(names[0], "")
        if flow in map(role_of, texts.values()):
            flow = ""
        headers = {name: _header(table, name, text, flow) for name, text in texts.items()}
        roles = set(map(role_of, headers.values()))
        if not roles or roles & seen:
            return None
        seen |= roles
        values = [table.cells[name].alias(each) for name, each in headers.items()]
        lines = pl.Series(f"\0{files}", table.lines + files * LINES_A_FILE)
        repeat = pl.int_range(pl.len()).over(times.columns).alias("\0")
        frames.append(times.with_columns(repeat, lines, *values))
        files += len(names)
    cells = frames[0]
    for frame in frames[1:]:
        on = [*frame.columns[: frame.columns.index("\0")], "\0"]
        cells = cells.join(
            frame, on, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right"
        )
    heights = [frame.height for frame in frames]
    if not seen & BESIDE_THE_LOAD or sum(heights) - cells.height < min(heights) / 2:
        return None
    if cells.height == heights[0] and frames[0][:, -1].equals(frames[1][:, -1]):  # one download, twice
        return None
    numbers = [name for name in cells.columns if name.startswith("\0")]
    line_numbers = cells.select(pl.coalesce(numbers[1:])).to_series().to_numpy()
    table = replace(first, cells=cells.drop(numbers), lines=line_numbers, aliases={})
    table = replace(table, metadata=replace(first.metadata, meanings={}))
    return tuple(name for names, _ in parts for name in names), table


def _clock(table: Table) -> tuple[str | None, ...]:
    return table.metadata.timezone, table.metadata.stamps, zone_in(" ".join(table.notes))


def _header(table: Table, name: str, text: str, flow: str) -> str:
    """A column's description, with the unit of its own table, and the flow that its table's name states."""
    unit = declared_unit(table, text)
    if not unit and (beside := unit_column(table, name)):
        units = {unit_in(cell) for cell in table.cells[beside].drop_nulls().unique().head(20)}
        unit = units.pop() if len(units) == 1 else None
    role = role_of(text)
    if flow and role == "unknown":
        text = f"{flow} {text}"
    elif flow in BESIDE_THE_LOAD and role == "load":  # a portal's one header for every meter
        text = flow
    return unique_names([f"{text} ({unit.name})" if unit and not unit_in(text) else text], 1)[0]
