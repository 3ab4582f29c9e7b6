"""The multiple-choice knapsack problem: one option at each site, for the most value within a budget.

The linear relaxation is solved by sorting the steps of each site's upper convex hull. Its dual value
rules out most options, and HiGHS chooses among the rest, to within half a cent.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.errors import InputWarning

_ROUNDING = 1e-12
"""Relative to a sum of money: a smaller difference comes from floating point."""
_TOLERANCE = 1e-9
"""Of HiGHS, relative to the largest price."""
_WIDENING, _FEW_SITES = 8, 12
_HALF_A_CENT = 0.005
_TIME_LIMIT_S = 30

Steps = tuple[tuple[float, float], ...]
"""The extra price and value of each of a site's dearer options."""


class Offers(NamedTuple):
    """One site's options. The first costs nothing."""

    price: FloatArray
    value: FloatArray


class Upgrade(NamedTuple):
    """A move from one option of a site to the next on its upper convex hull."""

    site: int
    option: int
    price: float
    value: float


def upgrades(sites: Sequence[Offers]) -> list[Upgrade]:
    """By falling value for each unit of money. Taking any first few is optimal for what they cost."""
    moves = [
        Upgrade(site, to, float(price[to] - price[at]), float(value[to] - value[at]))
        for site, (price, value) in enumerate(sites)
        for at, to in pairwise(_upper_hull(price, value))
    ]
    return sorted(moves, key=lambda move: move.price / move.value)


def _undominated(price: FloatArray, value: FloatArray) -> list[int]:
    """The first option, and by rising price those that are worth more than every cheaper one."""
    kept = [0]
    for option in np.lexsort((-value, price)).tolist():
        if value[option] > value[kept[-1]]:
            kept.append(option)
    return kept


def _upper_hull(price: FloatArray, value: FloatArray) -> list[int]:
    def cost_of_value(at: int, to: int) -> float:
        return float((price[to] - price[at]) / (value[to] - value[at]))

    hull: list[int] = []
    for option in _undominated(price, value):
        while len(hull) > 1 and cost_of_value(hull[-2], hull[-1]) > cost_of_value(hull[-1], option):
            hull.pop()
        hull.append(option)
    return hull


def totals(sites: Sequence[Offers], options: Sequence[int]) -> tuple[float, float]:
    """The price and the value of one option at each site."""
    chosen = list(zip(sites, options, strict=True))
    return math.fsum(site.price[at] for site, at in chosen), math.fsum(site.value[at] for site, at in chosen)


def best_options(sites: Sequence[Offers], budget: float) -> list[int]:
    """The place of the chosen option at each site."""
    budget *= 1 + _ROUNDING
    greedy, left, dual = [0] * len(sites), budget, 0.0
    stopped: set[int] = set()
    for move in upgrades(sites):
        if move.site not in stopped and move.price <= left:
            greedy[move.site], left = move.option, left - move.price
        else:
            dual = dual or move.value / move.price
            stopped.add(move.site)
    if not stopped:
        return greedy
    # A plan is worth at most `bound` less its options' shortfalls. So the search starts with the small ones,
    # and widens until no option that is left out could be part of a better plan.
    margins = [value - dual * price for price, value in sites]
    bound = dual * budget + math.fsum(margin.max() for margin in margins)
    shortfalls = [
        {at: margin.max() - margin[at] for at in _undominated(*site)}
        for site, margin in zip(sites, margins, strict=True)
    ]
    best, noise = greedy, 1e3 * _ROUNDING * abs(bound)
    most = (bound - totals(sites, best)[1]) / (_WIDENING**2 if len(sites) > _FEW_SITES else 1)
    while True:
        open_options = [[at for at, short in own.items() if short <= most + noise] for own in shortfalls]
        solved = _solved(sites, open_options, budget, min(_HALF_A_CENT, 1e-7 * abs(bound)))
        best = max(best, solved, key=lambda options: totals(sites, options)[1])
        if most >= (gap := bound - totals(sites, best)[1]):
            return best
        most = min(most * _WIDENING, gap)


def _solved(sites: Sequence[Offers], open_options: list[list[int]], budget: float, gap: float) -> list[int]:
    """Each site starts from its cheapest open option. Sites with the same steps from there are counted."""
    chosen = [options[0] for options in open_options]
    left = budget - totals(sites, chosen)[0]
    alike: dict[Steps, list[int]] = {}
    for site, (first, *dearer) in enumerate(open_options):
        price, value = sites[site]
        steps = tuple(
            (float(price[at] - price[first]), float(f"{value[at] - value[first]:.11g}")) for at in dearer
        )
        if steps:
            alike.setdefault(steps, []).append(site)
    counts = _counts({steps: len(members) for steps, members in alike.items()}, left, gap) if alike else {}
    for group, members in enumerate(alike.values()):
        places = (at for at in range(len(open_options[members[0]]) - 1) for _ in range(counts[group, at]))
        for site, at in zip(members, places, strict=False):
            chosen[site] = open_options[site][at + 1]
    return chosen


def _counts(groups: Mapping[Steps, int], budget: float, gap: float) -> dict[tuple[int, int], int]:
    """For each group and step, how many of the group's sites take it."""
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.results import SolutionStatus
    from pyomo.contrib.solver.solvers.highs import Highs

    steps = {(group, at): step for group, own in enumerate(groups) for at, step in enumerate(own)}
    price, value = ({key: step[part] for key, step in steps.items()} for part in (0, 1))
    unit, sizes = max(price.values()) or 1.0, list(groups.values())
    model: Any = pyo.ConcreteModel()
    model.take = pyo.Var(list(steps), domain=pyo.Integers, bounds=lambda _, group, at: (0, sizes[group]))
    model.left = pyo.Param(initialize=_spendable(list(price.values()), budget) / unit, mutable=True)
    model.total = pyo.Objective(expr=sum(value[key] * model.take[key] for key in steps), sense=pyo.maximize)
    # Where many sites share a price list, branching on how many pay each price is far quicker than on which.
    paying: dict[float, list[Any]] = {}
    for key in steps:
        paying.setdefault(round(price[key], 8), []).append(model.take[key])
    model.count = pyo.Var(list(paying), domain=pyo.NonNegativeIntegers)
    model.counted = pyo.Constraint(list(paying), rule=lambda _, each: sum(paying[each]) == model.count[each])
    model.budget = pyo.Constraint(expr=sum(each / unit * model.count[each] for each in paying) <= model.left)
    model.one_a_site = pyo.ConstraintList()
    for group, own in enumerate(groups):
        model.one_a_site.add(sum(model.take[group, at] for at in range(len(own))) <= sizes[group])
    solver = Highs()
    solver.config.raise_exception_on_nonoptimal_result = False
    # HiGHS fixes its number of threads once for the whole process, so this must be that of the dispatch.
    options = {"threads": 1, "mip_feasibility_tolerance": _TOLERANCE, "presolve": "off"}
    solver.config.solver_options.set_value(options)
    while True:
        result = solver.solve(model, rel_gap=0, abs_gap=gap, time_limit=_TIME_LIMIT_S)
        counts = {key: round(model.take[key].value) for key in steps}
        if math.fsum(price[key] * count for key, count in counts.items()) <= budget:
            break
        model.left.value -= 2 * _TOLERANCE  # The solver's tolerance let this plan pass the budget by a hair.
    if result.solution_status != SolutionStatus.optimal:
        warnings.warn(
            f"After {_TIME_LIMIT_S} s the portfolio is proved only to be within "
            f"{result.objective_bound - result.incumbent_objective:,.2f} of the highest NPV.",
            InputWarning,
            stacklevel=2,
        )
    return counts


def _spendable(prices: Sequence[float], budget: float) -> float:
    """The budget, rounded down to a multiple of what all the prices are multiples of."""
    cents = np.array(prices) * 100
    if not np.allclose(cents, cents.round(), rtol=_ROUNDING, atol=1e-7):
        return budget
    step = (math.gcd(*map(int, cents.round())) or 1) / 100
    return step * math.floor(budget / step + 1e-12)
