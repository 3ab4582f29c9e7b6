"""Scenarios without an answer: how many, which parameters decide it, and the way on."""

import re
import shlex

import numpy as np

from grids.arrays import BoolArray
from sweep.sensitivity.cube import LEFT_OUT, PENDING, Cube, along
from sweep.sensitivity.findings import DEFAULT_OUTPUTS, Gap, Index, Question
from sweep.sensitivity.narrowing import complete_part, narrower_ranges
from sweep.sensitivity.ranking import RANKED_BY, of_measure, rank_parameters
from sweep.text.numbers import counted, listed, percent

_MEANINGS = {
    "infeasible": "infeasible: no battery (or none of the fixed size) holds the site's limits",
    "failed": "marked failed: the solver gave no answer, and `sweep run --retry-failed` tries them again",
    "skipped": 'skipped by above_threshold = "skip": they need a battery, which was not sized',
}
_QUESTIONS = {"infeasible": "Feasibility", "failed": "Failure", "skipped": "Skipping"}
_DRIVES = 0.05


def find_gaps(cube: Cube) -> tuple[Gap, ...]:
    return tuple(_gap(cube, status) for status in _MEANINGS if cube.counts[status])


def way_on(
    cube: Cube, missing: BoolArray, location: str, question: Question
) -> tuple[str | None, tuple[str, ...]]:
    """A condition that avoids every missing value, if there is one, and advice in words."""
    advice = []
    if cube.counts[PENDING]:
        advice.append("`sweep run` finishes the run.")
    if cube.counts[LEFT_OUT]:
        whole = (
            "whole designs: select cells, not draws"
            if cube.sample
            else "every combination of the values selected"
        )
        advice.append(f"Indices need {whole}, and this --where leaves some out.")
    condition = None
    if part := complete_part(cube, missing):
        condition, scenarios = part
        outputs = () if question.outputs == DEFAULT_OUTPUTS else question.outputs
        advice.append(
            f"For indices over {counted(scenarios, 'scenario')} that lack no value: "
            f"sweep analyze {_quoted(location)} --where {_quoted(condition)}"
            + "".join(f" --output {output}" for output in outputs)
        )
    all_drawn = cube.sample and not cube.counts[PENDING] and not np.isnan(cube.draws).any()
    if all_drawn and (bounds := narrower_ranges(cube, missing)):
        advice.append(
            "No row can be dropped from a design, so narrow its ranges in [sample] and run again. "
            f"Every draw had a value with {bounds}; leave a margin, since the new draws will differ."
        )
    if not advice:
        advice.append("No part of this grid is complete. Change its ranges, or choose another --output.")
    return condition, tuple(advice)


def _gap(cube: Cube, status: str) -> Gap:
    count, hit = cube.counts[status], cube.having(status)
    example = int(cube.index[hit].min())
    reason = cube.rows([example])["reason"][0]
    sentences = [
        f"{count:,} of {counted(cube.selected, 'scenario')} ({percent(count / cube.selected)}) "
        f"{'is' if count == 1 else 'are'} {_MEANINGS[status]}."
    ]
    indices: tuple[Index, ...] = ()
    if cube.whole and count < cube.selected:
        indices = rank_parameters(cube, hit.astype(float)).indices
        sentences += _drivers(cube, status, hit, of_measure(indices, RANKED_BY[cube.design]))
    if reason and status != "skipped":
        sentences.append(f"The first is scenario {example}: {reason}")
    return Gap(status, count, tuple(sentences), indices)


def _drivers(cube: Cube, status: str, hit: BoolArray, ranked: list[Index]) -> list[str]:
    if cube.design == "morris":  # It ranks no axis, but the range of the share along one is comparable.
        spans = {name: np.ptp(along(hit, d).mean(axis=(0, 2))) for name, d in cube.varied.items()}
        axes = [Index(name, "mu_star", float(span)) for name, span in spans.items()]
        ranked = sorted([*ranked, *axes], key=lambda index: -index.value)
    drivers = [index.parameter for index in ranked if index.value > max(_DRIVES * ranked[0].value, 0)]
    if not drivers:
        return []
    others = f", then on {listed(drivers[1:])}" if len(drivers) > 1 else ""
    shares = _shares(cube, hit, drivers[0])
    return [f"{_QUESTIONS[status]} depends most on {drivers[0]}{others}.", f"The share {status} is {shares}."]


def _shares(cube: Cube, hit: BoolArray, parameter: str) -> str:
    if parameter in cube.varied:
        axis = cube.axes[cube.varied[parameter]]
        shares = along(hit, cube.varied[parameter]).mean(axis=(0, 2))
        worst, best = int(shares.argmax()), int(shares.argmin())
        return (
            f"{percent(shares[worst])} with {parameter} = {axis.text(worst)}, "
            f"and {percent(shares[best])} with {axis.text(best)}"
        )
    draws = cube.draws[:, cube.factors.index(parameter)]
    by_draw = hit.reshape(cube.cells, -1).mean(axis=0)
    low, high = np.quantile(draws, [0.25, 0.75])
    return (
        f"{percent(by_draw[draws <= low].mean())} with {parameter} up to {low:.3g}, "
        f"and {percent(by_draw[draws >= high].mean())} from {high:.3g}"
    )


def _quoted(argument: str) -> str:
    """As a shell takes it, in double quotes where they are safe, since SQL has single ones."""
    if shlex.quote(argument) == argument or re.search(r'["$`\\!]', argument):
        return shlex.quote(argument)
    return f'"{argument}"'
