"""Which solver a scenario gets."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from grids.search import Search
from grids.tariffs.prices import DemandCharge, EnergyTier
from jobs.dispatch import choice
from jobs.dispatch.curve import Dispatcher, UncertifiedError
from jobs.dispatch.kernel import polylines
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.problem import Problem
from jobs.sizing.sizer import Sizer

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
    answer = auto.size(site, params)
    assert (answer.solver, answer.cost) == ("highs", pytest.approx(-3.5))
    assert auto.curve(site, params).dispatch(1.0).stored_kwh == pytest.approx([0, 1, 0, 1])
    refused = Sizer(Search(solver="dp")).size(site, params)
    assert refused.status == "failed"
    assert 'solver = "auto"' in refused.reason


class Failing(HighsCurve):
    """Gives one wrong point, and then finds that it cannot certify."""

    def __init__(self, site, params, workspace, time_limit_s):
        super().__init__(Problem(site, params), {}, time_limit_s)
        assert time_limit_s <= workspace.search.time_limit_s / 2

    def least(self):
        return super().least()._replace(cost=-99.0)

    def at(self, capacity_kwh):
        raise UncertifiedError("The bounds do not close.")


def test_a_search_starts_afresh_on_the_next_dispatcher(problem, monkeypatch):
    failing = Dispatcher("failing", lambda site, params: None, Failing)
    monkeypatch.setattr(choice, "DISPATCHERS", (failing, choice.HIGHS))
    answer = Sizer(Search()).size(*problem([0.1, 0.5]))
    assert (answer.solver, answer.capacity_kwh, answer.cost) == ("highs", 10, pytest.approx(-4))


def test_numba_is_not_imported_until_it_is_used():
    programme = "import sys, jobs.sizing.sizer; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", programme]).returncode == 0
