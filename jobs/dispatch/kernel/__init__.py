"""Compiled solvers whose time is linear in the horizon. See docs/kernel.md.

This module says which scenarios they take and which of them a scenario gets. Only `curve` loads Numba.
"""

import math

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, UncertifiedError, Workspace
from jobs.dispatch.lp.convexity import is_long, piqp_refusal
from jobs.model.battery import fade_rate
from jobs.model.site import Site

_SHORT_H = 168
"""Up to this horizon, `auto` leaves to HiGHS all that takes the kernel more than one pass."""
_MAX_FADE = 0.1


def refusal(site: Site, params: Parameters) -> str | None:
    """Why the kernel does not model this scenario, as a clause; None if it does."""
    if params.controller != "optimal":
        return f'the controller is "{params.controller}"'
    if params.optimize_power or params.optimize_pv:
        return "the power rating or the array is to be chosen too"
    if features := site.prices.features:
        return f"the tariff has {features[0]}"
    if fade_rate(params) > _MAX_FADE:
        return f"aging_coefficient is above {_MAX_FADE}, which wears a battery out within ten cycles"
    leaks = params.self_discharge_per_day and params.initial_soc > params.min_soc
    if params.goal == "critical" and (leaks or params.final_soc != params.initial_soc):
        return "the goal is critical, and an idle battery does not stay at final_soc"
    return None


def suits(site: Site, params: Parameters, workspace: Workspace) -> bool:
    iterative = _needs_interior(site, params) or fade_rate(params) > 0
    return workspace.kernel_repays and not (iterative and site.steps * site.step_h <= _SHORT_H)


def cost_curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.kernel.bounded import BoundedCurve
    from jobs.dispatch.kernel.fade import FadingCurve, without_fade
    from jobs.dispatch.kernel.interior import InteriorCurve

    if _needs_interior(site, params):
        if not piqp_refusal(site, params):  # It is a linear programme.
            return InteriorCurve(site, params, time_limit_s)
    elif (static := without_fade(site, params)).convex:
        return FadingCurve(site, params, time_limit_s, static) if fade_rate(params) else static
    elif not (fade_rate(params) or (params.goal == "economic" and math.isinf(static.steps.max_charge_kwh))):
        return static
    if workspace.search.solver == "auto" and not is_long(site):
        raise UncertifiedError("HiGHS solves a horizon this short exactly.")
    return BoundedCurve(site, params, time_limit_s, workspace.search.max_gap)


def _needs_interior(site: Site, params: Parameters) -> bool:
    monthly = site.prices.demand or site.prices.tiers
    return bool(monthly or params.self_discharge_per_day or params.final_soc != params.initial_soc)
