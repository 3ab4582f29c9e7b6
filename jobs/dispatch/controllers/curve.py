"""The cost curve of a battery that a controller runs. It may rise with capacity, and have many dips."""

import math
from typing import Any

import numpy as np

from grids.parameters import Parameters
from jobs.dispatch.controllers import loops
from jobs.dispatch.controllers.forecasts import PATHS, PLAN_EVERY_H, net_forecasts_kw, steps_in
from jobs.dispatch.controllers.monthly_terms import accounts_of, demand_of
from jobs.dispatch.curve import CostCurve, Point
from jobs.model.battery import Dispatch, fade_rate, retention, wear_per_kwh
from jobs.model.bill import bill
from jobs.model.limits import curtailable_kw
from jobs.model.site import Site, site_statistics

_SEARCH_STEPS = {"self_consumption": 4e6, "forecast": 4e5}
"""About how many steps a search may simulate, over all the capacities that it tries."""
_FEWEST_SOLVES, _MOST_SOLVES = 48, 4096
_TRADE_H = 48
"""`forecast` looks a day ahead, so it fills no more than it can move in two."""
_UNLIMITED = 100
"""Where nothing limits trade, sizes are tried up to this many times the site's peak power."""
_NOISE = 1e-9


class ControllerCurve(CostCurve):
    solver = "controller"

    def __init__(self, site: Site, params: Parameters) -> None:
        self._site, self._params, self._stats = site, params, site_statistics(site)
        affordable = _SEARCH_STEPS[params.controller] / site.steps
        self.most_solves = min(max(affordable, _FEWEST_SOLVES), _MOST_SOLVES)
        # Numba compiles anew for a read-only array.
        prices = (
            np.require(each, float, ["C", "W"])
            for each in (site.prices.buy_per_kwh, site.prices.sell_per_kwh)
        )
        self._series = self._stats.net_kw, curtailable_kw(site, params.curtailment), *prices
        self._last: tuple[float, Dispatch] | None = None

    def at(self, capacity_kwh: float) -> Point:
        if self.breach(capacity_kwh):
            return Point(capacity_kwh, math.inf)
        dispatch = self.dispatch(capacity_kwh)
        discharged_kwh = float(dispatch.discharge_kw.sum()) * self._site.step_h
        return Point(capacity_kwh, bill(self._site, self._params, dispatch).total, discharged_kwh)

    def least(self) -> Point:
        """At a capacity with room and power for all that the controller would ever move."""
        params, stats = self._params, self._stats
        power_kw = max(abs(stats.peak_kw), abs(stats.surplus_kw), stats.typical_kw)
        moved_kwh = float(np.abs(stats.net_kw).sum()) * self._site.step_h
        if params.controller == "forecast":
            traded_kw = min(params.inverter_kw, params.import_limit_kw + power_kw, _UNLIMITED * power_kw)
            power_kw, moved_kwh = max(power_kw, traded_kw), max(moved_kwh, _TRADE_H * traded_kw)
        shares = params.max_soc - params.initial_soc, params.initial_soc - params.min_soc
        needed_kwh = moved_kwh / min(share for share in shares if share > 0) + power_kw * params.charge_time_h
        return self.at(2 * needed_kwh / params.discharge_efficiency)

    def breach(self, capacity_kwh: float) -> str | None:
        dispatch, params = self.dispatch(capacity_kwh), self._params
        for name, flow_kw, limit_kw in (
            ("import", dispatch.import_kw, params.import_limit_kw),
            ("export", dispatch.export_kw, params.export_limit_kw),
        ):
            allowed_kw = limit_kw + _NOISE * (self._stats.typical_kw + limit_kw)
            if allowed_kw < math.inf and (most_kw := flow_kw.max()) > allowed_kw:
                steps = np.flatnonzero(flow_kw > allowed_kw)
                more = f", and in {len(steps):,} steps in all by up to {most_kw - limit_kw:.4g} kW"
                return (
                    f"at {self._site.step_label(int(steps[0]))} it passes the {name} limit by "
                    f"{flow_kw[steps[0]] - limit_kw:.4g} kW{more if len(steps) > 1 else ''}"
                )
        short_kwh = params.final_soc * dispatch.usable_kwh[-1] - dispatch.stored_kwh[-1]
        if short_kwh > _NOISE * capacity_kwh:
            return (
                f"after {self._site.step_label(self._site.steps - 1)} it is {short_kwh:.4g} kWh short of "
                f"final_soc = {params.final_soc:g}; set final_soc = {params.min_soc:g} to let it end empty"
            )
        return None

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        if self._last is None or self._last[0] != capacity_kwh:
            self._last = capacity_kwh, self._run(capacity_kwh)
            self.solves += 1
        return self._last[1]

    def _run(self, capacity_kwh: float) -> Dispatch:
        site, params = self._site, self._params
        battery, flows = _battery(site, params, capacity_kwh), np.empty((loops.USABLE + 1, site.steps + 1))
        flows[loops.STORED, 0], flows[loops.USABLE, 0] = params.initial_soc * capacity_kwh, capacity_kwh
        if params.controller == "self_consumption":
            loops.self_consume(battery, *self._series, params.import_limit_kw, flows)
        else:
            peak_of, closes, peaks = demand_of(site)
            demand = peak_of, closes, peaks.copy(), np.zeros((2, len(peak_of)))
            scratch = loops.plan_arrays(steps_in(24, site.step_h), PATHS)
            account_of, opens = accounts_of(site)
            netting = account_of, opens, np.zeros(account_of.max() + 1), float(site.prices.true_up_per_kwh)
            loops.follow_plans(battery, self._series, net_forecasts_kw(site), demand, netting, scratch, flows)
        return Dispatch(*flows[: loops.STORED, :-1], *flows[loops.STORED :])


def _battery(site: Site, params: Parameters, capacity_kwh: float) -> Any:
    """One `loops.BATTERY` record. What is not named here is a parameter of the same name, or starts at 0."""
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
        "plan_every": steps_in(PLAN_EVERY_H, step_h),
    }
    names = loops.BATTERY.names or ()
    return np.array([tuple(values.get(name, getattr(params, name, 0)) for name in names)], loops.BATTERY)
