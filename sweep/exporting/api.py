"""Results as CSV, xlsx or a DuckDB file."""

from os import PathLike
from pathlib import Path

import duckdb

from grids.errors import InputError, suggestion
from storage.exports import MAX_ROWS, checked_target, csv_chunks, deliver, write_database, write_workbook
from storage.runs import open_run
from sweep.querying.api import connect, count, in_batches, selected, warn_if_unfinished

FORMATS = ("csv", "xlsx", "duckdb")


def export(
    results: str | PathLike[str],
    *,
    format: str | None = None,
    out: str | PathLike[str] | None = None,
    where: str | None = None,
) -> Path | str:
    """Write the results as "csv", "xlsx" or "duckdb", and return the file's path (its URL, on S3).

    The file is `out`, or `results.<format>` in the results folder. Without `format`, the ending of `out`
    decides, and else it is CSV. `where` is an SQL condition that picks the rows.
    """
    format = _chosen_format(format, out)
    target = checked_target(out, f"results.{format}")
    with open_run(results) as run, connect(run) as database:
        present = {name for (name,) in database.sql("SHOW TABLES").fetchall()}
        tables = {
            name: database.table(name) for name in ("results", "sensitivity", "columns") if name in present
        }
        if where is not None:
            tables["results"] = selected(run, database, where)
        if format == "xlsx":
            _check_sheet_sizes(tables)
        warn_if_unfinished(run, database)
        writers = {
            "csv": lambda path: _write_csv(tables["results"], path),
            "xlsx": lambda path: write_workbook({n: in_batches(t) for n, t in tables.items()}, path),
            "duckdb": lambda path: write_database(database, tables, path),
        }
        return deliver(writers[format], run, f"results.{format}", target)


def _chosen_format(format: str | None, out: str | PathLike[str] | None) -> str:
    ending = Path(out or "").suffix.removeprefix(".").casefold()
    chosen = format.casefold() if format else ending if ending in FORMATS else "csv"
    if chosen not in FORMATS:
        hint = 'Did you mean "xlsx"?' if chosen == "excel" else suggestion(chosen, FORMATS)
        raise InputError(f'--format "{format}" is not known. {hint}')
    return chosen


def _check_sheet_sizes(tables: dict[str, duckdb.DuckDBPyRelation]) -> None:
    for name, table in tables.items():
        if (rows := count(table)) > MAX_ROWS:
            raise InputError(
                f"{name} has {rows:,} rows, and an Excel sheet holds {MAX_ROWS:,} below its header. "
                "Pick fewer with --where, or use --format csv or duckdb; Power Query can read either in full."
            )


def _write_csv(rows: duckdb.DuckDBPyRelation, path: Path) -> None:
    # Excel takes a file for UTF-8 only if it has a byte order mark; some other readers trip over one.
    texts = [f'"{name}"' for name, kind in zip(rows.columns, rows.types, strict=True) if kind.id == "varchar"]
    is_ascii = not count(rows.filter(" OR ".join(f"strlen({text}) > length({text})" for text in texts)))
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        file.writelines(csv_chunks(in_batches(rows)))
