"""The multiple-choice knapsack problem: one option at each site, for the most value within a budget.

The linear relaxation is solved by sorting the steps of each site's upper convex hull. Its dual value
rules out most options, and HiGHS chooses among the rest with no gap.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray

_ROUNDING = 1e-12
"""Relative to a sum of money: a smaller difference comes from floating point."""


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
    # No plan is worth more than `bound` less its options' shortfalls, so a larger one cannot beat the greedy.
    margins = [value - dual * price for price, value in sites]
    bound = dual * budget + sum(float(margin.max()) for margin in margins)
    gap = bound - sum(float(site.value[at]) for site, at in zip(sites, greedy, strict=True))
    gap += 1e3 * _ROUNDING * abs(bound)
    open_options = [
        [at for at in _undominated(*site) if margin.max() - margin[at] <= gap]
        for site, margin in zip(sites, margins, strict=True)
    ]
    return _solved(sites, open_options, budget)


def _solved(sites: Sequence[Offers], open_options: list[list[int]], budget: float) -> list[int]:
    import pyomo.environ as pyo
    from pyomo.contrib.solver.solvers.highs import Highs

    chosen = [options[0] for options in open_options]
    dearer = [(site, at) for site, options in enumerate(open_options) for at in options[1:]]
    if not dearer:
        return chosen
    left = budget - sum(float(site.price[at]) for site, at in zip(sites, chosen, strict=True))
    price = {
        (site, at): float(sites[site].price[at] - sites[site].price[chosen[site]]) for site, at in dearer
    }
    value = {
        (site, at): float(sites[site].value[at] - sites[site].value[chosen[site]]) for site, at in dearer
    }
    model: Any = pyo.ConcreteModel()
    model.take = pyo.Var(dearer, domain=pyo.Binary)
    model.total = pyo.Objective(expr=sum(value[key] * model.take[key] for key in dearer), sense=pyo.maximize)
    model.budget = pyo.Constraint(expr=sum(price[key] * model.take[key] for key in dearer) <= left)
    model.at_most = pyo.ConstraintList()
    for site, options in enumerate(open_options):
        if len(options) > 2:
            model.at_most.add(sum(model.take[site, at] for at in options[1:]) <= 1)
    solver = Highs()
    while True:
        solver.solve(model, rel_gap=0, abs_gap=0, solver_options={"mip_feasibility_tolerance": 1e-9})
        taken = [key for key in dearer if model.take[key].value > 0.5]
        if sum(price[key] for key in taken) <= left:
            return list((dict(enumerate(chosen)) | dict(taken)).values())
        # The solver's tolerance let this plan pass the budget by a hair, so it is ruled out.
        model.at_most.add(sum(model.take[key] for key in taken) <= len(taken) - 1)
