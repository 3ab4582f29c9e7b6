"""The estimate of a run's time, on a clock that only the scenarios advance."""

from types import SimpleNamespace

import pytest

from grids.config.gridfile import grid_from_program
from jobs.worker import Worker
from sweep.running import estimate
from sweep.running.preparation import prepare
from sweep.running.survey import Work


@pytest.fixture
def timed(monkeypatch):
    """The setup and the work of 64 scenarios, of which those with curtailment take the first time given."""

    def build(slow_s, quick_s):
        clock = SimpleNamespace(now_s=0.0, perf_counter=lambda: clock.now_s)

        class TimedWorker(Worker):
            def size(self, site, params):
                clock.now_s += min(slow_s if params.curtailment else quick_s, self._setup.search.time_limit_s)
                return super().size(site, params)

        monkeypatch.setattr(estimate, "time", clock)
        monkeypatch.setattr(estimate, "Worker", TimedWorker)
        axes = {"curtailment": [True, False], "battery_cost_per_kwh": {"from": 50, "to": 90, "count": 32}}
        prepared = prepare(
            grid_from_program({"grid": axes | {"D": 800, "start": "2010-07-01", "export_limit_kw": 0}})
        )
        return prepared.setup, Work.whole(prepared.grid), clock

    return build


def test_a_few_trials_cover_a_grid_whose_halves_differ(timed):
    setup, work, clock = timed(3.5, 0.5)
    found = estimate.estimate(setup, work, budget_s=3.9)
    assert found.work_s == pytest.approx(32 * 3.5 + 32 * 0.5, rel=1e-3)
    assert clock.now_s <= 8
    assert (found.cut_short, found.workers(4), found.workers(1)) == (False, 4, 0)


def test_a_trial_that_is_stopped_gives_a_lower_bound(timed):
    setup, work, clock = timed(500.0, 500.0)
    assert estimate.estimate(setup, work).cut_short
    assert clock.now_s == 20


@pytest.mark.parametrize(("each_s", "workers"), [(0.01, 0), (0.2, 8)])
def test_a_run_starts_ray_only_for_more_work_than_that_takes(each_s, workers, timed):
    setup, work, _ = timed(each_s, each_s)
    assert estimate.default_workers(setup, work, 8) == workers
