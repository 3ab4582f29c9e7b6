"""Peaks and gaps that cannot be real draw a warning with their line; real ones draw none."""

import numpy as np
import pytest

HOURS = np.arange(24 * 7) % 24
USUAL = {
    "load": (0.5 + (HOURS > 17) + np.random.default_rng(1).uniform(0, 0.2, len(HOURS))).round(3),
    "pv": (4 * np.sin((HOURS - 5.5) / 13 * np.pi).clip(0)).round(3),
    "price": (0.08 + 0.002 * HOURS).round(3),
}
HEADERS = {"load": "time,load (kWh)", "pv": "time,PV (kW)", "price": "time,price (EUR/kWh)"}


@pytest.fixture
def warnings(opened, rows):
    def read(kind, changes):
        values = [changes.get(at, value) for at, value in enumerate(USUAL[kind])]
        return " ".join(opened(rows(values, header=HEADERS[kind]), kind).warnings)

    return read


@pytest.mark.parametrize(
    ("kind", "changes", "said"),
    [
        ("load", {60: 20}, "20 kW at 2024-06-15 12:00, on line 62, far above its neighbours."),
        ("load", {60: 65535, 61: 65535}, "on line 62, far above its neighbours, and 1 more"),
        ("load", {60: -300}, "-300 kW at 2024-06-15 12:00, on line 62"),
        (
            "load",
            dict.fromkeys(range(52, 60), "") | {60: 5.4},
            "line 62, far above its neighbours and beside a gap",
        ),
        ("load", {60: 0, 61: 0}, "exactly zero for 2 hours at 2024-06-15 12:00, on line 62"),
        ("pv", {60: 35}, "35 kW at 2024-06-15 12:00, on line 62"),
        ("price", {60: 104}, "104 per kWh at 2024-06-15 12:00, on line 62"),
    ],
)
def test_an_outlier_is_named(warnings, kind, changes, said):
    assert said in warnings(kind, changes)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("load", {60: 7.4}),
        ("load", dict.fromkeys(range(60, 66), 22)),
        ("load", dict.fromkeys(range(52, 60), "")),
        ("price", {60: 17.5}),
    ],
    ids=["an oven", "a car", "a plain gap", "a market's cap"],
)
def test_what_can_be_real_passes(warnings, kind, changes):
    assert warnings(kind, changes) == ""


def test_a_mistyped_year_is_named(opened, rows):
    lines = rows(USUAL["load"])
    lines[61] = lines[61].replace("2024", "2042")
    assert "at 2042-06-15 12:00, on line 62, a month or more from any other row" in " ".join(
        opened(lines).warnings
    )


def test_the_line_is_that_of_the_label_that_stands_out(opened, rows):
    exports = rows([f"export,{0.5 * (hour == 12)}" for hour in HOURS])[1:]
    imports = rows([f"import,{900.5 if at == 60 else kw}" for at, kw in enumerate(USUAL["load"])])[1:]
    assert "on line 230, far above" in " ".join(opened(["time,flow,kWh", *exports, *imports]).warnings)
