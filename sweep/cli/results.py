"""The commands that read results, such as `sweep show`, `analyze`, `recommend` and `report`."""

import shutil
import sys
import warnings
from enum import StrEnum
from typing import Annotated, Any

import typer

import sweep
from grids.errors import InputWarning
from sweep.cli.arguments import (
    Base,
    Budget,
    Choose,
    Controller,
    Outputs,
    Over,
    RunFolder,
    Share,
    Where,
    Workers,
    expressions,
    names,
)

_WIDEST = 100


def _width() -> int:
    return min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST)


def show(
    results: RunFolder,
    scenario: Annotated[
        str, typer.Argument(metavar="ID", help="A scenario_index, or a scenario_id or the start of one.")
    ],
    workers: Workers = None,
) -> None:
    """Explain one scenario's size, and write its dispatch and cost curve."""
    explanation = sweep.show(results, scenario, workers=workers)
    print(explanation.text)
    if explanation.files:
        print("", *(f"Wrote {file}" for file in explanation.files), sep="\n")
    if explanation.row["status"] == "failed":
        raise typer.Exit(1)


def analyze(
    results: RunFolder,
    output: Outputs = None,
    where: Where = None,
    base: Base = None,
    over: Over = None,
    share: Share = None,
) -> None:
    """Rank the assumptions by how far they move the answer, and write sensitivity.parquet."""
    from sweep.sensitivity.api import store_analysis
    from sweep.sensitivity.findings import Question
    from sweep.sensitivity.terminal import findings_text

    question = Question(expressions(output) or None, where, base, names(over), share)
    analysis = store_analysis(results, question)
    print(findings_text(analysis.findings, _width()))
    print(f"\nWrote {analysis.location}" if analysis.location else "", flush=True)
    for message in analysis.findings.all_warnings:
        warnings.warn(message, InputWarning, stacklevel=1)


def recommend(
    results: RunFolder,
    choose: Choose = None,
    where: Where = None,
    controller: Controller = None,
    workers: Workers = None,
) -> None:
    """Rank what could be bought, say when the best fails, and write recommendation.parquet."""
    from sweep.recommending.site_wording import advice_text
    from sweep.recommending.sites import SiteAdvice
    from sweep.recommending.wording import terminal_text

    asked: dict[str, Any] = {"where": where, "controller": controller, "workers": workers}
    found = sweep.recommend(results, names(choose), progress=True, **asked)
    print(advice_text(found, _width()) if isinstance(found, SiteAdvice) else terminal_text(found, _width()))
    print(f"\nWrote {found.location}")


def portfolio(
    results: RunFolder,
    budget: Budget = None,
    choose: Choose = None,
    where: Where = None,
    controller: Controller = None,
    workers: Workers = None,
) -> None:
    """Choose what to build at which site within a budget, and write portfolio.parquet."""
    from sweep.recommending.site_wording import portfolio_text

    asked: dict[str, Any] = {"where": where, "controller": controller, "workers": workers}
    plan = sweep.portfolio(results, budget, names(choose), progress=True, **asked)
    print(portfolio_text(plan, _width()))
    print(f"\nWrote {plan.location}")


def report(
    results: RunFolder,
    output: Outputs = None,
    where: Where = None,
    base: Base = None,
    over: Over = None,
    share: Share = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID",
            help="Index or id of a scenario to show with its cost curve and dispatch; repeatable.",
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Where to write; by default DIR/report.html or client-report.html."
        ),
    ] = None,
    client: Annotated[
        bool, typer.Option("--client", help="Write the short report for the person who pays.")
    ] = False,
    choose: Choose = None,
    controller: Controller = None,
    budget: Budget = None,
    workers: Workers = None,
) -> None:
    """Write the findings and charts as one HTML file that works offline."""
    question: dict[str, Any] = {"where": where, "base": base, "over": names(over), "share": share}
    question |= {"scenario": names(scenario), "client": client, "choose": names(choose)}
    question |= {"controller": controller, "budget": budget, "workers": workers}
    print(sweep.report(results, expressions(output) or None, out=out, **question))


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def query(
    results: RunFolder,
    sql: Annotated[
        str, typer.Argument(metavar="SQL", help="One query, or - to read it from standard input.")
    ],
    format: Annotated[
        Format, typer.Option(case_sensitive=False, help="How to print the rows.")
    ] = Format.table,
    max_rows: Annotated[int, typer.Option(min=1, help="Most rows of a table; CSV and JSON have all.")] = 200,
) -> None:
    """Run SQL over results, sensitivity, recommendation and others, also while a run is going."""
    from storage.exports import csv_chunks, json_chunks
    from sweep.querying.api import answer
    from sweep.text.tables import table_chunks

    sql = sys.stdin.read().removeprefix("\ufeff") if sql == "-" else sql
    with answer(results, sql, flat=format != Format.json) as batches:
        if format == Format.table:
            width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
            sys.stdout.writelines(table_chunks(batches, max_rows=max_rows, width=width))
        else:
            chunks = csv_chunks(batches) if format == Format.csv else json_chunks(batches)
            sys.stdout.buffer.writelines(chunk.encode() for chunk in chunks)


def export(
    results: RunFolder,
    format: Annotated[
        str | None, typer.Option(metavar="csv|xlsx|duckdb", help="By default the ending of --out, else csv.")
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Where to write; by default DIR/results.<format>.")
    ] = None,
    where: Where = None,
    detail: Annotated[
        bool, typer.Option("--detail", help="Add monthly bills, yearly cash flows and the recommendation.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Write the results for tools that do not read Parquet."""
    print(sweep.export(results, format=format, out=out, where=where, detail=detail, workers=workers))
