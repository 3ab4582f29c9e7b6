"""Solves a run's cases again with the sizes fixed, from the inputs that its folder keeps."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import ANSWER_COLUMNS, COLUMNS
from grids.grid import COLUMN, Labels
from grids.parameters import PARAMETERS, names_with
from grids.search import Search
from jobs.dispatch.routing import KERNEL_REPAYS_STEPS
from jobs.pool.pools import Pool, open_pool, usable_cores
from jobs.scenarios import Setup
from jobs.schedule import Batch, Schedule, neighbours_first, steps_of
from storage.runs import StoredRun
from storage.schema import conform
from sweep.recommending.trials import first_alike
from sweep.running.estimate import Estimate
from sweep.running.progress import open_progress
from sweep.running.replay import row_cash_flow
from sweep.running.rows import result_rows

_DISPATCHED = tuple(name for name in PARAMETERS if name not in names_with("money", "link"))
"""Cases that agree in these share one solve, since the price of a given size changes no dispatch."""
_PRICED = ("npv", "irr", "payback_years", "system_npv", "purchase_cost", "capital_cost", "total_cost")
_SIZES_TRIED = 8
"""About as many for each case. It decides only whether Ray and the kernel are worth starting."""
_SILENT_S = 1.0


class Solver:
    """`cases` are stored rows of all that it will be asked about. It holds its workers until `stack` ends."""

    def __init__(self, run: StoredRun, cases: pl.DataFrame, stack: ExitStack, progress: bool) -> None:
        self._labels = {
            name: tuple(cases[name].unique(maintain_order=True))
            for name, each in PARAMETERS.items()
            if each.kind == "name"
        } | {"goal": ("fixed",)}
        distinct = cases.unique(_DISPATCHED)
        each_s = (distinct["solve_seconds"] / distinct["solves"].clip(1)).to_numpy()
        seconds = _SIZES_TRIED * len(distinct) * float(np.median(each_s))
        steps = (
            _SIZES_TRIED * steps_of(_coded(distinct.with_columns(goal=pl.lit("fixed")), self._labels)).sum()
        )
        search = Search(**run.manifest["search"])
        setup = Setup(run.inputs(), self._labels, search, bool(steps >= KERNEL_REPAYS_STEPS))
        workers = Estimate(seconds / 4, 0.0, False).workers(min(usable_cores(), len(distinct)))
        self._pool: Pool = stack.enter_context(open_pool(setup, workers, None))
        self._visible = progress and seconds > _SILENT_S

    def solve(self, problems: pl.DataFrame) -> pl.DataFrame:
        """The rows of results for rows of parameters whose goal is `fixed`, in the same order."""
        solved, shared = np.unique(first_alike(problems, _DISPATCHED), return_inverse=True)
        scenarios = _coded(problems[solved], self._labels)
        order = neighbours_first(scenarios, ())
        schedule = Schedule(iter([Batch(order, order.astype(str).tolist(), scenarios[order])]), len(order))
        finished = []
        with open_progress(len(order), 0, self._visible) as progress:
            for batch in self._pool.solve(schedule):
                finished += [batch] if batch else []
                progress.update(schedule.unfinished, self._pool.workers)
        answers = result_rows(finished, self._labels).sort("scenario_index")[shared]
        rows = problems.with_columns(
            *answers.select(column.name for column in ANSWER_COLUMNS), scenario_id=None, scenario_index=None
        )
        if len(solved) < len(problems):
            rows = rows.with_columns(*pl.DataFrame(map(_priced, rows.iter_rows(named=True))))
        return conform(rows, COLUMNS.values())


def _priced(row: dict[str, Any]) -> dict[str, float]:
    """The columns that hang on the row's own prices."""
    if row["cost"] is None:
        return dict.fromkeys(_PRICED, math.nan)
    battery, system = row_cash_flow(row), row_cash_flow(row, system=True)
    figures = battery.npv, battery.irr, battery.payback_years, system.npv, system.purchase_cost
    return dict(zip(_PRICED, (*figures, system.capital_cost, row["cost"] + system.capital_cost), strict=True))


def _coded(rows: pl.DataFrame, labels: Labels) -> FloatArray:
    def codes(name: str) -> pl.Series:
        if name in labels:
            return pl.Series([labels[name].index(label) for label in rows[name]], dtype=pl.Float64)
        values = rows[name].dt.epoch("s") if PARAMETERS[name].kind == "time" else rows[name]
        return values.cast(pl.Float64).fill_null(PARAMETERS[name].absent)

    return np.column_stack([codes(name).to_numpy() for name in COLUMN])
