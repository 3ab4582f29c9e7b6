"""The best dispatch that runs the same way as a given one in the steps whose costs are not convex.

Once it is settled whether such a step imports or exports, and charges or discharges, what is left is a linear
programme for the interior-point method. Its duals are the prices that `relaxation` needs.
"""

import math
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray
from jobs.dispatch.curve import Point
from jobs.dispatch.kernel import riccati
from jobs.dispatch.kernel.interior import MAX_ITERATIONS, Iterate, StagedProgramme
from jobs.dispatch.kernel.relaxation import ShadowPrices
from jobs.model.battery import Dispatch
from jobs.model.operation import discharged_kwh, operating_cost
from jobs.model.problem import Problem

_NO_PRICE = 1e-7
"""Duals below this, in typical prices, are what the method leaves of zero."""


class Plan(NamedTuple):
    """A dispatch that holds every limit. Its point has the true bill, and the slope of its own programme."""

    point: Point
    dispatch: Dispatch
    prices: ShadowPrices


class Pattern:
    """`programme` is never cheaper than the true bill, and as dear for the dispatch that gave the pattern."""

    def __init__(self, problem: Problem, charges: BoolArray, imports: BoolArray) -> None:
        self._problem, self._site = problem, problem.site
        self.programme = programme = StagedProgramme(problem, imports)
        prices, loss = problem.site.prices, problem.round_trip_loss
        gain_per_kwh = (
            np.maximum(-prices.buy_per_kwh * loss, -prices.sell_per_kwh * loss) - problem.battery.wear_per_kwh
        )
        penalty = 1.01 * np.maximum(gain_per_kwh, 0.0) / programme.unit_per_kwh
        programme.cost[riccati.CHARGE, :-1] += penalty * ~charges / programme.storage.refill
        programme.cost[riccati.DISCHARGE, :-1] += penalty * charges

    def plan(self, capacity_kwh: float, tolerance: float) -> Plan | None:
        """To within `tolerance`, in currency. None if no dispatch that holds the limits is found."""
        programme = self.programme
        iterate = Iterate(programme, capacity := capacity_kwh / programme.unit_kwh)
        for _ in range(MAX_ITERATIONS):
            iterate.advance(capacity)
            duality_gap = programme.unit_cost * iterate.complementarity
            if duality_gap <= tolerance and (dispatch := programme.dispatch(capacity_kwh, iterate)):
                cost, slope = (
                    operating_cost(self._problem, dispatch),
                    programme.unit_per_kwh * iterate.lower_bound()[1],
                )
                point = Point(capacity_kwh, cost, discharged_kwh(self._problem, dispatch), slope)
                return Plan(point, dispatch, self._shadow_prices(iterate.dual))
            if not 1e-12 * tolerance < duality_gap < math.inf:
                break
        return None

    def _shadow_prices(self, dual: FloatArray) -> ShadowPrices:
        programme, prices, step_h = self.programme, self._site.prices, self._site.step_h
        dual = programme.unit_per_kwh * np.where(dual > _NO_PRICE, dual, 0.0)
        by_step, rest = np.split(dual, [programme.kinds * programme.steps])
        by_step, storage = by_step.reshape(programme.kinds, -1), programme.storage
        import_per_kwh, refund, first = np.zeros(programme.steps), 0.0, programme.months.first
        for j, charge in enumerate(prices.demand):
            shares = rest[first[j] : first[j + 1]]
            shares = shares * min(charge.per_kw / step_h / (shares.sum() or 1.0), 1.0)
            import_per_kwh[programme.months.step[first[j] : first[j + 1]]] += shares
            refund += float(shares.sum()) * step_h * charge.above_kw
        for tier, share in zip(prices.tiers, rest[len(rest) - len(prices.tiers) :], strict=True):
            import_per_kwh[tier.steps] += min(share, tier.extra_per_kwh)
            refund += min(share, tier.extra_per_kwh) * tier.above_kwh
        room_per_kwh = by_step[riccati.CEILING] * (storage.ceiling - storage.floor)
        return ShadowPrices(room_per_kwh, by_step[riccati.RATE] * storage.rate, import_per_kwh, refund)
