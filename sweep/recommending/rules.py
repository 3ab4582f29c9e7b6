"""Scenario discovery: a few plain rules that describe a set of cases.

This is Friedman and Fisher's PRIM. A box is peeled down to where the cases of interest are dense, its sides
are pasted back out, and the search starts again on the cases that it does not cover. Drawn values are first
put in bins between round numbers, so every threshold is readable and is measured as it is printed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from sweep.text.labels import AS_TYPED, Naming, value_text, with_unit
from sweep.text.numbers import listed

_MOST_CONDITIONS = 3
_LEAST_COVERAGE = 0.05
"""The share of the cases of interest that a rule must add."""
_PEEL = 0.05
_BINS = 100
_MISS_WEIGHTS = (2.0, 0.9, 0.3)
"""What a wrongly included case costs a box, where a rightly included one earns 1. Tried in this order."""
_SLACK = 0.01
"""The share of a box's score that a rounder threshold may cost. Dropping a condition may cost thrice that."""
_LEAST_EVIDENCE, _EVIDENCE_A_CONDITION = 6.0, 4.0
"""Among draws, a box must be so dense that chance gives it less often than once in e to this power.

Each condition adds to it, as it multiplies the boxes to choose from.
"""
_MOST_SEARCHED = 50_000


@dataclass(frozen=True)
class Condition:
    """A parameter is one of `values`, or else lies between `low` and `high`, either of which may be None."""

    name: str
    low: Any = None
    high: Any = None
    values: tuple[Any, ...] = ()
    drawn: bool = False
    """Whether the bounds are thresholds among drawn values. On an axis they are its values, included."""

    def words(self, naming: Naming = AS_TYPED) -> str:
        def text(value: Any) -> str:
            return with_unit(self.name, value) if naming.titles else value_text(value)

        dated = isinstance(self.low or self.high, datetime)
        if self.values:
            *others, last = map(text, self.values)
            claim = f"{', '.join(others)} or {last}" if others else last
        elif self.low is not None and self.high is not None:
            claim = f"between {value_text(self.low)} and {text(self.high)}"
        elif self.drawn:
            claim = f"below {text(self.high)}" if self.low is None else f"above {text(self.low)}"
        elif self.low is None:
            claim = f"{text(self.high)} or {'earlier' if dated else 'less'}"
        else:
            claim = f"{text(self.low)} or {'later' if dated else 'more'}"
        return f"{'the ' * naming.titles}{naming(self.name)} is {claim}"


@dataclass(frozen=True)
class Rule:
    conditions: tuple[Condition, ...]
    coverage: float
    """The share of the cases of interest that meet the conditions."""
    purity: float
    """The share of the cases that meet the conditions which are of interest."""

    def words(self, naming: Naming = AS_TYPED) -> str:
        return listed(condition.words(naming) for condition in self.conditions)


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    level: IntArray
    """For each case, its place in `values`; or its bin, if `drawn`."""
    values: Sequence[Any]
    """An axis's values, rising if `ordered`; or the thresholds between the bins."""
    ordered: bool = True
    drawn: bool = False

    @property
    def levels(self) -> int:
        return len(self.values) + self.drawn

    def condition(self, kept: BoolArray) -> Condition:
        places = np.flatnonzero(kept).tolist()
        first, last = places[0], places[-1]
        if not self.drawn and (not self.ordered or first == last):
            return Condition(self.name, values=tuple(self.values[place] for place in places))
        low = self.values[first - self.drawn] if first else None
        return Condition(
            self.name, low, self.values[last] if last < self.levels - 1 else None, (), self.drawn
        )


def drawn_variable(name: str, draws: FloatArray) -> Variable:
    quantiles = np.unique(np.quantile(draws, np.linspace(0, 1, _BINS + 1)))
    thresholds = [roundest(low, high) for low, high in pairwise(quantiles.tolist())]
    return Variable(name, np.searchsorted(thresholds, draws, side="right"), thresholds, drawn=True)


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low` and at most `high`."""
    steps = _steps(max(abs(low), abs(high)))
    found = (float(f"{math.floor(high / step + 1e-9) * step:.12g}") for step in steps)
    return next((value for value in found if value > low), high)


def _steps(largest: float) -> Iterator[float]:
    """Such as 100, 50, 10, 5, 1, 0.5 and on, for a number in the hundreds."""
    top = math.floor(math.log10(largest or 1))
    return (factor * 10.0**power for power in range(top, top - 12, -1) for factor in (1, 0.5))


def _roundness(value: float) -> float:
    fits = (step for step in _steps(abs(value)) if abs(value / step - round(value / step)) < 1e-6)
    return next(fits, 0.0) if value else math.inf


Box = Mapping[Variable, BoolArray]
"""The levels that it keeps of each variable that it restricts."""


def find_rules(
    variables: Sequence[Variable], marked: BoolArray, most: int = 3
) -> tuple[tuple[Rule, ...], float]:
    """Rules for the marked cases, and the share of those that the rules cover together."""
    total, covered = int(marked.sum()), np.zeros(len(marked), dtype=bool)
    rules: list[Rule] = []
    searched = np.random.default_rng(0).permutation(len(marked)) < _MOST_SEARCHED
    while 0 < total < len(marked) and len(rules) < most:
        box = _best_box(variables, marked, np.flatnonzero(searched & ~covered), (marked & searched).sum())
        if not box:
            break
        inside = _inside(box, np.arange(len(marked)))
        hits = int((marked & inside).sum())
        conditions = tuple(each.condition(box[each]) for each in variables if each in box)
        rules.append(Rule(conditions, hits / total, hits / int(inside.sum())))
        covered |= inside
    return tuple(sorted(rules, key=lambda rule: -rule.coverage)), (marked & covered).sum() / max(total, 1)


def _inside(box: Box, cases: IntArray, but: Variable | None = None) -> BoolArray:
    inside = np.ones(len(cases), dtype=bool)
    for variable, kept in box.items():
        if variable is not but:
            inside &= kept[variable.level[cases]]
    return inside


def _best_box(variables: Sequence[Variable], marked: BoolArray, cases: IntArray, total: int) -> Box:
    """Among `cases`; empty if none is worth stating."""
    if not marked[cases].any() or marked[cases].all():
        return {}
    usual = float(marked[cases].mean())
    trajectory = list(_peeled(variables, marked, cases))
    for weight in _MISS_WEIGHTS:
        # Where most cases are marked anyway, a box must be purer still to say something.
        score = np.where(marked, 1.0, -max(weight, 1.5 * usual / (1 - usual)))
        box = max(trajectory, key=lambda box: score[cases[_inside(box, cases)]].sum(), default={})
        box = _pasted(box, variables, score, cases)
        inside = cases[_inside(box, cases)]
        hits = marked[inside].sum()
        if box and score[inside].sum() > 0 and hits >= _LEAST_COVERAGE * total:
            drawn = any(variable.drawn for variable in box)
            needed = _LEAST_EVIDENCE + _EVIDENCE_A_CONDITION * len(box)
            if not drawn or len(inside) * _divergence(hits / len(inside), usual) >= needed:
                return box
    return {}


def _divergence(share: float, usual: float) -> float:
    """Kullback and Leibler's, which by Chernoff's bound says how unlikely so high a share is."""
    return sum(p * math.log(p / q) for p, q in ((share, usual), (1 - share, 1 - usual)) if p)


def _peeled(variables: Sequence[Variable], marked: BoolArray, cases: IntArray) -> Iterator[Box]:
    """Ever smaller boxes. Each step takes off the slice that raises the density most for its size."""
    box: Box = {}
    while not marked[cases].all():
        peels = []
        for variable in variables:
            counts = np.bincount(variable.level[cases], minlength=variable.levels)
            hits = np.bincount(variable.level[cases], marked[cases], minlength=variable.levels)
            for off in _slices(variable, counts):
                gone, left = counts[off].sum(), counts[~off].sum()
                if left and hits[~off].any():
                    rise = hits[~off].sum() / left - hits.sum() / len(cases)
                    peels.append((rise * left / gone, variable, ~off))
        if not peels:
            return
        _, variable, kept = max(peels, key=lambda peel: peel[0])
        box = {**box, variable: kept & box.get(variable, True)}
        cases = cases[kept[variable.level[cases]]]
        yield box


def _slices(variable: Variable, counts: IntArray) -> Iterator[BoolArray]:
    """The levels that one step may take off: one name, or a twentieth of the cases at either end."""
    levels = np.arange(variable.levels)
    if not variable.ordered:
        yield from (levels == level for level in np.flatnonzero(counts))
        return
    enough = _PEEL * counts.sum()
    yield levels <= np.argmax(np.cumsum(counts) >= enough)
    yield levels >= levels[-1] - np.argmax(np.cumsum(counts[::-1]) >= enough)


def _pasted(box: Box, variables: Sequence[Variable], score: FloatArray, cases: IntArray) -> Box:
    """The box with each side where it scores best, and without the conditions that add next to nothing."""

    def total(box: Box) -> float:
        return float(score[cases[_inside(box, cases)]].sum())

    def fitted(box: Box, free: Sequence[Variable]) -> Box:
        for variable in [*free] * 3:
            among = cases[_inside(box, cases, but=variable)]
            by_level = np.bincount(variable.level[among], score[among], variable.levels)
            kept = _best_levels(variable, by_level.astype(float))
            box = {each: levels for each, levels in {**box, variable: kept}.items() if not levels.all()}
        return box

    box = fitted(box, [*box, *(variable for variable in variables if variable not in box)])
    while box:
        simpler = max(({v: box[v] for v in box if v is not gone} for gone in box), key=total)
        if len(box) <= _MOST_CONDITIONS and total(simpler) < (1 - 3 * _SLACK) * total(box):
            break
        box = fitted(simpler, list(simpler))
    return box


def _best_levels(variable: Variable, score: FloatArray) -> BoolArray:
    """The levels to keep, given the score of the cases at each."""
    if not variable.ordered:
        return score > 0 if (score > 0).any() else np.ones(len(score), dtype=bool)
    sums = np.append(0.0, np.cumsum(score))
    end = int(np.argmax((sums - np.minimum.accumulate(sums))[1:])) + 1
    start = int(np.argmin(sums[:end]))
    slack = 1e-9 + variable.drawn * _SLACK * (sums[end] - sums[start])
    inner = map(_roundness, variable.values) if variable.drawn else [0.0] * (variable.levels - 1)
    plain = np.array([math.inf, *inner, math.inf])  # No threshold at all is plainest.
    starts = np.flatnonzero(sums[:end] <= sums[start] + slack)
    start = max(starts.tolist(), key=lambda place: (plain[place], -sums[place]))
    ends = start + 1 + np.flatnonzero(sums[start + 1 :] >= sums[end] - slack)
    end = max(ends.tolist(), key=lambda place: (plain[place], sums[place]))
    return (np.arange(variable.levels) >= start) & (np.arange(variable.levels) < end)
