"""How the site runs with the purchase: bills, peaks, energy, two weeks, and real controllers."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from grids.columns import Answer, Status
from sweep.explaining.drawing import WEEK_MINUTES, power_chart
from sweep.explaining.tables import dispatch_table, energy_shares
from sweep.recommending.realism import LEAST_TESTED_H
from sweep.reporting.client.section import PageSection
from sweep.reporting.client.study import Metered, Study
from sweep.reporting.client.words import CONTROLLERS, Words, day, period, quantity
from sweep.running.replay import row_cash_flow
from sweep.text.charts import BLUE, GREY, Trace, bar_chart
from sweep.text.labels import capitalized
from sweep.text.numbers import percent

_MID_YEAR, _TURN_OF_YEAR = (6, 7, 8), (12, 1, 2)
_LONGER_DAYS = 1.08
"""Days must differ by this factor between the two for them to count as summer and winter."""


def bills(study: Study) -> PageSection:
    before, after, money = study.before, study.after, study.words.money
    old, new = round(before.yearly("bill")), round(after.yearly("bill"))
    scaled = "" if study.whole_year else f"Scaled up from {period(study.horizon_h)}, "
    switched = ""
    if switch := study.ranking.switch:
        today = money(study.today.yearly("bill"))
        switched = (
            f"changing to {study.words.change(switch)} takes the yearly electricity bill "
            f"from {today} to {money(old)}. "
        )
    verb = "goes" if study.buys else "would go"
    bill = "With the purchase it" if switched else "the yearly electricity bill"
    text = capitalized(f"{scaled}{switched}{bill} {verb} from {money(old)} to {money(new)}.")
    if min(old, new) < 0:
        text += " A bill below zero is paid to you."
    saving = round(study.offer.cash.savings_per_year)
    pays_for_wear = after.dispatch.discharge_kw.any() and study.params.battery_cost_per_kwh and not study.ages
    if pays_for_wear and old - new > saving:
        text += (
            f" With {money(old - new - saving)} a year set aside for the battery's wear, that leaves the "
            f"saving of {money(saving)}."
        )
    header = ["Today", "With the change", "And the purchase"] if switched else ["Without", "With"]
    table = [["In a year", *header], *_yearly_rows((study.today, before, after)[-len(header) :], study.words)]
    return PageSection("bills", "Bills and energy", text, _month_charts(study), paired=True, table=table)


def _yearly_rows(cases: Sequence[Metered], words: Words) -> Iterator[list[str]]:
    def energy(label: str, flows_kw: list[float]) -> list[str]:
        amounts = zip(flows_kw, cases, strict=True)
        return [
            label,
            *(quantity(round(kw * each.site.step_h * each.to_a_year), "kWh") for kw, each in amounts),
        ]

    yield ["Electricity bill", *(words.money(each.yearly("bill")) for each in cases)]
    if any(each.yearly("demand") for each in cases):
        yield [
            "Of that, charges for peak demand",
            *(words.money(each.yearly("demand")) for each in cases),
        ]
    yield ["Highest draw from the grid", *(quantity(each.dispatch.import_kw.max(), "kW") for each in cases)]
    yield energy("Bought from the grid", [each.dispatch.import_kw.sum() for each in cases])
    if any(each.dispatch.export_kw.any() for each in cases):
        yield energy("Sold to the grid", [each.dispatch.export_kw.sum() for each in cases])
    shares = [energy_shares(each.site, [each.dispatch]) for each in cases]
    for name, label, without_pv in (
        ("Self-sufficiency %", "Self-sufficiency: the share of your use that is not bought", "0%"),
        ("Self-consumption %", "Share of the solar power that is used on site", ""),
    ):
        if any(shares):
            yield [label, *(f"{max(each[name][0], 0):.0f}%" if each else without_pv for each in shares)]


def _month_charts(study: Study) -> dict[str, str]:
    before, after = _by_month(study.before), _by_month(study.after)
    if len(after) < 2 or not before["month"].equals(after["month"]):
        return {}
    labels = [f"{start:%b}"[: 1 if len(after) > 6 else 3] for start in after["start"]]

    def chart(column: str, unit: str) -> str:
        series = [
            Trace("Without", before[column].to_numpy(), GREY),
            Trace("With", after[column].to_numpy(), BLUE),
        ]
        return bar_chart(labels, series, unit, 125)

    span = f"{after['start'][0]:%B} to {after['start'][-1]:%B}"
    return {
        f"Monthly bill, {span}": chart("bill", study.words.currency),
        "Highest draw from the grid in each month": chart("peak_kw", "kW"),
    }


def _by_month(case: Metered) -> pl.DataFrame:
    """By month of the year. One that the horizon holds more than once has its mean bill and highest peak."""
    month_h = 24 * pl.col("start").dt.days_in_month().cast(pl.Float64)
    times = (pl.col("hours") / month_h).sum().clip(lower_bound=1.0).round(2)
    # With a billing day, a horizon can start in the rest of the month before.
    in_month_before = pl.col("start").dt.month() == pl.col("start").dt.month().shift(-1)
    start = pl.when(in_month_before).then(pl.col("start").dt.offset_by("-1mo")).otherwise("start")
    return (
        case.months.with_columns(start=start)
        .group_by(month=pl.col("start").dt.month(), maintain_order=True)
        .agg(pl.col("start").first(), pl.col("peak_kw").max(), bill=pl.col("bill").sum() / times)
    )


def weeks(study: Study) -> PageSection:
    steps = dispatch_table(study.solved)
    length = round(WEEK_MINUTES / 60 / study.after.site.step_h)
    found = {months: _middling_week(steps, months, length) for months in (_MID_YEAR, _TURN_OF_YEAR)}
    chosen = {months: week for months, week in found.items() if week is not None}
    if len(chosen) < 2:
        week = next(iter(chosen.values()), steps[:length])
        charts = {f"From {day(week['time'][0])}": power_chart(week, 130)}
        return PageSection("weeks", f"How it {'runs' if study.buys else 'would run'}", charts=charts)
    summer = _summer(steps, study.solved.scenario.timeline.timezone)
    charts = {}
    for months in sorted(chosen, key=lambda months: months != summer):
        season = "" if summer is None else "Summer: " if months == summer else "Winter: "
        heading = capitalized(f"{season}the week from {day(chosen[months]['time'][0])}")
        charts[heading] = power_chart(chosen[months], 120)
    return PageSection(
        "weeks", "A summer and a winter week" if summer else "Two weeks of the year", charts=charts
    )


def _middling_week(steps: pl.DataFrame, months: tuple[int, ...], length: int) -> pl.DataFrame | None:
    """Of the weeks from a Monday in these months, the one with the median of use less solar power."""
    time = steps["time"]
    new_day = (time.dt.date() != time.dt.date().shift()).fill_null(time.dt.hour()[0] == 0)
    firsts = (new_day & (time.dt.weekday() == 1) & time.dt.month().is_in(months)).arg_true()
    whole = [steps[first : first + length] for first in firsts if first + length <= len(steps)]
    whole.sort(key=lambda week: float((week["load_kw"] - week["pv_kw"]).sum()))
    return whole[len(whole) // 2] if whole else None


def _summer(steps: pl.DataFrame, timezone: str | None) -> tuple[int, ...] | None:
    """The months with the longer days, by the hours of solar power or else by daylight saving."""
    lit = steps["pv_kw"].to_numpy() > 0.01 * np.abs(steps["pv_kw"].to_numpy()).max()
    month = steps["time"].dt.month().to_numpy()
    middle, turn = (lit[np.isin(month, months)].mean() for months in (_MID_YEAR, _TURN_OF_YEAR))
    if max(middle, turn) > _LONGER_DAYS * min(middle, turn):
        return _MID_YEAR if middle > turn else _TURN_OF_YEAR
    if timezone:
        year = steps["time"][0].year
        july, january = (datetime(year, at, 15, tzinfo=ZoneInfo(timezone)).strftime("%z") for at in (7, 1))
        if july != january:
            return _MID_YEAR if int(july) > int(january) else _TURN_OF_YEAR
    return None


def controllers(study: Study) -> PageSection | None:
    ideal, money = study.controllers.get("optimal"), study.words.money
    if ideal is None or len(study.controllers) < 2 or not ideal.savings > 0:
        return None

    def yearly(answer: Answer) -> float:
        """In the first year. With yearly aging that is the saving on the bill, and else less the wear."""
        row = {**study.solved.scenario.row, **answer._asdict()}
        return row_cash_flow(row).savings_per_year

    table = [["A controller that", "The battery's yearly saving", "Share kept", "Net present value"]]
    for name, answer in study.controllers.items():
        figures = ["Exceeds the grid connection", "", ""]
        if answer.status != Status.INFEASIBLE:
            kept = percent(yearly(answer) / yearly(ideal)) if yearly(answer) > 0 else "none"
            figures = [money(yearly(answer)), kept, money(study.npv_with(name))]
        table.append([CONTROLLERS[name], *figures])
    own = CONTROLLERS[study.params.controller]
    text = (
        f"The controller decides when the battery charges. This report assumes one that {own}"
        + (", which is the most that any could do." if study.params.controller == "optimal" else ".")
        + f" Here is the same battery under each kind{study.in_typical_case}. Ask which is offered."
    )
    note = (
        ""
        if study.horizon_h >= LEAST_TESTED_H
        else "In so short a study, forecasts have no past to learn from."
    )
    heading = "What a real controller keeps of the savings"
    return PageSection("controllers", heading, text, table=table, marked=[own], note=note)
