"""What is known before any solve: the screens, which docs/model.md proves, and the paper's bounds."""

import math
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from grids.arrays import FloatArray
from grids.parameters import Parameters, names_with
from jobs.dispatch.no_battery import cost_without_battery
from jobs.model.battery import refill_ratio
from jobs.model.limits import FlowLimits, flow_limits
from jobs.model.site import Site, SiteStatistics, site_statistics


class Screening(NamedTuple):
    """Holds for any battery cost, charge time, goal and economics."""

    stats: SiteStatistics
    cost_without_battery: float
    best_margin_per_kwh: float
    """The most that a trade earns, before wear, for each kWh discharged; NaN where that is not proved."""
    need: str | None = None
    """Why the limits call for a battery, as a clause."""
    needed_kw: float = 0.0
    """No battery with less power holds the limits, nor one that stores less than `needed_kwh`."""
    needed_kwh: float = 0.0
    impossible: str | None = None
    """Why no battery holds the limits, as a sentence."""


_SCREENED = attrgetter(
    *names_with("connection", "soc"), "self_discharge_per_day", "controller", "fixed_power_kw"
)
_MOST_KEPT = 4096
_screenings: WeakKeyDictionary[Site, dict[object, Screening]] = WeakKeyDictionary()


def screen(site: Site, params: Parameters) -> Screening:
    known = _screenings.get(site)
    if known is None or len(known) >= _MOST_KEPT:
        known = _screenings[site] = {}
    key = (_SCREENED(params), refill_ratio(params))
    if (screening := known.get(key)) is None:
        screening = known[key] = _screen(site, params)
    return screening


def _screen(site: Site, params: Parameters) -> Screening:
    stats, limits = site_statistics(site), flow_limits(site, params)
    cost = cost_without_battery(site, params.export_limit_kw, params.curtailment)
    margin_per_kwh = _best_margin_per_kwh(site, params, limits)
    short = stats.peak_kw - params.import_limit_kw > stats.noise_kw
    stranded = stats.surplus_kw > params.export_limit_kw and limits.least_charge_kw.any()
    if not (short or stranded):
        return Screening(stats, cost, margin_per_kwh)
    if short:
        need = f"the load less PV reaches {stats.peak_kw:.4g} kW, above the import limit"
    else:
        need = "surplus that cannot be curtailed passes the export limit"
    # Where charging has no limit, one step that refills all that is ever drawn does as well.
    most_charge_kw = np.nan_to_num(limits.most_charge_kw, posinf=2 * limits.least_discharge_kw.sum())
    gained_kwh = site.step_h * np.cumsum(most_charge_kw - refill_ratio(params) * limits.least_discharge_kw)
    drawn_kwh = np.maximum.accumulate(np.maximum(gained_kwh, 0.0)) - gained_kwh
    needed_kw = float(max(limits.least_discharge_kw.max(), limits.least_charge_kw.max()))
    impossible = _inverter_too_small(site, params, limits) or _store_runs_dry(
        site, params, gained_kwh, drawn_kwh
    )
    return Screening(stats, cost, margin_per_kwh, need, needed_kw, float(drawn_kwh.max()), impossible)


def _best_margin_per_kwh(site: Site, params: Parameters, limits: FlowLimits) -> float:
    """The best pair of a step that can charge and another that can discharge, in an order that is allowed."""
    stats = site_statistics(site)
    if stats.lowest_per_kwh < 0 or stats.sells_above_buy or not (stats.stepwise and _may_rest(params)):
        return math.nan
    more_per_kwh, less_per_kwh = _marginal_prices(site, params.export_limit_kw)
    paid = np.where(
        limits.most_charge_kw > 0, more_per_kwh * (refill_ratio(params) / params.battery_efficiency), math.inf
    )
    earned = np.where(limits.most_discharge_kw > 0, less_per_kwh * params.discharge_efficiency, -math.inf)
    best = 0.0
    if params.initial_soc < params.max_soc:
        best = (earned[1:] - np.minimum.accumulate(paid[:-1])).max(initial=best)
    if params.initial_soc > params.min_soc:
        best = (np.maximum.accumulate(earned[:-1]) - paid[1:]).max(initial=best)
    return float(best)


def _may_rest(params: Parameters) -> bool:
    """Whether the battery can stay idle at no cost, and gains only by trades that lose nothing in store."""
    return (
        params.controller == "optimal"
        and params.final_soc == params.initial_soc
        and not params.self_discharge_per_day
    )


@lru_cache(maxsize=2)
def _marginal_prices(site: Site, export_limit_kw: float) -> tuple[FloatArray, FloatArray]:
    """With the battery idle: what one more kWh of load would cost, and what one less would save."""
    stats, buy, sell = site_statistics(site), site.prices.buy_per_kwh, site.prices.sell_per_kwh
    if stats.one_price and stats.surplus_kw < export_limit_kw:
        return buy, buy
    net_kw = stats.net_kw
    return (
        np.where(net_kw >= 0, buy, sell * (net_kw >= -export_limit_kw)),
        np.where(net_kw > 0, buy, sell * (net_kw > -export_limit_kw)),
    )


def _inverter_too_small(site: Site, params: Parameters, limits: FlowLimits) -> str | None:
    if math.isinf(params.inverter_kw):
        return None
    needed_kw = np.maximum(
        limits.least_discharge_kw * params.discharge_efficiency,
        limits.least_charge_kw / params.battery_efficiency,
    )
    failing = needed_kw > params.inverter_kw + site_statistics(site).noise_kw
    if not failing[step := int(failing.argmax())]:
        return None
    limit = "import" if limits.least_discharge_kw[step] else "export"
    rating = "fixed_power_kw" if params.fixed_power_kw == params.inverter_kw else "inverter_kw"
    return (
        f"At {site.step_label(step)} the {limit} limit needs {needed_kw[step]:.4g} kW of the battery, "
        f"but {rating} is {params.inverter_kw:g}."
    )


def _store_runs_dry(
    site: Site, params: Parameters, gained_kwh: FloatArray, drawn_kwh: FloatArray
) -> str | None:
    """Charge an endless battery as fast as the limits allow; `gained_kwh` is how its store then changes."""
    noise_kwh = site_statistics(site).noise_kw * site.steps * site.step_h
    if params.initial_soc == params.min_soc:
        failing = gained_kwh < -noise_kwh
        if failing[step := int(failing.argmax())]:
            return (
                f"No battery can hold the import limit: even charging as fast as the limits allow, "
                f"it is {-gained_kwh[step]:.4g} kWh short at {site.step_label(step)}."
            )
        return None
    owed_kwh = drawn_kwh[-1] if params.initial_soc == params.max_soc else -gained_kwh[-1]
    if owed_kwh > noise_kwh and params.final_soc >= params.initial_soc and params.controller == "optimal":
        return (
            f"No battery can hold the import limit and end as full as it began: even charging as fast as the "
            f"limits allow, it is {owed_kwh:.4g} kWh short after {site.step_label(site.steps - 1)}."
        )
    return None


def capacity_floor_kwh(screening: Screening, params: Parameters) -> float:
    """No smaller battery holds the limits. Where power decides, it is the lower bound of Proposition 5."""
    return max(
        screening.needed_kw * params.charge_time_h, screening.needed_kwh / (params.max_soc - params.min_soc)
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
        and _may_rest(params)
        and params.battery_export
        and params.grid_charging
        and params.discharge_efficiency == params.battery_efficiency
        and params.initial_soc == 0
        and params.max_soc == 1
    )
