"""The smallest capacity that is feasible in every case of a group, found by solving the cases again."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, SolverError
from jobs.model.site import Site
from sweep.sensitivity.cube import PENDING, Cube

if TYPE_CHECKING:
    from jobs.sizing.sizer import Sizer
    from storage.runs import StoredRun

# fmt: off
_MONEY_ONLY = {
    "battery_cost_per_kwh", "tariff", "price_scale", "goal", "savings_share", "fixed_capacity_kwh",
    "capex_per_kwh", "capex_per_kw", "om_per_kwh_year", "discount_rate", "lifetime_years",
}
# fmt: on
"""The parameters that cannot change whether a capacity is feasible."""
_UNASKED_WORK = 10_000
"""In solves of one hourly day: some seconds."""
_DAY_STEPS = 24
_GROWTH = 1.3
"""How the time of a solve grows with the number of steps."""


class _OverBudgetError(Exception):
    """The re-solves have used up the work that they were allowed."""


def smallest_feasible(
    run: "StoredRun", cube: Cube, over: tuple[int, ...], infeasible: BoolArray, *, patient: bool
) -> tuple[FloatArray, str | None]:
    """The size for each cell of the other dimensions, NaN if there is none; and why, if all are NaN.

    Unless `patient`, it gives up on what would take more than a few seconds.
    """
    # Cells share an answer only if they have the same cases, which --where or an unfinished run can spoil.
    present = cube.file_row >= 0
    money = tuple(
        d for name, d in cube.varied.items()
        if name in _MONEY_ONLY and (d in over or (present == present.take([0], axis=d)).all())
    )  # fmt: skip
    capacity = np.nan_to_num(cube.column("capacity_kwh"), nan=np.inf)
    enough = np.where(present.any(money, keepdims=True), capacity.min(money, keepdims=True), 0.0)
    open_ended = (infeasible | cube.having(PENDING)).max((*money, *over), keepdims=True)
    enough = np.where(open_ended, 0.0, enough)
    index = np.where(present, cube.index, -1).max(money, keepdims=True)
    shape = tuple(count for d, count in enumerate(cube.shape) if d not in over)
    try:
        sizes = _solved(run, cube, _by_cell(enough, over), _by_cell(index, over), patient)
    except _OverBudgetError:
        trouble = "The smallest size that is feasible in all takes many more solves. Ask for it with {flags}."
        return np.full(shape, np.nan), trouble
    except SolverError:
        return np.full(shape, np.nan), "The solver failed to find the smallest size that is feasible in all."
    unknown = open_ended.squeeze(over)
    sizes = sizes.reshape(unknown.shape)
    return np.broadcast_to(np.where(unknown | np.isinf(sizes), np.nan, sizes), shape), None


def _by_cell(values: FloatArray | IntArray, over: tuple[int, ...]) -> np.ndarray:
    """One row for each cell, one column for each of its cases."""
    cases = math.prod(values.shape[dimension] for dimension in over)
    return np.moveaxis(values, over, range(-len(over), 0)).reshape(-1, cases)


def _solved(run: "StoredRun", cube: Cube, enough: FloatArray, index: IntArray, patient: bool) -> FloatArray:
    """`enough` is a size known to serve each case, or infinity; `index` is its scenario."""
    sizes, doubtful = np.zeros(len(enough)), enough > 0
    if not doubtful.any():
        return sizes
    if not patient and doubtful.sum() > _UNASKED_WORK:
        raise _OverBudgetError
    rows = cube.rows(index[doubtful]).sort("scenario_index")
    row_of = np.searchsorted(rows["scenario_index"].to_numpy(), index)
    # The paper's lower bound picks the hardest case well, and after that one the others need a solve at most.
    hardness = np.append(rows["lower_bound_kwh"].fill_null(0.0).to_numpy(), 0.0)[row_of]
    search = _Search(run, rows, math.inf if patient else _UNASKED_WORK)
    for cell in np.flatnonzero(doubtful.any(axis=1)):
        order = np.lexsort((-enough[cell], -hardness[cell]))
        sizes[cell] = search.for_all(
            zip(enough[cell, order].tolist(), row_of[cell, order].tolist(), strict=True)
        )
    return sizes


class _Search:
    """Holds the run's inputs and the compiled models, and counts its work in solves of one hourly day."""

    def __init__(self, run: "StoredRun", rows: pl.DataFrame, budget: float) -> None:
        from sweep.running.replay import Replayer

        self._replayer, self._rows, self._budget = Replayer(run), rows, budget
        self._settings = run.manifest["search"]
        self._step_kwh = self._settings["capacity_step_kwh"]

    def for_all(self, cases: Iterable[tuple[float, int]]) -> float:
        """The least size on the search's lattice that serves all cases; infinite if none serves one of them.

        A case is a size known to serve it and its row. A larger battery can do all that a smaller one can.
        """
        steps = 0
        for enough_kwh, row in cases:
            if enough_kwh > steps * self._step_kwh + 1e-9:
                self._spend(1)
                scenario = self._replayer.scenario(self._rows.row(row, named=True))
                if not _needs_no_battery(scenario.site, scenario.params):
                    needed = self._steps_needed(scenario.site, scenario.params, steps, enough_kwh)
                    if needed is None:
                        return math.inf
                    steps = needed
        return round(steps * self._step_kwh, 9)

    def _steps_needed(self, site: Site, params: Parameters, at_least: int, enough_kwh: float) -> int | None:
        curve = self._sizer.curve(site, params)
        if self._serves(curve, site, at_least):
            return at_least
        if math.isinf(enough_kwh):
            least = curve.least()
            if math.isinf(least.cost):
                return None
            enough_kwh = least.capacity_kwh
        too_few, enough = at_least, max(math.ceil(enough_kwh / self._step_kwh - 1e-6), at_least + 1)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if self._serves(curve, site, middle) else (middle, enough)
        return enough

    def _serves(self, curve: CostCurve, site: Site, steps: int) -> bool:
        self._spend(max(site.steps / _DAY_STEPS, 1) ** _GROWTH)
        return math.isfinite(curve.at(steps * self._step_kwh).cost)

    def _spend(self, work: float) -> None:
        self._budget -= work
        if self._budget < 0:
            raise _OverBudgetError

    @cached_property
    def _sizer(self) -> "Sizer":
        from grids.search import Search
        from jobs.sizing.sizer import Sizer

        return Sizer(Search(**self._settings))


def _needs_no_battery(site: Site, params: Parameters) -> bool:
    net_kw = site.load_kw - site.pv_kw
    return bool(net_kw.max() <= params.import_limit_kw and -net_kw.min() <= params.export_limit_kw)
