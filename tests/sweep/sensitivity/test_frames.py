"""Outputs of the user's own: SQL expressions, and columns added to rows with or without their folder."""

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.InputWarning")
AXES = "[grid]\npv_scale = [3, 1]\nload_scale = [0, 4]\nbattery_cost_per_kwh = [100, 200]\n"
FACTORS = "factors.price_scale = { min = 1, max = 2 }\nfactors.load_scale = { min = 1, max = 5 }\n"
SHARES = {"load_scale": 0.8, "pv_scale": 0.2, "battery_cost_per_kwh": 0}
"""Of pv_scale + load_scale, whose variances are 1 and 4."""


def answer(rows):
    return {"capacity_kwh": rows["pv_scale"], "savings": rows["load_scale"] * rows["price_scale"]}


def shares(table, output, measure="first_order"):
    return dict(table.filter(output=output, measure=measure).select("parameter", "value").rows())


def rows_of(folder):
    return pl.read_parquet(folder / "results.parquet")


def test_an_expression_is_an_output(made_run):
    table = sweep.analyze(
        made_run(AXES, answer), ["capacity_kwh + savings", "greatest(savings, 1) > 2 as high"]
    )
    assert shares(table, "capacity_kwh + savings") == pytest.approx(SHARES)
    assert shares(table, "high")["load_scale"] == 1


@pytest.mark.parametrize(
    ("output", "cure"),
    [
        ("saving / 2", 'Did you mean "savings"'),
        ("status || 'x'", "one number for each scenario"),
        ("2 * savings as npv", 'already a column "npv"'),
        ("savings +", "--output savings +"),
    ],
)
def test_a_bad_expression_is_explained(made_run, output, cure):
    with pytest.raises(sweep.InputError, match=cure):
        sweep.analyze(made_run(AXES, answer), output)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_file_with_added_columns(made_run, tmp_path, has_folder):
    folder = made_run(AXES, answer)
    rows = rows_of(folder).with_columns(total=pl.col("capacity_kwh") + pl.col("savings"), tag=pl.lit("mine"))
    rows.sample(fraction=1, shuffle=True, seed=1).write_parquet(
        file := (folder if has_folder else tmp_path) / "own.parquet"
    )
    table = sweep.analyze(file, "total", where="tag = 'mine'")
    assert shares(table, "total") == pytest.approx(SHARES)
    assert (folder / "sensitivity.parquet").exists() == has_folder
    assert table["note"].str.contains("was not found").any() != has_folder


@pytest.mark.parametrize("design", ['"sobol"', '"sobol"\nsecond_order = true', '"lhs"'])
def test_a_design_is_recognised_from_its_rows(made_run, design):
    folder = made_run(f"[grid]\npv_scale = [1, 2]\n[sample]\nn = 16\ndesign = {design}\n{FACTORS}", answer)
    expected = shares(sweep.analyze(folder, "savings"), "savings")
    assert shares(sweep.analyze(rows_of(folder).to_pandas(), "savings"), "savings") == pytest.approx(expected)
    with pytest.raises(sweep.InputError, match="Give the folder"):
        sweep.analyze(rows_of(folder)[1:], "savings")


def test_a_morris_design_is_not_taken_for_a_grid(made_run):
    rows = rows_of(made_run(f'[sample]\nn = 4\ndesign = "morris"\n{FACTORS}', answer))
    with pytest.raises(sweep.InputError, match="Give the folder"):
        sweep.analyze(rows, "savings")


def test_two_runs_together_need_something_that_tells_them_apart(made_run):
    rows = rows_of(made_run(AXES, answer))
    with pytest.raises(sweep.InputError, match="add a text column"):
        sweep.analyze(pl.concat([rows, rows]))
    both = pl.concat(rows.with_columns(run=pl.lit(name), savings=float(len(name))) for name in ("a", "bb"))
    assert shares(sweep.analyze(both, "savings"), "savings")["run"] == 1


def test_rows_with_holes_get_their_range_and_no_indices(made_run):
    table = sweep.analyze(rows_of(made_run(AXES, answer))[1:], "savings")
    assert table.filter(measure="missing")["value"].to_list() == [1]
    assert not shares(table, "savings")


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_dotted_key_is_an_axis_and_an_added_column_that_is_named_like_one_is_not(has_folder):
    grid = {"start": "2024-07-08", "tariff": "own", "tariff.buy": [0.1, 0.3], "fixed_capacity_kwh": [0, 1]}
    rows = sweep.run({"grid": grid, "tariff": {"own": {"buy": 0.2}}}, workers=0)
    rows = rows.with_columns(load_cost=pl.col("load_kwh") * pl.col("tariff_buy"))
    table = sweep.analyze(rows if has_folder else rows.with_columns(scenario_id=pl.lit("lost")), "load_cost")
    assert shares(table, "load_cost") == pytest.approx({"tariff_buy": 1, "fixed_capacity_kwh": 0})
