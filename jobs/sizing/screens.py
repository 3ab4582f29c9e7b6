"""What is known before any solve: the screens, which docs/model.md proves, and the paper's bounds."""

import math
from operator import attrgetter
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters, names_with
from jobs.dispatch.no_battery import cost_without_battery, dispatch_without_battery
from jobs.model.battery import Battery
from jobs.model.energy import Flows, flows
from jobs.model.outage import OutageFloor, outage_floor
from jobs.model.problem import Problem
from jobs.model.site import Site, SiteStatistics


class Screening(NamedTuple):
    """Holds for any battery cost, charge time, goal and economics."""

    stats: SiteStatistics
    cost_without_battery: float
    idle: Flows
    """Of the site without a battery."""
    idle_holds: bool
    """Whether that, which ignores the limits, happens to hold them."""
    best_margin_per_kwh: float
    """The most that a trade earns, before wear, for each kWh discharged; NaN where that is not proved."""
    need: str | None = None
    """Why the limits call for a battery, as a clause."""
    needed_kw: float = 0.0
    """No battery with less power holds the limits, nor one that stores less than `needed_kwh`."""
    needed_kwh: float = 0.0
    impossible: str | None = None
    """Why no battery holds the limits, as a sentence."""
    backup: OutageFloor | None = None


_SCREENED = attrgetter(
    *names_with("connection", "soc"), "self_discharge_per_day", "controller", "fixed_power_kw", "standby_kw"
)
_MOST_KEPT = 4096
_screenings: WeakKeyDictionary[Site, dict[object, Screening]] = WeakKeyDictionary()


def screen(site: Site, params: Parameters) -> Screening:
    """With the battery's standby draw in the load."""
    known = _screenings.get(site)
    if known is None or len(known) >= _MOST_KEPT:
        known = _screenings[site] = {}
    key = (_SCREENED(params), params.final_soc * params.capacity_fade * params.aging_coefficient)
    if (screening := known.get(key)) is None:
        screening = known[key] = _screen(site, params)
    return _with_backup(screening, site, params) if params.survival_target else screening


def _with_backup(screening: Screening, site: Site, params: Parameters) -> Screening:
    backup = outage_floor(site, params)
    if backup is None or not backup.capacity_kwh:
        return screening
    impossible = screening.impossible
    if backup.capacity_kwh == math.inf:
        impossible = f"No battery is enough: {backup.need}."
    elif backup.stored_kwh[0] > 0 and params.initial_soc <= params.min_soc:
        impossible = (
            f"No battery is enough: it starts empty, and so lacks the energy for the outage from "
            f"{site.step_label(0)}. Raise initial_soc."
        )
    need = f"{screening.need}, and {backup.need}" if screening.need else backup.need
    return screening._replace(idle_holds=False, need=need, impossible=impossible, backup=backup)


def _screen(site: Site, params: Parameters) -> Screening:
    problem = Problem.of(site, params)
    site, stats, limits = problem.site, problem.stats, problem.limits
    cost = cost_without_battery(site, params)
    idle = dispatch_without_battery(site, params)
    holds = not (limits.needs_battery or (idle.import_kw - limits.import_limit_kw).max() > stats.noise_kw)
    known = stats, cost, flows(idle, site), holds, _best_margin_per_kwh(problem)
    if not limits.needs_battery:
        return Screening(*known)
    if (short := limits.least_discharge_kw > 0).any():
        need = f"the load less PV reaches {stats.net_kw[short].max():.4g} kW, above the import limit"
    else:
        need = "surplus that cannot be curtailed passes the export limit"
    # Where charging has no limit, one step that refills all that is ever drawn does as well.
    most_charge_kw = np.nan_to_num(limits.most_charge_kw, posinf=2 * limits.least_discharge_kw.sum())
    gained_kwh = site.step_h * np.cumsum(
        most_charge_kw - problem.battery.refill_ratio * limits.least_discharge_kw
    )
    drawn_kwh = np.maximum.accumulate(np.maximum(gained_kwh, 0.0)) - gained_kwh
    needed_kw = float(max(limits.least_discharge_kw.max(), limits.least_charge_kw.max()))
    impossible = _rating_too_small(problem, params) or _store_runs_dry(problem, gained_kwh, drawn_kwh)
    return Screening(*known, need, needed_kw, float(drawn_kwh.max()), impossible)


def _best_margin_per_kwh(problem: Problem) -> float:
    """The best pair of a step that can charge and another that can discharge, in an order that is allowed."""
    stats, limits, battery, connection = problem.stats, problem.limits, problem.battery, problem.connection
    rests = (
        problem.controller == "optimal"
        and battery.final_soc == battery.initial_soc
        and battery.retention == 1
    )
    if connection.curve or connection.shares_inverter:
        return math.nan
    if stats.lowest_per_kwh < 0 or stats.sells_above_buy or not (stats.stepwise and rests):
        return math.nan
    more_per_kwh, less_per_kwh = _marginal_prices(problem)
    paid = np.where(
        limits.most_charge_kw > 0,
        more_per_kwh * (battery.refill_ratio / connection.charge_efficiency),
        math.inf,
    )
    earned = np.where(limits.most_discharge_kw > 0, less_per_kwh * connection.discharge_efficiency, -math.inf)
    best = 0.0
    if battery.initial_soc < battery.max_soc:
        best = (earned[1:] - np.minimum.accumulate(paid[:-1])).max(initial=best)
    if battery.initial_soc > battery.min_soc:
        best = (np.maximum.accumulate(earned[:-1]) - paid[1:]).max(initial=best)
    return float(best)


def _marginal_prices(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """With the battery idle: what one more kWh of load would cost, and what one less would save."""
    buy, sell = problem.site.prices.buy_per_kwh, problem.site.prices.sell_per_kwh
    net_kw, export_limit_kw = problem.stats.net_kw, problem.limits.export_limit_kw
    if problem.stats.one_price and not problem.limits.limits_exports:
        return buy, buy
    return (
        np.where(net_kw >= 0, buy, sell * (net_kw >= -export_limit_kw)),
        np.where(net_kw > 0, buy, sell * (net_kw > -export_limit_kw)),
    )


def _rating_too_small(problem: Problem, params: Parameters) -> str | None:
    limits, connection = problem.limits, problem.connection
    if (blocked := limits.least_import_kw - limits.import_limit_kw > problem.stats.noise_kw).any():
        step, inverter_kw = int(blocked.argmax()), problem.site.inverter_kw
        short_kw = limits.least_import_kw[step] - limits.import_limit_kw[step]
        return (
            f"At {problem.site.step_label(step)} the import limit needs {inverter_kw + short_kw:.4g} "
            "kW of the "
            f"inverter that the battery and the PV share, but pv_inverter_kw is {inverter_kw:g}."
        )
    needed_kw = connection.ac_kw(limits.least_charge_kw - limits.least_discharge_kw)
    rating_kw = np.where(needed_kw > 0, connection.charge_limit_kw, connection.discharge_limit_kw)
    failing = np.abs(needed_kw) > rating_kw + problem.stats.noise_kw
    if not failing[step := int(failing.argmax())]:
        return None
    limit, one_way = (
        ("export", "charge_limit_kw") if needed_kw[step] > 0 else ("import", "discharge_limit_kw")
    )
    rating = min(("fixed_power_kw", "inverter_kw", one_way), key=lambda name: getattr(params, name))
    rated_kw = getattr(params, rating)
    asked_kw = abs(needed_kw[step]) / (
        problem.site.inverter_efficiency if connection.shares_inverter else 1.0
    )
    return (
        f"At {problem.site.step_label(step)} the {limit} limit needs {asked_kw:.4g} kW of the battery, "
        f"but {rating} is {rated_kw:g}."
    )


def _store_runs_dry(problem: Problem, gained_kwh: FloatArray, drawn_kwh: FloatArray) -> str | None:
    """Charge an endless battery as fast as the limits allow; `gained_kwh` is how its store then changes."""
    site, battery = problem.site, problem.battery
    noise_kwh = problem.stats.noise_kw * site.steps * site.step_h
    if battery.initial_soc == battery.min_soc:
        failing = gained_kwh < -noise_kwh
        if failing[step := int(failing.argmax())]:
            return (
                f"No battery can hold the import limit: even charging as fast as the limits allow, "
                f"it is {-gained_kwh[step]:.4g} kWh short at {site.step_label(step)}."
            )
        return None
    owed_kwh = drawn_kwh[-1] if battery.initial_soc == battery.max_soc else -gained_kwh[-1]
    if owed_kwh > noise_kwh and battery.final_soc >= battery.initial_soc and problem.controller == "optimal":
        return (
            f"No battery can hold the import limit and end as full as it began: even charging as fast as the "
            f"limits allow, it is {owed_kwh:.4g} kWh short after {site.step_label(site.steps - 1)}."
        )
    return None


def capacity_floor_kwh(screening: Screening, battery: Battery) -> float:
    """No smaller battery holds the limits. Where power decides, it is the lower bound of Proposition 5."""
    return max(
        screening.needed_kw * battery.charge_time_h,
        screening.needed_kwh / (battery.max_soc - battery.min_soc),
        screening.backup.capacity_kwh if screening.backup else 0.0,
    )


class PaperBounds(NamedTuple):
    """Propositions 4 and 5 as published: reported, never relied on. NaN where they do not apply."""

    k_threshold_per_kwh: float = math.nan
    lower_bound_kwh: float = math.nan
    upper_bound_kwh: float = math.nan
    cost_lower_bound: float = math.nan


_NOT_THE_PAPERS = PaperBounds()


def paper_bounds(stats: SiteStatistics, params: Parameters, cost_without_battery: float) -> PaperBounds:
    if not (stats.one_price and _is_the_papers_battery(params)):
        return _NOT_THE_PAPERS
    eta, aging, charge_time_h = params.battery_efficiency, params.aging_coefficient, params.charge_time_h
    spread_per_kwh, horizon_h = stats.highest_per_kwh - stats.lowest_per_kwh, stats.horizon_h
    margin_per_kwh = spread_per_kwh - params.battery_cost_per_kwh * aging / eta
    intake_kw = max(params.import_limit_kw + stats.surplus_kw, 0.0)
    if math.isinf(intake_kw):  # Without an import limit, the two bounds that rest on it say nothing.
        return PaperBounds(spread_per_kwh * eta / aging if aging else math.nan, 0.0)
    return PaperBounds(
        spread_per_kwh * eta / aging if aging else math.nan,
        max(charge_time_h / eta * (stats.peak_kw - params.import_limit_kw), 0.0),
        max(eta * charge_time_h + aging * horizon_h / eta, eta * horizon_h) * intake_kw,
        cost_without_battery - margin_per_kwh * horizon_h * intake_kw if margin_per_kwh > 0 else math.nan,
    )


def _is_the_papers_battery(params: Parameters) -> bool:
    return (
        params.export_limit_kw == params.inverter_kw == params.fixed_power_kw == math.inf
        and not (params.standby_kw or params.optimize_power)
        and params.controller == "optimal"
        and params.charge_limit_kw == params.discharge_limit_kw == math.inf
        and not (params.reserve_soc or params.survival_target or params.coupling == "dc")
        and not (params.final_soc or params.self_discharge_per_day)
        and params.battery_export
        and params.grid_charging
        and params.discharge_efficiency == params.battery_efficiency
        and params.initial_soc == 0
        and params.max_soc == 1
    )
