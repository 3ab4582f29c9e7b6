"""A worker that runs each stored row's battery again, and returns figures of that dispatch.

A measure is a function of a `Replay`. The user's metrics are one, and the monthly bills another.
"""

import math
import pickle
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from grids.clock import Timeline
from grids.columns import Status
from grids.grid import COLUMN
from grids.parameters import Parameters
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.faults import process_faults, raise_interrupt, raise_process_fault
from jobs.model.battery import Dispatch
from jobs.model.design import as_chosen
from jobs.model.dispatch_tables import month_arrays, step_arrays
from jobs.model.problem import Problem
from jobs.model.site import Site
from jobs.scenarios import Setup
from jobs.worker import Answers, Worker

MetricFunction = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]
_KEPT_DISPATCHES = 8


@dataclass(frozen=True, eq=False)
class Replay:
    row: Mapping[str, Any]
    site: Site
    params: Parameters
    timeline: Timeline
    dispatch: Dispatch


Measure = Callable[[Replay], FloatArray]


class MetricError(Exception):
    """A function of the user's did not give a number. The text says which, and why."""


def packed(rows: Sequence[tuple[Any, ...]]) -> FloatArray:
    """Only numbers travel with a batch, so each row of results goes pickled, four bytes to a number."""
    pickles = [pickle.dumps(row) for row in rows]
    width = 4 * math.ceil(max(map(len, pickles)) / 4)
    return np.array(pickles, dtype=f"S{width}").view("<u4").reshape(len(rows), -1).astype(float)


class Measurer(Worker):
    """Each scenario is followed by its `packed` row, with these `columns`.

    The answers have a column of figures for each, padded with NaN. After one failure it measures no more.
    """

    def __init__(self, measure: Measure, columns: Sequence[str], setup: Setup) -> None:
        super().__init__(setup)
        self._measure, self._columns = measure, columns
        self._dispatches: dict[object, Dispatch] = {}
        self._failure: str | None = None

    def solve(self, scenarios: FloatArray, budget_s: float) -> Answers:
        began = time.perf_counter()
        figures: list[FloatArray] = []
        reasons: list[str | None] = []
        with process_faults():
            for coded, problem in zip(scenarios, self._sites.problems(scenarios), strict=True):
                figures.append(np.empty(0) if self._failure else self._figures(coded, *problem))
                reasons.append(self._failure)
                raise_interrupt()
                if time.perf_counter() - began > budget_s:
                    break
        numbers = np.full((max(map(len, figures)), len(figures)), np.nan)
        for place, each in enumerate(figures):
            numbers[: len(each), place] = each
        statuses = tuple(Status.FAILED if reason else Status.OPTIMAL for reason in reasons)
        texts = {"status": statuses, "reason": tuple(reasons), "solver": (None,) * len(reasons)}
        return Answers(numbers, texts, time.perf_counter() - began)

    def _figures(self, coded: FloatArray, site: Site, params: Parameters) -> FloatArray:
        values = pickle.loads(coded[len(COLUMN) :].astype("<u4").tobytes())
        row = dict(zip(self._columns, values, strict=True))
        try:
            return self._measure(self._replay(row, coded, site, params))
        except MetricError as error:
            self._failure = str(error)
        except Exception as error:
            raise_process_fault(error)
            self._failure = f"Scenario {row['scenario_index']} could not be run again: {error}"
        return np.empty(0)

    def _replay(self, row: dict[str, Any], coded: FloatArray, site: Site, params: Parameters) -> Replay:
        sizes = (math.nan if row[name] is None else row[name] for name in ("power_kw", "pv_size_kwp"))
        site, params = as_chosen(site, params, *sizes)
        params, capacity_kwh = params._replace(optimize_power=False), row["capacity_kwh"]
        key = Problem.of(site, params).key, params.standby_kw, capacity_kwh
        if key not in self._dispatches:
            if len(self._dispatches) >= _KEPT_DISPATCHES:
                del self._dispatches[next(iter(self._dispatches))]
            self._dispatches[key] = self.sizer.dispatch(site, params, capacity_kwh)
        window = (coded[COLUMN[name]] for name in ("start", "horizon_h", "step_minutes"))
        timeline = self._sites.timeline(self._setup.labels["load"][int(coded[COLUMN["load"]])], *window)
        return Replay(row, site, params, timeline, self._dispatches[key])


def monthly_figures(replay: Replay) -> FloatArray:
    """The values of `month_arrays`, month after month. A time is in microseconds."""
    without = dispatch_without_battery(replay.site, replay.params)
    arrays = month_arrays(replay.site, replay.timeline, without, replay.dispatch)
    return np.column_stack([each.astype(float) for each in arrays.values()]).ravel()


@dataclass
class Metric:
    """One of the user's functions. It travels as `pickled`, which holds the code that a worker lacks."""

    name: str
    function: MetricFunction | None
    pickled: bytes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": None}

    def value(self, dispatch: Mapping[str, Any], row: Mapping[str, Any]) -> float:
        where = f'The metric "{self.name}" failed on scenario {row["scenario_index"]}'
        try:
            self.function = self.function or pickle.loads(self.pickled)
            value = self.function(dispatch, row)
        except (Exception, SystemExit) as error:
            frames = "".join(traceback.format_tb(error.__traceback__)[1:])
            raise MetricError(f"{where} with {type(error).__name__}: {error}\n{frames}".rstrip()) from None
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if value is not None and not isinstance(value, Real | np.bool_):
            raise MetricError(f"{where}: it must return one number or None, not {type(value).__name__}.")
        return math.nan if value is None else float(value)


def metric_figures(metrics: Sequence[Metric], replay: Replay) -> FloatArray:
    """Each function gets copies, so one that changes them harms no other."""
    arrays = step_arrays(replay.site, replay.params, replay.timeline, replay.dispatch)
    ids = {"scenario_id": np.broadcast_to(replay.row["scenario_id"], replay.site.steps)}
    return np.array(
        [
            metric.value(ids | {name: each.copy() for name, each in arrays.items()}, dict(replay.row))
            for metric in metrics
        ]
    )
