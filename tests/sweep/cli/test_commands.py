import re
import subprocess
import sys
import tomllib

import pytest

from grids.parameters import PARAMETERS
from sweep.starting.starter import starter_text

HEAVY = {
    "duckdb",
    "highspy",
    "numba",
    "numpy",
    "pandas",
    "plotly",
    "polars",
    "pvlib",
    "pyarrow",
    "pyomo",
    "ray",
}


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "sweep", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & (HEAVY | {"SALib", "scipy"})
    for name in ("init", "plan", "run", "status", "show", "inspect", "analyze", "report", "query", "export"):
        assert re.search(rf"\b{name}\b", run.stdout)


def test_help_shows_no_value_after_a_flag(cli):
    for command, flag in (((), "--version"), (("run",), "--fail-fast")):
        text = cli(*command, "--help").stdout
        assert flag in text
        assert "bool" not in text


def test_init_plan_run_and_status(cli, tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    assert "0 done, 784 to solve" in cli("plan", "grid.toml", cwd=tmp_path).stdout
    assert not (tmp_path / "results").exists()
    run = cli("run", "grid.toml", cwd=tmp_path)
    assert (run.returncode, "warning" in run.stderr) == (0, False)
    assert "results/grid/results.parquet" in run.stdout
    assert "784 done, 0 to solve" in cli("plan", "grid.toml", cwd=tmp_path).stdout
    assert "complete, 784 of 784" in cli("status", "results/grid", cwd=tmp_path).stdout


def test_init_never_overwrites(cli, tmp_path):
    (tmp_path / "grid.toml").write_text("mine")
    assert cli("init", tmp_path).returncode == 2
    assert (tmp_path / "grid.toml").read_text() == "mine"


def test_the_starter_file_offers_every_parameter():
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[)", "", starter_text())
    assert tomllib.loads(uncommented)["grid"].keys() == PARAMETERS.keys() - {"battery", "case", "site"}


def test_the_plan_converts_symbols_and_advises_a_slow_grid(cli, tmp_path):
    path = tmp_path / "grid.toml"
    path.write_text(
        "[grid]\nD = 800\nK = { from = 0.1, to = 0.2, count = 90000 }\nT = 8760\nstart = 2010-01-01"
    )
    plan = cli("plan", path, cwd=tmp_path).stdout
    for expected in ("D = 800 W is 0.8 kW", "K = 0.1 per Wh is 100 per kWh", "--address"):
        assert expected in plan


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("horizon = 24", 'Did you mean "horizon_h"?'),
        ("load = 'residental'", 'Did you mean "residential"?'),
        ("load = 'a'\n[load.a]\nfile = 'absent.csv'", "there is no file"),
        ("load = 'a'\n[load.a]\nfile = 'meter.csv'\ncolumn = 'power'", "load_kw"),
        ("load = 'a'\nT = 48\n[load.a]\nfile = 'meter.csv'", "needs data until 2024-07-03 00:00"),
        ("Z = 0.5\n[search]\nsolver = 'dp'", "aging_coefficient is above"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(lines, complaint, cli, tmp_path):
    hours = "".join(f"2024-07-01T{hour:02d}:00,1\n" for hour in range(24))
    (tmp_path / "meter.csv").write_text(f"time,load_kw\n{hours}")
    (tmp_path / "grid.toml").write_text(f"[grid]\nD = 800\nstart = 2024-07-01\n{lines}")
    run = cli("run", "grid.toml", cwd=tmp_path)
    assert (run.returncode, run.stdout) == (2, "")
    assert complaint in run.stderr
    assert "Traceback" not in run.stderr
    assert not (tmp_path / "results").exists()
