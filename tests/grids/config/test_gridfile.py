import itertools
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grids.clock import wall_datetime
from grids.config.gridfile import grid_from_tables, read_grid
from grids.config.warnings import grid_warnings
from grids.errors import InputError
from grids.grid import COLUMN

BASE = "[grid]\nimport_limit_kw = 1\nstart = 2010-07-08\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "grid.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_grid(path)

    return read


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("{ from = 50, to = 125, step = 25 }", [50, 75, 100, 125]),
        ("{ from = 0.1, to = 0.35, step = 0.1 }", [0.1, 0.2, 0.3]),
        ("{ from = 0, to = 30, count = 4 }", [0, 10, 20, 30]),
        ('{ from = 1, to = 1000, count = 4, scale = "log" }', [1, 10, 100, 1000]),
        ("[3, 1, 2]", [3, 1, 2]),
    ],
)
def test_lists_and_ranges_give_the_values_as_typed(read, written, values):
    assert read(f"{BASE}battery_cost_per_kwh = {written}").values("battery_cost_per_kwh").tolist() == values


def test_start_ranges_are_inclusive_and_cross_a_leap_day(read):
    grid = read("[grid]\nD = 800\nstart = { from = 2024-02-27, to = 2024-03-02, step_days = 2 }")
    starts = [wall_datetime(value) for value in grid.values("start")]
    assert starts == [datetime(2024, 2, 27), datetime(2024, 2, 29), datetime(2024, 3, 2)]


def test_symbols_are_in_the_papers_units(read):
    grid = read("[grid]\nstart = 2010-07-08\nK = 0.07\nD = 800\nZ = 1e-4\nT = 48\nTc = 6")
    names = ["battery_cost_per_kwh", "import_limit_kw", "aging_coefficient", "horizon_h", "charge_time_h"]
    assert [grid.values(name)[0] for name in names] == [70, 0.8, 1e-4, 48, 6]
    assert not list(grid_warnings(grid))


@given(st.lists(st.integers(1, 4), min_size=3, max_size=3), st.data())
def test_any_scenario_is_that_of_the_cartesian_product(counts, data):
    names = ["pv_scale", "import_limit_kw", "load_scale"]
    axes = {name: [0.5 + step for step in range(count)] for name, count in zip(names, counts, strict=True)}
    grid = grid_from_tables({"grid": {"start": "2010-07-08", **axes}}, "grid", None)
    product = list(itertools.product(*axes.values()))
    indices = data.draw(st.lists(st.integers(0, len(product) - 1), min_size=1))
    found = grid.expand(np.array(indices))[:, [COLUMN[name] for name in names]]
    assert grid.scenarios == len(product)
    assert list(map(tuple, found)) == [product[index] for index in indices]


def test_a_follower_takes_its_leaders_value_in_each_scenario(read):
    scenarios = read(f"{BASE}battery_efficiency = [0.8, 0.95]").expand(np.arange(2))
    assert scenarios[:, COLUMN["discharge_efficiency"]].tolist() == [0.8, 0.95]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("horizon = 24", 'has no parameter "horizon". Did you mean "horizon_h"?'),
        ("method = 'exact'", "It belongs under [search]"),
        ("battery_efficiency = 90", "not a percentage"),
        ("battery_cost_per_kwh = nan", "must be a finite number"),
        ("battery_cost_per_kwh = -1", "at least 0"),
        ("battery_cost_per_kwh = '150'", "without quotes"),
        ("battery_cost_per_kwh = true", "must be a number"),
        ("battery_cost_per_kwh = []", "is empty"),
        ("battery_cost_per_kwh = [1, 1.0]", "twice"),
        ("battery_cost_per_kwh = { from = 1, to = 2, step = 0 }", "never ends"),
        ("battery_cost_per_kwh = { from = 1, to = inf, step = 1 }", "finite"),
        ("battery_cost_per_kwh = { from = 2, to = 1, step = 1 }", "empty"),
        ("battery_cost_per_kwh = { from = 1, to = 2 }", "one of step or count"),
        ("D = 800", "both D and import_limit_kw"),
        ("horizon_h = 1.5", "whole number of steps"),
        ("min_soc = [0.1, 0.9]\nmax_soc = 0.8", "min_soc = 0.9 must be below max_soc = 0.8"),
        ("goal = 'economc'", 'Did you mean "economic"?'),
        ("goal = 'fixed'", "needs a size"),
        ("[serach]", 'Did you mean "search"?'),
        ("[site]\ntimezone = 'Berlin'", 'Did you mean "Europe/Berlin"?'),
        ("[load]\nfile = 'a.csv'", "needs a name"),
        ("battery_efficiency = 0,9", "decimals with a point"),
        ("load = “home”", "curly quotes"),
        ("load = home", "needs quotes"),
        ('[load.home]\nfile = "C:\\Users\\meter.csv"', "forward slashes"),
    ],
)
def test_bad_input_names_the_file_and_the_cure(read, line, complaint):
    with pytest.raises(InputError, match=r"grid\.toml") as caught:
        read(BASE + line)
    assert complaint in str(caught.value)


def test_an_oversized_grid_is_refused_before_its_ranges_are_laid_out(read):
    with pytest.raises(InputError, match=r"2,000,000,000,002 scenarios.*K \(1,000,000,000,001\), T \(2\)"):
        read(BASE + "T = [24, 48]\nK = { from = 0, to = 1, step = 1e-12 }")


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + BASE.encode(),
        BASE.replace("\n", "\r\n"),
        BASE.encode("utf-16"),
        BASE.replace("2010-07-08", '"2010-07-08"'),
        BASE.replace("2010-07-08", '"2010-07-08 00:00"'),
    ],
)
def test_files_as_windows_and_people_save_them(read, content):
    assert wall_datetime(read(content).values("start")[0]) == datetime(2010, 7, 8)


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("D = 800\nK = 150", "K = 150 means 150,000 per kWh"),
        ("D = 0.8", "D = 0.8 means 0.0008 kW"),
        ("D = 800\nbattery_cost_per_kwh = 0.15", "looks like a cost per Wh"),
        ("D = 800\ngoal = 'economic'", "extrapolate a year from 24 h"),
        ("D = 800\n[load.home]\nfile = 'a.csv'", "[load.home] is not used"),
        ("D = 800\n[sample]\ndesign = 'lhs'\nn = 4\nfactors.K = { min = 50, max = 150 }", "K is per Wh"),
    ],
)
def test_what_is_probably_not_meant_draws_one_warning(read, lines, warning):
    [found] = grid_warnings(read(f"[grid]\nstart = 2010-07-08\n{lines}"))
    assert warning in found
