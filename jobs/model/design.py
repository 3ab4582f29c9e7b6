"""From what is bought to what is dispatched: the array's size, the power rating and the standby draw."""

import math
from dataclasses import replace
from functools import lru_cache

from grids.converters import NO_CONVERTER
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


def is_linear_in_design(site: Site, params: Parameters) -> bool:
    """Whether the chosen power and array enter the problem so that one programme can bound them all."""
    clips = params.optimize_pv and site.inverter_kw < math.inf
    return not (
        clips or params.survival_target or params.coupling == "dc" or params.converter != NO_CONVERTER
    )


@lru_cache(maxsize=CACHED_SITES)
def with_array(site: Site, pv_kwp: float) -> Site:
    """The site with its PV scaled to this size."""
    if pv_kwp == site.pv_kwp:
        return site
    return replace(site.with_pv(site.unclipped_kw * (pv_kwp / site.pv_kwp if pv_kwp else 0.0)), pv_kwp=pv_kwp)


@lru_cache(maxsize=CACHED_SITES)
def with_standby(site: Site, standby_kw: float) -> Site:
    """The site with a battery's standby draw in its load."""
    return replace(site, load_kw=site.load_kw + standby_kw) if standby_kw else site


@lru_cache(maxsize=4 * CACHED_SITES)  # Scenarios share solves by site, and a lifetime has many.
def with_pv_share(site: Site, share: float) -> Site:
    """The site after its PV has faded to this share of its output."""
    return site if share == 1 else site.with_pv(site.unclipped_kw * share)
