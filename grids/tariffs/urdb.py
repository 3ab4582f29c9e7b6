"""A rate of the U.S. Utility Rate Database as a `Tariff`.

A charge that is not modelled is refused unless `ignore` lists it.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.errors import suggestion
from grids.sections import Section
from grids.tariffs.schedule import SHAPE, read_holidays
from grids.tariffs.tariff import Demand, Price, Tariff, Tier
from grids.tariffs.urdb_record import Block, Record, blocks, hourly_periods, monthly_periods, read_record

_NET_METERING, _HOURLY, _TWO_METERS = "Net Metering", "Net Billing Hourly", "Buy All Sell All"
_EXPORT_RULES = (_NET_METERING, "Net Billing Instantaneous", _HOURLY, _TWO_METERS)
ENERGY = "energyratestructure"
_DEMAND_UNITS = ("kW", "kVA", "hp", "kW daily", "kVA daily", "hp daily")
_ENERGY_UNITS = ("kWh", "kWh daily", *(f"kWh/{unit}" for unit in _DEMAND_UNITS))
_ROUNDING_PER_KWH = 1.5e-5
"""Rate sheets round to five decimals, so one surcharge can differ by that much from period to period."""
_LEFT_OUT = "it is left out"
_FIRST_TIER = "the first tier's price holds throughout"

UNSUPPORTED = {
    "ratchet": ("a demand ratchet", _LEFT_OUT),
    "coincident_demand": ("a charge on demand at the system's peak", _LEFT_OUT),
    "minimum_charge": ("a minimum bill", _LEFT_OUT),
    "reactive_power": ("a charge for reactive power", _LEFT_OUT),
    "falling_tiers": ("a tier that is cheaper than the one before", "the price before the fall holds on"),
    "tiers_by_period": ("energy tiers that differ between the periods of one month", _FIRST_TIER),
    "tiers_by_demand": ("energy tiers whose size depends on demand", _FIRST_TIER),
    "sell_tiers": ("a sell rate that changes with the tier", _FIRST_TIER),
    "net_metered_tiers": ("tiers that count imports less exports", "tiers count imports alone"),
    "buy_all_sell_all": ("separate meters for load and PV", "they are netted in each step"),
    "kva_demand": ("demand measured in kVA", "a kVA is taken as a kW"),
    "horsepower_demand": ("demand measured in horsepower", _LEFT_OUT),
    "demand_credit": ("a credit on demand", _LEFT_OUT),
}
"""For each name that `ignore` takes: what it is, and what happens once it is ignored."""

_UNMODELLED_FIELDS = {
    "demandratchetpercentage": "ratchet",
    "lookbackpercent": "ratchet",
    "coincidentratestructure": "coincident_demand",
    "mincharge": "minimum_charge",
    "minmonthlycharge": "minimum_charge",
    "annualmincharge": "minimum_charge",
    "demandreactivepowercharge": "reactive_power",
}
_ACCOUNTED_FOR = re.compile(
    # Read, or only the detail of a field above.
    r"(energy|demand)(ratestructure|week(day|end)schedule)|flatdemand(structure|months)|demandwindow"
    r"|fueladjustmentsmonthly|fixedchargefirstmeter|fixedmonthlycharge|usenetmetering"
    r"|coincident(rate)?schedule|lookback(range|months)"
    # Says who may take the rate, or describes it. A site has one meter.
    r"|peakkw.*|(demand|energy)(min|max)|voltage.*|fixedchargeeaaddl|.*(attrs|comments|date|labels?)|eiaid"
    r"|revisions|super[cs]edes|approved|is_default|name|description|source"
)


@dataclass(frozen=True)
class Unsupported:
    """A charge that is not modelled: its name for `ignore`, and the URDB field that holds it."""

    name: str
    field: str

    @property
    def meaning(self) -> tuple[str, str]:
        return UNSUPPORTED.get(self.name, ("a field that is not known", _LEFT_OUT))


@dataclass
class Problems:
    """What reading a rate has found so far: charges that are not modelled, and warnings."""

    unsupported: list[Unsupported] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Energy:
    schedule: IntArray
    periods: dict[int, list[Block]]
    """Those that the schedule uses."""

    def spread(self, by_period: dict[int, float]) -> FloatArray:
        return np.array([by_period.get(period, 0.0) for period in range(max(by_period) + 1)])[self.schedule]


def read_urdb(name: str, path: Path, section: Section) -> Tariff:
    """The rate in the file, without the `sell` keys of its table."""
    record = read_record(path, section.text("label"))
    problems = Problems(list(unmodelled_fields(record)), list(_record_warnings(record)))
    energy = read_energy(record, problems)
    buy = Price(buy_per_kwh(record, energy))
    tiers = energy_tiers(energy, problems)
    demand = demand_charges(record, problems)
    fixed = fixed_per_month_and_day(record, problems)
    rule = _export_rule(record)
    if rule == _TWO_METERS:
        problems.unsupported.append(Unsupported("buy_all_sell_all", "dgrules"))
    if tiers and rule == _NET_METERING and section.table.get("sell", "buy") == "buy":
        problems.unsupported.append(Unsupported("net_metered_tiers", "dgrules"))
    stated = None if "sell" in section else _stated_sell(record, energy, rule, bool(tiers), problems)
    ignored = _refuse_or_warn(problems.unsupported, record, section)
    return Tariff(
        name,
        buy,
        Price(np.zeros(SHAPE), np.ones(SHAPE, dtype=bool)) if stated is None else Price(stated),
        demand,
        tiers,
        *fixed,
        holidays=read_holidays(section),
        metering=tuple(_metering(record, rule, bool(demand))),
        files=(path,),
        warnings=(*ignored, *(f"{record.where} {warning}" for warning in problems.warnings)),
    )


def _export_rule(record: Record) -> str | None:
    in_old_record = _NET_METERING if record.fields.get("usenetmetering") is True else None
    return record.choice("dgrules", _EXPORT_RULES) or in_old_record


def _stated_sell(
    record: Record, energy: Energy, rule: str | None, tiered: bool, problems: Problems
) -> FloatArray | None:
    """The schedule of the record's sell rates, or None where exports earn the buy price."""
    sells = {
        period: [block.tier.number("sell") for block in tiers] for period, tiers in energy.periods.items()
    }
    stated = any(sell is not None for tiers in sells.values() for sell in tiers)
    if stated and rule != _NET_METERING:
        if any(sell not in (None, tiers[0]) for tiers in sells.values() for sell in tiers):
            problems.unsupported.append(Unsupported("sell_tiers", ENERGY))
        return energy.spread({period: tiers[0] or 0.0 for period, tiers in sells.items()})
    if rule not in (None, _NET_METERING):
        raise record.error(
            f'dgrules is "{rule}", but the rate has no sell price. Give one beside urdb, such as sell = 0.05.'
        )
    why = "the rate is net-metered" if rule else "the rate does not say what exports earn"
    price = "the first tier's buy price, and tiers count imports alone" if tiered else "the buy price"
    problems.warnings.append(
        f"{why}, so every export, even a month's surplus, is credited at {price}. "
        'Beside urdb, put sell = "buy" to confirm that, or a price such as sell = 0.05.'
    )
    return None


def _metering(record: Record, rule: str | None, has_demand: bool) -> Iterator[tuple[str, float]]:
    if has_demand and (window := record.number("demandwindow")):
        yield "demand", window
    if rule == _HOURLY:
        yield "net exports", 60.0


def _record_warnings(record: Record) -> Iterator[str]:
    if (service := record.fields.get("servicetype")) in ("Energy", "Delivery"):
        yield f'servicetype is "{service}", so this rate is only that part of the bill.'
    if notes := [key for key in record.fields if key.endswith("attrs")]:
        yield f"the notes in {', '.join(notes)} are not read. Check whether they change the bill."


class _Rise(NamedTuple):
    extra: float
    above: float
    daily: bool = False


def read_energy(record: Record, problems: Problems) -> Energy:
    if ENERGY not in record.fields:
        raise record.error(f'the rate has no "{ENERGY}". Save it from the URDB API with detail=full.')
    schedule = hourly_periods(record, "energy")
    periods = {period: blocks(record, ENERGY, period) for period in _used(schedule)}
    for period, tiers in periods.items():
        for block in tiers:
            if not block.priced:
                raise block.tier.error(
                    'has no "rate". Add it from the utility\'s rate sheet, even if it is 0.'
                )
            if "rate" not in block.tier.fields:
                problems.warnings.append(f'{ENERGY}[{period}] has a tier with no "rate", only an "adj".')
    return Energy(schedule, periods)


def buy_per_kwh(record: Record, energy: Energy) -> FloatArray:
    """The schedule of first-tier prices, with each month's fuel adjustment."""
    key = "fueladjustmentsmonthly"
    months = record.as_list(record.fields.get(key, [0] * 12), key, 12, "months")
    fuel = np.array([record.as_number(value, f"{key}[{month}]") for month, value in enumerate(months)])
    first_tiers = {period: tiers[0].price for period, tiers in energy.periods.items()}
    return energy.spread(first_tiers) + fuel[:, None, None]


def energy_tiers(energy: Energy, problems: Problems) -> tuple[Tier, ...]:
    """Tiers count a month's whole import, so they are modelled where all its periods rise alike."""
    rises = {period: _energy_rises(tiers, problems) for period, tiers in energy.periods.items()}
    months_of: dict[_Rise, list[int]] = {}
    for month, schedule in enumerate(energy.schedule):
        first, *others = (rises[period] for period in _used(schedule))
        if all(_alike(first, other) for other in others):
            for rise in first:
                months_of.setdefault(rise, []).append(month)
        else:
            problems.unsupported.append(Unsupported("tiers_by_period", ENERGY))
    return tuple(Tier(tuple(months), *rise) for rise, months in months_of.items())


def demand_charges(record: Record, problems: Problems) -> tuple[Demand, ...]:
    charges: list[Demand] = []
    if "flatdemandstructure" in record.fields:
        charges += _demand(record, "flatdemandstructure", "flatdemandunit", monthly_periods(record), problems)
    if "demandratestructure" in record.fields:
        schedule = hourly_periods(record, "demand")
        charges += _demand(record, "demandratestructure", "demandrateunit", schedule, problems)
    return tuple(charges)


def fixed_per_month_and_day(record: Record, problems: Problems) -> tuple[float, float]:
    amount = record.number("fixedchargefirstmeter")
    if not amount:
        return record.number("fixedmonthlycharge") or 0.0, 0.0
    unit = record.choice("fixedchargeunits", ("$/month", "$/day", "$/year"))
    if unit is None:
        problems.warnings.append('there is no "fixedchargeunits", so the fixed charge is taken as monthly.')
    return (0.0, amount) if unit == "$/day" else (amount / 12 if unit == "$/year" else amount, 0.0)


def _used(schedule: IntArray) -> list[int]:
    return np.unique(schedule[..., ::60]).tolist()


def _rises(tiers: list[Block], name: str, problems: Problems) -> list[_Rise]:
    """What each tier adds to the one before, up to the first that is cheaper."""
    rises = []
    for lower, upper in pairwise(tiers):
        extra = round(upper.price - lower.price, 12)
        if extra < 0:
            problems.unsupported.append(Unsupported("falling_tiers", name))
            break
        if extra:
            rises.append(_Rise(extra, upper.above))
    return rises


def _energy_rises(tiers: list[Block], problems: Problems) -> list[_Rise]:
    rises = _rises(tiers, ENERGY, problems)
    units = {block.tier.choice("unit", _ENERGY_UNITS) for block in tiers[:-1]} - {None}
    if not rises or units <= {"kWh"}:
        return rises
    if units == {"kWh daily"}:
        return [rise._replace(daily=True) for rise in rises]
    if units == {"kWh", "kWh daily"}:
        raise tiers[0].tier.error('and the tiers after it mix "kWh" with "kWh daily". Give them one unit.')
    problems.unsupported.append(Unsupported("tiers_by_demand", ENERGY))
    return []


def _alike(these: list[_Rise], those: list[_Rise]) -> bool:
    return len(these) == len(those) and all(
        (one.above, one.daily) == (other.above, other.daily)
        and abs(one.extra - other.extra) < _ROUNDING_PER_KWH
        for one, other in zip(these, those, strict=True)
    )


def _demand(record: Record, name: str, unit_key: str, schedule: IntArray, problems: Problems) -> list[Demand]:
    charges = []
    for period in _used(schedule):
        tiers = blocks(record, name, period)
        if not all(block.priced for block in tiers):
            problems.warnings.append(f'{name}[{period}] has a tier with no "rate", which is taken as 0.')
        if any(block.tier.number("sell") for block in tiers):
            problems.unsupported.append(Unsupported("demand_credit", name))
        if not any(block.price for block in tiers):
            continue
        unit = tiers[0].tier.choice("unit", _DEMAND_UNITS) or _demand_unit(record, unit_key, problems)
        if unit.startswith("kVA"):
            problems.unsupported.append(Unsupported("kva_demand", unit_key))
        if unit.startswith("hp"):
            problems.unsupported.append(Unsupported("horsepower_demand", unit_key))
        elif tiers[0].price < 0:
            problems.unsupported.append(Unsupported("demand_credit", name))
        else:
            when, daily = schedule == period, unit.endswith("daily")
            rises = [_Rise(tiers[0].price, 0.0), *_rises(tiers, name, problems)]
            charges += [Demand(when, rise.extra, rise.above, daily) for rise in rises if rise.extra]
    return charges


def _demand_unit(record: Record, key: str, problems: Problems) -> str:
    """The database's own exports spell the key in the plural."""
    if unit := record.choice(key, _DEMAND_UNITS) or record.choice(f"{key}s", _DEMAND_UNITS):
        return unit
    if (eligibility_unit := record.choice("demandunits", _DEMAND_UNITS)) not in (None, "kW"):
        problems.warnings.append(
            f'there is no "{key}", so demand is priced per kW, although "demandunits" is '
            f'"{eligibility_unit}". Add "{key}" to say which holds.'
        )
    return "kW"


def unmodelled_fields(record: Record) -> Iterator[Unsupported]:
    for key, value in record.fields.items():
        if not _ACCOUNTED_FOR.fullmatch(key) and _holds_amount(value):
            yield Unsupported(_UNMODELLED_FIELDS.get(key, key), key)


def _holds_amount(value: Any) -> bool:
    if isinstance(value, dict):
        return any(_holds_amount(inner) for key, inner in value.items() if key != "max")
    if isinstance(value, list):
        return any(map(_holds_amount, value))
    if isinstance(value, str):
        return bool(re.fullmatch(r"[-$\s]*[\d.,]*[1-9][\d.,]*[\s%]*", value))
    return bool(value)


def _refuse_or_warn(found: Iterable[Unsupported], record: Record, section: Section) -> list[str]:
    """Refuse the charges that `ignore` does not list, by their name or their field. Warn of the others."""
    found = list(dict.fromkeys(found))
    ignored = _read_ignore(section, [*UNSUPPORTED, *_UNMODELLED_FIELDS, *(item.name for item in found)])
    if refused := [item for item in found if item.name not in ignored and item.field not in ignored]:
        lines = [f"  {u.name}: {u.meaning[0]} ({u.field}). If ignored, {u.meaning[1]}." for u in refused]
        names = ", ".join(f'"{name}"' for name in dict.fromkeys([*ignored, *(item.name for item in refused)]))
        cure = f"To go on regardless, put ignore = [{names}] in {section.where}."
        raise record.error("\n".join(["this would change the bill and is not modelled:", *lines, cure]))
    return [
        f"{record.where} ignoring {u.meaning[0]} ({u.field}): {u.meaning[1]}, so the bill is not exact."
        for u in found
    ]


def _read_ignore(section: Section, known: Collection[str]) -> list[str]:
    written = section.table.get("ignore", [])
    names = written if isinstance(written, list) else [written]
    for name in names:
        if name not in known:
            raise section.error(
                f'ignore has "{name}", which is not known. {suggestion(str(name), UNSUPPORTED)}'
            )
    return names
