"""Tables that hold several series in one column, told apart by labels or stacked as blocks."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from grids.arrays import BoolArray, IntArray
from grids.readers.roles import role_of
from grids.readers.settings import LINES_A_FILE, Settings, quoted
from grids.readers.table import Table, distinct, kind_of, unique_names
from grids.readers.timestamps import Stamps
from grids.readers.units import unit_in
from grids.readers.vendors import with_registers
from grids.readers.vocabulary import plain

_MOST_LABELS = 10_000
_REGISTER = re.compile(r"(?<![A-Za-z\d])([EBQK]\d)(?![A-Za-z\d])")
_DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_FLOWS = {"load", "import", "export", "net", "generation", "controlled"}


def with_blocks(table: Table, stamps: Stamps, settings: Settings) -> Table:
    """Adds a column of labels where a header comes again in other words."""
    readable = stamps.times.readable
    numbers = [name for name in table.of_kind("number") if name not in stamps.columns]
    if not numbers or not stamps.columns:
        return table
    rows = np.flatnonzero(~readable[:-1] & readable[1:])
    headers = {
        int(row): " ".join(" ".join(cells).split())
        for row, cells in zip(rows, table.cells[rows].select(numbers).rows(), strict=True)
        if all(kind_of(cell) == "text" or (cell and unit_in(cell)) for cell in cells)
    }
    own = " ".join(numbers)
    others = [row for row, text in headers.items() if plain(text) != plain(own) and _is_header(text, numbers)]
    if not others:
        return _with_numbered_blocks(table, stamps, numbers)
    if len(numbers) > 1:
        raise settings.error(
            f"starts another table, with other columns, on {settings.line(table.lines[others[0]])}. Give "
            "each its own file."
        )
    labels = pl.Series([own, *headers.values()])
    column = labels.gather(np.searchsorted(list(headers), np.arange(len(readable)), side="right"))
    name = unique_names([*table.names, "header"], len(table.names) + 1)[-1]
    metadata = replace(table.metadata, meanings={**table.metadata.meanings, numbers[0]: "value"})
    return replace(table, cells=table.cells.with_columns(column.alias(name)), metadata=metadata)


def _with_numbered_blocks(table: Table, stamps: Stamps, numbers: list[str]) -> Table:
    """Adds a column "block" where, under a repeated header, the same times start again with other values.

    A block is numbered by how many have started at its time, and named by a title that states its flow.
    """
    readable = stamps.times.readable
    firsts = np.flatnonzero(readable & ~np.append(False, readable[:-1]))
    starts = list(
        zip((table.lines[firsts] // LINES_A_FILE).tolist(), stamps.times.wall_s[firsts].tolist(), strict=True)
    )
    if len(set(starts)) == len(starts):
        return table
    rows = np.flatnonzero(readable)
    if separating_columns(table.take(rows), stamps.take(rows), []):
        return table
    keys = pl.DataFrame(
        {"time": stamps.times.wall_s[rows], "value": table.cells.select(numbers).hash_rows().gather(rows)}
    )
    if keys.n_unique() < 1.2 * keys["time"].n_unique():  # one download, pasted in twice
        return table
    seen: Counter[tuple[int, int]] = Counter()
    labels = []
    for first, start in zip(firsts.tolist(), starts, strict=True):
        seen[start] += 1
        above = table.cells[int(rows[rows < first].max(initial=-1)) + 1 : first].tail(12).rows()
        titles = (
            [",".join(filter(None, row)) for row in above[:-1]] if first != firsts[0] else table.notes[-11:]
        )
        labels.append((seen[start], {role_of(title) for title in titles} & _FLOWS))
    shared = set.intersection(*(roles for _, roles in labels))
    names = [
        f"{number} {(roles - shared).pop()}" if len(roles - shared) == 1 else str(number)
        for number, roles in labels
    ]
    column = pl.Series([f"block {name}" for name in names])
    column = column.gather((np.searchsorted(firsts, np.arange(len(readable)), side="right") - 1).clip(0))
    name = unique_names([*table.names, "block"], len(table.names) + 1)[-1]
    return replace(table, cells=table.cells.with_columns(column.alias(name)))


def _is_header(text: str, names: list[str]) -> bool:
    return bool(unit_in(text)) or role_of(text) in _FLOWS or any(name in text for name in names)


def with_register_codes(table: Table, time_columns: list[str]) -> Table:
    """Reads the codes of Australian meters, in a column of labels or in the headers of all values.

    E1 and E2 are imports, B1 is exports, and Q and K are reactive.
    """

    def codes(texts: Iterable[str]) -> list[str]:
        found = [match[1] if (match := _REGISTER.search(text)) else "" for text in texts]
        return found if all(found) and len(set(found)) > 1 and "E1" in found else []

    for name in table.of_kind("text") if not table.metadata.registers else ():
        if _REGISTER.search(table.samples[name][0]):
            labels = table.cells[name].drop_nulls().unique().head(50).to_list()
            if found := codes(labels):
                named = [f"{_DIRECTIONS[code[0]]} {label}" for code, label in zip(found, labels, strict=True)]
                return with_registers(table, pl.col(name).replace(labels, named))
    names = [
        name for name in table.of_kind("number") if name not in time_columns and role_of(name) != "other"
    ]
    meanings = {
        name: f"{_DIRECTIONS[code[0]]} T{code[1]}" for name, code in zip(names, codes(names), strict=False)
    }
    return (
        replace(table, metadata=replace(table.metadata, meanings=meanings | dict(table.metadata.meanings)))
        if meanings
        else table
    )


def picked_rows(table: Table, settings: Settings) -> BoolArray:
    """The rows that `where` keeps. A label counts in any case, or by its first words."""
    where = dict(table.metadata.where)
    where |= {table.named(name, "where", settings): wanted for name, wanted in settings.where.items()}
    is_kept = np.ones(table.cells.height, dtype=bool)
    for name, wanted in where.items():
        labels, codes = distinct(table.cells[name].str.strip_chars("=\"' "))
        said = list(map(plain, labels))
        is_wanted = np.zeros(len(labels), dtype=bool)
        for label in wanted:
            found = np.array([each == plain(label) for each in said])
            found = found if found.any() else np.array([each.startswith(f"{plain(label)} ") for each in said])
            if not found[codes[is_kept]].any():
                present = [labels[code] for code in np.unique(codes[is_kept]) if labels[code]]
                raise settings.error(
                    f"has no rows with {quoted(label)} in {quoted(name)}, as where asks. It has "
                    f"{quoted(*present)}."
                )
            is_wanted |= found
        is_kept &= is_wanted[codes]
    return is_kept


def flow_column(table: Table) -> str | None:
    """The column whose labels best tell imports from exports or from generation."""
    if (name := table.metadata.registers) in table.names and table.cells[name].n_unique() > 1:
        return name
    found = {}
    for name in table.of_kind("text"):
        if 1 < len(labels := table.cells[name].drop_nulls().unique()) <= 50:
            roles = {role_of(label) for label in labels} & _FLOWS
            if roles & {"export", "generation"} and len(roles) > 1:
                found[name] = len(roles)
    return max(found, key=found.__getitem__, default=None)


def separating_columns(table: Table, stamps: Stamps, taken: list[str]) -> list[str]:
    """The fewest columns that tell apart the rows that share a time, after those that are `taken`."""
    keys = stamps.times.instant_s
    for name in taken:
        keys = _refined(keys, table.cells[name])
    found: list[str] = []
    while (count := _count(keys)) < len(keys) - max(3600 // stamps.step_s, 1) * (
        len(keys) * stamps.step_s // 10**7 + 1
    ):
        names = [name for name in table.of_kind("text", "number") if _can_label(table, name, stamps)]
        refined = {name: _refined(keys, table.cells[name]) for name in names}
        gains = {name: _count(each) / count for name, each in refined.items() if _count(each) > count}
        if not gains:
            break
        # The best column has no more labels than it takes to separate the rows.
        best = max(gains, key=lambda name: (round(gains[name] / table.cells[name].n_unique(), 2), -len(name)))
        found.append(best)
        keys = refined[best]
    return found


def _can_label(table: Table, name: str, stamps: Stamps) -> bool:
    is_name = table.kinds[name] == "text" or all(cell.strip('="').isdigit() for cell in table.samples[name])
    is_value = table.kinds[name] == "number" and (
        unit_in(name) or (name == table.of_kind("number")[-1] and role_of(name) != "other")
    )
    is_few = table.cells[name].n_unique() <= min(_MOST_LABELS, table.cells.height // 2)
    return is_name and is_few and not is_value and name not in stamps.columns


def _refined(keys: IntArray, cells: pl.Series) -> IntArray:
    labels, codes = distinct(cells)
    return np.unique(keys, return_inverse=True)[1] * len(labels) + codes


def _count(keys: IntArray) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys, kind="stable")))) + 1
