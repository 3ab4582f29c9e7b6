"""A fault of the process stops the run, which can be resumed. It is never stored as a scenario's failure."""

import errno
import sys

import pytest

import sweep
from jobs.faults import ProcessFault
from jobs.sizing.sizer import Sizer

KERNEL_GRID = "[grid]\nD = 800\nstart = 2010-07-08\ncapacity_fade = false\n[search]\nsolver = 'dp'"


@pytest.fixture
def kernel_grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("kernel") / "grid.toml"
    path.write_text(KERNEL_GRID)
    return path


@pytest.mark.parametrize(
    ("library", "handling"), [("highspy", "CONVERT"), ("pyomo", "SWALLOW"), ("numba", "CONVERT")]
)
def test_a_signal_while_a_library_loads(library, handling, start, stopped, grid, kernel_grid, tmp_path):
    path = kernel_grid if library == "numba" else grid
    driver = start(path, "--out", tmp_path, "--workers", 0, SIGNAL_IMPORTING=library, **{handling: 1})
    stopped(driver, tmp_path, 130)


def test_a_damaged_cache_of_the_kernel(start, stopped, kernel_grid, tmp_path):
    out = tmp_path / "out"
    driver = start(kernel_grid, "--out", out, "--workers", 0, SPOIL_CACHE=1, NUMBA_CACHE_DIR=tmp_path)
    stopped(driver, out, 2)
    assert "NUMBA_CACHE_DIR" in driver.errors


@pytest.mark.parametrize("workers", [0, 1])
def test_memory_runs_out(workers, start, stopped, tmp_path):
    path, out = tmp_path / "grid.toml", tmp_path / "out"
    path.write_text("[grid]\nD = 800\nstart = 2010-07-08\nbattery_cost_per_kwh = [101, 102, 103]")
    driver = start(path, "--out", out, "--workers", workers, EXHAUST_ON=103, SLOW_S=1.1 if workers else 0.3)
    assert stopped(driver, out, 2) == 2
    assert "MemoryError" in driver.errors
    assert sweep.run(path, out=out, workers=0)["status"].to_list() == ["optimal"] * 3


def raising(error):
    def fault(tmp_path):
        raise error

    return fault


def importing(source):
    def fault(tmp_path):
        (tmp_path / "broken_library.py").write_text(source)
        try:
            import broken_library

            broken_library.solve()
        finally:
            sys.modules.pop("broken_library", None)

    return fault


def wrapped(tmp_path):
    try:
        (tmp_path / "absent.so").read_bytes()
    except OSError:
        raise RuntimeError("no solver") from None


@pytest.fixture
def run_with(monkeypatch, tmp_path):
    def run(fault):
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(Sizer, "size", lambda *_: fault(tmp_path))
        return sweep.run({"grid": {"D": 800, "start": "2010-07-08"}}, workers=0)

    return run


@pytest.mark.parametrize(
    "fault",
    [
        raising(ImportError("initialization failed")),
        raising(OSError(errno.EMFILE, "Too many open files")),
        importing("raise ValueError('numpy.dtype size changed')"),
        importing("def truncated("),
        importing(""),
        wrapped,
    ],
    ids=["import", "system", "mismatched library", "truncated library", "empty library", "wrapped"],
)
def test_faults_of_the_process_are_raised(fault, run_with):
    with pytest.raises(ProcessFault):
        run_with(fault)


def test_a_fault_of_the_numbers_fails_its_scenario(run_with):
    with pytest.warns(sweep.InputWarning, match="failed"):
        rows = run_with(raising(ZeroDivisionError("division by zero")))
    assert rows["status"].to_list() == ["failed"]
    assert "ZeroDivisionError" in rows["reason"][0]
