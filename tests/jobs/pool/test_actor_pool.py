"""Ray's workers, node or head die or hang."""

import polars as pl
import pytest


def test_workers_killed_as_they_start_are_replaced(start, grid, tmp_path, wait_for, answers, undisturbed):
    hold, out = tmp_path / "hold", tmp_path / "out"
    hold.touch()
    driver = start(grid, "--out", out, "--workers", 8, HOLD_START=hold)
    wait_for(lambda: len(driver.workers()) == 8)
    for worker in driver.workers():
        worker.kill()
    hold.unlink()
    assert driver.finish() == 0, driver.errors
    assert answers(out).equals(undisturbed)


@pytest.mark.parametrize("victim", ["gcs_server", "raylet"], ids=["head", "own node"])
def test_losing_ray_stops_the_run_cleanly(victim, start, stopped, grid, tmp_path, checkpointed, wait_for):
    driver = start(grid, "--out", tmp_path, "--workers", 1, SLOW_S=0.3)
    checkpointed(tmp_path)
    (process,) = [each for each in driver.children() if each.name() == victim]
    driver.note_family()
    process.kill()
    assert 0 < stopped(driver, tmp_path, 2) < 240
    wait_for(lambda: not driver.survivors(), seconds=20)


def test_killed_workers_are_replaced(start, grid, tmp_path, checkpointed, wait_for, answers, undisturbed):
    driver = start(grid, "--out", tmp_path, "--workers", 2, SLOW_S=0.06)
    checkpointed(tmp_path)
    wait_for(lambda: len(driver.workers()) == 2)
    for worker in driver.workers():
        worker.kill()
    assert not (tmp_path / "results.parquet").exists()
    assert driver.finish() == 0, driver.errors
    assert answers(tmp_path).equals(undisturbed)


def test_a_scenario_that_crashes_or_hangs_fails_alone_and_can_be_retried(start, cli, tmp_path, answers):
    grid, out = tmp_path / "grid.toml", tmp_path / "out"
    grid.write_text(
        "[grid]\nD = 800\nstart = 2010-07-08\nbattery_cost_per_kwh = { from = 101, to = 120, step = 1 }\n"
        "[search]\ntime_limit_s = 2"
    )
    driver = start(grid, "--out", out, "--workers", 2, CRASH_ON=103, HANG_ON=109)
    assert driver.finish() == 1, driver.errors
    failed = answers(out).filter(pl.col("status") != "optimal")
    assert failed.select("battery_cost_per_kwh", "status", "capacity_kwh").rows() == [
        (103, "failed", None),
        (109, "failed", None),
    ]
    assert "worker died" in failed["reason"][0]
    assert "worker hung" in failed["reason"][1]
    assert failed["scenario_id"][0] in driver.output

    assert cli("run", grid, "--out", out, "--allow-failed").returncode == 0

    grid.write_text(grid.read_text().replace("time_limit_s = 2", ""))
    retried = cli("run", grid, "--out", out, "--workers", 0, "--retry-failed")
    assert (retried.returncode, "Sized 2 scenarios" in retried.stdout) == (0, True)
    cli("run", grid, "--out", tmp_path / "fresh", "--workers", 0)
    assert answers(out).equals(answers(tmp_path / "fresh"))
