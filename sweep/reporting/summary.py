"""The top of the report: the findings in words, and a few figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from grids.columns import Status
from sweep.reporting.charts import leading
from sweep.reporting.options import RankedOptions
from sweep.reporting.selection import NO_BATTERY, Rankings, Selection
from sweep.sensitivity.findings import SITES_ARE_POOLED
from sweep.text.labels import (
    DESIGN_NAMES,
    NO_BATTERY_REPAYS,
    OVER_THE_HORIZON,
    capitalized,
    in_sentence,
    suffix,
    title,
)
from sweep.text.numbers import counted, listed, number, span

_GOALS: dict[Any, str] = {
    "economic": "Each scenario has the size with the least total of bill, wear and capital cost.",
    "fixed": "The size is fixed in the grid, not searched for.",
}
_MOST_WARNINGS = 12
_NEARLY_FIRST = 0.95
"""An index this near the largest shares the lead."""
_WITHOUT_SIZE: dict[str, str] = {
    NO_BATTERY: NO_BATTERY_REPAYS,
    Status.INFEASIBLE: "the site's limits cannot be held",
    Status.FAILED: "the solver failed",
    Status.SKIPPED: "sizing was skipped",
}


@dataclass(frozen=True)
class Tile:
    title: str
    figure: str
    suffix: str
    note: str


@dataclass(frozen=True)
class Summary:
    scope: str
    headline: str
    size_meaning: str
    warnings: list[str]
    topics: list[tuple[str, Sequence[str]]]
    tiles: list[Tile]


def summarise(
    selection: Selection,
    rankings: Rankings,
    run_warnings: Sequence[str],
    options: RankedOptions | None,
    no_options: str | None,
) -> Summary:
    """`no_options` says why a purchase has no ranking."""
    findings = rankings.findings
    ranking_warnings = [warning for found in rankings.ranked.values() for warning in found.warnings]
    answer, topics = [_size(selection)], _topics(selection, rankings)
    if options:
        answer = [options.headline, *options.verdict[:1]]
        topics[:0] = [("The purchase", options.verdict[1:])] if options.verdict[1:] else []
    elif no_options:
        answer.insert(0, _npv_sentence(selection))
        topics.insert(0, ("The purchase", [no_options]))
    return Summary(
        _scope(selection, findings.where),
        " ".join(filter(None, (*answer, _driver(rankings), _without_size(selection)))),
        _size_meaning(selection),
        [*findings.warnings, *ranking_warnings, *_first_few(run_warnings)],
        topics,
        [_tile(name, selection.rows[name], selection.currency) for name in selection.outputs],
    )


def _first_few(warnings: Sequence[str]) -> list[str]:
    """A run of many sites can draw one for each."""
    if len(warnings) <= _MOST_WARNINGS:
        return list(warnings)
    more = len(warnings) - _MOST_WARNINGS + 1
    return [
        *warnings[: _MOST_WARNINGS - 1],
        f"The run drew {more:,} more warnings. `sweep status` lists them.",
    ]


def _scope(selection: Selection, where: str | None) -> str:
    axes = [in_sentence(d.name) for d in selection.dimensions if d.name not in selection.factors]
    parts = [f"a grid over {listed(axes, most=8)}"] if axes else []
    if selection.sample:
        factors = listed(map(in_sentence, selection.factors), most=8)
        parts.append(
            f"{DESIGN_NAMES[selection.sample['design']]} (n = {selection.sample['n']:,}) over {factors}"
        )
    scenarios = counted(len(selection.rows), "scenario") + (f" where {where}" if where else "")
    return f"{scenarios}: {', each cell with '.join(parts)}" if parts else scenarios


def _npv_sentence(selection: Selection) -> str | None:
    name = next((name for name in ("system_npv", "npv") if name in selection.outputs), None)
    if name is None or not len(known := selection.rows[name].drop_nulls().to_numpy()):
        return None
    return f"The {in_sentence(name)} is {span(known.min(), known.max(), name)}."


def _size(selection: Selection) -> str | None:
    sizes = selection.rows["capacity_kwh"].drop_nulls().to_numpy()
    if not len(sizes) or selection.counts.get(NO_BATTERY) == len(sizes):
        return None
    low, high = number(sizes.min()), number(sizes.max())
    if selection.fixed.get("goal") == "fixed":
        return (
            f"The given battery has {low} kWh."
            if low == high
            else f"The given sizes are {low} to {high} kWh."
        )
    if low != high:
        return f"The battery size runs from {low} to {high} kWh."
    everywhere = (
        ""
        if len(selection.rows) == 1
        else " in every scenario" + " with an answer" * (len(sizes) < len(selection.rows))
    )
    return f"The battery size is {low} kWh{everywhere}."


def _size_meaning(selection: Selection) -> str:
    if not selection.rows["capacity_kwh"].count():
        return ""
    if (goal := selection.fixed.get("goal")) != "critical":
        return _GOALS.get(goal, "What size means depends on each scenario's goal.")
    share = selection.fixed.get("savings_share")
    kept = "all" if share == 1 else f"{100 * share:g}% of" if share else "the chosen share of"
    return (
        f"Each scenario has its critical size: the smallest that holds the site's limits and makes "
        f"{kept} the savings that any size could. It ignores the purchase price."
    )


def _driver(rankings: Rankings) -> str | None:
    """A sentence that names the leading parameters, for the first output that has any."""
    for name, found in rankings.ranked.items():
        ranked = leading(found.indices, rankings.findings.design)
        least = _NEARLY_FIRST * ranked[0].value - (ranked[0].confidence or 0)
        leaders = [in_sentence(i.parameter) for i in ranked if i.value + (i.confidence or 0) >= least]
        if len(leaders) < len(ranked):
            ending = "s" * (len(leaders) == 1)
            verb = f"seem{ending} to move" if found.warnings else f"move{ending}"
            within = "In a part of the grid that lacks no value, " if name in rankings.part.outputs else ""
            moved = "the size" if name == "capacity_kwh" else in_sentence(name)
            return capitalized(f"{within}{listed(leaders)} {verb} {moved} most.")
    return None


def _without_size(selection: Selection) -> str | None:
    total, sentences = len(selection.rows), []
    for status, clause in _WITHOUT_SIZE.items():
        if count := selection.counts.get(status):
            some = "this scenario" if total == 1 else f"{count:,} of the {total:,} scenarios"
            sentences.append(f"In {some}, {clause}.")
    return " ".join(sentences) or None


def _topics(selection: Selection, rankings: Rankings) -> list[tuple[str, Sequence[str]]]:
    findings, part = rankings.findings, rankings.part
    topics: list[tuple[str, Sequence[str]]] = []
    if "site" in selection.swept:
        topics.append(("Sites", [SITES_ARE_POOLED]))
    for found in findings.outputs if len(selection.rows) > 1 else ():
        sentences = found.sentences
        if found.output in part.outputs:
            within = rankings.ranked[found.output].sentences
            sentences = (f"Some scenarios have no value, so this is only about {part.text}.", *within)
        topics.append((title(found.output), sentences))
    topics += [(group.status.capitalize(), group.sentences) for group in findings.unanswered]
    if findings.advice and not part.outputs and len(selection.rows) > 1:
        topics.append(("How to go on", findings.advice))
    # Their sections hold the remaining sentences.
    if findings.weather:
        topics.append(("Weather years", findings.weather.sentences))
    if findings.break_even_price:
        topics.append(("Break-even", findings.break_even_price.sentences))
    if findings.break_even and findings.asks_about_wear:
        topics.append(("Wear", findings.break_even.sentences[:1]))
    if findings.one_size:
        topics.append(("One size", findings.one_size.sentences[:2]))
    return topics


def _tile(name: str, column: pl.Series, currency: str) -> Tile:
    known = column.drop_nulls().to_numpy()
    heading = title(name) + " over the horizon" * (name in OVER_THE_HORIZON)
    if not len(known):
        return Tile(heading, "none", "", "No scenario has a value.")
    ends = dict.fromkeys(number(round(float(end), 9)) for end in (known.min(), known.max()))
    note = f"in the {counted(len(known), 'scenario')} with a value" if column.has_nulls() else ""
    return Tile(heading, " to ".join(ends), suffix(name, currency), note)
