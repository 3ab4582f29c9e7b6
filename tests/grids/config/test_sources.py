from datetime import datetime, timedelta
from hashlib import sha256

import numpy as np
import polars as pl
import pytest

from grids.config import horizons, opening
from grids.config.gridfile import grid_from_tables
from grids.config.sources import load_inputs
from grids.errors import InputError
from grids.identity import Identifier

TARIFFS = {"flat": {"buy": 0.1}, "demand": {"buy": 0.1, "demand": [{"per_kw_month": 10}]}}


@pytest.fixture
def gathered(tmp_path):
    """Three days of 1 kW in quarter hours, with 5 kW from 18:00 to 18:15 on the first."""
    times = [datetime(2024, 7, 1) + timedelta(minutes=15 * step) for step in range(288)]
    values = [5.0 if step == 72 else 1.0 for step in range(288)]
    pl.DataFrame({"time": times, "load_kw": values}).write_csv(tmp_path / "meter.csv")

    def gathered(site=None, **parameters):
        table = {"start": "2024-07-01", "import_limit_kw": 9, "load": "home", "pv": "none", "tariff": "flat"}
        source = {"file": "meter.csv", "column": "load_kw", "unit": "kW"}
        table = {name: value for name, value in (table | parameters).items() if value is not None}
        tables = {"grid": table, "load": {"home": source}, "tariff": TARIFFS, "site": site or {}}
        return load_inputs(grid_from_tables(tables, "grid.toml", tmp_path))

    return gathered


@pytest.mark.parametrize(
    ("parameters", "doubt"),
    [
        (
            {"import_limit_kw": 3},
            "5 kW in the step from 2024-07-01 18:00, but step_minutes = 60 averages that to 2",
        ),
        ({"tariff": "demand"}, "understates demand charges"),
        ({"pv_area_m2": 20}, "pv_area_m2 changes nothing"),
    ],
)
def test_doubtful_uses_of_data_draw_one_warning(gathered, parameters, doubt):
    [found] = gathered(**parameters).warnings
    assert doubt in found


@pytest.mark.parametrize("parameters", [{}, {"import_limit_kw": 3, "tariff": "demand", "step_minutes": 15}])
def test_sound_uses_draw_none(gathered, parameters):
    assert gathered(**parameters).warnings == ()


def test_a_start_that_the_clocks_skip_is_pointed_out(gathered):
    found = gathered({"timezone": "Europe/Berlin"}, load="residential", start="2024-03-31T02:30")
    assert any("the clocks skip start = 2024-03-31 02:30" in warning for warning in found.warnings)


def test_the_first_start_without_data_is_named(gathered):
    with pytest.raises(
        InputError, match="start = 2024-07-03 with horizon_h = 48 needs data until 2024-07-05"
    ):
        gathered(start={"from": "2024-07-01", "to": "2024-07-20"}, horizon_h=[24, 48])


def test_each_horizon_finds_its_own_steps(gathered):
    inputs = gathered(
        start=["2024-07-01T18:00", "2024-07-01T17:30"], horizon_h=1, step_minutes=[60, 30]
    ).inputs

    def load_kw(hour, step_minutes):
        stretch, span = inputs.locate("load", "home", 1_719_792_000 + hour * 3600, 1, step_minutes)
        return stretch.load_kw["home"][span].tolist()

    assert [load_kw(18, 60), load_kw(17.5, 60), load_kw(18, 30), load_kw(17.5, 30)] == [
        [2],
        [2],
        [3, 1],
        [1, 3],
    ]


def while_reading(monkeypatch, act):
    """Has `act` happen after each read of a source's file."""
    opened = opening.open_source

    def open_then_act(*arguments):
        source = opened(*arguments)
        act()
        return source

    monkeypatch.setattr(opening, "open_source", open_then_act)


def test_the_hash_is_that_of_the_data_used_when_a_file_is_edited_meanwhile(gathered, tmp_path, monkeypatch):
    path = tmp_path / "meter.csv"
    edited = path.read_bytes().replace(b",1.0", b",3.0")
    while_reading(monkeypatch, lambda: path.read_bytes() == edited or path.write_bytes(edited))
    loaded = gathered()
    assert loaded.inputs.stretches[0].load_kw["home"][0] == 3
    assert loaded.sha256 == {path: sha256(edited).hexdigest()}


def test_a_file_that_keeps_changing_or_moves_is_named(gathered, tmp_path, monkeypatch):
    path = tmp_path / "meter.csv"
    while_reading(monkeypatch, lambda: path.write_bytes(path.read_bytes() + b"\n"))
    with pytest.raises(InputError, match=r"meter\.csv keeps changing"):
        gathered()
    monkeypatch.undo()
    while_reading(monkeypatch, lambda: path.rename(tmp_path / "moved.csv"))
    with pytest.raises(InputError, match=r"meter\.csv cannot be read"):
        gathered()


def test_many_separate_horizons_share_timelines_and_keep_their_ids(tmp_path, monkeypatch):
    starts = {"from": "2023-01-01T09:00", "to": "2023-12-31", "step_hours": 29}
    tables = {
        "grid": {"start": starts, "horizon_h": [3, 6], "import_limit_kw": 9, "tariff": "demand"},
        "tariff": TARIFFS,
        "site": {"timezone": "Europe/Berlin"},
    }
    grid = grid_from_tables(tables, "grid.toml", tmp_path)
    joined = load_inputs(grid).inputs
    monkeypatch.setattr(horizons, "_FEW_STRETCHES", 10**9)
    apart = load_inputs(grid).inputs
    assert (len(joined.stretches), len(apart.stretches)) == (1, grid.scenarios // 2)
    scenarios = grid.expand(np.arange(grid.scenarios))
    assert Identifier(grid, joined, 1).ids(scenarios) == Identifier(grid, apart, 1).ids(scenarios)


def test_gaps_and_peaks_between_shared_horizons_do_no_harm(gathered, tmp_path, monkeypatch):
    monkeypatch.setattr(horizons, "_FEW_STRETCHES", 1)
    path = tmp_path / "meter.csv"
    pl.read_csv(path).filter(~pl.col("time").str.contains("07-02T1[4-9]")).write_csv(path)
    loaded = gathered(start={"from": "2024-07-01", "to": "2024-07-03T12:00", "step_hours": 12}, horizon_h=2)
    assert 1 < len(loaded.inputs.stretches) < 6
    assert gathered(start=["2024-07-01", "2024-07-02"], horizon_h=2, import_limit_kw=3).warnings == ()
