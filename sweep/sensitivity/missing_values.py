"""Scenarios without an answer: how many, which parameters decide it, and where no value is missing."""

import math
import re
import shlex
from decimal import ROUND_CEILING, Decimal

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.columns import Status
from sweep.sensitivity.cube import LEFT_OUT, PENDING, Cube, along
from sweep.sensitivity.findings import Index, Question, Unanswered
from sweep.sensitivity.indices import RANKED_BY, of_measure, rank_parameters
from sweep.text.numbers import counted, listed, percent

_MEANINGS: dict[str, str] = {
    Status.INFEASIBLE: "infeasible: no battery (or none of the fixed size) holds the site's limits",
    Status.FAILED: "marked failed: the solver gave no answer; `sweep run --retry-failed` tries them again",
    Status.SKIPPED: 'skipped by above_threshold = "skip": they need a battery, which was not sized',
}
_QUESTIONS = dict(zip(_MEANINGS, ("Feasibility", "Failure", "Skipping"), strict=True))
_DRIVES = 0.05

_SIMPLE_ENOUGH = 0.8
"""A cut on one parameter is preferred while it keeps this share of what a cut on several would."""
_NEARLY_AS_BAD = 0.8
_PEEL = 0.05


def find_unanswered(cube: Cube) -> tuple[Unanswered, ...]:
    return tuple(_unanswered(cube, status) for status in _MEANINGS if cube.counts[status])


def advise(
    cube: Cube, missing: BoolArray, location: str, question: Question
) -> tuple[str | None, tuple[str, ...]]:
    """An SQL condition that avoids every missing value, if there is one, and advice in words."""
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
        outputs = question.outputs or ()
        advice.append(
            f"For indices over {counted(scenarios, 'scenario')} that lack no value: "
            f"sweep analyze {_quoted(location)} --where {_quoted(condition)}"
            + "".join(f" --output {_quoted(question.expressions.get(output, output))}" for output in outputs)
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


def _unanswered(cube: Cube, status: str) -> Unanswered:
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
    if reason and status != Status.SKIPPED:
        sentences.append(f"The first is scenario {example}: {reason}")
    return Unanswered(status, count, tuple(sentences), indices)


def _drivers(cube: Cube, status: str, hit: BoolArray, ranked: list[Index]) -> list[str]:
    if cube.design == "morris":  # It ranks no axis, but the range of the share along one is comparable.
        spans = {name: np.ptp(along(hit, d).mean(axis=(0, 2))) for name, d in cube.varied.items()}
        axes = [Index(name, "mu_star", float(span)) for name, span in spans.items()]
        ranked = sorted([*ranked, *axes], key=lambda index: -index.value)
    drivers = [index.parameter for index in ranked if index.value > max(_DRIVES * ranked[0].value, 0)]
    if not drivers:
        return []
    others = f", then on {listed(map(cube.name, drivers[1:]))}" if len(drivers) > 1 else ""
    shares = _shares_text(cube, hit, drivers[0])
    return [
        f"{_QUESTIONS[status]} depends most on {cube.name(drivers[0])}{others}.",
        f"The share {status} is {shares}.",
    ]


def _shares_text(cube: Cube, hit: BoolArray, parameter: str) -> str:
    if parameter in cube.varied:
        axis = cube.axes[cube.varied[parameter]]
        shares = along(hit, cube.varied[parameter]).mean(axis=(0, 2))
        worst, best = int(shares.argmax()), int(shares.argmin())
        return (
            f"{percent(shares[worst])} with {cube.setting(cube.varied[parameter], worst)}, "
            f"and {percent(shares[best])} with {axis.text(best)}"
        )
    draws = cube.draws[:, cube.factors.index(parameter)]
    by_draw = hit.reshape(cube.cells, -1).mean(axis=0)
    low, high = np.quantile(draws, [0.25, 0.75])
    return (
        f"{percent(by_draw[draws <= low].mean())} with {cube.name(parameter)} up to {low:.3g}, "
        f"and {percent(by_draw[draws >= high].mean())} from {high:.3g}"
    )


def _quoted(argument: str) -> str:
    """An argument quoted for a shell. Double quotes are used where safe, since SQL holds single ones."""
    if shlex.quote(argument) == argument or re.search(r'["$`\\!]', argument):
        return shlex.quote(argument)
    return f'"{argument}"'


def complete_part(cube: Cube, missing: BoolArray) -> tuple[str, int] | None:
    """A condition that selects a large Cartesian part with no missing value, and its number of scenarios."""
    bad = missing.max(axis=-1)
    if bad.all():
        return None
    everything = [np.arange(count) for count in bad.shape]
    parts = [_grown(bad, everything, d) for d in range(bad.ndim)]
    part, peeled = max(parts, key=_size), _peeled(bad)
    if _size(part) < _SIMPLE_ENOUGH * _size(peeled):
        part = peeled
    scenarios = _size(part) * cube.shape[-1]
    conditions = (axis.condition(levels.tolist()) for axis, levels in zip(cube.axes, part, strict=True))
    return (" and ".join(filter(None, conditions)), scenarios) if scenarios > 1 else None


def narrower_ranges(cube: Cube, missing: BoolArray) -> str | None:
    """Bounds for the factors within which no draw lacked a value, as a grid file would give them."""
    bad = missing.reshape(cube.cells, -1).max(axis=0)
    if bad.all():
        return None
    # Each end of each factor becomes one row, in which a cut always drops the lowest values.
    ends = np.concatenate([cube.draws.T, -cube.draws.T])
    cuts = _peeled_ends(ends, bad)
    single = ends[:, bad].max(axis=1)
    kept = (ends > single[:, None]).sum(axis=1)
    if kept.max() >= _SIMPLE_ENOUGH * _inside(ends, cuts).sum():
        cuts = {int(kept.argmax()): float(single[kept.argmax()])}
    if not (inside := _inside(ends, cuts)).any():
        return None
    bounds = []
    for end in sorted(cuts):
        is_max, factor = divmod(end, len(cube.factors))
        value = _least_rounded_up(ends[end, inside])
        bounds.append(
            f"{cube.factors[factor]} {'max' if is_max else 'min'} = {-value if is_max else value:g}"
        )
    return ", ".join(bounds)


def _size(part: list[IntArray]) -> int:
    return math.prod(map(len, part))


def _grown(bad: BoolArray, part: list[IntArray], dimension: int) -> list[IntArray]:
    """The part with exactly those levels of one axis that hold no bad cell in it."""
    widened = [np.arange(bad.shape[d]) if d == dimension else levels for d, levels in enumerate(part)]
    widened[dimension] = np.flatnonzero(~along(bad[np.ix_(*widened)], dimension).any(axis=(0, 2)))
    return widened


def _peeled(bad: BoolArray) -> list[IntArray]:
    """Drop the worst levels until no bad cell is left, then put back those that do no harm."""
    part, rest = [np.arange(count) for count in bad.shape], bad
    while rest.any():
        shares = [along(rest, d).mean(axis=(0, 2)) for d in range(rest.ndim)]
        worst = max((d for d in range(rest.ndim) if rest.shape[d] > 1), key=lambda d: shares[d].max())
        keep = shares[worst] < _NEARLY_AS_BAD * shares[worst].max()
        keep[shares[worst].argmin()] = True
        part[worst], rest = part[worst][keep], rest.compress(keep, axis=worst)
    for dimension in range(bad.ndim):
        part = _grown(bad, part, dimension)
    return part


def _peeled_ends(ends: FloatArray, bad: BoolArray) -> dict[int, float]:
    """Shave a little off whichever end holds the largest share of bad draws, until none is left."""
    cuts: dict[int, float] = {}
    while bad.any() and not bad.all():
        edges = ends.min(axis=1) + _PEEL * np.ptp(ends, axis=1)
        shaved = ends <= edges[:, None]
        end = int(((shaved & bad).sum(axis=1) / shaved.sum(axis=1)).argmax())
        cuts[end] = float(edges[end])
        ends, bad = ends[:, ~shaved[end]], bad[~shaved[end]]
    return {0: math.inf} if bad.any() else cuts


def _inside(ends: FloatArray, cuts: dict[int, float]) -> BoolArray:
    return np.all([ends[end] > cut for end, cut in cuts.items()], axis=0)


def _least_rounded_up(kept: FloatArray) -> float:
    """The least of the values, rounded up to a short number, so that the bound stays on the safe side."""
    spread = float(np.ptp(kept)) or abs(float(kept[0])) or 1.0
    digits = Decimal(1).scaleb(math.floor(math.log10(spread)) - 1)
    return float(Decimal(f"{kept.min():.12g}").quantize(digits, ROUND_CEILING))
