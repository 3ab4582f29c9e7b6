"""Opens a file, unpacks it and picks its format's reader by the content, whatever the name."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace

from grids.readers.delimited import as_utf8, read_delimited
from grids.readers.layout import unpivoted
from grids.readers.nem12 import is_nem12, read_nem12
from grids.readers.settings import Settings, check_bytes, quoted
from grids.readers.table import Table
from grids.readers.vendors import with_vendor_metadata
from grids.readers.workbooks import check_sheets, read_parquet, read_workbook

_ZIP, _GZIP, _OLD_EXCEL, _PARQUET = b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_EPW_HEAD = re.compile(rb"(.*)\n(?:.*\n){0,20}?DATA PERIODS.*\n", re.IGNORECASE)


def open_table(settings: Settings) -> Table:
    try:
        check_bytes(settings.path.stat().st_size, settings)
        raw = settings.path.read_bytes()
    except OSError as error:
        raise settings.error(f"cannot be read: {error.strerror}.") from None
    try:
        table = _table(_unpacked(raw, settings), settings)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise settings.error(f"is a damaged archive or workbook ({error}). Download it again.") from None
    if table.cells.is_empty():
        raise settings.error("has no rows of data.")
    return unpivoted(with_vendor_metadata(table))


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _archive(raw: bytes, settings: Settings) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    check_bytes(sum(member.file_size for member in archive.infolist()), settings, "expands to")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise settings.error("is locked with a password. Unpack it first.")
    return archive


def _unpacked(raw: bytes, settings: Settings) -> bytes:
    if raw.startswith(_GZIP):
        size = 0
        with gzip.open(io.BytesIO(raw)) as stream:  # its trailer cannot be trusted for the size
            while chunk := stream.read(1 << 24):
                check_bytes(size := size + len(chunk), settings, "expands to")
        return gzip.decompress(raw)
    if not raw.startswith(_ZIP) or _is_workbook(archive := _archive(raw, settings)):
        return raw
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise settings.error(f"holds {len(members)} files ({quoted(*members)}). Unpack it and name one.")
    return archive.read(members[0])


def _table(raw: bytes, settings: Settings) -> Table:
    if raw.startswith(_ZIP):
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
