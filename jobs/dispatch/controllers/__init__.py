"""Batteries run by a controller that does not know the future. See docs/controllers.md.

Importing this module does not load Numba.
"""

from grids.parameters import Parameters
from jobs.dispatch.curve import CostCurve, Dispatcher, Workspace
from jobs.model.site import Site


def _curve(site: Site, params: Parameters, workspace: Workspace, time_limit_s: float) -> CostCurve:
    from jobs.dispatch.controllers.curve import ControllerCurve

    return ControllerCurve(site, params)


CONTROLLER = Dispatcher("controller", lambda site, params: None, _curve)
"""Takes every scenario whose `controller` is not "optimal". It solves nothing, so `solver` has no say."""
