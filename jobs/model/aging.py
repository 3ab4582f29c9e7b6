"""Follows a battery and its PV through their years, solving only a few of them.

Each year is the scenario at that year's capacity and PV output. Savings and discharge change smoothly as both
fade, so most years are interpolated between four solved ones. More are solved where those four disagree.
"""

import json
import math
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from grids.parameters import Parameters
from jobs.model.finance import YEAR_H, Aging, savings_weights

_FIRST_SOLVED = (0.25, 0.6, 1.0)
"""After the first year, as shares of a battery's life. Each one's capacity is foreseen from those before."""
_ERROR_LEFT = 0.5
"""About this share of the error in predicting a year from its neighbours is left once it is solved."""
_CAPACITY_MARGIN = 0.002
"""An interpolated capacity is trusted to this share of the new one."""
_DIGITS = 8


class Year(NamedTuple):
    savings: float
    """On the bill, at the prices of year 1."""
    discharged_kwh: float
    """Out of the cells."""


SolveYear = Callable[[float, int], Year]
"""Solves the year, counted from 0, that starts with this capacity."""


def pv_share(params: Parameters, year: int) -> float:
    """The PV output of a year, counted from 0, as a share of the first year's."""
    return (1 - params.pv_fade_per_year) ** year


def has_threshold(params: Parameters) -> bool:
    return params.replacement_threshold < math.inf


def follow(params: Parameters, capacity_kwh: float, solve: SolveYear, tolerance: float) -> Aging:
    """Every year of the lifetime, with an estimated error below `tolerance` in the savings' present value."""
    weights, left_kwh, replaced = savings_weights(params), [], []
    savings: list[float] = []
    path: list[_Age] = []
    while (first := len(savings)) < len(weights):
        most_years = len(weights) - first
        if scheduled := capacity_kwh > 0 and first < params.replacement_year <= params.lifetime_years:
            most_years = math.ceil(params.replacement_year) - first
        life = _Life(params, capacity_kwh, first, weights[first : first + most_years], solve)
        if params.pv_fade_per_year or not path or not life.repeat(path):
            life.settle(tolerance * sum(life.weights) / sum(weights))
        path = life.path
        savings += [_rounded(each.year.savings) for each in path]
        left_kwh += [_rounded(each.end_kwh) for each in path]
        replaced += [False] * (len(path) - 1) + [scheduled or len(path) < most_years]
    if part := params.lifetime_years % 1:  # The lifetime ends within the last year.
        left_kwh[-1] = _rounded(path[-1].start_kwh + part * (path[-1].end_kwh - path[-1].start_kwh))
    return Aging(tuple(savings), tuple(left_kwh), tuple(replaced))


class _Age(NamedTuple):
    start_kwh: float
    end_kwh: float
    year: Year


class _Life:
    """The years of one battery, from its installation in year `first`. It has one weight for each at most."""

    def __init__(
        self, params: Parameters, capacity_kwh: float, first: int, weights: Sequence[float], solve: SolveYear
    ) -> None:
        self._params, self._new_kwh, self._first, self._solve = params, capacity_kwh, first, solve
        self._threshold_kwh = -math.inf
        if has_threshold(params):  # A capacity that is at the threshold but for rounding is not below it.
            self._threshold_kwh = (params.replacement_threshold - 1e-9) * capacity_kwh
        self._solved: dict[int, tuple[float, Year]] = {}
        """By the battery's age: the capacity, and what it does."""
        self.weights = weights
        self.path: list[_Age] = []

    def repeat(self, earlier: list[_Age]) -> bool:
        """Takes over the years of the battery before, if they reach far enough."""
        self.path = earlier[: len(self.weights)]
        return len(self.path) == len(self.weights) or earlier[-1].end_kwh < self._threshold_kwh

    def settle(self, tolerance: float) -> None:
        """Solves every year if there is no tolerance, or the year of replacement is too close to call."""
        self._add(age := 0)
        if tolerance:
            self._interpolate(tolerance)
            close_kwh = _CAPACITY_MARGIN / 4 * self._new_kwh if self._params.aging_coefficient else 0.0
            if all(abs(each.end_kwh - self._threshold_kwh) > close_kwh for each in self.path):
                return
        while (age := age + 1) < len(self.path):
            self._add(age)

    def _interpolate(self, tolerance: float) -> None:
        for share in _FIRST_SOLVED:
            if (age := round(share * (len(self.path) - 1))) not in self._solved:
                self._add(age)
        margin_kwh = _CAPACITY_MARGIN * self._new_kwh
        for _ in range(2 * len(self.weights)):
            last = len(self.path) - 1  # It has the least capacity, so it shows whether the limits hold.
            if (
                last not in self._solved
                or abs(self._solved[last][0] - self.path[last].start_kwh) > margin_kwh
            ):
                self._add(last)
            elif (unsure := self._least_sure_age(tolerance)) is not None:
                self._add(unsure)
            else:
                break

    def _add(self, age: int) -> None:
        """Solves one year, and traces the life again."""
        params, start_kwh = self._params, _rounded(self.path[age].start_kwh) if age else self._new_kwh
        self._solved[age] = start_kwh, self._solve(start_kwh, self._first + age)
        year_at = interpolant({self._fade(age, kwh): year for age, (kwh, year) in self._solved.items()})
        calendar_kwh, start_kwh = params.calendar_fade_per_year * self._new_kwh, self._new_kwh
        self.path = []
        for age in range(len(self.weights)):
            year = year_at(self._fade(age, start_kwh))
            end_kwh = max(
                start_kwh - params.aging_coefficient * max(year.discharged_kwh, 0) - calendar_kwh, 0.0
            )
            self.path.append(_Age(start_kwh, end_kwh, year))
            if (start_kwh := end_kwh) < self._threshold_kwh:
                break

    def _fade(self, age: int, capacity_kwh: float) -> float:
        """The shares of capacity and of PV that are lost, as one number along which to interpolate."""
        lost = 1 - capacity_kwh / self._new_kwh if self._new_kwh else 0.0
        return lost + 1 - pv_share(self._params, age)

    def _least_sure_age(self, tolerance: float) -> int | None:
        """A year to solve, next to the solved one that its neighbours predict worst; None if all are sure."""
        ages = sorted(age for age in self._solved if age < len(self.path))
        known = [(self._fade(age, self._solved[age][0]), self._solved[age][1]) for age in ages]
        worst, unsure = tolerance, None
        for place, (before, age, after) in enumerate(zip(ages, ages[1:], ages[2:], strict=False), 1):
            fade, year = known[place]
            predicted = interpolant(dict(known[:place] + known[place + 1 :]))(fade)
            error = (
                _ERROR_LEFT * abs(predicted.savings - year.savings) * sum(self.weights[before + 1 : after])
            )
            if error > worst and after - before > 2:
                worst, unsure = error, (before + age if age - before > after - age else age + after) // 2
        return unsure


def interpolant(known: dict[float, Year]) -> Callable[[float], Year]:
    """The polynomial through the nearest four points or fewer, in Newton's form."""
    places, pieces = sorted(known), []
    # Savings and discharge travel as one complex number, which halves the work.
    for first in range(max(len(places) - 3, 1)):
        near = places[first : first + 4]
        terms = [complex(*known[place]) for place in near]
        for order in range(1, len(near)):
            for at in reversed(range(order, len(near))):
                terms[at] = (terms[at] - terms[at - 1]) / (near[at] - near[at - order])
        pieces.append(list(zip(near, terms, strict=True))[::-1])
    joints = places[2:-2]

    def year_at(fade: float) -> Year:
        value = 0j
        for place, term in pieces[bisect(joints, fade)]:
            value = value * (fade - place) + term
        return Year(value.real, value.imag)

    return year_at


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}") + 0.0


def with_pv(battery: Aging, pv_savings: Sequence[float]) -> Aging:
    """The years of the whole system, against a site with neither PV nor battery."""
    return battery._replace(savings=tuple(map(sum, zip(battery.savings, pv_savings, strict=True))))


def as_text(battery: Aging, pv_savings: Sequence[float]) -> str:
    """The JSON of the column `by_year`."""
    replaced_after = [year for year, replaced in enumerate(battery.replaced, 1) if replaced]
    lists = {"savings": battery.savings, "pv_savings": pv_savings, "capacity_kwh": battery.capacity_kwh}
    return json.dumps(lists | {"replaced_after": replaced_after}, separators=(",", ":"))


def from_text(by_year: str) -> tuple[Aging, list[float]]:
    """The inverse of `as_text`."""
    lists = json.loads(by_year)
    replaced = tuple(year + 1 in lists["replaced_after"] for year in range(len(lists["savings"])))
    return Aging(tuple(lists["savings"]), tuple(lists["capacity_kwh"]), replaced), lists["pv_savings"]


def stored_savings(row: Mapping[str, Any], *, system: bool = False, extra: float = 0.0) -> float | Aging:
    """What a row's battery or whole system saves, as the cash flow takes it, plus `extra` in each horizon.

    A row from before `cost_without_system` was stored has a system whose savings are NaN.
    """
    if not row.get("by_year"):
        if not system:
            return float(row["savings"] + extra)
        baseline = row["cost_without_system"]
        return math.nan if baseline is None else float(baseline - row["cost"] + extra)
    battery, pv_savings = from_text(row["by_year"])
    years, extra = len(pv_savings), extra * YEAR_H / row["horizon_h"]
    if not row["capacity_kwh"]:  # The row may have had its battery taken out.
        battery = Aging((0.0,) * years, (0.0,) * years, (False,) * years)
    return with_pv(battery, [system * each + extra for each in pv_savings])
