"""The site's time zone, from the coordinates of its weather file."""

import pytest

from sweep.starting.downloads import read_download, site_zone


def zone_of(folder, latitude, longitude):
    hours = [f"2023-06-01 {hour:02}:00" for hour in range(24)]
    (folder / "meter.csv").write_text("time,load (kW)\n" + "".join(f"{hour},1\n" for hour in hours))
    title = f"Latitude (decimal degrees):\t{latitude}\nLongitude (decimal degrees):\t{longitude}\n"
    rows = "".join(f"20230601:{hour:02}10,0.0,0.0,0.0,8.0,2.0,0.0\n" for hour in range(24))
    (folder / "pv.csv").write_text(f"{title}\ntime,P,G(i),H_sun,T2m,WS10m,Int\n{rows}")
    load = read_download("load", {"file": str(folder / "meter.csv")}, None)
    return site_zone(load, [read_download("pv", {"file": str(folder / "pv.csv")}, None)])


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone"),
    [
        pytest.param(47.22, -1.55, "Europe/Paris", id="Nantes"),
        pytest.param(36.16, -86.78, "America/Chicago", id="Nashville"),
        pytest.param(42.24, -8.72, "Europe/Madrid", id="Vigo"),
        pytest.param(31.76, -106.44, "America/Denver", id="El Paso"),
        pytest.param(36.17, -115.14, "America/Los_Angeles", id="Las Vegas"),
        pytest.param(31.63, 74.87, "Asia/Kolkata", id="Amritsar"),
        pytest.param(-28.81, 153.28, "Australia/Sydney", id="Lismore"),
    ],
)
def test_the_zone_follows_borders_and_not_the_nearest_capital(tmp_path, latitude, longitude, zone):
    assert zone_of(tmp_path, latitude, longitude).name == zone


@pytest.mark.parametrize("place", [(10, -35), (43.8, 87.6)], ids=["at sea", "Urumqi"])
def test_a_place_without_one_zone_leaves_the_question_to_the_user(tmp_path, place):
    assert zone_of(tmp_path, *place) is None
