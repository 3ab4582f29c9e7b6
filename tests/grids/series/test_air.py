"""Temperature and wind give the same PV in any unit, and what is assumed is said."""

import numpy as np
import pytest

from grids.readers.columns import value_texts
from grids.readers.files import open_tables
from grids.readers.reading import read_rows
from grids.readers.settings import read_settings
from grids.sections import Section
from grids.series.air import read_air


@pytest.fixture
def air(tmp_path, rows):
    def read(header, cells, title=""):
        lines = rows([f"0,{cells}"] * 3, header=f"time,GHI (W/m2),{header}")
        (tmp_path / "air.csv").write_text("\n".join([title, *lines]), encoding="utf-8")
        settings = read_settings("pv", Section({"file": "air.csv", "timezone": "UTC"}, "[pv]", tmp_path))
        [(table, own)] = open_tables(settings)
        found = read_rows(table, own, None)
        edges_s = found.stamps.times.wall_s[0] + np.array([0, 3600])
        values = read_air(found, value_texts(table, ["time"]), edges_s, own)
        return [values["temp_air"][0], values["wind_speed"][0]], " ".join(own.warnings)

    return read


@pytest.mark.parametrize(
    ("header", "cells", "title"),
    [
        ("temperature_2m (°F),wind_speed_10m (mp/h)", "50,11.1847", ""),
        ("Temp [K],Wind (kn)", "283.15,9.7192", ""),
        ("TEMP_F,WindSpeedKMH", "50,18", ""),
        ("Lufttemperatur (°C),Windgeschwindigkeit (km/h)", "10,18", ""),
        ("Temperature (0.1 degC),Wind speed (0.1 m/s)", "100,50", ""),
        ("temp,wind", "50,18", "temp: °F\nwind: km/h"),
        (
            "soil_temperature (C),temperature_2m (C),wind_speed_100m (m/s),wind_speed_10m (m/s)",
            "3,10,9,5",
            "",
        ),
    ],
)
def test_stated_units_are_converted(air, header, cells, title):
    assert air(header, cells, title) == (pytest.approx([10, 5], rel=1e-4), "")


@pytest.mark.parametrize(
    ("header", "cells", "expected", "said"),
    [
        ("temperature,wind (m/s)", "283.15,5", [10, 5], 'no unit for "temperature", so it is read in kelvin'),
        ("temperature,wind (m/s)", "68,5", [20, 5], "read in °F"),
        ("temperature (C),wind speed", "10,5", [10, 5], 'no unit for "wind speed", so it is read in m/s'),
        ("temperature (C),wind direction", "10,180", [10, 1], "no wind speed, so 1 m/s is assumed"),
        ("temperature (C),wind (m/s)", "283,5", [20, 5], "are no air temperature in their unit"),
    ],
)
def test_what_is_assumed_is_said(air, header, cells, expected, said):
    values, warnings = air(header, cells)
    assert values == pytest.approx(expected)
    assert said in warnings
