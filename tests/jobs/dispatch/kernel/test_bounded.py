"""Step costs that are not convex, with fade, self-discharge or monthly charges, against HiGHS's binaries."""

import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import sweep
from grids.search import Search
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.kernel.bounded import BoundedCurve
from jobs.dispatch.kernel.relaxation import Lagrangian, ShadowPrices
from jobs.dispatch.no_battery import gross_bill
from jobs.dispatch.routing import KERNEL
from jobs.model.problem import Problem
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal, task_of

SEEDS = int(os.environ.get("SWEEP_SEEDS", "150"))
MAX_GAP = 0.01


@pytest.fixture(scope="module")
def cases(any_battery):
    def draw(seeds):
        for seed in seeds:
            site, params = any_battery(seed, goal="economic")
            if isinstance(KERNEL.curve(task_of(site, params, solver="dp"), 60), BoundedCurve):
                yield seed, site, params

    return draw


def test_each_fill_of_a_fading_battery_is_smaller(ideal_case):
    # Each kWh bought at 0.1 sells at 0.3 an hour later. The first cycle moves 10 kWh, the second 9.
    fading = {"aging_coefficient": 0.1, "battery_cost_per_kwh": 0.0, "import_limit_kw": 99.0}
    site, params = ideal_case(0.0, [0.1, 0.2, 0.1, 0.2], sell=0.3, **fading)
    point = BoundedCurve(Problem.of(site, params), 60, 0.0).at(10)
    assert point[:3] == pytest.approx((10, -3.8, 19), rel=1e-6)
    assert point.gap < 1e-6


def test_the_gap_brackets_the_optimum(cases, check_dispatch):
    highs, seen = Sizer(Search(solver="highs")), Counter()
    for seed, site, params in cases(range(SEEDS)):
        curve, reference = BoundedCurve(Problem.of(site, params), 60, MAX_GAP), highs.curve(site, params)
        for size in (0.0, 1.2, 7.77):
            try:
                ours, theirs = curve.at(size), reference.at(size)
            except UncertifiedError:
                seen["handed over"] += 1
                continue
            seen[math.isfinite(ours.cost)] += 1
            assert ours.cost - ours.gap - 1e-7 <= theirs.cost <= ours.cost + 1e-7, (seed, size)
            if math.isfinite(ours.cost):
                assert ours.gap <= MAX_GAP * gross_bill(site, params) + 1e-7
                check_dispatch(site, params, ours, curve.dispatch(size))
    assert seen["handed over"] <= 0.03 * seen.total()
    assert min(seen[True], seen[False]) > 20


def test_the_bound_holds_at_any_prices_and_keeps_the_optimum_in_its_region(cases):
    highs, narrowed = Sizer(Search(solver="highs")), 0
    for seed, site, params in cases(range(500, 500 + SEEDS)):
        site = replace(site, prices=replace(site.prices, demand=(), tiers=()))
        params, generator = (
            params._replace(capacity_fade=True, aging_coefficient=0.05),
            np.random.default_rng(seed),
        )
        reference = highs.curve(site, params)
        if math.isinf(total := reference.at(2.0).cost + 0.1 * 2.0):
            continue
        discharged_kwh = site.step_h * np.append(0, reference.dispatch(2.0).discharge_kw.cumsum())
        room, rate = generator.uniform(0, 0.05, (2, site.steps)) * generator.integers(2, size=(2, site.steps))
        relaxation = Lagrangian(Problem.of(site, params), ShadowPrices(room, rate, np.zeros(site.steps)))
        region = whole = relaxation.everything(2.0 - seed % 2 * 0.1, 2.0 + seed % 3 * 0.1)
        for _ in range(3):
            lower, region = relaxation.bound(region, 0.1, total + 1e-6, total + 1e-6, 2.0)
            assert lower <= total + 1e-7, seed
            assert (region.least_discharged_kwh <= discharged_kwh + 1e-6).all(), seed
            assert (discharged_kwh <= region.most_discharged_kwh + 1e-6).all(), seed
        narrowed += region.most_discharged_kwh[-1] < 0.9 * whole.most_discharged_kwh[-1]
    assert narrowed > 10


@pytest.mark.parametrize("goal", ["economic", "critical"])
def test_sizes_are_within_the_gap_of_the_best(cases, goal):
    search = Search(solver="dp", max_gap=MAX_GAP, capacity_step_kwh=0.1)
    ours, theirs, seen = Sizer(search), Sizer(replace(search, solver="highs")), Counter()
    for seed, site, params in cases(range(1000, 1000 + SEEDS)):
        params = params._replace(goal=goal, savings_share=0.8 if seed % 2 else 1.0)
        params = params._replace(capex_per_kwh=params.capex_per_kwh or 30.0)
        one, other = ours.size(site, params), theirs.size(site, params)
        if refusal(KERNEL, site, params) or other.status == "failed":
            continue
        seen[one.status] += 1
        if one.status == "failed":  # Only where the kernel is forced: left to choose, the run hands it on.
            seen["unforeseen"] += not (goal == "critical" and params.self_discharge_per_day)
            one = Sizer(replace(search, solver="auto"), kernel_repays=True).size(site, params)
        assert one.status == other.status, seed
        if one.status == "infeasible":
            continue
        allowed = MAX_GAP * gross_bill(site, params) + 1e-6
        assert one.optimality_gap <= allowed, seed
        if goal == "economic":
            assert one.total_cost - one.optimality_gap - 1e-6 <= other.total_cost <= one.total_cost + 1e-6, (
                seed
            )
        else:  # It keeps the savings asked for, and no smaller battery does with the gap to spare.
            curve = theirs.curve(site, params)
            least = curve.least().cost
            ceiling = least + max((1 - params.savings_share) * (one.cost_without_battery - least), 1e-4)
            assert one.cost <= ceiling + (allowed if site.prices.demand or site.prices.tiers else 1e-7), seed
            assert one.capacity_kwh < 0.1 or curve.at(one.capacity_kwh - 0.1).cost >= ceiling - allowed, seed
    assert seen["unforeseen"] <= SEEDS // 150
    assert seen["optimal"] >= SEEDS // 15


def test_a_year_of_real_prices_with_a_fixed_feed_in_rate(samples):
    """Fade can only cost, and a battery that fades beats one that is as small as it ends up."""
    prices = {"file": str(samples / "price/smard_2024_hourly.csv"), "column": "Deutschland/Luxemburg"}
    grid = {"start": "2024-01-01", "horizon_h": 8760, "pv": "sample", "tariff": "spot", "charge_time_h": 2}
    tables = {"site": {"timezone": "Europe/Berlin"}, "tariff": {"spot": prices | {"sell": 0.08}}}
    (row,) = sweep.run(tables | {"grid": grid | {"fixed_capacity_kwh": 8}}, workers=0).to_dicts()
    sizes = {"fixed_capacity_kwh": [8, 8 - row["capacity_loss_kwh"]], "capacity_fade": False}
    exact = sweep.run(tables | {"grid": grid | sizes}, workers=0).sort("capacity_kwh")
    assert (row["solver"], *exact["solver"]) == ("dp+ipm", "dp", "dp")
    assert exact["cost"][0] > row["cost"] > exact["cost"][1]
    assert 0 < row["optimality_gap"] < 0.5
