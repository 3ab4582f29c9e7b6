"""A tariff's schedules and special terms in words, for `sweep inspect`, `sweep show` and the reports."""

from calendar import month_abbr, month_name
from collections.abc import Iterator, Sequence

import numpy as np

from grids.arrays import BoolArray
from grids.schedule import DAY_MINUTES, DAY_NAMES, HOLIDAY, Dates
from grids.tariffs.periods import Period
from grids.tariffs.tariff import Tariff

_MOST_DATES = 6
_PERIOD_VALUES = {
    "buy": "a kWh costs {:g}",
    "buy_adder": "{:g} is added to the buy price",
    "up_to_kwh_per_day": "that holds for only {:g} kWh a day",
    "sell": "an exported kWh earns {:g}",
    "sell_adder": "{:g} is added to the sell price",
    "import_limit_kw": "imports are limited to {:g} kW",
    "export_limit_kw": "exports are limited to {:g} kW",
}
_USUAL_PERIOD_KEYS = {"hours", "days", "months", "buy", "sell", "buy_adder", "sell_adder"}


def special_terms(tariff: Tariff, periods: Sequence[Period]) -> Iterator[str]:
    """A sentence for each term that a table of prices by month and hour does not show."""
    if tariff.yearly_netting:
        surplus = f"earns {tariff.true_up_per_kwh:g} per kWh" if tariff.true_up_per_kwh else "earns nothing"
        year = f"the year that ends with the {month_name[tariff.true_up_month + 1]} bill"
        yield f"Imports and exports are netted over {year}, and a surplus {surplus}."
    for fee, flow in ((tariff.import_fee_per_kwh, "imported"), (tariff.export_fee_per_kwh, "exported")):
        if fee:
            yield f"Every {flow} kWh bears a fee of {fee:g}, which no credit offsets."
    yield from (_period_text(each) for each in periods if each.section.table.keys() - _USUAL_PERIOD_KEYS)
    if hours := tariff.negative_hours:
        earned = f"an exported kWh earns {hours.sell_per_kwh:g}"
        yield f"While the price in {hours.market.label} is below 0, {earned}."
    if tariff.billing_day > 1:
        yield f"Billing months start on day {tariff.billing_day}."


def _period_text(period: Period) -> str:
    times = [f"On {dates_text(period.dates)}"] if period.dates else []
    times += [] if period.when.all() else [when_text(period.when)]
    values = {key: period.section.number(key) for key in _PERIOD_VALUES}
    effects = [_PERIOD_VALUES[key].format(value) for key, value in values.items() if value is not None]
    lead = ", ".join(times) or "At all times"
    return f"{lead[0].upper()}{lead[1:]}: {'; '.join(effects)}."


def dates_text(dates: Dates) -> str:
    named = [*map(str, sorted(dates.dates)), *(f"{day} {month_abbr[month]}" for month, day in dates.yearly)]
    if len(named) > _MOST_DATES:
        named[_MOST_DATES - 1 :] = [f"{len(named) - _MOST_DATES + 1} more dates"]
    lists = [*("-".join(filter(None, place)) for place in dates.places), *dates.utilities]
    return ", ".join([*named, *(f"the holidays of {name}" for name in lists)])


def when_text(schedule: BoolArray) -> str:
    """A schedule in words, such as "Jun-Sep weekdays 14:00-19:00"."""
    months_of: dict[str, list[int]] = {}
    for month, days in enumerate(schedule):
        days_of: dict[str, list[int]] = {}
        for day, minutes in enumerate(days):
            if minutes.any():
                days_of.setdefault(_hours(minutes), []).append(day)
        if days_of:
            times = " and ".join(f"{_days(found)} {hours}".strip() for hours, found in days_of.items())
            months_of.setdefault(times, []).append(month + 1)
    parts = [f"{months_text(months)} {times}".strip() for times, months in months_of.items()]
    return "; ".join(parts) or "always" if parts else "never"


def _spans(flags: BoolArray) -> list[list[int]]:
    """The first place of each run of True, and the place after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _hours(minutes: BoolArray) -> str:
    spans = [span for span in _spans(minutes) if span != [0, DAY_MINUTES]]
    return ", ".join("-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in span) for span in spans)


def _days(days: list[int]) -> str:
    named = {tuple(DAY_NAMES[name]): name for name in ("weekdays", "weekends", "holidays")}
    if len(days) > HOLIDAY:
        return ""
    return named.get(tuple(days)) or ", ".join(name for name in DAY_NAMES if _is_day(name, days))


def _is_day(name: str, days: list[int]) -> bool:
    return len(name) == 3 and name != "all" and DAY_NAMES[name][0] in days


def months_text(months: Sequence[int]) -> str:
    spans = _spans(np.isin(range(1, 13), months)) if len(months) < 12 else []
    return ", ".join(
        "-".join(dict.fromkeys([month_abbr[first + 1], month_abbr[end]])) for first, end in spans
    )
