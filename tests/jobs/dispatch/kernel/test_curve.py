"""The kernel against hand calculations, and against what must hold of any optimum."""

import math

import numpy as np
import pytest

from jobs.dispatch.curve import SolverError
from jobs.dispatch.kernel.curve import KernelCurve
from jobs.model.problem import Problem


def kernel_curve(site, params):
    return KernelCurve(Problem.of(site, params))


def test_one_trade(problem):
    # Each kWh stored costs 0.1 / 0.8, earns 0.5 * 0.9 and wears 0.03; 10 kW fill 8 kWh.
    params = {"battery_efficiency": 0.8, "discharge_efficiency": 0.9, "battery_cost_per_kwh": 100.0}
    curve = kernel_curve(*problem([0.1, 0.5], **params))
    assert curve.convex
    assert curve.at(2)[:4] == pytest.approx((2, -0.59, 2, -0.295))
    assert curve.least()[:4] == pytest.approx((8, -2.36, 8, 0))


def test_a_limit_that_holds_but_for_rounding_is_feasible(problem):
    # (1.1 - 0.8) * 12 is a hair above 3.6 in binary.
    curve = kernel_curve(*problem([0.1, 0.1], load=[0, 1.1], import_limit_kw=0.8, charge_time_h=12.0))
    assert curve.at(3.6).cost == pytest.approx(0.11)
    assert curve.at(3.599999).cost == math.inf
    with pytest.raises(SolverError, match="No dispatch"):
        curve.dispatch(3.5)


def test_a_peak_before_any_chance_to_charge_needs_stored_energy(problem):
    peak = {"buy": [0.1, 0.2], "load": [3, 0], "import_limit_kw": 2.0}
    assert kernel_curve(*problem(**peak)).least().cost == math.inf
    half_full = kernel_curve(*problem(**peak, initial_soc=0.5))
    assert half_full.least()[:3] == pytest.approx((2, 0.4, 1))


def test_a_tie_discharges_least(problem):
    # The second trade earns 0.3 * 0.8 - 0.14 = 0.1, just what its energy costs.
    params = {"discharge_efficiency": 0.8, "battery_cost_per_kwh": 1400.0, "aging_coefficient": 1e-4}
    point = kernel_curve(*problem([0.1, 0.5, 0.1, 0.3], **params)).at(1)
    assert (point.cost, point.discharged_kwh) == pytest.approx((-0.16, 1))


def test_negative_prices_do_not_burn_energy_within_a_step(problem):
    # Filling 1 kWh draws 2 and earns 2; emptying it exports 0.5 and costs 0.5. So fill, empty, fill.
    curve = kernel_curve(*problem([-1, -1, -1], battery_efficiency=0.5, discharge_efficiency=0.5))
    assert not curve.convex
    assert curve.at(1)[:3] == pytest.approx((1, -3.5, 1))
    assert curve.dispatch(1).stored_kwh == pytest.approx([0, 1, 0, 1])


def test_selling_above_the_buy_price_earns_only_once_the_load_is_met(problem):
    curve = kernel_curve(*problem([0.2, 0.1], sell=[0, 0.5], load=[0, 1]))
    # Storing x > 1 costs 0.2 x and earns 0.5 (x - 1), which beats the idle 0.1 from x = 4 / 3.
    assert [curve.at(size).cost for size in (1, 1.3, 2)] == pytest.approx([0.1, 0.1, -0.1])


def test_surplus_with_nowhere_to_go_must_be_stored(problem):
    params = {"export_limit_kw": 1.0, "curtailment": False, "battery_efficiency": 0.9}
    curve = kernel_curve(*problem([0.1, 0.1], pv=[3, 2], **params))
    assert curve.at(2.69).cost == math.inf
    assert curve.at(2.7).cost == pytest.approx(-0.2)


def test_a_vast_import_limit_costs_no_precision(problem):
    days = 365
    params = {"import_limit_kw": 1e7, "battery_export": False}
    curve = kernel_curve(*problem([0.1, 0.4] * days, load=[0, 0.7] * days, **params))
    assert curve.least().cost == pytest.approx(0.07 * days, abs=1e-10)
    assert curve.least().capacity_kwh == pytest.approx(0.7)


def test_more_distinct_prices_than_one_root_word_of_the_bitmap_holds(problem):
    # A lossless 1 kWh store earns every rise in price.
    buy = np.random.default_rng(0).uniform(0, 1, 300_000)
    rises = np.maximum(np.diff(buy), 0).sum()
    assert kernel_curve(*problem(buy)).at(1).cost == pytest.approx(-rises, rel=1e-10)


def test_the_order_of_earlier_prices_is_not_trusted(problem):
    costs = [kernel_curve(*problem(buy)).at(1).cost for buy in ([1, 2, 4], [2, 4, 8], [4, 1, 2], [4, 2, 1])]
    assert costs == [-3, -6, -1, 0]


def test_dispatches_keep_every_limit_and_cost_what_the_curve_says(random_problem, check_dispatch):
    checked = 0
    for seed in range(400):
        site, params = random_problem(seed, steps=(3, 24, 100))
        curve = kernel_curve(site, params)
        for point in (curve.at(1.5), curve.at(20), curve.least()):
            if math.isfinite(point.cost):
                check_dispatch(site, params, point, curve.dispatch(point.capacity_kwh))
                checked += 1
    assert checked > 600


def test_curves_fall_to_their_least_and_lie_above_their_tangents(random_problem):
    sizes_kwh, tangents = np.array([0, 0.5, 0.999, 1, 1.001, 2.4, 6, 30, 1e4]), 0
    for seed in range(600):
        curve = kernel_curve(*random_problem(seed))
        points = [curve.at(size) for size in sizes_kwh]
        costs = np.array([point.cost for point in points])
        assert (costs[1:] <= costs[:-1] + 1e-9).all()
        assert curve.least().cost == pytest.approx(curve.at(1e9).cost, abs=1e-9)
        for point in points:
            assert math.isfinite(point.slope_per_kwh) == (curve.convex and math.isfinite(point.cost))
            if math.isfinite(point.slope_per_kwh):
                assert (
                    costs >= point.cost + point.slope_per_kwh * (sizes_kwh - point.capacity_kwh) - 1e-9
                ).all()
                tangents += 1
    assert tangents > 1500


def test_step_limits_are_those_of_the_model(random_problem):
    checked = 0
    for seed in range(200):
        site, params = random_problem(seed)
        steps = kernel_curve(site, params).steps
        if math.isfinite(steps.forced_kwh):
            limits = Problem.of(site, params).limits
            lowest_kw = limits.least_charge_kw - limits.most_discharge_kw
            highest_kw = limits.most_charge_kw - limits.least_discharge_kw
            assert steps.pieces.lowest_kwh == pytest.approx(site.step_h * lowest_kw, abs=1e-9)
            assert steps.pieces.highest_kwh == pytest.approx(site.step_h * highest_kw, abs=1e-9)
            checked += 1
    assert checked > 100


def test_without_an_import_limit_the_best_savings_are_found_unless_they_are_endless(problem):
    flat = {"buy": [0.3] * 3, "sell": 0.1, "load": [0, 1, 3], "pv": [5, 0, 0], "import_limit_kw": math.inf}
    assert kernel_curve(*problem(**flat)).least()[:3] == pytest.approx((4, -0.1, 4))
    endless = kernel_curve(*problem([0.1, 0.5], import_limit_kw=math.inf))
    assert endless.at(1e6).cost == pytest.approx(-4e5)
    with pytest.raises(SolverError, match="import_limit_kw"):
        endless.least()
