"""The driver is stopped or killed; running again ends with the rows of an undisturbed run."""

import os
import signal

import pytest

import sweep
from storage.runs import open_run


def saved_rows(out):
    with open_run(out) as run:
        return run.scan().collect().height


@pytest.fixture
def resumes(cli, grid, answers, undisturbed):
    def check(out):
        saved = saved_rows(out)
        finished = cli("run", grid, "--out", out, "--workers", 0)
        assert finished.returncode == 0, finished.stderr
        assert (f"Sized {240 - saved} " if saved < 240 else "Nothing to solve") in finished.stdout
        assert answers(out).equals(undisturbed)
        assert not list(out.rglob("_writing*"))
        return saved

    return check


def test_sigkill_leaves_no_ray_process_and_no_lock(start, grid, tmp_path, checkpointed, wait_for, resumes):
    driver = start(grid, "--out", tmp_path, "--workers", 2, SLOW_S=0.1)
    checkpointed(tmp_path)
    wait_for(lambda: len(driver.workers()) == 2)
    driver.kill()
    driver.wait()
    wait_for(lambda: not driver.survivors(), seconds=20)
    assert 0 < resumes(tmp_path) < 240


@pytest.mark.parametrize(
    ("file", "saved"),
    [("part-0+2-", range(1, 240)), ("results.parquet", [240])],
    ids=["checkpoint", "results"],
)
def test_sigkill_in_the_middle_of_a_write(file, saved, start, grid, tmp_path, resumes):
    driver = start(grid, "--out", tmp_path, "--workers", 0, SLOW_S=0.012, KILL_WRITING=file)
    assert driver.finish() == -signal.SIGKILL
    assert list(tmp_path.rglob("_writing*"))
    assert not (tmp_path / "results.parquet").exists()
    assert resumes(tmp_path) in saved


@pytest.mark.parametrize(
    ("send", "number", "workers"),
    [(os.killpg, signal.SIGINT, 2), (os.kill, signal.SIGTERM, 2), (os.killpg, signal.SIGINT, 0)],
    ids=["ctrl-c", "sigterm", "ctrl-c without ray"],
)
def test_an_interrupt_saves_the_work_and_says_how_to_resume(
    send, number, workers, start, grid, tmp_path, checkpointed, wait_for, resumes, cli
):
    driver = start(grid, "--out", tmp_path, "--workers", workers, SLOW_S=0.1)
    checkpointed(tmp_path)
    driver.note_family()
    send(driver.pid, number)
    assert driver.finish() == 130
    assert "run the same command again" in driver.errors
    assert "Traceback" not in driver.errors
    wait_for(lambda: not driver.survivors(), seconds=20)
    assert ": stopped, " in cli("status", tmp_path).stdout
    assert 0 < resumes(tmp_path) < 240


def test_a_second_run_is_refused_while_the_first_can_be_watched(start, grid, tmp_path, checkpointed, cli):
    driver = start(grid, "--out", tmp_path, "--workers", 0, SLOW_S=0.5)
    checkpointed(tmp_path)
    with pytest.raises(sweep.InputError, match=f"in use by another run .process {driver.pid} "):
        sweep.run(grid, out=tmp_path, workers=0)
    assert f": running (process {driver.pid} " in cli("status", tmp_path).stdout
    with pytest.warns(sweep.InputWarning):
        assert 0 < sweep.query(tmp_path, "select count(*) from results").item() < 240


def test_sigterm_ends_a_long_native_call_in_one_process(start, stopped, tmp_path, wait_for):
    path, out = tmp_path / "grid.toml", tmp_path / "out"
    path.write_text("[grid]\nD = 800\nstart = 2010-07-08\nbattery_cost_per_kwh = [101, 102, 103]")
    driver = start(path, "--out", out, "--workers", 0, BLOCK_ON=103, SLOW_S=0.3)
    wait_for(lambda: "blocked" in driver.errors)
    driver.terminate()
    assert stopped(driver, out, 130) == 2
