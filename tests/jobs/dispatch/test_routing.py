"""Which solver a scenario gets."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from grids.tariffs.billing import BillTerm
from grids.tariffs.prices import DemandCharge, EnergyTier
from jobs.dispatch import routing
from jobs.dispatch.curve import SolverError
from jobs.dispatch.features import Feature
from jobs.dispatch.kernel import polylines
from jobs.sizing.sizer import Sizer
from tests.jobs.tasks import task_of

STEPS = np.arange(2)


@pytest.fixture
def problem(ideal_case):
    return lambda buy, **given: ideal_case(0.0, buy, **{"capacity_fade": False} | given)


@pytest.mark.parametrize(
    ("solver", "repays", "chosen"),
    [("auto", True, "dp"), ("auto", False, "highs"), ("dp", False, "dp"), ("highs", True, "highs")],
)
def test_the_solver_column_says_which_ran(problem, solver, repays, chosen):
    answer = Sizer(Search(solver=solver), kernel_repays=repays).size(*problem([0.1, 0.5]))
    assert (answer.solver, answer.capacity_kwh, answer.cost) == (chosen, 10, pytest.approx(-4))


@pytest.mark.parametrize(
    "charges", [{"demand": (DemandCharge(STEPS, 0.1),)}, {"tiers": (EnergyTier(STEPS, 0.1, 1.0),)}]
)
def test_a_short_horizon_that_is_not_convex_stays_exact_with_highs(problem, charges):
    site, params = problem([0.1, 0.5], sell=0.2)
    site = replace(site, prices=replace(site.prices, **charges))
    answer = Sizer(Search(), kernel_repays=True).size(site, params)
    assert (answer.status, answer.solver) == ("optimal", "highs")


@pytest.mark.parametrize(("days", "chosen"), [(4, "highs"), (14, "dp")])
def test_a_few_days_with_fade_stay_with_highs(paper_case, days, chosen):
    assert Sizer(Search(), kernel_repays=True).size(*paper_case(days)).solver == chosen


def test_what_outgrows_the_kernels_memory_is_handed_over_or_refused(problem, monkeypatch):
    losses = {"battery_efficiency": 0.5, "discharge_efficiency": 0.5}
    site, params = problem([-1, -1, -1], goal="fixed", fixed_capacity_kwh=1.0, **losses)
    auto = Sizer(Search(), kernel_repays=True)
    assert auto.size(site, params).solver == "dp"
    monkeypatch.setattr(polylines, "MAX_BREAKPOINTS", 4)
    auto.forget()
    answer = auto.size(site, params)
    assert (answer.solver, answer.cost) == ("highs", pytest.approx(-3.5))
    assert auto.curve(site, params).dispatch(1.0).stored_kwh == pytest.approx([0, 1, 0, 1])
    refused = Sizer(Search(solver="dp")).size(site, params)
    assert refused.status == "failed"
    assert 'solver = "auto"' in refused.reason


@pytest.mark.parametrize("method", routing.METHODS, ids=lambda method: method.name)
def test_a_feature_that_a_method_does_not_list_keeps_it_out(problem, method, monkeypatch):
    monkeypatch.setattr(routing, "METHODS", (method,))
    plain = task_of(*problem([0.1, 0.5]))
    for feature in (*Feature, *BillTerm):
        task = plain._replace(features=frozenset({feature}))
        if feature in method.takes:
            assert routing.route(task) == [method]
            continue
        with pytest.raises(SolverError, match="cannot take this scenario, because"):
            routing.route(task)


def test_every_feature_has_a_method_with_foresight_and_every_bill_a_controller():
    taken = frozenset().union(
        *(method.takes for method in routing.METHODS if method is not routing.CONTROLLER)
    )
    assert {*Feature, *BillTerm} - taken == {Feature.CONTROLLER}
    assert set(BillTerm) <= routing.CONTROLLER.takes


def week_that_sells_above_buy(case, **given):
    hour = np.arange(168) % 24
    buy, load = np.where((hour >= 16) & (hour < 21), 0.4, 0.07), 0.6 + 0.3 * np.sin(np.arange(168) / 3)
    battery = {"fixed_capacity_kwh": 13.5, "charge_time_h": 4.0, "aging_coefficient": 4e-5}
    return case(load, buy, sell=0.15, import_limit_kw=math.inf, **battery | given)


@pytest.mark.parametrize(("fade", "solver"), [(False, "dp"), (True, "dp+ipm")])
def test_a_week_on_which_highs_would_branch_for_long_goes_to_the_kernel(case, fade, solver):
    answer = Sizer(Search()).size(*week_that_sells_above_buy(case, capacity_fade=fade))
    assert (answer.status, answer.solver, answer.reason) == ("optimal", solver, None)


def test_branching_that_ends_soon_stays_exact(case):
    site, params = week_that_sells_above_buy(case, fixed_capacity_kwh=0.1)
    answer = Sizer(Search()).size(site, params)
    assert (answer.solver, answer.optimality_gap) == ("highs", 0)


def test_numba_is_not_imported_until_it_is_used():
    programme = "import sys, jobs.sizing.sizer; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", programme]).returncode == 0
