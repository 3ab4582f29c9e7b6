"""The advice is what the owner can really get."""

import re

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture(scope="module")
def surprise(shop, tmp_path_factory):
    """A week at 1 kW, with one hour at 11 kW that nothing foretells, and a charge of 310 a kW and month.

    That is 70 a kW over this week of July, or 36,500 over ten years. With foresight, 4 kWh cut 4 kW.
    """
    meter = tmp_path_factory.mktemp("surprise") / "meter.csv"
    hours = [(day, hour) for day in range(1, 8) for hour in range(24)]
    rows = (f"2024-07-{day:02} {hour:02}:00,{11 if (day, hour) == (1, 5) else 1}\n" for day, hour in hours)
    meter.write_text("time,load (kW)\n" + "".join(rows))
    others = {
        "load": {"shop": {"file": str(meter)}},
        "tariff": {"two": {"buy": 0.1, "sell": 0, "demand": [{"per_kw_month": 310}]}},
    }
    return lambda **grid: shop(others, horizon_h=168, **grid)


def test_a_battery_that_pays_only_with_foresight_is_not_advised(surprise, tmp_path, client_text):
    sweep.run(surprise(fixed_capacity_kwh=4, capex_per_kwh=25_000), out=tmp_path, workers=0)
    found = sweep.recommend(tmp_path)
    assert found.best.is_nothing
    assert found.ceiling.best.mean_npv == pytest.approx(4 * 36_500 - 100_000)
    assert found.table["advised_controller"][0] == found.controller != "optimal"
    text = client_text(tmp_path)
    assert "Do not buy a battery" in text
    assert re.search("The ceiling is .* net present value of 46,000", text)
    assert sweep.recommend(tmp_path, controller="optimal").best.mean_npv == pytest.approx(46_000)


def test_foresight_stays_where_a_real_controller_changes_nothing(shop, tmp_path):
    """Prices alone tell when to charge, so a plan on forecasts loses nothing."""
    tables = shop(fixed_capacity_kwh=[4, 16], capex_per_kwh=400, horizon_h=168)
    tables["load"] = {"shop": {"file": str(meter := tmp_path / "meter.csv")}}
    hours = (f"2024-07-{1 + hour // 24:02} {hour % 24:02}:00,0.5\n" for hour in range(168))
    meter.write_text("time,load (kW)\n" + "".join(hours))
    found = sweep.recommend(sweep.run(tables, workers=0))
    assert (found.controller, found.ceiling, found.best.capacity_kwh) == ("optimal", None, 4)
    assert found.controller_test.own_mean_npv == pytest.approx(1320, rel=0.01)


def test_an_unknown_controller_is_refused(shop):
    with pytest.raises(sweep.InputError, match='Did you mean "forecast"'):
        sweep.recommend(sweep.run(shop(fixed_capacity_kwh=4), workers=0), controller="forcast")


def test_settings_of_the_method_are_not_risks(shop, tmp_path, client_text):
    """Without PV, self-consumption never runs the battery."""
    axes = {"step_minutes": [60, 30], "horizon_h": [12, 24], "controller": ["optimal", "self_consumption"]}
    sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=[400, 600], **axes), out=tmp_path, workers=0)
    found = sweep.recommend(tmp_path)
    assert found.settled == {"step_minutes": 30, "horizon_h": 24, "controller": "self_consumption"}
    assert (found.uncertain, found.cases, found.best.is_nothing) == (("capex_per_kwh",), 2, True)
    assert (found.featured.mean_npv, found.ceiling.best.mean_npv) == pytest.approx((-2000, 920))
    assert "most realistic" in found.text
    assert "the time step is 30 min" in client_text(tmp_path)


def test_cases_that_differ_only_in_the_method_are_not_risks_either(shop):
    cases = {"coarse": {"step_minutes": 60}, "fine": {"step_minutes": 15}}
    found = sweep.recommend(
        sweep.run(shop({"case": cases}, case=list(cases), fixed_capacity_kwh=4), workers=0)
    )
    assert (found.cases, found.settled) == (1, {"step_minutes": 15})


@pytest.fixture
def switch(shop, tmp_path):
    """A tariff that is 0.05 cheaper all day saves 438 a year. On either, 4 kWh save 292 a year."""

    def run(price):
        tables = shop(fixed_capacity_kwh=4, capex_per_kwh=price, tariff=["two", "cheap"])
        cheap = {"buy": 0.05, "sell": 0, "periods": [{"hours": "12:00-24:00", "buy": 0.25}]}
        sweep.run(tables | {"tariff": tables["tariff"] | {"cheap": cheap}}, out=tmp_path, workers=0)
        return tmp_path

    return run


def test_a_free_change_of_tariff_is_not_credited_to_the_battery(switch, client_text):
    found = sweep.recommend(folder := switch(600), "tariff", where="capex_per_kwh > 0")
    assert (found.switch.mean_npv, found.best.mean_npv, found.best.own_mean_npv) == pytest.approx(
        (4380, 4900, 520)
    )
    stored = pl.read_parquet(folder / "recommendation.parquet")
    assert stored.select("selection", "choose").unique().rows() == [("capex_per_kwh > 0", "tariff")]
    text = client_text(folder, choose="tariff")
    assert "alone saves 438 a year. It is worth 4,380" in text
    assert re.search(r"Yearly saving 292 .* Payback 8.2 years .* value 520 .* return 3.7%", text)
    assert "if the price is above 2,920 instead of 2,400" in text


def test_a_battery_that_pays_only_with_the_change_is_not_advised(switch, client_text):
    found = sweep.recommend(folder := switch(800), "tariff")
    assert (found.best.is_purchase, found.featured.share_paying) == (False, 0)
    assert "Change to the tariff “cheap”, and do not buy a battery" in client_text(folder, choose="tariff")


def test_the_cases_in_which_another_option_is_better_are_all_counted(shop, tmp_path, client_text):
    """The extra half kWh earns 365 times the price scale for 385, so it gains 16 and 53 in two cases."""
    products = {"a": {"fixed_capacity_kwh": 4}, "b": {"fixed_capacity_kwh": 4.5, "capex_fixed": 425}}
    tables = shop({"battery": products}, battery=["a", "b"], capex_per_kwh=10, price_scale=[0.7, 1.1, 1.2])
    sweep.run(tables, out=tmp_path, workers=0)
    text = client_text(tmp_path)
    assert "Buy a, " in text
    assert "3 of 3 1 of 3" in text
    assert "Another option is better in 2 of the 3 cases" in text


def test_built_in_data_is_named_beside_the_headline(shop, tmp_path, client_text):
    sweep.run(shop(fixed_capacity_kwh=4, pv="sample", load="residential"), out=tmp_path / "a", workers=0)
    lead = client_text(tmp_path / "a").split("Cumulative cash flow")[0]
    assert "Greensboro" in lead
    assert "made-up example day" in lead
    own = shop(fixed_capacity_kwh=4, load="residential")
    sweep.run(own | {"load": {"residential": own["load"]["shop"]}}, out=tmp_path / "b", workers=0)
    assert sweep.recommend(tmp_path / "b").stand_ins == ()


def test_the_rates_are_among_the_assumptions(surprise, tmp_path, client_text):
    tables = surprise(fixed_capacity_kwh=4)
    tables["tariff"] = {
        "two": {
            "buy": 0.11,
            "sell": 0,
            "fixed_per_month": 150,
            "periods": [
                {"hours": "22:00-06:00", "buy": 0.07},
                {"hours": "14:00-19:00", "days": "weekdays", "buy": 0.15},
            ],
            "demand": [{"per_kw_month": 10}, {"per_kw_month": 6, "hours": "14:00-19:00", "days": "weekdays"}],
        }
    }
    sweep.run(tables, out=tmp_path, workers=0)
    text = client_text(tmp_path).replace("\N{EN DASH}", "-")
    assert "A kWh costs 0.15 at 14:00-19:00 on weekdays; 0.07 at 22:00-06:00; otherwise 0.11." in text
    assert "peak demand costs 10; plus 6 at 14:00-19:00 on weekdays. Fixed charges are 150 a month." in text


def test_a_portfolio_that_pays_only_with_foresight_says_so(surprise, tmp_path, client_text):
    """The analyst gets the plan of the rows, with a warning. The client gets the plan that is real."""
    (table := tmp_path / "sites.csv").write_text("site,load_scale\nmill,1\nforge,2\n")
    tables = surprise(fixed_capacity_kwh=4, capex_per_kwh=25_000) | {"sites": {"file": str(table)}}
    sweep.run(tables, out=(folder := tmp_path / "run"), workers=0)
    plan = sweep.portfolio(folder)
    assert plan.mean_npv == pytest.approx(2 * 46_000)
    assert set(plan.advice.controller_test.failing) == {"mill", "forge"}
    assert "lose money" in plan.text
    text = client_text(folder)
    assert "Build at none of the 2 sites" in text
    assert "building at 2 sites would be worth 92,000" in text


def test_the_timer_is_shown_where_prices_vary(shop, tmp_path, client_text):
    """It fills the battery in the cheap morning, so it keeps all of the 292 a year."""
    sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=400, tariff=["two", "flat"]), out=tmp_path, workers=0)
    assert "charges on a timer 292 100% 1,320" in client_text(tmp_path, where="tariff = 'two'")
    assert "timer" not in client_text(tmp_path, where="tariff = 'flat'")
