"""Why a scenario has its size, what that size is worth, and what to be wary of, as sentences."""

import math
from collections.abc import Iterator

from grids.config.warnings import MOST_OF_A_YEAR_H
from jobs.model.battery import wear_per_kwh
from jobs.model.finance import YEAR_H, capital_per_kwh, purchase_per_kwh
from sweep.explaining.solving import MOST_SAVINGS, Solved
from sweep.text.numbers import number


def size(solved: Solved) -> Iterator[str]:
    answer = solved.answer
    if answer.capacity_kwh > 0:
        yield f"{_kwh(answer.capacity_kwh)} and {number(answer.power_kw)} kW."
    elif answer.capacity_kwh == 0:
        yield "No battery."
    if answer.reason:
        yield answer.reason
    if answer.status in ("optimal", "peak_only"):
        yield from _goal(solved)
    if (smallest_kwh := solved.smallest_feasible_kwh) > 0:
        if smallest_kwh >= answer.capacity_kwh:
            yield "No smaller battery holds the limits."
        else:
            yield f"The smallest battery that holds the limits has {_kwh(smallest_kwh)}."
    if solved.modest and not solved.oversized and solved.modest.capacity_kwh < answer.capacity_kwh:
        yield f"{_kwh(solved.modest.capacity_kwh)} gives {MOST_SAVINGS:.0%} of the savings."


def _goal(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if params.goal == "fixed":
        yield "The size is given by fixed_capacity_kwh."
    elif params.goal == "economic":
        yield "No other size has a lower total of bill, wear and capital cost."
        if answer.capacity_kwh == 0 and len(solved.points) > 1:
            small = solved.points[1]
            savings = max(solved.points[0].cost - small.cost, 0) * YEAR_H / solved.scenario.row["horizon_h"]
            yield (
                f"A battery of {_kwh(small.capacity_kwh)} would save {number(round(savings, 6))} a year, "
                f"and cost {number(small.capacity_kwh * capital_per_kwh(params, YEAR_H))} a year to own."
            )
    elif params.savings_share < 1 and answer.savings > 0:
        yield f"It is the smallest that keeps {100 * params.savings_share:.6g}% of the best savings."
    else:
        tolerance = solved.scenario.search.cost_tolerance
        yield f"This is the critical size: no larger battery lowers the cost by {tolerance:g} or more."


def threshold(solved: Solved) -> Iterator[str]:
    params, answer = solved.scenario.params, solved.answer
    if answer.status in ("infeasible", "failed"):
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
    yearly = answer.savings * YEAR_H / solved.scenario.row["horizon_h"]
    upkeep = answer.capacity_kwh * params.om_per_kwh_year
    yield (
        f"The battery costs {number(answer.capacity_kwh * purchase_per_kwh(params))} to buy and "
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
    if row["status"] in ("skipped", "failed"):
        again = "It failed again just now." if answer.status == "failed" else "It was solved just now."
        yield f"The results list this scenario as {row['status']}: {row['reason']} {again}"
    yield from solved.troubles
    yield from _disagreement(solved)
    if solved.modest and solved.oversized:
        modest_kwh = solved.modest.capacity_kwh
        yield (
            f"The size is far above the {_kwh(modest_kwh)} that gives {MOST_SAVINGS:.0%} of the savings: the "
            f"other {_kwh(answer.capacity_kwh - modest_kwh)} add only "
            f"{number(answer.savings - solved.modest.savings)}. For a size to buy, set savings_share = "
            f'{MOST_SAVINGS} or goal = "economic".'
        )
    economic = row["goal"] == "economic" and answer.status == "optimal"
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
