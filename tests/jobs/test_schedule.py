import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from grids.columns import Answer
from grids.grid import COLUMN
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
