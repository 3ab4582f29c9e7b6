"""The best dispatch that runs the same way as a given one in the steps whose costs are not convex.

Once it is settled whether such a step imports or exports, and charges or discharges, and on which stretch of
a loss curve it runs, what is left is a linear programme for the interior-point method.
Its duals are the prices that `relaxation` needs.
"""

import math
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray
from jobs.dispatch.curve import Point
from jobs.dispatch.kernel import riccati
from jobs.dispatch.kernel.facets import facets_of
from jobs.dispatch.kernel.interior import MAX_ITERATIONS, Iterate, StagedProgramme
from jobs.dispatch.kernel.relaxation import ShadowPrices
from jobs.model.battery import Dispatch
from jobs.model.operation import discharged_kwh, operating_cost
from jobs.model.problem import Problem

_NO_PRICE = 1e-7
"""Duals below this, in typical prices, are what the method leaves of zero."""


class PatternOptimum(NamedTuple):
    """A dispatch that holds every limit. Its point has the true bill, and the slope of its own programme."""

    point: Point
    dispatch: Dispatch
    prices: ShadowPrices


class Pattern:
    """`programme` is never cheaper than the true bill, and as dear for the dispatch that gave the pattern."""

    def __init__(self, problem: Problem, cell_kw: FloatArray, imports: BoolArray) -> None:
        self._problem, charges = problem, cell_kw >= 0
        self.programme = programme = StagedProgramme(problem, imports, facets=facets_of(problem, cell_kw))
        prices, loss = problem.site.prices, problem.round_trip_loss
        gain_per_kwh = (
            np.maximum(-prices.buy_per_kwh * loss, -prices.sell_per_kwh * loss) - problem.battery.wear_per_kwh
        )
        penalty = 1.01 * np.maximum(gain_per_kwh, 0.0) / programme.unit_per_kwh
        programme.cost[riccati.CHARGE, :-1] += penalty * ~charges / programme.storage.refill
        programme.cost[riccati.DISCHARGE, :-1] += penalty * charges

    def plan(self, capacity_kwh: float, tolerance: float) -> PatternOptimum | None:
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
                return PatternOptimum(point, dispatch, self._shadow_prices(iterate))
            if not 1e-12 * tolerance < duality_gap < math.inf:
                break
        return None

    def _shadow_prices(self, iterate: Iterate) -> ShadowPrices:
        programme, storage, unit_per_kwh = self.programme, self.programme.storage, self.programme.unit_per_kwh
        dual = iterate.dual[: programme.kinds * programme.steps].reshape(programme.kinds, -1)
        room, rate = unit_per_kwh * np.where(dual > _NO_PRICE, dual, 0.0)[[riccati.CEILING, riccati.RATE]]
        on_import, on_export, constant = iterate.meter_prices()
        meter = unit_per_kwh * on_import, unit_per_kwh * on_export, programme.unit_cost * constant
        return ShadowPrices(room * (storage.ceiling - storage.floor), rate * storage.rate, *meter)
