"""Three shops, of 0.25, 0.5 and 1 kW. Each kWh of battery that a shop can use, up to 12 a kW, earns 730.

At 300 and 500 a kWh, the mean NPVs of 4 and 12 kWh are: kiosk 590 and -2,610; cafe 1,320 and -420; bakery
1,320 and 3,960. The shed of 0.1 kW earns 876 with either, and so loses money.
"""

import polars as pl
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

LOADS_KW = {"bakery": 1, "cafe": 0.5, "kiosk": 0.25, "shed <b>": 0.1}
PRODUCTS = {"small": {"fixed_capacity_kwh": 4}, "large": {"fixed_capacity_kwh": 12}}


@pytest.fixture(scope="module")
def fleet(shop, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, kw in LOADS_KW.items():
        rows = "".join(f"2024-07-01 {hour:02}:00,{kw}\n" for hour in range(24))
        (folder / f"{name}.csv").write_text(f"time,load (kW)\n{rows}")

    def tables(others=(), **grid):
        return shop({"load": {"shop": {"each_file": str(folder / "*.csv")}}} | dict(others), **grid)

    return tables


@pytest.fixture(scope="module")
def run(fleet, tmp_path_factory):
    tables = fleet({"battery": PRODUCTS}, battery=list(PRODUCTS), capex_per_kwh=[300, 500])
    sweep.run(tables, out=(folder := tmp_path_factory.mktemp("run")), workers=0)
    return folder


def test_each_site_is_advised_for_itself(run):
    found = sweep.recommend(run)
    best = found.table.group_by("site", maintain_order=True).first()
    assert best["site"].to_list() == list(LOADS_KW)
    assert best["battery"].to_list() == ["large", "small", "small", None]
    assert best["mean_npv"].to_list() == pytest.approx([3960, 1320, 590, 0])
    assert found.sites["cafe"].uncertain == ("capex_per_kwh",)
    assert "shed <b>: nothing" in found.text
    assert "shed <b>" not in found.html


def test_a_run_too_large_for_memory_gives_the_same_advice(run, monkeypatch):
    expected = sweep.recommend(run).table
    monkeypatch.setattr("sweep.recommending.cases._MOST_ROWS_IN_MEMORY", 0)
    assert sweep.recommend(run).table.equals(expected)


def test_one_site_can_be_selected(run):
    found = sweep.recommend(run, where="load = 'kiosk'")
    assert (found.site, found.best.mean_npv) == ("kiosk", pytest.approx(590))
    assert set(found.table["site"]) == {"kiosk"}


def test_each_site_gets_a_size_of_its_own(fleet):
    found = sweep.recommend(sweep.run(fleet(goal="economic", capex_per_kwh=[300, 500]), workers=0))
    sizes = [each.best.capacity_kwh for each in found.sites.values()]
    assert sizes == pytest.approx([12 * kw for kw in LOADS_KW.values()])


@pytest.mark.parametrize(
    ("budget", "built", "npv"),
    [
        (0, {}, 0),
        (3200, {"bakery": "small", "cafe": "small"}, 2640),
        (4799, {"bakery": "small", "cafe": "small"}, 2640),
        (4800, {"bakery": "large"}, 3960),
        (7000, {"bakery": "large", "cafe": "small"}, 5280),
        (None, {"bakery": "large", "cafe": "small", "kiosk": "small"}, 5870),
    ],
)
def test_the_budget_goes_where_it_earns_most(run, budget, built, npv):
    plan = sweep.portfolio(run, budget)
    table = pl.read_parquet(run / "portfolio.parquet")
    assert dict(table.drop_nulls("order").select("site", "battery").rows()) == built
    assert (plan.mean_npv, table["mean_npv"].sum()) == pytest.approx((npv, npv))
    others = table.filter(pl.col("order").is_null()).select("purchase_cost", "mean_npv", "p10_npv", "option")
    assert others.rows() == [(0, 0, 0, "nothing")] * (4 - len(built))


def test_the_order_the_spread_and_the_curve(run):
    """The 20 kWh cost 2,000 less or more than their mean in the two cases, at every site at once."""
    plan = sweep.portfolio(run)
    assert plan.table.select("site", "order", "purchase_cost").row(2) == ("kiosk", 3, 1600)
    assert (plan.p10_npv, plan.p90_npv) == pytest.approx((5870 - 1600, 5870 + 1600))
    assert plan.curve["budget"].to_list() == [0, 1600, 3200, 4800, 6400, 8000]
    assert plan.curve["mean_npv"].to_list() == pytest.approx([0, 1320, 2640, 3960, 5280, 5870])
    printed = " ".join(sweep.portfolio(run, 7000).text.split())
    assert "It costs 6,400 of a budget of 7,000, for a mean NPV of 5,280." in printed


def test_both_reports_show_the_last_portfolio(run):
    sweep.portfolio(run, 7000)
    for client, verdict in ((True, "Build at 2 of the 4 sites"), (False, "build at 2 of 4 sites")):
        page = sweep.report(run, client=client).read_text("utf-8").split("<script")[0]
        assert verdict in page
        assert "5,280" in page
        assert "shed <b>" not in page
    assert "Build at 1 of the 4" in sweep.report(run, client=True, budget=4800).read_text("utf-8")


def test_a_free_change_of_tariff_needs_no_budget(fleet):
    """The flat tariff saves 0.24 a day for each kW."""
    rows = sweep.run(fleet(fixed_capacity_kwh=4, capex_per_kwh=400, tariff=["two", "flat"]), workers=0)
    plan = sweep.portfolio(rows, 0, "tariff")
    assert plan.table["tariff"].to_list() == ["flat"] * 4
    assert plan.table["mean_npv"].to_list() == pytest.approx([876 * kw for kw in LOADS_KW.values()])


@pytest.mark.parametrize("budget", [-1, float("nan"), "much", True])
def test_a_budget_is_an_amount_of_money(run, budget):
    with pytest.raises(sweep.InputError, match="--budget"):
        sweep.portfolio(run, budget)


def test_a_portfolio_needs_sites(shop):
    with pytest.raises(sweep.InputError, match="each_file"):
        sweep.portfolio(sweep.run(shop(fixed_capacity_kwh=4), workers=0), 1000)
