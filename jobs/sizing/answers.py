"""From the outcome of sizing a scenario to the columns of its row."""

import math
import time
from functools import lru_cache
from typing import NamedTuple

from grids.columns import Answer, Status
from grids.parameters import Parameters
from jobs.dispatch.curve import Point
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.battery import Dispatch, rating_kw
from jobs.model.bill import meter_bill
from jobs.model.energy import Flows, pv_output_kwh, self_consumption, self_sufficiency, site_totals
from jobs.model.finance import cash_flow, system_figures
from jobs.model.outage import Survival
from jobs.model.site import CACHED_SITES, Site, site_statistics
from jobs.sizing.screens import Screening, paper_bounds

_COST_DIGITS = 9
_DISCHARGE_DIGITS = 6
_FLOW_DIGITS = 8
_OFF_CENTRE = 0.0137
"""Decimal inputs often give results exactly halfway between two roundings, where noise would decide."""


class Outcome(NamedTuple):
    """Before rounding."""

    status: Status
    reason: str | None
    capacity_kwh: float = math.nan
    savings: float = math.nan
    discharged_kwh: float = math.nan
    flows: Flows = Flows()
    gap: float = math.nan
    solver: str | None = None
    solves: int = 0
    survival: Survival = Survival()
    point: Point | None = None
    """Of the cost curve, where a solver gave the answer."""
    demand_savings: float = 0.0
    """It is 0 for an idle battery: no screen answers under a demand charge."""


def demand_savings(site: Site, params: Parameters, dispatch: Dispatch) -> float:
    if not (site.prices.demand or site.prices.months):
        return 0.0
    return _demand_charges(site, dispatch_without_battery(site, params)) - _demand_charges(site, dispatch)


@lru_cache(maxsize=2)
def _demand_charges(site: Site, dispatch: Dispatch) -> float:
    """It keeps those without a battery, which every other call asks for."""
    return meter_bill(site, dispatch.import_kw, dispatch.export_kw).demand


def answer(outcome: Outcome, site: Site, params: Parameters, screening: Screening, began_s: float) -> Answer:
    """`screening` is that of the site without a battery's standby draw."""
    stats, baseline, aging = screening.stats, screening.cost_without_battery, params.aging_coefficient
    capacity_kwh, typical_cost, totals = outcome.capacity_kwh, stats.typical_cost, site_totals(site)
    savings = _rounded(outcome.savings, typical_cost, _COST_DIGITS)
    discharged_kwh = _rounded(outcome.discharged_kwh, stats.typical_kw, _DISCHARGE_DIGITS)
    flows, sufficiency, consumption = _energy_figures(outcome.flows, site)
    cost, bounds = baseline - savings, paper_bounds(stats, params, baseline)
    battery = cash_flow(params, stats.horizon_h, capacity_kwh, savings)
    purchase_cost, capital_cost, system_npv = system_figures(
        params, stats.horizon_h, capacity_kwh, totals.cost_without_system - cost, site.pv_kwp
    )
    return Answer(
        status=outcome.status,
        reason=outcome.reason,
        capacity_kwh=capacity_kwh,
        power_kw=rating_kw(params, capacity_kwh),
        final_capacity_kwh=capacity_kwh,
        cost=cost,
        cost_without_battery=baseline,
        savings=savings,
        demand_savings=_rounded(outcome.demand_savings, typical_cost, _COST_DIGITS)
        if math.isfinite(savings)
        else math.nan,
        savings_fraction=savings / baseline if baseline > 1e-12 * typical_cost else math.nan,
        capacity_loss_kwh=aging * discharged_kwh,
        k_threshold_per_kwh=bounds.k_threshold_per_kwh,
        k_break_even_per_kwh=screening.best_margin_per_kwh / aging if aging else math.nan,
        lower_bound_kwh=bounds.lower_bound_kwh,
        upper_bound_kwh=bounds.upper_bound_kwh,
        cost_lower_bound=bounds.cost_lower_bound,
        capital_cost=capital_cost,
        total_cost=cost + capital_cost,
        npv=battery.npv,
        payback_years=battery.payback_years,
        irr=battery.irr,
        break_even_price=battery.break_even_price,
        min_debt_coverage=battery.min_debt_coverage,
        purchase_cost=purchase_cost,
        battery_purchase_cost=battery.purchase_cost,
        pv_size_kwp=site.pv_kwp,
        cost_without_system=totals.cost_without_system,
        system_npv=system_npv,
        load_kwh=totals.load_kwh,
        pv_kwh=pv_output_kwh(totals, flows),
        clipped_kwh=flows.clipped_kwh,
        import_kwh=flows.import_kwh,
        export_kwh=flows.export_kwh,
        peak_import_kw=flows.peak_import_kw,
        peak_without_battery_kw=_energy_figures(screening.idle, site)[0].peak_import_kw,
        self_sufficiency=sufficiency,
        self_consumption=consumption,
        cycles=discharged_kwh / capacity_kwh if capacity_kwh else 0.0,
        outage_survival=outcome.survival.outage_survival,
        backup_median_h=outcome.survival.backup_median_h,
        backup_worst_h=outcome.survival.backup_worst_h,
        optimality_gap=_rounded(outcome.gap, typical_cost, _COST_DIGITS),
        solver=outcome.solver,
        solves=outcome.solves,
        solve_seconds=time.perf_counter() - began_s,
    )


@lru_cache(maxsize=CACHED_SITES)
def _energy_figures(unrounded: Flows, site: Site) -> tuple[Flows, float, float]:
    """The flows, self-sufficiency and self-consumption, which a site's screened scenarios share."""
    typical_kw, totals = site_statistics(site).typical_kw, site_totals(site)
    flows = Flows(*[_rounded(each, typical_kw, _FLOW_DIGITS) for each in unrounded])
    sufficiency = _rounded(self_sufficiency(totals, flows), 1.0, _FLOW_DIGITS)
    return flows, sufficiency, _rounded(self_consumption(totals, flows), 1.0, _FLOW_DIGITS)


def _rounded(value: float, typical: float, digits: int) -> float:
    """To this many digits after the leading one of `value` or `typical`. Later ones depend on past solves."""
    if value == 0 or math.isnan(value):
        return value + 0.0
    places = digits - math.floor(math.log10(max(abs(value), typical)))
    return round(value + _OFF_CENTRE * 10.0**-places, places) + 0.0
