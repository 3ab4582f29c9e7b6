"""The advice for one site: its options, ranked on the most realistic settings that the run allows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from grids.errors import InputError
from sweep.recommending import candidates, ranking, realism
from sweep.recommending.cases import (
    CAPACITY,
    OUTAGE,
    SIZES,
    SIZING,
    Cases,
    is_of_the_array,
    matters_without_battery,
)
from sweep.recommending.cautions import cautions, left_out_text, stand_ins
from sweep.recommending.result import FORESIGHT, Option, Recommendation
from sweep.recommending.sources import StoredSources
from sweep.recommending.trials import Trial, stored_trials, with_alternatives
from sweep.running.solver import RunSolver
from sweep.text.labels import Naming

_MOST_SOLVED_CASES = 20_000
_MOST_CONTROLLED_CASES = 500


@dataclass(frozen=True)
class Brief:
    """What the user asked for."""

    choose: tuple[str, ...] = ()
    where: str | None = None
    controller: str | None = None
    """The controller to advise on; None to find the most realistic."""
    budget: float | None = None


@dataclass(frozen=True, eq=False)
class AdviceRequest:
    """What the advice for all the sites of a run shares."""

    solver: RunSolver
    sources: StoredSources
    brief: Brief
    naming: Naming


def advise(request: AdviceRequest, cases: Cases, *, alone: bool = True) -> Recommendation:
    """For a site that is `alone`, a real controller is tried, and foresight is given as the ceiling."""
    cases, settled, with_foresight = realism.most_realistic(cases, request.brief.controller)
    stored, asked = cases.distinct("controller"), request.brief.controller
    controller = None if asked is None or stored == {asked} else pl.lit(asked)
    if controller is not None and stored == {FORESIGHT}:
        with_foresight = cases
    ceiling = _ranked(request, with_foresight) if with_foresight and alone else None
    found = _ranked(request, cases, controller, ceiling.best if ceiling else None)
    found = replace(found, ceiling=ceiling)
    if alone and asked is None and "controller" not in cases.choices and realism.can_be_tested(found.best):
        found = _on_a_real_controller(request, cases, found)
    found = replace(found, settled=settled)
    return replace(found, cautions={**found.cautions, **dict(cautions(cases, found, request.naming))})


def _on_a_real_controller(request: AdviceRequest, cases: Cases, ideal: Recommendation) -> Recommendation:
    """The ranking under a real controller if its best option is another, and else the one with foresight."""
    test = realism.try_controllers(request.solver, ideal)
    if test and test.changes_advice:
        with suppress(InputError):  # No real controller holds the site's limits.
            controller = pl.col("controller").replace(FORESIGHT, test.controller)
            real = _ranked(request, cases, controller, ideal.best)
            if real.best.label != ideal.best.label and real.best.share_feasible:
                return replace(real, ceiling=ideal)
    return replace(ideal, controller_test=test)


def _ranked(
    request: AdviceRequest, cases: Cases, controller: pl.Expr | None = None, also: Option | None = None
) -> Recommendation:
    """With `controller`, every option is solved again under it. `also` is kept among the candidate sizes."""
    naming, trials, notes = request.naming, stored_trials(cases), {}
    sized = any(candidates.open_sizes(trial, cases.cube.factors) for trial in trials)
    if sized or controller is not None:
        most = _MOST_SOLVED_CASES if controller is None else _MOST_CONTROLLED_CASES
        if cases.count > most:
            notes["sampled"] = f"The options were solved in a random {most:,} of the {cases.count:,} cases."
            trials = stored_trials(cases := cases.sample(most))
        trials = candidates.with_one_size(request.solver, cases, trials, controller, also)
    trials, switch = with_alternatives(request.solver, request.sources, _distinct(trials), cases.with_array)
    choices, nothing = _choices(cases.choices, trials), trials[0]
    trials, dropped, compared, left_out = ranking.comparable(trials)
    variables = [replace(each, level=each.level[compared]) for each in cases.variables]
    options, typical = ranking.ranked(trials, switch, compared, variables, choices, cases.with_array, naming)
    if left_out or dropped:
        labels = [ranking.label(trial, nothing, naming) for trial in dropped]
        notes["left_out"] = left_out_text(left_out, len(compared), labels)
    currency, row = request.solver.run.manifest.get("site", {}).get("currency", ""), nothing.row(typical)
    return Recommendation(
        options=options,
        choices=choices,
        uncertain=tuple(variable.name for variable in variables),
        cases=len(compared),
        with_array=cases.with_array,
        baseline={
            name: value
            for name, value in nothing.settings.items()
            if matters_without_battery(name) and not is_of_the_array(name)
        },
        switch=switch and ranking.switch_figures(switch, compared, typical),
        sized=sized,
        requires_backup=min((_has_target(each) for each in trials if each.has_battery), default=False),
        typical={variable.name: row[variable.name] for variable in variables},
        variables=tuple(variables),
        case_levels=np.column_stack(list(cases.levels.values()))[compared],
        left_out=left_out,
        stand_ins=tuple(stand_ins(cases, request.sources)),
        cautions=notes,
        currency=currency,
        where=request.brief.where,
        choose=request.brief.choose,
    )


def _distinct(trials: Sequence[Trial]) -> list[Trial]:
    """Without those that differ only in how their size was found, or in an outage without a target."""
    by_settings: dict[frozenset[object], Trial] = {}
    for trial in trials:
        if set(OUTAGE) & set(trial.settings) and not _has_target(trial):
            trial = replace(trial, settings={n: v for n, v in trial.settings.items() if n not in OUTAGE})
        key = frozenset(item for item in trial.settings.items() if item[0] not in SIZING)
        by_settings.setdefault(key, trial)
    return list(by_settings.values())


def _has_target(trial: Trial) -> bool:
    """Whether it must survive outages in any case."""
    return bool((trial.array("survival_target") > 0).any())


def _choices(axes: Sequence[str], trials: Sequence[Trial]) -> tuple[str, ...]:
    """The columns that tell the options apart: the chosen axes, and the sizes that were solved."""
    names = [name for name in axes if name not in SIZING]
    batteries = [trial for trial in trials if trial.has_battery]
    names += [
        name for name in SIZES if name not in names and any(name in each.settings for each in batteries)
    ]
    if not {"battery", CAPACITY} & set(names):
        names.insert(0, "battery" if any(any(each.array("battery")) for each in batteries) else CAPACITY)
    return tuple(names)
