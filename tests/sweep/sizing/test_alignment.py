import numpy as np
import pandas as pd
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

LOSSLESS = {"battery_efficiency": 1, "aging_coefficient": 0, "charge_time_h": 0.01, "import_limit_kw": 3}
QUARTERS = pd.date_range("2024-07-01 17:00", periods=8, freq="15min")
LOAD = pd.Series([1.0, 1, 1, 1, 1, 1, 1, 5], QUARTERS)
"""Its last quarter hour is 2 kW over the limit, which takes 0.5 kWh."""
BERLIN = LOAD.tz_localize("Europe/Berlin")


def size(load_kw, pv_kw=0, buy_per_kwh=0.1, **parameters):
    return sweep.size(load_kw, pv_kw, buy_per_kwh, **LOSSLESS | parameters).row(0, named=True)


@pytest.mark.parametrize(
    "load_kw",
    [
        LOAD,
        BERLIN,
        LOAD.to_frame("kW"),
        LOAD.to_period(),
        LOAD.iloc[::-1],
        LOAD.astype("Float64"),
        LOAD.tz_localize("dateutil/Europe/Berlin"),
        LOAD.set_axis(QUARTERS.as_unit("s")),
        LOAD.set_axis(QUARTERS.astype(str)),
        BERLIN.set_axis(BERLIN.index.astype(str)),
        LOAD.set_axis(pd.MultiIndex.from_product([["home"], QUARTERS])),
    ],
)
def test_the_index_gives_the_step_and_the_start(load_kw):
    row = size(load_kw)
    assert (row["capacity_kwh"], row["step_minutes"], row["horizon_h"]) == (0.5, 15, 2)
    assert row["start"] == QUARTERS[0]
    assert "2024-07-01 18:45" in size(load_kw, inverter_kw=1)["reason"]


def test_durations_give_a_step_and_no_start():
    row = size(LOAD.set_axis(QUARTERS - QUARTERS[0]))
    assert (row["capacity_kwh"], "start" in row) == (0.5, False)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_day_on_which_the_clocks_change_has_its_true_length(day):
    hours = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Berlin")
    row = size(pd.Series(1.0, hours))
    assert row["cost_without_battery"] == pytest.approx(2.3 if "03" in day else 2.5)


def test_a_start_in_the_repeated_hour():
    hours = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    assert size(pd.Series([1.0, 1, 5], hours))["capacity_kwh"] == 2


def test_series_meet_by_time_whatever_their_order_zone_span_and_step():
    """PV covers the peak, and the second hour costs three times the first."""
    pv = pd.Series(0.0, pd.date_range("2024-07-01", periods=96, freq="15min", tz="UTC"))
    pv["2024-07-01 16:45"], pv["2024-07-01 03:00"] = 4, np.nan
    prices = pd.Series([9, 0.1, 0.3], pd.date_range("2024-07-01 14:00", periods=3, freq="h", tz="UTC"))
    row = size(BERLIN, pv.sample(frac=1, random_state=0), prices, fixed_capacity_kwh=0)
    assert (row["status"], row["cost"]) == ("optimal", pytest.approx(0.4))


def test_an_array_goes_with_a_series_by_position():
    assert size(LOAD, [0] * 7 + [1], step_minutes=15)["capacity_kwh"] == 0.25


@pytest.mark.parametrize(
    ("load_kw", "others", "complaint"),
    [
        (LOAD, {"step_minutes": 60}, "60 contradicts the index of load_kw"),
        (LOAD.drop(QUARTERS[3]), {}, "17:30 to 2024-07-01 18:00"),
        (LOAD.to_period().iloc[::2], {}, "17:00 to 2024-07-01 17:30"),
        (pd.concat([LOAD, LOAD[2:3]]), {}, "17:30 more than once"),
        (LOAD.where(LOAD < 5), {}, "nan at 2024-07-01 18:45"),
        (LOAD.set_axis([*QUARTERS[:-1], pd.NaT]), {}, "no time at position 7"),
        (LOAD.set_axis(QUARTERS.strftime("%d/%m/%Y %H:%M")), {}, "to_datetime"),
        (LOAD[:1], {}, "Give step_minutes"),
        (pd.Series(1.0, pd.date_range("2024", periods=4, freq="10s")), {}, "10 seconds"),
        (pd.concat([LOAD, LOAD], axis=1), {}, "one column"),
        (QUARTERS.to_series(), {}, "numbers only"),
        (LOAD, {"pv_kw": BERLIN}, "time zone"),
        (LOAD, {"pv_kw": LOAD.shift(freq="1h")}, "pv_kw .* does not cover load_kw"),
        (LOAD, {"pv_kw": LOAD.shift(freq="-5min")}, "do not line up"),
        (LOAD, {"pv_kw": [0, 0]}, "pv_kw has 2 values"),
        (LOAD.iloc[::-1], {"pv_kw": [0] * 8}, "out of order"),
        (pd.Series([1, 2]), {"pv_kw": pd.Series([1, 2], [1, 0])}, "different indexes"),
    ],
)
def test_what_cannot_be_aligned_is_refused(load_kw, others, complaint):
    with pytest.raises(sweep.InputError, match=complaint):
        size(load_kw, **others)
