import json
import shlex

import numpy as np
import polars as pl
import pytest

import sweep
from grids.errors import InputError

GRID = """
[grid]
import_limit_kw = [1, 2, 3, 4]
load = ["Bob's barn", "home"]
battery_cost_per_kwh = [100, 200]
"""
SOBOL = """
[sample]
design = "sobol"
n = 256
factors.import_limit_kw = { min = 1, max = 5 }
factors.pv_scale = { min = 1, max = 2 }
"""


def needing(least_kw):
    def answer(rows):
        size = 10 - rows["import_limit_kw"] * rows["pv_scale"]
        return {
            "capacity_kwh": np.where(rows["import_limit_kw"] < least_kw, np.nan, size),
            "reason": "Short.",
        }

    return answer


def test_infeasible_rows_are_counted_and_give_no_indices(made_run, findings):
    found = findings(made_run(GRID, needing(2)))
    (gap,), (output,) = found.unanswered, found.outputs
    assert (gap.status, gap.count, output.missing, output.indices) == ("infeasible", 4, 4, ())
    assert "runs from 6 to 8 kWh" in output.sentences[0]
    assert (gap.indices[1].parameter, gap.indices[1].value) == ("import_limit_kw", pytest.approx(1))
    said = " ".join(gap.sentences)
    assert "4 of 16 scenarios (25%)" in said
    assert "Feasibility depends most on import_limit_kw." in said
    assert "100% with import_limit_kw = 1, and 0% with 2" in said
    assert found.complete_where == "import_limit_kw >= 2"


def test_failed_and_skipped_rows_are_told_apart_from_infeasible_ones(made_run, findings):
    statuses = np.array(["infeasible"] * 4 + ["failed"] + ["skipped"] * 2 + ["optimal"] * 9)

    def answer(rows):
        return {"status": statuses, "capacity_kwh": np.where(statuses == "optimal", 5.0, np.nan)}

    found = findings(made_run(GRID, answer))
    assert {gap.status: gap.count for gap in found.unanswered} == {"infeasible": 4, "failed": 1, "skipped": 2}
    assert found.outputs[0].constant is None
    assert "7 of 16 lack it (4 infeasible, 1 failed, 2 skipped)" in found.outputs[0].sentences[-1]


def test_the_command_that_is_offered_works_in_a_shell(made_run, findings):
    def answer(rows):
        size = np.where(rows["load"] == "home", np.nan, rows["import_limit_kw"])
        return {"capacity_kwh": size}

    folder = made_run(GRID, answer)
    (advice,) = findings(folder).advice
    _, _, location, _, where, _, output = shlex.split(advice[advice.index("sweep analyze") :])
    table = sweep.analyze(location, output, where=where)
    assert table.filter(measure="total", parameter="import_limit_kw")["value"].item() == pytest.approx(1)
    assert table["selection"].unique().to_list() == ["load = 'Bob''s barn'"]


@pytest.mark.parametrize("seed", range(12))
def test_the_way_on_selects_a_whole_grid_with_no_value_missing(made_run, findings, seed):
    text = """
    [grid]
    start = { from = 2024-07-01, to = 2024-07-05, step_days = 1 }
    export_limit_kw = [2, "none", 1]
    grid_charging = [true, false]
    aging_coefficient = { from = 1e-4, to = 7e-4, count = 4, scale = "log" }
    load = ["a", "b", "c"]
    """
    generator = np.random.default_rng(seed)
    sizes = generator.random(360)
    sizes[generator.choice(360, 1 + seed, replace=False)] = np.nan
    folder = made_run(text, lambda rows: {"capacity_kwh": sizes})
    first = findings(folder, cells=False)
    second = findings(folder, where=first.complete_where, cells=False)
    assert second.outputs[0].indices
    assert not second.unanswered
    assert f"over {second.sentences[0].split()[0]} scenarios" in first.advice[0]


def test_a_design_with_infeasible_draws_is_offered_a_narrower_range(made_run, findings):
    found = findings(made_run(SOBOL, needing(2)))
    assert not found.outputs[0].indices
    assert "Feasibility depends most on import_limit_kw." in found.unanswered[0].sentences
    assert "import_limit_kw min = 2.1" in found.advice[0]


@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_an_axis_that_decides_feasibility_is_named_beside_any_design(made_run, findings, design):
    sample = f'[sample]\ndesign = "{design}"\nn = 16\nfactors.pv_scale = {{ min = 1, max = 2 }}'
    found = findings(made_run(GRID + sample, needing(3)))
    assert "Feasibility depends most on import_limit_kw." in found.unanswered[0].sentences
    assert found.complete_where == "import_limit_kw >= 3"


def test_where_cannot_drop_rows_from_a_design(made_run, findings):
    found = findings(made_run(SOBOL, needing(2)), where="status = 'optimal'")
    assert not found.outputs[0].indices
    assert "left out by --where" in found.outputs[0].sentences[-1]
    assert "select cells, not draws" in found.advice[0]


def test_a_where_that_leaves_holes_gives_no_indices(made_run, findings):
    found = findings(made_run(GRID, needing(0)), where="import_limit_kw > 1 or load = 'home'")
    assert not found.outputs[0].indices
    assert found.complete_where == "import_limit_kw >= 2"


def test_a_grid_with_no_feasible_scenario(made_run, findings):
    found = findings(made_run(GRID, needing(9)))
    assert found.unanswered[0].count == 16
    assert "No scenario has a value" in found.outputs[0].sentences[0]
    assert "Change its ranges" in " ".join(found.advice)


def test_an_output_that_is_undefined_in_solved_rows_says_so(made_run, findings):
    def answer(rows):
        return {"capacity_kwh": 1.0, "payback_years": np.where(rows["load"] == "home", 8.0, np.nan)}

    found = findings(made_run(GRID, answer), outputs=("payback_years",))
    assert "8 solved, for which it is not defined" in found.outputs[0].sentences[-1]
    assert found.complete_where == "load = 'home'"


def test_the_python_api_warns_when_there_are_no_indices(made_run):
    with pytest.warns(sweep.InputWarning, match=r"4 infeasible.*import_limit_kw >= 2"):
        table = sweep.analyze(made_run(GRID, needing(2)), "capacity_kwh")
    assert table.filter(output="capacity_kwh", measure="total").is_empty()
    assert table.filter(output="capacity_kwh", measure="missing")["value"].item() == 4
    assert table.filter(output="infeasible", measure="count")["value"].item() == 4


def test_results_that_lack_a_row_are_refused(made_run, findings):
    folder = made_run(GRID, needing(0))
    path = folder / "results.parquet"
    pl.read_parquet(path.read_bytes()).head(15).write_parquet(path)
    assert json.loads((folder / "run.json").read_text())["state"] == "complete"
    with pytest.raises(InputError, match="one row for each of the 16 scenarios"):
        findings(folder)
