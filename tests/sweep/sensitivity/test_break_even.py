from datetime import date

import numpy as np
import pytest

import sweep
from sweep.sensitivity.break_even import PRICE_MEASURES
from sweep.sensitivity.terminal import findings_text


def test_break_even_stands_beside_the_papers_threshold_on_real_solves(tmp_path, findings):
    grid = {
        "battery_cost_per_kwh": [250, 265, 275, 300, 850],
        "aging_coefficient": [1e-4, 3e-4],
        "import_limit_kw": [3, 4],
        "start": date(2010, 7, 8),
    }
    sweep.run({"grid": grid}, out=tmp_path, workers=0)
    table = findings(tmp_path).break_even
    ours, papers = 0.9 * 0.165 - 0.061 / 0.9, (0.165 - 0.061) * 0.9
    assert table.axes == ("aging_coefficient",)
    assert table.frame.select("k_break_even", "k_threshold", "k_last_saving", "k_first_losing").rows() == [
        pytest.approx((ours / 1e-4, papers / 1e-4, 300, 850)),
        pytest.approx((ours / 3e-4, papers / 3e-4, 265, 275)),
    ]
    assert table.frame["cell"].to_list() == ["aging_coefficient = 0.0001", "aging_coefficient = 0.0003"]
    assert "reaches 269.1 to 807.2 per kWh; the paper's threshold is 312 to 936 per kWh" in table.sentences[0]


def test_cells_that_always_or_never_save_have_an_open_end(made_run, findings):
    def answer(rows):
        savings = (rows["price_scale"] * 100 - rows["battery_cost_per_kwh"]).clip(0)
        limit = np.where(rows["price_scale"] < 9, rows["price_scale"] * 100, np.inf)
        return {"capacity_kwh": 1.0, "savings": savings, "k_break_even_per_kwh": limit}

    folder = made_run("[grid]\nbattery_cost_per_kwh = [300, 100, 200]\nprice_scale = [0.5, 2.5, 9]", answer)
    table = findings(folder).break_even
    assert table.frame.select("k_last_saving", "k_first_losing").rows() == [
        (None, 100),
        (200, 300),
        (300, None),
    ]
    assert "In 1 of 3 cells no such cost is known" in table.sentences[0]


def test_an_economic_size_must_also_pay_for_its_purchase(made_run, findings):
    def answer(rows):
        return {"capacity_kwh": 1.0, "savings": 2.5, "capital_cost": rows["battery_cost_per_kwh"] / 100}

    folder = made_run('[grid]\nbattery_cost_per_kwh = [100, 200, 300]\ngoal = "economic"', answer)
    assert findings(folder).break_even.frame.select("k_last_saving", "k_first_losing").rows() == [(200, 300)]


def purchase(rows):
    """Each kWh repays 750 at the usual prices, and the economic goal buys 4 kWh while that pays."""
    repays = 750 * rows["price_scale"]
    size = np.where(
        rows["goal"] == "fixed", rows["fixed_capacity_kwh"], 4.0 * (rows["capex_per_kwh"] < repays)
    )
    price = np.where(size > 0, size * repays, np.nan)
    npv = size * (repays - rows["capex_per_kwh"])
    return {"capacity_kwh": size, "npv": npv, "break_even_price": price, "k_break_even_per_kwh": 5546.0}


def test_a_purchase_breaks_even_at_its_price_and_not_at_the_cost_of_wear(made_run, findings):
    grid = '[grid]\ngoal = "economic"\ncapex_per_kwh = { from = 100, to = 1000, step = 100 }'
    found = findings(made_run(grid, purchase))
    printed = findings_text(found, 200)
    assert "the purchase breaks even between 700 and 800 per kWh" in printed
    assert "5,546" not in printed
    assert found.break_even_price.frame.select(PRICE_MEASURES).rows() == [(3000, 750, 700, 800)]


def test_each_given_size_has_its_own_break_even_price(made_run, findings):
    grid = "[grid]\nfixed_capacity_kwh = [2, 10]\ncapex_per_kwh = [500, 800]\nprice_scale = [0.5, 1, 2]"
    table = findings(made_run(grid, purchase)).break_even_price
    assert table.frame.filter(fixed_capacity_kwh=10).select(PRICE_MEASURES).rows() == [
        (3750, 375, None, 500),
        (7500, 750, 500, 800),
        (15000, 1500, 800, None),
    ]
    assert "pays at none in 2 of 6 combinations" in table.sentences[0]


def test_the_tornado_is_built_round_the_product_that_pays_best(made_run, findings):
    grid = "[grid]\nfixed_capacity_kwh = [2, 5, 10]\ncapex_per_kwh = 500\nprice_scale = [0.9, 1, 1.1]"
    (npv,) = findings(made_run(grid, purchase), outputs=("npv",)).outputs
    assert npv.tornado.base_value == 10 * (750 - 500)
