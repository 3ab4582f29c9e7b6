"""A portfolio: what to build at which site within a budget, in which order, and what it is worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import Column
from storage.runs import StoredRun
from sweep.recommending import knapsack, ranking
from sweep.recommending.advising import Brief
from sweep.recommending.result import Option, Recommendation
from sweep.recommending.sites import MOST_TESTED_SITES, SiteAdvice, try_at_sites
from sweep.running.solver import RunSolver

PORTFOLIO = "portfolio.parquet"
_FIGURES = (
    Column("purchase_cost", "currency", "The price, after any rebate: its mean over the cases"),
    *ranking.FIGURES[:3],
    Column(
        "order", "", "Place in the build order, from 1, by NPV for each unit of money; else null", "whole"
    ),
)
_BUDGET = Column("budget", "currency", "The budget of the whole portfolio; null for no limit")
_CURVE_POINTS = 20


class Pick(NamedTuple):
    """What one site does. `order` is its place in the build order, or None if it buys nothing."""

    found: Recommendation
    option: Option
    order: int | None = None

    @property
    def npv(self) -> FloatArray:
        """By case. Without a purchase it is known even where the site breaks a limit."""
        if self.option.is_purchase:
            return self.option.npv
        return self.found.switch.case_npv if self.found.switch else np.zeros(self.found.cases)

    @property
    def mean_npv(self) -> float:
        return self.option.mean_npv if self.option.is_purchase else float(self.npv.mean())


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    advice: SiteAdvice
    budget: float | None
    picks: tuple[Pick, ...]
    """One for each site: those that buy in the build order, and then the others."""
    npv: FloatArray
    """The total in each case for which all the sites have an answer."""
    own_npv: FloatArray
    """The same for the purchases alone, without what free changes earn."""
    curve: pl.DataFrame
    """The highest total `mean_npv` for each of some values of `budget`, up to all that pays."""
    text: str = ""
    html: str = ""
    location: str | None = None

    @property
    def built(self) -> list[Pick]:
        return [pick for pick in self.picks if pick.order]

    @property
    def purchase_cost(self) -> float:
        return math.fsum(pick.option.price for pick in self.built)

    @property
    def mean_npv(self) -> float:
        return math.fsum(pick.mean_npv for pick in self.picks)

    @property
    def switch_npv(self) -> float:
        """The part of `mean_npv` that free changes, such as of tariff, earn without any purchase."""
        return math.fsum(pick.found.switch.mean_npv for pick in self.picks if pick.found.switch)

    @property
    def p10_npv(self) -> float:
        return _percentile(self.npv, 0.1)

    @property
    def p90_npv(self) -> float:
        return _percentile(self.npv, 0.9)

    @property
    def own_percentiles(self) -> tuple[float, float]:
        """P10 and P90 of `own_npv`."""
        return _percentile(self.own_npv, 0.1), _percentile(self.own_npv, 0.9)

    @property
    def share_paying(self) -> float:
        return float((self.own_npv > 0).mean()) if len(self.own_npv) else math.nan

    @property
    def over_limits(self) -> list[str]:
        """The sites that buy nothing, though they need a battery to hold their limits."""
        unbuilt = (pick for pick in self.picks if not pick.order)
        return [str(p.found.site) for p in unbuilt if p.option.share_feasible < p.found.best.share_feasible]

    @property
    def table(self) -> pl.DataFrame:
        """The rows of `portfolio.parquet`."""
        rows = [
            {
                **pick.option.settings,
                "site": pick.found.site,
                "purchase_cost": pick.option.price if pick.order else 0.0,
                "mean_npv": pick.mean_npv,
                "p10_npv": pick.option.p10_npv if pick.order else _percentile(pick.npv, 0.1),
                "p90_npv": pick.option.p90_npv if pick.order else _percentile(pick.npv, 0.9),
                "order": pick.order,
                "option": ranking.option_name(pick.option),
                "budget": self.budget,
                **ranking.asked_values(pick.found),
            }
            for pick in self.picks
        ]
        return ranking.table_of(rows, table_columns(self.advice))

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html


def table_columns(advice: SiteAdvice) -> tuple[Column, ...]:
    choices = ranking.choice_columns(list(advice.sites.values()))
    return (ranking.SITE_COLUMN, *choices, *_FIGURES, ranking.OPTION_COLUMN, _BUDGET, *ranking.ASKED_COLUMNS)


def report_budget(run: StoredRun, brief: Brief) -> float | None:
    """The budget that was asked for, or else that of the last `sweep portfolio` on these results."""
    if brief.budget is not None:
        return brief.budget
    path = run.fetch(PORTFOLIO)
    try:
        return pl.read_parquet(path, columns=["budget"], glob=False)["budget"][0] if path else None
    except pl.exceptions.PolarsError:
        return None


def plan(
    solver: RunSolver, advice: SiteAdvice, budget: float | None, most_tested: int = MOST_TESTED_SITES
) -> Portfolio:
    budget = None if budget in (None, math.inf) else float(budget or 0)
    possible = [_possible_picks(found) for found in advice.sites.values()]
    offers = [
        knapsack.Offers(
            np.array([0.0, *(pick.option.price for pick in picks[1:])]),
            np.array([pick.mean_npv for pick in picks]),
        )
        for picks in possible
    ]
    chosen = knapsack.best_options(offers, math.inf if budget is None else budget)
    picks = [own[at] for own, at in zip(possible, chosen, strict=True)]
    built = sorted((p for p in picks if p.option.is_purchase), key=lambda p: -p.option.npv_per_price)
    ordered = [pick._replace(order=place) for place, pick in enumerate(built, start=1)]
    test = try_at_sites(solver, [pick[:2] for pick in built], advice.asked_controller, most_tested)
    return Portfolio(
        replace(advice, controller_test=test),
        budget,
        (*ordered, *(pick for pick in picks if not pick.option.is_purchase)),
        _total_by_case([(pick.found, pick.npv) for pick in picks]),
        _total_by_case([(pick.found, pick.option.own_npv) for pick in built]),
        _curve(offers, chosen),
    )


def _possible_picks(found: Recommendation) -> list[Pick]:
    """Buying nothing, with any free change; then the purchases that hold the limits as often as any does."""
    free = [option for option in found.options if not option.is_purchase]
    change = found.switch.settings.items() if found.switch else ()
    changed = (each for each in free if change and all(each.settings.get(n) == v for n, v in change))
    held = found.best.share_feasible
    purchases = [each for each in found.options if each.is_purchase and each.share_feasible == held]
    return [Pick(found, option) for option in (next(changed, found.nothing), *purchases)]


def _total_by_case(sites: Sequence[tuple[Recommendation, FloatArray]]) -> FloatArray:
    """A bad case, such as low prices, is bad for all the sites at once, so they are summed case by case."""
    by_case = [
        dict(zip(map(tuple, found.case_levels.tolist()), npv.tolist(), strict=True))
        for found, npv in sites
        if npv.any()
    ]
    if not by_case:
        return np.zeros(1)
    shared = sorted(set(by_case[0]).intersection(*by_case))
    totals = np.array([sum(site[case] for site in by_case) for case in shared])
    return totals[~np.isnan(totals)]


def _percentile(npv: FloatArray, share: float) -> float:
    return float(np.quantile(npv, share)) if len(npv) else math.nan


def _curve(offers: Sequence[knapsack.Offers], chosen: Sequence[int]) -> pl.DataFrame:
    """Every point is an exact optimum. The relaxation's corners are; where they are few, more are solved."""

    totals = partial(knapsack.totals, offers)
    moves = [(move.price, move.value) for move in knapsack.upgrades(offers)]
    points = [*map(tuple, np.cumsum([totals([0] * len(offers)), *moves], axis=0).tolist()), totals(chosen)]
    if len(moves) < 2 * _CURVE_POINTS:
        spent = math.inf
        for budget in np.linspace(sum(price for price, _ in moves), 0, _CURVE_POINTS + 1)[1:-1].tolist():
            if budget < spent:  # A plan is also the best for every budget down to its own price.
                points.append(totals(knapsack.best_options(offers, budget)))
                spent = points[-1][0]
    curve = pl.DataFrame(points, schema={"budget": pl.Float64, "mean_npv": pl.Float64}, orient="row")
    return curve.group_by(pl.col("budget").round(6)).max().sort("budget")
