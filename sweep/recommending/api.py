"""`sweep.recommend` and `sweep.portfolio`: what to buy, across all that the buyer does not control."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from grids.errors import InputError, suggestion
from grids.parameters import CONTROLLERS
from storage.runs import StoredRun
from sweep.recommending import budgeting, ranking, site_wording, wording
from sweep.recommending.advising import AdviceRequest, Brief, advise
from sweep.recommending.budgeting import Portfolio
from sweep.recommending.cases import Cases, by_site, split
from sweep.recommending.result import Recommendation
from sweep.recommending.sites import SiteAdvice, advise_sites, try_at_sites
from sweep.recommending.sources import StoredSources
from sweep.running.folders import is_temporary
from sweep.running.solver import RunSolver
from sweep.sensitivity.findings import several
from sweep.sensitivity.frames import Results, open_results
from sweep.text.labels import AS_TYPED, Naming

RECOMMENDATION = "recommendation.parquet"
_WIDTH = 100


def recommend(
    results: Results,
    choose: str | Sequence[str] = (),
    *,
    where: str | None = None,
    controller: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Recommendation | SiteAdvice:
    """Rank what could be bought by its mean NPV, say when the best fails, and write `recommendation.parquet`.

    `results` is a run's folder, or the frame that `sweep.run` returned. Product, size, power and array are
    choices, and `choose` names other axes that are. `where` is an SQL condition that selects scenarios.
    The advice is for a real controller where that changes it; `controller` names the one to use instead.
    `workers` is as for `run`.

    The answer prints as `sweep recommend` does, and its `table` holds the rows of the file. For a run of
    several sites, its `sites` has a recommendation for each.
    """
    with open_results(results, where) as (run, where), RunSolver(run, workers, progress) as solver:
        found = advice_for(solver, Brief(several(choose), where, controller))
        if isinstance(found, SiteAdvice):
            advised = {name: _explained(each) for name, each in found.sites.items()}
            picks = [(each, each.best) for each in advised.values()]
            found = replace(found, sites=advised, controller_test=try_at_sites(solver, picks, controller))
            text, html = site_wording.advice_text(found, _WIDTH), site_wording.advice_html(found)
            found, sites = replace(found, text=text, html=html), list(advised.values())
        else:
            sites = [found]
        table = ranking.option_table(sites)
        location = run.put_table(RECOMMENDATION, table, ranking.table_columns(sites))
        return replace(found, table=table, location=None if is_temporary(run) else location)


def portfolio(
    results: Results,
    budget: float | None = None,
    choose: str | Sequence[str] = (),
    *,
    where: str | None = None,
    controller: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Portfolio:
    """Choose what to build at which site within a budget, and write `portfolio.parquet`.

    Of each site's options at most one is chosen, so that the total mean NPV is the highest there is. Without
    a `budget`, every site gets its best. The other arguments are those of `recommend`.

    The answer prints as `sweep portfolio` does. Its `table` holds the rows of the file, and its `curve` the
    NPV against the budget.
    """
    check_budget(budget)
    with open_results(results, where) as (run, where), RunSolver(run, workers, progress) as solver:
        request, _, sites = _prepared(solver, Brief(several(choose), where, controller), AS_TYPED)
        if not sites:
            raise _no_sites_error(run)
        plan = budgeting.plan(solver, advise_sites(request, sites), budget)
        location = run.put_table(budgeting.PORTFOLIO, plan.table, budgeting.table_columns(plan.advice))
        text, html = site_wording.portfolio_text(plan, _WIDTH), site_wording.portfolio_html(plan)
        return replace(plan, text=text, html=html, location=None if is_temporary(run) else location)


def check_budget(budget: object) -> None:
    is_number = isinstance(budget, Real) and not isinstance(budget, bool)
    if budget is not None and not (is_number and 0 <= float(budget) <= math.inf):  # type: ignore[arg-type]
        raise InputError(f"--budget is {budget!r}. Give an amount of money, of 0 or more.")


def _no_sites_error(run: StoredRun) -> InputError:
    return InputError(
        f"A budget is shared among several sites, and {run.location} has one. Give the grid a [sites] table "
        "or a load with each_file; for one site, use `sweep recommend`."
    )


def advice_for(solver: RunSolver, brief: Brief, naming: Naming = AS_TYPED) -> Recommendation | SiteAdvice:
    """The advice for one site, or for each of several. No table is written."""
    request, cases, sites = _prepared(solver, brief, naming)
    if len(sites) > 1:
        return advise_sites(request, sites)
    if brief.budget is not None:
        raise _no_sites_error(solver.run)
    name, cases = next(iter(sites.items()), (None, cases))
    return _explained(replace(advise(request, cases), site=name))


def _prepared(
    solver: RunSolver, brief: Brief, naming: Naming
) -> tuple[AdviceRequest, Cases, dict[str, Cases]]:
    """The request, all the cases, and those of each site if the run has sites."""
    if (controller := brief.controller) is not None and controller not in CONTROLLERS:
        raise InputError(f'--controller "{controller}" is unknown. {suggestion(controller, CONTROLLERS)}')
    sources, cases = StoredSources(solver.run.manifest), split(solver.run, brief.choose, brief.where, naming)
    request = AdviceRequest(solver, sources, brief, naming)
    return request, cases, by_site(cases, sources)


def _explained(found: Recommendation) -> Recommendation:
    """With the ways in which its best option fails, and its words."""
    found = replace(found, failures=tuple(ranking.failures(found.options, found.variables, found.currency)))
    return replace(found, text=wording.terminal_text(found, _WIDTH), html=wording.notebook_html(found))
