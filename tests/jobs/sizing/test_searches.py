"""The searches on made-up curves, against trying every point of the lattice."""

import math

import numpy as np
import pytest

from grids.search import Search
from jobs.dispatch.curve import CostCurve, Point, UnboundedError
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


class Bowl(CostCurve):
    """Convex, rising again beyond its least value, and infeasible on both sides."""

    solver, convex = "bowl", True

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        widths_kwh = generator.uniform(0.001, generator.choice([0.02, 4]), 7)
        self._slopes, self._tangents = np.sort(generator.uniform(-1, generator.choice([0.1, 3]), 7)), seed % 2
        self._knots_kwh = generator.choice([0.0, generator.uniform(0, 9)]) + np.append(0, widths_kwh.cumsum())
        self._costs = np.append(0, (self._slopes * widths_kwh).cumsum())

    def at(self, capacity_kwh):
        if not self._knots_kwh[0] <= capacity_kwh <= self._knots_kwh[-1]:
            return Point(capacity_kwh, math.inf)
        slope = self._slopes[min(np.searchsorted(self._knots_kwh, capacity_kwh, side="right") - 1, 6)]
        cost = np.interp(capacity_kwh, self._knots_kwh, self._costs)
        return Point(capacity_kwh, float(cost), 0.0, float(slope) if self._tangents else math.nan)

    def least(self):
        return self.at(self._knots_kwh[self._costs.argmin()])

    def dispatch(self, capacity_kwh):
        raise NotImplementedError


class Formula(Bowl):
    """Of no known shape, and searched within a budget."""

    convex = False

    def __init__(self, cost, top_kwh, most_solves):
        self._cost, self._top_kwh, self.most_solves = cost, top_kwh, most_solves

    def at(self, capacity_kwh):
        self.solves += 1
        return Point(capacity_kwh, self._cost(capacity_kwh))

    def least(self):
        return self.at(self._top_kwh)


def lattice_of(curve):
    return Lattice(curve, STEP_KWH, 0.0, 1.0, math.inf)


def check_against_every_point(curve, points, params, method="bisection"):
    costs = np.array([curve.at(index * STEP_KWH).cost for index in range(points)])
    held, least, most_solves = np.isfinite(costs).any(), costs.min(), 0
    for capital_per_kwh in (0.0, 0.02, 0.3, 5.0):
        totals, curve.solves = costs + capital_per_kwh * STEP_KWH * np.arange(points), 0
        expected = np.argmax(totals <= totals.min() + 1e-12) if held else None
        assert cheapest(lattice_of(curve), capital_per_kwh, 3.0) == expected
        most_solves = max(most_solves, curve.solves)
    for share in (1.0, 0.777):
        expected = np.argmax(costs < least + max((1 - share) * (2 - least), 1e-4)) if held else None
        wanted = params._replace(savings_share=share)
        assert critical(lattice_of(curve), wanted, Search(method=method), 2.0, math.nan) == expected
    return most_solves


@pytest.mark.parametrize("method", ["bisection", "scan"])
def test_a_convex_curve_that_rises_again_is_searched_exactly(case, method):
    for seed in range(80):
        check_against_every_point(Bowl(seed), 400, case([0.0], 0.1)[1], method)


def test_a_budget_that_covers_the_lattice_finds_a_lone_dip(case):
    for dip in (3, 57, 131):

        def cost(kwh, dip=dip):
            return math.inf if kwh < 0.2 or 4 < kwh < 5 else -min(kwh, 15) / 2 - 4 * (round(10 * kwh) == dip)

        check_against_every_point(Formula(cost, 19.9, 200), 200, case([0.0], 0.1)[1])


def test_a_small_budget_finds_the_best_of_many_dips_on_a_long_lattice(case):
    for period_kwh in (17, 41, 90):

        def cost(kwh, period_kwh=period_kwh):
            wave = 3 * math.sin(2 * math.pi * kwh / period_kwh)
            return math.inf if kwh < 6.33 else wave - 100 * -math.expm1(-kwh / 80) + kwh / 50

        assert check_against_every_point(Formula(cost, 999.9, 300), 10_000, case([0.0], 0.1)[1]) < 700


def test_a_cost_that_falls_without_end_is_unbounded_only_if_it_repays_the_capital():
    curve = Formula(lambda kwh: -kwh - min(kwh, 7), 1e4, 100)
    assert cheapest(lattice_of(curve), 1.5, 3.0) == 70
    with pytest.raises(UnboundedError):
        cheapest(lattice_of(curve), 0.5, 3.0)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(("chosen_kwh", "index"), [(5.0, 50), (4.96, 50)])
def test_a_final_choice_keeps_its_bound(case, falling, chosen_kwh, index):
    curve = Formula(lambda kwh: -min(kwh, 10), 10.0, math.inf)
    curve.falling, chosen = falling, Point(chosen_kwh, -chosen_kwh - 0.5, gap=7.0, final=True)
    curve.cheapest = curve.smallest_within = lambda *_: chosen
    lattice = lattice_of(curve)
    assert cheapest(lattice, 0.1, 3.0) == index
    point = lattice.at(index)
    assert point.cost + 0.1 * 5 - point.gap == pytest.approx(chosen.cost + 0.1 * chosen_kwh - 7)
    assert curve.solves <= 2
    lattice = lattice_of(curve)
    assert critical(lattice, case([0.0], 0.1)[1], Search(), 0.0, math.nan) == index
    assert lattice.at(index).gap >= 7
