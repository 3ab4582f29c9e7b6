"""Sites from a table, each with its own files, tariff and time zone."""

import json
from datetime import datetime

import pytest

import sweep
from grids.config import opening
from grids.config.gridfile import read_grid
from grids.config.sources import load_inputs
from grids.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")

GRID = """
[grid]
pv = "none"
tariff = "usual"
fixed_capacity_kwh = 4
start = 2024-06-14
{grid}
[sites]
file = "{file}"
{sites}
[site]
timezone = "UTC"
[tariff.usual]
buy = 0.2
periods = [{{ hours = "18:00-19:00", buy = 1 }}]
[load.meters]
each_file = "meters/*.csv"
"""


@pytest.fixture
def write(tmp_path, rows):
    """Each meter draws 1 kW, but so many kW from 16:00 to 17:00 UTC."""
    (tmp_path / "meters").mkdir()
    for name, peak_kw in {"a": 3, "b": 5}.items():
        lines = rows([peak_kw if hour % 24 == 16 else 1 for hour in range(72)], header="time (UTC),load (kW)")
        (tmp_path / "meters" / f"{name}.csv").write_text("\n".join(lines))
    (tmp_path / "login.csv").write_text("<html>Log in</html>")
    hours = [[0] * 24] * 12
    rate = {
        "energyratestructure": [[{"rate": 0.5}]],
        "energyweekdayschedule": hours,
        "energyweekendschedule": hours,
    }
    (tmp_path / "rate.json").write_text(json.dumps(rate))

    def write(table, grid="", sites="", file="sites.csv"):
        if table is not None:
            (tmp_path / file).write_bytes(table if isinstance(table, bytes) else table.encode())
        (tmp_path / "grid.toml").write_text(GRID.format(grid=grid, sites=sites, file=file))
        return tmp_path / "grid.toml"

    return write


TABLE = """site,load,load.file,tariff.urdb,tariff.buy,site.timezone,load_scale
London,a,,,,,
Berlin,a,,,,Europe/Berlin,
Shop,,meters/b.csv,rate.json,,,2
Cheap,b,,,0.1,,
"""
# In Berlin the peak of 3 kW falls into the dear hour from 18:00.
BILLS = [25 * 0.2 + 1, 23 * 0.2 + 3, 2 * 28 * 0.5, 27 * 0.1 + 1]


def test_each_site_has_its_own_bill(write, tmp_path):
    found = sweep.run(write(TABLE, "capex_per_kwh = [100, 200]"), out=tmp_path / "out", workers=0)[::2]
    assert found.select("site", "load", "tariff", "tariff_buy", "site_timezone").rows() == [
        ("London", "a", "usual", 0.2, "UTC"),
        ("Berlin", "a", "usual", 0.2, "Europe/Berlin"),
        ("Shop", "Shop", "Shop", None, "UTC"),
        ("Cheap", "b", "usual", 0.1, "UTC"),
    ]
    assert found["cost_without_battery"].to_list() == pytest.approx(BILLS)
    manifest = json.loads((tmp_path / "out" / "run.json").read_text())
    assert manifest["grid"]["axes"][0] == {"name": "site", "count": 4}
    assert not [warning for warning in manifest["warnings"] if "is not used" in warning]


def test_a_changed_row_alone_is_solved_again(write, tmp_path):
    sweep.run(write(TABLE), out=tmp_path / "out", workers=0)
    assert sweep.plan(write(TABLE.replace("0.1", "0.15")), out=tmp_path / "out").done == 3
    assert sweep.plan(write(TABLE, 'site = ["Shop", "London"]'), out=tmp_path / "out").done == 2


def test_series_on_a_shelf_give_the_same_rows_and_dispatch(write, tmp_path, monkeypatch, answers):
    from storage.runs import open_run
    from sweep.running.solver import RunSolver

    held = sweep.run(write(TABLE), out=tmp_path / "held", workers=0)
    monkeypatch.setattr(opening, "MOST_HELD_BYTES", 300)
    shelved = sweep.run(write(TABLE), out=tmp_path / "shelved", workers=1)
    assert answers(shelved).equals(answers(held))
    with open_run(tmp_path / "shelved") as run:
        assert run.inputs().shelf is not None
        berlin = RunSolver(run).scenario(shelved.row(1, named=True))
        assert (berlin.site.load_kw.argmax(), berlin.timeline.timezone) == (18, "Europe/Berlin")


def test_a_worker_is_sent_each_series_that_it_needs_once(write, monkeypatch):
    import pickle

    import numpy as np

    from jobs.pool.shipping import Deliveries
    from sweep.running.preparation import prepare

    monkeypatch.setattr(opening, "MOST_HELD_BYTES", 0)
    prepared = prepare(read_grid(write(TABLE)))
    remote, deliveries = pickle.loads(pickle.dumps(prepared.setup)), Deliveries(prepared.setup)
    assert remote.inputs.shelf.received == {}
    for site, count in [(0, 3), (0, 0), (3, 2)]:  # The last shares only its absent PV with the first.
        parcel = deliveries.parcel_for(prepared.grid.expand(np.array([site])))
        assert len(parcel.series) == count
        parcel.unpack(remote)
    assert remote.inputs.of("load", [prepared.grid.labels["load"][-1]])[0].max() == 5


def test_a_case_can_name_a_file_of_a_fleet(write, tmp_path):
    text = write("").read_text().replace('[sites]\nfile = "sites.csv"', '[case.big]\nload = "b"')
    (tmp_path / "grid.toml").write_text(text.replace("[grid]", '[grid]\ncase = "big"'))
    found = sweep.run(tmp_path / "grid.toml", out=tmp_path / "out", workers=0)
    assert found.select("load", "load_kwh").rows() == [("b", 28)]


SAVED = {
    "plain": "site,load,capex_fixed,discount_rate,grid_charging\nSüd 007,a,1250.5,0.04,false\n",
    "german": "Standorte;;;;\r\n\r\nSite;Load;capex_fixed;discount_rate;grid_charging\r\n"
    "Süd 007;a;1.250,50 €;4 %;FALSCH\r\n;;;;\r\nSumme;;1.250,50 €;;\r\n".encode("cp1252"),
    "unicode text": "site\tload \tcapex fixed\tdiscount_rate\tgrid_charging\n"
    'Süd 007\ta\t"1,250.50"\t4%\tNo\n'.encode("utf-16"),
    "quoted": '\ufeffsep=,\n"site","load","capex_fixed","discount_rate","grid_charging",\n'
    '"Süd 007","a","$1,250.50",".04","0",\n',
}


@pytest.mark.parametrize("name", [*SAVED, "workbook"])
def test_the_table_is_read_as_people_save_it(write, tmp_path, name):
    if name == "workbook":
        from openpyxl import Workbook

        book = Workbook()
        book.active.append(["Notes"])
        sheet = book.create_sheet("Shops")
        sheet.append(["site", "load", "capex_fixed", "discount_rate", "grid_charging", "start"])
        sheet.append(["Süd 007", "a", 1250.5, 0.04, False, datetime(2024, 6, 14)])
        book.save(tmp_path / "sites.xlsx")
    grid = read_grid(write(SAVED.get(name), file="sites.csv" if name in SAVED else "sites.xlsx"))
    assert (grid.labels["site"], grid.labels["load"]) == (("Süd 007",), ("a",))
    names = ("capex_fixed", "discount_rate", "grid_charging")
    assert [grid.values(name).item() for name in names] == [1250.5, 0.04, 0]


BAD_ROWS = {
    "Bad,,absent.csv,,,,": "there is no file",
    "Bad,,login.csv,,,,": "login.csv is a web page",
    "Bad,c,,,,,": 'load = "c" is not built in',
    "Bad,a,,,,Europe/Berlim,": "Europe/Berlim",
    "Bad,a,,,cheap,,": "buy = 'cheap' must be a finite number",
    "Bad,a,,,,,-1": "load_scale = -1 must be",
    "Bad,a,,,,,1,5": '"5" in a column without a heading',
    "Bad,meters,,,,,": "is a fleet|not built in",
}


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_is_named_and_can_be_skipped(write, row):
    table = TABLE.replace("Berlin,a", f"{row}\nBerlin,a")
    message = rf'(?s)sites.csv, row 3 \("Bad"\).*({BAD_ROWS[row]})'
    with pytest.raises(InputError, match=f"{message}.*skip_bad_files = true"):
        load_inputs(read_grid(write(table)))
    loaded = load_inputs(read_grid(write(table, sites="skip_bad_files = true")))
    assert loaded.grid.labels["site"] == ("London", "Berlin", "Shop", "Cheap")
    assert sum('row 3 ("Bad")' in warning for warning in loaded.warnings) == 1


def test_a_column_of_remarks_and_an_empty_cell_draw_warnings(write, tmp_path):
    path = write("site,load,Address,Staff\nA,a,1 High Street,12\nB,,,", sites='ignore = ["staff"]')
    first, second = read_grid(path).notices
    assert 'not used: "Address"' in first
    assert 'no load for "B", which therefore get the built-in "residential"' in second


def test_paths_start_at_the_folder_of_the_table(write, tmp_path):
    path = write("site,load.file\nA,b.csv\nB,meters/a.csv", file="meters/sites.txt")
    assert [load_kw.max() for load_kw in load_inputs(read_grid(path)).inputs.of("load", ["A", "B"])] == [5, 3]


def test_the_sites_that_remain_keep_their_data(write, tmp_path):
    table = TABLE.replace("London", "Bad,,login.csv,rate.json,,Asia/Tokyo,7\nLondon")
    found = sweep.run(write(table, sites="skip_bad_files = true"), out=tmp_path / "out", workers=0)
    assert found["cost_without_battery"].to_list() == pytest.approx(BILLS)


@pytest.mark.parametrize(
    ("table", "grid", "message"),
    [
        ("name,load\nA,a", "", 'no column "site".*"name", "load"'),
        ("site,load\n", "", "has 0 rows"),
        ("site,load\nA,a\nA,b", "", 'rows 2 and 3 both name the site "A"'),
        ("site,load\nA,a\n,b", "", "row 3 has no name"),
        ("site,load,Staff\nA,a,12", "", r'ignore = \["Staff"\]'),
        ("site,load,controler\nA,a,forecast", "", 'Did you mean "controller"'),
        ('site,load\nA,a\n"B,b\nC,a', "", "never closed, in row 3"),
        ("site,timezone\nA,UTC", "", 'Did you mean "site.timezone"'),
        ("site,load,LOAD\nA,a,b", "", '"load" twice'),
        ("site;load;capex_fixed\nA;a;1.200", "", 'row 2.*"1.200" may have.*decimal = '),
        ("site,load,start\nA,a,06/07/2024", "", "row 2.*day or the month first"),
        ("site,load,load_scale\nA,a,1\nB,a,2", "load_scale = [1, 2]", "row 2.*also an axis"),
        ("site,load,min_soc\nA,a,0.1\nB,a,0.9", "max_soc = 0.8", r'row 3 \("B"\): min_soc = 0.9'),
        ("site,load,start\nA,a,\nB,a,2024-08-01", "", r'row 3 \("B"\): a.csv ends at'),
        ("site,load\nA,a\nB,b", "max_soc = 0.5\nmin_soc = 0.6", r"^\S+grid.toml: \[grid\] min_soc"),
        ("site,load\nA,a", 'site = "B"', 'site = "B" is not in sites.csv'),
    ],
)
def test_what_is_wrong_with_the_table_is_named(write, table, grid, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load_inputs(read_grid(write(table, grid)))
