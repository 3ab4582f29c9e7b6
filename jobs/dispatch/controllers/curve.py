"""The cost curve of a battery that a controller runs."""

import math
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters
from jobs.dispatch.controllers import loops, forecasts as F
from jobs.dispatch.controllers.forecasts import net_forecasts_kw, steps_in
from jobs.dispatch.controllers.tariff import demand_of
from jobs.dispatch.curve import CostCurve, Point, SolverError
from jobs.model.battery import Dispatch, fade_rate, retention, wear_per_kwh
from jobs.model.bill import bill
from jobs.model.limits import flow_limits
from jobs.model.site import Site, site_statistics


class ControllerCurve(CostCurve):
    solver = "controller"

    def __init__(self, site: Site, params: Parameters) -> None:
        self._site, self._params = site, params

    def at(self, capacity_kwh):
        d = self.dispatch(capacity_kwh)
        return Point(capacity_kwh, bill(self._site, self._params, d).total)

    def least(self): ...

    def dispatch(self, capacity_kwh):
        site, params = self._site, self._params
        battery = _battery(site, params, capacity_kwh)
        flows = np.empty((7, site.steps + 1))
        flows[loops.STORED, 0], flows[loops.USABLE, 0] = params.initial_soc * capacity_kwh, capacity_kwh
        series = site_statistics(site).net_kw, flow_limits(site, params).most_curtailed_kw, np.array(site.prices.buy_per_kwh), np.array(site.prices.sell_per_kwh)
        if params.controller == "self_consumption":
            loops.self_consume(battery, *series, params.import_limit_kw, flows)
        else:
            day, demand = steps_in(24, site.step_h), demand_of(site)
            paths = np.full((F.T['PATHS'], loops.PADDED), -1e30, np.float32)
            paths[:, : loops.CELLS] = 1e30
            scratch = np.zeros((6, day)), paths, np.zeros((F.T['PATHS'], loops.CELLS), np.float32), np.zeros((day, loops.CELLS), np.float32)
            loops.follow_plans(battery, 0, site.steps, series, net_forecasts_kw(site), (demand.peak_of, demand.closes, demand.peaks.copy(), np.zeros((2, len(demand.peak_of)))), scratch, flows)
        return Dispatch(*flows[:5, :-1], *flows[5:])


def _battery(site: Site, params: Parameters, capacity_kwh: float) -> Any:
    step_h, final = site.step_h, params.final_soc - params.min_soc
    closing_h = 24 + 2 * params.charge_time_h if params.grid_charging else max(24, site.steps * step_h / 10)
    values = {
        "stored_kwh": (params.initial_soc - params.min_soc) * capacity_kwh,
        "usable_kwh": capacity_kwh,
        "step_h": step_h,
        "eta_in": params.battery_efficiency,
        "eta_out": params.discharge_efficiency,
        "rate_per_h": 1 / params.charge_time_h,
        "retention": retention(params, step_h),
        "window": params.max_soc - params.min_soc,
        "final": final,
        "fade": fade_rate(params),
        "wear_per_kwh": wear_per_kwh(params),
        "steps": site.steps,
        "closing": site.steps - (steps_in(closing_h, step_h) if final > 0 else 0),
        "day": steps_in(24, step_h),
        "plan_every": steps_in(F.T['EVERY'], step_h),
    }
    values |= {'t'+k: v for k, v in F.T.items()}
    names = loops.BATTERY.names or ()
    return np.array([tuple(values.get(name, getattr(params, name, 0)) for name in names)], loops.BATTERY)
