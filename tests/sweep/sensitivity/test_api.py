"""From a grid to the printed findings and `sensitivity.parquet`, on real solves."""

import json
import re
import shlex
import shutil
import tomllib
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import sweep
from storage.schema import read_columns

ROOT = Path(__file__).parents[3]
GRID = {
    "import_limit_kw": [0.1, 0.8, 1.0],
    "battery_cost_per_kwh": [100, 200, 400],
    "lifetime_years": [10, 15],
    "start": [date(2010, 7, day) for day in (8, 9, 10)],
}
FEASIBLE = "import_limit_kw >= 0.8"

pytestmark = pytest.mark.filterwarnings("ignore:.*the economics extrapolate")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyze") / "my results"
    sweep.run({"grid": GRID}, out=folder, workers=0)
    return folder


def test_the_command_leads_from_infeasible_rows_to_a_ranking(solved, cli):
    first = cli("analyze", solved)
    assert (first.returncode, first.stderr) == (0, "")
    assert "18 of 54 scenarios (33%) are infeasible" in first.stdout
    assert "Feasibility depends most on import_limit_kw." in first.stdout
    offered = shlex.split(re.search(r"^  sweep (analyze .*)$", first.stdout, re.MULTILINE)[1])
    assert offered == ["analyze", str(solved), "--where", FEASIBLE]

    second = cli(*offered)
    assert second.returncode == 0, second.stderr
    assert "battery_cost_per_kwh matters most" in second.stdout
    assert re.search(r"lifetime_years +0.0% +0.0% +changed nothing", second.stdout)
    assert "reaches 269.1 per kWh; the paper's threshold is 312" in " ".join(second.stdout.split())
    assert max(len(line) for line in second.stdout.splitlines()[:-1]) <= 100


def test_the_file_is_what_python_returns_and_agrees_with_sql(solved):
    table = sweep.analyze(solved, "npv", where=FEASIBLE)
    assert table.equals(pl.read_parquet(solved / "sensitivity.parquet"))
    assert [column.name for column in read_columns(solved / "sensitivity.parquet")] == table.columns
    by_sql = sweep.query(
        solved,
        f"""with part as (from results where {FEASIBLE})
        select var_pop(mean) / (select var_pop(npv) from part)
        from (select avg(npv) as mean from part group by start)""",
    )
    ours = table.filter(output="npv", parameter="start", measure="first_order")["value"]
    assert ours.item() == pytest.approx(by_sql.item())
    for cell, size in table.filter(measure="size_for_all").select("cell", "value").rows():
        assert sweep.query(solved, f"select max(capacity_kwh) from results where {cell}").item() == size


def test_every_measure_and_column_is_in_the_manual(solved):
    manual = (ROOT / "docs" / "sensitivity.md").read_text()
    with pytest.warns(sweep.InputWarning):
        tables = [sweep.analyze(solved), sweep.analyze(solved, ["savings", "solves"], where=FEASIBLE)]
    names = {*pl.concat(tables)["measure"], *tables[0].columns}
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_a_fixed_battery_of_the_feasible_size_serves_every_case_and_a_smaller_one_does_not(tmp_path):
    # A quick battery is limited by energy, with fade and a reserve, so no formula gives the size.
    site = {"import_limit_kw": 0.7, "charge_time_h": 1, "min_soc": 0.2, "aging_coefficient": 0.05}
    site |= {"battery_cost_per_kwh": 0, "start": GRID["start"], "load": ["residential", "commercial"]}
    sweep.run({"grid": site}, out=tmp_path, workers=0)
    table = sweep.analyze(tmp_path, over=["start", "load"])
    least, for_all = (table.filter(measure=m)["value"].item() for m in ("smallest_feasible", "size_for_all"))
    fixed = sweep.run({"grid": site | {"fixed_capacity_kwh": [least - 0.01, least]}}, workers=0)
    assert fixed.filter(status="infeasible")["fixed_capacity_kwh"].unique().to_list() == [least - 0.01]
    assert least < for_all


def test_an_unfinished_run_is_analysed_as_far_as_it_goes(solved, tmp_path):
    folder = shutil.copytree(solved, tmp_path / "unfinished")
    rows = pl.read_parquet((folder / "results.parquet").read_bytes())
    for part in (folder / "_checkpoints").glob("part-*"):
        part.unlink()
    rows.slice(18, 20).write_parquet(folder / "_checkpoints" / "part-000000001-abc.parquet")
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"state": "running"}))
    with pytest.warns(sweep.InputWarning) as caught:
        table = sweep.analyze(folder)
    assert "20 of its 54 scenarios" in str(caught[0].message)
    assert "16 not run yet" in str(caught[1].message)
    assert table.filter(pl.col("measure").is_in(["total", "p50"])).is_empty()


def test_the_example_study_ranks_its_factors(tmp_path):
    study = tomllib.loads((ROOT / "examples" / "sobol.toml").read_text())
    study["sample"]["n"] = 16
    rows = sweep.run(study, out=tmp_path, workers=0)
    assert rows["capacity_kwh"].null_count() == 0
    with pytest.warns(sweep.InputWarning, match="too wide to rank"):
        totals = sweep.analyze(tmp_path).filter(output="savings", measure="total")
    assert set(totals["parameter"]) == set(study["sample"]["factors"])
    assert totals["confidence"].null_count() == 0


@pytest.mark.filterwarnings("ignore:The confidence intervals")
def test_the_manuals_design_runs_and_repeats_its_rows_without_harm(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "sensitivity.md").read_text(), re.DOTALL)
    study = tomllib.loads(text)
    study["sample"] |= {"design": "morris", "n": 24, "levels": 2}
    rows = sweep.run(study, out=tmp_path, workers=0)
    assert rows["scenario_id"].n_unique() <= 16 < len(rows)
    mu = dict(sweep.analyze(tmp_path, "savings").filter(measure="mu").select("parameter", "value").rows())
    assert mu["price_scale"] > 0 > mu["battery_cost_per_kwh"]


def test_bad_input_ends_with_a_message_and_keeps_the_last_analysis(solved, cli):
    sweep.analyze(solved, where=FEASIBLE)
    before = (solved / "sensitivity.parquet").read_bytes()
    run = cli("analyze", solved, "--where", "horizon > 3")
    assert (run.returncode, run.stdout) == (2, "")
    assert 'Did you mean "horizon_h"?' in run.stderr
    assert (solved / "sensitivity.parquet").read_bytes() == before


def test_names_are_printed_as_plain_text(made_run, cli):
    folder = made_run(
        '[grid]\nload = ["[red]{0}<b>", "bell\\u001b[2J"]',
        lambda rows: {"capacity_kwh": 1.0 + (rows["load"] > "a"), "savings": 0.0},
    )
    printed = cli("analyze", folder).stdout
    assert "at [red]{0}<b>" in printed
    assert "at bell\\x1b[2J" in printed
