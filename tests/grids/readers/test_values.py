from itertools import accumulate

import pytest

from grids.errors import InputError
from grids.readers.units import unit_in

DAY = "2024-06-13"
USE = [(at * 7) % 11 + 1 for at in range(96)]


def semicolons(cells, header="Zeit;Leistung (kW)"):
    return [header, *(f"{DAY} {hour:02d}:00;{cell}" for hour, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("load_kw", "kW"), ("loadKW", "kW"), ("USAGE (KWH)", "kWh"), ("Real energy in kilowatt-hours", "kWh"),
        ("Puissance (W)", "W"), ("Output MW", "MW"), ("kW·h", "kWh"), ("kWh/h", "kW"), ("ghi_w_m2", "W/m2"),
        ("GHI (Wh/m^2)", "Wh/m2"), ("W m-2", "W/m2"), ("spot_per_kwh", "/kWh"), ("price_eur_mwh", "/MWh"),
        ("[€/MWh]", "/MWh"), ("öre/kWh", "cents/kWh"), ("c€/kWh", "cents/kWh"), ("Cent pro kWh", "cents/kWh"),
        ("Price per kWh (pence)", "cents/kWh"), ("Verbrauch (Kilowattstunden)", "kWh"), ("kWh/15min", "kWh"),
        ("kWp", None), ("kvarh", None), ("kVA", None), ("kWh/kWp", None), ("W wing", None),
        ("kW or kWh", None),
        ("kWh/day", None), ("GWh", None), ("Building C kWh", "kWh"), ("P kW", "kW"), ("P (W)", "W"),
    ],
)  # fmt: skip
def test_units_in_headers(header, unit):
    assert getattr(unit_in(header), "name", None) == unit


@pytest.mark.parametrize(
    ("unit", "kw"), [("W", 0.003), ("kW", 3), ("MW", 3000), ("Wh", 0.012), ("kWh", 12), ("MWh", 12000)]
)
def test_power_and_energy_at_a_quarter_hour(opened, means, rows, unit, kw):
    assert means(opened(rows([3, 1], minutes=15, header="time,x"), unit=unit), DAY, 1, 15) == pytest.approx(
        [kw]
    )


def test_a_unit_that_overrules_the_header_draws_a_warning(opened, means, rows):
    source = opened(rows([3, 1], minutes=15), unit="kWh")
    assert means(source, DAY, 1, 15) == [12]
    assert "in kW, but unit says kWh" in source.warnings[0]


def test_units_may_change_from_row_to_row(opened, means):
    assert means(opened(semicolons(["850 W", "1,2 kW", "0"], "Zeit;Leistung")), DAY, 3) == pytest.approx(
        [0.85, 1.2, 0]
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "987", "-2,25"], [1234.5, 987, -2.25]),
        (["1,234.5", "987", "2.25"], [1234.5, 987, 2.25]),
        (["1 234,5", "1\u00a0000", "3"], [1234.5, 1000, 3]),
        (["1'234.5", "2", "3"], [1234.5, 2, 3]),
        (["1,234", "2,345", "1,111"], [1.234, 2.345, 1.111]),
        (["1.234.567", "1.234", "3"], [1234567, 1234, 3]),
        (["1,5E-2", "+2", ",5"], [0.015, 2, 0.5]),
        (["-$0.10", "$-0.20", "($0.30)"], [-0.1, -0.2, -0.3]),
        (["0,10 €", "\u22120,20 €", "0,30-"], [0.1, -0.2, -0.3]),
    ],
)
def test_numbers_as_they_are_spelled(opened, means, cells, values):
    assert means(opened(semicolons(cells, "Zeit;Preis/kWh"), "price"), DAY, 3) == pytest.approx(values)


def test_a_mark_that_may_set_off_thousands_is_refused(opened, means):
    text = semicolons(["1.234", "987", "2.500"])
    with pytest.raises(InputError, match=r'decimal = "\."\n    decimal = ","'):
        opened(text)
    assert means(opened(text, decimal=","), DAY, 3) == [1234, 987, 2500]
    assert means(opened(text, decimal="."), DAY, 3) == [1.234, 987, 2.5]


@pytest.mark.parametrize("cell", ["12abc", "0.5", "inf", "1,2,3", "<0,1"])
def test_a_cell_that_is_no_number_is_named(opened, cell):
    with pytest.raises(InputError, match=f'"{cell}" on line 4'):
        opened(semicolons(["0,5", "0,25", cell, "1,5"]))


@pytest.mark.parametrize("cell", ["", "-", "N/A", "NaN", "null", "#N/A", "unavailable", "-9999"])
def test_a_missing_value_is_a_gap(opened, means, cell):
    assert means(opened(semicolons([1, cell, 3, 1])), DAY, 3) == [1, 2, 3]


@pytest.mark.parametrize("cells", [["0,5", "1,25", "2,5"], ["900.5"] * 40 + ["1,234.5"]])
def test_a_comma_that_splits_a_number_is_refused(opened, rows, cells):
    with pytest.raises(InputError, match="more cells on line"):
        opened(rows(cells))


def test_registers_of_both_directions(opened, means, rows):
    readings = [f"{9000 + total},70" for total in accumulate([0, *USE])]
    source = opened(rows(readings, header="time,Import kWh,Export kWh"))
    assert means(source, DAY, 96) == USE
    assert not source.is_net


@pytest.mark.parametrize("fault", [0, 10**6, ""])
def test_one_bad_reading_of_a_register_loses_no_energy(opened, means, rows, fault):
    readings = [9000 + total for total in accumulate([0, *USE])]
    readings[41] = fault
    both = (USE[40] + USE[41]) / 2
    assert means(opened(rows(readings, header="time,kWh")), DAY, 96) == [*USE[:40], both, both, *USE[42:]]


def test_a_change_of_meter_is_a_gap_and_no_spike(opened, means, rows):
    readings = [total + 9000 * (at <= 40) for at, total in enumerate(accumulate([0, *USE]))]
    source = opened(rows(readings, header="time,kWh"))
    assert means(source, DAY, 96) == [*USE[:40], (USE[39] + USE[41]) / 2, *USE[41:]]
    assert "falls, first on line 43" in source.warnings[0]


def test_a_counter_that_starts_again_each_day(opened, means, rows):
    sun = [0] * 6 + [1, 2, 3, 5, 6, 7, 7, 6, 4, 3, 2, 1] + [0] * 6
    readings = list(accumulate([0, *sun[:-1]])) * 3
    assert means(opened(rows(readings, header="time,Yield today (kWh)"), "pv"), DAY, 48) == sun * 2
    with pytest.raises(InputError, match="cumulative = true"):
        opened(rows(readings, header="time,Yield (kWh)"), "pv")


def test_a_short_rising_series_is_refused_until_it_is_told(opened, means, rows):
    text = rows([value**2 for value in range(12)], header="time,kWh")
    with pytest.raises(InputError, match="cumulative = true\n    cumulative = false"):
        opened(text)
    assert means(opened(text, cumulative=True), DAY, 3) == [1, 3, 5]
    assert means(opened(text, cumulative=False), DAY, 3) == [0, 1, 4]


def test_a_two_way_meter_gives_the_net_flow(opened, means, rows):
    source = opened(rows(["2,0", "0.5,1.5", ",3"], header="time,Import (kWh),Export (kWh)"))
    assert (means(source, DAY, 3), source.is_net) == ([2, -1, -3], True)


def test_imports_alone_are_flagged(opened, means, rows):
    source = opened(rows(["2,0", "0.5,1.5"], header="time,Import (kWh),Export (kWh)"), column="Import (kWh)")
    assert (means(source, DAY, 2), source.is_net) == ([2, 0.5], True)
    assert "also has exports" in source.warnings[0]


def test_export_column_names_the_other_direction(opened, means, rows):
    source = opened(rows(["2,0", "0,1"], header="time,a,b"), column="a", export_column="b", unit="kW")
    assert (means(source, DAY, 2), source.is_net) == ([2, -1], True)


def test_generation_is_an_export_only_where_consumption_stops_for_it(opened, means, rows):
    header = "time,Consumption (kWh),Generation (kWh)"
    assert means(opened(rows(["2,0", "0,3", "1,0"], header=header)), DAY, 3) == [2, -3, 1]
    assert means(opened(rows(["2,0", "1,3", "1,0"], header=header)), DAY, 3) == [2, 1, 1]


def test_a_column_that_is_passed_over_is_named(opened, rows):
    assert (
        'not from "Annex (kW)"'
        in opened(rows(["2,1", "1,3"], header="time,Load (kW),Annex (kW)")).warnings[0]
    )


def test_where_takes_the_first_words_of_a_label(opened, means):
    labels = ["Offtake Day", "Injection Day", "Offtake Night", "Injection Night"]
    text = [
        "time,Register,kWh",
        *(f"{DAY} 0{at // 2}:00,{label},{at + 1}" for at, label in enumerate(labels)),
    ]
    assert means(opened(text), DAY, 2) == [-1, -1]
    source = opened(text, where={"register": "offtake"})
    assert (means(source, DAY, 2), source.is_net) == ([1, 3], True)
    with pytest.raises(InputError, match=r'no rows with "Gas".*"Offtake Day"'):
        opened(text, where={"Register": "Gas"})


def test_the_side_of_pv(opened, rows):
    def side(header, **settings):
        return opened(rows([0, 500], header=f"time,{header}"), "pv", **settings).side

    assert [side("PV (W)"), side("PV (W)", side="dc"), side("DC power (W)"), side("GHI (W/m2)")] == [
        "ac", "dc", "dc", "irradiance",
    ]  # fmt: skip


def test_pv_below_zero_counts_as_zero(opened, means, rows):
    assert means(
        opened(rows([-0.004, 2], "2024-06-13 06:00", header="time,kW"), "pv"), f"{DAY} 06:00", 2
    ) == [0, 2]


@pytest.mark.parametrize(("shift", "remark"), [(0, None), (7, "midnight"), (4, "midday at about 16:00")])
def test_the_sun_on_the_wrong_clock(opened, rows, shift, remark):
    sun = [0] * 6 + [1, 2, 3, 5, 6, 7, 7, 6, 5, 3, 2, 1] + [0] * 6
    warnings = opened(rows(sun[-shift:] + sun[:-shift], header="time,PV (kW)"), "pv").warnings
    assert [remark in warning for warning in warnings] == [True] * bool(remark)


def test_prices_that_look_like_another_unit(opened, rows):
    assert "median price of 85" in opened(rows([80, 90], header="time,x"), "price", unit="/kWh").warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"colum": "x"}, 'Did you mean "column"'),
        ({"column": "lod (kW)"}, r'no column "lod \(kW\)".*Did you mean "load \(kW\)"'),
        ({"column": "time"}, "not a number"),
        ({"column": 1.5}, "must be a name"),
        ({"unit": "/MWh"}, "Choose from: W, kW"),
        ({"timezone": "Berlin"}, "Europe/Berlin"),
        ({"cumulative": True}, 'unit = "kWh"'),
        ({"sheet": "One"}, "neither a workbook nor JSON"),
        ({"year": 2020}, "has years in its dates"),
        ({"time_column": "load (kW)"}, "has no date and time in"),
        ({"typical_year": True}, "needs 365"),
        ({"kwp": 3}, 'no key "kwp"'),
    ],
)
def test_bad_settings(opened, rows, settings, message):
    with pytest.raises(InputError, match=message):
        opened(rows([1, 2, 1]), **settings)


def test_a_register_with_many_dropouts_never_passes_for_intervals(opened, rows):
    readings = [(9000 + total) * (at % 9 != 4) for at, total in enumerate(accumulate(USE))]
    with pytest.raises(InputError, match="cumulative = true"):
        opened(rows(readings, header="time,kWh"))


def test_a_spike_is_pointed_out(opened, rows):
    assert "faulty reading" in opened(rows([*USE * 4, 999_999, 1])).warnings[0]


def two_columns(header, first, second):
    rows = (f"2024-03-{1 + at // 24:02} {at % 24:02}:00,{first(at)},{second(at)}\n" for at in range(48))
    return f"Time,{header}\n{''.join(rows)}"


@pytest.mark.parametrize("fault", ["1.2.3x4", "9e99", "broken"])
def test_a_fault_in_an_unused_column_does_not_hide_its_energy(opened, fault):
    content = two_columns("Load (kWh),Shed (kWh)", lambda at: 1 + at % 5 / 4, lambda at: 0.5 if at else fault)
    [warning] = opened(content, column="Load (kWh)").warnings
    assert "Shed (kWh)" in warning
    assert "23.5 kWh" in warning


def test_a_fault_in_a_column_of_exports_does_not_lose_the_exports(opened):
    def is_sunny(at):
        return 9 <= at % 24 <= 15

    content = two_columns(
        "Consumption (kWh),Production (kWh)",
        lambda at: 0 if is_sunny(at) else 0.5 + at % 3 / 4,
        lambda at: "broken" if at == 12 else 1.5 * is_sunny(at),
    )
    with pytest.raises(InputError, match=r"broken.*Production"):
        opened(content)
