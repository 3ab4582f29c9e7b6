"""Compiled solvers whose time is linear in the horizon. See docs/kernel.md.

This module says which scenarios they take and which of them a scenario gets. Only `curve` loads Numba.
"""

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, UncertifiedError, Workspace
from jobs.model.battery import fade_rate, refill_ratio, wear_per_kwh
from jobs.model.site import Site, site_statistics

_SHORT_H = 168
"""Up to this horizon, `auto` leaves fade, demand charges and tiers to HiGHS."""
_MAX_FADE = 0.1


def refusal(site: Site, params: Parameters) -> str | None:
    """Why the kernel does not model this scenario, as a clause; None if it does."""
    if features := site.prices.features:
        return f"the tariff has {features[0]}"
    given = params._asdict()
    if given.get("controller", "optimal") != "optimal":
        return "the battery has a controller that does not know the future"
    if given.get("optimize_power") or given.get("optimize_pv"):
        return "the power rating or the array is to be chosen too"
    if (
        given.get("self_discharge_per_day")
        or given.get("final_soc", params.initial_soc) != params.initial_soc
    ):
        return "the battery loses energy at rest, or final_soc differs from initial_soc"
    if fade_rate(params) > _MAX_FADE:
        return f"aging_coefficient is above {_MAX_FADE}, which wears a battery out within ten cycles"
    if _monthly(site):
        stats = site_statistics(site)
        losses = refill_ratio(params) / params.battery_efficiency - params.discharge_efficiency
        gain = max(-stats.lowest_per_kwh * losses, -stats.highest_per_kwh * losses)
        if stats.sells_above_buy or gain > wear_per_kwh(params):
            return "the tariff has demand charges or tiers, and prices that pay for running both ways at once"
    return None


def suits(site: Site, params: Parameters, workspace: Workspace) -> bool:
    iterative = _monthly(site) or fade_rate(params) > 0
    return workspace.kernel_repays and not (iterative and site.steps * site.step_h <= _SHORT_H)


def cost_curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.kernel.fade import FadingCurve, without_fade
    from jobs.dispatch.kernel.interior import InteriorCurve

    if _monthly(site):
        return InteriorCurve(site, params, time_limit_s)
    static = without_fade(site, params)
    if not fade_rate(params):
        return static
    if not static.convex:
        raise UncertifiedError("The kernel does not take fade with step costs that are not convex.")
    return FadingCurve(site, params, time_limit_s, static)


def _monthly(site: Site) -> bool:
    return bool(site.prices.demand or site.prices.tiers)
