"""Chooses the power and the array by trying them, where no one programme holds all the sizes.

That is so with yearly aging, and with a survival target, whose floors move with the power and the array. Each
trial is an ordinary scenario that sizes its own capacity.
"""

import math
import time

from grids.columns import Answer, Status
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import SolverError, TimeLimitError
from jobs.model.design import as_chosen
from jobs.model.site import Site, site_statistics
from jobs.sizing.climbing import Height, climb
from jobs.sizing.lifetime import Size

_ARRAY_STEPS = 200
_POWER_DIGITS = 2
"""The power is chosen to this many digits after the first of the site's typical power."""
_TOLERANCE = 1e-4
"""Of a typical bill."""
_MOST_ROUNDS = 4


def size_by_trials(site: Site, params: Parameters, search: Search, size: Size) -> Answer:
    """Climbs along the power and the array in turn, until neither gains."""
    began_s, stats = time.perf_counter(), site_statistics(site)
    step_kw = 10.0 ** (math.floor(math.log10(stats.typical_kw)) - _POWER_DIGITS)
    most_power = (
        params.inverter_kw if math.isinf(params.inverter_kw) else math.ceil(params.inverter_kw / step_kw)
    )
    deadline_s = solver_time_s() + search.time_limit_s
    trials: dict[tuple[int, int], Answer] = {}

    def height(power: int, array: int) -> Height:
        if (power, array) not in trials:
            if solver_time_s() > deadline_s:
                raise TimeLimitError
            power_kw = min(float(f"{power * step_kw:.12g}"), params.inverter_kw)
            pv_kwp = (
                site.pv_kwp if array == _ARRAY_STEPS else float(f"{site.pv_kwp * array / _ARRAY_STEPS:.12g}")
            )
            chosen_site, chosen = as_chosen(site, params, power_kw, pv_kwp)
            trials[power, array] = size(chosen_site, chosen._replace(optimize_power=False, optimize_pv=False))
        if (found := trials[power, array]).status == Status.FAILED:
            raise SolverError(found.reason)
        return Height(
            -math.inf if math.isnan(found.total_cost) else -found.total_cost, found.capacity_kwh > 0
        )

    power, array = min(round(stats.typical_kw / step_kw), most_power), _ARRAY_STEPS
    tolerance, powers, arrays = _TOLERANCE * stats.typical_cost, [0.25, 1, 2.5], [0, array // 2, array]
    try:
        for _ in range(_MOST_ROUNDS if params.optimize_power and params.optimize_pv else 1):
            before = height(power, array).npv
            if params.optimize_power and most_power:
                guesses = [round(power * each) for each in powers]
                best = climb(lambda each: height(each, array), guesses, tolerance, 1, most_power)  # noqa: B023
                if best is not None and trials[best, array].capacity_kwh > 0:  # Else any power does as well.
                    power, powers = best, [1]
                elif best is not None:
                    power = best if math.isinf(before) else power
            if params.optimize_pv:
                best = climb(lambda each: height(power, each), arrays, tolerance, 0, _ARRAY_STEPS)  # noqa: B023
                array = array if best is None else best
                arrays = [array]
            if not height(power, array).npv > before + tolerance:
                break
        found = trials[power, array]
    except SolverError as error:
        found = Answer(Status.FAILED, str(error))
    solves = sum(each.solves for each in trials.values())
    return found._replace(solves=solves, solve_seconds=time.perf_counter() - began_s)
