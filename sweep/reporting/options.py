"""The analyst's report on a purchase: the options as `sweep recommend` ranks them, or the portfolio."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from grids.errors import InputError
from grids.parameters import PARAMETERS
from storage.runs import StoredRun
from sweep.recommending import budgeting, site_wording, wording
from sweep.recommending.advising import Brief
from sweep.recommending.api import advice_for
from sweep.recommending.result import Recommendation
from sweep.recommending.sites import SiteAdvice
from sweep.reporting.selection import selected
from sweep.running.solver import RunSolver
from sweep.text.labels import BY_TITLE

_MOST_SOLVE_S = 30.0
"""Candidate sizes take about as long to solve as the run did, so a longer run's are left to `recommend`."""


@dataclass(frozen=True, eq=False)
class RankedOptions:
    ranking: Recommendation
    """Of a portfolio, that of the first site in the build order."""
    headline: str
    verdict: list[str]
    rows: list[list[str]]
    notes: list[str]
    failures: list[str]
    basis: list[str]
    cautions: list[str]
    featured_index: int | None
    """The stored scenario of the best purchase in the typical case."""
    is_portfolio: bool = False
    chart: str = ""
    """HTML: a portfolio's NPV against the budget."""


def ranked_options(solver: RunSolver, brief: Brief, priced: bool) -> tuple[RankedOptions | None, str | None]:
    """The options, or else a sentence on why there are none. Neither, where no purchase is asked about."""
    asked = brief.choose or brief.controller or brief.budget is not None
    if not (priced or asked):
        return None, None
    sought = selected(solver.run, brief.where).filter(pl.col("goal") != "fixed")
    if not asked and sought.select(pl.sum("solve_seconds")).collect().item() > _MOST_SOLVE_S:
        return (
            None,
            "Each scenario has a size of its own. `sweep recommend` finds the one that does best in all.",
        )
    try:
        found = advice_for(solver, brief, BY_TITLE)
    except InputError as error:
        if asked:
            raise
        return None, str(error)
    if isinstance(found, SiteAdvice):
        return _portfolio(
            solver.run, budgeting.plan(solver, found, budgeting.report_budget(solver.run, brief))
        ), None
    options = RankedOptions(
        found,
        f"{wording.headline(found)}.",
        list(wording.verdict_sentences(found, BY_TITLE)),
        wording.option_rows(found),
        list(wording.table_notes(found)),
        wording.failure_sentences(found, BY_TITLE),
        list(wording.basis_sentences(found, BY_TITLE)),
        list(found.cautions.values()),
        _featured_index(solver.run, found),
    )
    return options, None


def _portfolio(run: StoredRun, plan: budgeting.Portfolio) -> RankedOptions:
    return RankedOptions(
        plan.picks[0].found,
        f"{site_wording.portfolio_headline(plan)}.",
        list(site_wording.portfolio_sentences(plan)),
        site_wording.portfolio_rows(plan),
        site_wording.portfolio_notes(plan),
        [],
        list(site_wording.basis_sentences(plan.advice, BY_TITLE)),
        site_wording.cautions(plan.advice),
        _featured_index(run, plan.picks[0].found),
        is_portfolio=True,
        chart=site_wording.budget_chart(plan, 220),
    )


def _featured_index(run: StoredRun, ranking: Recommendation) -> int | None:
    """For a candidate size, the scenario with the same choices and case, which has a size of its own."""
    row = ranking.featured and ranking.featured.row
    if not (row and ranking.featured):
        return None
    if row["scenario_index"] is not None:
        return int(row["scenario_index"])
    axes = {axis["name"] for axis in run.manifest["grid"]["axes"]}
    axes = {name for name in axes if not (ranking.sized and PARAMETERS[name].role == "goal")}
    axes -= {"controller"} - set(ranking.settled)  # The advice may be for a controller that was not run.
    same: dict[str, Any] = {name: row[name] for name in (*axes, *ranking.uncertain)}
    alike = selected(run, ranking.where).filter(
        True, *(pl.col(n).eq_missing(pl.lit(v)) for n, v in same.items())
    )
    best = alike.drop_nulls("npv").sort("total_cost", "scenario_index").select("scenario_index").head(1)
    return next(iter(best.collect()["scenario_index"]), None)
