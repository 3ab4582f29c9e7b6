"""Which axes are choices, risks and sites. In the shop, each kWh that trades earns 73 a year, or 730."""

import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


def test_a_dotted_axis_is_a_risk_unless_it_is_chosen(shop, tmp_path, client_text):
    """At 0.20 in the morning a kWh earns only 365, and the 12 kWh used then cost 4,380 more."""
    sweep.run(
        shop(fixed_capacity_kwh=4, capex_per_kwh=400, **{"tariff.buy": [0.2, 0.1]}), out=tmp_path, workers=0
    )
    found = sweep.recommend(tmp_path)
    assert (found.uncertain, found.best.mean_npv) == (("tariff_buy",), pytest.approx((1320 - 140) / 2))
    assert "loses money in 1 of the 2 cases: when the buy price is 0.20 per kWh" in client_text(tmp_path)
    chosen = sweep.recommend(tmp_path, "tariff.buy")
    assert (chosen.switch.mean_npv, chosen.best.own_mean_npv) == pytest.approx((4380, 1320))
    assert chosen.table["tariff_buy"][0] == 0.1


def test_sites_of_a_table_keep_their_own_numbers_and_limits(shop, tmp_path):
    (table := tmp_path / "sites.csv").write_text(
        "site,load_scale,tariff.buy,import_limit_kw\nbig,1,0.1,\ndear,1,0.25,\ntight,0.5,0.1,0.6\n"
    )
    rows = sweep.run(shop({"sites": {"file": str(table)}}, goal="economic", capex_per_kwh=400), workers=0)
    sizes = {name: found.best.capacity_kwh for name, found in sweep.recommend(rows).sites.items()}
    assert sizes == pytest.approx({"big": 12, "dear": 0, "tight": 1.2})
    with pytest.raises(sweep.InputError, match="different sites"):
        sweep.recommend(rows, "site")


def test_hardware_and_the_loan_are_choices_and_its_rate_is_a_risk(shop, tmp_path, client_text):
    """Discharging at 0.25 kW moves only 3 kWh. Without discounting, a loan can only cost."""
    axes = {"discharge_limit_kw": [0.25, 2], "loan_share": [0, 0.5], "loan_rate": [0.03, 0.07]}
    sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=400, **axes), out=tmp_path, workers=0)
    found = sweep.recommend(tmp_path)
    assert (found.uncertain, found.best.mean_npv) == (("loan_rate",), pytest.approx(1320))
    assert (found.best.settings["discharge_limit_kw"], found.best.settings["loan_share"]) == (2, 0)
    assert "at no difference in price" in found.cautions["free_hardware"]
    text = client_text(tmp_path, where="loan_share > 0 and loan_rate = 0.07 and discharge_limit_kw = 2")
    assert "It discharges at 2 kW at most." in text
    assert "A loan pays 50% of the price, at 7% over 10 years." in text


def test_an_aging_battery_is_priced_year_by_year(shop, tmp_path, client_text):
    """It loses 0.2 kWh a year, so ten years earn 73 times 4 + 3.8 + ... + 2.2 = 31."""
    aging = {"lifetime_model": ["repeated", "yearly"], "calendar_fade_per_year": 0.05}
    sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=400, **aging), out=tmp_path, workers=0)
    best = sweep.recommend(tmp_path).best
    assert (best.mean_npv, best.cash.npv) == pytest.approx((73 * 31 - 1600,) * 2)
    text = client_text(tmp_path)
    assert "and by 5% a year, to 2 kWh after 10 years" in text
    assert "if the price is above 2,263" in text


def test_the_client_learns_how_long_it_lasts_and_what_the_reserve_costs(shop, tmp_path, client_text):
    """Half of 4 kWh is held back: at worst 2 hours at 1 kW, and half of the 292 a year is lost."""
    backup = {"outage_h": 2, "reserve_soc": 0.5, "initial_soc": 0.5}
    sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=200, **backup), out=tmp_path, workers=0)
    text = client_text(tmp_path)
    assert "typically carries the site's use for 2 hours, and at worst for 2 hours." in text
    assert "It gets through all of the cuts that last 2 hours." in text
    assert "The reserve for power cuts costs 146 a year" in text


def test_a_target_is_a_choice_or_a_requirement(shop, tmp_path, client_text):
    backup = {"outage_h": [2, 3], "survival_target": [0, 1]}
    sweep.run(shop(fixed_capacity_kwh=[1, 4], capex_per_kwh=800, **backup), out=tmp_path, workers=0)
    found = sweep.recommend(tmp_path)
    assert (found.cases, found.best.is_nothing, len(found.options)) == (1, True, 1 + 2 + 4)
    required = sweep.recommend(tmp_path, where="survival_target = 1")
    assert (required.best.capacity_kwh, required.best.settings["outage_h"]) == (4, 2)
    assert required.nothing.share_feasible == 0
    assert "does not meet the target for power cuts" in client_text(tmp_path, where="survival_target = 1")


def test_a_target_is_never_a_risk(shop):
    sample = {"design": "lhs", "n": 2, "factors": {"survival_target": {"min": 0.5, "max": 1}}}
    with pytest.raises(sweep.InputError, match="is no risk"):
        sweep.recommend(sweep.run(shop({"sample": sample}, fixed_capacity_kwh=4, outage_h=2), workers=0))
    cases = {"none": {"reserve_soc": 0}, "half": {"reserve_soc": 0.5}}
    found = sweep.recommend(
        sweep.run(shop({"case": cases}, case=list(cases), fixed_capacity_kwh=4), workers=0)
    )
    assert (found.cases, found.best.settings["case"]) == (1, "none")


def test_a_standard_profile_is_named_as_one(shop, tmp_path, client_text):
    (table := tmp_path / "sites.csv").write_text(
        "site,load.profile,load.annual_kwh\nbilled,commercial,9000\nmetered,,\n"
    )
    tables = shop({"sites": {"file": str(table)}}, fixed_capacity_kwh=4, load=["shop"])
    sweep.run(tables, out=tmp_path / "sites", workers=0)
    assert "At billed: The electricity use is a smooth standard profile" in client_text(tmp_path / "sites")
    loads = {"shop": {"sum": ["bills"]}, "bills": {"profile": "commercial", "annual_kwh": 9000}}
    sweep.run(shop({"load": loads}, fixed_capacity_kwh=4), out=tmp_path / "one", workers=0)
    assert "smooth standard profile" in client_text(tmp_path / "one").split("Cumulative cash flow")[0]
