import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grids.columns import Answer
from grids.grid import COLUMN
from jobs.faults import ProcessFault
from jobs.schedule import BATCH_S, Batch, Schedule, neighbours_first
from jobs.worker import Answers


def schedule_of(horizons_h):
    scenarios = np.zeros((len(horizons_h), len(COLUMN)))
    scenarios[:, COLUMN["horizon_h"]], scenarios[:, COLUMN["step_minutes"]] = horizons_h, 60
    order = neighbours_first(scenarios, ())
    return Schedule(iter([Batch(order, list(map(str, order)), scenarios[order])]), len(order))


def solved(rows, seconds_each):
    return Answers.of([Answer("optimal")] * rows, rows * seconds_each)


def test_long_horizons_go_first_and_batches_follow_the_measured_time():
    schedule, sizes = schedule_of([24] * 2000 + [8760] * 3), []
    while batch := schedule.take():
        sizes.append((batch.steps, len(batch)))
        schedule.settle(batch, solved(len(batch), 5 if batch.steps == 8760 else BATCH_S / 256))
    assert sizes[:6] == [(8760, 1), (8760, 1), (8760, 1), (24, 32), (24, 256), (24, 256)]


@given(st.lists(st.sampled_from([24, 96]), min_size=1, max_size=80), st.randoms(use_true_random=False))
def test_each_scenario_ends_once_and_only_those_that_crash_fail(horizons_h, random):
    crashing = set(random.sample(range(len(horizons_h)), min(2, len(horizons_h))))
    schedule, statuses = schedule_of(horizons_h), []
    while batch := schedule.take(workers=2):
        reached = random.randint(1, len(batch))
        if crashing & set(batch.indices[:reached]):
            finished = schedule.blame(batch, "it crashed", hung=False)
        else:
            finished = schedule.settle(batch, solved(reached, 0.01))
        if finished:
            statuses += zip(finished[0].indices, finished[1].texts["status"], strict=True)
    assert schedule.unfinished == 0
    assert sorted(statuses) == [(i, "failed" if i in crashing else "optimal") for i in range(len(horizons_h))]


@pytest.mark.parametrize(("workers", "rows"), [(2, 2), (30, 2), (250, 16), (1000, 64)])
def test_batches_grow_with_the_pool(workers, rows):
    """At 1/8 s each: a quarter of a second in a small pool, and 125 batches a second in a large one."""
    schedule = schedule_of([8760] * 130_000)
    schedule.settle(schedule.take(workers), solved(1, 0.125))
    assert len(schedule.take(workers)) == rows


def run_with_crashes(schedule, crashes, failed):
    while batch := schedule.take():
        if not any(map(crashes, batch.indices)):
            schedule.settle(batch, Answers.of([Answer("optimal", solver="highs")] * len(batch), 0.01))
        elif finished := schedule.blame(batch, "it crashed", hung=False):
            failed += finished[0].indices.tolist()
    return failed


def test_a_solver_that_always_crashes_stops_the_run_and_fails_no_scenario():
    failed = []
    with pytest.raises(ProcessFault, match="it crashed"):
        run_with_crashes(schedule_of([24] * 50), lambda _: True, failed)
    assert failed == []


def test_crashes_of_the_first_scenarios_alone_do_not_stop_the_run():
    assert sorted(run_with_crashes(schedule_of([24] * 50), lambda index: index < 5, [])) == [0, 1, 2, 3, 4]
