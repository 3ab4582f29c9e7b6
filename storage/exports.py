"""Results as CSV, JSON, an Excel workbook or a DuckDB file, and putting such a file in its place."""

from __future__ import annotations

import io
import os
import tempfile
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import polars.selectors as cs

from grids.errors import InputError
from storage.folder import scratch_folder, temporary_errors
from storage.runs import OUTDATED, StoredRun

if TYPE_CHECKING:
    import duckdb

MAX_ROWS = 1_048_575
"""Excel's limit for a sheet, less the header."""

_OTHER_ENDINGS = {".duckdb": (".db", ".ddb"), ".html": (".htm",), ".csv": (".txt",)}
# Where a spreadsheet would start a formula. It may split on semicolons or tabs, whatever the file meant.
_FORMULA_START = r'(^|[;\t\r\n])([ "]*[=+\-@＝＋－＠])'
_WIDEST = 90
_FIRST_DATE = datetime(1900, 3, 1)  # Excel has no earlier dates, or counts them wrongly.
# The oldest file format that every DuckDB 1.x and 2.x opens: the drivers of BI tools lag behind.
_STORAGE_VERSION = "v1.0.0"


def deliver(write: Callable[[Path], object], run: StoredRun, name: str, target: Path | None) -> Path | str:
    """Has `write` make a file, moves it to `target` or else to `name` in the run's folder, and says where.

    The file appears whole or not at all. `write` may put temporary files beside the path that it is given.
    """
    if target is None:
        with scratch_folder() as scratch:
            with temporary_errors():
                write(scratch / name)
            place = run.put(name, scratch / name)
        return place if "://" in place else Path(place)
    try:
        with tempfile.TemporaryDirectory(
            prefix=".sweep-", dir=target.parent, ignore_cleanup_errors=True
        ) as beside:
            write(draft := Path(beside, name))
            os.replace(draft, target)
        target.with_name(target.name + OUTDATED).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written: {error.strerror or error}. "
            "Close it if a program has it open, free some space, or name another file with --out."
        ) from None
    return target


def checked_target(out: str | PathLike[str] | None, name: str) -> Path | None:
    """The local file that `--out` names, if given. `name` is the default file name, with the right ending."""
    if out is None:
        return None
    if "://" in str(out):
        raise InputError(f"--out {out} must be a local file. Without --out the file goes beside the results.")
    target, ending = Path(out).expanduser(), Path(name).suffix
    if target.is_dir():
        return target / name
    # This also keeps a slip from overwriting the grid file or the results themselves.
    if target.suffix.casefold() not in (ending, *_OTHER_ENDINGS.get(ending, ())):
        raise InputError(f"--out {out} must end in {ending}, or be an existing folder.")
    if not target.parent.is_dir():
        raise InputError(f"--out {out}: there is no folder {target.parent}.")
    return target


def csv_chunks(batches: Iterable[pl.DataFrame]) -> Iterator[str]:
    """CSV in which text that a spreadsheet would take for a formula is preceded by an apostrophe."""
    for number, batch in enumerate(batches):
        if number == 0:
            header = pl.DataFrame([batch.columns], orient="row")
            yield _defused(header).write_csv(include_header=False)
        yield _defused(batch).write_csv(include_header=False, datetime_format="%Y-%m-%d %H:%M:%S%.f")


def _defused(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame(
        column.str.replace_all(_FORMULA_START, "${1}'${2}") if column.dtype == pl.String else column
        for column in frame
    )


def json_chunks(batches: Iterable[pl.DataFrame]) -> Iterator[str]:
    """JSON: one array with an object a line. NaN and infinity become null."""
    yield "["
    separator = "\n"
    for batch in batches:
        if len(batch):
            stamped = batch.with_columns(cs.datetime(time_zone=None).dt.to_string("%Y-%m-%dT%H:%M:%S%.f"))
            yield separator + stamped.write_ndjson().rstrip("\n").replace("\n", ",\n")
            separator = ",\n"
    yield "\n]\n"


def write_workbook(sheets: Mapping[str, Iterable[pl.DataFrame]], path: Path) -> None:
    """Write typed cells, row by row. Text is always written as text, so none becomes a formula or a link."""
    import xlsxwriter

    options = {"constant_memory": True, "use_zip64": True, "tmpdir": str(path.parent)}
    archive = io.BytesIO()  # XlsxWriter cannot close an archive on a full disk without printing tracebacks.
    workbook = xlsxwriter.Workbook(archive, options)
    for name, batches in sheets.items():
        _write_sheet(workbook, name, batches)
    try:
        workbook.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        traceback.clear_frames(error.args[0].__traceback__)  # Ends its ZipFile while `archive` is open.
        raise error.args[0] from None
    path.write_bytes(archive.getbuffer())


def _write_sheet(workbook: Any, name: str, batches: Iterable[pl.DataFrame]) -> None:
    sheet = workbook.add_worksheet(name)
    heading = workbook.add_format({"bold": True, "bg_color": "#E8EEF4", "bottom": 1})
    stamp = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm"})
    widths: list[int] = []
    row = 0
    for batch in batches:
        if not widths:
            for place, title in enumerate(batch.columns):
                sheet.write_string(0, place, title, heading)
        needed = [_width(column) for column in batch]
        widths = list(map(max, widths or needed, needed))
        writers = [_cell_writer(sheet, dtype, stamp) for dtype in batch.dtypes]
        for values in batch.fill_nan(None).iter_rows():
            row += 1
            for place, value in enumerate(values):
                if value is not None:
                    writers[place](row, place, value)
    for place, width in enumerate(widths):
        sheet.set_column(place, place, width)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, row, len(widths) - 1)


def _cell_writer(sheet: Any, dtype: pl.DataType, stamp: Any) -> Callable[[int, int, Any], Any]:
    def write_time(row: int, place: int, moment: datetime) -> None:
        if moment < _FIRST_DATE:
            sheet.write_string(row, place, moment.isoformat(" "))
        else:
            sheet.write_datetime(row, place, moment, stamp)

    def write_text(row: int, place: int, text: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would copy this in as raw XML.
            sheet.write_rich_string(row, place, text[:1], text[1:2], text[2:])
        else:
            sheet.write_string(row, place, text)

    if dtype == pl.Boolean:
        return sheet.write_boolean
    if dtype == pl.Datetime:
        return write_time
    return sheet.write_number if dtype.is_numeric() else write_text


def _width(column: pl.Series) -> int:
    """In characters, with room for the filter's button."""
    content = 16 if column.dtype == pl.Datetime else 10
    if column.dtype == pl.String:
        content = max(column.drop_nulls().str.len_chars().to_list(), default=0)
    return min(max(len(column.name) + 2, content) + 2, _WIDEST)


def literal(text: str) -> str:
    """Text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """A table's or column's name, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


def open_database(scratch: Path) -> duckdb.DuckDBPyConnection:
    """An empty database that reads local files only, loads no extension, and spills into `scratch`."""
    import duckdb

    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "custom_extension_repository": str(scratch),
            "temp_directory": str(scratch),
            "python_enable_replacements": False,
        }
    )
    database.execute("SET enable_progress_bar = false")
    return database


def write_database(
    database: duckdb.DuckDBPyConnection, tables: Mapping[str, duckdb.DuckDBPyRelation], path: Path
) -> None:
    """Copy `tables` into a new file, with each row of the table `columns` as its column's comment."""
    import duckdb

    try:
        database.execute(
            f"ATTACH {literal(str(path))} AS copy (TYPE duckdb, STORAGE_VERSION '{_STORAGE_VERSION}')"
        )
        for name, rows in tables.items():
            rows.create_view("copied_rows")
            database.execute(f"CREATE TABLE copy.{identifier(name)} AS FROM copied_rows")
        for table, name, unit, meaning in tables["columns"].fetchall():
            comment = f"{meaning} [{unit}]" if unit else meaning
            database.execute(
                f"COMMENT ON COLUMN copy.{identifier(table)}.{identifier(name)} IS {literal(comment)}"
            )
        database.execute("CHECKPOINT copy")  # Detaching alone may leave rows in a log beside the file.
        database.execute("DETACH copy")
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise OSError(str(error).partition("\n")[0].rpartition('": ')[2]) from None
