"""The client report's assumptions and limits."""

import math
from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from grids.notices import Code
from jobs.model.battery import wear_per_kwh
from sweep.reporting.client.rates import rate_sentences
from sweep.reporting.client.section import PageSection
from sweep.reporting.client.study import Study
from sweep.reporting.client.words import day, name_of, quantity, quoted, share, years
from sweep.running.answers import stored_notices
from sweep.text.labels import capitalized
from sweep.text.numbers import listed

NOT_VALUED = "No money value is put on backup power, on emissions or on payments for grid services."
_MOST_VARIED = 8
_MOST_VALUES = 4


def basis(study: Study) -> str:
    time, minutes = study.after.time, study.solved.scenario.row["step_minutes"]
    last = time[-1] + timedelta(minutes=minutes - 1)
    steps = {15: "quarter hour", 30: "half hour", 60: "hour", 1440: "day"}.get(minutes, f"{minutes} minutes")
    dates = " to ".join(dict.fromkeys((day(time[0]), day(last))))
    return f"Based on the electricity use of every {steps}, {dates}"


def assumptions(study: Study, varied: dict[str, pl.Series]) -> PageSection:
    """`varied` has the distinct values of what the buyer does not control."""
    topics = {
        "The site": _site(study),
        "Tariff": _tariff(study),
        "Battery": _battery(study),
        "Costs": _costs(study),
        "Money": _money(study),
        "Method": _method(study),
    }
    if study.today is not study.before:
        sells = bool(study.today.dispatch.export_kw.any())
        topics = {"Today's tariff": rate_sentences(study.today, study.words, sells)} | topics
    facts = {topic: text for topic, sentences in topics.items() if (text := " ".join(sentences))}
    if varied:
        ranges = [_varied(study, name, values) for name, values in varied.items()]
        if len(ranges) > _MOST_VARIED:
            ranges[_MOST_VARIED:] = [f"Also {listed(map(name_of, list(varied)[_MOST_VARIED:]))}."]
        facts[f"The {study.ranking.cases:,} cases"] = "\n".join(ranges)
    text = "These are the values of the typical case." if varied else ""
    return PageSection("assumptions", "Assumptions", text, facts=facts)


def _site(study: Study) -> Iterator[str]:
    site, params = study.after.site, study.params
    yearly_h = site.step_h * study.after.to_a_year
    yield f"It uses {quantity(yearly_h * site.load_kw.sum(), 'kWh')} a year."
    if site.pv_kw.max() > 0:
        kwp = study.solved.answer.pv_size_kwp
        size = f" of {quantity(kwp, 'kWp')}" if kwp > 0 else ""
        free = "" if study.ranking.with_array else ", with or without a battery"
        yield f"Solar panels{size} make {quantity(yearly_h * site.pv_kw.sum(), 'kWh')} a year{free}."
        if params.pv_fade_per_year:
            yield f"They lose {share(params.pv_fade_per_year)} of that each year."
        if inverter_kw := study.solved.scenario.row["pv_inverter_kw"]:
            yield f"Their inverter passes at most {quantity(inverter_kw, 'kW')}."
    for limit_kw, verb in ((params.import_limit_kw, "draw"), (params.export_limit_kw, "feed in")):
        if math.isfinite(limit_kw):
            yield f"It may {verb} {'at most ' + quantity(limit_kw, 'kW') if limit_kw else 'nothing'}."


def _tariff(study: Study) -> Iterator[str]:
    sells = bool(study.after.dispatch.export_kw.any() or study.before.dispatch.export_kw.any())
    if "tariff" in (*study.ranking.choices, *study.ranking.uncertain):
        yield f"It is {quoted(study.solved.scenario.row['tariff'])}."
    yield from rate_sentences(study.after, study.words, sells)
    if study.after.site.prices.terms and study.solved.scenario.row["price_scale"] != 1:
        yield "The amounts in those terms are the contract's own, before this case's change of prices."


def _battery(study: Study) -> Iterator[str]:
    params = study.params
    if not study.offer.capacity_kwh:
        return
    row, used = study.solved.scenario.row, f"{params.max_soc - params.min_soc:.0%} of its capacity is used"
    if (converter := row["converter"]) != "none":
        yield f"Its losses follow the curve {quoted(converter)}, and {used}."
    else:
        round_trip = params.battery_efficiency * params.discharge_efficiency
        yield f"It gives back {round_trip:.0%} of what it takes in, and {used}."
    if row["coupling"] == "dc":
        yield "It shares the solar inverter, whose losses come on top."
    for name, verb in (("charge_limit_kw", "charges"), ("discharge_limit_kw", "discharges")):
        if row[name] is not None:
            yield f"It {verb} at {quantity(row[name], 'kW')} at most."
    if row["reserve_soc"]:
        yield f"It keeps {share(row['reserve_soc'])} of its capacity for power cuts."
    if row["survival_target"]:
        yield f"It holds back enough to get through {share(row['survival_target'])} of all power cuts."
    allowed = {True: "may", False: "may not"}
    yield (
        f"It {allowed[bool(params.grid_charging)]} charge from the grid, and "
        f"{allowed[bool(params.battery_export)]} sell to it."
    )
    if params.inverter_kw < study.offer.power_kw:
        yield f"Its inverter passes at most {quantity(params.inverter_kw, 'kW')}."
    if params.standby_kw:
        yield f"It draws {quantity(1000 * params.standby_kw, 'W')} all the time."
    if params.self_discharge_per_day:
        yield f"It loses {share(params.self_discharge_per_day)} of its charge a day."
    if study.ages:
        aged = f", and by {share(params.calendar_fade_per_year)} a year" * bool(params.calendar_fade_per_year)
        left = quantity(study.flow.capacity_kwh[-1], "kWh")
        yield f"Its capacity falls with use{aged}, to {left} after {years(params.lifetime_years)}."


def _costs(study: Study) -> Iterator[str]:
    params, words = study.params, study.words

    def given(*names: str) -> list[str]:
        return [words.value(name, getattr(params, name)) for name in names if getattr(params, name)]

    if study.offer.capacity_kwh:
        price = " plus ".join(given("capex_fixed", "capex_per_kwh", "capex_per_kw")) or "nothing"
        rebate = f", less a rebate of {words.money(params.rebate)}" if params.rebate else ""
        scaled = "" if params.capex_scale == 1 else f"{share(params.capex_scale)} of "
        yield f"The battery costs {scaled}{price}{rebate}."
        yield f"Its upkeep is {upkeep[0]}." if (upkeep := given("om_per_kwh_year")) else "It needs no upkeep."
        if (wear := wear_per_kwh(params)) and not study.ages:
            yield f"Wear is counted at {words.price(wear)} for each kWh that it discharges."
        if params.calendar_fade_per_year and params.battery_cost_per_kwh and not study.ages:
            aged = share(params.calendar_fade_per_year)
            yield f"The {aged} of capacity that goes each year with age is paid for."
        if params.replacement_year <= params.lifetime_years:
            yield (
                f"It is replaced after {years(params.replacement_year)}, at "
                f"{share(params.replacement_share)} of its price."
            )
        if math.isfinite(params.replacement_threshold):
            yield (
                f"It is replaced once less than {share(params.replacement_threshold)} of its capacity is "
                f"left, at {share(params.replacement_share)} of its price."
            )
    if study.bought_kwp and (panels := given("pv_capex_per_kwp", "pv_om_per_kwp_year")):
        yield f"The panels cost {' plus '.join(panels)}."


def _money(study: Study) -> Iterator[str]:
    params = study.params
    yield (
        f"The purchase lasts {years(params.lifetime_years)}, and is worth nothing after that. Future "
        f"money is discounted by {share(params.discount_rate)} a year."
    )
    rise = params.price_escalation
    change = f"{'rise' if rise > 0 else 'fall'} by {share(abs(rise))} a year" if rise else "stay as they are"
    yield f"Electricity prices {change}."
    if params.om_escalation:
        yield f"Upkeep changes by {share(params.om_escalation)} a year."
    if params.loan_share:
        yield (
            f"A loan pays {share(params.loan_share)} of the price, at {share(params.loan_rate)} over "
            f"{years(params.loan_years)}. The payback, the net present value and the rate of return are "
            "those of your own money."
        )
    if params.tax_credit:
        yield f"A tax credit returns {share(params.tax_credit)} of the price after a year."
    if params.tax_rate:
        method = study.words.value("depreciation", params.depreciation)
        written_off = "" if params.depreciation == "none" else f", with {method} depreciation"
        yield f"Savings are taxed at {share(params.tax_rate)}{written_off}."


def _method(study: Study) -> Iterator[str]:
    if settled := study.ranking.settled:
        settings = listed(study.words.setting(name, value) for name, value in settled.items())
        yield f"Of the ways in which it was worked out, this report takes the most realistic: {settings}."


def _varied(study: Study, name: str, values: pl.Series) -> str:
    def said(value: object) -> str:
        return study.words.value(name, value)

    if values.dtype in (pl.String, pl.Boolean):
        span = listed(map(said, values), most=_MOST_VALUES)
    else:
        ordered = values.sort(nulls_last=True)
        span = study.words.span(name, ordered[0], ordered[-1])
    typical = f"; typical is {said(study.ranking.typical[name])}" if name in study.ranking.typical else ""
    return f"{capitalized(name_of(name))}: {span}{typical}."


def limits(study: Study) -> PageSection:
    points = ["Every year is taken to repeat the use, the sunshine and the tariff of the period studied."]
    if study.offer.capacity_kwh and not study.ages:
        points.append("The battery and any panels are taken to work in every year as they do in the first.")
    if study.offer.capacity_kwh and study.solved.scenario.row["converter"] == "none":
        points.append(
            "The battery's efficiency is the same at every power. A real one loses more at low power."
        )
    if study.offer.capacity_kwh and math.isfinite(study.params.outage_h):
        points.append(
            "Backup needs an inverter that can run without the grid: ask whether this one does. The starting "
            "currents of motors, and generators, are left out."
        )
    if study.ranking.cases > 1:
        points.append("Every case counts the same. They show a range, and are not forecasts.")
    if study.before.yearly("demand") and (minutes := study.solved.scenario.row["step_minutes"]) > 15:
        points.append(
            f"Peaks are averages over {minutes} minutes. If the utility measures shorter ones, the charges "
            "for them and the saving will differ."
        )
    notices = stored_notices(study.solved.scenario.solver.run)
    if (Code.METER_OVERLAP, study.solved.scenario.row["load"]) in {
        (each.code, each.subject) for each in notices
    }:
        points.append(
            "The meter both buys and sells within single readings. A battery would catch much of that, and "
            "so save more than is counted here."
        )
    if "lifetimes" in study.ranking.cautions:
        points.append(
            "The options last for different times, and what follows the shorter ones is not counted."
        )
    if (gap := study.solved.answer.optimality_gap * study.after.to_a_year) >= 0.5:
        points.append(f"A still better schedule could save up to {study.words.money(gap)} more a year.")
    points.append(NOT_VALUED)
    return PageSection("limits", "Limits of this estimate", points=points)
