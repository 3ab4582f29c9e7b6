"""Picks each file's reader by its content, whatever its name, and stacks the tables of like files."""

import re
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import polars as pl

from grids.readers.archives import ZIP, unpacked_files
from grids.readers.delimited import as_utf8, read_delimited
from grids.readers.frames import read_frame
from grids.readers.json_tables import is_json, read_json
from grids.readers.nem12 import is_nem12, read_nem12
from grids.readers.reshaping import reshaped
from grids.readers.settings import (
    LINES_A_FILE,
    MAX_FILES,
    Settings,
    check_shape,
)
from grids.readers.table import Table
from grids.readers.time_columns import find_time_columns
from grids.readers.time_formats import zone_in
from grids.readers.values import declared_unit, described
from grids.readers.vendors import with_vendor_metadata
from grids.readers.workbooks import read_parquet, read_workbook

_OLD_EXCEL, _PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
_NO_DATA = (".pdf", ".md", ".html", ".png", ".jpg", ".docx", ".toml", "readme", "readme.txt", "license.txt")
_EPW_HEAD = re.compile(rb"(.*)\n(?:.*\n){0,20}?DATA PERIODS.*\n", re.IGNORECASE)


def open_tables(settings: Settings) -> list[tuple[Table, Settings]]:
    """The tables, each with the settings that name it in messages.

    Files of one layout are stacked into one table, so that the order of day and month, the decimal mark
    and a register's rise are judged from all of them.
    """
    if settings.frame is not None:
        return [(read_frame(settings.frame, settings), settings)]
    groups: dict[str, list[tuple[str, Table]]] = {}
    contents = unpacked_files(settings)
    first_two = list(islice(contents, 2))
    if not first_two:
        raise settings.error("holds no files.")
    if len(first_two) == 1:
        name, raw = first_two.pop()
        return [(_open(raw, name, settings), settings)]
    rows = 0
    for count, (name, raw) in enumerate(chain(first_two, contents), 1):
        if count > MAX_FILES:
            raise settings.error(f"holds more than the limit of {MAX_FILES:,} files.")
        if name.lower().endswith(_NO_DATA) or not raw.strip():
            settings.warn(f"also holds {name}, which has no data and is left out.")
            continue
        own = replace(settings, name=name, warnings=[])
        table = _open(raw, name, own)
        settings.warnings.extend(each.replace(name, settings.name, 1) for each in own.warnings)
        check_shape(rows := rows + table.cells.height, len(table.names), settings)
        groups.setdefault(_layout_key(table, settings), []).append((name, table))
    if not groups:
        raise settings.error("holds no data files.")
    tables = []
    for group in groups.values():
        names = tuple(name for name, _ in group)
        label = settings.name if len(groups) == 1 else " to ".join(dict.fromkeys((names[0], names[-1])))
        own, table = replace(settings, name=label, parts=names), _stacked([table for _, table in group])
        if find_time_columns(table, own) is None:
            raise own.error("has no dates, so its files cannot be joined. Name one of them.")
        tables.append((table, own))
    return tables


def _open(raw: bytes, name: str, settings: Settings) -> Table:
    table = _table(raw, settings)
    if table.cells.is_empty():
        raise settings.error("has no rows of data.")
    return reshaped(with_vendor_metadata(table), name, settings)


def _layout_key(table: Table, settings: Settings) -> str:
    """What must be the same in files whose rows are to be read as one table."""
    units = [declared_unit(table, described(table, name)) for name in table.names] if table.notes else []
    return repr((table.names, table.delimiter, table.metadata, units, zone_in(" ".join(table.notes))))


def _stacked(tables: list[Table]) -> Table:
    """One under another. A row that an earlier file has too, as often, counts once."""
    cells = pl.concat([table.cells for table in tables], rechunk=True)
    lines = np.concatenate([table.lines + at * LINES_A_FILE for at, table in enumerate(tables)])
    keys = pl.DataFrame({"row": cells.hash_rows(), "file": lines // LINES_A_FILE})
    repeat = pl.int_range(pl.len()).over("row", "file")
    is_new = keys.select(pl.struct("row", repeat.alias("repeat")).is_first_distinct()).to_series()
    return replace(tables[0], cells=cells.filter(is_new), lines=lines[is_new.to_numpy()])


def _table(raw: bytes, settings: Settings) -> Table:
    if raw.startswith((ZIP, _OLD_EXCEL)):
        return read_workbook(raw, settings)
    text = b"" if raw.startswith(_PARQUET) else as_utf8(raw, settings)
    if is_json(text):
        return read_json(text, settings)
    if settings.sheet is not None:
        raise settings.error(f"is neither a workbook nor JSON. Remove sheet from {settings.table}.")
    if raw.startswith(_PARQUET):
        return read_parquet(raw, settings)
    start = text[:4096].lstrip().lower()
    if not start:
        raise settings.error("is empty.")
    if start.startswith((b"%pdf", b"<html", b"<!doctype html", b"<table")):
        what = "a PDF" if start.startswith(b"%") else "a web page"
        raise settings.error(f"is {what}, not a table. Export the data as CSV, xlsx or JSON.")
    if start.startswith(b"<"):
        from grids.readers.green_button import read_green_button

        return read_green_button(text, settings)
    if start.startswith(b"location,") and (epw := _EPW_HEAD.match(text)):
        rows = read_delimited(b"\n" * epw[0].count(b"\n") + text[epw.end() :], settings)
        return replace(rows, notes=tuple(line.rstrip(",") for line in epw[0].decode().split("\n")))
    return read_nem12(text, settings) if is_nem12(text) else read_delimited(text, settings)
