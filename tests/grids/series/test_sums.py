"""Sums of loads and of PV, from the grid file to the series."""

from pathlib import Path

import pvlib
import pytest

from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.config.warnings import grid_warnings
from grids.errors import InputError
from grids.identity import Identifier

CAR = {"periods": [{"hours": "00:30-01:30", "kw": 4}]}
WEATHER = str(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")


@pytest.fixture
def loaded(tmp_path, rows):
    (tmp_path / "meter.csv").write_text("\n".join(rows([1, 2] * 96, minutes=15)))
    (tmp_path / "roof.csv").write_text("\n".join(rows([0, 1] * 24, header="time,PV (kW)")))

    def load(grid, **tables):
        tables["load"] = {"meter": {"file": "meter.csv"}, "car": CAR} | tables.get("load", {})
        grid = {"load": "meter", "pv": "none", "horizon_h": 3} | grid
        return load_inputs(grid_from_tables({"grid": grid, **tables}, "grid.toml", tmp_path))

    return load


def test_a_meter_and_a_car_add_up_on_the_meters_dates(loaded, tmp_path):
    found = loaded({"load": "home", "import_limit_kw": 5}, load={"home": {"sum": ["car", "meter"]}})
    assert found.inputs.of("load", ["home"])[0].tolist() == [3.5, 3.5, 1.5]
    assert list(found.sha256) == [tmp_path / "meter.csv"]
    assert "reaches 6 kW" in " ".join(found.warnings)
    assert "is not used" not in " ".join(grid_warnings(found.grid))


def test_sums_nest_and_a_dotted_key_reaches_into_a_part(loaded):
    tables = {"home": {"sum": ["meter", "car"]}, "both": {"sum": ["home", "car"]}}
    found = loaded({"load": "both", "load.sum.car.periods.1.kw": [0, 2]}, load=tables)
    series = found.inputs.of("load", found.grid.labels["load"])
    assert [each.tolist() for each in series] == [[3.5, 3.5, 1.5], [4.5, 4.5, 1.5]]


def test_two_roofs_add_up_and_so_do_their_sizes(loaded):
    roofs = {
        name: {"file": WEATHER, "kwp": kwp, "tilt": 35, "azimuth": azimuth}
        for name, kwp, azimuth in (("east", 3, 90), ("west", 5, 270))
    }
    found = loaded({"pv": ["east", "west", "both"], "horizon_h": 24}, pv=roofs | {"both": {"sum": [*roofs]}})
    east, west, both = found.inputs.of("pv", ["east", "west", "both"])
    assert east.argmax() < west.argmax()
    assert both == pytest.approx(east + west)
    assert found.inputs.pv_rated_kwp["both"] == 8


def test_the_size_of_a_part_counts_in_the_id(loaded):
    def ids(kwp):
        pv = {"a": {"file": "roof.csv", "rated_kwp": kwp}, "all": {"sum": ["a"]}}
        found = loaded({"pv": "all", "pv_kwp": 5}, pv=pv)
        return Identifier(found.grid, found.inputs, 1).ids(found.grid.expand([0]))

    assert ids(2) != ids(3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"sum": ["meter", "cars"]},
            r'\[load.home\] has "cars" in sum, but no \[load.cars\]. Did you mean "car"',
        ),
        ({"sum": ["meter", "home"]}, "holds this sum itself"),
        ({"sum": ["car", "car"]}, '"car" twice'),
        ({"sum": "meter"}, "must list the names"),
        ({"sum": ["meter"], "unit": "kW"}, 'has no key "unit"'),
    ],
)
def test_a_wrong_sum_is_named(loaded, table, message):
    with pytest.raises(InputError, match=message):
        loaded({"load": "home"}, load={"home": table})


def test_a_part_that_falls_short_or_is_irradiance_is_named(loaded):
    with pytest.raises(InputError, match=r"meter\.csv ends at 2024-06-15"):
        loaded({"load": "home", "horizon_h": 96}, load={"home": {"sum": ["meter", "car"]}})
    with pytest.raises(InputError, match='"sample" is irradiance'):
        loaded({"pv": "all"}, pv={"a": {"file": "roof.csv"}, "all": {"sum": ["a", "sample"]}})
