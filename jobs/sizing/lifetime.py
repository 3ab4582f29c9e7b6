"""Sizes a scenario with `lifetime_model = "yearly"`, in which the battery and the PV age.

Every year is an ordinary scenario with a given battery, and the ordinary sizer answers it.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from grids.columns import Answer, Status
from grids.parameters import Parameters
from grids.search import Search
from jobs.dispatch.clock import solver_time_s
from jobs.dispatch.curve import SolverError, TimeLimitError
from jobs.model.aging import Year, as_text, follow, has_threshold, interpolant, pv_share, with_pv
from jobs.model.design import with_pv_share
from jobs.model.finance import (
    YEAR_H,
    Aging,
    battery_price,
    cash_flow,
    present_value,
    savings_weights,
    system_figures,
)
from jobs.model.site import Site, site_statistics
from jobs.sizing.climbing import Height, climb

Size = Callable[[Site, Parameters], Answer]

_INTERPOLATION_ERROR = 1e-3
"""The estimated error in the NPV that is allowed, as a share of the price."""
_SMOOTH_H = 1000
"""A shorter horizon has too few days to smooth the kinks in its savings, so all its years are solved."""
_SEARCH_ERROR = 2e-4
"""The search ends when no size is expected to gain more than this share of the price."""
_CURVE_RATIO = 1.15
"""The shared cost curve is solved at the powers of this, in kWh."""
_MOST_STRIDES = 9
_CURVE_ERROR = 5e-3
"""It is trusted if its NPV is off by less than this share of the price and the NPV together."""
_TYPICAL_STORAGE_H = 4
_NEAR = (0.95, 1.1, 1.2)
_FAR = (1.0, 0.85, 0.6, 0.35, 1.3, 1.8, 2.6)
"""The first sizes to try, as multiples of the best one without aging."""


class _Candidate(NamedTuple):
    first_year: Answer
    aging: Aging | None = None
    """None if some year has no answer. `first_year` then says why."""


class _UnansweredYearError(Exception):
    def __init__(self, answer: Answer, year: int, capacity_kwh: float) -> None:
        self.answer, self.year, self.capacity_kwh = answer, year, capacity_kwh


def size_with_aging(site: Site, params: Parameters, search: Search, size: Size) -> Answer:
    """`size` answers a scenario in which one year repeats."""
    began_s, lifetime = time.perf_counter(), _Lifetime(site, params, search, size)
    try:
        found = lifetime.answer()
    except SolverError as error:
        found = Answer(Status.FAILED, str(error))
    return found._replace(solves=lifetime.solves, solve_seconds=time.perf_counter() - began_s)


def _curve_kwh(power: int) -> float:
    return float(f"{_CURVE_RATIO**power:.4g}")


class _Lifetime:
    def __init__(self, site: Site, params: Parameters, search: Search, size: Size) -> None:
        self._site, self._params, self._search, self._size = site, params, search, size
        self._repeated = params._replace(lifetime_model="repeated")
        self._horizon_h = site.steps * site.step_h
        self._error = _INTERPOLATION_ERROR if self._horizon_h >= _SMOOTH_H else 0.0
        self._uneven = has_threshold(params) or params.controller != "optimal"
        self._typical_kwh = _TYPICAL_STORAGE_H * site_statistics(site).typical_kw
        self._deadline_s = solver_time_s() + search.time_limit_s
        self._years: dict[tuple[float, float], Answer] = {}
        """By capacity and share of the PV output."""
        self._purchases: dict[float, _Candidate] = {}
        self.solves = 0

    def answer(self) -> Answer:
        params = self._params
        if params.goal == "fixed":
            return self._row(self._purchase(params.fixed_capacity_kwh))
        smooth = params.goal == "economic" and self._error and not self._uneven
        if smooth and (best := self._from_one_curve()) is not None:
            return self._row(self._purchase(self._kwh(best)))
        ageless = self._sized(self._site, self._repeated if params.goal == "critical" else self._unhindered)
        if math.isnan(ageless.capacity_kwh):
            return ageless
        settled = params.goal == "critical" or ageless.status == Status.UNECONOMIC
        if settled and (purchase := self._purchase(ageless.capacity_kwh)).aging:
            return self._row(purchase)._replace(status=ageless.status, reason=ageless.reason)
        start = round(ageless.capacity_kwh / self._search.capacity_step_kwh)
        best = self._least_lasting(start) if params.goal == "critical" else self._economic(start)
        if best is None:
            found = self._purchase(self._kwh(max(start, 1))).first_year
            return found._replace(reason=f"No size lasts through every year. {found.reason}")
        found = self._row(self._purchase(self._kwh(best)))
        if found.status == Status.OPTIMAL and ageless.status == Status.PEAK_ONLY:
            return found._replace(status=ageless.status, reason=ageless.reason)
        return found

    @property
    def _unhindered(self) -> Parameters:
        """Without the costs that any battery has, which could hide the best size of one that nearly pays."""
        params = self._repeated._replace(capex_fixed=0.0, rebate=0.0, standby_kw=0.0)
        return params._replace(capex_per_kw=0.0) if params.fixed_power_kw < math.inf else params

    def _kwh(self, multiple: int) -> float:
        return float(f"{multiple * self._search.capacity_step_kwh:.15g}")

    def _least_lasting(self, start: int) -> int | None:
        """The least multiple of the step, from `start` up, that holds the limits in every year."""

        def height(multiple: int) -> Height:
            return Height(-multiple if self._purchase(self._kwh(multiple)).aging else -math.inf)

        return climb(height, [start], 0.0, max(start, 1))

    def _economic(self, start: int) -> int | None:
        """The multiple of the step with the highest NPV. `start` is the best one without aging."""
        params = self._params

        def height(multiple: int) -> Height:
            return self._height(multiple, self._purchase(self._kwh(multiple)).aging)

        scale = start or math.ceil(self._typical_kwh / self._kwh(1))
        guesses = (
            [round(scale * each) for each in _FAR]
            if self._uneven
            else [round(start * each) for each in _NEAR]
        )
        best = climb(height, guesses, _SEARCH_ERROR * battery_price(params, self._kwh(scale)), 1)
        return 0 if (best is None or height(best).npv <= 0) and self._purchase(0.0).aging else best

    def _height(self, multiple: int, aging: Aging | None) -> Height:
        if aging is None:
            return Height(-math.inf)
        return Height(
            system_figures(self._params, self._horizon_h, self._kwh(multiple), aging, 0.0)[2], aging.replaced
        )

    def _from_one_curve(self) -> int | None:
        """The best multiple when all years are read from one cost curve, that of the PV's average year.

        Rows with other prices share that curve's points. None if the site needs a battery, if the best size
        is far from a typical one, or if its NPV is not confirmed by the years themselves.
        """
        params, weights = self._params, savings_weights(self._params)
        average_year = round(sum(year * each for year, each in enumerate(weights)) / sum(weights))
        if not (self._purchase(0.0).aging and (rough_kwh := self._best_on_curve_kwh(average_year))):
            return None
        heights: dict[int, Height] = {}

        def read(capacity_kwh: float, _: int) -> Year:
            capacity_kwh = max(capacity_kwh, self._kwh(1) / 2)
            nearest = round(math.log(capacity_kwh, _CURVE_RATIO))
            near_kwh = map(_curve_kwh, range(nearest - 1, nearest + 2))
            return interpolant({kwh: self._battery_year(kwh, average_year) for kwh in near_kwh})(capacity_kwh)

        def height(multiple: int) -> Height:
            error = self._error * battery_price(params, self._kwh(multiple))
            heights[multiple] = self._height(multiple, follow(params, self._kwh(multiple), read, error))
            return heights[multiple]

        guesses = [round(each * rough_kwh / self._kwh(1)) for each in _NEAR]
        with suppress(_UnansweredYearError):
            if best := climb(height, guesses, _SEARCH_ERROR * battery_price(params, rough_kwh), 1):
                npv = self._height(best, self._purchase(self._kwh(best)).aging).npv
                if abs(npv - heights[best].npv) < _CURVE_ERROR * (
                    battery_price(params, self._kwh(best)) + abs(npv)
                ):
                    return best if npv > 0 else 0
        return None

    def _best_on_curve_kwh(self, year: int) -> float | None:
        """The best of every second point of that curve, if this year repeated."""

        def npv(power: int) -> float:
            return float(self._year(_curve_kwh(power), year).npv)

        power = 2 * round(math.log(self._typical_kwh, _CURVE_RATIO) / 2)
        stride = 2 if npv(power + 2) > npv(power) else -2
        for _ in range(_MOST_STRIDES):
            if not npv(power + stride) > npv(power):
                return _curve_kwh(power) if self._year(_curve_kwh(power), year).savings > 0 else None
            power += stride
        return None

    def _purchase(self, capacity_kwh: float) -> _Candidate:
        if capacity_kwh not in self._purchases:
            tolerance = self._error * battery_price(self._params, capacity_kwh) if capacity_kwh else math.inf
            try:
                aging = follow(self._params, capacity_kwh, self._battery_year, tolerance)
                self._purchases[capacity_kwh] = _Candidate(self._year(capacity_kwh, 0), aging)
            except _UnansweredYearError as error:
                self._purchases[capacity_kwh] = _Candidate(self._unanswered(capacity_kwh, error))
        return self._purchases[capacity_kwh]

    def _unanswered(self, capacity_kwh: float, error: _UnansweredYearError) -> Answer:
        """The first year's row, without the figures that an infeasible row lacks."""
        if not error.year:
            return error.answer
        pairs = zip(self._year(capacity_kwh, 0), error.answer, strict=True)
        when = f"By year {error.year + 1}, {capacity_kwh:g} kWh fade to {error.capacity_kwh:.4g} kWh."
        return Answer(*(first if later == later else later for first, later in pairs))._replace(
            status=error.answer.status, reason=f"{when} {error.answer.reason}"
        )

    def _battery_year(self, capacity_kwh: float, year: int) -> Year:
        found, to_a_year = self._year(capacity_kwh, year), YEAR_H / self._horizon_h
        if found.status == Status.INFEASIBLE:
            raise _UnansweredYearError(found, year, capacity_kwh)
        wear = self._params.battery_cost_per_kwh * found.capacity_loss_kwh
        return Year((found.savings + wear) * to_a_year, found.cycles * capacity_kwh * to_a_year)

    def _pv_year(self, capacity_kwh: float, year: int) -> Year:
        """What the PV saves without a battery. Any row with that year's PV tells."""
        share = pv_share(self._params, year)
        known = (found for (_, own), found in self._years.items() if own == share)
        found = next(known, None) or self._year(capacity_kwh, year)
        return Year((found.cost_without_system - found.cost_without_battery) * YEAR_H / self._horizon_h, 0.0)

    def _year(self, capacity_kwh: float, year: int) -> Answer:
        share = pv_share(self._params, year)
        if (capacity_kwh, share) not in self._years:
            params = self._repeated._replace(goal="fixed", fixed_capacity_kwh=capacity_kwh)
            if year and not params.survival_target:  # Only the first year's survival is reported.
                params = params._replace(outage_h=math.inf)
            self._years[capacity_kwh, share] = self._sized(with_pv_share(self._site, share), params)
        return self._years[capacity_kwh, share]

    def _sized(self, site: Site, params: Parameters) -> Answer:
        if solver_time_s() > self._deadline_s:
            raise TimeLimitError
        found = self._size(site, params)
        self.solves += found.solves
        if found.status == Status.FAILED:
            raise SolverError(found.reason)
        return found

    def _row(self, purchase: _Candidate) -> Answer:
        """The first year's row, with the money of all the years."""
        (found, aging), params, horizon_h = purchase, self._params, self._horizon_h
        if aging is None:
            return found
        pv_savings = found.cost_without_system - found.cost_without_battery
        tolerance = self._error * abs(present_value(params, horizon_h, pv_savings))
        pv = follow(params, 0.0, self._pv_year, tolerance).savings
        battery = cash_flow(params, horizon_h, found.capacity_kwh, aging)
        purchase_cost, _, system_npv = system_figures(
            params, horizon_h, found.capacity_kwh, with_pv(aging, pv), self._site.pv_kwp
        )
        # As without aging, the least total cost then has the highest NPV.
        total_cost = found.cost_without_system - system_npv / present_value(params, horizon_h, 1.0)
        if not (found.capacity_kwh or params.pv_fade_per_year):
            total_cost = found.total_cost
        return found._replace(
            capital_cost=total_cost - found.cost,
            total_cost=total_cost,
            npv=battery.npv,
            payback_years=battery.payback_years,
            irr=battery.irr,
            break_even_price=battery.break_even_price,
            min_debt_coverage=battery.min_debt_coverage,
            purchase_cost=purchase_cost,
            system_npv=system_npv,
            final_capacity_kwh=aging.capacity_kwh[-1],
            by_year=as_text(aging, pv),
        )
