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
_MOST_BESIDE = 8
_FLOWS = {"load", "import", *BESIDE_THE_LOAD}


def combined(tables: dict[str, Table], settings: Settings) -> list[Part]:
    """As few tables as can be made of these.

    Tables of one layout are stacked, so that the order of day and month, the decimal mark and a register's
    rise are judged from all of them.
    """
    if settings.kind == "price":
        return _stacks(tables, {})
    flows = {name: flow_in_name(name) or _flow_in_titles(table) for name, table in tables.items()}
    if not BESIDE_THE_LOAD.isdisjoint(flows.values()) and (whole := _by_flow(tables, flows, settings)):
        return [whole]
    # Else "export" in a name only tells how the file was made.
    whole = _by_flow(tables, {}, settings) or _by_name(tables, settings)
    return [whole] if whole else _stacks(tables, {})


def _groups(tables: dict[str, Table], flows: dict[str, str]) -> list[list[str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for name, table in tables.items():
        groups.setdefault((_layout_key(table), flows.get(name, "")), []).append(name)
    return list(groups.values())


def _stacks(tables: dict[str, Table], flows: dict[str, str]) -> list[Part]:
    return [(tuple(names), _stacked([tables[name] for name in names])) for names in _groups(tables, flows)]


def flow_in_name(name: str) -> str:
    """The flow that the name of a file or a sheet states, if any. In a path, the last one counts."""
    roles = map(role_of, reversed(re.split(r"[/.]", re.sub(r"-(?=\w)", " ", name))))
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
    if (columns := find_time_columns(table, settings)) is None:
        return None
    return table.cells.select(columns.main.names + (columns.end.names if columns.end else []))


def _by_flow(tables: dict[str, Table], flows: dict[str, str], settings: Settings) -> Part | None:
    """Side by side, where each stack of like tables holds other flows, as imports and exports."""
    if not 1 < len(_groups(tables, flows)) <= _MOST_BESIDE:
        return None
    parts, headers, seen = _stacks(tables, flows), [], set[str]()
    for names, table in parts:
        if len(names) > 1 and _are_simultaneous(tables[names[0]], tables[names[1]], settings):
            return None  # Such as two registers of one flow.
        texts = _energies(table, settings)
        flow = flows.get(names[0], "")
        if flow and flow not in map(role_of, texts.values()):
            texts = {name: _as_flow(text, flow) for name, text in texts.items()}
        roles = set(map(role_of, texts.values()))
        if not roles or roles & seen:
            return None
        seen |= roles
        headers.append(texts)
    return _side_by_side(parts, headers, settings, 0.05) if seen & BESIDE_THE_LOAD else None


def _are_simultaneous(one: Table, other: Table, settings: Settings) -> bool:
    times, others = time_cells(one, settings), time_cells(other, settings)
    return (
        times is not None
        and others is not None
        and times.equals(others)
        and not one.cells.equals(other.cells)
    )


def _as_flow(text: str, flow: str) -> str:
    if role_of(text) == "load" and flow in BESIDE_THE_LOAD:  # a portal's one header for every meter
        return f"{flow} ({unit.name})" if (unit := unit_in(text)) else flow
    return f"{flow} {text}" if role_of(text) == "unknown" else text


def _by_name(tables: dict[str, Table], settings: Settings) -> Part | None:
    """Side by side, each under its name, where a few tables of one column each may be one meter's flows.

    They may be if one of them often rests, as exports, registers and controlled loads do.
    """
    if settings.kind != "load" or not 1 < len(tables) <= _MOST_BESIDE:
        return None
    headers, may_be = [], False
    for name, table in tables.items():
        if len(texts := _energies(table, settings)) != 1:
            return None
        [(column, text)] = texts.items()
        unit = None if unit_in(name) else unit_in(text)
        headers.append({column: f"{name} ({unit.name})" if unit else name})
        may_be |= 4 * table.cells[column].fill_null("").str.contains("[1-9]").sum() < 3 * table.cells.height
    parts: list[Part] = [((name,), table) for name, table in tables.items()]
    return _side_by_side(parts, headers, settings, 0.9) if may_be else None


def _energies(table: Table, settings: Settings) -> dict[str, str]:
    """The columns that may hold energy, each described with the unit that its own table gives it."""
    times, found = time_cells(table, settings), {}
    for name, text in value_texts(table, times.columns).items() if times is not None else ():
        unit = declared_unit(table, text)
        if not unit and (beside := unit_column(table, name)):
            units = {unit_in(cell) for cell in table.cells[beside].drop_nulls().unique().head(20)}
            unit = units.pop() if len(units) == 1 else None
        if role_of(text) not in ("other", "price"):
            found[name] = f"{text} ({unit.name})" if unit and not unit_in(text) else text
    return found


def _side_by_side(
    parts: list[Part], headers: list[dict[str, str]], settings: Settings, least_shared: float
) -> Part | None:
    """These columns of each part under new headers; None unless the parts share enough of their times."""
    first, frames, files = parts[0][1], [], 0
    keys = time_cells(first, settings)
    assert keys is not None
    on = [*keys.columns, "\0"]
    wanted = [*keys.columns, *(text for own in headers for text in own.values())]
    new_names = iter(unique_names(wanted, len(wanted))[keys.width :])
    for (names, table), own in zip(parts, headers, strict=True):
        times = time_cells(table, settings)
        if times is None or times.columns != keys.columns or _clock(table) != _clock(first):
            return None
        repeat = pl.int_range(pl.len()).over(pl.struct(pl.all())).alias("\0")
        lines = pl.Series(f"\0{files}", table.lines + files * LINES_A_FILE)
        frames.append(
            times.with_columns(repeat, lines, *(table.cells[name].alias(next(new_names)) for name in own))
        )
        files += len(names)
    cells = frames[0]
    for frame in frames[1:]:
        both = cells.join(frame, on, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
        shared = both.drop_nulls([cells.columns[len(on)], frame.columns[len(on)]])
        is_twice = shared[cells.columns[-1]].equals(shared[frame.columns[-1]])
        if is_twice or shared.height < least_shared * max(cells.height, frame.height):
            return None
        cells = both
    numbers = [name for name in cells.columns if name.startswith("\0")]
    line_numbers = cells.select(pl.coalesce(numbers[1:])).to_series().to_numpy()
    metadata = replace(first.metadata, meanings={})
    table = replace(first, cells=cells.drop(numbers), lines=line_numbers, metadata=metadata, aliases={})
    return tuple(name for names, _ in parts for name in names), table


def _clock(table: Table) -> tuple[str | None, ...]:
    return table.metadata.timezone, table.metadata.stamps, zone_in(" ".join(table.notes))
