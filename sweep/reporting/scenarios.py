"""The scenarios that the report shows in full: which, and their cost curve and dispatch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from grids.errors import InputError
from storage.runs import StoredRun
from sweep.explaining.api import Explanation, explain
from sweep.explaining.drawing import WEEK_MINUTES
from sweep.explaining.solving import QUICK_STEPS
from sweep.reporting.options import RankedOptions, featured_index
from sweep.reporting.selection import Selection
from sweep.running.answers import verdict_of
from sweep.running.replay import find_row
from sweep.running.solver import RunSolver
from sweep.text.labels import BY_TITLE

_MOST_SCENARIOS = 12
_MOST_NAMED = 3
_MOST_STEPS = 35_136
"""Of all dispatch charts together: one leap year of quarter hours, which takes about 2 MB."""
_NEAR_LIMIT = 1.25


@dataclass(frozen=True, eq=False)
class Shown:
    label: str
    explanation: Explanation
    chart: dict[str, Any]

    @property
    def verdict(self) -> str:
        return verdict_of(self.explanation.row)


def chosen_scenarios(run: StoredRun, keys: Sequence[int | str]) -> list[int]:
    """The `scenario_index` of each."""
    if len(keys) > _MOST_SCENARIOS:
        raise InputError(
            f"A report shows at most {_MOST_SCENARIOS} scenarios in full. Name fewer with --scenario."
        )
    return [find_row(run, key)["scenario_index"] for key in keys]


def usual_scenarios(
    run: StoredRun, selection: Selection, base_index: int | None, options: RankedOptions | None
) -> dict[int, str]:
    """By `scenario_index`, with why: the best option, the base case, and else the largest if it is quick."""
    sized = selection.rows.select("scenario_index", "capacity_kwh").drop_nulls()
    if len(selection.rows) == 1 or sized.is_empty():
        return {selection.rows["scenario_index"][0]: ""}
    if options and (best := featured_index(run, options.ranking)) is not None:
        ranking = options.ranking
        why = "Best option" if ranking.best.is_purchase else "Nearest to paying"
        return {best: why + ", typical case" * (ranking.cases > 1)} | (
            {} if base_index in (None, best) else {base_index: "Base case"}
        )
    by_size = sized.sort("capacity_kwh", "scenario_index")["scenario_index"]
    chosen = {by_size[len(by_size) // 2]: "Median size"} if base_index is None else {base_index: "Base case"}
    largest = sized["scenario_index"][sized["capacity_kwh"].arg_max() or 0]
    steps = (
        run.scan()
        .filter(pl.col("scenario_index") == largest)
        .select(60 * pl.col("horizon_h") / pl.col("step_minutes"))
    )
    if sized["capacity_kwh"].n_unique() > 1 and steps.collect().item() <= QUICK_STEPS:
        chosen.setdefault(largest, "Largest battery")
    return chosen


def explained(solver: RunSolver, reasons: Mapping[int, str], swept: Sequence[str]) -> Iterator[Shown]:
    """Each is named by why it is shown, and by its first few settings."""
    for index, reason in reasons.items():
        explanation = explain(solver, index)
        named = ", ".join(BY_TITLE.setting(name, explanation.row[name]) for name in swept[:_MOST_NAMED])
        named += ", \N{HORIZONTAL ELLIPSIS}" * (len(swept) > _MOST_NAMED)
        label = f"{reason} (scenario {index})" if reason else f"Scenario {index}"
        chart = _chart(explanation, _MOST_STEPS // len(reasons))
        yield Shown(f"{label}: {named}" if named else label, explanation, chart)


def _chart(explanation: Explanation, most_steps: int) -> dict[str, Any]:
    row = explanation.row
    return {
        "curve": _curve(explanation.cost_curve, row),
        "dispatch": _dispatch(explanation.dispatch, row, most_steps) if len(explanation.dispatch) else None,
        "importLimit": _near_limit_kw(explanation.dispatch, row["import_limit_kw"]),
    }


def _near_limit_kw(steps: pl.DataFrame, limit_kw: float | None) -> float | None:
    """The import limit, unless it is so far above every flow that it would flatten the chart."""
    highest_kw = steps["import_kw"].to_numpy().max(initial=0.0)
    return limit_kw if limit_kw is not None and limit_kw <= _NEAR_LIMIT * highest_kw else None


def _curve(curve: pl.DataFrame, row: Mapping[str, Any]) -> dict[str, Any] | None:
    feasible = curve.filter("feasible")
    if feasible.is_empty():
        return None
    economic = row["goal"] != "critical"
    chosen = {"capacity": row["capacity_kwh"], "cost": row["total_cost" if economic else "cost"]}
    return {
        "capacity": feasible["capacity_kwh"].to_list(),
        "cost": feasible["cost"].to_list(),
        "totalCost": feasible["total_cost"].to_list() if economic else None,
        "chosen": chosen if None not in chosen.values() else None,
        "costWithoutBattery": row["cost_without_battery"],
        "infeasibleUpTo": curve.filter(~pl.col("feasible"))["capacity_kwh"].max(),
    }


def _dispatch(steps: pl.DataFrame, row: Mapping[str, Any], most_steps: int) -> dict[str, Any]:
    """Values at the edges of the steps. Too long a horizon is cut, since averaging would hide its peaks."""
    fullest = steps["stored_kwh"].arg_max() or 0
    first, stop = _around(fullest, most_steps, len(steps))
    part = steps[first:stop]
    minutes = (part["time"] - part["time"][0]).dt.total_minutes().to_list()

    def held(values: pl.Series) -> list[float]:
        return _rounded(pl.concat([values, values.tail(1)]))

    def level(name: str, at_start: float) -> list[float]:
        return _rounded(pl.concat([pl.Series([at_start]), steps[name]]).slice(first, len(part) + 1))

    return {
        "start": f"{part['time'][0]:%Y-%m-%dT%H:%M}",
        "minutes": [*minutes, minutes[-1] + row["step_minutes"]],
        "view": _around(fullest - first, WEEK_MINUTES // row["step_minutes"], len(part)),
        "steps": len(part),
        "allSteps": len(steps),
        "load": held(part["load_kw"] + part["standby_kw"]),
        "pv": held(part["pv_kw"]),
        "curtailed": held(part["curtailed_kw"]) if (part["curtailed_kw"] > 1e-6).any() else None,
        "battery": held(part["charge_kw"] - part["discharge_kw"]),
        "grid": held(part["import_kw"] - part["export_kw"]),
        "stored": level("stored_kwh", row["initial_soc"] * row["capacity_kwh"]),
        "usable": level("usable_kwh", row["capacity_kwh"]),
        "buy": held(part["buy_per_kwh"]),
        "sell": None if part["sell_per_kwh"].equals(part["buy_per_kwh"]) else held(part["sell_per_kwh"]),
    }


def _around(step: int, length: int, steps: int) -> tuple[int, int]:
    first = max(min(step - length // 2, steps - length), 0)
    return first, min(first + length, steps)


def _rounded(values: pl.Series) -> list[float]:
    return values.round(6).round_sig_figs(4).to_list()
