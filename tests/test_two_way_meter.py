"""A meter that imports and exports within a step is billed as the utility bills its two registers."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import sweep
from grids.config import opening

FLAT = {"buy": 0.3, "sell": 0.05}
QUARTERS = pd.date_range("2024-05-13", periods=96, freq="15min")
IS_DAY = (QUARTERS.hour >= 10) & (QUARTERS.hour < 14)
IMPORTS, EXPORTS = np.where(IS_DAY, 0.1, 0.2), np.where(IS_DAY, 0.4, 0.0)  # 17.6 and 6.4 kWh; 1.6 overlap


@pytest.fixture
def run(tmp_path):
    def run_(columns=None, tariff=FLAT, load=None, **grid):
        columns = columns or {"Import (kWh)": IMPORTS, "Export (kWh)": EXPORTS}
        pd.DataFrame({"time": QUARTERS, **columns}).to_csv(tmp_path / "meter.csv", index=False)
        battery = {
            "fixed_capacity_kwh": 2,
            "fixed_power_kw": 2,
            "battery_efficiency": 1,
            "aging_coefficient": 0,
        }
        tables = {
            "grid": {"load": "meter", "pv": "none", "tariff": "t", "horizon_h": 24, **battery, **grid},
            "load": {"meter": {"file": str(tmp_path / "meter.csv"), **(load or {})}},
            "tariff": {"t": tariff},
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rows = sweep.run(tables, out=tmp_path / "results", workers=0)
        return rows, {
            each.message.code: str(each.message) for each in caught if each.category is sweep.InputWarning
        }

    return run_


@pytest.mark.parametrize("is_shelved", [False, True])
def test_the_overlap_is_on_both_bills(run, monkeypatch, is_shelved):
    if is_shelved:
        monkeypatch.setattr(opening, "MOST_HELD_BYTES", 0)
    rows, notices = run(step_minutes=[15, 60], load_scale=2)
    bill = 2 * (17.6 * 0.3 - 6.4 * 0.05)
    assert rows["cost_without_battery"].to_list() == pytest.approx([bill, bill])
    assert rows["cost"].to_list() == pytest.approx([bill - 2 * 0.25] * 2)
    assert "overlap is 25% of its exports" in notices["meter_overlap"]


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_show_bills_the_stored_overlap_and_lists_it(run, tmp_path):
    run()
    shown = str(sweep.show(tmp_path / "results", 0, workers=0))
    assert re.search(r"Imports +5\.28", shown)
    assert re.search(r"Both ways kWh +1\.6", shown)


def test_long_steps_keep_the_bill_of_registers_that_take_turns(run):
    turns = np.arange(96) % 2
    rows, _ = run({"Import (kWh)": 0.2 * turns, "Export (kWh)": 0.1 * (1 - turns)}, step_minutes=[15, 60])
    assert rows["cost_without_battery"].to_list() == pytest.approx([9.6 * 0.3 - 4.8 * 0.05] * 2)


def test_a_sum_keeps_the_overlap_of_its_meter(run, tmp_path):
    run()
    parts = {
        "a": {"file": str(tmp_path / "meter.csv")},
        "b": {"periods": [{"hours": "00:00-01:00", "kw": 1}]},
    }
    grid = {"load": "all", "pv": "none", "tariff": "t", "horizon_h": 24, "fixed_capacity_kwh": 0}
    tables = {"grid": grid, "load": parts | {"all": {"sum": ["a", "b"]}}, "tariff": {"t": FLAT}}
    with pytest.warns(sweep.InputWarning):
        rows = sweep.run(tables, out=tmp_path / "sum", workers=0)
    assert rows["cost_without_battery"][0] == pytest.approx(18.6 * 0.3 - 6.4 * 0.05)


@pytest.mark.parametrize(
    ("tariff", "changes"),
    [
        (FLAT, True),
        ({"buy": 0.3}, False),
        ({"buy": 0.3, "metering": "net_metering"}, False),
        ({"buy": 0.3, "metering": "net_metering", "export_fee_per_kwh": 0.1}, True),
    ],
)
def test_an_id_changes_only_with_the_bill(run, tariff, changes):
    netted, quiet = run(tariff=tariff, load={"overlap": False})
    rows, notices = run(tariff=tariff)
    assert (rows["cost"][0] != pytest.approx(netted["cost"][0])) == changes
    assert (rows["scenario_id"][0] != netted["scenario_id"][0]) == changes
    assert ("meter_overlap" in notices, "meter_overlap" in quiet) == (changes, False)


def test_a_sites_use_less_its_pv_has_no_overlap(run):
    names = {"column": "Consumption (kWh)", "export_column": "Solar (kWh)"}
    rows, _ = run(dict(zip(names.values(), (IMPORTS, EXPORTS), strict=True)), load=names)
    assert rows["cost_without_battery"][0] == pytest.approx(16 * 0.3 - 4.8 * 0.05)
