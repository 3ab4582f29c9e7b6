import re
import warnings

import pytest

import sweep
from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs

CHOSEN = {
    "pv": "none",
    "tariff": "mine",
    "horizon_h": 24,
    "charge_time_h": 2,
    "capex_per_kwh": 500,
    "aging_coefficient": 4e-5,
    "battery_cost_per_kwh": 300,
    "goal": "critical",
}
LESSER = {"battery_efficiency": 0.9}


@pytest.fixture
def tables(tmp_path):
    """A grid with the user's own load, in which None leaves a key out."""
    hours = [f"2024-07-01 {hour:02}:00" for hour in range(24)]
    (tmp_path / "load.csv").write_text("time,load_kw\n" + "".join(f"{hour},1\n" for hour in hours))
    (tmp_path / "sun.csv").write_text("time,ghi (W/m2)\n" + "".join(f"{hour},300\n" for hour in hours))

    def tables(sell=0.05, **parameters):
        grid = {"start": "2024-07-01", "import_limit_kw": 9, "load": "home"} | CHOSEN | LESSER | parameters
        return {
            "grid": {name: value for name, value in grid.items() if value is not None},
            "load": {"home": {"file": str(tmp_path / "load.csv")}},
            "pv": {"sun": {"file": str(tmp_path / "sun.csv")}},
            "tariff": {"mine": {"buy": 0.3} | ({} if sell is None else {"sell": sell})},
        }

    return tables


def note(tables, tmp_path):
    return load_inputs(grid_from_tables(tables, "grid.toml", tmp_path)).defaults_note


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({}, []),
        *(({name: None}, [name]) for name in CHOSEN if name != "tariff"),
        ({"tariff": None}, ["tariff", "sell"]),
        ({"sell": None}, ["sell"]),
        ({"sell": "buy"}, []),
        ({"sell": None, "export_limit_kw": 0}, []),
        ({"pv": "sun"}, ["kwp"]),
        ({"pv": "sun", "pv_area_m2": 9, "pv_cell_efficiency": 0.2}, []),
        ({"aging_coefficient": 0, "battery_cost_per_kwh": None}, []),
        ({"aging_coefficient": None, "battery_cost_per_kwh": 0, "capacity_fade": False}, []),
        ({"goal": None, "fixed_capacity_kwh": 5}, []),
        ({"charge_time_h": None, "fixed_power_kw": 5}, []),
        ({"charge_time_h": None, "goal": None, "fixed_capacity_kwh": 5}, ["fixed_power_kw"]),
        ({"capex_per_kwh": None, "capex_fixed": 900}, ["capex_per_kwh", "lifetime_years"]),
        ({"battery_efficiency": None}, []),
        ({"battery_efficiency": None, "goal": None}, ["goal", "battery_efficiency"]),
        (dict.fromkeys(CHOSEN) | {"load": "residential"}, []),
    ],
)
def test_only_defaults_that_shape_the_answer_are_named_each_with_its_key(tables, tmp_path, changes, keys):
    lines = (note(tables(**changes), tmp_path) or "").splitlines()[1:]
    assert [re.search(r"(\w+) = ", line)[1] for line in lines] == keys


def test_it_reaches_python_users_once_and_is_stored(tables, tmp_path):
    grid = tables(**dict.fromkeys(CHOSEN))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sweep.run(grid, out=tmp_path / "out", workers=0)
    [text] = [str(each.message) for each in caught if "defaults" in str(each.message)]
    facts = ("San Diego", "buy price", "1.5 kWp", "24 h", "12 hours", "150 per kWh", "lead-acid", "ceiling")
    assert [fact for fact in facts if fact not in text] == []
    assert "lead-acid" in (tmp_path / "out" / "run.json").read_text()


@pytest.mark.parametrize(
    ("terms", "capped"),
    [
        ({"metering": "net_metering"}, True),
        ({"credits": "expire"}, True),
        ({"credits": "carried"}, False),
        ({"metering": "net_billing"}, False),
        ({"minimum_per_month": 10}, False),
    ],
)
def test_exports_at_the_buy_price_are_named_unless_the_tariff_caps_them(tables, tmp_path, terms, capped):
    grid = tables(sell=None)
    grid["tariff"]["mine"] |= terms
    assert (note(grid, tmp_path) is None) == capped


def test_a_default_that_only_one_product_leaves_is_named(tables, tmp_path):
    grid = tables(charge_time_h=None, goal=None, battery=["a", "b"])
    grid["battery"] = {"a": {"fixed_capacity_kwh": 5, "fixed_power_kw": 2}, "b": {"fixed_capacity_kwh": 9}}
    assert "12 hours" in note(grid, tmp_path)
    grid["battery"]["b"]["fixed_power_kw"] = 3
    assert note(grid, tmp_path) is None
