"""Where a site's energy comes from and goes to over the horizon."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jobs.model.battery import Dispatch
from jobs.model.bill import meter_bill
from jobs.model.site import CACHED_SITES, Site


class SiteTotals(NamedTuple):
    """What no battery changes."""

    load_kwh: float
    pv_kwh: float
    """Before any clipping."""
    cost_without_system: float
    """The bill for the load alone."""


class Flows(NamedTuple):
    """What a dispatch comes to at the meter."""

    import_kwh: float = math.nan
    export_kwh: float = math.nan
    curtailed_kwh: float = math.nan
    peak_import_kw: float = math.nan
    clipped_kwh: float = math.nan


@lru_cache(maxsize=CACHED_SITES)
def site_totals(site: Site) -> SiteTotals:
    import_kw = np.maximum(site.load_kw, 0.0)
    return SiteTotals(
        float(site.load_kw.sum()) * site.step_h,
        float(site.unclipped_kw.sum()) * site.step_h,
        meter_bill(site, import_kw, import_kw - site.load_kw).total,
    )


def flows(dispatch: Dispatch, site: Site) -> Flows:
    step_h = site.step_h
    return Flows(
        float(dispatch.import_kw.sum()) * step_h,
        float(dispatch.export_kw.sum()) * step_h,
        float(dispatch.curtailed_kw.sum()) * step_h,
        float(dispatch.import_kw.max()),
        math.nan if site.clipped_kw is None else float((site.unclipped_kw - dispatch.pv_kw).sum()) * step_h,
    )


def pv_output_kwh(totals: SiteTotals, metered: Flows) -> float:
    return totals.pv_kwh - metered.clipped_kwh if metered.clipped_kwh > 0 else totals.pv_kwh


def self_sufficiency(totals: SiteTotals, metered: Flows) -> float:
    """Negative where losses and the standby draw make the imports exceed the load."""
    return 1 - metered.import_kwh / totals.load_kwh if totals.load_kwh > 0 else math.nan


def self_consumption(totals: SiteTotals, metered: Flows) -> float:
    if not (pv_kwh := pv_output_kwh(totals, metered)) > 0:
        return math.nan
    share = 1 - (metered.export_kwh + metered.curtailed_kwh) / pv_kwh
    return 0.0 if share < 0 else share
