import os
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.pop("RAY_ADDRESS", None)  # No test may reach a developer's own cluster.


@pytest.fixture(autouse=True)
def forget_buckets():
    """A frame's folder is looked for among earlier runs, and a test's S3 endpoint ends with the test."""
    yield
    if folders := sys.modules.get("sweep.running.folders"):
        for folder in [each for each in folders.recent if "://" in each]:
            folders.recent.remove(folder)


@pytest.fixture(scope="session")
def samples():
    """Third-party files that cannot be shipped with the project; SWEEP_SAMPLES names their folder."""
    folder = Path(os.environ.get("SWEEP_SAMPLES", ROOT.parent / "shared" / "samples"))
    if not (folder / "manifest.json").is_file():
        pytest.skip("the third-party sample files are not here; set SWEEP_SAMPLES to their folder")
    return folder


@pytest.fixture(scope="session")
def case_file(samples):
    """The path of a file among the cases beside the samples. The test skips if it is not there."""

    def find(name):
        if not (path := samples.parent / "cases" / name).is_file():
            pytest.skip(f"the third-party case {name} is not beside the samples")
        return path

    return find


@pytest.fixture(scope="session")
def cli():
    """Run the installed `sweep` program and return the finished process."""

    def run(*arguments, **options):
        command = [str(Path(sys.executable).with_name("sweep")), *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)

    return run


@pytest.fixture(scope="session")
def answers():
    """The rows of a results frame or folder, without the columns that measure effort."""

    def read(results):
        rows = results if isinstance(results, pl.DataFrame) else pl.read_parquet(results / "results.parquet")
        return rows.drop("solves", "solve_seconds")

    return read


@pytest.fixture(scope="session")
def wait_for():
    """Poll until the function gives something true, and return that."""

    def wait(function, seconds=120):
        deadline = time.monotonic() + seconds
        while not (found := function()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)
        return found

    return wait
