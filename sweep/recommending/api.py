"""`sweep.recommend`: the options of a run, ranked across what the buyer does not control."""

from collections.abc import Sequence
from dataclasses import replace

from storage.runs import StoredRun
from sweep.recommending import candidates, ranking, wording
from sweep.recommending.cases import CAPACITY, METHODS, OF_THE_ARRAY, SIZES, WITHOUT_BATTERY, split
from sweep.recommending.cautions import cautions, left_out_text
from sweep.recommending.result import Recommendation
from sweep.recommending.trials import Trial, stored_trials, with_alternatives
from sweep.running.folders import is_temporary
from sweep.sensitivity.findings import several
from sweep.sensitivity.frames import Results, open_results
from sweep.text.labels import AS_TYPED, Naming

RECOMMENDATION = "recommendation.parquet"
_WIDTH = 100
_MOST_SOLVED_CASES = 20_000


def recommend(
    results: Results, choose: str | Sequence[str] = (), *, where: str | None = None, progress: bool = False
) -> Recommendation:
    """Rank what could be bought by its mean NPV, say when the best fails, and write `recommendation.parquet`.

    `results` is a run's folder, or the frame that `sweep.run` returned. Product, size, power and array are
    choices, and `choose` names other axes that are. `where` is an SQL condition that selects scenarios.
    The answer prints as `sweep recommend` does, and its `table` holds the rows of the file.
    """
    with open_results(results, where) as (run, where):
        found = recommendation_for(run, several(choose), where, progress=progress)
        location = run.put_table(RECOMMENDATION, found.table, ranking.table_columns(found.choices))
        return replace(found, location=None if is_temporary(run) else location)


def recommendation_for(
    run: StoredRun,
    choose: Sequence[str] = (),
    where: str | None = None,
    *,
    naming: Naming = AS_TYPED,
    progress: bool = False,
) -> Recommendation:
    """Nothing is written."""
    cases, notes = split(run, choose, where, naming), {}
    trials = stored_trials(cases)
    if sized := any(candidates.open_sizes(trial, cases.cube.factors) for trial in trials):
        if cases.count > _MOST_SOLVED_CASES:
            notes["sampled"] = (
                f"The sizes were solved in a random {_MOST_SOLVED_CASES:,} of the {cases.count:,} cases."
            )
            trials = stored_trials(cases := cases.sample(_MOST_SOLVED_CASES))
        trials = candidates.with_one_size(run, cases, trials, progress)
    trials = with_alternatives(run, _distinct(trials), cases.with_array)
    choices, nothing = _choices(cases.choices, trials), trials[0]
    trials, dropped, compared, left_out = ranking.comparable(trials)
    variables = ranking.in_cases(cases.variables, compared)
    options, typical = ranking.ranked(trials, compared, variables, choices, cases.with_array, naming)
    if left_out or dropped:
        labels = [ranking.label(trial, nothing, naming) for trial in dropped]
        notes["left_out"] = left_out_text(left_out, len(compared), labels)
    currency, row = run.manifest.get("site", {}).get("currency", ""), nothing.row(typical)
    found = Recommendation(
        options=options,
        choices=choices,
        uncertain=tuple(variable.name for variable in variables),
        cases=len(compared),
        with_array=cases.with_array,
        baseline={
            n: v for n, v in nothing.settings.items() if n in WITHOUT_BATTERY and n not in OF_THE_ARRAY
        },
        sized=sized,
        typical={variable.name: row[variable.name] for variable in variables},
        failures=tuple(ranking.failures(options, variables, currency)),
        left_out=left_out,
        cautions=notes | dict(cautions(cases, trials, options, naming)),
        currency=currency,
        where=where,
        table=ranking.option_table(options, choices),
    )
    return replace(found, text=wording.terminal_text(found, _WIDTH), html=wording.notebook_html(found))


def _distinct(trials: Sequence[Trial]) -> list[Trial]:
    """Without those that differ from an earlier one only in how their size was found."""
    by_settings: dict[frozenset[object], Trial] = {}
    for trial in trials:
        by_settings.setdefault(
            frozenset(item for item in trial.settings.items() if item[0] not in METHODS), trial
        )
    return list(by_settings.values())


def _choices(axes: Sequence[str], trials: Sequence[Trial]) -> tuple[str, ...]:
    """The columns that tell the options apart: the chosen axes, and the sizes that were solved."""
    names = [name for name in axes if name not in METHODS]
    batteries = [trial for trial in trials if trial.has_battery]
    names += [
        name for name in SIZES if name not in names and any(name in each.settings for each in batteries)
    ]
    if not {"battery", CAPACITY} & set(names):
        names.insert(0, "battery" if any(each.column("battery").count() for each in batteries) else CAPACITY)
    return tuple(names)
