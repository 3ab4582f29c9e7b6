"""Static charts of one scenario, and the view of it that a notebook shows."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import polars as pl

from sweep.text.charts import BLUE, GREEN, INK, ORANGE, Trace, html_table, line_chart

WEEK_MINUTES = 7 * 24 * 60


def notebook_view(
    row: Mapping[str, Any],
    paragraphs: Mapping[str, str],
    tables: Mapping[str, list[list[str]]],
    notes: Sequence[str],
    dispatch: pl.DataFrame,
    curve: pl.DataFrame,
) -> str:
    labelled = (*paragraphs.items(), *(("Note", note) for note in notes))
    parts = [f"<h3>Scenario {row['scenario_index']}: {escape(row['status'])}</h3>"]
    parts += [f"<p><b>{label}.</b> {escape(text)}</p>" for label, text in labelled]
    if len(feasible := curve.filter("feasible")) > 1:
        with_capital = row["goal"] != "critical" and not feasible["total_cost"].has_nulls()
        parts += ["<h4>Cost against capacity in kWh</h4>", _curve_chart(feasible, with_capital)]
    if len(dispatch):
        week = dispatch[slice(*busiest(dispatch, WEEK_MINUTES // row["step_minutes"]))]
        parts += [f"<h4>Dispatch from {week['time'][0]:%Y-%m-%d %H:%M}</h4>", power_chart(week, 220)]
    for heading, rows in tables.items():
        parts += [f"<h4>{heading}</h4>", html_table(rows, "<".ljust(len(rows[0]), ">"))]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'  # "$" starts no formula.


def busiest(dispatch: pl.DataFrame, length: int) -> tuple[int, int]:
    """The first step and the end of the stretch in which the battery delivers most, or else the grid.

    It starts with a day.
    """
    if len(dispatch) <= length:
        return 0, len(dispatch)
    flow_kw = dispatch["discharge_kw" if dispatch["discharge_kw"].sum() > 1e-6 else "import_kw"]
    totals = flow_kw.rolling_sum(length).slice(length - 1).to_numpy()
    new_day = dispatch["time"].dt.date().is_first_distinct().to_numpy()[: len(totals)]
    first = int(np.where(new_day, totals, -1.0).argmax())
    return first, first + length


def _curve_chart(curve: pl.DataFrame, with_capital: bool) -> str:
    series = [Trace("Bill and wear", curve["cost"].to_numpy())]
    if with_capital:
        series.append(Trace("With capital cost", curve["total_cost"].to_numpy(), ORANGE))
    return line_chart(curve["capacity_kwh"].to_numpy(), series, "Over the horizon", from_zero=False)


def power_chart(steps: pl.DataFrame, height: int) -> str:
    """Some days of a dispatch frame. The battery is above zero where it discharges."""
    time, edges = steps["time"], np.arange(len(steps) + 1)
    series = [
        Trace("Solar", steps["pv_kw"].to_numpy(), ORANGE, "area"),
        Trace(
            "Battery (below 0: charging)",
            (steps["discharge_kw"] - steps["charge_kw"]).to_numpy(),
            GREEN,
            "area",
        ),
        Trace("Use", steps["load_kw"].to_numpy(), INK, "steps"),
        Trace("From the grid", steps["import_kw"].to_numpy(), BLUE, "steps"),
    ]
    days = time.dt.date().n_unique() > 2
    marked = time.dt.hour() == 12 if days else time.dt.hour() % 6 == 0
    places = (marked & (time.dt.minute() == 0)).arg_true().to_list() or [0]
    labels = {float(at): f"{time[at]:%a}" if days else f"{time[at]:%H:%M}" for at in places}
    drawn = [each for each in series if np.any(each.values)] or series
    return line_chart(edges.astype(float), drawn, "kW", height, labels=labels)
