import json

import numpy as np
import pandas as pd
import pytest

import sweep

LOSSLESS = {"battery_efficiency": 1, "aging_coefficient": 0, "charge_time_h": 1}


def test_a_peak_worked_by_hand():
    """The last hour is 2 kW over the limit, and at a flat price nothing else pays."""
    row = sweep.size([1, 1, 1, 5], 0, 0.1, import_limit_kw=3, **LOSSLESS).row(0, named=True)
    assert (row["status"], row["capacity_kwh"]) == ("peak_only", 2)
    assert row["cost"] == pytest.approx(0.8)


def test_a_list_is_an_axis_and_search_keys_are_taken():
    limits_kw = np.array([5, 3.333, 1.5])
    rows = sweep.size([1, 1, 1, 5], 0, 0.1, import_limit_kw=limits_kw, method="exact", **LOSSLESS)
    assert rows["status"].to_list() == ["uneconomic", "peak_only", "infeasible"]
    assert rows["capacity_kwh"].to_list() == [0, pytest.approx(1.667), None]
    assert "step 3" in rows["reason"][2]


def test_the_step_turns_power_into_energy():
    row = sweep.size([2, 2], [0, 6], 0.2, sell_per_kwh=0.1, step_minutes=15, import_limit_kw=9)
    assert row["cost_without_battery"].item() == pytest.approx(0.25 * (2 * 0.2 - 4 * 0.1))


@pytest.mark.parametrize(
    ("load_kw", "parameters", "complaint"),
    [
        ([1, 2, 3], {}, "load_kw has 3, pv_kw has 2"),
        ([1, np.nan], {}, "load_kw is nan at step 1"),
        ([[1, 2]], {}, "Give one column"),
        (["a", "b"], {}, "numbers only"),
        ([1, 2], {"horizon_h": 2}, "takes no horizon_h"),
        ([1, 2], {"charge_time": 2}, 'Did you mean "charge_time_h"'),
    ],
)
def test_bad_arrays_are_refused(load_kw, parameters, complaint):
    with pytest.raises(sweep.InputError, match=complaint):
        sweep.size(load_kw, [0, 0], 0.1, import_limit_kw=1, **parameters)


def test_a_tariff_prices_the_hours_of_its_start():
    """From 15:00, the second hour is dear. 2 kWh move from it to the first, and save 2 x 0.3."""
    tariff = {"buy": 0.2, "sell": 0, "periods": [{"hours": "16:00-17:00", "buy": 0.5}]}
    row = sweep.size([1, 2], 0, tariff=tariff, start="2025-03-03T15:00", **LOSSLESS).row(0, named=True)
    assert (row["cost_without_battery"], row["capacity_kwh"]) == (pytest.approx(1.2), 2)
    assert row["savings"] == pytest.approx(0.6)


def test_a_urdb_rate_follows_the_zone_of_the_index(tmp_path):
    """One day of April's 30 bears a thirtieth of the demand price: 30 x 5 kW / 30, and 28 kWh at 0.1."""
    rate = {
        "energyratestructure": [[{"rate": 0.1}]],
        "demandratestructure": [[{"rate": 0}], [{"rate": 30}]],
        **dict.fromkeys(["demandweekdayschedule", "demandweekendschedule"], [[0] * 17 + [1] + [0] * 6] * 12),
    }
    (tmp_path / "rate.json").write_text(json.dumps(rate))
    load_kw = pd.Series(1.0, pd.date_range("2025-04-01", periods=24, freq="h", tz="America/Denver"))
    load_kw.iloc[17] = 5
    with pytest.warns(sweep.InputWarning, match="does not say what exports earn"):
        row = sweep.size(load_kw, 0, tariff=tmp_path / "rate.json", fixed_capacity_kwh=0)
    assert row["cost_without_battery"].item() == pytest.approx(5 + 2.8)


def test_a_tariff_on_arrays_without_dates_says_which_it_takes():
    with pytest.warns(sweep.InputWarning, match="Monday 1 January"):
        row = sweep.size([1] * 7, 0, tariff="sdge-summer", fixed_capacity_kwh=0)
    assert row["cost_without_battery"].item() == pytest.approx(6 * 0.061 + 0.078)


@pytest.mark.parametrize("prices", [{}, {"buy_per_kwh": 1, "tariff": {"buy": 1}}, {"sell_per_kwh": 1}])
def test_prices_come_one_way(prices):
    with pytest.raises(sweep.InputError, match="buy_per_kwh or from tariff"):
        sweep.size([1, 2], 0, **prices)


def test_an_array_of_a_stated_size_is_resized():
    row = sweep.size([3, 3], [1, 0], 0.1, rated_kwp=2, pv_kwp=4, fixed_capacity_kwh=0)
    assert row["cost_without_battery"].item() == pytest.approx(0.1 * (1 + 3))
