"""`sweep.analyze`, and its findings as the rows of `sensitivity.parquet`."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import polars as pl

from grids.columns import Column
from grids.errors import InputWarning
from storage.schema import conform, polars_schema
from sweep.sensitivity import break_even, one_size, weather
from sweep.sensitivity.analysis import examine
from sweep.sensitivity.cube import has_rows_only
from sweep.sensitivity.expressions import open_question
from sweep.sensitivity.findings import (
    CellTable,
    Findings,
    OutputFindings,
    Question,
    Unanswered,
    several,
)
from sweep.sensitivity.frames import Results
from sweep.sensitivity.spread import PERCENTS

SENSITIVITY = "sensitivity.parquet"


@dataclass(frozen=True, eq=False)
class Analysis:
    findings: Findings
    table: pl.DataFrame
    location: str | None
    """Where the table was written; None for rows without a folder."""


def analyze(
    results: Results,
    output: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    base: int | str | None = None,
    over: str | Sequence[str] = (),
    share: float | None = None,
) -> pl.DataFrame:
    """Rank the parameters of a run by their effect; write `sensitivity.parquet` and return its rows.

    `results` is a run's folder, a frame of results or a Parquet file of them, to which columns may have been
    added. `output` is one or more numeric columns or SQL expressions, such as "npv / capacity_kwh as
    per_kwh"; by default the NPV leads where a purchase is priced, and otherwise the capacity.
    `where` is an SQL condition that selects scenarios.
    `base` is the tornado's base case: a scenario's index or id, or an SQL condition.
    `over` names the axes whose values one battery must serve (by default `start`), and `share` the fraction
    of those cases that it should cover (by default 0.9).

    The rows whose `measure` is "finding" hold the sentences that `sweep analyze` prints. An output with
    missing values gets no indices, and an `InputWarning` says so.
    """
    outputs = None if output is None else several(output)
    analysis = store_analysis(results, Question(outputs, where, base, several(over), share))
    for message in (*analysis.findings.all_warnings, *_without_indices(analysis.findings)):
        warnings.warn(message, InputWarning, stacklevel=2)
    return analysis.table


def store_analysis(results: Results, question: Question) -> Analysis:
    with open_question(results, question) as (run, question):
        findings = examine(run, question)
        table = sensitivity_table(findings)
        location = None if has_rows_only(run) else run.put_table(SENSITIVITY, table, SENSITIVITY_COLUMNS)
        return Analysis(findings, table, location)


def _without_indices(findings: Findings) -> list[str]:
    said = [f"{found.output}: {found.sentences[-1]}" for found in findings.outputs if found.missing]
    return [" ".join((*said, *findings.advice))] if said else []


SENSITIVITY_COLUMNS = (
    Column("output", "", "The result column analysed, or a status whose occurrence is analysed", "name"),
    Column("parameter", "", "The axis or factor; null for a figure about the whole output", "name"),
    Column("measure", "", "What the value is, such as first_order, total, second_order or mu_star", "name"),
    Column("value", "", "A share of variance, a count, or a figure in the unit of what it measures"),
    Column("confidence", "", "Half the width of the 95% interval; null where exact or not estimated"),
    Column("other_parameter", "", "The second parameter of a second_order pair", "name"),
    Column("cell", "", "The part of the grid that the figure is for, as an SQL condition on results", "name"),
    Column("selection", "", "The --where condition of the analysis; null for the whole run", "name"),
    Column("note", "", "What else is needed to read the value; for the measure finding, a sentence", "name"),
)
_SCHEMA = polars_schema(SENSITIVITY_COLUMNS)
Row = dict[str, Any]


def sensitivity_table(findings: Findings) -> pl.DataFrame:
    rows = [row for output in findings.outputs for row in _output_rows(output, findings.base_text)]
    rows += [row for group in findings.unanswered for row in _unanswered_rows(group)]
    rows += _sentence_rows(None, (*findings.sentences, *findings.warnings, *findings.advice))
    frames: list[pl.DataFrame] = []
    if cells := findings.break_even:
        rows += _sentence_rows(None, cells.sentences)
        frames += _cell_rows(cells, break_even.MEASURES, "savings", break_even.K)
    if cells := findings.break_even_price:
        rows += _sentence_rows(None, cells.sentences)
        frames += _cell_rows(cells, break_even.PRICE_MEASURES, "npv", ", ".join(cells.over) or None)
    if cells := findings.weather:
        rows += _sentence_rows(None, cells.sentences)
        for output in weather.OUTPUTS:
            measures = {f"{output}_p{percent}": f"weather_p{percent}" for percent in PERCENTS}
            own = replace(cells, frame=cells.frame.rename(measures, strict=False))
            frames += _cell_rows(own, list(measures.values()), output, ", ".join(cells.over))
    if cells := findings.one_size:
        rows += _sentence_rows(None, cells.sentences)
        frames += _cell_rows(cells, one_size.MEASURES, "capacity_kwh", ", ".join(cells.over) or None)
    table = pl.concat([pl.DataFrame(rows, schema=_SCHEMA), *frames], how="diagonal_relaxed")
    return conform(table.with_columns(selection=pl.lit(findings.where, pl.String)), SENSITIVITY_COLUMNS)


def _output_rows(found: OutputFindings, base_text: str | None) -> Iterator[Row]:
    def row(measure: str, value: float | None, **more: Any) -> Row:
        return {"output": found.output, "measure": measure, "value": value, **more}

    for index in found.indices:
        yield row(**asdict(index), note="changed nothing" if index.parameter in found.idle else None)
    if found.constant is not None:
        yield row("constant", found.constant)
    if found.missing:
        yield row("missing", found.missing)
    for point in found.percentiles:
        yield row(f"p{point.percent}", point.value, confidence=point.confidence, note=found.percentile_note)
    if found.tornado:
        yield row("tornado_base", found.tornado.base_value, note=base_text)
        for bar in found.tornado.bars:
            group = f"; no value at {', '.join(bar.missing_at)}" if bar.missing_at else ""
            yield row("tornado_low", bar.low, parameter=bar.parameter, note=f"at {bar.low_at}{group}")
            yield row("tornado_high", bar.high, parameter=bar.parameter, note=f"at {bar.high_at}{group}")
    yield from _sentence_rows(found.output, (*found.sentences, *found.warnings))


def _unanswered_rows(group: Unanswered) -> Iterator[Row]:
    yield {"output": group.status, "measure": "count", "value": group.count}
    yield from ({"output": group.status, **asdict(index)} for index in group.indices)
    yield from _sentence_rows(group.status, group.sentences)


def _sentence_rows(output: str | None, sentences: Iterable[str]) -> list[Row]:
    return [{"output": output, "measure": "finding", "note": sentence} for sentence in sentences]


def _cell_rows(
    cells: CellTable, measures: Sequence[str], output: str, parameter: str | None
) -> Iterator[pl.DataFrame]:
    for measure in measures:
        note = pl.col("note")
        if measure == "size_for_share":
            note = pl.concat_str(pl.lit(f"share {cells.share:g}"), note, separator="; ", ignore_nulls=True)
        if measure in cells.frame.columns:
            names = {"output": output, "parameter": parameter, "measure": measure}
            labels = {column: pl.lit(name, pl.String) for column, name in names.items()}
            yield cells.frame.select("cell", value=measure, note=note, **labels)
