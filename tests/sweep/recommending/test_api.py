import polars as pl
import pytest

import sweep
from jobs.sizing.sizer import Sizer

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

PRODUCTS = {"battery": {"small": {"fixed_capacity_kwh": 4}, "large": {"fixed_capacity_kwh": 16}}}


@pytest.fixture
def quotes(shop):
    return shop(PRODUCTS, battery=["small", "large"], capex_per_kwh=[400, 600, 800], load_scale=[0.5, 1])


def test_the_figures_equal_a_hand_calculation(quotes, tmp_path, cli):
    """Small: 1,320, 520 and -280 at either load. Large: -2,020, -5,220, -8,420; and 2,360, -840, -4,040."""
    sweep.run(quotes | {"site": {"currency": "EUR"}}, out=tmp_path, workers=0)
    printed = cli("recommend", tmp_path)
    table = pl.read_parquet(tmp_path / "recommendation.parquet")
    assert table["battery"].to_list() == ["small", None, "large"]
    figures = table.select("mean_npv", "p10_npv", "p90_npv", "share_paying", "share_best", "max_regret")
    assert figures.rows() == [
        pytest.approx((520, -280, 1320, 4 / 6, 3 / 6, 1040)),
        pytest.approx((0, 0, 0, 0, 2 / 6, 2360)),
        pytest.approx((-3030, -6820, 760, 1 / 6, 1 / 6, 8420)),
    ]
    assert "520 EUR" in " ".join(printed.stdout.split())
    assert "equally" in " ".join(printed.stdout.split())


@pytest.mark.parametrize(("price", "kwh", "npv"), [(300, 12, 730 * 9 - 3600), (500, 6, 730 * 6 - 3000)])
def test_one_size_is_bought_for_all_cases(shop, price, kwh, npv):
    """The cases choose 6 and 12 kWh. The second six are used in half of them, and so are worth 365 each."""
    rows = sweep.run(shop(goal="economic", capex_per_kwh=price, load_scale=[0.5, 1]), workers=0)
    best = sweep.recommend(rows).best
    assert (best.capacity_kwh, best.mean_npv) == pytest.approx((kwh, npv))


def test_a_planted_failure_is_found_on_a_grid(shop):
    """At half the load, 10 kWh earn 4,380. At the others they earn 7,300."""
    axes = {"capex_per_kwh": [300, 400, 500, 600], "load_scale": [0.5, 1, 1.2], "price_scale": [1, 1.01]}
    (failure,) = sweep.recommend(sweep.run(shop(fixed_capacity_kwh=10, **axes), workers=0)).failures
    (rule,) = failure.rules
    assert (failure.kind, failure.count, rule.coverage, rule.purity) == ("loses", 4, 1, 1)
    assert {each.words() for each in rule.conditions} == {
        "capex_per_kwh is 500 or more",
        "load_scale is 0.5",
    }


def test_a_planted_failure_is_found_in_a_design(shop):
    factors = {"capex_per_kwh": {"min": 300, "max": 900}, "load_scale": {"min": 0.8, "max": 1.2}}
    tables = shop({"sample": {"design": "lhs", "n": 300, "factors": factors}}, fixed_capacity_kwh=4)
    (rule,) = sweep.recommend(sweep.run(tables, workers=0)).failures[0].rules
    (condition,) = rule.conditions
    assert (condition.name, condition.low) == ("capex_per_kwh", pytest.approx(730, abs=10))
    assert min(rule.coverage, rule.purity) > 0.95


def test_a_tariff_can_be_chosen(shop):
    """Without a battery the flat tariff saves 0.24 a day."""
    rows = sweep.run(shop(fixed_capacity_kwh=4, capex_per_kwh=700, tariff=["two", "flat"]), workers=0)
    best = sweep.recommend(rows, "tariff").best
    assert (best.settings["tariff"], best.capacity_kwh) == ("flat", 0)
    assert best.mean_npv == pytest.approx(0.24 * 3650)


def test_a_failed_row_is_never_counted_as_zero(quotes, monkeypatch):
    size = Sizer.size

    def failing(self, site, params):
        if (params.capex_per_kwh, params.fixed_capacity_kwh) == (800, 4):
            raise ArithmeticError("planted")
        return size(self, site, params)

    monkeypatch.setattr(Sizer, "size", failing)
    found = sweep.recommend(sweep.run(quotes, workers=0))
    assert (found.cases, found.left_out) == (4, {"failed": 2})
    assert found.best.mean_npv == pytest.approx((1320 + 520) / 2)


def test_frames_stand_for_their_run(quotes, tmp_path):
    rows = sweep.run(quotes, workers=0)
    cheap = rows.filter(capex_per_kwh=400)
    assert sweep.recommend(cheap).best.mean_npv == pytest.approx(1320)
    assert "<table" in sweep.recommend(cheap.to_pandas())._repr_html_()
    assert "npv" in sweep.analyze(rows)["output"]
    assert sweep.report(rows, out=tmp_path / "report.html").exists()
    for unfit in (rows.drop("scenario_id"), rows.with_columns(npv=1.0), [1]):
        with pytest.raises(sweep.InputError, match="run"):
            sweep.recommend(unfit)
