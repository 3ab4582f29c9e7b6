"""Fade, demand charges and tiers: both iterative methods against hand calculations and against HiGHS."""

import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.soak import varied_year
from grids.parameters import with_defaults
from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier, Prices
from jobs.dispatch import routing
from jobs.dispatch.kernel import fade, interior
from jobs.dispatch.kernel.certified import CertifiedCurve
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.model.problem import Problem
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import refusal, task_of

SEEDS = int(os.environ.get("SWEEP_SEEDS", "150"))


def curve_of(site, params):
    return routing.KERNEL.curve(task_of(site, params, solver="dp"), 60)


def same_cost(cost):
    return pytest.approx(cost, rel=1e-7, abs=1e-8)


def convex_cases(any_battery, seeds):
    for seed in seeds:
        site, params = any_battery(seed)
        if isinstance(curve_of(site, params), CertifiedCurve):
            yield seed, site, params


@pytest.fixture(scope="module")
def weeks(case):
    """Weeks of days that are alike, so that trades tie, with any window, limits and monthly charges."""

    def draw(seed, days=14):
        generator, hour = np.random.default_rng(seed), np.arange(24 * days) % 24

        def pick(*options):
            return options[generator.integers(len(options))]

        load = (0.4 + np.exp(-((hour - 19) ** 2) / 6)) * generator.lognormal(0, pick(0, 0.3), len(hour))
        pv = np.maximum(3 * np.cos(np.pi * (hour - 12) / 12) - 1, 0) * np.repeat(generator.random(days), 24)
        peak, halves = (hour >= 16) & (hour < 21), np.array_split(np.arange(len(hour)), 2)
        low, high, monthly = pick(0.0, 0.1), pick(1.0, 0.9), pick("", "", "demand", "tiers")
        demand = [DemandCharge(steps, 2.0) for half in halves for steps in (half, half[peak[half]])]
        return case(
            load,
            np.select([peak, hour < 5], [0.42, 0.12], 0.2),
            pv=pv,
            sell=pick(0.0, 0.05, 0.12),
            demand=tuple(demand) if monthly == "demand" else (),
            tiers=tuple(EnergyTier(half, 0.08, 50.0) for half in halves) if monthly == "tiers" else (),
            aging_coefficient=pick(4e-5, 3e-4, 3e-3),
            battery_cost_per_kwh=pick(0.0, 30.0),
            charge_time_h=pick(1.0, 4.0),
            import_limit_kw=pick(10.0, 10.0, 0.8 * (load - pv).max()),
            export_limit_kw=pick(math.inf, 0.5),
            inverter_kw=pick(math.inf, 1.5),
            grid_charging=pick(True, True, False),
            battery_export=pick(True, False),
            min_soc=low,
            max_soc=high,
            initial_soc=pick(low, 0.5, high),
            capex_per_kwh=pick(100.0, 400.0),
            savings_share=pick(1.0, 0.9),
        )

    return draw


def test_fade_shrinks_the_second_cycle(ideal_case):
    # The first cycle moves 10 kWh and loses 1 kWh of capacity; the second moves 9. Each kWh earns 0.4.
    fading = {"aging_coefficient": 0.1, "battery_cost_per_kwh": 0.0, "import_limit_kw": 99.0}
    point = curve_of(*ideal_case(0.0, [0.1, 0.5, 0.1, 0.5], **fading)).at(10)
    assert point[:4] == pytest.approx((10, -7.6, 19, -0.76), rel=1e-6)


def test_a_thin_trade_is_left_to_keep_capacity_for_a_better_one(ideal_case):
    # A kWh of the first trade earns 0.03, but takes 0.1 kWh from one that earns 0.4.
    fading = {"aging_coefficient": 0.1, "battery_cost_per_kwh": 0.0, "import_limit_kw": 99.0}
    point = curve_of(*ideal_case(0.0, [0.1, 0.13, 0.1, 0.5], **fading)).at(10)
    assert point[:3] == pytest.approx((10, -4, 10))


def test_a_peak_is_shaved_until_recharging_would_make_another(ideal_case):
    curve = curve_of(*ideal_case([1, 5], 0.1, demand=(DemandCharge(np.arange(2), 10.0),)))
    assert curve.solver == "ipm"
    assert [curve.at(size).cost for size in (0, 1, 3)] == pytest.approx([50.6, 40.6, 30.6])
    assert curve.cheapest(5.0, 0.3)[:2] == pytest.approx((2.1, 30.6))
    assert curve.cheapest(5.0, 0.9)[:2] == pytest.approx((1.8, 32.6))
    assert curve.least().cost == pytest.approx(30.6)
    assert curve.smallest_within(35.7, 0.01).capacity_kwh == 1.5


@pytest.mark.parametrize("method", ["as chosen", "interior"])
def test_costs_feasibility_and_discharge_agree_with_highs(any_battery, check_dispatch, method):
    highs, seen = Sizer(Search(solver="highs")), Counter()
    for seed, site, params in convex_cases(any_battery, range(SEEDS)):
        curve, reference = curve_of(site, params), highs.curve(site, params)
        if method == "interior":
            if curve.solver == "ipm" or refusal(routing.PIQP, site, params):
                continue
            curve = interior.InteriorCurve(Problem.of(site, params), 60)
        for size in (0.0, 1.2, 7.77) if refusal(routing.KERNEL, site, params) else (0.0, 1.2, 7.77, None):
            ours, theirs = (each.least() if size is None else each.at(size) for each in (curve, reference))
            assert ours.cost == same_cost(theirs.cost), seed
            seen[curve.solver, math.isfinite(ours.cost)] += 1
            if math.isfinite(ours.cost):
                assert ours.discharged_kwh == pytest.approx(theirs.discharged_kwh, abs=1e-3), seed
                if size is not None:
                    check_dispatch(site, params, ours, curve.dispatch(size))
    assert len(seen) == (2 if method == "interior" else 4)
    assert min(seen.values()) > 10


@pytest.mark.parametrize("goal", ["critical", "economic"])
def test_sizes_agree_with_highs(any_battery, weeks, goal):
    short = [case for _, *case in convex_cases(any_battery, range(1000, 1000 + SEEDS // 2))]
    ours, theirs, sized = Sizer(Search(solver="dp")), Sizer(Search(solver="highs")), 0
    for number, (site, params) in enumerate([*map(weeks, range(SEEDS // 10)), *short]):
        if refusal(routing.KERNEL, site, params._replace(goal=goal)):
            continue
        one, other = (sizer.size(site, params._replace(goal=goal)) for sizer in (ours, theirs))
        assert one.status == other.status != "failed", (number, one.reason)
        assert one.capacity_kwh == pytest.approx(other.capacity_kwh, abs=0.0100001, nan_ok=True), number
        if one.capacity_kwh == other.capacity_kwh:
            assert one.cost == same_cost(other.cost), number
            sized += one.capacity_kwh > 0
    assert sized > 15


def test_every_pass_brackets_the_optimum_from_any_start(weeks):
    highs, generator, passes = Sizer(Search(solver="highs")), np.random.default_rng(0), 0
    for site, params in map(weeks, range(12)):
        site = replace(site, prices=Prices(site.prices.buy_per_kwh, site.prices.sell_per_kwh))
        costs = {size: highs.curve(site, params).at(size).cost for size in (3.0, 9.0)}
        problem = Problem.of(site, params)
        fixed_point = fade.FixedPoint(KernelCurve(problem), fade.Storage.of(problem), 0.0)
        fixed_point.fade_price_per_kwh[:] = generator.uniform(0, 0.1, site.steps)
        for _ in range(3):
            level, _, lower, slope_per_kwh, _ = fixed_point.run(3.0)
            assert lower - 1e-7 <= costs[3.0] <= level + 1e-7
            assert lower + 6 * slope_per_kwh <= costs[9.0] + 1e-7
            passes += math.isfinite(level)
    assert passes > 20


def test_bounds_that_do_not_meet_are_never_an_answer(paper_case, monkeypatch):
    site, params = paper_case(14, fixed_capacity_kwh=2.0, charge_time_h=2.0)
    sizer = Sizer(Search(), kernel_repays=True)
    answers = [sizer.size(site, params)]
    for module, limit in ((fade, "_MAX_PASSES"), (interior, "MAX_ITERATIONS")):
        monkeypatch.setattr(module, limit, 0)
        sizer.forget()
        answers.append(sizer.size(site, params))
    assert [answer.solver for answer in answers[:2]] == ["dp", "ipm"]
    assert answers[2].solver in ("piqp", "highs")
    assert len({answer.capacity_kwh for answer in answers}) == 1
    assert answers[0].cost == same_cost(answers[2].cost) == answers[1].cost


def test_rows_do_not_depend_on_what_was_solved_before(weeks):
    cases = [weeks(seed) for seed in range(8)]
    forwards, backwards = Sizer(Search(solver="dp")), Sizer(Search(solver="dp"))
    one = [forwards.size(*case) for case in cases]
    other = [backwards.size(*case) for case in cases[::-1]][::-1]
    np.testing.assert_equal(*([row._replace(solve_seconds=0) for row in rows] for rows in (one, other)))


def test_the_year_on_which_highs_stalls(case_file):
    """A fixed 99.31 kWh at the DOE's reference office, under monthly demand charges."""
    load_kw, pv_kw = (np.loadtxt(case_file(f"data/{name}.csv")) for name in ("office", "sam_pv"))
    month = (
        np.arange("2018-01-01", "2019-01-01", dtype="datetime64[h]").astype("datetime64[M]").astype(int) % 12
    )
    demand = tuple(
        DemandCharge(np.flatnonzero(month == m), 11.346 if 5 <= m <= 8 else 9.908) for m in range(12)
    )
    prices = Prices(np.full(8760, 0.079804), np.zeros(8760), demand)
    site = Site(load_kw, 30 * pv_kw, prices, 1.0)
    given = {"battery_cost_per_kwh": 0.0, "battery_efficiency": 0.95, "charge_time_h": 2.0}
    params = with_defaults(import_limit_kw=1000.0, capacity_fade=False, **given)
    assert curve_of(site, params).at(99.31).cost == pytest.approx(60_797.72, abs=0.005)


@pytest.mark.parametrize("seed", [1779, 1837])
def test_quarter_hour_years_that_converge_slowly_are_still_certified(seed):
    _, site, params = varied_year(seed)
    answer = Sizer(Search(solver="dp")).size(site, params)
    assert (answer.status, answer.solver) == ("optimal", "ipm")
    assert answer.optimality_gap < 1e-7 * answer.cost_without_battery
