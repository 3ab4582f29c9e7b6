"""No attempt of HiGHS may use up the time of those that follow it."""

import numpy as np
import pytest

from grids.tariffs.prices import DemandCharge
from jobs.dispatch.curve import TimeLimitError
from jobs.dispatch.lp import highs
from jobs.dispatch.lp.curve import HighsCurve
from jobs.dispatch.lp.formulation import Formulation
from jobs.model.problem import Problem


class Stalling:
    """A real HiGHS whose first runs move the clock on by all the time that they are given, then time out."""

    def __init__(self, real, stalls):
        self._real, self._stalls, self.now_s = real, stalls, 0.0

    def __getattr__(self, name):
        return getattr(self._real, name)

    def run(self):
        if self._stalls:
            self._stalls -= 1
            self.now_s += self.getOptionValue("time_limit")[1] - self.getRunTime()
            self.setOptionValue("time_limit", 0.0)
        return self._real.run()


@pytest.fixture
def office(ideal_case):
    """10 kWh take 10 kW off the peak, which leaves 20 kW at 5 each and 260 kWh at 0.1."""
    load_kw = np.where(np.arange(24) == 12, 30.0, 10.0)
    return ideal_case(load_kw, 0.1, sell=0.0, demand=(DemandCharge(np.arange(24), 5.0),), import_limit_kw=99)


def stalled_curve(office, monkeypatch, stalls):
    solver = Stalling(highs.new_highs(), stalls)
    monkeypatch.setattr(highs, "new_highs", lambda: solver)
    for module in ("highs", "curve"):
        monkeypatch.setattr(f"jobs.dispatch.lp.{module}.solver_time_s", lambda: solver.now_s)
    return HighsCurve(Formulation(Problem.of(*office)), {}, 100.0), solver


@pytest.mark.parametrize("stalls", [1, 2, 3])
def test_attempts_that_stall_leave_time_for_the_next(office, monkeypatch, stalls):
    curve, solver = stalled_curve(office, monkeypatch, stalls)
    assert curve.at(10.0).cost == pytest.approx(126)
    assert 0 < solver.now_s < 95


def test_all_attempts_together_keep_to_the_time_limit(office, monkeypatch):
    curve, solver = stalled_curve(office, monkeypatch, 4)
    with pytest.raises(TimeLimitError):
        curve.at(10.0)
    assert solver.now_s == pytest.approx(100)
