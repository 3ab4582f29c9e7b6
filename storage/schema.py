"""The stored format: flat Parquet types as BI tools like them, with each column's unit and meaning."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from polars.io.plugins import register_io_source

from grids.columns import ANSWER_COLUMNS, COLUMNS, KEY_COLUMNS, PARAMETER_COLUMNS, Column
from storage.folder import replacing

FORMAT_VERSION = 3

_TYPES: dict[str, tuple[pl.DataType, pa.DataType]] = {
    "number": (pl.Float64(), pa.float64()),
    "whole": (pl.Int64(), pa.int64()),
    "flag": (pl.Boolean(), pa.bool_()),
    "name": (pl.String(), pa.large_string()),
    "time": (pl.Datetime("us"), pa.timestamp("us")),
}
_ROW_GROUP_ROWS = 65_536
_METRIC = "A function of the dispatch, given to sweep.run as a metric"


def result_columns_of(manifest: Mapping[str, Any]) -> dict[str, Column]:
    """The columns of a run's results, in order: the fixed ones, its grid's dotted keys, and its metrics."""
    dotted = (COLUMNS[name] for name in manifest.get("grid", {}).get("dotted", ()))
    metrics = (Column(name, "", _METRIC, title=name) for name in manifest.get("metrics", ()))
    columns = (*KEY_COLUMNS, *PARAMETER_COLUMNS, *dotted, *ANSWER_COLUMNS, *metrics)
    return {column.name: column for column in in_currency(columns, manifest)}


def in_currency(columns: Iterable[Column], manifest: Mapping[str, Any]) -> list[Column]:
    """With the site's currency in their units, where the grid names it."""
    currency = manifest.get("site", {}).get("currency") or "currency"
    return [
        replace(column, unit=re.sub(r"^currency\b", lambda _: currency, column.unit)) for column in columns
    ]


def polars_schema(columns: Iterable[Column]) -> pl.Schema:
    return pl.Schema({column.name: _TYPES[column.kind][0] for column in columns})


def write_parquet(frame: pl.DataFrame, path: Path, columns: Iterable[Column]) -> None:
    """Writes these columns, with null for NaN and infinity. The file appears whole or not at all."""
    columns = tuple(columns)
    with replacing(Path(path)) as draft:
        conform(frame, columns).write_parquet(draft, **_options(columns))


def stream_parquet(frames: Iterable[pl.DataFrame], path: Path, columns: Iterable[Column]) -> None:
    """Writes frames that already conform, one after the other, with only a few in memory."""
    columns = tuple(columns)
    stopped: list[BaseException] = []

    def source(*_: Any) -> Iterator[pl.DataFrame]:
        try:
            yield from frames
        except Exception as error:  # Polars would hand it back as one of its own.
            stopped.append(error)

    try:
        register_io_source(source, schema=polars_schema(columns)).sink_parquet(path, **_options(columns))
    except pl.exceptions.ComputeError as error:
        raise OSError(str(error)) from None
    if stopped:
        raise stopped[0]


def write_in_parts(frames: Iterable[pl.DataFrame], path: Path, columns: Iterable[Column]) -> None:
    """As `stream_parquet`, but the frames are made in the calling thread, which Ray and Ctrl-C need."""
    columns = tuple(columns)
    options = _options(columns)
    schema = options["arrow_schema"].with_metadata(options["metadata"])
    with pq.ParquetWriter(path, schema, compression=options["compression"]) as file:
        for frame in frames:
            file.write_table(frame.to_arrow().cast(schema))


def conform(frame: pl.DataFrame, columns: Iterable[Column]) -> pl.DataFrame:
    return frame.select(_conformed(column) for column in columns)


def read_columns(path: Path) -> tuple[Column, ...]:
    """The columns of a file written here, from its own metadata."""
    described = json.loads(pq.read_metadata(path).metadata[b"sweep.columns"])
    return tuple(Column(name, **facts) for name, facts in described.items())


def _conformed(column: Column) -> pl.Expr:
    values = pl.col(column.name).cast(_TYPES[column.kind][0])
    return pl.when(values.is_finite()).then(values) if column.kind == "number" else values


def _options(columns: tuple[Column, ...]) -> dict[str, Any]:
    # Arrow-based readers see a field's metadata; others, such as DuckDB, only the file's.
    fields = [
        pa.field(each.name, _TYPES[each.kind][1], metadata={"unit": each.unit, "meaning": each.meaning})
        for each in columns
    ]
    described = {
        each.name: {"unit": each.unit, "meaning": each.meaning, "kind": each.kind} for each in columns
    }
    return {
        "compression": "snappy",
        "row_group_size": _ROW_GROUP_ROWS,
        "arrow_schema": pa.schema(fields),
        "metadata": {"sweep.format_version": str(FORMAT_VERSION), "sweep.columns": json.dumps(described)},
    }
