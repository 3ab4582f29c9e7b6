"""`sweep.report`: the results as one HTML file that works offline, for the analyst or for the client."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from grids.errors import InputError, InputWarning
from storage.exports import checked_target, deliver
from sweep.package import VERSION
from sweep.recommending.advising import Brief
from sweep.recommending.api import check_budget
from sweep.reporting.backup import backup
from sweep.reporting.charts import chart_data
from sweep.reporting.client.page import client_report
from sweep.reporting.options import ranked_options
from sweep.reporting.page import render
from sweep.reporting.pareto import pareto
from sweep.reporting.scenarios import chosen_scenarios, explained, usual_scenarios
from sweep.reporting.selection import OUTCOMES, rank_outputs, read_selection
from sweep.reporting.summary import summarise
from sweep.running.answers import drew_warnings, run_warnings
from sweep.running.folders import is_temporary
from sweep.running.replay import find_row
from sweep.running.solver import RunSolver
from sweep.sensitivity.analysis import usual_outputs
from sweep.sensitivity.cube import has_rows_only
from sweep.sensitivity.expressions import open_question
from sweep.sensitivity.findings import WHY_ORDERS_DIFFER, Question, several
from sweep.sensitivity.frames import Results, open_results
from sweep.text.labels import BY_TITLE

_NAME, _CLIENT_NAME = "report.html", "client-report.html"
_MOST_OUTPUTS = 6


def report(
    results: Results,
    output: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    base: int | str | None = None,
    over: str | Sequence[str] = (),
    share: float | None = None,
    scenario: int | str | Sequence[int | str] = (),
    client: bool = False,
    choose: str | Sequence[str] = (),
    controller: str | None = None,
    budget: float | None = None,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
) -> Path | str:
    """Write the report to `out`, or to `report.html` in the results folder; return its path (its URL, on S3).

    `results`, `output`, `where`, `base`, `over` and `share` are those of `analyze`, and `choose`,
    `controller` and `workers` those of `recommend`. `scenario`
    gives the index or id of each scenario to show with cost curve and dispatch; by default the best option
    and the base case. Several sites share `budget`, which by default is that of the last `portfolio`.

    With `client`, write `client-report.html` instead: the recommendation, for the person who pays.
    """
    outputs = None if output is None else several(output)
    if len(set(outputs or ())) > _MOST_OUTPUTS:
        raise InputError(f"A report holds at most {_MOST_OUTPUTS} outputs. Name fewer with --output.")
    analysts = {
        "output": output,
        "base": base,
        "over": several(over),
        "share": share,
        "scenario": several(scenario),
    }
    if client and (given := [name for name, value in analysts.items() if value not in (None, ())]):
        raise InputError(
            f"--{given[0]} is for the analyst's report. With --client, use --where and --choose."
        )
    check_budget(budget)
    name = _CLIENT_NAME if client else _NAME
    target = checked_target(out, name)
    with ExitStack() as stack:
        question = Question(outputs, where, base, several(over), share, naming=BY_TITLE)
        if client:
            run, where = stack.enter_context(open_results(results, where))
        else:
            run, question = stack.enter_context(open_question(results, question))
        solver = stack.enter_context(RunSolver(run, workers, progress=True))
        brief = Brief(several(choose), where if client else question.where, controller, budget)
        page = _client_page(solver, brief) if client else _page(solver, question, brief, several(scenario))
        if target is None and (is_temporary(run) or has_rows_only(run)):
            target = Path(name).absolute()
        return deliver(lambda path: path.write_text(page, "utf-8"), run, name, target)


def _client_page(solver: RunSolver, brief: Brief) -> str:
    """The page leaves out what only the analyst can mend, so that is said to them."""
    run, (page, cautions) = solver.run, client_report(solver, brief)
    messages = [text for kind, text in cautions.items() if kind not in ("foresight", "stand_ins")]
    if drew_warnings(run):
        messages.append(
            f"this run drew warnings that the client is not shown; see: sweep status {run.location}"
        )
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)
    return page


def _page(solver: RunSolver, question: Question, brief: Brief, keys: Sequence[int | str]) -> str:
    run, can_solve = solver.run, not has_rows_only(solver.run)
    if not can_solve and (keys or brief.controller or brief.budget is not None):
        raise InputError("--scenario, --controller and --budget need the folder of these rows. Give that.")
    chosen, options, no_options = chosen_scenarios(run, keys), None, None
    if can_solve:
        options, no_options = ranked_options(solver, brief, "npv" in usual_outputs(run, question.where)[0])
    rankings = rank_outputs(run, replace(question, advised=options.featured_index if options else None))
    findings = rankings.findings
    selection = read_selection(run, [found.output for found in findings.outputs], question.where)
    shown, said = [], list(run.manifest["warnings"])
    if can_solve:
        reasons = dict.fromkeys(chosen, "") or usual_scenarios(run, selection, findings.base_index, options)
        shown = list(explained(solver, reasons, selection.swept))
        said += run_warnings(run)
    data = chart_data(selection, rankings) | {
        "scenarios": [one.chart for one in shown],
        "backup": backup(solver, selection, question.where, shown[0].explanation.row) if shown else None,
        "pareto": pareto(
            run, selection, question.where, options.ranking.choices if options else brief.choose
        ),
    }
    for message in findings.all_warnings:
        warnings.warn(message, InputWarning, stacklevel=3)
    return render(
        data,
        manifest=run.manifest,
        selection=selection,
        findings=findings,
        part=rankings.part,
        summary=summarise(selection, rankings, said, options, no_options),
        options=options,
        shown=shown,
        outcomes=OUTCOMES,
        why_orders_differ=WHY_ORDERS_DIFFER,
        base=None if findings.base_index is None else find_row(run, findings.base_index),
        version=VERSION,
    )
