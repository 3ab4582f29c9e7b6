"""The keys of a `[tariff.NAME]` table that act by the month: demand, tiers, minimums, metering and credits.

Each replaces what a URDB rate says about it.
"""

from calendar import month_abbr
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from grids.schedule import DAY_MINUTES, WHEN_KEYS, Dates, read_months, read_only_dates, read_when
from grids.sections import Section
from grids.tariffs.tariff import Bound, Demand, Ratchet, Surcharge, Tariff

_MINIMUM_KEYS = ("minimum_per_month", "minimum_per_year")
CHARGE_KEYS = ("demand", "tiers", *_MINIMUM_KEYS, "metering", "credits", "true_up", "billing_day")

_DEMAND_KEYS = ("per_kw_month", "per_kw_year", "minimum_kw", "window_minutes", "peaks", "ratchet", "dates")
_BOUND_KEYS = ("above_kwh", "above_kwh_per_day", "above_kwh_per_kw")
_EXAMPLES = {
    "demand": "per_kw_month = 12.0",
    "periods": 'hours = "16:00-21:00", buy = 0.4',
    "tiers": "above_kwh = 500, buy_adder = 0.03",
}


def entries(section: Section, key: str) -> list[Section]:
    """The tables in the list under `key`."""
    found = section.table.get(key, [])
    found = [found] if isinstance(found, Mapping) else found
    if not isinstance(found, list) or not all(isinstance(entry, Mapping) for entry in found):
        raise section.error(f"{key} must be a list of tables, such as {key} = [{{ {_EXAMPLES[key]} }}].")
    return [
        Section(entry, f"{section.where} {key}, entry {number}", section.folder)
        for number, entry in enumerate(found, start=1)
    ]


def with_charges(tariff: Tariff, section: Section) -> Tariff:
    """The tariff with those of `CHARGE_KEYS` that its table gives."""
    if "demand" in section:
        demand = tuple(_demand(entry, tariff.holidays) for entry in entries(section, "demand"))
        sizing = [charge for charge in demand if charge.when.all() and not (charge.yearly or charge.dates)]
        tariff = replace(tariff, demand=demand, tier_demand=sizing[0] if sizing else tariff.tier_demand)
    if "tiers" in section:
        tiers = tuple(tier for entry in entries(section, "tiers") for tier in _tiers(entry, tariff.holidays))
        tariff = replace(tariff, tiers=tiers)
    if (minimum := section.number("minimum_per_month", low=0)) is not None:
        tariff = replace(tariff, minimum_per_month=minimum)
    if (minimum := section.number("minimum_per_year", low=0)) is not None:
        tariff = replace(tariff, minimum_per_year=minimum)
    return _with_metering(replace(tariff, billing_day=section.integer("billing_day", 1, 31) or 1), section)


def read_metering(section: Section) -> str | None:
    return section.text("metering", ("net_billing", "net_metering", "yearly_netting"))


def read_window_minutes(section: Section) -> int | None:
    minutes = section.integer("window_minutes", 1, DAY_MINUTES)
    if minutes and DAY_MINUTES % minutes:
        raise section.error(f"window_minutes = {minutes} must divide a day, as 15, 30 and 60 do.")
    return minutes


def read_ratchet(section: Section) -> Ratchet | None:
    if (table := section.child("ratchet")) is None:
        return None
    table.only(["share", "months", "previous_months"])
    share, previous = table.number("share", 0, 1), table.integer("previous_months", 1, 120)
    if share is None or ("months" in table) == (previous is not None):
        raise table.error(
            "needs share and either months or previous_months, such as { share = 0.8, months = [6, 7, 8] } "
            "or { share = 0.8, previous_months = 11 }."
        )
    return Ratchet(share, previous or 11, tuple(np.flatnonzero(read_months(table)).tolist()))


def _demand(entry: Section, holidays: Dates) -> Demand:
    entry.only([*WHEN_KEYS, *_DEMAND_KEYS])
    per_month, per_year = entry.number("per_kw_month", low=0), entry.number("per_kw_year", low=0)
    if per_month is None and per_year is None:
        raise entry.error("needs per_kw_month, the monthly price for each kW of the highest import.")
    if per_year is not None and (key := next((k for k in ("per_kw_month", "ratchet") if k in entry), None)):
        raise entry.error(f"has both per_kw_year and {key}. Remove one, or write two entries.")
    return Demand(
        read_when(entry, holidays),
        ((0.0, (per_year or 0.0) / 12 if per_month is None else per_month),),
        minimum_kw=entry.number("minimum_kw", low=0) or 0.0,
        window_minutes=read_window_minutes(entry),
        peaks=entry.integer("peaks", 1, 31) or 1,
        ratchet=read_ratchet(entry) or Ratchet(),
        yearly=per_year is not None,
        dates=read_only_dates(entry),
    )


def _tiers(entry: Section, holidays: Dates) -> Iterator[Surcharge]:
    entry.only([*WHEN_KEYS, *_BOUND_KEYS, "buy_adder", "sell_adder"])
    if sum(key in entry for key in _BOUND_KEYS) != 1:
        raise entry.error(f"needs exactly one of {', '.join(_BOUND_KEYS)}, to say where the tier starts.")
    if "buy_adder" not in entry and "sell_adder" not in entry:
        raise entry.error("needs buy_adder or sell_adder: what the tier adds to the price of a kWh.")
    kwh, per_day, per_kw = (entry.number(key, low=0) or 0.0 for key in _BOUND_KEYS)
    bound, when = Bound(kwh or per_day, per_kw, daily=bool(per_day)), read_when(entry, holidays)
    for key in ("buy_adder", "sell_adder"):
        if adder := entry.number(key):
            yield Surcharge(when, adder, bound, exports=key == "sell_adder")


def _with_metering(tariff: Tariff, section: Section) -> Tariff:
    credits = section.text("credits", ("paid", "carried", "expire")) or tariff.credits
    metering = read_metering(section)
    netted = tariff.net_periods is not None or metering in ("net_metering", "yearly_netting")
    if netted and credits != "paid":
        raise section.error(
            f'has credits = "{credits}", but net metering carries kWh, not money. Remove credits or metering.'
        )
    tariff = replace(tariff, credits=credits)
    if (true_up := section.child("true_up")) is not None:
        true_up.only(["month", "per_kwh"])
        if not netted and (credits == "paid" or true_up.number("per_kwh")):
            what = "has nothing to settle" if credits == "paid" else "has per_kwh, but no kWh are banked"
            other = 'credits = "carried" or "expire"' if credits == "paid" else "remove per_kwh"
            raise true_up.error(f'{what}. Add metering = "net_metering" to the tariff, or {other}.')
        month, per_kwh = true_up.integer("month", 1, 12) or 12, true_up.number("per_kwh", low=0) or 0.0
        tariff = replace(tariff, true_up_month=month - 1, true_up_per_kwh=per_kwh)
    if not netted:
        return tariff
    _check_netting(tariff, section, metering or "net_metering")
    tariff = (_netted_yearly if metering == "yearly_netting" else _net_metered)(tariff, section)
    return replace(tariff, warnings=(*tariff.warnings, *_net_metering_warnings(tariff, section)))


def _check_netting(tariff: Tariff, section: Section, metering: str) -> None:
    """Netting knows only each period's total, so it cannot take a term that looks at single steps."""
    lead = f'has metering = "{metering}", which nets kWh within periods,'
    cure = 'For credits at each step\'s price, remove it and write sell = "buy" and credits = "expire".'
    if tariff.buy.source is not None:
        raise section.error(f"{lead} but a price file has none. {cure}")
    for found, what in (
        (tariff.caps, "up_to_kwh_per_day"),
        (tariff.negative_hours, "sell_when_negative"),
        (tariff.sell.dated, "a sell price on given dates"),
        (tariff.buy.dated and metering == "net_metering", "a buy price on given dates"),
    ):
        if found:
            raise section.error(
                f'{lead} so {what} cannot be billed. Remove that, or write metering = "net_billing", '
                'sell = "buy" and credits = "expire" for credits at each step\'s price.'
            )


def _netted_yearly(tariff: Tariff, section: Section) -> Tariff:
    for found, what, cure in (
        (tariff.tiers, "tiers count the kWh of a month", "Write tiers = []"),
        (
            tariff.minimum_per_month or tariff.minimum_per_year,
            "a minimum charge looks at each month's bill",
            "Set the minimum to 0",
        ),
    ):
        if found:
            raise section.error(
                f'has metering = "yearly_netting", which bills energy once a year, but {what}. {cure}, or '
                'use metering = "net_metering".'
            )
    return replace(tariff, yearly_netting=True)


def _net_metered(tariff: Tariff, section: Section) -> Tariff:
    """In a written tariff, the times of a month that have one buy price are one period."""
    by_price = np.unique(tariff.buy.offset.round(12), return_inverse=True)[1]
    periods = by_price if tariff.net_periods is None else tariff.net_periods
    if tariff.billing_day > 1:  # A rate's period can change its price on the first, within a billing month.
        periods = np.unique(periods * (by_price.max() + 1) + by_price, return_inverse=True)[1]
    for tier in tariff.tiers:
        if tier.exports:
            raise section.error("has a tier with sell_adder, but net metering has no sell price. Remove one.")
        if tier.by_period and any(
            np.isin(p[w], p[~w]).any() for p, w in zip(periods, tier.when, strict=True)
        ):
            raise section.error(
                "has a tier whose hours or days cut through a period. Net metering knows only each period's "
                "total, so give the tier the times of whole periods."
            )
    return replace(tariff, net_periods=periods)


def _net_metering_warnings(tariff: Tariff, section: Section) -> Iterator[str]:
    sell = tariff.sell
    if sell.source or sell.factor != 1 or sell.offset.any() or not sell.follows.all():
        yield (
            f"{section.where} has a sell price, which net metering does not use: exports offset imports kWh "
            "for kWh. What a kWh left at the end of the year earns is true_up = { per_kwh = ... }."
        )
    if tariff.net_periods is None:
        return
    lost = [
        month_abbr[month + 1]
        for month, periods in enumerate(tariff.net_periods)
        if month != tariff.true_up_month and (tariff.rollovers[month][periods] < 0).any()
    ]
    if lost:
        yield (
            f"{section.where} has a period in {', '.join(lost)} that holds at none of 00:00, 05:00, 11:00 "
            "and 17:00 on weekdays. As in SAM, a surplus in that period does not roll over."
        )
