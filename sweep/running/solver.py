"""The one way in which commands solve after a run: with its inputs, settings, workers and pool.

Every answer is kept in the run's folder (`storage/kept.py`), and is found there the next time.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property, lru_cache, partial
from hashlib import blake2b
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.clock import Timeline, wall_s
from grids.columns import ANSWER_COLUMNS, COLUMNS, KEY_COLUMNS, PARAMETER_COLUMNS, Answer, Status
from grids.errors import InputError
from grids.grid import Labels
from grids.inputs import Inputs
from grids.parameters import CHOICES, PARAMETERS, Parameters
from grids.search import Search
from jobs.dispatch.curve import Point
from jobs.dispatch.routing import KERNEL_REPAYS_STEPS, WEEK_H
from jobs.measuring import Measure, Measurer, packed
from jobs.model.battery import Dispatch
from jobs.model.design import as_chosen
from jobs.model.problem import Problem
from jobs.model.site import Site
from jobs.ordering import Shared
from jobs.pool.pools import Pool, open_pool, usable_cores
from jobs.scenarios import Setup, Sites
from jobs.schedule import Batch, Finished, Schedule
from jobs.worker import Worker
from storage.kept import KEY, row_keys
from storage.runs import StoredRun
from storage.schema import conform, polars_schema
from sweep.running.estimate import Estimate
from sweep.running.progress import open_progress
from sweep.running.rows import coded, coded_rows, result_rows, stored_labels, with_labels
from sweep.running.runner import Options

if TYPE_CHECKING:
    from jobs.sizing.sizer import Sizer

_KERNEL_SOLVERS = ("dp", "ipm")
_NOT_ASKED = frozenset(column.name for column in (*KEY_COLUMNS, *ANSWER_COLUMNS))
_SILENT_S = 1.0
_STEPS = pl.col("horizon_h") * 60 / pl.col("step_minutes")
_MOST_S_A_STEP = 2e-4
_MEASURED_ROWS = 16_384


class RunSolver:
    """Open one for each command, in a `with` block, which ends its workers. Without workers none is needed.

    `workers` is as for `sweep.run`: 0 stays in this process, and None starts Ray once that would save time.
    """

    def __init__(
        self,
        run: StoredRun,
        workers: int | None = 0,
        progress: bool = False,
        worker_class: Callable[[Setup], Worker] = Worker,
        address: str | None = None,
    ) -> None:
        self.run, self._options = run, Options(workers, address, progress=progress, worker_class=worker_class)
        self.search = Search(**run.manifest["search"])
        self._stack = ExitStack()
        self._sites = lru_cache(maxsize=4)(lambda labels: Sites(self._inputs, dict(labels)))
        self._pools: dict[bool, Pool] = {}
        """By whether it is on Ray."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def scenario(self, row: Mapping[str, Any]) -> "StoredScenario":
        """The site and the parameters behind a row, which has every parameter column. Nothing is solved."""
        parameters, labels = coded(row, self.run.dotted)
        sites = self._sites(tuple(labels.items()))
        timeline = sites.timeline(
            labels["load"][0], wall_s(row["start"]), row["horizon_h"], row["step_minutes"]
        )
        site, params = next(sites.problems(parameters))
        return StoredScenario(row, site, params, timeline, self)

    def solve(self, problems: pl.DataFrame) -> pl.DataFrame:
        """Rows of results, in order, for rows of parameters: the run's own rows with any values changed.

        They have no id and no index. Nothing is skipped, and a row that fails is not kept.
        """
        others = sorted(set(problems.columns) - COLUMNS.keys())
        asked = conform(problems, (*PARAMETER_COLUMNS, *(COLUMNS[name] for name in self.run.dotted)))
        keys, kept = row_keys(asked).to_frame(), self.run.kept
        asked = asked.hstack(problems.select(name for name in others if name not in asked))
        known = kept.answers()
        new = keys[KEY].is_first_distinct() & ~keys[KEY].is_in(known[KEY].implode())
        if new.any():
            rows = result_rows(self.finished(asked.filter(new)), self._setup.labels).sort("scenario_index")
            rows = rows.with_columns(keys[KEY].filter(new)).select(known.columns)
            kept.add_answers(rows.filter(pl.col("status") != Status.FAILED))
            known = pl.concat([known, rows])
        answers = keys.join(known, on=KEY, how="left", maintain_order="left").drop(KEY)
        unnamed = (pl.lit(None, dtype).alias(name) for name, dtype in polars_schema(KEY_COLUMNS).items())
        return asked.hstack(answers).with_columns(unnamed).select(*COLUMNS, *others)

    def finished(self, problems: pl.DataFrame, appended: FloatArray | None = None) -> list[Finished]:
        """What the workers return for these rows, unkept. A batch's `indices` are places in `problems`.

        `appended` has a row of further numbers for each, for a worker class that reads them.
        """
        scenarios = coded_rows(problems := with_labels(problems, self.run.dotted), self._setup.labels)
        places = np.arange(len(scenarios))
        block = Batch.ordered(places, places.astype(str).tolist(), scenarios, self._setup.labels)
        if appended is not None:
            block = replace(block, scenarios=np.hstack([block.scenarios, appended[block.indices]]))
        schedule = Schedule(iter([block]), len(block))
        distinct = int((block.shared != Shared.SOLVES).sum())
        pool, finished = self._pool(distinct), []
        visible = self._options.progress and distinct * self._seconds_each > _SILENT_S
        with open_progress(len(block), 0, visible) as progress:
            for batch in pool.solve(schedule):
                finished += [batch] if batch else []
                progress.update(schedule.unfinished, pool.workers, pool.is_waiting)
        return finished

    def kept(self, question: tuple[Any, ...], solve: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        """The arrays and numbers that `solve` gives, or gave before for an equal question."""
        key = _digest((question, self.search))
        if (found := self.run.kept.arrays(key)) is None:
            self.run.kept.add_arrays(key, found := dict(solve()))
        return found

    @cached_property
    def sizer(self) -> "Sizer":
        """The run's own, in this process."""
        return self._setup.new_sizer()

    @property
    def workers(self) -> int:
        """How many rows are sure to be solved at once."""
        return self._options.workers or 1

    def _pool(self, distinct: int) -> Pool:
        workers, options = self._options.workers, self._options
        if workers is None and True not in self._pools and not options.address:
            estimate = Estimate(distinct * self._seconds_each / 2, 0.0, cut_short=False)
            workers = estimate.workers(min(usable_cores(), distinct))
        if (on_ray := workers != 0) not in self._pools:
            workers, cluster = (options.workers, options.cluster) if on_ray else (0, None)
            pool = open_pool(self._setup, workers, cluster, options.worker_class)
            self._pools[on_ray] = self._stack.enter_context(pool)
        return self._pools[on_ray]

    @cached_property
    def _inputs(self) -> Inputs:
        return self.run.inputs()

    @cached_property
    def _setup(self) -> Setup:
        """The kernel is used if the run used it, or if one horizon alone repays loading it."""
        rows = self.run.scan()
        names = [name for name, each in PARAMETERS.items() if each.kind == "name"]
        labels: Labels = {
            name: CHOICES.get(name) or tuple(rows.select(pl.col(name).unique().sort()).collect()[name])
            for name in names
        } | stored_labels(rows, self.run.dotted)
        long = _STEPS >= KERNEL_REPAYS_STEPS
        kernel = rows.select((pl.col("solver").is_in(_KERNEL_SOLVERS) | long).any()).collect().item()
        fades = pl.col("capacity_fade") & (pl.col("aging_coefficient") > 0)
        short = rows.select(((pl.col("solver") == "dp") & fades & (pl.col("horizon_h") <= WEEK_H)).any())
        search = replace(self.search, above_threshold="solve")
        return Setup(self._inputs, labels, search, kernel, short.collect().item())

    @cached_property
    def _seconds_each(self) -> float:
        """How long one solve took in the run. The limit leaves out what a first solve spends on imports."""
        seconds = pl.min_horizontal(pl.col("solve_seconds") / pl.col("solves"), _MOST_S_A_STEP * _STEPS)
        return self.run.scan().filter(pl.col("solves") > 0).select(seconds.median()).collect().item() or 0.0


@contextmanager
def open_measurer(
    run: StoredRun, measure: Measure, options: Options
) -> Iterator[Callable[[pl.DataFrame, int], FloatArray]]:
    """A function that has the workers measure the dispatch of rows of results.

    It gives a row of figures for each, at least as wide as asked, with NaN for a row that has no answer.
    """
    columns = [name for name in run.columns if name not in run.metrics]
    worker_class = partial(Measurer, measure, columns)

    def measured(rows: pl.DataFrame, width: int) -> FloatArray:
        places = rows["capacity_kwh"].is_not_null().arg_true().to_numpy()
        parts = []
        for first in range(0, len(places), _MEASURED_ROWS):
            some = places[first : first + _MEASURED_ROWS]
            asked = rows[some].select(columns)
            for batch, answers in solver.finished(asked, packed(asked.rows())):
                if answers.failures:
                    raise InputError(next(filter(None, answers.texts["reason"])))
                parts.append((some[batch.indices], answers.numbers.T))
        figures = np.full((len(rows), max([width, *(each.shape[1] for _, each in parts)])), np.nan)
        for some, each in parts:
            figures[some, : each.shape[1]] = each
        return figures

    with RunSolver(run, options.workers, options.progress, worker_class, options.address) as solver:
        yield measured


@dataclass(frozen=True, eq=False)
class StoredScenario:
    """One row's scenario, and the questions that can be asked of it. A failed solve raises `SolverError`."""

    row: Mapping[str, Any]
    site: Site
    params: Parameters
    timeline: Timeline
    solver: RunSolver
    changes: Mapping[str, Any] = field(default_factory=dict)
    """The parameters in which `site` and `params` differ from the row."""

    @property
    def search(self) -> Search:
        return self.solver.search

    def with_sizes(self, power_kw: float | None, pv_kwp: float | None) -> "StoredScenario":
        """With this power rating and this array put in, where the goal chose them."""
        power_kw, pv_kwp = (math.nan if size is None else size for size in (power_kw, pv_kwp))
        site, params = as_chosen(self.site, self.params, power_kw, pv_kwp)
        params = params._replace(optimize_power=False)
        changes = {
            name: getattr(params, name) for name in ("optimize_power", "optimize_pv", "fixed_power_kw")
        }
        if site is not self.site and self.row["pv_kwp"] is None:  # Then pv_scale sets the array's size.
            changes["pv_scale"] = self.row["pv_scale"] * pv_kwp / self.site.pv_kwp
        elif site is not self.site:
            changes["pv_kwp"] = pv_kwp
        return replace(self, site=site, params=params, changes={**self.changes, **changes})

    @property
    def chosen(self) -> tuple[Site, Parameters]:
        """With the row's own power rating and array put in."""
        scenario = self.with_sizes(self.row["power_kw"], self.row["pv_size_kwp"])
        return scenario.site, scenario.params

    def answers(self, *variants: Mapping[str, Any]) -> list[Answer]:
        """The answer with each set of changed parameters. One that fails has that status."""
        if not variants:
            return []
        asked = {name: value for name, value in self.row.items() if name not in _NOT_ASKED}
        rows = [{**asked, **self.changes, **changes} for changes in variants]
        problems = pl.DataFrame(rows, schema_overrides=polars_schema(PARAMETER_COLUMNS))
        return [answer_of(row) for row in self.solver.solve(problems).iter_rows(named=True)]

    def dispatch(self) -> Dispatch | None:
        """The one behind the row's cost and energy columns; None if the row has no answer."""
        if (capacity_kwh := self.row["capacity_kwh"]) is None:
            return None
        return self.with_sizes(self.row["power_kw"], self.row["pv_size_kwp"]).dispatch_at(capacity_kwh)

    def dispatch_at(self, capacity_kwh: float) -> Dispatch:
        """How a battery of this capacity runs. Its imports include the standby draw."""

        def solve() -> Mapping[str, Any]:
            return vars(self.solver.sizer.dispatch(self.site, self.params, capacity_kwh))

        return Dispatch(
            **self._kept(solve, "dispatch", [each.name for each in fields(Dispatch)], capacity_kwh)
        )

    def least(self) -> Point:
        """A point of the cost curve beyond which no capacity costs less."""

        def solve() -> Mapping[str, Any]:
            point = self.solver.sizer.curve(self.site, self.params).least()
            return {"capacity_kwh": point.capacity_kwh, "cost": point.cost}

        return Point(**self._kept(solve, "least"))

    def shape(self) -> tuple[bool, bool]:
        """Whether the cost curve is proved convex, and whether it is proved never to rise."""

        def solve() -> Mapping[str, Any]:
            curve = self.solver.sizer.curve(self.site, self.params)
            return {"convex": curve.convex, "falling": curve.falling}

        found = self._kept(solve, "shape")
        return found["convex"], found["falling"]

    def _kept(self, solve: Callable[[], Mapping[str, Any]], *question: Any) -> Mapping[str, Any]:
        """Scenarios that differ only in the purchase or the goal's size have the same answer."""
        key = Problem.of(self.site, self.params).key
        return self.solver.kept((question, key, self.params.standby_kw), solve)


def answer_of(row: Mapping[str, Any]) -> Answer:
    """The answer in a row of results."""
    return Answer(**{name: row[name] for name in Answer._fields if row[name] is not None})


def _digest(value: Any) -> str:
    """A hash of nested dataclasses, sequences, arrays and plain values. Functions do not count."""
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        content = " ".join(map(_digest, value)).encode()
    else:
        content = (
            value.tobytes() if isinstance(value, np.ndarray) else repr(callable(value) or value).encode()
        )
    return blake2b(content, digest_size=16).hexdigest()
