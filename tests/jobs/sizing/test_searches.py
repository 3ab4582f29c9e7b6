"""The searches on made-up curves, against trying every point of the lattice."""

import math

import numpy as np
import pytest

from grids.search import Search
from jobs.dispatch.curve import CostCurve, Point
from jobs.sizing.searches import Lattice, bisect, cheapest, critical, scan

STEP_KWH = 0.1


class Polyline(CostCurve):
    """Falls along seeded straight pieces, then stays flat. It offers nothing but the `CostCurve` protocol."""

    solver, falling = "polyline", True

    def __init__(self, seed, kind):
        generator = np.random.default_rng(seed)
        pieces = generator.choice([1, 3, 30])
        widths_kwh, falls = generator.uniform(0.01, 30 / pieces, pieces), generator.uniform(0, 1, pieces)
        self.convex, self._tangents, self.solves = kind != "falling", kind == "tangents", 0
        self._slopes = np.append(np.sort(-falls) if self.convex else -falls, 0.0)
        self._knots_kwh = generator.choice([0.0, generator.uniform(0, 9)]) + np.append(0, widths_kwh.cumsum())
        self._costs = np.append(0, (self._slopes[:-1] * widths_kwh).cumsum())
        self._ample_kwh = self._knots_kwh[-1] * generator.choice([1, 1000])

    def at(self, capacity_kwh):
        self.solves += 1
        if capacity_kwh < self._knots_kwh[0]:
            return Point(capacity_kwh, math.inf)
        slope = self._slopes[np.searchsorted(self._knots_kwh, capacity_kwh, side="right") - 1]
        cost = np.interp(capacity_kwh, self._knots_kwh, self._costs)
        return Point(capacity_kwh, float(cost), 0.0, float(slope) if self._tangents else math.nan)

    def least(self):
        return self.at(self._ample_kwh)

    def dispatch(self, capacity_kwh):
        raise NotImplementedError


class Bumpy(Polyline):
    """Rises and falls, with gaps where it cannot hold the limits. Odd seeds offer a lower bound."""

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        self.costs, self._bounded = generator.normal(-0.02, 0.3, 200).cumsum().round(1), seed % 2
        self.costs[generator.random(200) < generator.choice([0, 0.3, 1], p=[0.5, 0.4, 0.1])] = math.inf
        self.falling = False

    def at(self, capacity_kwh):
        self.solves += 1
        return Point(capacity_kwh, self.costs[round(capacity_kwh / STEP_KWH)])

    def least(self):
        return self.at(19.9)

    def lower_bound(self, low_kwh, high_kwh):
        inside = self.costs[round(low_kwh / STEP_KWH) : round(high_kwh / STEP_KWH) + 1]
        return inside.min() - 0.05 if self._bounded else -math.inf


def curves(kind):
    """Each lattice, with the cost at its first 400 points."""
    for seed in range(60):
        twin = Polyline(seed, kind)
        costs = np.array([twin.at(index * STEP_KWH).cost for index in range(400)])
        yield Lattice(Polyline(seed, kind), STEP_KWH, 0.0, 1.0, math.inf), costs


KINDS = pytest.mark.parametrize("kind", ["tangents", "convex", "falling"])


@KINDS
@pytest.mark.parametrize("allowed", [1e-4, 0.7])
@pytest.mark.parametrize("stride", [1, 25, 10**6])
def test_bisection_finds_the_first_point_under_the_ceiling_whatever_its_first_guess(kind, allowed, stride):
    for lattice, costs in curves(kind):
        least = lattice.least()
        top = lattice.index_from(least.capacity_kwh)
        assert bisect(lattice, least.cost + allowed, top, stride) == np.argmax(costs < least.cost + allowed)
        assert lattice.curve.solves <= 2 * math.log2(top + 1) + 6


@KINDS
def test_the_scan_solves_at_every_step_down(kind):
    for lattice, costs in curves(kind):
        first = np.argmax(costs < costs[-1] + 0.01)
        assert scan(lattice, costs[-1] + 0.01, 399) == first
        assert lattice.curve.solves == 399 - max(first - 1, 0)


@KINDS
@pytest.mark.parametrize("capital_per_kwh", [0.0, 0.2, 0.6, 5.0])
def test_the_economic_search_finds_the_first_cheapest_point(kind, capital_per_kwh):
    for lattice, costs in curves(kind):
        totals = costs + capital_per_kwh * STEP_KWH * np.arange(400)
        assert cheapest(lattice, capital_per_kwh, 3.0) == np.argmax(totals <= totals.min() + 1e-12)


@KINDS
def test_the_economic_search_gives_up_when_no_capacity_is_feasible(kind):
    curve = Polyline(0, kind)
    curve.at = lambda capacity_kwh: Point(capacity_kwh, math.inf)
    assert cheapest(Lattice(curve, STEP_KWH, 0.0, 1.0, math.inf), 0.1, 3.0) is None


@pytest.mark.parametrize("capital_per_kwh", [0.0, 0.2, 5.0])
def test_the_economic_search_is_right_on_a_bumpy_curve(capital_per_kwh):
    for seed in range(40):
        curve = Bumpy(seed)
        totals = curve.costs + capital_per_kwh * STEP_KWH * np.arange(200)
        expected = np.argmax(totals <= totals.min() + 1e-12) if np.isfinite(totals.min()) else None
        assert cheapest(Lattice(curve, STEP_KWH, 0.0, 1.0, math.inf), capital_per_kwh, 3.0) == expected
        assert curve.solves < 100 if seed % 2 else curve.solves >= 200


@pytest.mark.parametrize("method", ["bisection", "scan"])
@pytest.mark.parametrize("share", [1.0, 0.777])
def test_the_critical_search_is_right_on_a_bumpy_curve(case, method, share):
    _, params = case([0.0], 0.1, savings_share=share)
    for seed in range(40):
        curve = Bumpy(seed)
        least = curve.costs.min()
        expected = np.argmax(curve.costs <= least + (1 - share) * (20 - least)) if least < math.inf else None
        lattice = Lattice(curve, STEP_KWH, 0.0, 1.0, math.inf)
        assert critical(lattice, params, Search(method=method), 20.0, math.nan) == expected
