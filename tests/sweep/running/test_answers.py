import warnings

import numpy as np
import pytest

import sweep
from grids.parameters import with_defaults
from grids.search import Search
from grids.tariffs.prices import DemandCharge, Prices
from jobs.model.site import Site
from jobs.sizing.sizer import Sizer
from storage.runs import open_run
from sweep.running.answers import export_warning, unused_in, verdict_of
from sweep.running.runner import RunCounts
from sweep.running.summary import summary_lines

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

LOSSLESS = {"battery_efficiency": 1, "aging_coefficient": 0, "charge_time_h": 1, "import_limit_kw": 101}
EXPORTS = "exports beyond"
GRID = {"start": "2024-07-01", "import_limit_kw": 20, "pv": "none", "tariff": "mine", "charge_time_h": 2}
TARIFF = {"buy": 0.1, "periods": [{"hours": "15:00-20:00", "buy": 0.3}]}


def said(topic, function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(each.message) for each in caught if topic in str(each.message)]


@pytest.mark.parametrize(
    ("options", "fact"),
    [
        # The bill is 0.4. Shifting 100 kWh saves 20, and all but 0.4 of that must be paid out.
        ({}, "98%"),
        ({"goal": "economic", "capex_per_kwh": 1}, "98%"),
        ({"fixed_capacity_kwh": 4}, "50%"),
        ({"fixed_capacity_kwh": 1}, None),
        ({"battery_export": False}, None),
        ({"sell_per_kwh": 0.05}, None),
        ({"export_limit_kw": 0}, None),
    ],
)
def test_savings_beyond_the_whole_bill_are_warned_of_for_any_goal(options, fact):
    found = said(EXPORTS, sweep.size, [1, 1], 0, [0.1, 0.3], **LOSSLESS | options)
    assert [fact in text for text in found] == ([True] if fact else [])


@pytest.mark.parametrize("aging_coefficient", [0, 1e-6])
def test_so_are_large_exports_at_a_thin_margin(aging_coefficient):
    """The battery's 100 kWh earn 0.1 of a bill of 0.6; the site can use 2 kWh of them at most."""
    options = LOSSLESS | {"aging_coefficient": aging_coefficient, "capacity_fade": False}
    [text] = said(EXPORTS, sweep.size, [1, 1], 0, [0.3, 0.301], fixed_capacity_kwh=100, **options)
    assert "98 kWh" in text


@pytest.mark.parametrize(("peak_hour", "warned"), [(0, False), (1, True)])
def test_savings_on_demand_charges_are_told_from_those_on_exports(peak_hour, warned):
    """PV already cancels the energy bill. Shaving hour 0 saves 50; selling in hour 1 earns 0.2 a kWh."""
    buy = np.array([0.1, 0.3, 0.1]) if warned else np.full(3, 0.1)
    prices = Prices(buy, buy, (DemandCharge(np.array([peak_hour]), 50.0 if peak_hour == 0 else 0.01),))
    site = Site(np.array([1.0, 1, 0]), np.array([0.0, 0, 9]), prices, 1.0)
    params = with_defaults(**LOSSLESS, fixed_capacity_kwh=2.0, initial_soc=0.5)
    sizer = Sizer(Search())
    row = sizer.size(site, params)._asdict()
    assert bool(export_warning(row, site, params, lambda: sizer.dispatch(site, params, 2.0))) == warned


def test_a_feed_in_tariff_with_a_negative_bill_is_not():
    assert not said(EXPORTS, sweep.size, [1, 1], [50, 0], 0.3, sell_per_kwh=0.08, **LOSSLESS)


def test_a_warning_is_borne_out_by_the_dispatch():
    generator, outcomes = np.random.default_rng(0), []
    for _ in range(40):
        buy = generator.uniform(0.1, generator.choice([0.12, 0.5]), 6)
        demand = (DemandCharge(np.arange(6), 0.2),) * generator.integers(2)
        prices = Prices(buy, buy * generator.choice([1, 0.8]), demand, fixed_cost=5.0)
        site = Site(generator.uniform(0, 2, 6), generator.uniform(0, 2, 6), prices, 1.0)
        size_kwh, aging = generator.choice([0.5, 3, 30]), generator.choice([0, 1e-5])
        params = with_defaults(**LOSSLESS | {"fixed_capacity_kwh": size_kwh, "aging_coefficient": aging})
        sizer = Sizer(Search())
        row, flows = sizer.size(site, params)._asdict(), sizer.curve(site, params).dispatch(size_kwh)
        outcomes.append(bool(export_warning(row, site, params, lambda flows=flows: flows)))
        paid_out = prices.sell_per_kwh @ flows.export_kw > buy @ flows.import_kw
        beyond = flows.export_kw.sum() > np.maximum(site.load_kw - site.pv_kw, 0).sum()
        assert paid_out or beyond or not outcomes[-1]
    assert 5 < sum(outcomes) < 35


def test_a_run_names_the_scenario_despite_fixed_charges():
    tables = {
        "grid": GRID | {"fixed_capacity_kwh": [1, 80]},
        "tariff": {"mine": TARIFF | {"fixed_per_day": 99}},
    }
    [text] = said(EXPORTS, sweep.run, tables, workers=0)
    assert "scenario 1" in text


def test_an_axis_that_changed_nothing_is_named_once():
    tables = {"grid": GRID | {"tariff": ["mine", "same"], "pv_scale": [1, 2], "K": [0.1, 0.2]}}
    found = said(" change", sweep.run, tables | {"tariff": {"mine": TARIFF, "same": TARIFF}}, workers=0)
    assert [text.removeprefix("grid: ").split()[0] for text in found] == ["pv_scale", "tariff"]


def test_an_inverter_hidden_by_the_default_charge_time_for_a_sought_size():
    def hidden(**options):
        site = [1, 1], 0, [0.1, 0.3]
        return said("never reached", sweep.size, *site, sell_per_kwh=0, import_limit_kw=9, **options)

    assert (len(hidden(inverter_kw=5)), hidden(inverter_kw=0.5), hidden()) == (1, [], [])


def test_a_price_for_power_that_the_inverter_forbids():
    """Four hours at 1 kW need 4 kWh, which charge_time_h = 1 rates at 4 kW."""
    options = LOSSLESS | {"inverter_kw": 1, "capex_per_kw": 300}
    site = [1] * 8, 0, [0.1] * 4 + [0.3] * 4
    [text] = said("forbids", sweep.size, *site, **options)
    assert "4 kW" in text
    assert not said("forbids", sweep.size, *site, **options | {"charge_time_h": 4})


def test_an_economic_size_of_nothing_is_worded_and_counted_apart(tmp_path):
    grid = GRID | {"goal": "economic", "capex_per_kwh": [10, 5000]}
    rows = sweep.run({"grid": grid, "tariff": {"mine": TARIFF}}, out=tmp_path, workers=0)
    assert ["repays" in verdict_of(row) for row in rows.iter_rows(named=True)] == [False, True]
    with open_run(tmp_path) as run:
        [line] = [line for line in summary_lines(run, RunCounts(2, 0, 0)) if "no battery repays" in line]
        assert line.split()[0] == "1"
        assert {"pv_area_m2", "savings_share"} <= unused_in(run).keys()
        assert "capex_per_kwh" not in unused_in(run, rows.row(0, named=True))


@pytest.mark.parametrize(
    ("terms", "start", "warned"),
    [
        ({"metering": "net_metering"}, "2024-12-31", False),
        ({"credits": "expire"}, "2024-12-31", False),
        ({"credits": "carried"}, "2024-12-31", True),
        ({"minimum_per_month": 1}, "2024-12-31", True),
    ],
)
def test_a_tariff_that_caps_credits_silences_the_warning_of_exports(terms, start, warned):
    options = LOSSLESS | {"tariff": TARIFF | terms, "start": start, "fixed_capacity_kwh": 100}
    assert bool(said(EXPORTS, sweep.size, [1] * 24, 0, **options)) == warned


def summary_of(tables, folder):
    sweep.run(tables | {"tariff": {"mine": TARIFF | {"sell": 0.02}}}, out=folder, workers=0)
    with open_run(folder) as run:
        return "\n".join(summary_lines(run, RunCounts(0, 0, 0)))


def test_the_summary_says_which_products_repay_their_price(tmp_path):
    products = {
        name: {"fixed_capacity_kwh": 3, "capex_fixed": price} for name, price in (("a", 90), ("b", 9e4))
    }
    text = summary_of({"grid": GRID | {"battery": ["a", "b"]}, "battery": products}, tmp_path)
    facts = ("size repays its price", "does not repay its price", "npv", "sweep recommend")
    assert [fact for fact in facts if fact not in text] == []


def test_the_summary_has_the_array_and_the_power_that_were_chosen(tmp_path):
    chosen = {"pv": "sample", "pv_kwp": 3, "pv_capex_per_kwp": 1, "optimize_pv": True, "optimize_power": True}
    text = summary_of({"grid": GRID | chosen | {"goal": "economic", "capex_per_kw": 9}}, tmp_path)
    assert [
        fact for fact in ("3 kWp of PV", "pv_size_kwp", "power_kw", "system_npv") if fact not in text
    ] == []


def test_a_gap_that_cannot_be_closed_is_said_in_the_row_and_the_run():
    """Exports that earn far more than imports cost, under a demand charge, leave the bounds apart."""
    tariff = {"buy": 0.1, "sell": 1.0, "demand": [{"per_kw_month": 30}]}
    grid = {
        "start": "2024-06-01",
        "horizon_h": 1440,
        "tariff": "t",
        "fixed_capacity_kwh": 5,
        "charge_time_h": 1,
    }
    with pytest.warns(sweep.InputWarning, match="proved only to within"):
        rows = sweep.run({"grid": grid, "tariff": {"t": tariff}, "search": {"solver": "dp"}}, workers=0)
    assert f"{rows['optimality_gap'][0]:,.2f}" in rows["reason"][0]
