"""Keeps advice to what the owner can really get: the most realistic settings, and a real controller.

A setting of the method, such as the time step, is no risk that the owner runs. One of its values is simply
closer to the truth than the others.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from grids.arrays import FloatArray
from grids.columns import Status
from grids.parameters import CONTROLLERS
from grids.purchase import is_part_year
from sweep.recommending.cases import Cases
from sweep.recommending.result import CLOSE_CALL, FORESIGHT, ControllerTest, Option, Recommendation
from sweep.running.solver import RunSolver

REAL_CONTROLLERS = tuple(sorted(set(CONTROLLERS) - {FORESIGHT}))
LEAST_TESTED_H = 168
"""On a shorter horizon the forecast controller has no past to learn from, so a test would be unfair."""
_MOST_TESTED_CASES = 12

_REALISM: dict[str, Callable[[Any], Any]] = {
    "step_minutes": lambda minutes: -minutes,
    "horizon_h": lambda hours: (not is_part_year(hours), hours),
    "lifetime_model": lambda model: model == "yearly",
    "capacity_fade": lambda fades: fades,
    "controller": lambda name: name != FORESIGHT,
}
"""The settings of the method, each with a key that is higher for a more realistic value."""


class RealisticCases(NamedTuple):
    cases: Cases
    settled: dict[str, Any]
    """The value that was kept of each setting that had several."""
    with_foresight: Cases | None
    """The same cases with perfect foresight, where the run has both that and a real controller."""


def most_realistic(cases: Cases, controller: str | None) -> RealisticCases:
    """Keep one value of each axis that changes only the method. `controller` is kept if the run has it."""
    axes = {each.name: cases.differing(each.name) for each in cases.variables if not each.drawn}
    axes = {axis: names for axis, names in axes.items() if names and set(names) <= set(_REALISM)}
    settled: dict[str, Any] = {}
    with_foresight = None
    for axis in sorted(axes, key=lambda axis: "controller" in axes[axis]):
        parts = [cases.only(np.flatnonzero(cases.levels[axis] == at), [axis]) for at in _levels(cases, axis)]
        settings = [
            {name: part.rows.column(name)[int(part.file_row.max())] for name in axes[axis]} for part in parts
        ]
        merits = [_merit(*pair, controller) for pair in zip(parts, settings, strict=True)]
        best = merits.index(max(merits))
        cases, settled = parts[best], settled | settings[best]
        ideal = settings[best] | {"controller": FORESIGHT}
        if ideal != settings[best] and ideal in settings:
            with_foresight = parts[settings.index(ideal)]
    return RealisticCases(cases, settled, with_foresight)


def _levels(cases: Cases, axis: str) -> list[int]:
    return np.unique(cases.levels[axis][(cases.file_row >= 0).any(axis=0)]).tolist()


def _merit(cases: Cases, settings: Mapping[str, Any], controller: str | None) -> tuple[Any, ...]:
    """Of real controllers, the one that holds the limits most often and then earns most is best."""
    asked = controller is not None and settings.get("controller") == controller
    npv = cases.values("npv")
    realism = [key(settings[name]) for name, key in _REALISM.items() if name in settings]
    return (
        asked,
        realism,
        np.isfinite(npv).sum(),
        round(float(np.nansum(npv)), 6),
        settings.get("controller") == "forecast",
    )


def can_be_tested(option: Option) -> bool:
    """Whether an option is a battery that was run with foresight, and that a real controller could run."""
    row = option.row
    if not (row and option.capacity_kwh and row["controller"] == FORESIGHT):
        return False
    return row["horizon_h"] >= LEAST_TESTED_H and not row["survival_target"]


def under_controllers(
    solver: RunSolver, rows: Sequence[Mapping[str, Any]], controllers: Sequence[str]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """These rows of fixed sizes, solved again by each controller that can run them."""
    problems = pl.DataFrame(rows, schema=solver.run.scan().collect_schema())
    solved = solver.solve(pl.concat(problems.with_columns(controller=pl.lit(name)) for name in controllers))
    for name, answers in zip(controllers, solved.iter_slices(len(rows)), strict=True):
        if not (answers["status"] == Status.FAILED.value).any():
            yield name, answers


def try_controllers(solver: RunSolver, found: Recommendation) -> ControllerTest | None:
    """Run the best option with the real controllers, and see whether it stays best under the best of them.

    Of many cases only a few are solved, and what the controller loses in those is taken off the mean of all.
    """
    best, cases = found.best, np.random.default_rng(0).permutation(found.cases)[:_MOST_TESTED_CASES]
    cases = cases[~np.isnan(best.npv[cases])]

    def figures(option: Option, controllers: Sequence[str]) -> dict[str, tuple[float, float]]:
        """The share of the cases in which it holds the limits, and its mean NPV."""
        rows = [option.row_in(case) for case in cases[~np.isnan(option.npv[cases])]]
        ideal = np.array([row["npv"] for row in rows])
        solved = under_controllers(solver, rows, controllers) if rows else ()
        return {name: _after_loss(option, ideal - each["npv"].to_numpy()) for name, each in solved}

    if not (real := figures(best, REAL_CONTROLLERS)):
        return None
    controller = max(real, key=real.__getitem__)
    held, mean_npv = real[controller]

    def is_better(rival: Option) -> bool:
        needed = (held, mean_npv + CLOSE_CALL * best.price * bool(rival.capacity_kwh))
        if not (rival.share_feasible, rival.mean_npv) > needed:  # No controller does better than foresight.
            return False
        return not can_be_tested(rival) or figures(rival, [controller]).get(controller, needed) > needed

    rivals = sorted(found.options[1:], key=lambda option: option.capacity_kwh)
    own_npv = mean_npv - best.mean_npv + best.own_mean_npv
    changes = held < best.share_feasible or any(map(is_better, rivals))
    return ControllerTest(controller, own_npv, held == best.share_feasible, len(cases), changes)


def _after_loss(option: Option, loss: FloatArray) -> tuple[float, float]:
    """`loss` is NaN where the controller breaks a limit."""
    holds = ~np.isnan(loss)
    mean_npv = option.mean_npv - float(loss[holds].mean()) if holds.any() else -np.inf
    return option.share_feasible * float(holds.mean()), mean_npv
