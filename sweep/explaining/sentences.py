"""Sentences on one scenario: why it has its size, what binds, what it is worth, and what to be wary of."""

import math
from collections.abc import Iterator

import numpy as np

from grids.arrays import BoolArray
from grids.columns import Status
from grids.config.warnings import MOST_OF_A_YEAR_H
from grids.parameters import Parameters
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.finance import YEAR_H
from jobs.model.site import Site
from sweep.explaining.solving import MOST_SAVINGS, Solved
from sweep.running.answers import scenario_warnings
from sweep.text.labels import NO_BATTERY_REPAYS, capitalized
from sweep.text.numbers import number, percent

_REACHED = 0.99
"""A size is rounded up and found within a tolerance, so a limit that sets it is only nearly reached."""
_NO_POWER_KW = 1e-6


def size(solved: Solved) -> Iterator[str]:
    answer = solved.answer
    if answer.capacity_kwh > 0:
        yield f"{_kwh(answer.capacity_kwh)} and {number(answer.power_kw)} kW."
    elif answer.capacity_kwh == 0:
        unpaid = solved.scenario.params.goal == "economic" and answer.status == Status.OPTIMAL
        yield f"{capitalized(NO_BATTERY_REPAYS)}." if unpaid else "No battery."
    if answer.reason:
        yield answer.reason
    if answer.status in (Status.OPTIMAL, Status.PEAK_ONLY):
        yield from _goal(solved)
    if (smallest_kwh := solved.smallest_feasible_kwh) > 0:
        if smallest_kwh >= answer.capacity_kwh:
            yield "No smaller battery holds the limits."
        else:
            yield f"The smallest battery that holds the limits has {_kwh(smallest_kwh)}."
    smaller = solved.most_savings
    if smaller and not solved.oversized and smaller.capacity_kwh < answer.capacity_kwh:
        yield f"{_kwh(smaller.capacity_kwh)} gives {MOST_SAVINGS:.0%} of the savings."


def _goal(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if params.goal == "fixed":
        yield "The size is given by fixed_capacity_kwh."
    elif params.goal == "economic":
        if answer.capacity_kwh > 0:
            yield "No other size has a lower total of bill, wear and capital cost."
        elif len(solved.points) > 1:
            small = solved.points[1]
            flow = solved.cash_flow(small.capacity_kwh, max(solved.points[0].cost - small.cost, 0))
            saves, owning = (
                flow.savings_per_year,
                flow.capital_cost * YEAR_H / solved.scenario.row["horizon_h"],
            )
            yield (
                f"A battery of {_kwh(small.capacity_kwh)} would save {number(round(saves, 6))} a year, "
                f"and cost {number(owning)} a year to own."
            )
    elif params.savings_share < 1 and answer.savings > 0:
        yield f"It is the smallest that keeps {100 * params.savings_share:.6g}% of the best savings."
    else:
        tolerance = solved.scenario.search.cost_tolerance
        yield f"This is the critical size: no larger battery lowers the cost by {tolerance:g} or more."


def threshold(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if answer.status in (Status.INFEASIBLE, Status.FAILED):
        return
    yield f"Wear costs {number(wear_per_kwh(params))} for each kWh discharged."
    if answer.k_break_even_per_kwh > 0:
        yield (
            f"Trading pays for it while battery_cost_per_kwh is below {number(answer.k_break_even_per_kwh)}; "
            f"here it is {number(params.battery_cost_per_kwh)}."
        )
    elif answer.k_break_even_per_kwh == 0:
        yield "Even without wear, no trade would pay for its losses."
    if math.isfinite(answer.k_threshold_per_kwh):
        yield f"The paper's looser threshold is {number(answer.k_threshold_per_kwh)}."


def bounds(solved: Solved) -> Iterator[str]:
    answer = solved.answer
    if solved.scenario.params.goal != "critical" or not answer.capacity_kwh > 0:
        return
    if math.isfinite(answer.upper_bound_kwh):
        yield (
            f"The paper puts the critical size between {number(answer.lower_bound_kwh)} and "
            f"{number(answer.upper_bound_kwh)} kWh."
        )
    if answer.capacity_kwh > answer.upper_bound_kwh:
        yield "Its upper bound is too low here, because it ignores the discharge rate."
    if math.isfinite(answer.cost_lower_bound):
        yield f"Its lower bound on the cost is {number(answer.cost_lower_bound)}."


def economics(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if not answer.capacity_kwh > 0:
        return
    flow = solved.cash_flow(answer.capacity_kwh, answer.savings)
    yearly, upkeep = flow.savings_per_year, flow.om_per_year
    yield (
        f"The battery costs {number(flow.purchase_cost)} to buy and "
        f"{'saves' if yearly >= 0 else 'loses'} {number(abs(yearly))} a year"
        + (f", before {number(upkeep)} of upkeep." if upkeep else ".")
    )
    if math.isnan(answer.payback_years):
        yield "It never pays back."
    else:
        yield f"It pays back in {answer.payback_years:,.1f} years."
    yield (
        f"Its net present value over {params.lifetime_years:g} years at {100 * params.discount_rate:.4g}% is "
        f"{number(answer.npv)}."
    )
    if solved.smallest_feasible_kwh > 0:
        yield "These figures put no value on holding the limits."
    elif params.goal == "critical" and answer.npv < 0:
        yield 'The critical size ignores the purchase price; goal = "economic" finds the size that pays best.'


def notes(solved: Solved) -> Iterator[str]:
    row, answer = solved.scenario.row, solved.answer
    if row["status"] in (Status.SKIPPED, Status.FAILED):
        again = "It failed again just now." if answer.status == Status.FAILED else "It was solved just now."
        yield f"The results list this scenario as {row['status']}: {row['reason']} {again}"
    yield from solved.warnings
    yield from scenario_warnings({**row, **answer._asdict()}, solved.scenario.site, solved.scenario.params)
    yield from _disagreement(solved)
    if solved.most_savings and solved.oversized:
        smaller_kwh = solved.most_savings.capacity_kwh
        yield (
            f"The size is far above the {_kwh(smaller_kwh)} that gives {MOST_SAVINGS:.0%} of the savings: "
            f"the other {_kwh(answer.capacity_kwh - smaller_kwh)} add only "
            f"{number(answer.savings - solved.most_savings.savings)}. For a size to buy, set savings_share = "
            f'{MOST_SAVINGS} or goal = "economic".'
        )
    economic = row["goal"] == "economic" and answer.status == Status.OPTIMAL
    if row["horizon_h"] < MOST_OF_A_YEAR_H and (economic or answer.capacity_kwh > 0):
        what = "The size and the yearly figures" if economic else "The yearly figures"
        yield (
            f"{what} extrapolate a year from {row['horizon_h']:g} h, as if every season were the same. "
            "For a purchase decision use horizon_h = 8760."
        )


def _disagreement(solved: Solved) -> Iterator[str]:
    if solved.with_battery is None:
        return
    bill = solved.with_battery.bill
    allowed = max(solved.scenario.search.cost_tolerance, 1e-6 * sum(map(abs, bill)))
    if abs(bill.total - solved.answer.cost) > allowed:
        yield (
            f"Solved again, this size costs {bill.total:.8g}, but the results say {solved.answer.cost:.8g}. "
            "They may come from another version of sweep; run the grid again."
        )


def _kwh(capacity_kwh: float) -> str:
    return f"{capacity_kwh:,.7g} kWh"


def battery_limits(params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    """For a capacity above zero."""
    usable_kwh = np.maximum(dispatch.usable_kwh, 1e-12)
    loading = (dispatch.charge_kw + dispatch.discharge_kw) * params.charge_time_h / usable_kwh[:-1]
    if loading.max() < 1e-9:
        yield "The battery stays idle."
        return
    state = dispatch.stored_kwh / usable_kwh
    fill = (state[1:] - params.min_soc) / (params.max_soc - params.min_soc)
    at_rating, full, empty = loading >= _REACHED, fill >= _REACHED, fill <= 1 - _REACHED
    # An empty store calls for more capacity only if a larger one would have started with more.
    energy_binds = full.any() or (params.initial_soc > params.min_soc and empty.any())
    if at_rating.any():
        yield f"The battery runs at its full power {_in_steps(at_rating)}"
    else:
        yield f"The battery uses at most {percent(loading.max())} of its power"
    if full.any():
        yield f"and is full {_in_steps(full)}."
    else:
        yield f"and stays between {max(state.min(), 0):.0%} and {state.max():.0%} charged."
    if at_rating.any() and not energy_binds:
        yield "Power binds, not energy: with a shorter charge_time_h a smaller battery would do as much."
    elif energy_binds and not at_rating.any():
        yield "Energy binds, not power: a longer charge_time_h would do as much."


def connection_limits(site: Site, params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    ac_kw = (
        dispatch.charge_kw / params.battery_efficiency + dispatch.discharge_kw * params.discharge_efficiency
    )
    for name, power_kw, limit_kw, flow_kw in (
        ("import", dispatch.import_kw, params.import_limit_kw, dispatch.import_kw),
        ("inverter", ac_kw, params.inverter_kw, ac_kw),
        # A limit of zero is met in every step, but matters only where PV is turned down.
        ("export", dispatch.export_kw, params.export_limit_kw, dispatch.export_kw + dispatch.curtailed_kw),
    ):
        reached = (power_kw >= limit_kw * (1 - 1e-6)) & (flow_kw > _NO_POWER_KW)
        limit = f"The {name} limit of {number(limit_kw)} kW"
        if reached.any():
            first = site.step_label(int(reached.argmax()))
            yield f"{limit} is reached {_in_steps(reached)}, first at {first}."
        elif 0 < limit_kw < math.inf:
            yield f"{limit} is never reached."


def _in_steps(steps: BoolArray) -> str:
    return f"in {int(steps.sum()):,} of {len(steps):,} steps"


def paragraphs(solved: Solved) -> dict[str, str]:
    """By heading, without those that have nothing to say."""
    sentences = {
        "Size": size(solved),
        "What binds": _binding(solved),
        "Threshold": threshold(solved),
        "Bounds": bounds(solved),
        "Economics": economics(solved),
    }
    return {label: joined for label, each in sentences.items() if (joined := " ".join(each))}


def _binding(solved: Solved) -> Iterator[str]:
    if solved.with_battery:
        site, params, dispatch = solved.scenario.site, solved.scenario.params, solved.with_battery.dispatch
        if solved.answer.capacity_kwh > 0:
            yield from battery_limits(params, dispatch)
        yield from connection_limits(site, params, dispatch)
