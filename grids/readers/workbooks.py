"""Workbooks and Parquet, whose typed cells become text as in any other table."""

import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import polars as pl

from grids.readers.archives import ZIP, open_zip, refusing_damage
from grids.readers.frames import as_table
from grids.readers.layout import HEAD_ROWS, find_layout
from grids.readers.reshaping import times_across, transposed
from grids.readers.settings import Settings, check_shape, quoted
from grids.readers.table import Metadata, Table

_FEWEST_ROWS = 24  # a sheet with fewer, beside one with more, is a summary


def sheet_cells(raw: bytes, settings: Settings) -> dict[str, pl.DataFrame]:
    """The cells of each sheet, or of the one that `sheet` names, as text."""
    return _book(raw, settings)[0]


def _book(raw: bytes, settings: Settings) -> tuple[dict[str, pl.DataFrame], list[str]]:
    import fastexcel

    if raw.startswith(ZIP):
        with refusing_damage(settings):
            _check_sheets(open_zip(raw, settings), settings)
    try:
        book = fastexcel.read_excel(raw)
        if settings.sheet is not None and settings.sheet not in book.sheet_names:
            raise settings.needs(f"has no sheet {quoted(settings.sheet)}", "sheet", book.sheet_names)
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in ([settings.sheet] if settings.sheet else book.sheet_names)
        }
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError) as error:
        cause = str(error).splitlines()[0]
        raise settings.error(
            f"cannot be read as a workbook ({cause}). Save it again as xlsx or CSV."
        ) from None
    # A time of day is stored as a moment of Excel's day zero, and 24:00 as the start of its day one.
    cleaned = (
        pl.all()
        .str.replace_many(["\u00a0", "\u202f", "\u2212", "\u2013"], [" ", " ", "-", "-"])
        .str.replace(r"^1899-12-3[01] ", "")
        .str.replace(r"^1900-01-01 00:00:00$", "24:00:00")
    )
    return {name: cells.select(cleaned) for name, cells in sheets.items()}, book.sheet_names


def read_workbook(raw: bytes, settings: Settings) -> tuple[dict[str, Table], list[str]]:
    """The table of each sheet of data that is to be read, and the names of all sheets."""
    sheets, names = _book(raw, settings)
    tables = {name: table for name, cells in sheets.items() if (table := _sheet_table(cells, name, settings))}
    if not tables:
        raise settings.error("has no sheet with rows of numbers. It needs a row for each interval.")
    large = {name: table for name, table in tables.items() if table.cells.height >= _FEWEST_ROWS}
    headers = [table.names for table in large.values()]
    return {name: table for name, table in tables.items() if table.names in headers} or tables, names


def _check_sheets(archive: zipfile.ZipFile, settings: Settings) -> None:
    """A sheet is held as a full rectangle, so one far cell in a small file could fill the memory."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            sheet = archive.read(name)
            columns = set(re.findall(rb' r="([A-Z]{1,3})\d', sheet))
            last = max(columns, key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
            height = max(map(int, re.findall(rb'row r="(\d{1,9})"', sheet)), default=0)
            check_shape(height, width, settings, is_sheet=True)


def _sheet_table(cells: pl.DataFrame, sheet: str, settings: Settings) -> Table | None:
    metadata = Metadata(f"workbook, sheet {quoted(sheet)}")
    head = _rows(cells.head(HEAD_ROWS))
    if (across := times_across(head)) is not None:
        return replace(transposed(_rows(cells), across, settings), metadata=metadata)
    layout = find_layout(head, _rows(cells[HEAD_ROWS :: cells.height // 40 + 1]))
    if layout is None:
        return None
    body = cells[layout.first_row :]
    body.columns, aliases = layout.names(cells.width)
    titles = tuple(",".join(row).strip(",") for row in layout.titles)
    lines = np.arange(layout.first_row, cells.height) + 1
    return Table(body, lines, titles, metadata=metadata, aliases=aliases)


def _rows(cells: pl.DataFrame) -> list[list[str]]:
    return [[(cell or "").strip() for cell in row] for row in cells.rows()]


def read_parquet(raw: bytes, settings: Settings) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(raw))
        flat = {name: kind for name, kind in scan.collect_schema().items() if not kind.is_nested()}
        check_shape(scan.select(pl.len()).collect().item(), len(flat), settings)
        return as_table(scan.collect().get_columns(), "Parquet")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise settings.error(f"cannot be read as Parquet ({str(error).splitlines()[0]}).") from None
