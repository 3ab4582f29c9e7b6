"""Bills that are not convex: falling tiers, tiers in kWh/kW or by period, true-ups, minimums with credits.

Such a bill has a few choices a month, such as the tier that is reached. With them fixed it is a linear
programme (`relaxation`), whose dispatch is priced by the exact bill. A small mixed-integer programme over
monthly sums (`master`) bounds all other choices from below and proposes the next. `search` alternates the
two until they meet within `max_gap`. This module loads no solver.
"""

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, Workspace
from jobs.dispatch.lp.convexity import YEAR_STEPS, highs_refusal, is_long, piqp_refusal
from jobs.model.site import Site


def refusal(site: Site, params: Parameters) -> str | None:
    if params.controller != "optimal":
        return f'the controller is "{params.controller}"'
    # HiGHS cannot branch on the steps of a year, or of months with monthly terms, even if those are convex.
    beyond_highs = site.steps >= YEAR_STEPS or (site.prices.features and is_long(site))
    refuses = piqp_refusal if beyond_highs else highs_refusal
    return None if refuses(site, params) else "the bill is convex"


def cost_curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.monthly.curve import MonthlyCurve

    return MonthlyCurve(site, params, workspace.search.max_gap, time_limit_s)
