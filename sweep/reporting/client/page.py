"""Puts the client report together."""

from storage.runs import StoredRun
from sweep.package import VERSION
from sweep.recommending.result import Recommendation
from sweep.reporting.client import assumptions, decision, operation
from sweep.reporting.client.study import study_of
from sweep.reporting.page import asset, environment
from sweep.reporting.selection import selected


def client_page(run: StoredRun, ranking: Recommendation) -> str:
    study, rows = study_of(run, ranking), selected(run, ranking.where)
    varied = {
        name: rows.select(name).unique(maintain_order=True).collect()[name] for name in ranking.uncertain
    }
    sections = (
        decision.options(study),
        decision.cash_flow(study),
        operation.bills(study),
        operation.weeks(study),
        operation.controllers(study),
        decision.changes(study),
        assumptions.assumptions(study, varied),
        assumptions.limits(study),
    )
    return (
        environment()
        .get_template("client.html")
        .render(
            name=run.manifest["site"].get("name"),
            basis=assumptions.basis(study),
            verdict=decision.verdict(study),
            reasons=list(decision.reasons(study)),
            tiles=decision.tiles(study),
            tiles_note=decision.tiles_note(study),
            cautions=list(decision.cautions(study, run.complete)),
            sections=[section for section in sections if section],
            style=asset("client.css"),
            version=VERSION,
        )
    )
