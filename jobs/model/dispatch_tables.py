"""A dispatch as users see it: by step on the AC side, and by billing month."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from grids.clock import Timeline
from grids.parameters import Parameters
from jobs.model.battery import Dispatch
from jobs.model.bill import monthly_meter_bills
from jobs.model.site import Site

Arrays = dict[str, NDArray[Any]]


def step_arrays(site: Site, params: Parameters, timeline: Timeline, dispatch: Dispatch) -> Arrays:
    """The columns of `dispatch.parquet`, without the id."""
    return {
        "step": np.arange(site.steps),
        "time": _times(timeline.wall_starts_s()),
        "time_utc": _times(timeline.edges_s()[:-1]),
        "load_kw": site.load_kw,
        "standby_kw": np.full(site.steps, params.standby_kw * (dispatch.usable_kwh[0] > 0)),
        "pv_kw": dispatch.pv_kw,
        "curtailed_kw": dispatch.curtailed_kw,
        "charge_kw": np.maximum(dispatch.battery_kw, 0.0),
        "discharge_kw": np.maximum(0.0 - dispatch.battery_kw, 0.0),
        "import_kw": dispatch.import_kw,
        "export_kw": dispatch.export_kw,
        "stored_kwh": np.maximum(dispatch.stored_kwh[1:], 0.0),
        "usable_kwh": dispatch.usable_kwh[1:],
        "buy_per_kwh": site.prices.buy_per_kwh,
        "sell_per_kwh": site.prices.sell_per_kwh,
    }


def month_arrays(site: Site, timeline: Timeline, without: Dispatch, dispatch: Dispatch) -> Arrays:
    """The columns of `monthly_bills.parquet`, without the id. `without` is the site without a battery."""
    firsts = np.array([month.first for month in site.prices.billing_months])
    arrays = {
        "month": _times(timeline.wall_starts_s()[firsts]),
        "hours": site.step_h * np.diff(firsts, append=site.steps),
    }
    for name, case in (("without_battery", without), ("with_battery", dispatch)):
        bills = monthly_meter_bills(site, case.import_kw, case.export_kw)
        arrays[f"bill_{name}"] = np.array([each.total for each in bills])
        arrays[f"demand_charge_{name}"] = np.array([each.demand for each in bills])
        arrays[f"peak_{name}_kw"] = np.maximum.reduceat(case.import_kw, firsts)
    return arrays


def _times(seconds: NDArray[np.int64]) -> NDArray[np.datetime64]:
    return (seconds * 1_000_000).astype("datetime64[us]")
