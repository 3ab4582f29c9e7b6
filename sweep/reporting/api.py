"""`sweep.report`: the results as one HTML file that works offline."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import sweep
from grids.errors import InputError, InputWarning
from storage.exports import checked_target, deliver
from storage.runs import StoredRun, open_run
from sweep.reporting.charts import chart_data
from sweep.reporting.page import render
from sweep.reporting.scenarios import chosen_scenarios, explained, usual_scenarios
from sweep.reporting.selection import OUTCOMES, rank_outputs, read_selection
from sweep.reporting.summary import summarise
from sweep.running.answers import run_warnings
from sweep.running.replay import find_row
from sweep.sensitivity.findings import DEFAULT_OUTPUTS, Question, several
from sweep.text.labels import BY_TITLE

_NAME = "report.html"
_MOST_OUTPUTS = 6


def report(
    results: str | PathLike[str],
    output: str | Sequence[str] = DEFAULT_OUTPUTS,
    *,
    where: str | None = None,
    base: int | str | None = None,
    over: str | Sequence[str] = (),
    share: float | None = None,
    scenario: int | str | Sequence[int | str] = (),
    out: str | PathLike[str] | None = None,
) -> Path | str:
    """Write the report to `out`, or to `report.html` in the results folder; return its path (its URL, on S3).

    `output`, `where`, `base`, `over` and `share` are those of `analyze`. `scenario` gives the index or id of
    each scenario to show with cost curve and dispatch; by default the base case and the largest battery.
    """
    question = Question(several(output), where, base, several(over), share, naming=BY_TITLE)
    if len(set(question.outputs)) > _MOST_OUTPUTS:
        raise InputError(f"A report holds at most {_MOST_OUTPUTS} outputs. Name fewer with --output.")
    target = checked_target(out, _NAME)
    with open_run(results) as run:
        page = _page(run, question, chosen_scenarios(run, several(scenario)))
        return deliver(lambda path: path.write_text(page, "utf-8"), run, _NAME, target)


def _page(run: StoredRun, question: Question, chosen: dict[int, str]) -> str:
    rankings = rank_outputs(run, question)
    findings = rankings.findings
    selection = read_selection(run, [found.output for found in findings.outputs], question.where)
    shown = list(explained(run, chosen or usual_scenarios(run, selection, findings.base_index)))
    for message in findings.all_warnings:
        warnings.warn(message, InputWarning, stacklevel=3)
    return render(
        chart_data(selection, rankings) | {"scenarios": [one.chart for one in shown]},
        manifest=run.manifest,
        selection=selection,
        findings=findings,
        part=rankings.part,
        summary=summarise(selection, rankings, [*run.manifest["warnings"], *run_warnings(run)]),
        shown=shown,
        outcomes=OUTCOMES,
        base=None if findings.base_index is None else find_row(run, findings.base_index),
        version=sweep.__version__,
    )
