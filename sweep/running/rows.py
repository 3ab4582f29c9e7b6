"""From coded parameters and a worker's answers to rows of the results table, and back."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.clock import wall_s
from grids.columns import COLUMNS
from grids.grid import COLUMN, Labels
from grids.parameters import PARAMETERS
from jobs.schedule import Finished
from jobs.worker import NUMBER_FIELDS, TEXT_FIELDS
from storage.schema import conform


def result_rows(finished: Sequence[Finished], labels: Labels) -> pl.DataFrame:
    batches, answers = zip(*finished, strict=True)
    scenarios = np.asfortranarray(np.concatenate([batch.scenarios for batch in batches]))
    columns: dict[str, Any] = {
        "scenario_id": list(chain.from_iterable(batch.ids for batch in batches)),
        "scenario_index": np.concatenate([batch.indices for batch in batches]),
    }
    columns |= {name: _decoded(name, scenarios[:, place], labels) for name, place in COLUMN.items()}
    columns |= zip(NUMBER_FIELDS, np.concatenate([each.numbers for each in answers], axis=1), strict=True)
    for name in TEXT_FIELDS:
        columns[name] = pl.Series(
            list(chain.from_iterable(each.texts[name] for each in answers)), dtype=pl.String
        )
    return conform(pl.DataFrame(columns), COLUMNS.values())


def coded(row: Mapping[str, Any]) -> tuple[FloatArray, Labels]:
    """A stored row's parameters as a matrix of one row, with the labels that go with it."""
    labels = {name: (row[name],) for name, parameter in PARAMETERS.items() if parameter.kind == "name"}
    return np.array([[0.0 if name in labels else _code(name, row[name]) for name in COLUMN]]), labels


def coded_rows(rows: pl.DataFrame, labels: Labels) -> FloatArray:
    """The parameters of stored rows as a matrix. `labels` has every name that they use."""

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
