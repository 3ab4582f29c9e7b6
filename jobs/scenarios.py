"""From a scenario's parameters to what the sizer takes: a `Site` and its `Parameters`."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from grids.arrays import FloatArray
from grids.clock import Timeline, instant_text
from grids.dotted import backup_label, source_name
from grids.errors import InputError
from grids.grid import COLUMN, Grid, Labels
from grids.inputs import Inputs
from grids.parameters import PARAMETERS, SERIES_ROLES, Parameters, names_with
from grids.search import Search
from jobs.dispatch.curve import Workspace
from jobs.dispatch.features import Goal
from jobs.dispatch.routing import HIGHS, KERNEL, KERNEL_REPAYS_STEPS, MANY_PROBLEMS, METHODS, Method, Task
from jobs.model.problem import Problem
from jobs.model.site import Site
from jobs.ordering import distinct_problems, varying

if TYPE_CHECKING:
    from jobs.sizing.sizer import Sizer

SiteKey: Any = cast(Any, namedtuple)("SiteKey", names_with(*SERIES_ROLES))
"""The parameters that decide a scenario's series."""
_FIELDS = (*SiteKey._fields, *Parameters._fields)


class Sites:
    """Builds sites, and hands neighbouring scenarios the same instance."""

    def __init__(self, inputs: Inputs, labels: Labels) -> None:
        self._inputs, self._labels = inputs, labels
        self._site = lru_cache(maxsize=8)(self._build)

    def problems(self, scenarios: FloatArray) -> Iterator[tuple[Site, Parameters]]:
        """The problem of each row of coded parameters, built as it is asked for."""
        return map(self.problem_at(scenarios), range(len(scenarios)))

    def problem_at(self, scenarios: FloatArray) -> Callable[[int], tuple[Site, Parameters]]:
        """Builds the problem of any one of these rows. Only the columns that vary are decoded for each."""
        varies = varying(scenarios)
        values = [self._column(scenarios[:1], name)[0] for name in _FIELDS] if len(scenarios) else []
        columns = [(at, self._column(scenarios, name)) for at, name in enumerate(_FIELDS) if varies[name]]
        split = len(SiteKey._fields)

        def problem(row: int) -> tuple[Site, Parameters]:
            for at, column in columns:
                values[at] = column[row]
            params = Parameters._make(values[split:])
            if params.goal != "fixed" and not math.isnan(params.fixed_capacity_kwh):
                params = params._replace(fixed_capacity_kwh=math.nan)
            return self._site(tuple(values[:split])), params

        return problem

    def timeline(self, load: str, start: float, horizon_h: float, step_minutes: float) -> Timeline:
        stretch, span = self._inputs.locate("load", load, start, horizon_h, step_minutes)
        return stretch.timeline.window(span)

    def _column(self, scenarios: FloatArray, name: str) -> Sequence[Any]:
        codes = scenarios[:, COLUMN[name]]
        if PARAMETERS[name].kind == "name":
            names = list(map(self._labels[name].__getitem__, codes.astype(int).tolist()))
            curves = self._inputs.converters  # The model takes a loss curve in place of its name.
            return [curves.get(each, each) for each in names] if name == "converter" else names
        return (codes != 0 if PARAMETERS[name].kind == "flag" else codes).tolist()

    def _build(self, values: tuple[Any, ...]) -> Site:
        key = SiteKey._make(values)
        (loads, load_span), (pvs, pv_span), (tariffs, span) = (
            self._inputs.locate(kind, getattr(key, kind), key.start, key.horizon_h, key.step_minutes)
            for kind in ("load", "pv", "tariff")
        )
        pv_kw, (pv_factor, pv_kwp) = pvs.pv[key.pv][pv_span], _array(key, self._inputs)
        if key.pv_inverter_kw < math.inf and key.pv in pvs.clipped_kw:  # It replaces the assumed inverter.
            pv_kw = pv_kw + pvs.clipped_kw[key.pv][pv_span]
        prices = tariffs.rates[key.tariff].window(span.start, span.stop - span.start)
        prices = prices.scaled(key.price_scale).with_scales(key.sell_scale, key.demand_scale)
        if key.load in loads.overlap_kw:
            overlap_kw = loads.overlap_kw[key.load][load_span] * key.load_scale
            if prices.bills_overlap(overlap_kw):
                prices = prices.with_overlap(overlap_kw, key.step_minutes / 60)
        site = Site(
            loads.load_kw[key.load][load_span] * key.load_scale,
            pv_kw * pv_factor,
            prices,
            key.step_minutes / 60,
            partial(_step_label, tariffs.timeline.window(span)),
            pv_kwp,
            timeline=tariffs.timeline.window(span),
            backup_kw=self._backup_kw(key),
            inverter_kw=key.pv_inverter_kw,
            inverter_efficiency=key.pv_converter_efficiency,
        )
        return site.with_pv(site.pv_kw) if key.pv_inverter_kw < math.inf else site

    def _backup_kw(self, key: SiteKey) -> FloatArray | None:
        if (label := backup_label(key.backup_load, key.load)) is None:
            return None
        stretch, span = self._inputs.locate("load", label, key.start, key.horizon_h, key.step_minutes)
        return stretch.load_kw[label][span]


def _array(key: SiteKey, inputs: Inputs) -> tuple[float, float]:
    """What turns a PV source's values into AC kW, and the array's size in kWp, or NaN.

    Irradiance goes through the paper's formula, whose panel is rated at 1 kW/m2. `pv_scale` resizes the
    array, unless `pv_kwp` states its size: then it changes only the yield.
    """
    side, sized = inputs.pv_sides[key.pv], math.isfinite(key.pv_kwp)
    to_ac = 1.0 if side == "ac" else key.pv_converter_efficiency
    if side == "irradiance":
        kwp = key.pv_kwp if sized else key.pv_area_m2 * key.pv_cell_efficiency
        return kwp * to_ac * key.pv_scale, kwp if sized else kwp * key.pv_scale
    own_kwp = inputs.pv_rated_kwp.get(key.pv, 0.0 if source_name(key.pv) == "none" else math.nan)
    if sized and own_kwp > 0:
        return key.pv_kwp / own_kwp * to_ac * key.pv_scale, key.pv_kwp
    return to_ac * key.pv_scale, own_kwp * key.pv_scale


def _step_label(timeline: Timeline, step: int) -> str:
    return instant_text(timeline.start_s + step * timeline.step_s, timeline.timezone)


@dataclass(frozen=True)
class Setup:
    """All that a worker needs besides the scenarios. It is sent to each worker once."""

    inputs: Inputs
    labels: Labels
    search: Search
    kernel_repays: bool
    many_problems: bool = False

    def new_sizer(self) -> "Sizer":
        from jobs.sizing.sizer import Sizer

        return Sizer(self.search, kernel_repays=self.kernel_repays, many_problems=self.many_problems)


def setup_for(grid: Grid, inputs: Inputs) -> Setup:
    solver = grid.search.solver
    for method in METHODS:
        if method.name == solver and (reason := grid_refusal(method, grid, inputs)):
            raise InputError(
                f'{grid.where}: [search] solver = "{solver}" cannot be used: {reason}. Or use "auto".'
            )
    if grid.converters:
        _check_routes(grid, inputs)
    steps = grid.scenarios * grid.values("horizon_h").mean() * (60 / grid.values("step_minutes")).mean()
    if solver == "auto" and steps >= KERNEL_REPAYS_STEPS:
        steps *= np.mean([not KERNEL.refusal(task) for task in _sample_tasks(grid, inputs, 64)])
    many = distinct_problems(grid) >= MANY_PROBLEMS
    return Setup(inputs, grid.labels, grid.search, bool(steps >= KERNEL_REPAYS_STEPS), many)


def _check_routes(grid: Grid, inputs: Inputs) -> None:
    """Refuse a loss curve under a bill that no method takes together with it."""
    for task in _sample_tasks(grid, inputs, 200):
        if not any(task.features <= method.takes for method in METHODS):
            raise InputError(
                f'{grid.where}: [grid] converter cannot be used with controller = "optimal" here, because '
                f"{HIGHS.refusal(task)}. Use battery_efficiency in its place, or another controller."
            )


def sample_problems(grid: Grid, inputs: Inputs, most: int) -> Iterator[tuple[Site, Parameters]]:
    """Every scenario of a small grid, or the same random few of a large one."""
    indices = np.random.default_rng(0).choice(grid.scenarios, min(most, grid.scenarios), replace=False)
    return Sites(inputs, grid.labels).problems(grid.expand(np.sort(indices)))


def _sample_tasks(grid: Grid, inputs: Inputs, most: int) -> Iterator[Task]:
    for site, params in sample_problems(grid, inputs, most):
        yield Task.of(Problem.of(site, params), Goal.of(params), Workspace(grid.search))


def grid_refusal(method: Method, grid: Grid, inputs: Inputs) -> str | None:
    """Why a method would not take every scenario of this grid, judged from a sample; None if it would."""
    reasons = (method.refusal(task) for task in _sample_tasks(grid, inputs, 500))
    return next(filter(None, reasons), None)
