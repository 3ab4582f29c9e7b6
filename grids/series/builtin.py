"""The loads and PV that need no file. They are valid for any date."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from grids.arrays import FloatArray
from grids.clock import DAY_S, HOUR_S, standard_zone
from grids.errors import InputError, suggestion
from grids.readers.series import Series
from grids.series.source import Source
from grids.series.typical import Typical

BUILTIN_NAMES = {"load": ("residential", "commercial"), "pv": ("sample", "none")}

# Synthetic days, hour by hour from midnight. They have the means (536.8 W and 485.6 W) and the kind of peaks
# that Ru, Kleissl and Martinez describe; the paper's own profiles are published only as pictures.
# fmt: off
_LOADS_W = {
    "residential": (420, 350, 320, 310, 330, 440, 680, 780, 620, 470, 410, 400,
                    410, 400, 390, 410, 470, 560, 660, 760, 890, 1000, 830, 573.2),
    "commercial": (210, 200, 200, 200, 200, 220, 280, 420, 620, 800, 930, 1000,
                   860, 920, 980, 860, 700, 520, 370, 280, 240, 220, 214.4, 210),
}
# fmt: on
_TMY3_FILE = "723170TYA.CSV"  # Greensboro, North Carolina: NREL's TMY3, as pvlib ships it
_TMY3_GHI_FIELD = 4


def builtin_source(kind: str, name: str, site_timezone: str | None) -> Source:
    """Loads follow the site's wall clock; the sun follows its standard time."""
    if name not in BUILTIN_NAMES[kind]:
        raise InputError(f'There is no built-in {kind} "{name}". {suggestion(name, BUILTIN_NAMES[kind])}')
    if kind == "load":
        day = Series.regular(0, HOUR_S, np.array(_LOADS_W[name]) / 1000)
        return Source(f'the synthetic load "{name}"', Typical(day, site_timezone))
    if name == "none":
        return Source("no PV", Typical(Series.regular(0, DAY_S, np.zeros(1)), None))
    year = Typical(Series.regular(0, HOUR_S, _sample_kw_per_m2()), standard_zone(site_timezone))
    return Source('the typical year "sample" (Greensboro, North Carolina)', year, side="irradiance")


@cache
def _sample_kw_per_m2() -> FloatArray:
    """Read without importing pvlib, which takes over a second."""
    package = find_spec("pvlib")
    if package is None or package.origin is None:
        raise InputError('pv = "sample" is a file that comes with pvlib. Install it: pip install pvlib')
    rows = (Path(package.origin).parent / "data" / _TMY3_FILE).read_bytes().splitlines()[2:]
    return np.array([float(row.split(b",", _TMY3_GHI_FIELD + 1)[_TMY3_GHI_FIELD]) for row in rows]) / 1000
