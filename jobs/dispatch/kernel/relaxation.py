"""A lower bound for step costs that are not convex, when more than the stored energy ties the steps together.

It is a Lagrangian. Each step chooses its own usable capacity from a range and pays for it, each kWh
discharged pays for the capacity that it takes from later steps, and imports pay their share of the
monthly charges. `polylines` solves what is left exactly. The bound holds at any prices, and tightens as the
range narrows; a surcharge on discharging, and a subsidy, show how far it may be narrowed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.tariffs.prices import Prices
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.dispatch.kernel.polylines import (
    ALLOWANCE,
    CEILING,
    FLOOR,
    GUIDE,
    ROUNDING,
    TOLL,
    TOLL_FROM,
    Polylines,
)
from jobs.dispatch.kernel.step_costs import Pieces
from jobs.dispatch.kernel.storage import Storage
from jobs.model.problem import Problem


class ShadowPrices(NamedTuple):
    """By step. The first two are never below zero."""

    room_per_kwh: FloatArray
    """For each kWh of usable capacity that the energy at the step's end takes."""
    rate_per_kwh: FloatArray
    """For each kWh of usable capacity that the step's power takes."""
    import_per_kwh: FloatArray
    """What the monthly terms add to the cost of an import, as `export_per_kwh` does for an export."""
    export_per_kwh: FloatArray | float = 0.0
    constant: float = 0.0

    @classmethod
    def none(cls, steps: int) -> "ShadowPrices":
        return cls(np.zeros(steps), np.zeros(steps), np.zeros(steps))

    def stepwise(self, problem: Problem) -> Problem:
        """The problem with these prices in place of its monthly charges. No dispatch costs more there."""
        prices = problem.site.prices
        buy_per_kwh, sell_per_kwh = (
            prices.buy_per_kwh + self.import_per_kwh,
            prices.sell_per_kwh - self.export_per_kwh,
        )
        return problem.with_prices(
            Prices(buy_per_kwh, sell_per_kwh, fixed_cost=prices.fixed_cost + self.constant)
        )

    @property
    def capacity_per_kwh(self) -> float:
        return float(self.room_per_kwh.sum() + self.rate_per_kwh.sum())


class Region(NamedTuple):
    """The dispatches of some capacities whose discharge so far, at each step edge, is within a range."""

    low_kwh: float
    high_kwh: float
    least_discharged_kwh: FloatArray
    most_discharged_kwh: FloatArray


class Lagrangian:
    """Stored energy counts from `min_soc` here, so that only its ceiling depends on the usable capacity."""

    def __init__(self, problem: Problem, prices: ShadowPrices, depth: float = 0.0) -> None:
        """`depth` is that of `Polylines`."""
        self._depth, self._backup = depth, problem.backup
        self.prices, self._battery, self._stats = prices, problem.battery, problem.stats
        from_empty = replace(problem, battery=problem.battery._replace(final_soc=problem.battery.min_soc))
        self._storage, self.static = Storage.of(from_empty), KernelCurve(prices.stepwise(from_empty))
        pieces = self.static.steps.pieces
        self._step = np.repeat(np.arange(problem.site.steps), np.diff(pieces.first))
        self._slope_per_kwh = self.static.slopes.per_kwh[pieces.rank]
        self._idle_kwh = np.clip(0.0, pieces.lowest_kwh, pieces.highest_kwh)
        later = np.cumsum((prices.room_per_kwh + prices.rate_per_kwh)[::-1])[::-1]
        self._fade_price_per_kwh = self._storage.fade * (later - prices.rate_per_kwh)

    def everything(self, low_kwh: float, high_kwh: float) -> Region:
        """The region of all dispatches of these capacities."""
        storage = self._storage
        most_kwh = np.clip(
            -self.static.steps.pieces.lowest_kwh / storage.refill, 0.0, storage.rate * high_kwh
        )
        return Region(low_kwh, high_kwh, np.zeros(len(most_kwh) + 1), np.append(0.0, np.cumsum(most_kwh)))

    def changes_kwh(self, usable_kwh: FloatArray) -> FloatArray:
        """The best dispatch if the usable capacity were this."""
        return self._solve(usable_kwh, usable_kwh)[0].changes_kwh()

    def bound(
        self, region: Region, capital_per_kwh: float,
        enough: float = -np.inf, cutoff: float = np.inf, discharged_kwh: float = 0.0,
    ) -> tuple[float, Region]:  # fmt: skip
        """A lower bound of cost plus capital in the region, and the part of it where that is below `cutoff`.

        A bound that is `enough` leaves the region as it is. `discharged_kwh` is a guess of the optimum's.
        """
        low_kwh, high_kwh, least_kwh, most_kwh = region
        fade, net_per_kwh = self._storage.fade, capital_per_kwh - self.prices.capacity_per_kwh
        if (least_kwh > most_kwh).any():
            return cutoff, region
        usable_kwh = np.maximum([low_kwh - fade * most_kwh, high_kwh - fade * least_kwh], 0.0)
        plain, paid = self._solve(*usable_kwh)
        lower = paid[-1] + plain.least_cost + net_per_kwh * (low_kwh if net_per_kwh > 0 else high_kwh)
        if lower >= enough or not fade:
            return lower, region
        # Up to any step, a path's surcharge is at least the polylines' least excess, less its detour.
        detour = cutoff - lower
        if not detour < np.inf:
            return lower, region
        surcharge = np.sqrt(
            detour * self._stats.typical_per_kwh / max(discharged_kwh, self._stats.typical_kw)
        )
        limits_kwh = []
        for extra_per_kwh in surcharge, -surcharge:
            charged, paid_too = self._solve(usable_kwh[0], usable_kwh[1], extra_per_kwh)
            limits_kwh.append((charged.least_above(plain) + paid_too - paid - detour) / extra_per_kwh)
        least_kwh = np.maximum.accumulate(np.maximum(least_kwh, limits_kwh[0]))
        most_kwh = np.minimum.accumulate(np.minimum(most_kwh, limits_kwh[1])[::-1])[::-1]
        return lower, Region(low_kwh, high_kwh, least_kwh, most_kwh)

    def _solve(
        self, least_kwh: FloatArray, most_kwh: FloatArray, extra_per_kwh: float = 0.0
    ) -> tuple[Polylines, FloatArray]:
        """Within a range of usable capacities. Also gives the cost that the polylines leave out, so far."""
        storage, prices, battery, step = self._storage, self.prices, self._battery, self._step
        lowest_kwh, highest_kwh, first, start_kwh, end_kwh, _ = self.static.steps.pieces
        fastest_kwh, free_kwh = storage.rate * most_kwh[:-1], storage.rate * least_kwh[:-1]
        lowest_kwh = np.minimum(np.maximum(lowest_kwh, -storage.refill * fastest_kwh), highest_kwh)
        highest_kwh = np.maximum(np.minimum(highest_kwh, fastest_kwh), lowest_kwh)

        # Each piece falls in two, at the power that the least usable capacity allows.
        corners_kwh, slopes = np.empty((len(step), 3)), np.empty((len(step), 2))
        charges, fade_price_per_kwh = start_kwh >= 0, self._fade_price_per_kwh + extra_per_kwh
        corners_kwh[:, 0] = left_kwh = np.clip(start_kwh, lowest_kwh[step], highest_kwh[step])
        corners_kwh[:, 2] = right_kwh = np.clip(end_kwh, lowest_kwh[step], highest_kwh[step])
        corners_kwh[:, 1] = np.clip(
            free_kwh[step] * np.where(charges, 1, -storage.refill), left_kwh, right_kwh
        )
        toll_per_kwh = (prices.rate_per_kwh / storage.rate)[step]
        slope = self._slope_per_kwh - ~charges * fade_price_per_kwh[step] / storage.refill
        slopes[:, 0], slopes[:, 1] = (
            slope - ~charges * toll_per_kwh / storage.refill,
            slope + charges * toll_per_kwh,
        )
        ends_kwh = corners_kwh[:, :2].ravel(), corners_kwh[:, 1:].ravel()
        pieces = Pieces(lowest_kwh, highest_kwh, 2 * first, *ends_kwh, np.arange(slopes.size))

        walls = np.zeros((7, len(lowest_kwh)))
        walls[FLOOR, -1] = (battery.final_soc - battery.min_soc) * least_kwh[-1]
        if backup := self._backup:
            reserve_kwh = (battery.min_soc - backup.min_soc) * most_kwh[1:]
            walls[FLOOR] = np.maximum(walls[FLOOR], backup.stored_kwh[1:] - reserve_kwh)
        walls[GUIDE] = walls[FLOOR]
        walls[CEILING], walls[TOLL_FROM] = storage.ceiling * most_kwh[1:], storage.ceiling * least_kwh[1:]
        walls[TOLL], walls[ALLOWANCE] = prices.room_per_kwh / storage.ceiling, np.inf
        start = storage.start * storage.retention
        tol_kwh = 100 * ROUNDING * float(most_kwh[0])
        tolerances = tol_kwh, tol_kwh * self._stats.typical_per_kwh
        starts_kwh = float(start * least_kwh[0]), float(start * most_kwh[0])
        polylines = Polylines(
            pieces, slopes.ravel(), walls, *tolerances, np.inf, storage.retention, starts_kwh, self._depth
        )

        forced_kwh = np.maximum(-self._idle_kwh, 0.0) / storage.refill
        taken_kwh = np.maximum(least_kwh[:-1], np.maximum(self._idle_kwh, forced_kwh) / storage.rate)
        paid = (
            fade_price_per_kwh * forced_kwh
            + prices.rate_per_kwh * taken_kwh
            + prices.room_per_kwh * least_kwh[1:]
        )
        return polylines, np.cumsum(np.append(self.static.steps.idle_cost, paid))
