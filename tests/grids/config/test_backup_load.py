"""A load of its own for outages."""

import numpy as np
import pytest

import sweep
from grids.config import opening
from grids.config.gridfile import grid_from_tables
from grids.errors import InputError
from jobs.pool.shipping import Deliveries
from sweep.running.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")


@pytest.fixture
def tables(tmp_path, rows):
    """A full battery of 12 kWh without losses that is kept full, a load of 4 kW, and a fridge."""

    def tables(fridge_kw=2, **grid):
        (tmp_path / "day.csv").write_text(
            "\n".join(rows([f"4,{fridge_kw}"] * 24, header="time,a (kW),b (kW)"))
        )
        loads = {"home": "a (kW)", "fridge": "b (kW)"}
        battery = {"fixed_capacity_kwh": 12, "fixed_power_kw": 9, "battery_efficiency": 1, "initial_soc": 1}
        return {
            "grid": {"load": "home", "pv": "none", "tariff": "flat", "outage_h": 4, **battery, **grid},
            "load": {
                name: {"file": str(tmp_path / "day.csv"), "column": column} for name, column in loads.items()
            },
            "tariff": {"flat": {"buy": 0.2, "sell": 0}},
        }

    return tables


def test_it_takes_the_place_of_the_sites_load_in_an_outage(tables):
    found = sweep.run(tables(backup_load=["none", "fridge"], load_scale=1.5), workers=0)
    assert found["backup_median_h"].to_list() == pytest.approx([12 / 6, 12 / 2])
    assert found["load_kwh"].to_list() == [144, 144]


def test_its_data_is_in_the_id_of_the_rows_that_use_it(tables, tmp_path):
    both = {"backup_load": ["none", "fridge"]}
    sweep.run(tables(**both), out=tmp_path / "out", workers=0)
    assert sweep.plan(tables(fridge_kw=3, **both), out=tmp_path / "out").done == 1


def test_a_site_with_its_own_clock_has_it_sent_to_the_worker(tables, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MOST_HELD_BYTES", 0)
    (tmp_path / "sites.csv").write_text("site,backup_load,site.timezone\nA,fridge,Asia/Tokyo\nB,,")
    prepared = prepare(grid_from_tables(tables() | {"sites": {"file": "sites.csv"}}, "grid.toml", tmp_path))
    assert not [warning for warning in prepared.warnings if "is not used" in warning]
    for site, loads_kw in enumerate([{0, 2, 4}, {0, 4}]):  # The zeros are the PV.
        parcel = Deliveries(prepared.setup).parcel_for(prepared.grid.expand(np.array([site])))
        assert {each[0] for each in parcel.series.values() if isinstance(each, np.ndarray)} == loads_kw


def test_an_unknown_name_is_refused(tables):
    with pytest.raises(InputError, match=r'backup_load = "frige" is not built in.*Did you mean "fridge"'):
        sweep.run(tables(backup_load="frige"), workers=0)
