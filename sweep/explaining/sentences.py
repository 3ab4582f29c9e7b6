"""Sentences on one scenario: why it has its size, what binds, what it is worth, and what to be wary of."""

import math
from collections.abc import Iterator

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.columns import Status
from grids.parameters import Parameters
from grids.purchase import is_part_year
from jobs.dispatch.curve import Point
from jobs.model.battery import Dispatch, wear_per_kwh
from jobs.model.finance import YEAR_H, Aging
from jobs.model.limits import Connection
from jobs.model.outage import COUNTED_H
from jobs.model.site import Site
from sweep.explaining.solving import MOST_SAVINGS, Solved
from sweep.running.answers import scenario_warnings
from sweep.text.labels import NO_BATTERY_REPAYS, capitalized
from sweep.text.numbers import listed, number, percent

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
    if solved.scenario.row["optimize_pv"] and answer.pv_size_kwp >= 0:
        array = f"The array is chosen too: {number(answer.pv_size_kwp)} kWp"
        at_most = math.isclose(answer.pv_size_kwp, solved.scenario.row["pv_kwp"] or math.inf)
        yield f"{array}, all that pv_kwp allows." if at_most else f"{array}."
    if answer.reason:
        yield answer.reason
    if answer.status in (Status.OPTIMAL, Status.PEAK_ONLY):
        yield from _goal(solved)
    if (smallest_kwh := solved.smallest_feasible_kwh) > 0:
        holds = "holds the limits" + " and meets the survival target" * bool(
            solved.scenario.params.survival_target
        )
        if smallest_kwh >= answer.capacity_kwh:
            yield f"No smaller battery {holds}."
        else:
            yield f"The smallest battery that {holds} has {_kwh(smallest_kwh)}."
    smaller = solved.most_savings
    if smaller and not solved.oversized and smaller.capacity_kwh < answer.capacity_kwh:
        yield f"{_kwh(smaller.capacity_kwh)} gives {MOST_SAVINGS:.0%} of the savings."


def _goal(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if params.goal == "fixed":
        yield "The size is given by fixed_capacity_kwh."
    elif params.goal == "economic":
        if answer.capacity_kwh > 0:
            yield from _economic_size(solved)
        elif len(solved.points) > 1:
            small = _nearest_to_paying(solved)
            to_a_year = YEAR_H / solved.scenario.row["horizon_h"]
            saves = max(solved.points[0].cost - small.cost, 0) * to_a_year
            owning = (solved.capital_cost(small.capacity_kwh) - solved.capital_cost(0.0)) * to_a_year
            yield (
                f"A battery of {_kwh(small.capacity_kwh)} would save {number(round(saves, 6))} a year, "
                f"and cost {number(owning)} a year to own{', its aging included' * solved.ages}."
            )
    elif params.savings_share < 1 and answer.savings > 0:
        yield f"It is the smallest that keeps {100 * params.savings_share:.6g}% of the best savings."
    else:
        tolerance = solved.scenario.search.cost_tolerance
        yield f"This is the critical size: no larger battery lowers the cost by {tolerance:g} or more."


def _economic_size(solved: Solved) -> Iterator[str]:
    row, total = solved.scenario.row, "total of bill, wear and capital cost"
    if solved.ages:
        yield "Of the sizes tried, it has the highest net present value over the years in which it ages."
    elif row["controller"] != "optimal":
        yield f"Of the sizes tried, it has the lowest {total}. A controller's cost need not fall with size."
    elif solved.answer.optimality_gap > 0:
        yield f"No other size has a {total} that is lower by more than the gap."
    else:
        yield f"No other size has a lower {total}."
    held = [what for what, flag in (("power", "optimize_power"), ("array", "optimize_pv")) if row[flag]]
    if held:
        yield f"The cost curve keeps the chosen {' and '.join(held)}."


def _nearest_to_paying(solved: Solved) -> Point:
    """The smallest battery on the curve, unless a fixed price or draw makes a larger one repay more."""
    params, points = solved.scenario.params, solved.points[1:]
    if not (params.capex_fixed or params.standby_kw or params.fixed_power_kw < math.inf):
        return points[0]
    return min(points, key=lambda each: each.cost + solved.capital_cost(each.capacity_kwh))


def controller(solved: Solved) -> Iterator[str]:
    name, ideal, answer = solved.scenario.params.controller, solved.ideal, solved.answer
    if ideal is None or not ideal.savings > 0:
        return
    kept = f"keeps {percent(answer.savings / ideal.savings)}" if answer.savings > 0 else "keeps none"
    yield (
        f"{name} {kept} of the {number(ideal.savings)} that this battery would save with perfect foresight, "
        f"which would make its net present value {number(ideal.npv)}."
    )


def threshold(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if answer.status in (Status.INFEASIBLE, Status.FAILED):
        return
    wear = f"{number(wear_per_kwh(params))} for each kWh discharged"
    yield f"The dispatch counts wear at {wear}, but it is not paid." if solved.ages else f"Wear costs {wear}."
    if params.controller != "optimal":
        return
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
    answer = solved.answer
    if answer.capacity_kwh > 0:
        yield from _battery_economics(solved)
    if solved.priced_kwp and math.isfinite(answer.cost_without_system - answer.cost):
        flow = solved.cash_flow(answer.capacity_kwh, solved.savings(system=True), solved.priced_kwp)
        what = "PV and battery together cost" if answer.capacity_kwh else "The PV costs"
        yield (
            f"{what} {number(flow.purchase_cost)}. Against a site with neither, that saves "
            f"{number(flow.savings_per_year)} {'in the first year' if solved.ages else 'a year'}, for a net "
            f"present value of {number(flow.npv)}."
        )


def _battery_economics(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    flow = solved.cash_flow(answer.capacity_kwh, savings := solved.savings())
    yearly, upkeep = flow.savings_per_year, flow.om_per_year
    yield (
        f"The battery costs {number(flow.purchase_cost)} to buy and "
        f"{'saves' if yearly >= 0 else 'loses'} {number(abs(yearly))} "
        + ("in the first year" if params.price_escalation or solved.ages else "a year")
        + (f", before {number(upkeep)} of upkeep." if upkeep else ".")
    )
    if isinstance(savings, Aging):
        if replaced := [str(year) for year, each in enumerate(savings.replaced, 1) if each]:
            yield f"It is replaced after year{'s' * (len(replaced) > 1)} {listed(replaced)}."
        left = percent(answer.final_capacity_kwh / answer.capacity_kwh)
        yield f"It ends its life with {left} of its capacity."
    if math.isfinite(flow.min_debt_coverage):
        yield (
            f"A loan pays {number(params.loan_share * flow.purchase_cost)} of the price, and its least debt "
            f"coverage is {flow.min_debt_coverage:.2f}. What follows is for the owner's own money."
        )
    if math.isnan(flow.payback_years):
        yield "It never pays back."
    elif flow.payback_years > params.lifetime_years:
        yield f"It would pay back in {flow.payback_years:,.1f} years, after the end of its life."
    else:
        yield f"It pays back in {flow.payback_years:,.1f} years."
    yield (
        f"Its net present value over {params.lifetime_years:g} years at {100 * params.discount_rate:.4g}% is "
        + number(answer.npv)
        + (f", and its IRR {flow.irr:z,.1%}." if math.isfinite(flow.irr) else ".")
    )
    if solved.smallest_feasible_kwh > 0:
        unvalued = "backup power" if params.survival_target else "holding the limits"
        yield f"These figures put no value on {unvalued}."
    elif params.goal == "critical" and answer.npv < 0:
        yield 'The critical size ignores the purchase price; goal = "economic" finds the size that pays best.'


def backup(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if math.isnan(answer.outage_survival):
        return

    def lasts(hours: float) -> str:
        return f"{number(hours)} h{' or more' * (hours >= max(COUNTED_H, params.outage_h))}"

    site = "In the first year, the site" if solved.ages else "The site"
    yield (
        f"{site} survives {percent(answer.outage_survival)} "
        f"of the outages of {params.outage_h:g} h. It runs for {lasts(answer.backup_median_h)} from the "
        f"median start, and for {lasts(answer.backup_worst_h)} from the worst."
    )


def notes(solved: Solved) -> Iterator[str]:
    row, answer = solved.scenario.row, solved.answer
    if row["status"] in (Status.SKIPPED, Status.FAILED):
        again = "It failed again just now." if answer.status == Status.FAILED else "It was solved just now."
        yield f"The results list this scenario as {row['status']}: {row['reason']} {again}"
    yield from solved.warnings
    site, params, battery = solved.scenario.site, solved.scenario.params, solved.with_battery
    yield from scenario_warnings(
        {**row, **answer._asdict()}, site, params, lambda: battery.dispatch if battery else None
    )
    if answer.optimality_gap > 0:
        wide = answer.status == Status.OPTIMAL and answer.reason
        yield (
            f"This bill is not convex, so the answer has a gap: its cost is proved to lie within "
            f"{number(answer.optimality_gap)} of the least. "
            + ("That is more than max_gap allows." if wide else "max_gap under [search] narrows that.")
        )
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
    if is_part_year(row["horizon_h"]) and (economic or answer.capacity_kwh > 0):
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


def battery_limits(site: Site, params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    """For a capacity above zero."""
    usable_kwh = np.maximum(dispatch.usable_kwh, 1e-12)
    if rated := params.fixed_power_kw < math.inf:
        loading = _rated_flow_kw(site, params, dispatch) / params.fixed_power_kw
    else:
        loading = (dispatch.charge_kw + dispatch.discharge_kw) * params.charge_time_h / usable_kwh[:-1]
    if loading.max() < 1e-9:
        yield "The battery stays idle."
        return
    state = dispatch.stored_kwh / usable_kwh
    lowest_soc = max(params.min_soc, params.reserve_soc)
    fill = (state[1:] - lowest_soc) / (params.max_soc - lowest_soc)
    at_rating, full, empty = loading >= _REACHED, fill >= _REACHED, fill <= 1 - _REACHED
    # An empty store calls for more capacity only if a larger one would have started with more.
    energy_binds = full.any() or params.survival_target or (params.initial_soc > lowest_soc and empty.any())
    if at_rating.any():
        yield f"The battery runs at its full power {_in_steps(at_rating)}"
    else:
        yield f"The battery uses at most {percent(loading.max())} of its power"
    if full.any():
        yield f"and is full {_in_steps(full)}."
    else:
        yield f"and stays between {max(state.min(), 0):.0%} and {state.max():.0%} charged."
    if at_rating.any() and not energy_binds:
        same = "the same power" if rated else "a shorter charge_time_h"
        yield f"Power binds, not energy: with {same} a smaller battery would do as much."
    elif energy_binds and not at_rating.any():
        less = "less power" if rated else "a longer charge_time_h"
        yield f"Energy binds, not power: {less} would do as much."


def _rated_flow_kw(site: Site, params: Parameters, dispatch: Dispatch) -> FloatArray:
    """The battery's power where its ratings apply: on the AC side, or on the bus of a shared inverter."""
    ac_kw = np.abs(Connection.of(site, params).ac_kw(dispatch.charge_kw - dispatch.discharge_kw))
    return ac_kw / site.inverter_efficiency if params.coupling == "dc" else ac_kw


def connection_limits(site: Site, params: Parameters, dispatch: Dispatch) -> Iterator[str]:
    rated_kw = _rated_flow_kw(site, params, dispatch)
    charge_kw, discharge_kw = rated_kw * (dispatch.charge_kw > 0), rated_kw * (dispatch.discharge_kw > 0)
    pv_inverter_kw = np.abs(
        dispatch.pv_kw - dispatch.curtailed_kw - dispatch.battery_kw * (params.coupling == "dc")
    )
    for name, power_kw, limit_kw, flow_kw in (
        ("import", dispatch.import_kw, params.import_limit_kw, dispatch.import_kw),
        ("inverter", rated_kw, params.inverter_kw, rated_kw),
        ("charge", charge_kw, params.charge_limit_kw, charge_kw),
        ("discharge", discharge_kw, params.discharge_limit_kw, discharge_kw),
        ("PV inverter's", pv_inverter_kw, site.inverter_kw, pv_inverter_kw),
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
    for name, power_kw, limits_kw, flow_kw in (
        ("import", dispatch.import_kw, site.prices.import_limit_kw, dispatch.import_kw),
        (
            "export",
            dispatch.export_kw,
            site.prices.export_limit_kw,
            dispatch.export_kw + dispatch.curtailed_kw,
        ),
    ):
        if limits_kw is not None:
            reached = (power_kw >= limits_kw * (1 - 1e-6)) & (flow_kw > _NO_POWER_KW)
            how = f"reached {_in_steps(reached)}" if reached.any() else "never reached"
            yield f"The tariff's {name} limit is {how}."


def _in_steps(steps: BoolArray) -> str:
    return f"in {int(steps.sum()):,} of {len(steps):,} steps"


def paragraphs(solved: Solved) -> dict[str, str]:
    """By heading, without those that have nothing to say."""
    sentences = {
        "Size": size(solved),
        "Tariff": _tariff_terms(solved),
        "What binds": _binding(solved),
        "Controller": controller(solved),
        "Backup": backup(solved),
        "Threshold": threshold(solved),
        "Bounds": bounds(solved),
        "Economics": economics(solved),
    }
    return {label: joined for label, each in sentences.items() if (joined := " ".join(each))}


def _tariff_terms(solved: Solved) -> Iterator[str]:
    terms, row = solved.scenario.site.prices.terms, solved.scenario.row
    yield from terms
    if terms and (scales := [name for name in ("price_scale", "sell_scale") if row.get(name, 1) != 1]):
        yield f"These prices are before {' and '.join(scales)}."


def _binding(solved: Solved) -> Iterator[str]:
    if solved.with_battery:
        site, params, dispatch = solved.scenario.site, solved.scenario.params, solved.with_battery.dispatch
        if solved.answer.capacity_kwh > 0:
            yield from battery_limits(site, params, dispatch)
            if cycles := site.step_h * dispatch.discharge_kw.sum() / solved.answer.capacity_kwh:
                yield f"Its discharge comes to {number(round(cycles, 2))} full cycles."
            if standby_kwh := params.standby_kw * site.step_h * site.steps:
                yield f"Its standby draws {number(standby_kwh)} kWh."
        yield from connection_limits(site, params, dispatch)
