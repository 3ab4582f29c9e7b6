"""A rate of the U.S. Utility Rate Database as a `Tariff`: its exports, demand, fixed and minimum charges."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, takewhile
from pathlib import Path

from grids.arrays import IntArray
from grids.errors import InputError
from grids.readers.once import once
from grids.readers.settings import quoted
from grids.schedule import ALWAYS, WHEN_KEYS, Dates, read_only_dates, read_when
from grids.sections import Section
from grids.tariffs.charges import read_metering, read_ratchet, read_window_minutes
from grids.tariffs.rates import ALL_MONTHS
from grids.tariffs.step_prices import Price, Timetable
from grids.tariffs.tariff import Demand, Eligibility, Ratchet, Tariff
from grids.tariffs.urdb_energy import DEMAND_UNITS, Energy, read_energy
from grids.tariffs.urdb_ignore import Omissions, holds_amount
from grids.tariffs.urdb_record import (
    Record,
    end_of,
    hourly_periods,
    is_priced,
    monthly_periods,
    price_of,
    read_record,
    tiers_of,
    used_periods,
)

URDB_DEMAND_KEYS = ("ratchet", "window_minutes", "coincident")
URDB_KEYS = ("urdb", "label", "ignore", *URDB_DEMAND_KEYS)

_NET_METERING, _HOURLY, _TWO_METERS = "Net Metering", "Net Billing Hourly", "Buy All Sell All"
_EXPORT_RULES = (_NET_METERING, "Net Billing Instantaneous", _HOURLY, _TWO_METERS)
_FLAT, _BY_PERIOD, _COINCIDENT = "flatdemandstructure", "demandratestructure", "coincidentratestructure"
_PER_TIME = ("$/month", "$/day", "$/year")
_RATCHET_IN_PROSE = re.compile(
    r"ratchet|look-? ?back|(?:(?:%|per ?cent)[^.]{0,80}?(?:highest|maximum|greatest|peak)|highest|greatest)"
    r"[^.]{0,120}?(?:preceding|previous|prior|past|last)\b[^.]{0,40}?(?:months|year|summer|season)",
    re.IGNORECASE,
)


def read_urdb(name: str, path: Path, section: Section, holidays: Dates) -> Tariff:
    """The rate in the file. Its `sell` is its `buy` unless the record's own sell prices hold."""
    record = once(("urdb", path, label := section.text("label")), lambda: read_record(path, label))
    omissions = Omissions(record, section)
    energy = read_energy(record, omissions)
    buy = Price(Timetable(energy.buy_per_kwh()))
    tiers = () if "tiers" in section else tuple(energy.buy_tiers(omissions))
    tariff = Tariff(name, buy, buy, tiers=tiers, holidays=holidays, files=(path,))
    tariff = _with_demand(tariff, record, section, omissions)
    tariff = _with_fixed_and_minimum(tariff, record, omissions)
    tariff = _with_exports(tariff, energy, section, omissions)
    _warn_of_what_is_not_read(record, omissions)
    omissions.check(
        'metering = "net_metering"' * (tariff.net_periods is not None and "metering" not in section)
    )
    eligibility = Eligibility(
        _range(record, "peakkwcapacity{}", "demand{}", "{}demand"),
        _range(record, "peakkwhusage{}", "energy{}", "{}energy"),
    )
    return replace(tariff, eligibility=eligibility, warnings=tuple(omissions.warnings))


def _range(record: Record, *spellings: str) -> tuple[float, float]:
    """The stated least and most of something. A bound of 0, or one that is no number, states nothing."""

    def bound(end: str) -> float | None:
        with suppress(InputError):
            return next(filter(None, (record.number(key.format(end)) for key in spellings)), None)
        return None

    return bound("min") or 0.0, bound("max") or math.inf


def _with_exports(tariff: Tariff, energy: Energy, section: Section, omissions: Omissions) -> Tariff:
    """`dgrules` selects net metering or carried credits, unless the table has a key about exports.

    An `ignore` line counts as such a key, so that the bill that it asks for stays the same across releases.
    """
    record, metering = energy.record, read_metering(section)
    in_old_record = _NET_METERING if record.fields.get("usenetmetering") is True else None
    rule = record.choice("dgrules", _EXPORT_RULES) or in_old_record
    own_keys = ("sell", "sell_factor", "sell_adder", "credits", "metering")
    follows_rule = not omissions.ignored and not any(key in section for key in own_keys)
    if rule == _TWO_METERS and metering is None:
        omissions.refuse("buy_all_sell_all", "dgrules")
    if metering == "yearly_netting":
        return tariff
    if metering == "net_metering" or (rule == _NET_METERING and (follows_rule or _banks_kwh(section))):
        if "true_up" not in section and metering is None:
            omissions.warn(
                "the rate is net-metered, and does not say what a surplus earns at the end of the year. It "
                "is taken to lapse in December. Beside urdb, put true_up = { month = 12, per_kwh = 0 } to "
                "confirm that, or the utility's own terms."
            )
        return replace(tariff, net_periods=energy.schedule)
    falls = any(tier.extra_per_kwh < 0 for tier in tariff.tiers)
    if rule is None and follows_rule and falls and not energy.states_sell:
        # At the first tier's price, exports would earn more than imports in the last tier cost.
        omissions.warn(
            "the rate does not say what exports earn. As its tiers fall, it is taken as net-metered, as in "
            'SAM. Beside urdb, put metering = "net_metering" to confirm that, or a price such as sell = 0.05.'
        )
        return replace(tariff, net_periods=energy.schedule)
    if rule == _HOURLY:
        tariff = replace(tariff, netting_minutes=60.0, credits="carried" if follows_rule else "paid")
    gross_tiers = rule == _NET_METERING and tariff.tiers and section.table.get("sell", "buy") == "buy"
    if gross_tiers and not omissions.ignores("net_metered_tiers", "dgrules") and "sell" in section:
        omissions.warn(
            'the rate is net-metered, but with sell = "buy" its tiers count imports alone. For them to count '
            'imports less exports, put metering = "net_metering" beside urdb.'
        )
    if "sell" in section:
        return tariff
    if energy.states_sell and (rule != _NET_METERING or metering or "credits" in section):
        factor = section.number("sell_factor", low=0)
        tiers = [] if "tiers" in section else energy.sell_tiers(omissions, 1.0 if factor is None else factor)
        return replace(tariff, sell=Price(Timetable(energy.sell_per_kwh())), tiers=(*tariff.tiers, *tiers))
    if rule not in (None, _NET_METERING):
        raise record.error(
            f'dgrules is "{rule}", but the rate has no sell price. Give one beside urdb, such as sell = 0.05.'
        )
    why = "the rate is net-metered, but other keys overrule that" if rule else None
    price = "the first tier's buy price, and tiers count imports alone" if tariff.tiers else "the buy price"
    omissions.warn(
        f"{why or 'the rate does not say what exports earn'}, so every export, even a month's surplus, is "
        f'credited at {price}. Beside urdb, put metering = "net_metering" to roll a surplus over instead, '
        'a price such as sell = 0.05, or sell = "buy" to confirm it.'
    )
    return tariff


def _banks_kwh(section: Section) -> bool:
    """Whether the table has a true-up, and no key that makes it one of net billing."""
    return "true_up" in section and "credits" not in section and "metering" not in section


def _with_demand(tariff: Tariff, record: Record, section: Section, omissions: Omissions) -> Tariff:
    if "demand" in section:
        if key := next((key for key in URDB_DEMAND_KEYS if key in section), None):
            raise section.error(
                f"has both demand and {key}. demand replaces the rate's demand charges whole."
            )
        return tariff
    flat, timed = [], []
    if _FLAT in record.fields:
        flat = _demand(record, _FLAT, "flatdemandunit", monthly_periods(record), omissions)
    if _BY_PERIOD in record.fields:
        schedule = hourly_periods(record, _BY_PERIOD, "demandweekdayschedule", "demandweekendschedule")
        timed = _demand(record, _BY_PERIOD, "demandrateunit", schedule, omissions)
    has_use = bool(flat) or any(tier.bound.follows_demand for tier in tariff.tiers)
    if (ratchet := read_ratchet(section)) and not has_use:
        raise section.error(
            "has ratchet, but the rate has no flat demand charge for it to act on. Write the demand charges "
            "out under demand, each with its ratchet."
        )
    ratchet = ratchet or _ratchet(record, omissions, has_use, bool(timed))
    window_minutes = read_window_minutes(section) or record.number("demandwindow") or None
    charges = [*(replace(charge, ratchet=ratchet) for charge in flat), *timed]
    charges += _coincident(record, section, tariff.holidays, omissions)
    return replace(
        tariff,
        demand=tuple(replace(charge, window_minutes=window_minutes) for charge in charges),
        tier_demand=Demand(ALWAYS, window_minutes=window_minutes, ratchet=ratchet),
    )


def _demand(
    record: Record, name: str, unit_key: str, schedule: IntArray, omissions: Omissions
) -> list[Demand]:
    charges = []
    for period in used_periods(schedule):
        tiers = tiers_of(record, name, period)
        prices, starts = [price_of(tier) for tier in tiers], [0.0]
        if not all(map(is_priced, tiers)):
            omissions.warn(f'{name}[{period}] has a tier with no "rate", which is taken as 0.')
        if any(tier.number("sell") for tier in tiers):
            omissions.refuse("demand_credit", name)
        if not any(prices):
            continue
        for tier in tiers[:-1]:
            starts.append(end_of(tier, starts[-1]))
        unit = tiers[0].choice("unit", DEMAND_UNITS) or _demand_unit(record, unit_key, omissions)
        extras = [prices[0], *(round(high - low, 12) for low, high in pairwise(prices))]
        if prices[0] >= 0 and min(extras) < 0 and omissions.ignores("falling_tiers", name):
            extras = list(takewhile(lambda extra: extra >= 0, extras))
        if unit.startswith("kVA"):
            omissions.refuse("kva_demand", unit_key)
        if unit.startswith("hp"):
            omissions.refuse("horsepower_demand", unit_key)
        elif min(prices[: len(extras)]) < 0:
            omissions.refuse("demand_credit", name, "A higher peak would lower the bill.")
        elif blocks := tuple(block for block in zip(starts, extras, strict=False) if block[1]):
            charges.append(Demand(schedule == period, blocks, unit.endswith("daily")))
    return charges


def _demand_unit(record: Record, key: str, omissions: Omissions) -> str:
    """The database's own exports spell the key in the plural."""
    if unit := record.choice(key, DEMAND_UNITS) or record.choice(f"{key}s", DEMAND_UNITS):
        return unit
    if (eligibility_unit := record.choice("demandunits", DEMAND_UNITS)) not in (None, "kW"):
        omissions.warn(
            f'there is no "{key}", so demand is priced per kW, although "demandunits" is '
            f'"{eligibility_unit}". Add "{key}" to say which holds.'
        )
    return "kW"


def _ratchet(record: Record, omissions: Omissions, has_use: bool, has_timed: bool) -> Ratchet:
    """As in REopt, it raises the demand of the flat charge only. As in SAM, it sizes tiers in kWh/kW."""
    cure = "State it beside urdb, such as ratchet = { share = 0.8, previous_months = 11 }."
    cure = cure if has_use else "Write the demand charges out under demand, each with its ratchet."
    stated = [
        key for key in ("demandratchetpercentage", "lookbackpercent") if holds_amount(record.fields.get(key))
    ]
    kept = [key for key in stated if not omissions.ignores("ratchet", key)]
    if not (has_use or has_timed):
        return Ratchet()
    if not stated and (passage := next(_ratchets_in_prose(record), None)):
        omissions.warn(f"{passage} reads like a demand ratchet, but the rate's fields have none. {cure}")
    if "lookbackpercent" not in kept:
        for key in kept:
            omissions.refuse("ratchet", key, f"The rate does not say which months set it. {cure}")
        return Ratchet()
    if not has_use:
        omissions.refuse("ratchet", "lookbackpercent", f"There is no flat charge for it to act on. {cure}")
    share, previous = record.number("lookbackpercent") or 0.0, record.number("lookbackrange") or 0
    if not 0 < share <= 1:
        raise record.error(f"lookbackpercent is {share:g}, but must be a share from 0 to 1, such as 0.8.")
    if previous not in range(121):
        raise record.error(f"lookbackrange is {previous:g}, but must be a number of months, such as 11.")
    flags = record.as_list(record.fields.get("lookbackmonths", [0] * 12), "lookbackmonths", 12, "months")
    months = tuple(
        month
        for month, flag in enumerate(flags)
        if (flag if isinstance(flag, bool) else record.as_number(flag, f"lookbackmonths[{month}]"))
    )
    if not months and not previous:
        omissions.warn(f"lookbackpercent comes with no months, so the previous 11 set the ratchet. {cure}")
    return Ratchet(share, int(previous) or 11, months or ALL_MONTHS)


def _ratchets_in_prose(record: Record) -> Iterator[str]:
    for key, value in record.fields.items():
        is_prose = key.endswith(("description", "comments", "attrs", "keyvals"))
        if is_prose and (match := _RATCHET_IN_PROSE.search(" ".join(str(value).split()))):
            yield f"{quoted(match[0])} in {key}"


def _coincident(record: Record, section: Section, holidays: Dates, omissions: Omissions) -> list[Demand]:
    """It is billed on the highest import within the hours in which the system may peak."""
    table = section.child("coincident")
    if not holds_amount(record.fields.get(_COINCIDENT)):
        if table:
            raise section.error("has coincident, but the rate has no such charge. Remove the key.")
        return []
    if omissions.ignores("coincident_demand", _COINCIDENT):
        return []
    key = "coincidentrateschedule" if "coincidentrateschedule" in record.fields else "coincidentschedule"
    schedule = hourly_periods(record, _COINCIDENT, key, key)
    charges = _demand(record, _COINCIDENT, "coincidentrateunit", schedule, omissions)
    if table:
        table.only([*WHEN_KEYS, "dates"])
        when, dates = read_when(table, holidays), read_only_dates(table)
        return [replace(charge, when=charge.when & when, dates=dates) for charge in charges]
    cure = 'State when the system peaks beside urdb, such as coincident = { hours = "16:00-19:00" }.'
    if any(charge.when.all(axis=(1, 2)).any() for charge in charges):
        omissions.refuse("coincident_demand", _COINCIDENT, f"The rate names no hours for it. {cure}")
    elif charges:
        omissions.warn(f"coincident demand is billed on the highest import in the hours of {key}. {cure}")
    return charges


def _with_fixed_and_minimum(tariff: Tariff, record: Record, omissions: Omissions) -> Tariff:
    if amount := record.number("fixedchargefirstmeter"):
        unit = _time_unit(record, "fixedchargeunits", "fixed", omissions)
        if unit == "$/day":
            tariff = replace(tariff, fixed_per_day=amount)
        else:
            tariff = replace(tariff, fixed_per_month=amount / 12 if unit == "$/year" else amount)
    else:
        tariff = replace(tariff, fixed_per_month=record.number("fixedmonthlycharge") or 0.0)
    per_month = per_year = 0.0
    for key, unit in (("mincharge", ""), ("minmonthlycharge", "$/month"), ("annualmincharge", "$/year")):
        if holds_amount(record.fields.get(key)) and not omissions.ignores("minimum_charge", key):
            amount, unit = (
                record.number(key) or 0.0,
                unit or _time_unit(record, "minchargeunits", "minimum", omissions),
            )
            if unit == "$/year":
                per_year = max(per_year, amount)
            else:
                per_month = max(per_month, amount * 365 / 12 if unit == "$/day" else amount)
    return replace(tariff, minimum_per_month=per_month, minimum_per_year=per_year)


def _time_unit(record: Record, key: str, charge: str, omissions: Omissions) -> str:
    if (unit := record.choice(key, _PER_TIME)) is None:
        omissions.warn(f'there is no "{key}", so the {charge} charge is taken as monthly.')
    return unit or "$/month"


def _warn_of_what_is_not_read(record: Record, omissions: Omissions) -> None:
    key = "demandreactivepowercharge"
    if holds_amount(record.fields.get(key)) and not omissions.ignores("reactive_power", key):
        omissions.warn(
            f"the charge for reactive power ({key}) is left out. A battery does not change it in this model, "
            "so the savings hold, but the bill is lower than the utility's."
        )
    if (service := record.fields.get("servicetype")) in ("Energy", "Delivery"):
        omissions.warn(f'servicetype is "{service}", so this rate is only that part of the bill.')
    if notes := [key for key in record.fields if key.endswith(("attrs", "keyvals"))]:
        omissions.warn(f"the notes in {', '.join(notes)} are not read. Check whether they change the bill.")
