import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


def test_a_plan_counts_what_is_done_and_stores_nothing(shop, tmp_path):
    out = tmp_path / "out"
    before = sweep.plan(shop(load_scale=[1, 2, 3]), out=out)
    assert (before.scenarios, before.done, before.to_solve, out.exists()) == (3, 0, 3, False)
    assert before.seconds > 0
    sweep.run(shop(load_scale=[1, 2]), out=out, workers=0)
    after = sweep.plan(shop(load_scale=[1, 2, 3]), out=out)
    assert (after.done, after.to_solve) == (2, 1)
    assert "2 done, 1 to solve" in str(after)
    assert {"part_year", "defaults"} <= {each.code for each in after.warnings}
    assert sweep.plan(shop()).to_solve == 1


def test_a_callback_hears_of_progress_and_can_stop_the_run(shop, tmp_path):
    grid, heard = shop(load_scale={"from": 1, "to": 2, "count": 40}), []

    def stop_early(done, total):
        if done:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        sweep.run(grid, out=tmp_path, workers=0, progress=stop_early)
    stopped = sweep.status(tmp_path)
    assert (stopped.state, stopped.scenarios) == ("stopped", 40)
    assert 0 < stopped.done < 40
    sweep.run(grid, out=tmp_path, workers=0, progress=lambda *counts: heard.append(counts))
    assert (heard[0], heard[-1]) == ((stopped.done, 40), (40, 40))
    assert heard == sorted(heard)
    complete = sweep.status(tmp_path)
    assert (complete.state, complete.done, complete.counts) == ("complete", 40, {"optimal": 40})
    assert "complete, 40 of 40" in str(complete)
