"""From what is bought to what a dispatcher runs: the array's size, the power rating and the standby draw."""

import math
from dataclasses import replace
from functools import lru_cache

from grids.parameters import Parameters
from jobs.model.site import CACHED_SITES, Site


def as_chosen(site: Site, params: Parameters, power_kw: float, pv_kwp: float) -> tuple[Site, Parameters]:
    """The scenario with a row's `power_kw` and `pv_size_kwp` put in, where the goal chose them.

    A size that is NaN or was not chosen is ignored.
    """
    if params.optimize_pv and math.isfinite(pv_kwp):
        site, params = with_array(site, pv_kwp), params._replace(optimize_pv=False)
    if params.optimize_power and math.isfinite(power_kw):
        params = params._replace(optimize_power=False, fixed_power_kw=power_kw)
    return site, params


@lru_cache(maxsize=CACHED_SITES)
def with_array(site: Site, pv_kwp: float) -> Site:
    """The site with its PV scaled to this size."""
    if pv_kwp == site.pv_kwp:
        return site
    return replace(site, pv_kw=site.pv_kw * (pv_kwp / site.pv_kwp if pv_kwp else 0.0), pv_kwp=pv_kwp)


def as_dispatched(site: Site, params: Parameters) -> tuple[Site, Parameters]:
    """The problem of a battery above 0 kWh, in the terms that every dispatcher knows.

    The standby draw joins the load. A power rating becomes the inverter's limit, and the charge time one
    that cannot bind, as no step moves more than the whole capacity.
    """
    if params.standby_kw:
        site, params = _with_standby(site, params.standby_kw), params._replace(standby_kw=0.0)
    if params.optimize_power or params.fixed_power_kw < math.inf:
        params = params._replace(
            inverter_kw=min(params.inverter_kw, params.fixed_power_kw),
            charge_time_h=site.step_h / 2 * max(1 - params.aging_coefficient, 1e-3),
        )
    return site, params


@lru_cache(maxsize=CACHED_SITES)
def _with_standby(site: Site, standby_kw: float) -> Site:
    return replace(site, load_kw=site.load_kw + standby_kw)
