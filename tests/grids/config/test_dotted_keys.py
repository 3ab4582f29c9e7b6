"""Any number of a load, PV or tariff table as an axis, a factor or a linked value."""

from pathlib import Path

import polars as pl
import pytest

import sweep
from grids.columns import COLUMNS
from grids.config.gridfile import grid_from_tables, read_grid
from grids.config.sources import load_inputs
from grids.dotted import source_label, split_label
from grids.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

# June has 720 hours. The load is 2 kW all day, and the PV 5 kW from 10:00 to 14:00.
IMPORTS_KWH, EXPORTS_KWH, PEAK_KW, MONTHS = 2 * 20, 3 * 4, 2, 24 / 720
TABLES = """
[load.home]
file = "day.csv"
column = "load (kW)"
[pv.roof]
file = "day.csv"
column = "pv (kW)"
[tariff.mine]
buy = 0.3
sell = 0.05
demand = [{ per_kw_month = 6 }]
[tariff.flat]
buy = 0.25
"""


@pytest.fixture
def write(tmp_path, rows):
    day = rows([f"2,{5 * (10 <= hour < 14)}" for hour in range(24)], header="time,load (kW),pv (kW)")
    (tmp_path / "day.csv").write_text("\n".join(day))

    def write(lines, tariff='tariff = "mine"'):
        head = f'[grid]\nload = "home"\npv = "roof"\nfixed_capacity_kwh = 4\n{tariff}\n'
        (tmp_path / "grid.toml").write_text(f"{head}{lines}\n{TABLES}")
        return tmp_path / "grid.toml"

    return write


def bill(buy=0.3, sell=0.05, per_kw_month=6):
    return IMPORTS_KWH * buy - EXPORTS_KWH * sell + PEAK_KW * per_kw_month * MONTHS


def test_axes_have_columns_and_give_the_bills_worked_out_by_hand(write, tmp_path):
    path = write('"tariff.sell" = [0.03, 0.08]\n"tariff.demand.1.per_kw_month" = [9, 15]')
    found = sweep.run(path, out=tmp_path / "out", workers=0)
    values = [(0.03, 9), (0.03, 15), (0.08, 9), (0.08, 15)]
    assert found.select("tariff_sell", "tariff_demand_1_per_kw_month").rows() == values
    assert found["cost_without_battery"].to_list() == pytest.approx([bill(0.3, *each) for each in values])
    assert (set(found["tariff"]), found["scenario_id"].n_unique()) == ({"mine"}, 4)


def test_a_wider_axis_resumes_and_a_removed_one_leaves_no_column(write, tmp_path):
    out = tmp_path / "out"
    first = sweep.run(write('"tariff.sell" = [0.03, 0.08]'), out=out, workers=0)
    assert "tariff_sell" not in sweep.run(write(""), out=out, workers=0)
    wider = write('"tariff.sell" = { from = 0.03, to = 0.13, step = 0.05 }')
    assert sweep.plan(wider, out=out).done == 2
    assert sweep.run(wider, out=out, workers=0).head(2).equals(first)


def test_factors_and_cases(write, tmp_path):
    sample = '[sample]\ndesign = "lhs"\nn = 4\nfactors."tariff.buy" = { min = 0.2, max = 0.4 }'
    path = write(f'case = ["poor", "usual"]\n[case.poor]\n"tariff.sell" = -0.01\n[case.usual]\n{sample}')
    found = sweep.run(path, out=tmp_path / "out", workers=0)
    assert found["tariff_sell"].to_list() == [-0.01] * 4 + [0.05] * 4  # The second is the table's own.
    assert found["tariff_buy"].n_unique() == 4
    expected = [bill(buy, max(sell, 0)) for buy, sell in found.select("tariff_buy", "tariff_sell").rows()]
    assert found["cost_without_battery"].to_list() == pytest.approx(expected)  # It curtails at a loss.


def test_a_tariff_without_that_number_is_left_as_it_is_with_a_warning(write, tmp_path):
    path = write('"tariff.demand.1.per_kw_month" = [9, 15]', 'tariff = ["mine", "flat"]')
    with pytest.warns(sweep.InputWarning, match='leaves tariff "flat" unchanged'):
        found = sweep.run(path, out=tmp_path / "out", workers=0)
    expected = [bill(per_kw_month=9), bill(per_kw_month=15), *[bill(0.25, 0.25, 0)] * 2]
    assert found["cost_without_battery"].to_list() == pytest.approx(expected)


def test_a_roof_is_turned_and_its_weather_is_read_once(tmp_path, monkeypatch):
    import pvlib

    weather, reads, read_bytes = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: reads.append(path) or read_bytes(path))
    (tmp_path / "grid.toml").write_text(
        '[grid]\nstart = 2023-06-01\npv = "roof"\n"pv.azimuth" = [90, 270]\n'
        '[site]\ntimezone = "America/New_York"\n'
        f"[pv.roof]\nfile = '{weather}'\nkwp = 5\ntilt = 40\nazimuth = 180"
    )
    east, west = load_inputs(read_grid(tmp_path / "grid.toml")).inputs.stretches[0].pv.values()
    assert east.argmax() < 13 < west.argmax()  # The sun is highest at about 13:20 on the summer clock.
    assert reads.count(weather) == 1


@pytest.mark.parametrize(
    ("lines", "tariff", "message"),
    [
        ("tariff.sell = [1, 2]", "", 'tariff.sell needs quotes.*"tariff.sell" ='),
        ("tariff.sell = [1, 2]", 'tariff = "mine"', 'tariff.sell needs quotes.*"tariff.sell" ='),
        ('tariff = "mine"', "tariff.demand.1.per_kw_month = 2", '"tariff.demand.1.per_kw_month" ='),
        ('case = "a"\n[case.a]\ntariff.sell = 1', "", r"\[case.a\] tariff.sell needs quotes"),
        ('[sample]\ndesign = "lhs"\nn = 4\nfactors.pv.tilt = { min = 1, max = 2 }', "", '"pv.tilt" ='),
        ('"pv.kwp" = [1, 2]', "", "the parameter pv_kwp"),
        ('"load.kwh" = [1, 2]', "", "the result load_kwh"),
        ('"tarif.sell" = 1', "", 'Did you mean "tariff"'),
        ('"tariff.sel" = 1', 'tariff = "mine"', 'With "tariff.sel" = 1: .*Did you mean "sell"'),
        ('"tariff.sell" = ["buy"]', "", "must be a number"),
        ('"tariff.demand.0.per_kw_month" = 1', "", "count from 1"),
        ('"tariff.demand.2.per_kw_month" = 1', 'tariff = "mine"', "has 1 entry under demand"),
        ('"tariff.demand.1.per_kw_month" = -1', 'tariff = "mine"', "must be at least 0"),
        ('"pv.resample" = 1.5', "", "must be a whole number"),
        ('"tariff.sell" = { from = 0, to = 1, count = 1000000 }', "", "more than 50,000 versions"),
    ],
)
def test_what_is_wrong_is_named(write, lines, tariff, message):
    with pytest.raises(InputError, match=rf"(?s){message}"):
        load_inputs(read_grid(write(lines, tariff)))


@pytest.mark.parametrize(
    ("name", "title", "unit", "kind"),
    [
        ("tariff_sell", "Export price", "currency/kWh", "number"),
        ("tariff_demand_2_per_kw_month", "Demand charge 2 price", "currency/kW/month", "number"),
        ("tariff_minimum_per_year", "Yearly minimum", "currency/year", "number"),
        ("tariff_periods_1_import_limit_kw", "Period 1 import limit", "kW", "number"),
        ("tariff_export_fee_per_kwh", "Export fee", "currency/kWh", "number"),
        ("load_monthly_kwh_7", "Load energy of month 7", "kWh", "number"),
        ("pv_sum_east_roof_tilt", "PV tilt of east roof", "degrees", "number"),
        ("pv_azimuth", "PV azimuth", "degrees", "number"),
        ("pv_typical_year", "PV year of data", "", "whole"),
    ],
)
def test_a_column_has_a_title_and_a_unit(name, title, unit, kind):
    assert (COLUMNS[name].title, COLUMNS[name].unit, COLUMNS[name].kind) == (title, unit, kind)


@pytest.mark.parametrize("name", ["plain", "a (b)", "x = 1, y", "two\nlines"])
def test_a_label_gives_back_its_name_and_values(name):
    values = {"tariff_sell": 0.1 + 0.2, "tariff_buy": -1e-9, "site_timezone": "Etc/GMT+5"}
    assert split_label(source_label(name, values)) == (name, values)
    assert split_label(name) == (name, {})


def test_the_commands_after_a_run_know_the_column(write, tmp_path):
    out = tmp_path / "out"
    found = sweep.run(write('"tariff.sell" = [0.03, 0.08]\nload_scale = [1, 1.2]'), out=out, workers=0)
    assert sweep.query(out, "select max(tariff_sell) from results").item() == 0.08
    assert "tariff_sell" in set(sweep.analyze(out, "savings")["parameter"])
    assert pl.read_csv(sweep.export(out))["tariff_sell"].equals(found["tariff_sell"])


@pytest.mark.parametrize(
    "terms",
    [
        "sell = {0.05}\nexport_fee_per_kwh = 0.01\ndemand = [{ per_kw_month = {6} }]",
        "sell = {0.05}\ndemand = [{ per_kw_month = {6}, minimum_kw = 1.5 }]\n"
        "tiers = [{ above_kwh_per_day = 3, sell_adder = {-0.02} }]",
        'metering = "net_metering"\ntrue_up = { per_kwh = {0.05} }\ndemand = [{ per_kw_year = {6} }]',
    ],
    ids=["fee", "billed demand and export tiers", "net metering"],
)
def test_the_scales_give_the_rows_of_a_tariff_that_is_written_so(write, tmp_path, terms):
    def rows(lines, sell_scale, demand_scale):
        text = terms.replace("{6}", f"{6 * demand_scale}")
        text = text.replace("{0.05}", f"{0.05 * sell_scale}").replace("{-0.02}", f"{-0.02 * sell_scale}")
        path = write(f"pv_scale = 4\n{lines}\n[tariff.own]\nbuy = 0.3\n{text}", 'tariff = "own"')
        return sweep.run(path, out=tmp_path / "out", workers=0).select("cost_without_battery", "cost").row(0)

    scaled = rows("sell_scale = 2\ndemand_scale = 3", 1, 1)
    assert scaled == pytest.approx(rows("", 2, 3), abs=1e-3)
    assert scaled != pytest.approx(rows("", 1, 3), abs=1e-3)
    assert scaled != pytest.approx(rows("", 2, 1), abs=1e-3)


def test_show_solves_a_varied_row_again_and_names_its_value(write, tmp_path):
    found = sweep.run(write('"tariff.sell" = [0.03, 0.08]'), out=tmp_path / "out", workers=0)
    shown = sweep.show(tmp_path / "out", 1, workers=0)
    assert "tariff_sell = 0.08" in shown.text
    assert set(shown.dispatch["sell_per_kwh"]) == {found["tariff_sell"][1]}


def test_a_year_goes_to_all_parts_of_a_sum_and_an_amount_to_one(tmp_path, rows):
    (tmp_path / "years.csv").write_text("\n".join(rows([1] * 8760 + [3] * 8760, start="2021-01-01")))
    loads = {"meter": {"file": "years.csv"}, "car": {"periods": [{"hours": "18-20", "kw": 7}]}}
    loads["all"] = {"sum": ["meter", "car"]}

    def daily_kwh(**keys):
        tables = {"grid": {"start": "2022-06-01", "load": "all", **keys}, "load": loads}
        loaded = load_inputs(grid_from_tables(tables, "grid.toml", tmp_path))
        return [each.sum() for each in loaded.inputs.of("load", loaded.grid.labels["load"])]

    assert daily_kwh(**{"load.typical_year": [2021, 2022]}) == [24 + 14, 72 + 14]
    assert daily_kwh(**{"load.sum.car.periods.1.kw": [3, 11]}) == [72 + 6, 72 + 22]
    for key in ("load.annual_kwh", "load.sum.cat.annual_kwh"):
        with pytest.raises(InputError, match=r'is a sum of meter, car.*"load.sum.meter.annual_kwh"'):
            daily_kwh(**{key: 4000})
