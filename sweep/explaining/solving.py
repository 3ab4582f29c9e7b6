"""Solves a stored scenario again: its dispatch, its cost curve, and the size that keeps most savings."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

from grids.columns import Answer, Status
from jobs.dispatch.curve import Point, SolverError
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.aging import stored_savings
from jobs.model.battery import Battery, Dispatch
from jobs.model.bill import Bill, bill
from jobs.model.finance import Aging, CashFlow, cash_flow
from jobs.sizing.screens import Screening, capacity_floor_kwh, screen
from sweep.running.solver import StoredScenario, answer_of

MOST_SAVINGS = 0.95
FAR_ABOVE = 1.5
"""A size this many times the one that keeps `MOST_SAVINGS` draws a note."""

_CURVE_BEYOND_SIZE = 1.5
_CURVE_WITHOUT_SIZE_H = 8
"""Where the answer is no battery, the curve runs to this many hours of the site's typical power."""

QUICK_STEPS = 1_000
"""Up to this many steps a convex scenario is solved again in no time."""
_QUICK_STEPS_NOT_CONVEX = 200
_INTERVALS = 48
_STRIDES = (24, 12, 6, 3, 1)
_CURVE_SECONDS = 2.0
"""The curve of a long horizon is made only as fine as can be solved in about this time."""


@dataclass(frozen=True, eq=False)
class Operation:
    dispatch: Dispatch
    bill: Bill


@dataclass(frozen=True, eq=False)
class Solved:
    scenario: StoredScenario
    """With the answer's power and array in place, where the goal chose them."""
    answer: Answer
    """The stored one, or a new one where the run left none."""
    without_battery: Operation | None = None
    with_battery: Operation | None = None
    points: tuple[Point, ...] = ()
    """By rising capacity."""
    most_savings: Answer | None = None
    """The smallest battery that keeps `MOST_SAVINGS`, where a larger share was asked for."""
    ideal: Answer | None = None
    """The same battery with perfect foresight, where a controller runs it."""
    warnings: tuple[str, ...] = ()

    @property
    def priced_kwp(self) -> float:
        """The size of the array if it is bought too, and else 0."""
        params = self.scenario.params
        priced = params.pv_capex_per_kwp or params.pv_om_per_kwp_year
        return self.answer.pv_size_kwp if priced and self.answer.pv_size_kwp > 0 else 0.0

    @property
    def smallest_feasible_kwh(self) -> float:
        """NaN where the curve does not tell."""
        return next((point.capacity_kwh for point in self.points if math.isfinite(point.cost)), math.nan)

    @property
    def feasible_without(self) -> Operation | None:
        """The site without a battery, if that holds the limits. It spares the solve at 0 kWh, the slowest."""
        site, params = self.scenario.site, self.scenario.params
        return self.without_battery if screen(site, params._replace(standby_kw=0.0)).idle_holds else None

    @property
    def ages(self) -> bool:
        return bool(self.scenario.params.lifetime_model == "yearly")

    def savings(self, *, system: bool = False) -> float | Aging:
        """Of the answer's battery or whole system, as `cash_flow` takes them."""
        return stored_savings({**self.scenario.row, **self.answer._asdict()}, system=system)

    def cash_flow(self, capacity_kwh: float, savings: float | Aging, pv_kwp: float = 0.0) -> CashFlow:
        return cash_flow(self.scenario.params, self.scenario.row["horizon_h"], capacity_kwh, savings, pv_kwp)

    def capital_cost(self, capacity_kwh: float) -> float:
        """Of the array and a battery on the curve. With yearly aging only its own answer tells."""
        if not self.ages:
            return self.cash_flow(capacity_kwh, 0.0, self.priced_kwp).capital_cost
        if capacity_kwh == self.answer.capacity_kwh:
            return float(self.answer.capital_cost)
        return float(self.scenario.answers(_fixed(capacity_kwh))[0].capital_cost)

    @property
    def oversized(self) -> bool:
        return (
            self.most_savings is not None
            and self.answer.capacity_kwh >= FAR_ABOVE * self.most_savings.capacity_kwh
        )


def solve_again(
    scenario: StoredScenario, announce: Callable[[str], None] = lambda part: None, *, curve: bool = True
) -> Solved:
    """What cannot be solved is left out, with a sentence in `warnings`. `announce` hears of each part."""
    unsolved = scenario.row["status"] in (Status.SKIPPED, Status.FAILED)
    answer = scenario.answers({})[0] if unsolved else answer_of(scenario.row)
    # Where no battery is bought, no power was chosen either, so the curve takes charge_time_h.
    power_kw = answer.power_kw if answer.capacity_kwh > 0 else math.inf
    solved = Solved(scenario.with_sizes(power_kw, answer.pv_size_kwp), answer)
    if solved.answer.status == Status.FAILED:
        return solved
    parts = {"dispatch": _add_dispatch}
    if curve:
        parts |= {"size for most savings": _add_most_savings, "dispatch with foresight": _add_ideal}
        parts |= {"cost curve": _add_curve}
    for part, add in parts.items():
        announce(part)
        try:
            solved = add(solved)
        except SolverError as error:
            solved = replace(solved, warnings=(*solved.warnings, f"The {part} is left out. {error}"))
    return solved


def with_controller(solved: Solved, controller: str, _: object = None) -> Answer:
    """What the answer's battery does when this controller runs it."""
    return solved.scenario.answers(_fixed(solved.answer.capacity_kwh) | {"controller": controller})[0]


def _fixed(capacity_kwh: float) -> dict[str, Any]:
    return {"goal": "fixed", "fixed_capacity_kwh": capacity_kwh}


def _checked(answer: Answer) -> Answer:
    if answer.status == Status.FAILED:
        raise SolverError(answer.reason)
    return answer


def _add_dispatch(solved: Solved) -> Solved:
    site, params = solved.scenario.site, solved.scenario.params

    def operation(dispatch: Dispatch) -> Operation:
        return Operation(dispatch, bill(site, params, dispatch))

    solved = replace(solved, without_battery=operation(dispatch_without_battery(site, params)))
    if math.isnan(capacity_kwh := solved.answer.capacity_kwh):
        return solved
    return replace(solved, with_battery=operation(solved.scenario.dispatch_at(capacity_kwh)))


def _add_most_savings(solved: Solved) -> Solved:
    params = solved.scenario.params
    if not (params.goal == "critical" and params.savings_share > MOST_SAVINGS and solved.answer.savings > 0):
        return solved
    return replace(solved, most_savings=_checked(*solved.scenario.answers({"savings_share": MOST_SAVINGS})))


def _add_ideal(solved: Solved) -> Solved:
    if solved.scenario.params.controller == "optimal" or not solved.answer.capacity_kwh > 0:
        return solved
    return replace(solved, ideal=_checked(with_controller(solved, "optimal")))


def _add_curve(solved: Solved) -> Solved:
    scenario = solved.scenario
    screening = screen(scenario.site, scenario.params)
    if screening.impossible or (
        solved.answer.status == Status.INFEASIBLE and scenario.params.goal != "fixed"
    ):
        return solved
    convex, falling = scenario.shape()
    points = _curve_points(solved, screening, QUICK_STEPS if convex else _QUICK_STEPS_NOT_CONVEX)
    if all(math.isinf(point.cost) for point in points):
        if math.isinf((least := scenario.least()).cost):
            return solved
        points.append(least)
    if falling:
        points += edge_of_feasibility(scenario, points)
    by_capacity = {point.capacity_kwh: point for point in points}
    return replace(solved, points=tuple(by_capacity[kwh] for kwh in sorted(by_capacity)))


def _curve_points(solved: Solved, screening: Screening, quick_steps: int) -> list[Point]:
    """The time that counts is the one stored with each answer, so a curve that is kept gets no finer."""
    scenario, size_kwh = solved.scenario, solved.answer.capacity_kwh
    points: dict[float, Point] = {}
    seconds: list[float] = []
    if solved.feasible_without:
        points[0.0] = Point(0.0, solved.feasible_without.bill.total)
    if solved.with_battery and size_kwh:
        points[size_kwh] = Point(size_kwh, solved.answer.cost)
    for number, capacities_kwh in enumerate(_passes(solved, screening)):
        wanted_kwh = sorted(set(capacities_kwh) - points.keys())
        expected_s = (len(seconds) + len(wanted_kwh)) * median(seconds or [0.0]) / scenario.solver.workers
        if number > 1 and scenario.site.steps > quick_steps and expected_s >= _CURVE_SECONDS:
            break
        answers = scenario.answers(*map(_fixed, wanted_kwh))
        points |= {kwh: _point(kwh, answer) for kwh, answer in zip(wanted_kwh, answers, strict=True)}
        seconds += [answer.solve_seconds for answer in answers if answer.solves]
    return list(points.values())


def _point(capacity_kwh: float, answer: Answer) -> Point:
    return Point(capacity_kwh, math.inf if math.isnan(_checked(answer).cost) else answer.cost)


def _passes(solved: Solved, screening: Screening) -> Iterator[list[float]]:
    """The curve's capacities, from coarse to fine. The first pass has the answer and both ends."""
    params, smaller = solved.scenario.params, solved.most_savings
    size_kwh = params.fixed_capacity_kwh if params.goal == "fixed" else solved.answer.capacity_kwh
    top_kwh = _CURVE_BEYOND_SIZE * max(
        size_kwh, capacity_floor_kwh(screening, Battery.of(params, solved.scenario.site.step_h))
    )
    spaced = _round_capacities_kwh(top_kwh or _CURVE_WITHOUT_SIZE_H * screening.stats.typical_kw, _INTERVALS)
    below = []
    if smaller and solved.oversized and smaller.capacity_kwh:
        below = _round_capacities_kwh(smaller.capacity_kwh, _INTERVALS // 2)
    yield [0.0, size_kwh or spaced[1], spaced[-1], *([smaller.capacity_kwh] if smaller else [])]
    for stride in _STRIDES:
        yield [*spaced[::stride], *below[::stride]]


def _round_capacities_kwh(top_kwh: float, most_intervals: int) -> list[float]:
    """From 0 to at least `top_kwh`, in equal steps that are round numbers."""
    decade = 10.0 ** math.floor(math.log10(top_kwh / most_intervals))
    step_kwh = next(n * decade for n in (1, 2, 2.5, 5, 10, 20) if n * decade * most_intervals >= top_kwh)
    return [_multiple(index, step_kwh) for index in range(math.ceil(top_kwh / step_kwh) + 1)]


def edge_of_feasibility(scenario: StoredScenario, points: Sequence[Point]) -> Iterator[Point]:
    """The multiples of the capacity step on either side of the least capacity that holds the limits."""
    step_kwh = scenario.search.capacity_step_kwh
    failing = [point.capacity_kwh for point in points if math.isinf(point.cost)]
    holding = [point.capacity_kwh for point in points if math.isfinite(point.cost)]
    if not (failing and holding):
        return
    indices = range(math.floor(max(failing) / step_kwh), math.ceil(min(holding) / step_kwh))
    solved: dict[int, Point] = {}

    def holds(index: int) -> bool:
        capacity_kwh = _multiple(index, step_kwh)
        solved[index] = _point(capacity_kwh, *scenario.answers(_fixed(capacity_kwh)))
        return math.isfinite(solved[index].cost)

    first = indices.start + bisect_left(indices, True, key=holds)
    yield from (solved[index] for index in (first - 1, first) if index in solved)


def _multiple(index: int, step_kwh: float) -> float:
    return float(f"{index * step_kwh:.15g}")
