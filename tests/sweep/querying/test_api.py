import json
import shutil
from datetime import date, datetime

import polars as pl
import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from jobs.worker import Worker
from storage.folder import open_folder
from storage.runs import open_run
from sweep.querying.api import matching
from sweep.running.preparation import prepare
from sweep.running.runner import Options, execute

GRID = {
    "load": ["residential", "commercial"],
    "battery_cost_per_kwh": [100, 200, 400],
    "import_limit_kw": 2,
    "start": date(2024, 7, 1),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("query")
    sweep.run({"grid": GRID}, out=out, workers=0)
    return out


def test_results_is_the_parquet_file(folder):
    assert sweep.query(folder, "FROM results").equals(pl.read_parquet(folder / "results.parquet"))


@pytest.mark.parametrize("name", ["it's", "load=other", "run [a]"])
def test_the_folders_name_is_only_a_name(folder, tmp_path, name):
    copy = shutil.copytree(folder, tmp_path / name)
    assert sweep.query(copy, "FROM results").equals(sweep.query(folder, "FROM results"))


def test_sums_are_plain_numbers_and_parameters_stay_values(folder):
    sql = "SELECT sum(scenario_index) AS total, 0.5 AS half FROM results WHERE load = $load"
    assert sweep.query(folder, sql, parameters={"load": "commercial"}).rows() == [(3 + 4 + 5, 0.5)]
    assert sweep.query(folder, sql, parameters={"load": "' OR ''='"}).rows() == [(None, 0.5)]


def test_an_empty_answer_keeps_its_columns_and_repeated_names_are_told_apart(folder):
    assert sweep.query(folder, "SELECT load, load FROM results WHERE false").columns == ["load", "load_2"]


@pytest.mark.parametrize(
    "sql", ["DESCRIBE results", "SUMMARIZE results", "FROM results WHERE 'é;' LIKE '_;'; -- a comment"]
)
def test_other_kinds_of_query_run(folder, sql):
    assert len(sweep.query(folder, sql))


def test_sensitivity_appears_after_analyze(folder, tmp_path):
    with pytest.raises(sweep.InputError, match="sweep analyze"):
        sweep.query(folder, "FROM sensitivity")
    copy = shutil.copytree(folder, tmp_path / "copy")
    written = sweep.analyze(copy)
    assert sweep.query(copy, "FROM sensitivity").equals(written)
    described = sweep.query(copy, "SELECT name FROM columns WHERE source = 'sensitivity'")
    assert described["name"].to_list() == written.columns


@pytest.mark.parametrize(
    ("sql", "cure"),
    [
        ("SELECT capacity FROM results", 'Did you mean "capacity_kwh"'),
        ("FROM result", 'Did you mean "results"'),
        ('FROM results WHERE load = "residential"', "single quotes"),
        ("SELEC 1", "syntax error"),
        ("", "Give one SQL query"),
        ("SELECT 1; SELECT 2", "this has 2"),
        ("DROP VIEW results", "Only queries"),
        ("SELECT load::INT FROM results", "convert"),
    ],
)
def test_mistakes_are_explained(folder, sql, cure):
    with pytest.raises(sweep.InputError, match=cure):
        sweep.query(folder, sql)


def test_no_extension_is_installed_or_loaded(folder):
    settings = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
    assert sweep.query(folder, settings)["value"].to_list() == ["false", "false"]
    with pytest.raises(sweep.InputError, match="Only queries"):
        sweep.query(folder, "INSTALL './absent.duckdb_extension'")
    with pytest.raises(sweep.InputError, match="excel extension, and sweep loads none"):
        sweep.query(folder, "FROM read_xlsx('book.xlsx')")


def test_a_query_writes_no_file(folder, tmp_path):
    with pytest.raises(sweep.InputError, match="Only queries"):
        sweep.query(folder, f"COPY results TO '{tmp_path}/copy.csv'")
    with pytest.raises(sweep.InputError, match="Only queries"):
        sweep.query(folder, f"EXPLAIN ANALYZE COPY results TO '{tmp_path}/copy.csv'")
    assert not list(tmp_path.iterdir())


def test_a_condition_selects_by_index(folder):
    with open_run(folder) as run:
        assert matching(run, "battery_cost_per_kwh = 400 -- dear").tolist() == [2, 5]
        with pytest.raises(sweep.InputError, match="matches no scenario"):
            matching(run, "battery_cost_per_kwh = 1")


def test_the_finished_rows_can_be_queried_while_a_run_is_going(tmp_path):
    seen = []

    class Onlooker(Worker):
        def solve(self, scenarios, budget_s):
            with pytest.warns(sweep.InputWarning, match="unfinished: `results` holds . of 6 scenarios"):
                seen.append(sweep.query(tmp_path, "SELECT scenario_index FROM results").to_series().to_list())
            return super().solve(scenarios, budget_s)

    sweep.run({"grid": GRID | {"battery_cost_per_kwh": 200}}, out=tmp_path, workers=0)
    study = prepare(grid_from_tables({"grid": GRID}, "grid", tmp_path))
    execute(study, open_folder(tmp_path), Options(workers=0, worker_class=Onlooker))
    assert seen[0] == [1, 4]


def test_the_command_prints_a_table_csv_and_json(folder, cli):
    sql = "SELECT load, min(start) AS start, count(*) AS n FROM results GROUP BY load ORDER BY load"
    assert cli("query", folder, sql).stdout.splitlines()[2] == "commercial   2024-07-01 00:00  3"
    as_csv = cli("query", folder, "-", "--format", "csv", input=sql).stdout
    assert as_csv.splitlines()[:2] == ["load,start,n", "commercial,2024-07-01 00:00:00,3"]
    as_json = json.loads(cli("query", folder, sql, "--format", "json").stdout)
    assert as_json[1] == {"load": "residential", "start": datetime(2024, 7, 1).isoformat(), "n": 3}


def test_the_command_exits_2_on_a_mistake_and_prints_no_rows(folder, cli):
    done = cli("query", folder, "SELECT load::INT FROM results", "--format", "json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
