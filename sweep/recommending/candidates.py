"""Where each scenario has a size of its own: a few candidate sizes, each solved in every case.

The first candidates are round numbers among the scenarios' own sizes. Then the gaps by the best are halved.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import STATUSES
from grids.parameters import PARAMETERS
from sweep.recommending.cases import ARRAY, CAPACITY, POWER, SIZES, SIZING, Cases, as_array, distinct
from sweep.recommending.result import Option
from sweep.recommending.rules import roundest
from sweep.recommending.trials import Row, Trial, npv_column
from sweep.running.solver import RunSolver

_MOST_ROUNDS = 6
_ROUNDING = 0.04
"""How far a size may move to become a round number."""
_CLOSE = 0.12
"""Sizes that differ by less than this share are not told apart."""
_QUANTILES = (0.1, 0.5, 0.9)
_TYPICAL_STORAGE_H = 6
"""Of the mean load: the size that is tried when no scenario bought a battery, to show what it loses."""
_ANSWERS = ("capacity_kwh", "power_kw", "pv_size_kwp")

Design = tuple[float, ...]
"""A value for each size that is open."""


class _Group(NamedTuple):
    """Rows that differ only in how they found their size."""

    settings: Row
    open_sizes: tuple[str, ...]
    rows: pl.DataFrame
    """All of them."""
    base: pl.DataFrame
    """One of them for each case that has any."""
    place: pl.Series
    """Each case's row of `base`, or null."""
    state: np.ndarray
    controller: pl.Expr | None
    """What runs the candidates, if not the rows' own controller."""

    @property
    def sizes_are_best(self) -> bool:
        """Whether each row's own size is the one that pays best in its case. If not, it is a ceiling."""
        return self.controller is None and bool((self.rows["goal"] == "economic").all())


def open_sizes(trial: Trial, factors: Sequence[str]) -> tuple[str, ...]:
    """The sizes that are not the same in all the cases of this trial."""
    is_open = {
        CAPACITY: not {"fixed", None} >= set(trial.array("goal"))
        or len(distinct(trial.array(CAPACITY)) - {None}) > 1,
        POWER: 1 in trial.array("optimize_power") or POWER in factors,
        ARRAY: 1 in trial.array("optimize_pv") or ARRAY in factors,
    }
    return tuple(name for name in SIZES if is_open[name])


def with_one_size(
    solver: RunSolver, cases: Cases, trials: Sequence[Trial], controller: pl.Expr | None, also: Option | None
) -> list[Trial]:
    """The trials whose sizes are fixed, and candidates in place of the others.

    With `controller`, all are solved again under it. The size of `also` is one of the candidates.
    """
    fixed: list[Trial] = []
    alike: dict[tuple[Any, ...], list[int]] = {}
    for place, trial in enumerate(trials):
        if (sizes := open_sizes(trial, cases.cube.factors)) or controller is not None:
            settings = tuple(item for item in trial.settings.items() if item[0] not in (*SIZING, *sizes))
            alike.setdefault((settings, sizes), []).append(place)
        else:
            fixed.append(trial)
    groups = [_group(cases, dict(own), sizes, places, controller) for (own, sizes), places in alike.items()]
    required = [_design_of(also, group) for group in groups]
    shown = [_apart(_first_designs(solver, group), own) for group, own in zip(groups, required, strict=True)]
    tried: list[dict[Design, Trial]] = [{} for _ in groups]
    wanted = [[*own, *first] for own, first in zip(required, shown, strict=True)]
    for _ in range(_MOST_ROUNDS):
        asked = [(g, design) for g, designs in enumerate(wanted) for design in designs]
        if not asked:
            break
        solved = solver.solve(pl.concat(_problems(groups[g], design) for g, design in asked))
        for g, design in asked:
            rows, solved = solved[: len(groups[g].base)], solved[len(groups[g].base) :]
            tried[g][design] = _trial(groups[g], design, rows, cases.with_array)
        wanted = [_next_designs(group, own) for group, own in zip(groups, tried, strict=True)]
    for kept, first, own in zip(required, shown, tried, strict=True):
        best = _best(own)
        fixed += [own[design] for design in sorted({best, *kept, *_apart(first, [best])})]
    return fixed


def _group(
    cases: Cases, settings: Row, sizes: tuple[str, ...], places: list[int], controller: pl.Expr | None
) -> _Group:
    file_row = cases.file_row[places]
    present, one = np.unique(file_row[file_row >= 0]), file_row.max(axis=0)
    rows = cases.rows.at(present)
    base = rows[np.searchsorted(present, one[one >= 0])]
    place = pl.Series(np.where(one >= 0, np.cumsum(one >= 0) - 1, -1)).replace(-1, None)
    return _Group(settings, sizes, rows, base, place, cases.state[places[0]], controller)


def _design_of(option: Option | None, group: _Group) -> list[Design]:
    """The option's sizes, if it is a battery of this group."""
    if not (option and option.capacity_kwh):
        return []
    if any(option.settings.get(name, value) != value for name, value in group.settings.items()):
        return []
    return [tuple(option.settings.get(name) or 0.0 for name in group.open_sizes)]


def _problems(group: _Group, design: Design) -> pl.DataFrame:
    values = {name: PARAMETERS[name].default for name in SIZING} | {"goal": "fixed"} | _sizes(group, design)
    problems = group.base.with_columns(
        pl.lit(value, group.base.schema[name]).alias(name) for name, value in values.items()
    )
    return problems if group.controller is None else problems.with_columns(controller=group.controller)


def _sizes(group: _Group, design: Design) -> Row:
    return {
        name: size or (None if name == POWER else 0.0)
        for name, size in zip(group.open_sizes, design, strict=True)
    }


def _trial(group: _Group, design: Design, solved: pl.DataFrame, with_array: bool) -> Trial:
    rows, settings = solved.select(pl.all().gather(group.place)), group.settings | _sizes(group, design)
    state = (
        rows["status"].cast(pl.Enum(STATUSES)).to_physical().cast(pl.Int8).fill_null(pl.Series(group.state))
    )
    return Trial(
        settings,
        rows[npv_column(with_array)].to_numpy(),
        state.to_numpy(),
        rows.get_column,
        cache(lambda name: as_array(rows[name])),
        lambda case: rows.row(case, named=True),
        has_battery=bool((solved[CAPACITY] > 0).any()),
    )


def _own_sizes(group: _Group) -> FloatArray:
    """What the scenarios bought, one row each."""
    columns = [answer for name, answer in zip(SIZES, _ANSWERS, strict=True) if name in group.open_sizes]
    sizes = group.rows.select(columns).drop_nulls().to_numpy()
    return sizes[sizes.any(axis=1)]


def _is_settled(group: _Group) -> bool:
    """Whether every scenario found the same size to pay best, so that it pays best on average too."""
    return group.sizes_are_best and group.rows.select(_ANSWERS).n_unique() == 1


def _first_designs(solver: RunSolver, group: _Group) -> list[Design]:
    if not group.open_sizes:
        return [()]
    own, rounded = _own_sizes(group), partial(_rounded, group)
    designs: list[Design] = [tuple(own[0].tolist())] if len(own) and _is_settled(group) else []
    battery = np.array([name != ARRAY for name in group.open_sizes])
    has_battery = own[:, battery].any(axis=1) | ~battery.any()
    if not has_battery.all():
        designs.append(rounded(np.median(own[~has_battery], axis=0)))
    if has_battery.any():
        middle = np.median(own[has_battery], axis=0)
        # What pays best lies below a critical size, and below a size that was found with foresight.
        too_large = group.controller is not None or (group.rows["goal"] == "critical").all()
        shares: tuple[float, ...] = (1, 1 / 2, 1 / 4, 1 / 8) if too_large else (1,)
        if group.controller is not None and group.rows["import_limit_kw"].count():
            shares += (1.5, 2.5)  # Without foresight, holding a limit can take more.
        designs += [rounded(np.where(battery, middle * share, middle)) for share in shares]
        if len(shares) == 1:
            designs += map(rounded, np.quantile(own[has_battery], _QUANTILES, axis=0))
    else:
        middle = _typical(solver, group, own)
        designs.append(rounded(middle))
    if len(designs := _apart(designs, [])) < 3:
        scaled = battery | ~battery.any()
        designs += _apart(
            (rounded(np.where(scaled, middle * share, middle)) for share in (0.5, 1.5)), designs
        )
    return designs


def _typical(solver: RunSolver, group: _Group, own: FloatArray) -> FloatArray:
    site = solver.scenario(group.base.row(len(group.base) // 2, named=True)).site
    kwh = max(float(site.load_kw.mean()), float(site.pv_kw.mean()), 0.1) * _TYPICAL_STORAGE_H
    kwp = float(np.median(own[:, -1])) if len(own) else min(_roof_kwp(group), kwh) / 2
    return np.array([{CAPACITY: kwh, POWER: kwh / 2, ARRAY: kwp}[name] for name in group.open_sizes])


def _roof_kwp(group: _Group) -> float:
    """The largest array that fits in every case."""
    caps = group.rows.filter("optimize_pv")[ARRAY].drop_nulls().to_numpy()
    return float(caps.min(initial=math.inf))


def _rounded(group: _Group, sizes: FloatArray, low: float = 1 - _ROUNDING) -> Design:
    design = [size and roundest(size * low, size * (low + 2 * _ROUNDING)) for size in sizes.tolist()]
    if ARRAY in group.open_sizes and max(design[-1], sizes[-1]) >= _roof_kwp(group):
        design[-1] = _roof_kwp(group)
    return tuple(design)


def _distance(one: Design, other: Design) -> float:
    return max(abs(a - b) / (max(a, b) or 1) for a, b in zip(one, other, strict=True)) if one else 0.0


def _apart(designs: Iterable[Design], taken: Sequence[Design], gap: float = _CLOSE) -> list[Design]:
    """Those that are close neither to one that is taken nor to an earlier one."""
    kept: list[Design] = []
    for design in designs:
        if all(_distance(design, other) > gap for other in (*taken, *kept)):
            kept.append(design)
    return kept


def _best(tried: dict[Design, Trial]) -> Design:
    def merit(design: Design) -> tuple[int, float]:
        npv = tried[design].npv[~np.isnan(tried[design].npv)]
        return len(npv), float(npv.mean()) if len(npv) else sum(design)

    return max(sorted(tried), key=merit)


def _next_designs(group: _Group, tried: dict[Design, Trial]) -> list[Design]:
    if not group.open_sizes:
        return []
    own, best = _own_sizes(group), _best(tried)
    if not len(own) or _is_settled(group):
        return []
    largest = _rounded(group, own.max(axis=0), low=1 - 1e-9)
    if tried[best].infeasible.any() and largest not in tried:
        return [largest]
    # With the economic goal, the best common size is no smaller than the least that any case chose.
    frugal = len(own) == len(group.rows) and group.sizes_are_best
    least = own.min(axis=0) if frugal or CAPACITY not in group.open_sizes else own.min(axis=0) / 16
    points = sorted(
        {*tried, tuple(least.tolist()), largest}, key=lambda design: (design != best, _distance(design, best))
    )
    sides = [*[each for each in points if each < best][:1], *[each for each in points if each > best][:1]]
    near = (each for each in sides if each not in tried and any(each) and _distance(each, best) < _CLOSE)
    if ends := _apart((_rounded(group, np.array(each), 1 - 1e-9) for each in near), list(tried), 0.0):
        return ends
    middles = (_rounded(group, np.add(best, other) / 2) for other in sides)
    return _apart(middles, list(tried), _CLOSE / 3)
