"""From coded parameters and a worker's answers to rows of the results table, and back."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.clock import wall_s
from grids.columns import COLUMNS
from grids.dotted import KINDS, bearing_on, source_label, split_label
from grids.grid import COLUMN, Labels
from grids.parameters import PARAMETERS
from jobs.schedule import Finished
from jobs.worker import NUMBER_FIELDS, TEXT_FIELDS
from storage.schema import conform


def result_rows(finished: Sequence[Finished], labels: Labels) -> pl.DataFrame:
    batches, answers = zip(*finished, strict=True)
    columns: dict[str, Any] = {
        "scenario_id": list(chain.from_iterable(batch.ids for batch in batches)),
        "scenario_index": np.concatenate([batch.indices for batch in batches]),
    }
    columns |= _parameter_columns([batch.scenarios for batch in batches], labels)
    columns |= zip(NUMBER_FIELDS, np.concatenate([each.numbers for each in answers], axis=1), strict=True)
    for name in TEXT_FIELDS:
        columns[name] = pl.Series(
            list(chain.from_iterable(each.texts[name] for each in answers)), dtype=pl.String
        )
    dotted = {name: values for kind in KINDS for name, values in _split(columns[kind].alias(kind)).items()}
    extra = [COLUMNS[name] for name in dotted if name not in KINDS]
    return conform(pl.DataFrame(columns | dotted), (*COLUMNS.values(), *extra))


def _parameter_columns(parts: Sequence[FloatArray], labels: Labels) -> dict[str, pl.Series]:
    """Most parameters have one value, which is decoded only once."""
    first, rows = parts[0][:1], sum(map(len, parts))
    varies = np.any([(part.view(np.uint64) != first.view(np.uint64)).any(axis=0) for part in parts], axis=0)
    return {
        name: _decoded(name, np.concatenate([part[:, place] for part in parts]), labels)
        if varies[place]
        else _decoded(name, first[:, place], labels).new_from_index(0, rows)
        for name, place in COLUMN.items()
    }


def _split(labels: pl.Series) -> dict[str, pl.Series]:
    """The names and the dotted values in a column of sources' labels; nothing if they have none."""
    distinct = labels.unique().to_list()
    parts = [{labels.name: name, **values} for name, values in map(split_label, distinct)]
    if all(len(each) == 1 for each in parts):
        return {}
    places = labels.replace_strict(distinct, range(len(distinct)))
    return pl.DataFrame(parts, infer_schema_length=None)[places].to_dict()


def with_labels(rows: pl.DataFrame, dotted: Sequence[str]) -> pl.DataFrame:
    """Stored rows whose load, pv and tariff are the labels under which the inputs hold their data."""
    for kind in KINDS:
        if columns := bearing_on(kind, dotted):
            keys = rows.select(kind, *columns)
            distinct = keys.unique()
            labels = [source_label(row.pop(kind), row) for row in distinct.iter_rows(named=True)]
            distinct = distinct.with_columns(label=pl.Series(labels, dtype=pl.String))
            found = keys.join(distinct, on=keys.columns, how="left", nulls_equal=True, maintain_order="left")
            rows = rows.with_columns(found["label"].alias(kind))
    return rows


def stored_labels(rows: pl.LazyFrame, dotted: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The labels of the loads, PV sources and tariffs that these rows use."""
    distinct = with_labels(rows.select(*KINDS, *dotted).unique().collect(), dotted)
    return {kind: tuple(distinct[kind].unique().sort()) for kind in KINDS}


def coded(row: Mapping[str, Any], dotted: Sequence[str]) -> tuple[FloatArray, Labels]:
    """A stored row's parameters as a matrix of one row, with the labels that go with it."""
    labels = {name: (row[name],) for name, parameter in PARAMETERS.items() if parameter.kind == "name"}
    for kind in KINDS:
        labels[kind] = (source_label(row[kind], {name: row[name] for name in bearing_on(kind, dotted)}),)
    return np.array([[0.0 if name in labels else _code(name, row[name]) for name in COLUMN]]), labels


def coded_rows(rows: pl.DataFrame, labels: Labels) -> FloatArray:
    """The parameters of rows from `with_labels`, as a matrix. `labels` has every name that they use."""

    def codes(name: str) -> pl.Series:
        if name in labels:
            return rows[name].replace_strict(list(labels[name]), range(len(labels[name])), default=None)
        return rows[name].dt.epoch("s") if PARAMETERS[name].kind == "time" else rows[name]

    return np.column_stack(
        [codes(name).cast(pl.Float64).fill_null(PARAMETERS[name].absent) for name in COLUMN]
    )


def _decoded(name: str, codes: FloatArray, labels: Labels) -> pl.Series:
    match PARAMETERS[name].kind:
        case "name":
            names = pl.Series(labels.get(name, [None]), dtype=pl.String)
            return names.gather(np.nan_to_num(codes).astype(np.uint32))
        case "time":
            return pl.Series(codes.astype(np.int64) * 1_000_000)
    return pl.Series(codes)


def _code(name: str, value: Any) -> float:
    if value is None:
        return PARAMETERS[name].absent
    return float(wall_s(value) if PARAMETERS[name].kind == "time" else value)
