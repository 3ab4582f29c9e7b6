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
from sweep.explaining.solving import QUICK_STEPS, Solved, solve_again
from sweep.explaining.tables import CASH_FLOW_COLUMNS, CURVE_COLUMNS, DISPATCH_COLUMNS, MONTH_COLUMNS
from sweep.running.answers import drew_warnings
from sweep.running.replay import find_row
from sweep.running.solver import RunSolver


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """A frame has no rows where the scenario has nothing to put in it."""

    text: str
    row: Mapping[str, Any]
    """The scenario's row of the results. One that was skipped or had failed has its new answer."""
    dispatch: pl.DataFrame
    cost_curve: pl.DataFrame
    bill: pl.DataFrame
    monthly_bills: pl.DataFrame
    cash_flow: pl.DataFrame
    paragraphs: Mapping[str, str]
    """The prose of `text` by heading, not wrapped."""
    tables: Mapping[str, list[list[str]]]
    """The tables of `text` by heading, as rows of cells. The first row is the header."""
    notes: tuple[str, ...]
    """What to be wary of. `text` ends with these."""
    files: tuple[str, ...] = ()
    """What `sweep.show` wrote."""

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        from sweep.explaining.drawing import notebook_view

        return notebook_view(
            self.row, self.paragraphs, self.tables, self.notes, self.dispatch, self.cost_curve
        )


def explain(solver: RunSolver, key: str | int) -> Explanation:
    """A long horizon that takes its time says so on standard error."""
    scenario = solver.scenario(find_row(solver.run, key))
    with terminal.progress(visible=scenario.site.steps > QUICK_STEPS) as announce:
        solved = solve_again(scenario, announce)
    row, months, flows = _row(solved), tables.month_table(solved), tables.cash_flow_table(solved)
    paragraphs, notes = sentences.paragraphs(solved), tuple(sentences.notes(solved))
    printed = {
        "Bill and energy": tables.comparison(solved),
        "Monthly bills, without wear": tables.month_rows(months),
        "Cash flow of the battery": tables.cash_flow_rows(flows, "battery"),
        "Cash flow of the PV and the battery": tables.cash_flow_rows(flows, "system"),
    }
    printed = {heading: rows for heading, rows in printed.items() if rows}
    return Explanation(
        text=terminal.text(row, paragraphs, printed, notes, solver.run.dotted),
        row=row,
        dispatch=tables.dispatch_table(solved),
        cost_curve=tables.curve_table(solved),
        bill=tables.bill_table(solved),
        monthly_bills=months,
        cash_flow=flows,
        paragraphs=paragraphs,
        tables=printed,
        notes=notes,
    )


def _row(solved: Solved) -> dict[str, Any]:
    answer = solved.answer._asdict()
    nulls = {name: None for name, value in answer.items() if isinstance(value, float) and math.isnan(value)}
    return {**solved.scenario.row, **answer, **nulls}


def show(results: str | PathLike[str], scenario: str | int, *, workers: int | None = None) -> Explanation:
    """Solve one scenario again from what its run's folder holds, and explain its size.

    `scenario` is a `scenario_index`, a `scenario_id`, or a start of one that no other shares. The result has
    `text`, `notes`, `row`, `files`, and the Polars frames `dispatch`, `cost_curve`, `monthly_bills`,
    `cash_flow` and `bill`. All but the last are also written as Parquet to `scenarios/<scenario_id>/`.
    `workers` is as for `run`. What is solved is kept in the folder, so a second call solves nothing.
    """
    with open_run(results) as run, RunSolver(run, workers) as solver:
        explanation = explain(solver, scenario)
        if drew_warnings(run):
            reminder = f"this run drew warnings; see: sweep status {run.location}"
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
        ("monthly_bills.parquet", explanation.monthly_bills, MONTH_COLUMNS),
        ("cash_flow.parquet", explanation.cash_flow, CASH_FLOW_COLUMNS),
    ):
        if len(frame):
            yield run.put_table(f"scenarios/{explanation.row['scenario_id']}/{name}", frame, columns)
