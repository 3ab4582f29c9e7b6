import tomllib

import pandas as pd
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


def test_the_example_is_written_once(tmp_path):
    assert sweep.init(tmp_path) == tmp_path / "grid.toml"
    with pytest.raises(sweep.InputError, match="exists already"):
        sweep.init(tmp_path)
    with pytest.raises(sweep.InputError, match="needs its load"):
        sweep.init(tmp_path / "other", buy=0.3)


@pytest.mark.parametrize(("load_kw", "step_kwh"), [(0.4, 0.25), (5, 1), (60, 10), (900, 100)])
def test_the_capacity_step_suits_the_site(tmp_path, load_kw, step_kwh):
    times = pd.date_range("2024-01-01", periods=72, freq="h")
    pd.DataFrame({"time": times, "load (kW)": load_kw}).to_csv(tmp_path / "meter.csv", index=False)
    path = sweep.init(tmp_path, load=tmp_path / "meter.csv", buy=0.3, sell=0.05)
    assert tomllib.loads(path.read_text("utf-8"))["search"] == {"capacity_step_kwh": step_kwh}


def test_backup_hours_reach_the_grid_file(tmp_path):
    path = sweep.init(tmp_path, annual_kwh=4000, buy=0.3, timezone="UTC", backup_hours=8)
    assert tomllib.loads(path.read_text("utf-8"))["grid"]["outage_h"] == 8
