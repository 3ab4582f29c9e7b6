"""Puts the client report together, for one site or for several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from storage.runs import StoredRun
from sweep.package import VERSION
from sweep.recommending import budgeting
from sweep.recommending.advising import Brief
from sweep.recommending.api import advice_for
from sweep.recommending.result import Recommendation
from sweep.recommending.sites import SiteAdvice
from sweep.reporting.client import assumptions, backup, decision, lender, operation, portfolio
from sweep.reporting.client.section import Lead, PageSection
from sweep.reporting.client.study import study_of
from sweep.reporting.page import asset, environment
from sweep.reporting.selection import selected
from sweep.running.solver import RunSolver

_MOST_TESTED_SITES = 100


def client_report(solver: RunSolver, brief: Brief) -> tuple[str, Mapping[str, str]]:
    """The page, and the cautions that the analyst should know of, by kind."""
    found = advice_for(solver, brief)
    if isinstance(found, SiteAdvice):
        return _portfolio_page(solver, brief, found)
    return _site_page(solver, found), found.cautions


def _site_page(solver: RunSolver, ranking: Recommendation) -> str:
    run, study = solver.run, study_of(solver, ranking)
    rows = selected(run, ranking.where)
    varied = {
        name: rows.select(name).unique(maintain_order=True).collect()[name] for name in ranking.uncertain
    }
    lead = Lead(
        assumptions.basis(study),
        decision.verdict(study),
        [*decision.reasons(study), *backup.backup_sentences(study)],
        decision.tiles(study),
        decision.tiles_note(study),
        list(decision.cautions(study, run.complete)),
    )
    sections = (
        decision.options(study),
        decision.cash_flow(study),
        operation.bills(study),
        operation.weeks(study),
        operation.controllers(study),
        decision.changes(study),
        lender.yearly_table(study.flow, study.offer.cash, study.params, study.words),
        assumptions.assumptions(study, varied),
        assumptions.limits(study),
    )
    return _rendered(run, ranking.site, lead, sections)


def _portfolio_page(solver: RunSolver, brief: Brief, advice: SiteAdvice) -> tuple[str, Mapping[str, str]]:
    """If a battery that foresight would build fails under a real controller, the plan is for that one."""
    run, budget = solver.run, budgeting.report_budget(solver.run, brief)
    plan, ceiling, notes = budgeting.plan(solver, advice, budget, _MOST_TESTED_SITES), None, {}
    if (test := plan.advice.controller_test) and test.failing:
        real = advice_for(solver, replace(brief, controller=test.controller))
        assert isinstance(real, SiteAdvice)
        plan, ceiling = budgeting.plan(solver, real, budget), plan
        notes["controller"] = (
            f"With a real controller some batteries fail, so the page shows the plan of `sweep portfolio "
            f"--controller {test.controller}`."
        )
    page = _rendered(run, None, portfolio.lead(plan, ceiling, run.complete), portfolio.sections(plan))
    return page, {**notes, **plan.advice.cautions}


def _rendered(run: StoredRun, site: str | None, lead: Lead, sections: Sequence[PageSection | None]) -> str:
    template = environment().get_template("client.html")
    return template.render(
        name=": ".join(filter(None, (run.manifest["site"].get("name"), site))),
        **lead._asdict(),
        sections=[section for section in sections if section],
        style=asset("client.css"),
        version=VERSION,
    )
