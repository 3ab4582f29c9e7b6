"""The scenarios that the report shows in full: which, and their cost curve and dispatch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import polars as pl

from grids.errors import InputError
from storage.runs import StoredRun
from sweep.explaining.api import Explanation, explain
from sweep.explaining.drawing import WEEK_MINUTES, busiest
from sweep.explaining.solving import QUICK_STEPS
from sweep.reporting.options import RankedOptions
from sweep.reporting.selection import Selection, alike
from sweep.running.answers import verdict_of
from sweep.running.replay import cash_flow_table, find_row
from sweep.running.solver import RunSolver
from sweep.text.labels import BY_TITLE

_MOST_SCENARIOS = 12
_MOST_NAMED = 3
_PRODUCT, _MOST_PRODUCTS = ("battery", "fixed_capacity_kwh"), 40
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
    """The scenarios to show when none is named, by `scenario_index`, each with the reason for showing it."""
    sized = selection.rows.select("scenario_index", "capacity_kwh").drop_nulls()
    if len(selection.rows) == 1 or sized.is_empty():
        return {selection.rows["scenario_index"][0]: ""}
    if options and (best := options.featured_index) is not None:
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
    """Solves each scenario again, and labels it with its reason and its first few settings."""
    for index, reason in reasons.items():
        explanation = explain(solver, index)
        row, steps = explanation.row, explanation.dispatch
        named = ", ".join(BY_TITLE.setting(name, row[name]) for name in swept[:_MOST_NAMED])
        named += ", \N{HORIZONTAL ELLIPSIS}" * (len(swept) > _MOST_NAMED)
        label = f"{reason} (scenario {index})" if reason else f"Scenario {index}"
        chart = {
            "curve": _curve(explanation.cost_curve, row),
            "products": _products(solver.run, row),
            "dispatch": _dispatch(steps, row, _MOST_STEPS // len(reasons)) if len(steps) else None,
            "importLimit": _near_limit_kw(steps, row["import_limit_kw"]),
        }
        yield Shown(f"{label}: {named}" if named else label, explanation, chart)


def _products(run: StoredRun, row: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The run's given batteries in this scenario's case, each at its own price."""
    if row["goal"] != "fixed":
        return []
    given = run.scan().filter(
        pl.col("goal") == "fixed", pl.col("capacity_kwh") > 0, alike(run, row, _PRODUCT)
    )
    rows = given.head(_MOST_PRODUCTS + 1).collect().to_dicts()
    if len(rows) > _MOST_PRODUCTS:
        rows = [dict(row)] * bool(row["capacity_kwh"])
    return [
        {
            "label": each["battery"] or "",
            "capacity": each["capacity_kwh"],
            "totalCost": each["total_cost"],
            "price": -cash_flow_table(each)["purchase"][0],
            "breakEven": each["break_even_price"],
        }
        for each in rows
    ]


def _near_limit_kw(steps: pl.DataFrame, limit_kw: float | None) -> float | None:
    """The import limit, unless it is so far above every flow that it would flatten the chart."""
    highest_kw = steps["import_kw"].to_numpy().max(initial=0.0)
    return limit_kw if limit_kw is not None and limit_kw <= _NEAR_LIMIT * highest_kw else None


def _curve(curve: pl.DataFrame, row: Mapping[str, Any]) -> dict[str, Any] | None:
    feasible = curve.filter("feasible")
    if feasible.is_empty():
        return None
    economic, all_priced = row["goal"] != "critical", not feasible["battery_price"].has_nulls()
    chosen = {"capacity": row["capacity_kwh"], "cost": row["total_cost" if economic else "cost"]}
    return {
        "capacity": feasible["capacity_kwh"].to_list(),
        "cost": feasible["cost"].to_list(),
        "totalCost": feasible["total_cost"].to_list() if economic and all_priced else None,
        "price": feasible["battery_price"].to_list() if all_priced else None,
        "breakEven": feasible["break_even_price"].to_list() if feasible["break_even_price"].count() else None,
        "chosen": chosen if None not in chosen.values() else None,
        "costWithoutBattery": row["cost_without_battery"],
        "infeasibleUpTo": curve.filter(~pl.col("feasible"))["capacity_kwh"].max(),
    }


def _dispatch(steps: pl.DataFrame, row: Mapping[str, Any], most_steps: int) -> dict[str, Any]:
    """The steps, and a view of the busiest week of each month.

    Too long a horizon keeps only those weeks, or their busiest days, since averaging would hide its peaks.
    """
    week, whole = WEEK_MINUTES // row["step_minutes"], len(steps) <= most_steps
    firsts = steps["time"].dt.truncate("1mo").is_first_distinct().arg_true().to_list()
    if whole and len(steps) <= week:
        firsts = [0]
    length = week if whole else max(min(week, most_steps // len(firsts)), 1)
    spans = [
        (first + low, first + high)
        for first, stop in pairwise([*firsts, len(steps)])
        for low, high in [busiest(steps[first:stop], length)]
    ]
    delivered = [steps["discharge_kw"][first:stop].sum() for first, stop in spans]
    views = [
        {"label": f"{steps['time'][first]:%B %Y}", "piece": 0 if whole else place}
        | {"steps": [first, stop] if whole else [0, stop - first]}
        for place, (first, stop) in enumerate(spans)
    ]
    if whole and len(steps) > week:
        views.append({"label": "Whole horizon", "piece": 0, "steps": [0, len(steps)]})
    pieces = [(0, len(steps))] if whole else spans
    return {
        "pieces": [_piece(steps, row, first, stop) for first, stop in pieces],
        "views": views,
        "opening": delivered.index(max(delivered)),
        "steps": sum(stop - first for first, stop in pieces),
        "allSteps": len(steps),
    }


def _piece(steps: pl.DataFrame, row: Mapping[str, Any], first: int, stop: int) -> dict[str, Any]:
    """Values at the edges of the steps."""
    part = steps[first:stop]
    minutes = (part["time"] - part["time"][0]).dt.total_minutes().to_list()

    def held(values: pl.Series) -> list[float]:
        return _rounded(pl.concat([values, values.tail(1)]))

    def at_edges(name: str, at_start: float) -> list[float]:
        return _rounded(pl.concat([pl.Series([at_start]), steps[name]]).slice(first, len(part) + 1))

    return {
        "start": f"{part['time'][0]:%Y-%m-%dT%H:%M}",
        "minutes": [*minutes, minutes[-1] + row["step_minutes"]],
        "load": held(part["load_kw"] + part["standby_kw"]),
        "pv": held(part["pv_kw"]),
        "curtailed": held(part["curtailed_kw"]) if (part["curtailed_kw"] > 1e-6).any() else None,
        "battery": held(part["discharge_kw"] - part["charge_kw"]),
        "grid": held(part["import_kw"] - part["export_kw"]),
        "stored": at_edges("stored_kwh", row["initial_soc"] * row["capacity_kwh"]),
        "usable": at_edges("usable_kwh", row["capacity_kwh"]),
        "buy": held(part["buy_per_kwh"]),
        "sell": None if part["sell_per_kwh"].equals(part["buy_per_kwh"]) else held(part["sell_per_kwh"]),
    }


def _rounded(values: pl.Series) -> list[float]:
    return values.round(6).round_sig_figs(4).to_list()
