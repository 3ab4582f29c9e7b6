import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grids.columns import Answer
from grids.grid import COLUMN
from jobs.faults import ProcessFault
from jobs.schedule import BATCH_S, Batch, Schedule
from jobs.worker import Answers


def schedule_of(horizons_h, rows_each=1, goal="fixed"):
    scenarios = np.zeros((len(horizons_h), len(COLUMN)))
    scenarios[:, COLUMN["horizon_h"]], scenarios[:, COLUMN["step_minutes"]] = horizons_h, 60
    scenarios[:, COLUMN["load_scale"]] = np.arange(len(scenarios)) // rows_each
    indices = np.arange(len(scenarios))
    block = Batch.ordered(indices, list(map(str, indices)), scenarios, {"goal": (goal,)})
    return Schedule(iter([block]), len(indices))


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


def served(schedule, seconds_each):
    """Which rows each of two workers gets, when they take turns."""
    rows = {"a": [], "b": []}
    while schedule.unfinished:
        taken = {worker: schedule.take(2, worker) for worker in rows}
        assert any(taken.values())
        for worker, batch in taken.items():
            if batch:
                schedule.settle(batch, solved(len(batch), seconds_each), worker)
                rows[worker] += batch.indices.tolist()
    return rows


def test_rows_that_share_their_solves_stay_with_one_worker():
    rows = served(schedule_of([8760] * 900, rows_each=300), 1e-4)
    assert rows == {"a": [*range(300), *range(600, 900)], "b": [*range(300, 600)]}


def test_two_workers_share_out_the_prices_of_one_curve_in_a_few_stretches():
    rows = served(schedule_of([8760] * 2000, rows_each=2000, goal="economic"), 0.01)
    assert sorted(rows["a"] + rows["b"]) == list(range(2000))
    assert min(map(len, rows.values())) > 900
    assert sum((np.diff(each) != 1).sum() for each in rows.values()) <= 4


def test_the_rows_held_for_a_lost_worker_go_to_another():
    schedule = schedule_of([8760] * 10, rows_each=10)
    first = schedule.take(2, "lost")
    assert schedule.take(2, "other") is None
    schedule.release("lost")
    schedule.give_back(first)
    assert sorted(sum(served(schedule, 1e-4).values(), [])) == list(range(10))  # noqa: RUF017


@pytest.mark.parametrize(("rows", "queued"), [(1000, True), (20, False)])
def test_no_batch_queues_behind_another_towards_the_end(rows, queued):
    schedule = schedule_of([8760] * rows)
    schedule.settle(schedule.take(2), solved(1, 0.01))
    assert bool(schedule.take(2, only_quick=True)) == queued
    assert schedule.take(2)
