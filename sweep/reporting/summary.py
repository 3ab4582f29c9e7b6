"""The top of the report: the findings in words, and a few figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from sweep.reporting.evidence import Evidence
from sweep.reporting.rankings import leading
from sweep.reporting.study import Study
from sweep.reporting.wording import OVER_THE_HORIZON, in_sentence, spoken, suffix, title
from sweep.text.numbers import DESIGN_NAMES, counted, listed, number

_GOALS: dict[Any, str] = {
    "economic": "This is the economic size: the one with the least total of bill, wear and capital cost.",
    "fixed": "The size is fixed in the grid, not searched for.",
}
_LEVEL = 0.95
"""An index this near the largest shares the lead."""
_NO_ANSWER = {
    "infeasible": "the site's limits cannot be held",
    "failed": "the solver failed",
    "skipped": "sizing was skipped",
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


def summarise(study: Study, evidence: Evidence, manifest: Mapping[str, Any]) -> Summary:
    findings = evidence.findings
    doubts = [warning for found in evidence.ranked.values() for warning in found.warnings]
    return Summary(
        _scope(study, findings.where),
        " ".join(filter(None, (_size(study), _driver(evidence), _unanswered(study)))),
        _size_meaning(study),
        [*findings.warnings, *doubts, *manifest["warnings"]],
        _topics(study, evidence),
        [_tile(name, study.rows[name]) for name in study.outputs],
    )


def _scope(study: Study, where: str | None) -> str:
    axes = [in_sentence(d.name) for d in study.dimensions if d.name not in study.factors]
    parts = [f"a grid over {listed(axes, most=8)}"] if axes else []
    if study.sample:
        factors = listed(map(in_sentence, study.factors), most=8)
        parts.append(f"{DESIGN_NAMES[study.sample['design']]} (n = {study.sample['n']:,}) over {factors}")
    scenarios = counted(len(study.rows), "scenario") + (f" where {where}" if where else "")
    return f"{scenarios}: {', each cell with '.join(parts)}" if parts else scenarios


def _size(study: Study) -> str | None:
    sizes = study.rows["capacity_kwh"].drop_nulls().to_numpy()
    if not len(sizes):
        return None
    low, high = number(sizes.min()), number(sizes.max())
    if low != high:
        return f"The battery size runs from {low} to {high} kWh."
    everywhere = (
        ""
        if len(study.rows) == 1
        else " in every scenario" + " with an answer" * (len(sizes) < len(study.rows))
    )
    return f"The battery size is {low} kWh{everywhere}."


def _size_meaning(study: Study) -> str:
    if not study.rows["capacity_kwh"].count():
        return ""
    if (goal := study.fixed.get("goal")) != "critical":
        return _GOALS.get(goal, "What size means depends on each scenario's goal.")
    share = study.fixed.get("savings_share")
    kept = "all" if share == 1 else f"{100 * share:g}% of" if share else "the chosen share of"
    return (
        f"This is the critical size: the smallest that holds the site's limits and makes {kept} the savings "
        "that any size could. It ignores the purchase price."
    )


def _driver(evidence: Evidence) -> str | None:
    """Of the first output for which some parameters stand out from the others."""
    for name, found in evidence.ranked.items():
        ranked = leading(found.indices, evidence.findings.design)
        least = _LEVEL * ranked[0].value - (ranked[0].confidence or 0)
        leaders = [in_sentence(i.parameter) for i in ranked if i.value + (i.confidence or 0) >= least]
        if len(leaders) < len(ranked):
            ending = "s" * (len(leaders) == 1)
            verb = f"seem{ending} to move" if found.warnings else f"move{ending}"
            within = "In a part of the grid without gaps, " if name in evidence.part.outputs else ""
            moved = "it" if name == "capacity_kwh" else in_sentence(name)
            sentence = f"{within}{listed(leaders)} {verb} {moved} most."
            return sentence[0].upper() + sentence[1:]
    return None


def _unanswered(study: Study) -> str | None:
    total, sentences = len(study.rows), []
    for status, clause in _NO_ANSWER.items():
        if count := study.counts.get(status):
            some = "this scenario" if total == 1 else f"{count:,} of the {total:,} scenarios"
            sentences.append(f"In {some}, {clause}.")
    return " ".join(sentences) or None


def _topics(study: Study, evidence: Evidence) -> list[tuple[str, Sequence[str]]]:
    findings, part = evidence.findings, evidence.part
    say = partial(spoken, names=study.names)
    topics: list[tuple[str, Sequence[str]]] = []
    for found in findings.outputs if len(study.rows) > 1 else ():
        sentences = say(found.sentences)
        if found.output in part.outputs:
            within = say(evidence.ranked[found.output].sentences)
            sentences = [f"Some scenarios have no value, so this is only about {part.text}.", *within]
        topics.append((title(found.output), sentences))
    topics += [(gap.status.capitalize(), say(gap.sentences)) for gap in findings.gaps]
    if findings.advice and not part.outputs and len(study.rows) > 1:
        topics.append(("Way on", findings.advice))
    # Their sections hold the remaining sentences.
    if findings.break_even:
        topics.append(("Break-even", say(findings.break_even.sentences[:1])))
    if findings.one_size:
        topics.append(("One size", say(findings.one_size.sentences[:2])))
    return topics


def _tile(name: str, column: pl.Series) -> Tile:
    known = column.drop_nulls().to_numpy()
    heading = title(name) + " over the horizon" * (name in OVER_THE_HORIZON)
    if not len(known):
        return Tile(heading, "none", "", "No scenario has a value.")
    ends = dict.fromkeys(number(round(float(end), 9)) for end in (known.min(), known.max()))
    note = f"in the {counted(len(known), 'scenario')} with a value" if column.has_nulls() else ""
    return Tile(heading, " to ".join(ends), suffix(name), note)
