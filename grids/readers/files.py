"""Opens files, folders and archives, picks each format's reader by the content, and stacks like tables."""

import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import polars as pl

from grids.errors import InputError
from grids.readers.delimited import as_utf8, read_delimited
from grids.readers.frames import read_frame
from grids.readers.layout import unpivoted
from grids.readers.nem12 import is_nem12, read_nem12
from grids.readers.settings import (
    LINES_A_FILE,
    MAX_FILES,
    Settings,
    check_bytes,
    check_shape,
    files_in,
    is_hidden,
)
from grids.readers.table import Table
from grids.readers.time_columns import find_time_columns
from grids.readers.time_formats import zone_in
from grids.readers.values import declared_unit, described
from grids.readers.vendors import with_vendor_metadata
from grids.readers.workbooks import check_sheets, read_parquet, read_workbook

_ZIP, _GZIP, _OLD_EXCEL, _PARQUET = b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_DAMAGE = (
    zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, NotImplementedError, OSError,
    ValueError, OverflowError,
)  # fmt: skip
_NO_DATA = (".pdf", ".md", ".html", ".png", ".jpg", ".docx", ".toml", "readme", "readme.txt", "license.txt")
_MOST_NESTED = 3
_EPW_HEAD = re.compile(rb"(.*)\n(?:.*\n){0,20}?DATA PERIODS.*\n", re.IGNORECASE)


def open_tables(settings: Settings) -> list[tuple[Table, Settings]]:
    """The tables, each with the settings that name it in messages.

    Files of one layout are stacked into one table, so that the order of day and month, the decimal mark
    and a register's rise are judged from all of them.
    """
    if settings.frame is not None:
        return [(read_frame(settings.frame, settings), settings)]
    groups: dict[str, list[tuple[str, Table]]] = {}
    contents = _contents(settings)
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
        table = _open(raw, name, replace(settings, name=f"{name} (of {settings.name})"))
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


def _contents(settings: Settings) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each file, unpacked."""
    paths = list(dict.fromkeys(file for path in settings.paths for file in files_in(path)))
    are_names_unique = len({path.name for path in paths}) == len(paths)
    size = 0
    for path in paths:
        name = path.name if are_names_unique else f"{path.parent.name}/{path.name}"
        own = replace(settings, name=name)
        try:
            check_bytes(size + path.stat().st_size, settings)
            raw = path.read_bytes()
        except OSError as error:
            raise own.error(f"cannot be read: {error.strerror}.") from None
        with _refusing_damage(own):
            for member in _unpacked(raw, own):
                check_bytes(size := size + len(member[1]), settings, "expands to")
                yield member


@contextmanager
def _refusing_damage(settings: Settings) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise settings.error(f"is a damaged archive or workbook ({error}). Download it again.") from None


def _open(raw: bytes, name: str, settings: Settings) -> Table:
    table = _table(raw, settings)
    if table.cells.is_empty():
        raise settings.error("has no rows of data.")
    return unpivoted(with_vendor_metadata(table))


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


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _archive(raw: bytes, settings: Settings) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    check_bytes(sum(member.file_size for member in archive.infolist()), settings, "expands to")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise settings.error("is locked with a password. Unpack it first.")
    return archive


def _unpacked(raw: bytes, settings: Settings, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """The file itself, or those that a gzip, zip or tar archive holds."""
    members: Iterable[tuple[str, bytes]]
    if raw.startswith(_GZIP):
        size = 0
        with gzip.open(io.BytesIO(raw)) as stream:  # its trailer cannot be trusted for the size
            while chunk := stream.read(1 << 24):
                check_bytes(size := size + len(chunk), settings, "expands to")
        members = [(settings.name, gzip.decompress(raw))]
    elif raw.startswith(_ZIP) and not _is_workbook(archive := _archive(raw, settings)):
        members = ((name, archive.read(name)) for name in sorted(archive.namelist()) if _is_own(name))
    elif raw[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
            files = [each for each in tar if each.isfile() and not each.issparse() and _is_own(each.name)]
        members = ((each.name, raw[each.offset_data : each.offset_data + each.size]) for each in files)
    else:
        yield settings.name, raw
        return
    if depth == _MOST_NESTED:
        raise settings.error(f"is packed more than {_MOST_NESTED} archives deep. Unpack it first.")
    for name, content in members:
        yield from _unpacked(content, replace(settings, name=name), depth + 1)


def _is_own(member: str) -> bool:
    return not member.endswith("/") and not is_hidden(member)


def _table(raw: bytes, settings: Settings) -> Table:
    if raw.startswith(_ZIP):
        with _refusing_damage(settings):
            check_sheets(_archive(raw, settings), settings)
    if raw.startswith((_ZIP, _OLD_EXCEL)):
        return read_workbook(raw, settings)
    if settings.sheet is not None:
        raise settings.error(f"is not a workbook. Remove sheet from {settings.table}.")
    if raw.startswith(_PARQUET):
        return read_parquet(raw, settings)
    text = as_utf8(raw, settings)
    start = text[:4096].lstrip().lower()
    if not start:
        raise settings.error("is empty.")
    if start.startswith((b"%pdf", b"{", b"[{", b"[\n", b"<html", b"<!doctype html", b"<table")):
        what = {b"%": "a PDF", b"<": "a web page"}.get(start[:1], "JSON")
        raise settings.error(f"is {what}, not a table. Export the data as CSV, xlsx or Green Button XML.")
    if start.startswith(b"<"):
        from grids.readers.green_button import read_green_button

        return read_green_button(text, settings)
    if start.startswith(b"location,") and (epw := _EPW_HEAD.match(text)):
        rows = read_delimited(b"\n" * epw[0].count(b"\n") + text[epw.end() :], settings)
        return replace(rows, notes=(epw[1].decode().rstrip(","),))
    return read_nem12(text, settings) if is_nem12(text) else read_delimited(text, settings)
