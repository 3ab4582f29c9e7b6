"""A later release is made by adding rows to the tables of a copy of the source, and opens format 1."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

import sweep
from storage.inputs import read_inputs, write_inputs

ROOT = Path(sweep.__file__).parent.parent
STORED = Path(__file__).with_name("format_1")
ADDITIONS = [
    ("grids/parameters.py", "_TABLE = (\n", 'Parameter("heater_kw", "battery", "Heater", "kW", 0.5, "New"),'),
    (
        "grids/columns.py",
        '    Column("solver"',
        'Column("heater_kwh", "kWh", "New", role="operation", title="Heating"),',
    ),
    ("grids/search.py", "    time_limit_s: float", "    patience: float = 3.0"),
    ("grids/tariffs/prices.py", "    def scaled(", "    levy: float = 0.0"),
]
EVERY_COMMAND = """
import sys
from sweep.cli.app import main

for arguments in [
    ["status", "run"],
    ["show", "run", "8"],
    ["query", "run", "select max(heater_kw) + 41 as sum, count(heater_kwh) as filled from results"],
    ["analyze", "run", "--where", "import_limit_kw > 0.5"],
    ["report", "run"],
    ["export", "run", "--out", "old.csv"],
    ["plan", "grid.toml", "--out", "run"],
    ["run", "grid.toml", "--out", "run"],
    ["run", "heated.toml", "--out", "heated", "--workers", "0"],
]:
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, arguments
"""


def later_release(folder):
    for package in ("grids", "jobs", "storage", "sweep"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for file, anchor, line in ADDITIONS:
        text = (folder / file).read_text("utf-8")
        assert anchor in text
        added = f"{anchor}{line}\n" if anchor.endswith("\n") else f"{line}\n{anchor}"
        (folder / file).write_text(text.replace(anchor, added, 1), "utf-8")
    return folder


def test_a_release_with_more_parameters_and_columns_opens_format_1_and_solves_nothing_again(tmp_path):
    work = shutil.copytree(STORED, tmp_path / "work")
    grid = (work / "grid.toml").read_text()
    (work / "heated.toml").write_text(grid.replace("[grid]", "[grid]\nheater_kw = [0.5, 1]"))
    environment = os.environ | {"PYTHONPATH": str(later_release(tmp_path / "later"))}
    done = subprocess.run(
        [sys.executable, "-c", EVERY_COMMAND], cwd=work, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "damaged" not in done.stdout + done.stderr
    assert "41.5" in done.stdout
    assert "Nothing to solve" in done.stdout

    stored = pl.read_parquet(STORED / "run" / "results.parquet")
    assert pl.read_csv(work / "old.csv")["scenario_id"].equals(stored["scenario_id"])
    rows = pl.read_parquet(work / "run" / "results.parquet")
    assert rows.select(stored.columns).equals(stored)  # Even the time that each solve took.
    assert rows.select("heater_kw", "heater_kwh").unique().rows() == [(0.5, None)]

    heated = pl.read_parquet(work / "heated" / "results.parquet")
    assert heated.filter(heater_kw=0.5)["scenario_id"].equals(stored["scenario_id"])
    assert heated["scenario_id"].n_unique() == 24


def test_stored_inputs_name_no_class_and_read_back_as_they_were(tmp_path):
    inputs = read_inputs(next((STORED / "run" / "_grid").glob("*.npz")))
    write_inputs(inputs, copy := tmp_path / "inputs.npz")
    with np.load(copy) as archive:
        layout = archive["layout"].tobytes().decode()
    assert json.loads(layout)["timezone"] == "America/New_York"
    assert not [name for name in ("class", "Inputs", "Rates", "Rule") if name in layout]
    rates = read_inputs(copy).stretches[0].rates["utility"]
    assert (rates.demand[0].per_kw_month, rates.tiers[0].extra_per_kwh) == (8.0, 0.05)
    assert np.array_equal(rates.buy_per_kwh, inputs.stretches[0].rates["utility"].buy_per_kwh)
