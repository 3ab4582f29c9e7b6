"""One fault at each write, rename and delete of a run in turn; running again ends with a clean run's rows.

The run widens a finished grid that has an export, renews its lease and merges its checkpoints.
"""

import io
import json
import os
import random
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import polars as pl
import pytest

import sweep
from tests.storage import faulty_runs
from tests.storage.faulty_runs import EARLIER, LATER, run, run_in_steps, study
from tests.storage.s3_server import refusal

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows_in(files):
    return pl.read_parquet(io.BytesIO(files["results.parquet"])).drop("solves", "solve_seconds")


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    run(study(*EARLIER), out := tmp_path_factory.mktemp("earlier"))
    sweep.export(out)
    return files_in(out)


@pytest.fixture(scope="module")
def later():
    return study(*LATER)


@pytest.fixture(scope="module")
def check(earlier, later, tmp_path_factory):
    run(later, clean_folder := tmp_path_factory.mktemp("clean"))
    clean = rows_in(files_in(clean_folder))
    assert clean["battery_cost_per_kwh"].to_list() == list(LATER)

    def check(out, read_files, log, case):
        files = read_files(out)
        manifest = json.loads(files["run.json"])
        is_later = manifest["grid"]["scenarios"] == len(LATER)
        if manifest["state"] == "complete":
            assert rows_in(files).equals(clean if is_later else rows_in(earlier)), case
        if is_later and "results.csv" in files:
            assert "results.csv.OUTDATED.txt" in files, case
        saved = len(EARLIER) + (len(log.read_text()) if log.exists() else 0)
        assert run(later, out).reused >= min(saved, len(LATER)), case
        files = read_files(out)
        assert rows_in(files).equals(clean), case
        assert json.loads(files["run.json"])["state"] == "complete", case
        left = [name for name in files if any(s in name for s in ("_writing", "damaged", "_lease", ".csv"))]
        assert not left, case

    return check


@contextmanager
def forker():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, faulty_runs.__file__], **pipes) as process:

        def fork(out, log, kind="", number=-1, started=lambda pid: None):
            print(json.dumps([str(out), str(log), kind, number]), file=process.stdin)
            started(int(process.stdout.readline()))
            return int(process.stdout.readline())

        yield fork


def test_on_disk(earlier, check, tmp_path):
    def prepared(name):
        for file, content in earlier.items():
            (path := tmp_path / name / "out" / file).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return tmp_path / name / "out", tmp_path / name / "log"

    chance = random.Random(10)
    with forker() as fork:
        out, log = prepared("undisturbed")
        assert fork(out, log) == 0
        steps = Path(f"{log}.steps").read_text().splitlines()
        assert sum(step.startswith("os.remove _checkpoints/part") for step in steps) == 3
        assert {"os.remove results.csv", "os.rename _lease.json", "os.rename results.parquet"} <= set(steps)
        for number, step in enumerate(steps):
            for kind in ("kill", "error", *([f"torn {chance.random()}"] * step.startswith("write"))):
                out, log = prepared(f"{number} {kind}")
                status = fork(out, log, kind, number)
                assert status in ((0, 2) if kind == "error" else (-signal.SIGKILL,)), (kind, step)
                check(out, files_in, log, (kind, step))


class Fault:
    """Lists the requests that change the store, and spoils those with these numbers."""

    def __init__(self, s3, kind="", numbers=()):
        self.s3, self.kind, self.numbers, self.chance = s3, kind, numbers, random.Random(repr(numbers))
        self.steps, self.pids, self.torn = [], [], None

    def __call__(self, request):
        if request.method in ("GET", "HEAD"):
            return None
        step, torn, self.torn = f"{request.method} {request.path.split('/', 3)[3]}", self.torn, None
        if step == torn:  # The second attempt.
            return None
        self.steps.append(step)
        if len(self.steps) - 1 not in self.numbers:
            return None
        if self.kind == "kill":
            os.kill(self.pids[0], signal.SIGKILL)
        if self.kind != "torn":
            return refusal(403, "AccessDenied")
        # The worst that a store can do with a file: keep a part and call that success.
        body, self.torn = request.get_data(), step
        if request.method == "PUT" and not (request.if_match or request.if_none_match):
            return self.s3.apply(request, body[: self.chance.randrange(len(body))])
        self.s3.apply(request)  # For the lease and for deletes, it is the reply that is lost.
        return refusal(500)


@pytest.mark.parametrize("kind", ["kill", "error", "torn"])
def test_on_s3(kind, earlier, later, check, s3, tmp_path):
    """A run survives a torn write, so one run meets them all; with SWEEP_SOAK, each also has its own."""
    s3.fault = listing = Fault(s3)
    run_in_steps(later, s3.new_prefix(earlier), tmp_path / "log")
    assert sum(step.startswith("DELETE _checkpoints/part") for step in listing.steps) == 3
    assert listing.steps.count("PUT _lease.json") == 2
    cases = [[number] for number in range(len(listing.steps))]
    if kind == "torn":
        cases = [range(100), *(cases if os.environ.get("SWEEP_SOAK") else ())]
    with forker() if kind == "kill" else nullcontext() as fork:
        for case, numbers in enumerate(cases):
            s3.clear()
            out, log, step = s3.new_prefix(earlier), tmp_path / f"log {case}", listing.steps[numbers[0]]
            s3.fault = fault = Fault(s3, kind, numbers)
            if kind == "kill":
                assert fork(out, log, started=fault.pids.append) == -signal.SIGKILL, step
            elif kind == "error":
                with suppress(sweep.InputError):
                    run_in_steps(later, out, log)
            else:
                run_in_steps(later, out, log)
            assert len(fault.steps) > numbers[0]
            s3.fault = None
            check(out, s3.files, log, step)
