"""Picks each file's reader by its content, whatever its name."""

import re
from dataclasses import replace
from itertools import chain, islice

from grids.notices import Code
from grids.readers.archives import ZIP, unpacked_files
from grids.readers.delimited import as_utf8, read_delimited
from grids.readers.frames import read_frame
from grids.readers.joining import Part, combined, flow_in_name, time_cells
from grids.readers.json_tables import is_json, read_json
from grids.readers.nem12 import is_nem12, read_nem12
from grids.readers.reshaping import reshaped
from grids.readers.settings import LINES_A_FILE, MAX_FILES, Settings, check_shape, quoted
from grids.readers.table import Table
from grids.readers.vendors import with_vendor_metadata
from grids.readers.workbooks import read_parquet, read_workbook

_OLD_EXCEL, _PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
_NO_DATA = (".pdf", ".md", ".html", ".png", ".jpg", ".docx", ".toml", "readme", "readme.txt", "license.txt")
_EPW_HEAD = re.compile(rb"(.*)\n(?:.*\n){0,20}?DATA PERIODS.*\n", re.IGNORECASE)


def open_tables(settings: Settings) -> list[tuple[Table, Settings]]:
    """As few tables as the files make, each with the settings that name it in messages."""
    if settings.frame is not None:
        return [(read_frame(settings.frame, settings), settings)]
    contents = unpacked_files(settings)
    first_two = list(islice(contents, 2))
    if not first_two:
        raise settings.error("holds no files.")
    if len(first_two) == 1:
        name, raw = first_two.pop()
        sheets, table = _open(raw, name, settings)
        return [(table, replace(settings, parts=sheets))]
    found: dict[str, Table] = {}
    rows = 0
    for count, (name, raw) in enumerate(chain(first_two, contents), 1):
        if count > MAX_FILES:
            raise settings.error(f"holds more than the limit of {MAX_FILES:,} files.")
        if name.lower().endswith(_NO_DATA) or not raw.strip():
            settings.warn(f"also holds {name}, which has no data and is left out.")
            continue
        own = replace(settings, name=name, warnings=[])
        _, table = _open(raw, name, own)
        for each in own.warnings:
            settings.warn(each.removeprefix(f"{name} "), Code(each.code))
        check_shape(rows := rows + table.cells.height, len(table.names), settings)
        found[f"{name} #{count}" if name in found else name] = replace(
            table, lines=table.lines % LINES_A_FILE
        )
    if not found:
        raise settings.error("holds no data files.")
    parts, tables = combined(found, settings), []
    for names, table in parts:
        label = settings.name if len(parts) == 1 else " to ".join(dict.fromkeys((names[0], names[-1])))
        own = replace(settings, name=label, parts=names)
        if time_cells(table, own) is None:
            raise own.error("has no dates, so its files cannot be joined. Name one of them.")
        tables.append((table, own))
    return tables


def _open(raw: bytes, name: str, settings: Settings) -> Part:
    """A file's table. Sheets are joined where they hold other times or flows; else one must be named."""
    sheets = _sheets(raw, settings)
    if any(table.cells.is_empty() for table in sheets.values()):
        raise settings.error("has no rows of data.")
    if len(sheets) == 1:
        return (), reshaped(with_vendor_metadata(*sheets.values()), name, settings)
    own = replace(settings, warnings=[])
    sheets = {sheet: reshaped(with_vendor_metadata(table), sheet, own) for sheet, table in sheets.items()}
    (names, table), *others = combined(sheets, settings)
    several = "holds several tables" if table.metadata.name == "JSON" else "has data on several sheets"
    times = None if others else time_cells(table, settings)
    if times is None or times.n_unique() < 0.995 * times.height - 4:
        raise settings.needs(several, "sheet", list(sheets))
    settings.warn(f"{several}, and all are read: {quoted(*names)}.")
    metadata = replace(table.metadata, name=table.metadata.name.partition(", sheet")[0])
    return tuple(f"sheet {quoted(each)}" for each in names), replace(table, metadata=metadata)


def _sheets(raw: bytes, settings: Settings) -> dict[str, Table]:
    """The tables of a workbook or of JSON, by name, or only the one that `sheet` names; else the only one."""
    if raw.startswith((ZIP, _OLD_EXCEL)):
        sheets, names = read_workbook(raw, settings)
    elif is_json(text := b"" if raw.startswith(_PARQUET) else as_utf8(raw, settings)):
        sheets, names = read_json(text, settings)
    else:
        return {"": _table(raw, text, settings)}
    left = [name for name in names if name not in sheets and flow_in_name(name)]
    if left and settings.sheet and settings.kind == "load":
        settings.warn(f"also has {quoted(*left)}, which is left out. To read all, remove sheet.")
    return sheets


def _table(raw: bytes, text: bytes, settings: Settings) -> Table:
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
