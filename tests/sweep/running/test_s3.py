"""Results in an S3 server that runs on loopback, with dummy credentials."""

import os
import signal
import threading
import time

import pytest

import sweep
from storage import bucket, locks
from storage.folder import open_folder
from tests.storage.s3_server import refusal, serving

TABLE = {"import_limit_kw": [5, 6], "start": "2010-07-08", "battery_cost_per_kwh": 1000}


@pytest.fixture
def s3():
    with serving() as server:
        yield server


def test_a_killed_run_resumes_and_every_command_reads_it(
    start, grid, cli, wait_for, answers, undisturbed, s3
):
    out = "s3://studies/july/first"
    driver = start(grid, "--out", out, "--workers", 0, SLOW_S=0.2)
    wait_for(lambda: open_folder(out).names("_checkpoints"))
    with pytest.raises(sweep.InputError, match="in use by another run"):
        sweep.run(grid, out=out, workers=0)
    driver.kill()
    assert driver.finish() == -signal.SIGKILL

    assert "more were done before" in cli("run", grid, "--out", out, "--workers", 0).stdout
    assert answers(sweep.run(grid, out=out)).equals(undisturbed)
    assert "240 done, 0 to solve" in cli("plan", grid, "--out", out).stdout
    assert "complete, 240 of 240" in cli("status", out).stdout
    assert sweep.query(out, "select count(*) from results").item() == 240
    for command in (["analyze", out], ["report", out], ["export", out, "--format", "csv"], ["show", out, 9]):
        run = cli(*command)
        assert run.returncode == 0, run.stderr
    names = {"run.json", "results.parquet", "sensitivity.parquet", "report.html", "results.csv"}
    assert s3.files(out).keys() >= names | {f"scenarios/{undisturbed['scenario_id'][9]}/dispatch.parquet"}


def test_a_prefix_with_other_files_is_left_alone(grid, s3):
    out = s3.new_prefix({"notes.txt": b"mine"})
    with pytest.raises(sweep.InputError, match=r"did not write, such as notes\.txt"):
        sweep.run(grid, out=out, workers=0)
    assert s3.files(out) == {"notes.txt": b"mine"}


def test_read_only_credentials_show_before_the_first_solve_and_fail_an_export(s3, monkeypatch):
    sweep.run({"grid": TABLE}, out=(out := s3.new_prefix()), workers=0)
    before = s3.files(out)
    s3.fault = lambda request: None if request.method in ("GET", "HEAD") else refusal(403, "AccessDenied")
    monkeypatch.setattr("sweep.running.runner.take_survey", lambda *_, **__: pytest.fail("work began"))
    with pytest.raises(sweep.InputError, match=r"cannot be written: 403 Forbidden \(AccessDenied"):
        sweep.run({"grid": TABLE | {"battery_cost_per_kwh": 2000}}, out=out, workers=0)
    with pytest.raises(sweep.InputError, match=r"results\.csv cannot be written: 403"):
        sweep.export(out)
    assert sweep.query(out, "select count(*) from results").item() == 2
    assert s3.files(out) == before


def outage(seconds):
    """Every request fails for this long, from the first checkpoint on."""

    def fault(request):
        if "/part-" in request.path and request.method == "PUT":
            fault.until_s = fault.until_s or time.monotonic() + seconds
        if time.monotonic() < fault.until_s:
            fault.refused += 1
            return refusal(503, "SlowDown")
        return None

    fault.until_s = fault.refused = 0
    return fault


def test_a_run_rides_out_an_outage_with_growing_pauses(s3, monkeypatch):
    """The 150 s pass 50 times as fast, unless SWEEP_SOAK is set."""
    scale = 1 if os.environ.get("SWEEP_SOAK") else 1 / 50
    for name in ("FIRST_PAUSE_S", "LONGEST_PAUSE_S", "NOTICE_S"):
        monkeypatch.setattr(bucket, name, getattr(bucket, name) * scale)
    for name in ("RENEW_S", "LAPSE_S"):
        monkeypatch.setattr(locks, name, getattr(locks, name) * scale)
    s3.fault = outage(150 * scale)
    with pytest.warns(sweep.InputWarning, match="is failing: 503"):
        rows = sweep.run({"grid": TABLE}, out=s3.new_prefix(), workers=0)
    assert rows["import_limit_kw"].to_list() == [5, 6]
    assert 1 < s3.fault.refused < 120  # 75 of them may be renewals of the lease.


def test_an_outage_that_lasts_stops_the_run_and_it_resumes(s3, monkeypatch):
    monkeypatch.setattr(bucket, "OUTAGE_S", 0.2)
    monkeypatch.setattr(bucket, "BRIEF_S", 1)
    s3.fault, out = outage(1e6), s3.new_prefix()
    with (
        pytest.warns(sweep.InputWarning, match="could not be saved"),
        pytest.raises(sweep.InputError, match=r"503.*Wait for the store"),
    ):
        sweep.run({"grid": TABLE}, out=out, workers=0)
    s3.fault = None
    assert sweep.run({"grid": TABLE}, out=out, workers=0).height == 2


def test_ctrl_c_ends_a_run_whose_store_does_not_answer(s3, start, grid):
    silent, over = threading.Event(), threading.Event()

    def hang(request):
        if "/part-" in request.path or silent.is_set():
            silent.set()
            over.wait()

    s3.fault = hang
    driver = start(grid, "--out", s3.new_prefix(), "--workers", 0, SLOW_S=0.2)
    try:
        assert silent.wait(120)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(50) == 130  # A request would time out by itself after 60 s.
    finally:
        over.set()
    assert "could not be saved" in driver.errors
    assert "Traceback" not in driver.errors


def test_a_run_finishes_on_a_store_that_refuses_quoted_tags(s3, monkeypatch):
    monkeypatch.setattr(locks, "LAPSE_S", 0)  # As in a long run, each write must renew the lease first.
    s3.fault = lambda request: refusal(412) if '"' in request.headers.get("If-Match", "") else None
    assert sweep.run({"grid": TABLE}, out=s3.new_prefix(), workers=0).height == 2
