import math
import tomllib
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from grids.grid import COLUMN

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

PRODUCTS = """
[grid]
battery = ["small", "large"]
start = 2024-07-08
charge_time_h = 4
min_soc = 0.1
{more}
[battery.small]
fixed_capacity_kwh = 5
[battery.large]
fixed_capacity_kwh = 13.5
Tc = 2
min_soc = 0.2
"""


def read(text):
    return grid_from_tables(tomllib.loads(text), "grid.toml", None)


def test_a_table_overrules_the_grid_and_followers_follow_each_row():
    grid = read(PRODUCTS.format(more="load_scale = [1, 2]"))
    rows = grid.expand(np.arange(grid.scenarios))
    names = ("fixed_capacity_kwh", "charge_time_h", "initial_soc", "load_scale", "import_limit_kw")
    assert rows[:, [COLUMN[name] for name in names]].tolist() == [
        [5, 4, 0.1, 1, math.inf],
        [5, 4, 0.1, 2, math.inf],
        [13.5, 2, 0.2, 1, math.inf],
        [13.5, 2, 0.2, 2, math.inf],
    ]
    assert grid.labels["goal"] == ("fixed",)


def test_a_product_has_the_answer_of_the_same_values_written_out():
    linked = sweep.run(tomllib.loads(PRODUCTS.format(more="import_limit_kw = 5")), workers=0)
    values = {"fixed_capacity_kwh": 13.5, "charge_time_h": 2, "min_soc": 0.2, "import_limit_kw": 5}
    plain = sweep.run({"grid": {"start": "2024-07-08", **values}}, workers=0)
    assert linked["battery"].to_list() == ["small", "large"]
    assert (plain["battery"][0], linked["case"][0]) == (None, None)
    assert linked["savings"][1] == plain["savings"][0] > linked["savings"][0] > 0


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("fixed_capacity_kwh = [1, 2]", ["[battery.small]", "fixed_capacity_kwh", "axis"]),
        ('goal = ["critical", "economic"]', ["[battery.small]", "goal", "fixed_capacity_kwh", "axis"]),
        ('case = "a"\n[case.a]\nmin_soc = 0', ["[battery.large]", "min_soc", "[case.a]"]),
        ('case = "b"\n[case.a]\nload_scale = 2', ['case = "b"', "[case.b]"]),
        ('case = "a"\n[case.a]\nload_scale = [1, 2]', ["[case.a]", "one value"]),
        ('case = "a"\n[case.a]\nbattery = "small"', ["[case.a]", "cannot set battery"]),
        ('case = "a"\n[case.a]\nload_scal = 2', ["[case.a]", '"load_scale"']),
        ("max_soc = 0.15", ["[battery.large]", "min_soc = 0.2", "max_soc = 0.15"]),
    ],
)
def test_a_clash_names_the_table_and_the_parameter(more, words):
    with pytest.raises(sweep.InputError) as raised:
        read(PRODUCTS.format(more=more))
    assert [word for word in words if word not in str(raised.value)] == []


def test_a_factor_clashes_too():
    sample = '[sample]\ndesign = "lhs"\nn = 4\nfactors = { fixed_capacity_kwh = { min = 1, max = 2 } }'
    with pytest.raises(sweep.InputError, match="factor"):
        read(PRODUCTS.format(more=sample))


@pytest.fixture
def meters(tmp_path):
    """Two loads of different years, 1 kW and 2 kW. The second begins at noon."""
    for name, first, power_kw in (("north", "2022-03-01T00", 1), ("south", "2024-06-10T12", 2)):
        stamps = np.datetime64(first) + np.arange(72)
        lines = [f"{stamp}:00,{power_kw}" for stamp in stamps.astype(str)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,load kW", *lines]))
    return {name: {"file": str(tmp_path / f"{name}.csv")} for name in ("north", "south")}


def test_each_load_starts_at_its_own_first_midnight(meters):
    grid = {"load": ["north", "south"], "pv": "none", "tariff": "flat"}
    rows = sweep.run({"grid": grid, "load": meters, "tariff": {"flat": {"buy": 0.5}}}, workers=0)
    assert rows["start"].to_list() == [datetime(2022, 3, 1), datetime(2024, 6, 11)]
    assert rows["cost_without_battery"].to_list() == [12, 24]
    assert rows["import_limit_kw"].to_list() == [None, None]


def test_a_case_needs_data_for_its_own_dates_only_and_can_be_shown(meters, tmp_path):
    cases = {
        "long": {"load": "north", "horizon_h": 72},
        "inside": {"load": "north", "start": "2022-03-02", "horizon_h": 6},
        "late": {"load": "north", "start": "2022-03-03"},
        "south": {"load": "south", "start": "2024-06-12", "price_scale": 2},
    }
    grid = {"case": list(cases), "pv": "none", "tariff": "flat"}
    tables = {"grid": grid, "case": cases, "load": meters, "tariff": {"flat": {"buy": 0.5}}}
    rows = sweep.run(tables, out=tmp_path / "run", workers=0)
    assert rows["cost_without_battery"].to_list() == [36, 3, 12, 48]
    assert sweep.show(tmp_path / "run", 3).dispatch["load_kw"].to_list() == [2] * 24


def test_a_load_without_dates_needs_a_start():
    with pytest.raises(sweep.InputError, match=r"needs start.*residential"):
        sweep.run({"grid": {}}, workers=0)


@pytest.fixture
def fleet(meters, tmp_path):
    (tmp_path / "short.csv").write_text(
        "time,load kW\n" + "".join(f"2024-01-01T0{h}:00,1\n" for h in range(9))
    )
    (tmp_path / "junk.csv").write_text("not,a\nmeter,file\n")

    def run(**settings):
        grid = {"load": "all", "pv": "none", "tariff": "flat"}
        load = {"all": {"each_file": str(tmp_path / "*.csv"), **settings}}
        return sweep.run({"grid": grid, "load": load, "tariff": {"flat": {"buy": 0.5}}}, workers=0)

    return run


def test_a_fleet_is_an_axis_that_can_go_on_without_its_bad_files(fleet, tmp_path):
    with pytest.raises(sweep.InputError, match=r"(?s)junk.csv.*skip_bad_files"):
        fleet()
    with pytest.warns(sweep.InputWarning) as warned:
        rows = fleet(skip_bad_files=True)
    assert rows.select("load", "cost_without_battery").rows() == [("north", 12), ("south", 24)]
    assert sum("is left out" in str(each.message) for each in warned) == 2
    (tmp_path / "junk.csv").unlink()
    with pytest.raises(sweep.InputError, match=r"(?s)short.csv.*skip_bad_files"):
        fleet()


def test_a_series_is_a_source_under_load_and_an_axis_under_grid():
    load_kw = pd.Series(2.0, pd.date_range("2024-05-01", periods=96, freq="15min"), name="load kW")
    grid = {"load": "mine", "pv": "none", "tariff": "flat", "price_scale": pd.Series([1.0, 2.0])}
    rows = sweep.run({"grid": grid, "load": {"mine": load_kw}, "tariff": {"flat": {"buy": 0.5}}}, workers=0)
    assert rows["cost_without_battery"].to_list() == [24, 48]
