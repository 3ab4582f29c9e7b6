"""The timer, by hand."""

import numpy as np
import pytest

import sweep
from grids.search import Search
from jobs.model.problem import Problem
from jobs.sizing.sizer import Sizer

PRICES = [0.3, 0.1, 0.1, 0.1, 0.3, 0.1, 0.3]


@pytest.mark.parametrize(
    ("given", "stored_kwh"),
    [
        ({"timer_soc": 0.3}, [0, 0, 2, 3, 3, 2, 4, 3]),
        ({"timer_soc": 1.0}, [0, 0, 2, 4, 6, 5, 7, 6]),
        ({"timer_soc": 1.0, "import_limit_kw": 2.0}, [0, 0, 1, 2, 3, 2, 4, 3]),
        ({"timer_soc": 1.0, "grid_charging": False}, [0, 0, 0, 0, 0, 0, 2, 1]),
    ],
)
def test_it_fills_in_the_cheap_hours_and_rests_there_once_filled(ideal_case, given, stored_kwh):
    """The load is 1 kW and the inverter 2 kW. The sixth hour is cheap and has 2 kW of surplus."""
    site, params = ideal_case(
        [1] * 7, PRICES, pv=[0, 0, 0, 0, 0, 3, 0], sell=0.0, controller="timer", inverter_kw=2.0, **given
    )
    assert Sizer(Search()).dispatch(site, params, 10.0).stored_kwh == pytest.approx(stored_kwh)


def test_each_day_has_its_own_lowest_price_and_a_flat_day_has_none(ideal_case):
    prices = [0.2] * 23 + [0.1] + [0.05] * 24 + [0.4] + [0.5] * 23
    site, params = ideal_case([1] * 72, prices, controller="timer")
    assert np.flatnonzero(site.cheap_steps).tolist() == [23, 48]
    assert len({Problem.of(site, params._replace(timer_soc=soc)).key for soc in (0.5, 1.0)}) == 2


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_days_are_those_of_the_sites_clock():
    """From Sunday noon: Sunday has one price, and Monday's cheap hours move 4 kWh from 0.3 to 0.2."""
    periods = [{"days": "sun", "buy": 0.1}, {"days": "mon", "hours": "02:00-04:00", "buy": 0.2}]
    rows = sweep.size(
        [1.0] * 36,
        [0.0] * 36,
        tariff={"buy": 0.3, "sell": 0, "periods": periods},
        start="2024-06-02 12:00",
        controller="timer",
        fixed_capacity_kwh=4,
        fixed_power_kw=4,
        battery_efficiency=1,
        aging_coefficient=0,
    )
    assert rows["savings"][0] == pytest.approx(0.4)


def test_timer_soc_lies_within_the_window():
    with pytest.raises(sweep.InputError, match=r"timer_soc = 0\.9 must be at most max_soc = 0\.8"):
        sweep.size([1.0] * 24, [0.0] * 24, buy_per_kwh=0.3, controller="timer", timer_soc=0.9, max_soc=0.8)
