"""SQL over a run's results, with DuckDB."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from grids.arrays import IntArray
from grids.columns import COLUMNS
from grids.errors import InputError, InputWarning, suggestion
from storage.exports import identifier, literal, open_database
from storage.folder import scratch_folder
from storage.runs import StoredRun, open_run
from storage.schema import in_currency, read_columns

_WRITTEN_BY = {"sensitivity": "analyze", "recommendation": "recommend", "portfolio": "portfolio"}
"""The tables beside `results`, each with the command that writes it."""
_BATCH_ROWS = 10_000
_QUERIES = ("SELECT", "MULTI")  # DuckDB counts DESCRIBE and SUMMARIZE as SELECT, PIVOT as MULTI.
_CASTS = {"decimal": "DOUBLE", "hugeint": "BIGINT", "enum": "VARCHAR", "null": "VARCHAR"}
_PLAIN_TYPE = re.compile(
    r"u?(tiny|small|big)int|u?integer|float|double|boolean|varchar|date|time|timestamp.*"
)
_NESTED_TYPES = ("list", "array", "struct")
_AFTER_A_COLUMN = re.compile(
    rb"$|[=<>!,);:|~^\[\]]|(not\s+)?(in|i?like|between|similar|glob)\b"
    rb"|(is|isnull|notnull|and|or|as|from|asc|desc|nulls|order|having|limit|then|else|end|collate)\b",
    re.IGNORECASE,
)
"""What can follow a column's name, but cannot follow SQL's own CASE."""


def query(
    results: str | PathLike[str], sql: str, *, parameters: Mapping[str, Any] | None = None
) -> pl.DataFrame:
    """Run one SQL query over the tables of a results folder.

    They are `results`, `columns`, and once they are written `sensitivity`, `recommendation` and `portfolio`.
    `parameters` gives the values of placeholders such as `$name`. While a run is going, `results` holds the
    scenarios that have finished, and a warning says so.
    """
    with answer(results, sql, parameters=parameters) as batches:
        return pl.concat(list(batches))


@contextmanager
def answer(
    results: str | PathLike[str], sql: str, *, parameters: Mapping[str, Any] | None = None, flat: bool = False
) -> Iterator[Iterator[pl.DataFrame]]:
    """The answer to a query, batch by batch. With `flat`, lists and structs come as text."""
    with open_run(results) as run, connect(run) as connection, _mistakes("The query", run):
        sql = _with_case_quoted(sql)
        _check_statement(connection, sql)
        relation = connection.sql(_without_semicolons(sql), params=dict(parameters) if parameters else None)
        if relation is None:
            raise InputError("This statement gives no rows. Write a query, such as SELECT * FROM results.")
        warn_if_unfinished(run, connection)
        batches = in_batches(_portable(relation, flat))
        yield chain([next(batches)], batches)  # So that a query fails before anything is printed.


def matching(run: StoredRun, condition: str, flag: str = "--where") -> IntArray:
    """The sorted `scenario_index` of the rows for which an SQL condition holds. Errors name `flag`."""
    with connect(run) as connection:
        rows = selected(run, connection, condition, flag)
        return rows.select("scenario_index").pl().to_series().sort().to_numpy()


def evaluated(run: StoredRun, text: str) -> pl.DataFrame:
    """`scenario_index`, sorted, and the value of an SQL expression, named by `as NAME` or else its text."""
    with connect(run) as connection, _mistakes(f"--output {text}", run):
        expression = duckdb.SQLExpression(_with_case_quoted(text))
        rows = connection.table("results").select("scenario_index", expression).pl().sort("scenario_index")
        scenarios = count(connection.table("results"))
    kind = rows.dtypes[-1]
    if rows.shape != (scenarios, 2) or not (kind.is_numeric() or kind == pl.Boolean):
        raise InputError(
            f"--output {text} must give one number for each scenario, as npv / capacity_kwh does."
        )
    name = rows.columns[1] if re.search(r'(?i)\sas\s+(\w+|"[^"]+")\s*$', text) else text.strip()
    return pl.DataFrame([rows.to_series(0), rows.to_series(1).cast(pl.Float64).alias(name)])


def selected(
    run: StoredRun, connection: duckdb.DuckDBPyConnection, where: str, flag: str = "--where"
) -> duckdb.DuckDBPyRelation:
    """The rows of `results` for which `where` holds; there is at least one."""
    with _mistakes(f"{flag} {where}", run):
        rows = connection.table("results").filter(_with_case_quoted(where))
        if not count(rows):
            raise InputError(f"{flag} {where} matches no scenario of {run.location}.")
    return rows


@contextmanager
def connect(run: StoredRun) -> Iterator[duckdb.DuckDBPyConnection]:
    """A database with the run's tables."""
    files = {"results": run.results_path} | {table: run.fetch(f"{table}.parquet") for table in _WRITTEN_BY}
    with scratch_folder() as scratch, open_database(scratch) as database:
        for table, path in files.items():
            if path is not None:
                add_view(database, table, path, run)
        yield database


def add_view(database: duckdb.DuckDBPyConnection, table: str, path: Path, run: StoredRun) -> None:
    """A Parquet file of ours as a table, whose columns are added to `columns`."""
    pattern = re.sub(r"[*?\[]", r"[\g<0>]", str(path.resolve()))  # DuckDB takes a path as a glob.
    source = f"read_parquet({literal(pattern)}, hive_partitioning = false)"
    try:
        is_advice = (
            table in ("recommendation", "portfolio") and "battery" in database.sql(f"FROM {source}").columns
        )
        fields = "* REPLACE (coalesce(battery, 'nothing') AS battery)" if is_advice else "*"
        database.execute(f"CREATE VIEW {table} AS SELECT {fields} FROM {source}")
    except duckdb.Error as error:
        remedy = f"sweep {_WRITTEN_BY.get(table, 'run')}"
        raise InputError(f"{path} is not a readable Parquet file. `{remedy}` writes it again.") from error
    described = in_currency(read_columns(path), run.manifest)
    database.execute("CREATE TABLE IF NOT EXISTS columns (source TEXT, name TEXT, unit TEXT, meaning TEXT)")
    rows = (", ".join(map(literal, (table, c.name, c.unit, c.meaning))) for c in described)
    database.execute(f"INSERT INTO columns VALUES ({'), ('.join(rows)})")


def count(relation: duckdb.DuckDBPyRelation) -> int:
    return int(relation.aggregate("count(*)").fetchall()[0][0])


def warn_if_unfinished(run: StoredRun, connection: duckdb.DuckDBPyConnection) -> None:
    if not run.complete:
        done, planned = count(connection.table("results")), run.manifest["grid"]["scenarios"]
        text = f"The run in {run.location} is unfinished: `results` holds {done:,} of {planned:,} scenarios."
        warnings.warn(text, InputWarning, stacklevel=2)


def in_batches(relation: duckdb.DuckDBPyRelation) -> Iterator[pl.DataFrame]:
    """The rows in order, in at least one frame, so that an empty answer keeps its columns."""
    reader = relation.to_arrow_reader(_BATCH_ROWS)
    yield pl.DataFrame(next(reader, reader.schema.empty_table()))
    yield from map(pl.DataFrame, reader)


def _check_statement(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    statements = connection.extract_statements(sql)
    if len(statements) != 1:
        raise InputError(f"Give one SQL query, such as SELECT * FROM results; this has {len(statements)}.")
    try:
        is_query = statements[0].type.name in _QUERIES
    except ValueError:  # DuckDB's Python client has no name for some kinds of statement.
        is_query = False
    if not is_query:
        raise InputError(
            "Only queries are run (SELECT, WITH, PIVOT, DESCRIBE, SUMMARIZE): nothing is changed or "
            "installed. For a database of your own to change, use `sweep export --format duckdb`."
        )


def _with_case_quoted(sql: str) -> str:
    """Put quotes round `case` wherever it names the column. Unquoted, it is a word of SQL."""
    text = sql.encode()  # DuckDB's tokens count bytes.
    starts = [place for place, _ in duckdb.tokenize(sql)]
    for start, following in reversed(list(pairwise([*starts, len(text)]))):
        if re.match(rb"(?i)case\b", text[start:following]) and _AFTER_A_COLUMN.match(text, following):
            text = text[:start] + b'"case"' + text[start + len("case") :]
    return text.decode()


def _without_semicolons(sql: str) -> str:
    """DuckDB cannot nest a query in which a comment follows the semicolon. Its tokens count bytes."""
    text = bytearray(sql.encode())
    for place, _ in duckdb.tokenize(sql):
        text[place : place + 1] = text[place : place + 1].replace(b";", b" ")
    return text.decode()


def _portable(relation: duckdb.DuckDBPyRelation, flat: bool) -> duckdb.DuckDBPyRelation:
    """With unique column names, and only types that Polars, CSV and JSON all hold."""
    names: list[str] = []
    fields = []
    for position, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), start=1):
        while name.casefold() in names:
            name += f"_{position}"
        names.append(name.casefold())
        kept = _PLAIN_TYPE.fullmatch(kind.id) or (kind.id in _NESTED_TYPES and not flat)
        value = f"#{position}" if kept else f"CAST(#{position} AS {_CASTS.get(kind.id, 'VARCHAR')})"
        fields.append(f"{value} AS {identifier(name or f'column_{position}')}")
    return relation.project(", ".join(fields))


@contextmanager
def _mistakes(subject: str, run: StoredRun) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise InputError(f"{subject}: {_explained(str(error).strip(), run)}") from error


def _explained(message: str, run: StoredRun) -> str:
    if table := re.search(r'Table with name "?(.+?)"? does not exist', message):
        if command := _WRITTEN_BY.get(name := table[1].casefold()):
            return f"there is no table {name} yet. `sweep {command} {run.location}` writes it."
        return f'there is no table "{table[1]}". {suggestion(table[1], ("results", *_WRITTEN_BY, "columns"))}'
    if extension := re.search(r"exists in the (\w+) extension|requires the extension (\w+)", message):
        return f"this needs DuckDB's {extension[1] or extension[2]} extension, and sweep loads none."
    if column := re.search(r'Referenced column "(.+?)" (was )?not found', message):
        close = suggestion(column[1], set(COLUMNS) - {column[1]})
        if column[1] not in COLUMNS and close.startswith("Did"):
            return f'there is no column "{column[1]}". {close}'
        return f"{message}\nText goes in single quotes, as in load = 'home'. FROM columns lists the columns."
    return message
