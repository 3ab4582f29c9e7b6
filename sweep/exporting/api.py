"""Results as CSV, xlsx or a DuckDB file."""

from collections.abc import Iterator
from functools import partial
from os import PathLike
from pathlib import Path

import duckdb
import polars as pl

from grids.errors import InputError, suggestion
from storage.checkpoints import blocks_of
from storage.exports import (
    MAX_ROWS,
    checked_target,
    csv_chunks,
    deliver,
    literal,
    write_database,
    write_workbook,
)
from storage.folder import scratch_folder, temporary_errors
from storage.runs import StoredRun, open_run
from storage.schema import write_in_parts
from sweep.explaining.tables import CASH_FLOW_COLUMNS, MONTH_COLUMNS
from sweep.exporting.defaults import without_idle_defaults
from sweep.exporting.detail import cash_flows, monthly_bills
from sweep.querying.api import add_view, connect, count, in_batches, selected, warn_if_unfinished
from sweep.running.runner import Options

FORMATS = ("csv", "xlsx", "duckdb")
_DETAIL = ("monthly_bills", "cash_flow", "recommendation", "portfolio")


def export(
    results: str | PathLike[str],
    *,
    format: str | None = None,
    out: str | PathLike[str] | None = None,
    where: str | None = None,
    detail: bool = False,
    workers: int | None = None,
) -> Path | str:
    """Write the results as "csv", "xlsx" or "duckdb", and return the file's path (its URL, on S3).

    The file is `out`, or `results.<format>` in the results folder. Without `format`, the ending of `out`
    decides, and else it is CSV. `where` is an SQL condition that picks the rows.

    `detail` adds the tables `monthly_bills` and `cash_flow` for those rows, and `recommendation` and
    `portfolio` if they are written; as CSV each is a file such as `results_cash_flow.csv`. The bills need
    each dispatch solved once more, for which `workers` is as in `run`.
    """
    format, options = _chosen_format(format, out), Options(workers, progress=True)
    target = checked_target(out, name := f"results.{format}")
    with open_run(results) as run, connect(run) as database, scratch_folder() as scratch:
        rows = database.table("results") if where is None else selected(run, database, where)
        if format == "xlsx":
            _check_sheet_sizes({"results": rows})
        warn_if_unfinished(run, database)
        wanted = ["sensitivity", *(_DETAIL if detail else ["cash_flow"] * _has_lenders_table(rows, format))]
        _add_detail(run, database, rows, wanted, scratch, options)
        present = {name for (name,) in database.sql("SHOW TABLES").fetchall()}
        tables = {"results": rows.project(without_idle_defaults(run))}
        tables |= {name: database.table(name) for name in wanted if name in present}
        tables["columns"] = database.table("columns").filter(f"source IN ({', '.join(map(literal, tables))})")
        if format == "xlsx":
            _check_sheet_sizes(tables)
            return deliver(
                partial(write_workbook, {n: in_batches(t) for n, t in tables.items()}), run, name, target
            )
        if format == "duckdb":
            return deliver(partial(write_database, database, tables), run, name, target)
        for table in (each for each in _DETAIL if each in tables):
            beside = target and target.with_stem(f"{target.stem}_{table}")
            deliver(partial(_write_csv, tables[table]), run, f"results_{table}.csv", beside)
        return deliver(partial(_write_csv, tables["results"]), run, name, target)


def _has_lenders_table(rows: duckdb.DuckDBPyRelation, format: str) -> bool:
    """A workbook has the cash flows unasked where a loan or aging makes the years differ, if they fit."""
    if format != "xlsx" or not count(rows.filter("loan_share > 0 OR by_year IS NOT NULL")):
        return False
    return bool(rows.aggregate("sum(2 * ceil(lifetime_years + 1))").fetchall()[0][0] <= MAX_ROWS)


def _add_detail(
    run: StoredRun,
    database: duckdb.DuckDBPyConnection,
    rows: duckdb.DuckDBPyRelation,
    wanted: list[str],
    scratch: Path,
    options: Options,
) -> None:
    """A design can hold one scenario twice. It counts once here, so that a join on its id doubles nothing."""
    if "cash_flow" not in wanted:
        return
    keys = rows.select("scenario_id", "scenario_index").pl()
    firsts = keys.filter(pl.col("scenario_id").is_first_distinct())["scenario_index"].implode()

    def blocks() -> Iterator[pl.DataFrame]:
        picked = (each.filter(pl.col("scenario_index").is_in(firsts)) for each in blocks_of(run.results_path))
        return (each for each in picked if len(each))

    made = {
        "monthly_bills": (monthly_bills(run, blocks(), options), MONTH_COLUMNS),
        "cash_flow": (cash_flows(blocks()), CASH_FLOW_COLUMNS),
    }
    for table, (frames, columns) in made.items():
        if table in wanted:
            with temporary_errors():
                write_in_parts(frames, scratch / f"{table}.parquet", columns)
            add_view(database, table, scratch / f"{table}.parquet", run)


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
    is_ascii = not texts or not count(
        rows.filter(" OR ".join(f"strlen({text}) > length({text})" for text in texts))
    )
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        file.writelines(csv_chunks(in_batches(rows)))
