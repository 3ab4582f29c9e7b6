"""The modelled array, against NREL's own PVWatts."""

from pathlib import Path

import numpy as np
import pvlib
import pytest

import sweep
from grids.errors import InputError

TMY3 = Path(pvlib.__path__[0]) / "data" / "723170TYA.CSV"
ARRAY = {"kwp": 5, "tilt": 30, "azimuth": 180}


@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 180), (45, 90), (10, 270)])
def test_a_year_agrees_with_pvwatts(opened, means, tilt, azimuth):
    model = pytest.importorskip("PySAM.Pvwattsv8").default("PVWattsNone")
    model.SolarResource.assign({"solar_resource_file": str(TMY3), "use_wf_albedo": 0})
    design = {"system_capacity": 5, "tilt": tilt, "azimuth": azimuth, "losses": 14, "dc_ac_ratio": 1.2}
    model.SystemDesign.assign(design | {"array_type": 0, "gcr": 0.01})
    model.execute()
    expected = np.array(model.Outputs.ac) / 1000
    source = opened(TMY3.read_bytes(), "pv", kwp=5, tilt=tilt, azimuth=azimuth)
    ours = np.array(means(source, "2023-01-01", 8760))
    assert source.side == "ac"
    assert ours.sum() == pytest.approx(expected.sum(), rel=0.03)
    assert np.abs(ours - expected).sum() < 0.04 * expected.sum()


def test_horizontal_irradiance_alone_is_enough_given_the_place(opened, means):
    weather, _ = pvlib.iotools.read_tmy3(TMY3, coerce_year=2023)
    text = ["time,ghi (W/m2)", *(f"{time.isoformat()},{ghi}" for time, ghi in weather["ghi"].items())]
    with pytest.raises(InputError, match="latitude = "):
        opened(text, "pv", **ARRAY)
    source = opened(text, "pv", latitude=36.1, longitude=-79.95, **ARRAY)
    full = opened(TMY3.read_bytes(), "pv", **ARRAY)
    assert sum(means(source, "2023-01-01", 8760)) == pytest.approx(
        sum(means(full, "2023-01-01", 8760)), rel=0.05
    )
    assert "no air temperature" in source.warnings[0]


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("time,PV (kW)", ARRAY, "no global horizontal irradiance"),
        ("time,GHI (W/m2)", {"kwp": 5}, "needs all of kwp, tilt and azimuth"),
        ("time,GHI (W/m2)", ARRAY | {"azimuth": -90}, "at least 0"),
        ("time,GHI (W/m2)", ARRAY | {"losses": 14}, "at most 0.99"),
        ("time,GHI (W/m2)", ARRAY | {"latitude": 50, "longitude": 8}, "names no time zone"),
    ],
)
def test_what_cannot_be_modelled(opened, rows, header, settings, message):
    with pytest.raises(InputError, match=message):
        opened(rows([0, 300, 100], header=header), "pv", **settings)


@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_a_given_inverter_replaces_the_assumed_one():
    """Without losses, 10 kWp pass the assumed 8.33 kW on a clear day in March, as they do in PVWatts."""
    array = {"file": str(TMY3), "tilt": 30, "azimuth": 180, "losses": 0}
    roofs = {"one": array | {"kwp": 10}, "a": array | {"kwp": 4}, "b": array | {"kwp": 6}}
    grid = {"start": "2023-03-20", "horizon_h": 240, "pv": ["one", "two"], "fixed_capacity_kwh": 0}
    tables = {
        "grid": grid | {"pv_inverter_kw": ["none", 10 / 1.2, 12]},
        "pv": roofs | {"two": {"sum": ["a", "b"]}},
    }
    model = pytest.importorskip("PySAM.Pvwattsv8").default("PVWattsNone")
    model.SolarResource.assign({"solar_resource_file": str(TMY3), "use_wf_albedo": 0})
    expected = []
    for ratio in (1.2, 10 / 12):
        design = {"system_capacity": 10, "tilt": 30, "azimuth": 180, "losses": 0, "dc_ac_ratio": ratio}
        model.SystemDesign.assign(design | {"array_type": 0, "gcr": 0.01})
        model.execute()
        expected.append(sum(model.Outputs.ac[78 * 24 : 88 * 24]) / 1000)
    for _, rows in sweep.run(tables, workers=0).group_by("pv"):
        assumed, alike, larger = rows.sort("pv_inverter_kw")["pv_kwh"]
        assert alike == pytest.approx(assumed, rel=1e-4)
        assert larger / assumed == pytest.approx(expected[1] / expected[0], abs=0.01)
        assert larger > 1.02 * assumed
