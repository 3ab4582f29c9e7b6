import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import polars as pl
import psutil
import pytest

import sweep

GRID = """
[grid]
battery_cost_per_kwh = { from = 100, to = 325, step = 25 }
import_limit_kw = [0.3, 0.8, 2]
horizon_h = [24, 48]
start = { from = 2010-07-08, to = 2010-07-11 }
"""


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    """A grid file of 240 scenarios."""
    path = tmp_path_factory.mktemp("grid") / "grid.toml"
    path.write_text(GRID)
    return path


@pytest.fixture(scope="session")
def undisturbed(grid, answers):
    rows = answers(sweep.run(grid, out=grid.parent / "undisturbed", workers=0))
    assert set(rows["status"]) == {"optimal", "uneconomic", "peak_only", "infeasible"}
    return rows


class Driver(psutil.Popen):
    """A run of troubled.py that remembers its Ray processes."""

    def __init__(self, arguments, environment, folder):
        command = [sys.executable, str(Path(__file__).with_name("troubled.py")), "run", *map(str, arguments)]
        self.family, self._log = set(), folder / "stderr.txt"
        with self._log.open("w") as log:
            options = {"stdout": subprocess.PIPE, "stderr": log, "text": True, "start_new_session": True}
            super().__init__(command, env=os.environ | environment, cwd=folder, **options)

    @property
    def errors(self):
        return self._log.read_text()

    def note_family(self):
        with suppress(psutil.Error):
            self.family |= set(self.children(recursive=True))
        return self.family

    def workers(self):
        return [each for each in self.note_family() if "SweepWorker" in command_line(each)]

    def survivors(self):
        return [each for each in self.family if command_line(each)]

    def finish(self):
        self.output = self.communicate(timeout=240)[0]
        return self.returncode


def command_line(process):
    """Empty once it has ended."""
    try:
        return " ".join(process.cmdline()) if process.is_running() else ""
    except psutil.Error:
        return ""


@pytest.fixture
def start(tmp_path_factory):
    drivers = []

    def start(*arguments, **environment):
        settings = {name: str(value) for name, value in environment.items()}
        drivers.append(Driver(arguments, settings, tmp_path_factory.mktemp("driver")))
        return drivers[-1]

    yield start
    for driver in drivers:
        for process in [*driver.note_family(), driver]:
            with suppress(psutil.Error):
                process.kill()


@pytest.fixture
def checkpointed(wait_for):
    """Wait until a folder has more than so many checkpoints."""
    return lambda out, more_than=0: wait_for(lambda: list(out.glob("_checkpoints/part-*"))[more_than:])


@pytest.fixture
def stopped():
    """Check that a run stopped cleanly and stored no failure, and give the number of rows that it saved."""

    def check(driver, out, status):
        assert driver.finish() == status, driver.errors
        assert "run the same command again" in driver.errors
        assert "Traceback" not in driver.errors
        parts = out.glob("_checkpoints/part-*")
        statuses = [status for part in parts for status in pl.read_parquet(part)["status"]]
        assert "failed" not in statuses
        return len(statuses)

    return check
