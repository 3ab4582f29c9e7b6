"""Propositions 4 and 5 of Ru, Kleissl and Martínez, as published. They are reported, never relied on."""

import math
from typing import NamedTuple

from grids.parameters import Parameters
from jobs.model.site import SiteStatistics


class PaperBounds(NamedTuple):
    """NaN where a proposition does not apply."""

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
    return PaperBounds(
        spread_per_kwh * eta / aging if aging else math.nan,
        max(charge_time_h / eta * (stats.peak_kw - params.import_limit_kw), 0.0),
        max(eta * charge_time_h + aging * horizon_h / eta, eta * horizon_h) * intake_kw,
        cost_without_battery - margin_per_kwh * horizon_h * intake_kw if margin_per_kwh > 0 else math.nan,
    )


def _is_the_papers_battery(params: Parameters) -> bool:
    return (
        params.export_limit_kw == params.inverter_kw == math.inf
        and params.battery_export
        and params.grid_charging
        and params.discharge_efficiency == params.battery_efficiency
        and params.initial_soc == 0
        and params.max_soc == 1
    )
