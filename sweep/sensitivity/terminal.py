"""The findings as `sweep analyze` prints them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl

from sweep.sensitivity import weather
from sweep.sensitivity.findings import (
    PERCENTILE_MEANING,
    WHY_ORDERS_DIFFER,
    CellTable,
    Findings,
    Index,
    OutputFindings,
    Tornado,
)
from sweep.sensitivity.indices import of_measure, strongest_pairs
from sweep.sensitivity.spread import PERCENTS, percentile_text
from sweep.text.labels import value_text
from sweep.text.numbers import amount, listed, number
from sweep.text.tables import paragraph, printable, table

_BAR_WIDTH = 16
_COMMAND = "sweep analyze "
_MEASURES = ("total", "first_order", "mu_star", "mu", "sigma")
_SHARES = "First order is the share of the variance that a parameter causes alone"
_LEGENDS = {
    "total": f"{_SHARES}; total adds what it causes with others, so totals can sum to over 100%.",
    "first_order": f"{_SHARES}.",
    "mu_star": "mu_star is the mean size of the change across a factor's range, and mu the mean with its "
    "sign. A large sigma means that the effect is not linear or depends on other parameters.",
}
_PRICE = {
    "capacity_kwh": "kWh",
    "break_even_price": "price",
    "break_even_per_kwh": "per kWh",
    "price_last_paying": "pays at",
    "price_first_losing": "not at",
}
_WEAR = {
    "k_break_even": "break-even",
    "k_threshold": "paper's threshold",
    "k_last_saving": "saves up to",
    "k_first_losing": "no saving at",
}

_MOST_ROWS = 16
_LEAST_SHARE = 0.05


def findings_text(findings: Findings, width: int) -> str:
    blocks = [_wrapped(findings.sentences, width)]
    for group in findings.unanswered:
        blocks.append(
            [*_heading(f"{group.status.capitalize()} scenarios"), *_wrapped(group.sentences, width)]
        )
    for found in findings.outputs:
        blocks += _output_blocks(found, width)
    blocks.append(_wrapped(_legend(findings), width))
    if cells := findings.weather:
        columns = {
            f"{output}_p{p}": f"{output.replace('capacity_kwh', 'kWh')} P{p}" if p == PERCENTS[0] else f"P{p}"
            for output in weather.OUTPUTS
            for p in PERCENTS
        }
        blocks += _cell_blocks("Weather years", cells, columns, width)
    if cells := findings.break_even_price:
        blocks += _cell_blocks("Break-even price of the battery", cells, _PRICE, width)
    if (cells := findings.break_even) and findings.asks_about_wear:
        blocks += _cell_blocks("Cost of wear at which trading stops, per kWh", cells, _WEAR, width)
    if cells := findings.one_size:
        share = {"size_for_share": f"covers {100 * cells.share:g}%"} if cells.share < 1 else {}
        sizes = share | {"size_for_all": "covers all", "smallest_feasible": "feasible in all"}
        blocks += _cell_blocks("One size for all cases, kWh", cells, sizes, width)
    if findings.advice:
        blocks.append([*_heading("How to go on"), *_advice(findings.advice, width)])
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _output_blocks(found: OutputFindings, width: int) -> Iterator[list[str]]:
    yield [*_heading(found.output), *_wrapped([*found.sentences, percentile_text(found)], width)]
    if found.indices:
        yield [*_ranking(found), *_pairs(found.indices)]
    if found.tornado:
        yield _tornado(found.tornado, found.output)


def _legend(findings: Findings) -> Iterator[str]:
    yield from {_LEGENDS[found.ranked_by] for found in findings.outputs if found.indices}
    if any(found.tornado for found in findings.outputs):
        yield f"The base case (--base) is scenario {findings.base_index}: {findings.base_text}."
    if any(found.orders_differ for found in findings.outputs):
        yield WHY_ORDERS_DIFFER
    if any(found.percentiles for found in findings.outputs):
        yield PERCENTILE_MEANING


def _ranking(found: OutputFindings) -> list[str]:
    by_key = {(index.parameter, index.measure): index for index in found.indices}
    measures = [measure for measure in _MEASURES if of_measure(found.indices, measure)]
    ranked = of_measure(found.indices, found.ranked_by)
    whole = ranked[0].value if found.ranked_by == "mu_star" else 1.0
    rows = []
    for index in ranked:
        name = index.parameter
        bar = (
            "changed nothing" if name in found.idle else "#" * round(_BAR_WIDTH * min(index.value / whole, 1))
        )
        rows.append([name, *(_figure(by_key[name, measure]) for measure in measures), bar])
    return table(
        [["parameter", *(measure.replace("first_", "first ") for measure in measures)], *rows],
        f"<{'>' * len(measures)}<",
        indent=2,
    )


def _figure(index: Index) -> str:
    if index.measure in ("mu_star", "mu", "sigma"):
        return number(index.value) + ("" if index.confidence is None else f" +/-{index.confidence:.2g}")
    interval = "" if index.confidence is None else f" +/-{100 * index.confidence:4.1f}"
    return f"{round(100 * index.value, 1) + 0.0:.1f}%{interval}"


def _pairs(indices: Sequence[Index]) -> list[str]:
    rows = [
        [f"{pair.parameter} with {pair.other_parameter}", _figure(pair)] for pair in strongest_pairs(indices)
    ]
    return ["", *table([["strongest pairs", "second order"], *rows], "<>", indent=2)] if rows else []


def _tornado(tornado: Tornado, output: str) -> list[str]:
    rows = []
    for bar in tornado.bars:
        ends = [number(bar.low), f"at {bar.low_at}", number(bar.high), f"at {bar.high_at}"]
        if number(bar.low) == number(bar.high):
            ends = [number(bar.low), "", number(bar.high), ""]
        rows.append(
            [bar.parameter, *ends, f"no value at {listed(bar.missing_at, 3)}" if bar.missing_at else ""]
        )
    title = f"  Tornado: one parameter at a time from the base case, {amount(tornado.base_value, output)}"
    return [title, *table([["parameter", "lowest", "", "highest"], *rows], "<><><<", indent=2)]


def _cell_blocks(
    title: str, cells: CellTable, headings: Mapping[str, str], width: int
) -> Iterator[list[str]]:
    yield [*_heading(title), *_wrapped(cells.sentences, width)]
    measures = [name for name in headings if name in cells.frame.columns and cells.frame[name].count()]
    whole = len(cells.frame) <= _MOST_ROWS
    axes = cells.axes if whole else _leading_axes(cells, measures)
    if axes and measures:
        rows = [
            [*map(value_text, values), *(_range(group[measure]) for measure in measures)]
            for values, group in cells.frame.partition_by(axes, as_dict=True).items()
        ]
        header = [*axes, *(headings[measure] for measure in measures)]
        notes = [] if whole else ["Ranges are over the other axes."]
        if any(cells.frame[measure].has_nulls() for measure in measures):
            notes.append("A dash means none, or none known.")
        lines = table([header, *rows], "<" * len(axes) + ">" * len(measures), indent=2)
        yield [*lines, f"  {' '.join(notes)}"] if notes else lines
    if not whole:
        yield [f"sensitivity.parquet has all {len(cells.frame):,} cells."]


def _advice(sentences: Iterable[str], width: int) -> Iterator[str]:
    """A command stays on a line of its own, to be copied."""
    for sentence in sentences:
        words, command, rest = sentence.partition(_COMMAND)
        yield from _wrapped([words], width)
        if command:
            yield f"  {command}{rest}"


def _heading(title: str) -> list[str]:
    return [title, "-" * len(title)]


def _wrapped(sentences: Iterable[str], width: int) -> list[str]:
    return [line for sentence in sentences for line in paragraph(sentence, width, indent=2)]


def _leading_axes(cells: CellTable, measures: Sequence[str]) -> tuple[str, ...]:
    """The axes that change the figures most for the rows that they take, while their combinations fit."""
    shares = {axis: sum(_share(cells.frame, axis, measure) for measure in measures) for axis in cells.axes}
    counts = {axis: cells.frame[axis].n_unique() for axis in cells.axes}
    chosen, rows = [], 1
    for axis in sorted(shares, key=lambda axis: -shares[axis] / math.log1p(counts[axis])):
        if shares[axis] >= _LEAST_SHARE and rows * counts[axis] <= _MOST_ROWS:
            chosen.append(axis)
            rows *= counts[axis]
    return tuple(axis for axis in cells.axes if axis in chosen)


def _share(frame: pl.DataFrame, axis: str, measure: str) -> float:
    """Of the variance of a figure, what one axis explains. A missing figure counts as the largest."""
    figure = pl.col(measure).fill_null(2 * pl.col(measure).max())
    known = frame.select(axis, figure)
    share = known.select((pl.col(measure).mean().over(axis).var() / pl.col(measure).var()).fill_nan(None))
    return share.item() or 0.0


def _range(figures: pl.Series) -> str:
    known = figures.drop_nulls().to_numpy()
    if not len(known):
        return "-"
    text = " to ".join(dict.fromkeys(map(number, (known.min(), known.max()))))
    return text if len(known) == len(figures) else f"{text} or -"
