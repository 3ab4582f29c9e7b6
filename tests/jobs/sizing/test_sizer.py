"""Small cases worked out by hand."""

import math
import subprocess
import sys

import numpy as np
import pytest

from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.bill import Bill, bill
from jobs.sizing.sizer import Sizer


def size(problem, **search):
    return Sizer(Search(**search)).size(*problem)


def test_every_column_of_one_trade(case):
    """Buy 1 kWh at 0.1, store 0.9, and meet 0.81 kWh of load at 0.5."""
    answer = size(case([0, 1], [0.1, 0.5], import_limit_kw=1.0, charge_time_h=2.0, capex_per_kw=100.0))
    savings, purchase, annuity = 0.81 * 0.5 - 0.1 - 0.9 * 0.045, 1.8 * 150 + 0.9 * 100, 9.712249
    expected = {
        "capacity_kwh": 1.8,
        "power_kw": 0.9,
        "cost_without_battery": 0.5,
        "cost": 0.5 - savings,
        "savings": savings,
        "savings_fraction": savings / 0.5,
        "capacity_loss_kwh": 0.9 * 3e-4,
        "capital_cost": purchase / annuity / 4380,
        "total_cost": 0.5 - savings + purchase / annuity / 4380,
        "npv": savings * 4380 * annuity - purchase,
        "payback_years": purchase / (savings * 4380),
    }
    assert {name: getattr(answer, name) for name in expected} == pytest.approx(expected)
    assert (answer.status, answer.reason, answer.solver) == ("optimal", None, "highs")


def test_upkeep_above_the_savings_never_pays_back(ideal_case):
    params = {"fixed_capacity_kwh": 1.0, "om_per_kwh_year": 500.0, "discount_rate": 0.0, "lifetime_years": 10}
    answer = size(ideal_case(0.0, [0.1, 0.2], **params))
    assert answer.npv == pytest.approx(10 * (438 - 500) - 150)
    assert math.isnan(answer.payback_years)


@pytest.mark.parametrize(("share", "expected_kwh"), [(1.0, 2.0), (0.9, 1.5), (0.4, 0.5)])
def test_a_share_of_the_savings(share, expected_kwh, ideal_case):
    """The first kWh saves 0.4 and the second 0.1."""
    problem = ideal_case([0, 1, 1], [0.1, 0.5, 0.2], sell=0.0, savings_share=share)
    assert size(problem).capacity_kwh == expected_kwh


@pytest.mark.parametrize(("capital", "expected_kwh"), [(0.0, 2), (0.09, 2), (0.1, 1), (0.39, 1), (0.4, 0)])
@pytest.mark.parametrize("method", ["bisection", "exact"])
def test_the_economic_size_is_the_smallest_on_a_tie(capital, expected_kwh, method, ideal_case):
    params = {"goal": "economic", "capex_per_kwh": 0.0, "om_per_kwh_year": capital * 8760 / 3}
    answer = size(ideal_case([0, 1, 1], [0.1, 0.5, 0.2], sell=0.0, **params), method=method)
    assert repr(answer.capacity_kwh) == repr(float(expected_kwh))


def test_a_cost_exactly_one_tolerance_above_the_least_is_not_within_it(ideal_case):
    assert size(ideal_case(0.0, [0.10, 0.11], import_limit_kw=1.0)).capacity_kwh == 1.0


def test_of_tied_dispatches_the_one_with_the_least_wear_is_reported(ideal_case):
    params = {"aging_coefficient": 0.01, "battery_cost_per_kwh": 0.0, "fixed_capacity_kwh": 50.0}
    answer = size(ideal_case([0, 0, 0, 1], [0.1, 0.1, 0.1, 0.5], battery_export=False, **params))
    assert answer.capacity_loss_kwh == pytest.approx(0.01)


def test_a_demand_charge_levels_the_imports(ideal_case):
    answer = size(ideal_case([0, 4], 0.1, demand=(DemandCharge(np.arange(2), 3.0),)))
    assert (answer.capacity_kwh, answer.savings) == pytest.approx((2.0, 6.0))
    assert math.isnan(answer.k_break_even_per_kwh)


def test_a_tier_moves_only_the_imports_beyond_its_allowance(ideal_case):
    answer = size(ideal_case([0, 4], 0.1, tiers=(EnergyTier(np.array([1]), 0.2, 2.5),)))
    assert (answer.capacity_kwh, answer.savings) == pytest.approx((1.5, 0.3))


def test_a_negative_price_is_not_earned_by_charging_and_discharging_at_once(ideal_case):
    """A full battery could burn power in its converter. All it may do is fill once, with 2 kWh."""
    problem = ideal_case(0.0, [-1.0], battery_efficiency=0.5, charge_time_h=0.1, fixed_capacity_kwh=1.0)
    assert not Sizer(Search()).curve(*problem).convex
    assert size(problem).cost == pytest.approx(-2.0)


def test_a_mildly_negative_price_needs_no_binaries(case):
    """Burning 0.211 kWh wears the battery by 0.045, which only a price below -0.213 repays."""
    sizer = Sizer(Search())
    assert [sizer.curve(*case(0.0, [price, 0.1])).convex for price in (-0.21, -0.22)] == [True, False]


def test_selling_above_the_buy_price_is_not_earned_by_importing_and_exporting_at_once(ideal_case):
    assert size(ideal_case([0, 0], 0.1, sell=0.3, fixed_capacity_kwh=1.0)).cost == pytest.approx(-0.2)


def test_surplus_with_nowhere_to_go_needs_a_battery(ideal_case):
    limits = {"export_limit_kw": 0.5, "curtailment": False}
    answer = size(ideal_case(0.0, 0.1, pv=[2.0, 2.0], **limits))
    assert (answer.status, answer.capacity_kwh) == ("peak_only", 3.0)
    assert "export limit" in answer.reason
    assert size(ideal_case(0.0, 0.1, pv=[2.0, 2.0], initial_soc=1.0, **limits)).status == "infeasible"


@pytest.mark.parametrize(
    ("params", "words"),
    [
        (
            {"inverter_kw": 0.3},
            "At step 1 the import limit needs 0.5 kW of the battery, but inverter_kw is 0.3",
        ),
        ({"fixed_capacity_kwh": 0.2}, "0.2 kWh cannot hold the limits: that takes at least 0.5 kWh"),
        ({"initial_soc": 1.0}, "0.5 kWh short after step 1"),
        ({"grid_charging": False}, "0.5 kWh short at step 1"),
    ],
)
def test_an_infeasible_row_says_why(params, words, ideal_case):
    answer = size(ideal_case([0, 1.5], 0.1, import_limit_kw=1.0, **params))
    assert (answer.status, answer.solves) == ("infeasible", 0)
    assert words in answer.reason
    assert all(map(math.isnan, (answer.capacity_kwh, answer.cost, answer.npv)))


def test_a_load_that_passes_the_limit_only_by_rounding_needs_no_battery(case):
    assert 0.8 - 0.1 > 0.7
    assert size(case([0.8, 0.8], 0.1, pv=0.1, import_limit_kw=0.7)).status == "uneconomic"


def test_skipping_leaves_only_the_rows_that_the_limit_alone_needs(paper_case):
    answers = [size(paper_case(battery_cost_per_kwh=cost), above_threshold="skip") for cost in (150, 400)]
    assert [answer.status for answer in answers] == ["optimal", "skipped"]
    assert math.isnan(answers[1].capacity_kwh)


def test_a_time_limit_is_a_failure_and_not_a_number(paper_case):
    answer = size(paper_case(days=200), time_limit_s=0.01)
    assert answer.status == "failed"
    assert "time_limit_s" in answer.reason
    assert all(map(math.isnan, (answer.capacity_kwh, answer.cost, answer.savings)))


def test_numbers_that_highs_refuses_fail_one_scenario_only(paper_case):
    sizer = Sizer(Search())
    before, refused, after = (sizer.size(*paper_case(charge_time_h=hours)) for hours in (12.0, 1e18, 12.0))
    assert (refused.status, math.isnan(refused.capacity_kwh)) == ("failed", True)
    assert before.capacity_kwh == after.capacity_kwh > 0


@pytest.mark.parametrize("scale", [1e-3, 1e5])
def test_the_answer_scales_with_the_site(scale, paper_case):
    home = size(paper_case(days=2))
    other = size(paper_case(days=2, scale=scale), capacity_step_kwh=0.01 * scale, cost_tolerance=1e-4 * scale)
    assert (other.capacity_kwh, other.cost) == pytest.approx((home.capacity_kwh * scale, home.cost * scale))


def test_a_long_horizon_is_the_sum_of_days_that_do_not_interact(ideal_case):
    """Long enough for the interior-point method. Each day, 2 kWh bought at 0.1 are used at 0.3."""
    series = np.tile([0.0] * 22 + [1.0] * 2, 50), np.tile([0.1] * 22 + [0.3] * 2, 50)
    for goal in ("critical", "economic"):
        answer = size(ideal_case(*series, sell=0.0, goal=goal))
        assert (answer.capacity_kwh, answer.savings) == pytest.approx((2.0, 20.0))


def test_a_curve_survives_other_scenarios_in_its_solver(paper_case):
    sizer = Sizer(Search())
    curve = sizer.curve(*paper_case())
    cost = curve.at(10.0).cost
    sizer.size(*paper_case(aging_coefficient=1e-4, import_limit_kw=2.0))
    assert curve.at(10.0).cost == pytest.approx(cost, abs=1e-12)


def test_the_bill_by_component(ideal_case):
    charges = {
        "demand": (DemandCharge(np.arange(3), 2.0, 1.0),),
        "tiers": (EnergyTier(np.arange(3), 0.1, 1.5),),
    }
    site, params = ideal_case(
        [4, 1, 0], 0.2, pv=[0, 0, 3], sell=0.05, step_h=0.5, fixed_cost=7.0, export_limit_kw=2.0, **charges
    )
    expected = Bill(imports=0.5, exports=-0.05, tiers=0.1, demand=6.0, fixed=7.0, wear=0.0)
    assert bill(site, params, dispatch_without_battery(site, params)) == pytest.approx(expected)


def test_without_a_battery_pv_is_curtailed_for_a_negative_price_only_up_to_the_peak(ideal_case):
    site, params = ideal_case([1, 3], [0.1, -0.1], pv=[0, 3], demand=(DemandCharge(np.arange(2), 1.0),))
    assert dispatch_without_battery(site, params).import_kw == pytest.approx([1, 1])


def test_importing_the_sizer_loads_no_solver():
    code = "import sys, jobs.sizing.sizer; print({'pyomo', 'highspy', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_solve_prints_nothing(paper_case, capfd):
    assert size(paper_case(days=50)).solves
    assert capfd.readouterr() == ("", "")
