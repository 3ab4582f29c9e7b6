"""Small random bills of each kind against a plain MILP. SWEEP_SEEDS asks for more of them."""

import math
import os

import pytest

from grids.search import Search
from jobs.dispatch import routing
from jobs.dispatch.monthly import search
from jobs.model.bill import bill
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal

SEEDS = int(os.environ.get("SWEEP_SEEDS", 2))
KINDS = [
    "falling",
    "sell above",
    "demand",
    "per kW",
    "rising per kW",
    "by period",
    "sell tiers, falling",
    "true-up",
    "roll-over",
    "minimum",
    "minimum, credits",
    "yearly minimum, netted",
    "minimum, yearly minimum",
    "true-up, roll-over, falling, per kW, demand, minimum",
    "credits, falling, sell tiers, by period, demand, yearly minimum",
]


def cases(monthly_case, kinds):
    """Those that are not convex."""
    drawn = ((seed, *monthly_case(kinds, seed)) for seed in range(100 * KINDS.index(kinds), 10**6))
    wanted = (each for each in drawn if refusal(routing.HIGHS, *each[1:]))
    return [next(wanted) for _ in range(SEEDS)]


@pytest.mark.parametrize("kinds", KINDS)
def test_a_fixed_battery_costs_the_optimum_and_its_own_bill(monthly_case, textbook, kinds):
    for seed, site, params in cases(monthly_case, kinds):
        curve = Sizer(Search()).curve(site, params)
        point = curve.at(2.0)
        assert point.cost == pytest.approx(textbook(site, params, 2.0), abs=1e-5), seed
        if point.cost < math.inf:
            assert point.gap < 1e-5, seed
            assert bill(site, params, curve.dispatch(2.0)).total == pytest.approx(point.cost, abs=1e-9)


@pytest.mark.parametrize("kinds", KINDS)
def test_the_cheapest_multiple_of_the_step(monthly_case, textbook, kinds):
    for seed, site, params in cases(monthly_case, kinds)[1:]:
        point = Sizer(Search()).curve(site, params).cheapest(0.15, 0.5)
        total = point.cost + 0.15 * point.capacity_kwh
        assert total == pytest.approx(textbook(site, params, 0.0, 40.0, 0.15, 0.5), abs=1e-5), seed


@pytest.mark.parametrize("kinds", KINDS)
def test_the_method_for_years_encloses_the_optimum(monthly_case, textbook, monkeypatch, kinds):
    """Summing steps and cutting never proves too much, even where a horizon this short leaves a gap."""
    monkeypatch.setattr("jobs.model.site.LONG_STEPS", 0)
    monkeypatch.setattr(search, "_FEW_CHOICES", 0)
    for seed, site, params in cases(monthly_case, kinds):
        point = Sizer(Search(max_gap=1e-5)).curve(site, params).cheapest(0.15, 1e-5)
        best, total = textbook(site, params, 0.0, 40.0, 0.15), point.cost + 0.15 * point.capacity_kwh
        assert total - point.gap - 1e-5 <= best <= total + 1e-5, seed
