"""A method that gives up, breaks its problem or misstates a cost hands over to the next."""

import time
from dataclasses import replace

import pytest

from grids.search import Search
from jobs.dispatch import routing
from jobs.dispatch.clock import clock_stopped
from jobs.dispatch.curve import UncertifiedError
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.formulation import Formulation
from jobs.model.limits import flow_limits
from jobs.sizing.sizer import Sizer


class Wrong(HighsCurve):
    solver = "wrong"

    def __init__(self, task, time_limit_s):
        super().__init__(Formulation(self.misread(task.problem)), {}, time_limit_s)

    def misread(self, problem):
        return problem


class GivesUp(Wrong):
    def least(self):
        return super().least()._replace(cost=-99.0)

    def at(self, capacity_kwh):
        raise UncertifiedError("The bounds do not close.")


class IgnoresTheInverter(Wrong):
    def misread(self, problem):
        connection = problem.connection._replace(charge_limit_kw=99.0, discharge_limit_kw=99.0)
        return replace(problem, connection=connection, limits=flow_limits(problem.site, connection))


class IgnoresWear(Wrong):
    def misread(self, problem):
        return replace(problem, battery=problem.battery._replace(wear_per_kwh=0.0))


def sized(monkeypatch, ideal_case, curves, sell):
    """2 kWh are bought at 0.1 and spare as many at 0.5, for 0.01 of wear each: 1.5 - 0.8 + 0.02."""
    methods = [routing.HIGHS._replace(curve=curve) if curve else routing.HIGHS for curve in curves]
    monkeypatch.setattr(routing, "METHODS", methods)
    wear = {"aging_coefficient": 1e-4, "battery_cost_per_kwh": 100.0, "capacity_fade": False}
    return Sizer(Search()).size(*ideal_case([0, 3], [0.1, 0.5], sell=sell, inverter_kw=2.0, **wear))


@pytest.mark.parametrize("sell", [0.0, 0.11], ids=["convex", "not convex"])
@pytest.mark.parametrize("curve", [IgnoresTheInverter, IgnoresWear])
def test_a_wrong_dispatch_hands_over_to_the_next_method(monkeypatch, ideal_case, curve, sell):
    answer = sized(monkeypatch, ideal_case, [curve, None], sell)
    assert (answer.solver, answer.capacity_kwh, answer.cost) == ("highs", 2, pytest.approx(0.72))


def test_a_search_starts_afresh_when_a_method_gives_up(monkeypatch, ideal_case):
    answer = sized(monkeypatch, ideal_case, [GivesUp, None], 0.0)
    assert (answer.solver, answer.capacity_kwh, answer.cost) == ("highs", 2, pytest.approx(0.72))


@pytest.mark.parametrize(
    ("curve", "reason"),
    [
        (IgnoresTheInverter, "passes the limit on charging by 1 kW at step 0"),
        (IgnoresWear, "for a bill of 0.72"),
    ],
)
def test_a_violation_is_never_an_answer(monkeypatch, ideal_case, curve, reason):
    answer = sized(monkeypatch, ideal_case, [curve], 0.0)
    assert answer.status == "failed"
    assert reason in answer.reason


def test_loading_a_solver_does_not_count_against_the_time_limit(monkeypatch, ideal_case):
    def slow_to_load(task, time_limit_s):
        with clock_stopped():
            late = time.perf_counter
            monkeypatch.setattr(time, "perf_counter", lambda: late() + 9000)
        return routing.HIGHS.curve(task, time_limit_s)

    monkeypatch.setattr("jobs.dispatch.clock._stopped_s", 0.0)
    assert sized(monkeypatch, ideal_case, [slow_to_load], 0.0).cost == pytest.approx(0.72)
