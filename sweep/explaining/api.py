"""`sweep.show`: one scenario of a run, solved again and explained."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import polars as pl

from grids.errors import InputError, InputWarning
from storage.runs import StoredRun, open_run
from sweep.explaining import sentences, tables, terminal
from sweep.explaining.solving import Solved, solve_again
from sweep.explaining.tables import CURVE_COLUMNS, DISPATCH_COLUMNS
from sweep.running.replay import stored_scenario
from sweep.text.numbers import counted


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """A frame has no rows where the scenario has nothing to put in it."""

    text: str
    row: Mapping[str, Any]
    """The scenario's row of the results. One that was skipped or had failed has its new answer."""
    dispatch: pl.DataFrame
    cost_curve: pl.DataFrame
    bill: pl.DataFrame
    paragraphs: Mapping[str, str]
    """The prose of `text` by heading, not wrapped."""
    comparison: list[list[str]]
    """The table of `text`: the bill and the flows, without the battery and with it."""
    notes: tuple[str, ...]
    """What to be wary of. `text` ends with these."""
    files: tuple[str, ...] = ()
    """What `sweep.show` wrote."""

    def __repr__(self) -> str:
        return self.text


def explain(run: StoredRun, key: str | int) -> Explanation:
    solved = solve_again(stored_scenario(run, key))
    paragraphs, notes = sentences.paragraphs(solved), tuple(sentences.notes(solved))
    row, comparison = _row(solved), tables.comparison(solved)
    return Explanation(
        terminal.text(row, paragraphs, comparison, notes),
        row,
        tables.dispatch_table(solved),
        tables.curve_table(solved),
        tables.bill_table(solved),
        paragraphs,
        comparison,
        notes,
    )


def _row(solved: Solved) -> dict[str, Any]:
    answer = solved.answer._asdict()
    nulls = {name: None for name, value in answer.items() if isinstance(value, float) and math.isnan(value)}
    return {**solved.scenario.row, **answer, **nulls}


def show(results: str | PathLike[str], scenario: str | int) -> Explanation:
    """Solve one scenario again from what its run's folder holds, and explain its size.

    `scenario` is a `scenario_index`, a `scenario_id`, or a start of one that no other shares. The result has
    `text`, `notes`, `row`, `files`, and the Polars frames `dispatch`, `cost_curve` and `bill`. The first two
    frames are also written as Parquet to `scenarios/<scenario_id>/` in the folder.
    """
    with open_run(results) as run:
        explanation = explain(run, scenario)
        if count := len(run.manifest["warnings"]):
            reminder = f"this run drew {counted(count, 'warning')}; see: sweep status {run.location}"
            warnings.warn(reminder, InputWarning, stacklevel=2)
        files: list[str] = []
        try:
            files.extend(_write(run, explanation))
        except InputError as error:  # Someone else's folder can still be explained.
            warnings.warn(str(error), InputWarning, stacklevel=2)
    return replace(explanation, files=tuple(files))


def _write(run: StoredRun, explanation: Explanation) -> Iterator[str]:
    for name, frame, columns in (
        ("dispatch.parquet", explanation.dispatch, DISPATCH_COLUMNS),
        ("cost_curve.parquet", explanation.cost_curve, CURVE_COLUMNS),
    ):
        if len(frame):
            yield run.put_table(f"scenarios/{explanation.row['scenario_id']}/{name}", frame, columns)
