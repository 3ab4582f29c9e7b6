"""`operate` and `violations`, against hand calculations."""

import math
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from jobs.model.operation import operate, operating_cost, violations
from jobs.model.problem import Problem
from jobs.sizing.sizer import Sizer


def test_every_flow_follows_from_the_power_at_the_cells(case):
    battery = {"battery_efficiency": 0.8, "discharge_efficiency": 0.5, "aging_coefficient": 0.1}
    given = {"charge_time_h": 1.0, "battery_cost_per_kwh": 2.0, "export_limit_kw": 1.0, "standby_kw": 0.5}
    problem = Problem.of(*case([0.5, 2.5], 0.4, pv=[8, 0], sell=0.1, **battery | given))
    dispatch = operate(problem, 10.0, np.array([4.0, -2.0]))
    # A surplus of 7 kW: 5 charge, 1 is exported and 1 curtailed. Then the battery covers 1 of 3 kW.
    flows = [dispatch.curtailed_kw, dispatch.export_kw, dispatch.import_kw]
    assert np.array(flows) == pytest.approx(np.array([[1, 0], [1, 0], [0, 2]]))
    assert dispatch.stored_kwh == pytest.approx([0, 4, 2])
    assert dispatch.usable_kwh == pytest.approx([10, 10, 9.8])
    assert operating_cost(problem, dispatch) == pytest.approx(-0.1 + 0.8 + 0.4)
    assert not list(violations(problem, dispatch))


@pytest.mark.parametrize("lost", [0.001, 0.5, 1.0])
def test_self_discharge_is_that_of_a_plain_loop(ideal_case, lost):
    cell_kw, stored_kwh = np.random.default_rng(0).uniform(0, 1, 3000), [0.0]
    for power_kw in cell_kw:
        stored_kwh.append(stored_kwh[-1] * (1 - lost) ** (1 / 24) + power_kw)
    problem = Problem.of(*ideal_case(np.zeros(3000), 0.1, self_discharge_per_day=lost))
    assert operate(problem, 9e3, cell_kw).stored_kwh == pytest.approx(stored_kwh, rel=1e-12)


@pytest.mark.parametrize(
    ("given", "cell_kw", "found"),
    [
        ({"import_limit_kw": 2.5}, [2, -2], ("the import limit", 0, 0.5)),
        ({"export_limit_kw": 0.25}, [2, -2], ("the export limit", 1, 0.75)),
        ({"grid_charging": False}, [2, -1], ("the limit on charging", 0, 2)),
        ({"battery_export": False}, [2, -2], ("the limit on discharging", 1, 1)),
        ({"charge_time_h": 3.0}, [2, -1], ("charge_time_h", 0, 2)),
        ({}, [1, -2], ("min_soc", 1, 1)),
        ({}, [3, 2], ("max_soc", 1, 1)),
        ({"initial_soc": 0.5}, [0, -1], ("final_soc", 1, 1)),
    ],
)
def test_each_limit_is_checked(ideal_case, given, cell_kw, found):
    problem = Problem.of(*ideal_case([1, 1], 0.1, **given))
    assert next(violations(problem, operate(problem, 4.0, np.array(cell_kw, float))))[:3] == found


def test_a_dispatch_that_is_not_a_number_is_a_violation(ideal_case):
    problem = Problem.of(*ideal_case([1, 1], 0.1))
    assert next(violations(problem, operate(problem, 4.0, np.array([0, math.nan])))).step == 1


@pytest.mark.parametrize(
    ("solver", "given"),
    [
        ("highs", {}),
        ("piqp", {}),
        ("dp", {}),
        ("dp", {"self_discharge_per_day": 1e-12}),
        ("dp", {"aging_coefficient": 1e-12}),
    ],
)
def test_a_tariffs_limits_hold_step_by_step(ideal_case, solver, given):
    # Only 1 kWh can be bought at 0.1 and 2 more at 0.2. Of those, 2 spare the load and 1 sells at 0.5.
    site, params = ideal_case([0, 0, 2], [0.1, 0.2, 0.5], fixed_capacity_kwh=9.0, **given)
    limits = {"import_limit_kw": np.array([1, 5, math.inf]), "export_limit_kw": np.array([0, 0, 1.0])}
    answer = Sizer(Search(solver=solver)).size(replace(site, prices=replace(site.prices, **limits)), params)
    assert (answer.cost, answer.cost_without_battery) == pytest.approx((0.1 + 0.4 - 0.5, 1), abs=1e-6)


@pytest.mark.parametrize("controller", ["self_consumption", "forecast"])
def test_a_controller_keeps_to_a_tariffs_limits_or_says_that_it_cannot(ideal_case, controller):
    site, params = ideal_case([0, 0, 2], 0.3, pv=[5, 0, 0], sell=0.1, controller=controller)
    limits = {"import_limit_kw": np.array([9, 9, 0.5]), "export_limit_kw": np.array([1, 9, 9.0])}
    site, sizer = replace(site, prices=replace(site.prices, **limits)), Sizer(Search())
    small = sizer.size(site, params._replace(goal="fixed", fixed_capacity_kwh=1.0))
    assert "at step 2 it passes the import limit" in small.reason
    assert sizer.dispatch(site, params, 2.0).export_kw[0] == pytest.approx(1)
