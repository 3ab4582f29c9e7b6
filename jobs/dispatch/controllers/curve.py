"""The cost curve of a battery that a controller runs. It may rise with capacity, and have many dips."""

import math
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.controllers import loops
from jobs.dispatch.controllers.forecasts import PATHS, PLAN_EVERY_H, net_forecasts_kw, steps_in
from jobs.dispatch.controllers.monthly_terms import accounts_of, allowances_of, demand_of
from jobs.dispatch.curve import CostCurve, Point
from jobs.model.battery import Dispatch
from jobs.model.bill import meter_bill
from jobs.model.limits import limit_by_step_kw
from jobs.model.operation import meter_kw, operate
from jobs.model.problem import Problem

_SEARCH_STEPS = {"self_consumption": 4e6, "timer": 4e6, "forecast": 4e5}
"""About how many steps a search may simulate, over all the capacities that it tries."""
_FEWEST_SOLVES, _MOST_SOLVES = 48, 4096
_TRADE_H = 48
"""`forecast` looks a day ahead, so it fills no more than it can move in two."""
_UNLIMITED = 100
"""Where nothing limits trade, sizes are tried up to this many times the site's peak power."""
_NOISE = 1e-9


class _Run(NamedTuple):
    """What a controller did with one capacity."""

    capacity_kwh: float
    cell_kw: FloatArray
    wasted_kw: FloatArray | None
    grid_kw: FloatArray
    short_kwh: float
    """Of `final_soc`."""


class ControllerCurve(CostCurve):
    solver = "controller"

    def __init__(self, problem: Problem) -> None:
        self._problem, site, limits = problem, problem.site, problem.limits
        affordable = _SEARCH_STEPS[problem.controller] / site.steps
        self.most_solves = min(max(affordable, _FEWEST_SOLVES), _MOST_SOLVES)
        prices = site.prices.buy_per_kwh, site.prices.sell_per_kwh
        limits_kw = limits.import_limit_kw, -limits.lowest_grid_kw
        known_kw = (
            (
                limit_by_step_kw(site, problem.connection.import_limit_kw, site.prices.import_limit_kw),
                limit_by_step_kw(site, problem.connection.export_limit_kw, site.prices.export_limit_kw),
            )
            if problem.connection.shares_inverter
            else limits_kw
        )
        self._series = np.array([limits.net_kw, limits.most_curtailed_kw, *prices, *limits_kw, *known_kw])
        self._last: _Run | None = None

    def at(self, capacity_kwh: float) -> Point:
        if self.breach(capacity_kwh):
            return Point(capacity_kwh, math.inf)
        run, site = self._run(capacity_kwh), self._problem.site
        import_kw, discharged_kwh = (
            np.maximum(run.grid_kw, 0.0),
            -float(np.minimum(run.cell_kw, 0.0).sum()) * site.step_h,
        )
        cost = meter_bill(site, import_kw, import_kw - run.grid_kw).total
        return Point(capacity_kwh, cost + self._problem.battery.wear_per_kwh * discharged_kwh, discharged_kwh)

    def least(self) -> Point:
        """At a capacity with room and power for all that the controller would ever move."""
        problem, stats = self._problem, self._problem.stats
        battery, connection = problem.battery, problem.connection
        power_kw = max(abs(stats.peak_kw), abs(stats.surplus_kw), stats.typical_kw)
        moved_kwh = float(np.abs(stats.net_kw).sum()) * problem.site.step_h
        if problem.controller == "forecast":
            traded_kw = min(
                connection.charge_limit_kw, connection.import_limit_kw + power_kw, _UNLIMITED * power_kw
            )
            power_kw, moved_kwh = max(power_kw, traded_kw), max(moved_kwh, _TRADE_H * traded_kw)
        shares = battery.max_soc - battery.initial_soc, battery.initial_soc - battery.min_soc
        needed_kwh = (
            moved_kwh / min(share for share in shares if share > 0) + power_kw * battery.charge_time_h
        )
        return self.at(2 * needed_kwh / connection.discharge_efficiency)

    def breach(self, capacity_kwh: float) -> str | None:
        run, problem = self._run(capacity_kwh), self._problem
        site, battery, limits = problem.site, problem.battery, problem.limits
        for name, excess_kw in (
            ("import", run.grid_kw - limits.import_limit_kw),
            ("export", -run.grid_kw - limits.export_limit_kw),
        ):
            if (most_kw := excess_kw.max()) > (noise_kw := _NOISE * problem.stats.typical_kw):
                steps = np.flatnonzero(excess_kw > noise_kw)
                more = f", and in {len(steps):,} steps in all by up to {most_kw:.4g} kW"
                return (
                    f"at {site.step_label(int(steps[0]))} it passes the {name} limit by "
                    f"{excess_kw[steps[0]]:.4g} kW{more if len(steps) > 1 else ''}"
                )
        if run.short_kwh > _NOISE * capacity_kwh:
            return (
                f"after {site.step_label(site.steps - 1)} it is {run.short_kwh:.4g} kWh short of "
                f"final_soc = {battery.final_soc:g}; set final_soc = {battery.min_soc:g} to let it end empty"
            )
        return None

    def dispatch(self, capacity_kwh: float) -> Dispatch:
        run = self._run(capacity_kwh)
        return operate(self._problem, capacity_kwh, run.cell_kw, run.wasted_kw)

    def _run(self, capacity_kwh: float) -> _Run:
        if self._last and self._last.capacity_kwh == capacity_kwh:
            return self._last
        self.solves += 1
        problem, site = self._problem, self._problem.site
        battery, flows = _battery(problem, capacity_kwh), np.empty((2, site.steps))
        if problem.controller != "forecast":
            timed = np.zeros(site.steps, dtype=bool) if problem.timer_soc is None else site.cheap_steps
            loops.self_consume(battery, self._series, timed, flows)
        else:
            peak_of, closes, peaks = demand_of(site)
            demand = peak_of, closes, peaks.copy(), np.zeros((2, len(peak_of)))
            scratch = loops.plan_arrays(steps_in(24, site.step_h), PATHS)
            account_of, opens = accounts_of(site)
            prices, owed_kwh = site.prices, np.zeros(account_of.max() + 1)
            fees = prices.import_fee_per_kwh, -prices.export_fee_per_kwh
            netting = account_of, opens, owed_kwh, *(float(prices.true_up_per_kwh + fee) for fee in fees)
            allowances = tuple(each.copy() for each in allowances_of(site))
            forecasts_kw = net_forecasts_kw(site)
            loops.follow_plans(
                battery, self._series, forecasts_kw, demand, netting, allowances, scratch, flows
            )
        end = battery[0]
        short_kwh = float(end["final"] * end["usable_kwh"] - end["stored_kwh"])
        cell_kw, grid_kw, wasted_kw = flows[loops.CELLS_KW], flows[loops.METER_KW], None
        if problem.limits.limits_exports or problem.stats.lowest_per_kwh < 0:
            wasted_kw = grid_kw - problem.limits.net_kw - problem.connection.ac_kw(cell_kw)
            grid_kw = meter_kw(problem, cell_kw, wasted_kw)[0]
        self._last = _Run(capacity_kwh, cell_kw, wasted_kw, grid_kw, short_kwh)
        return self._last


def _battery(problem: Problem, capacity_kwh: float) -> Any:
    """One `loops.BATTERY` record. What the problem and this function do not name starts at 0."""
    site, battery, connection = problem.site, problem.battery, problem.connection
    step_h, final = site.step_h, battery.final_soc - battery.min_soc
    closing_h = (
        24 + 2 * battery.charge_time_h if connection.grid_charging else max(24, site.steps * step_h / 10)
    )
    curve = np.zeros(loops.BATTERY["curve"].shape)
    if connection.curve:
        curve[:, : len(connection.curve[0])] = connection.curve
    values = (
        battery._asdict()
        | connection._asdict()
        | {
            "stored_kwh": (battery.initial_soc - battery.min_soc) * capacity_kwh,
            "usable_kwh": capacity_kwh,
            "step_h": step_h,
            "eta_in": connection.charge_efficiency,
            "eta_out": connection.discharge_efficiency,
            "rate_per_h": 1 / battery.charge_time_h,
            "window": battery.max_soc - battery.min_soc,
            "final": final,
            "timer": (problem.timer_soc or 0.0) - battery.min_soc,
            "fade": battery.fade_rate,
            "curve": curve,
            "shared_kw": site.inverter_kw if connection.shares_inverter else math.inf,
            "middle": len(connection.curve[0]) // 2 if connection.curve else 0,
            "steps": site.steps,
            "closing": site.steps - (steps_in(closing_h, step_h) if final > 0 else 0),
            "day": steps_in(24, step_h),
            "plan_every": steps_in(PLAN_EVERY_H, step_h),
        }
    )
    return np.array([tuple(values.get(name, 0) for name in loops.BATTERY.names or ())], loops.BATTERY)
