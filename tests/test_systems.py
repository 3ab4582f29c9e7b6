"""One synthetic scenario for each kind of hardware, lifetime, outage and tariff term.

The answers in `reference/systems/expected.json` come from an independent MILP or a plain loop.
"""

import json
import tomllib
from pathlib import Path

import pytest

import sweep

FOLDER = Path(__file__).parent / "reference" / "systems"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.chdir(FOLDER)
    return lambda name: tomllib.loads((FOLDER / f"{name}.toml").read_text()) | {"search": {"max_gap": 1e-5}}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_row_is_the_independent_answer(tables, name):
    (row,) = sweep.run(tables(name), workers=0).to_dicts()
    for column, expected in EXPECTED[name].items():
        assert row[column] == pytest.approx(expected["value"], abs=expected["within"]), column


def test_hardware_is_an_axis_and_a_stored_row_is_solved_again_with_it(tables, tmp_path):
    grid = tables("curve_optimal")
    grid["grid"] |= {"converter": ["none", "c"], "coupling": ["ac", "dc"], "pv_inverter_kw": 0.6}
    rows = sweep.run(grid, out=tmp_path, workers=0)
    assert rows["cost"].n_unique() == rows["scenario_id"].n_unique() == 4
    for row in rows.to_dicts():
        steps = sweep.show(tmp_path, row["scenario_id"], workers=0).dispatch
        used_kw = steps["load_kw"] + steps["charge_kw"] + steps["curtailed_kw"] + steps["export_kw"]
        given_kw = steps["pv_kw"] + steps["discharge_kw"] + steps["import_kw"]
        assert used_kw.to_list() == pytest.approx(given_kw.to_list())
        assert (steps["import_kw"].sum(), steps["pv_kw"].sum()) == pytest.approx(
            (row["import_kwh"], row["pv_kwh"])
        )


def test_a_changed_curve_changes_the_ids_of_its_own_rows_only(tables):
    grid = tables("curve_optimal")
    grid["grid"] |= {"converter": ["none", "c"], "horizon_h": 4}
    before = sweep.run(grid, workers=0)["scenario_id"]
    grid["converter"]["c"]["charge"][0] = 0.5
    assert (sweep.run(grid, workers=0)["scenario_id"] == before).to_list() == [True, False]


@pytest.mark.parametrize(
    ("table", "key", "value", "complaint"),
    [
        ("grid", "converter", "typcal", 'converter = "typcal" has no table. Did you mean "typical"'),
        ("grid", "fixed_power_kw", "none", "needs the power of which its points are shares"),
        ("grid", "coupling", "dc", "needs the rating of the shared inverter"),
        ("grid", "coupling", "hybrid", 'coupling = "hybrid" is not known'),
        ("grid", "survival_target", 0.9, "needs the outage to be survived"),
        ("c", "share", [0.02, 0.05, 0.1, 0.25, 0.5, 0.9], r"\[converter.c\] share must rise and end at 1"),
        ("c", "share", [0.5, 1], "have 2, 6 and 6 values"),
        ("c", "charge", [60, 81, 89, 94, 95, 94], "for 95% write 0.95"),
        ("c", "charge", [0.6, 0.2, 0.9, 0.9, 0.9, 0.9], "no more power at the cells at share 0.05"),
        ("c", "discharge", 0.9, "needs a list of numbers under discharge"),
        (
            "t",
            "tiers",
            [{"above_kwh": 9, "buy_adder": -0.1}],
            "converter cannot be used .* falling energy tiers",
        ),
    ],
)
def test_hardware_that_cannot_be_is_refused_by_name(tables, table, key, value, complaint):
    grid = tables("curve_optimal")
    del grid["tariff"]["t"]["periods"]
    {"grid": grid["grid"], "c": grid["converter"]["c"], "t": grid["tariff"]["t"]}[table][key] = value
    with pytest.raises(sweep.InputError, match=complaint):
        sweep.run(grid, workers=0)
