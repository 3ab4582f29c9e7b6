"""What the client report rests on: the ranked options, and one purchase run through the typical case."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from grids.columns import Answer, Status
from grids.errors import InputError
from grids.parameters import Parameters
from grids.purchase import is_part_year
from jobs.dispatch.no_battery import dispatch_without_battery
from jobs.model.battery import Dispatch
from jobs.model.bill import monthly_meter_bills
from jobs.model.finance import YEAR_H, Aging, CashFlow, YearlyCashFlow, cash_flow, yearly_cash_flow
from jobs.model.site import Site
from sweep.explaining import terminal
from sweep.explaining.solving import QUICK_STEPS, Solved, solve_again
from sweep.recommending.result import Option, Recommendation
from sweep.reporting.client.words import CONTROLLERS, Words
from sweep.running.solver import RunSolver, StoredScenario

_PRICES = ("capex_fixed", "capex_per_kwh", "capex_per_kw", "pv_capex_per_kwp")
_MOST_PRICE_FACTOR = 1e4


@dataclass(frozen=True, eq=False)
class Metered:
    """The site with the purchase or without it, as its meter and its bills see it."""

    site: Site
    dispatch: Dispatch
    time: pl.Series

    @property
    def to_a_year(self) -> float:
        return YEAR_H / (self.site.steps * self.site.step_h)

    @cached_property
    def months(self) -> pl.DataFrame:
        """One row for each billing month."""
        bills = monthly_meter_bills(self.site, self.dispatch.import_kw, self.dispatch.export_kw)
        firsts = np.array([month.first for month in self.site.prices.billing_months])
        return pl.DataFrame(
            {
                "start": self.time.gather(firsts),
                "hours": self.site.step_h * np.diff(firsts, append=self.site.steps),
                "bill": [each.total for each in bills],
                "demand": [each.demand for each in bills],
                "peak_kw": np.maximum.reduceat(self.dispatch.import_kw, firsts),
            },
            strict=False,
        )

    def yearly(self, amount: str) -> float:
        return float(self.months[amount].sum()) * self.to_a_year


@dataclass(frozen=True, eq=False)
class Study:
    ranking: Recommendation
    words: Words
    offer: Option
    """The recommended purchase, or else the one nearest to paying."""
    solved: Solved
    today: Metered
    before: Metered
    """Without the purchase, but after any free change such as of the tariff."""
    after: Metered
    controllers: Mapping[str, Answer]
    """The offer's battery under each controller that suits the site."""

    @property
    def buys(self) -> bool:
        return self.offer is self.ranking.best

    @property
    def params(self) -> Parameters:
        return self.solved.scenario.params

    @property
    def horizon_h(self) -> float:
        return float(self.solved.scenario.row["horizon_h"])

    @property
    def whole_year(self) -> bool:
        return not is_part_year(self.horizon_h)

    @property
    def bought_kwp(self) -> float:
        return self.offer.pv_kwp if self.ranking.with_array else 0.0

    @property
    def holding(self) -> str:
        """What an option must do, as after "does not"."""
        return (
            "meet the target for power cuts"
            if self.ranking.requires_backup
            else "keep within the grid connection"
        )

    @property
    def in_typical_case(self) -> str:
        """Ends a clause about figures that are no averages."""
        return " in the typical case" if self.ranking.cases > 1 else ""

    @property
    def ages(self) -> bool:
        """Whether the battery and the panels age year by year, so that nothing is paid for wear."""
        return isinstance(self.offer.savings, Aging)

    @cached_property
    def flow(self) -> YearlyCashFlow:
        offer = self.offer
        return yearly_cash_flow(
            self.params, self.horizon_h, offer.capacity_kwh, offer.savings, self.bought_kwp
        )

    def npv_with(self, controller: str) -> float:
        return float(self.offer.cash.npv + self.controllers[controller].npv - self.solved.answer.npv)

    def break_even_price(self) -> float:
        """The price, after any rebate, at which the offer's NPV is 0; NaN if there is none."""

        def priced(factor: float) -> CashFlow:
            params = self.params._replace(**{name: factor * getattr(self.params, name) for name in _PRICES})
            return cash_flow(
                params, self.horizon_h, self.offer.capacity_kwh, self.offer.savings, self.bought_kwp
            )

        low, high = 0.0, _MOST_PRICE_FACTOR
        if not priced(low).npv > 0 > priced(high).npv:
            return math.nan
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if priced(middle).npv > 0 else (low, middle)
        return float(priced(low).purchase_cost)


def study_of(solver: RunSolver, ranking: Recommendation) -> Study:
    offer = ranking.featured
    if offer is None or offer.row is None:
        raise InputError(
            f"{solver.run.location} has no purchase that holds the site's limits, so there is nothing "
            'to report to a client. Run larger batteries, or goal = "economic"; '
            "`sweep recommend` shows what there is."
        )
    scenario = solver.scenario(offer.row)
    with terminal.progress(visible=scenario.site.steps > QUICK_STEPS) as announce:
        solved = solve_again(scenario, announce, curve=False)
        if solved.with_battery is None:
            reason = " ".join(solved.warnings) or solved.answer.reason
            raise InputError(f"The option {offer.label} cannot be solved again for the report. {reason}")
        announce("dispatch of real controllers")
        controllers = _controllers(solved)

    def without_purchase(row: Mapping[str, Any] | None) -> Metered:
        bare = solver.scenario(row) if row else solved.scenario
        site = replace(bare.site, pv_kw=np.zeros(bare.site.steps)) if ranking.with_array else bare.site
        return Metered(site, dispatch_without_battery(site, bare.params), _times(bare))

    today = without_purchase(ranking.nothing.row if ranking.baseline or ranking.with_array else None)
    return Study(
        ranking,
        Words(ranking.currency, ranking.with_array),
        offer,
        solved,
        today,
        without_purchase(ranking.switch.row) if ranking.switch else today,
        Metered(solved.scenario.site, solved.with_battery.dispatch, _times(scenario)),
        controllers,
    )


def _controllers(solved: Solved) -> dict[str, Answer]:
    if not solved.answer.capacity_kwh > 0:
        return {}
    site, own = solved.scenario.site, solved.scenario.params.controller
    suits = {
        "self_consumption": bool((site.pv_kw > site.load_kw).any()),
        "timer": bool(site.cheap_steps.any()),
    }
    others = [name for name in CONTROLLERS if name != own and suits.get(name, True)]
    if solved.scenario.row["survival_target"]:  # Only a controller with foresight can hold a target.
        others = []
    found = dict(
        zip(others, solved.scenario.answers(*({"controller": name} for name in others)), strict=True)
    )
    answers = {name: found.get(name, solved.answer) for name in CONTROLLERS if name in (own, *others)}
    return {name: answer for name, answer in answers.items() if answer.status != Status.FAILED}


def _times(scenario: StoredScenario) -> pl.Series:
    return pl.Series(scenario.timeline.wall_starts_s() * 1_000_000).cast(pl.Datetime("us"))
