"""A refusal offers only readings that can be right, the likeliest first."""

import re

import pytest

from grids.errors import InputError


@pytest.fixture
def offered(site, opened):
    def lines(header, row, kind="load", **settings):
        text = site().written(f"Time,{header}\n<<{{s:%Y-%m-%d %H:%M}},{row}\n>>")
        with pytest.raises(InputError) as refusal:
            opened(text, kind, **settings)
        return re.findall(r"(?m)^    (?:column|unit) = (.*)", str(refusal.value)) or str(refusal.value)

    return lines


def test_numbers_of_meters_and_versions_and_zeros_are_not_offered(offered):
    found = offered("Meter,Ver,Spare,A,B", "70012,1.1,0,{var.kw},{general.kw}", unit="kW")
    assert sorted(found) == ['"A"', '"B"', '["A", "B"]']


@pytest.mark.parametrize("copy", ["{load.kwh}", "{load.wh}"])
def test_a_column_is_not_added_to_its_copy(offered, copy):
    assert offered("A,B", "{load.kwh}," + copy, unit="kWh") == ['"A"']


def test_a_column_that_can_hold_the_others_comes_first(offered):
    assert offered("A,B", "{price.kw},{load.kw}", unit="kW") == ['"B"', '["A", "B"]', '"A"']


def test_weather_is_not_offered_as_pv(offered):
    assert "nothing that can be the PV" in offered(
        "Temperatur,Wind speed,U", "{load.kw},{pv.kw},{var.kw}", "pv"
    )
    found = offered("T2,WS,East,West", "{load.kw},{var.kw},{pv1.kw},{exp.kw}", "pv", unit="kW")
    assert found == ['["East", "West"]', '"East"', '"West"']


def test_two_monitors_are_offered_whole(offered):
    found = offered(
        "Barn-Mains_A (kW),Barn-Mains_B (kW),Flat-Mains_A (kW),Flat-Mains_B (kW),Flat-Oven (kW)",
        "{price.kw},{other.kw},{general.kw},{heater.kw},{var.kw}",
    )
    assert [re.findall(r"(\w+)-Mains", each) for each in found] == [
        ["Flat", "Flat"], ["Barn", "Barn"], ["Barn", "Barn", "Flat", "Flat"],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "cell", "first", "absent"),
    [
        ("load", "{load.w}", "W", "W/m2"),
        ("load", "{load.kw}", "kW", "W"),
        ("price", "{price.w}", "/MWh", "kW"),
    ],
)
def test_units_come_by_the_size_that_they_give(offered, kind, cell, first, absent):
    found = offered("value", cell, kind)
    assert found[0] == f'"{first}"'
    assert f'"{absent}"' not in found
