"""The energy charges of a URDB rate: the buy and sell price of each period, and their tiers."""

from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.schedule import SHAPE
from grids.tariffs.tariff import Bound, Surcharge
from grids.tariffs.urdb_ignore import Omissions
from grids.tariffs.urdb_record import (
    Record,
    end_of,
    hourly_periods,
    is_priced,
    price_of,
    tiers_of,
    used_periods,
)

ENERGY = "energyratestructure"
DEMAND_UNITS = ("kW", "kVA", "hp", "kW daily", "kVA daily", "hp daily")
_UNITS = ("kWh", "kWh daily", *(f"kWh/{unit}" for unit in DEMAND_UNITS))
_OTHER_CHARGES = ("flatdemandstructure", "demandratestructure", "fixedchargefirstmeter", "fixedmonthlycharge")
_ROUNDING_PER_KWH = 1.5e-5
"""Rate sheets round to five decimals, so one surcharge can differ by that much from period to period."""


class _Change(NamedTuple):
    """What a tier adds to the price of the one before, and where it starts."""

    extra: float
    bound: Bound


class _EnergyPeriod(NamedTuple):
    tiers: list[Record]
    """Those that carry a price."""
    starts: list[Bound]
    """Where each of them but the first starts."""
    units: list[str]
    """Of all the tiers as written."""

    def changes(self, prices: list[float]) -> list[_Change]:
        extras = [round(high - low, 12) for low, high in pairwise(prices)]
        return [_Change(extra, start) for extra, start in zip(extras, self.starts, strict=True) if extra]


@dataclass(frozen=True, eq=False)
class Energy:
    record: Record
    schedule: IntArray
    periods: dict[int, _EnergyPeriod]
    """Those that the schedule uses, by number."""

    @property
    def states_sell(self) -> bool:
        return any(tier.number("sell") is not None for each in self.periods.values() for tier in each.tiers)

    def buy_per_kwh(self) -> FloatArray:
        """The schedule of first-tier prices, with each month's fuel adjustment."""
        key, record = "fueladjustmentsmonthly", self.record
        months = record.as_list(record.fields.get(key, [0] * 12), key, 12, "months")
        fuel = np.array([record.as_number(value, f"{key}[{month}]") for month, value in enumerate(months)])
        first = self._spread({number: price_of(each.tiers[0]) for number, each in self.periods.items()})
        return first + fuel[:, None, None]

    def sell_per_kwh(self) -> FloatArray:
        return self._spread({n: each.tiers[0].number("sell") or 0.0 for n, each in self.periods.items()})

    def buy_tiers(self, omissions: Omissions) -> list[Surcharge]:
        changes = {}
        for number, period in self.periods.items():
            found = period.changes([price_of(tier) for tier in period.tiers])
            if any(change.extra < 0 for change in found) and omissions.ignores("falling_tiers", ENERGY):
                found = list(takewhile(lambda change: change.extra > 0, found))
            changes[number] = found if found and _is_billed(period, omissions) else []
        return self._surcharges(changes, omissions, exports=False)

    def sell_tiers(self, omissions: Omissions, factor: float) -> list[Surcharge]:
        """A tier without a sell price keeps that of the tier before."""
        changes = {}
        for number, period in self.periods.items():
            prices = [0.0]
            for tier in period.tiers:
                prices.append(prices[-1] if (own := tier.number("sell")) is None else own * factor)
            found = period.changes(prices[1:])
            holds = found and not omissions.ignores("sell_tiers", ENERGY) and _is_billed(period, omissions)
            changes[number] = found if holds else []
        return self._surcharges(changes, omissions, exports=True)

    def _spread(self, by_period: dict[int, float]) -> FloatArray:
        return np.array([by_period.get(period, 0.0) for period in range(max(by_period) + 1)])[self.schedule]

    def _surcharges(
        self, changes: dict[int, list[_Change]], omissions: Omissions, exports: bool
    ) -> list[Surcharge]:
        """Where all periods of a month change alike, one surcharge covers the month."""
        times: dict[_Change, BoolArray] = {}
        for month, schedule in enumerate(self.schedule):
            periods = used_periods(schedule)
            if all(_alike(changes[periods[0]], changes[period]) for period in periods):
                for change in changes[periods[0]]:
                    times.setdefault(change, np.zeros(SHAPE, dtype=bool))[month] = True
            elif not omissions.ignores("tiers_by_period", ENERGY):
                for period in periods:
                    for change in changes[period]:
                        times.setdefault(change, np.zeros(SHAPE, dtype=bool))[month] |= schedule == period
        return [Surcharge(when, *change, exports) for change, when in times.items()]


def read_energy(record: Record, omissions: Omissions) -> Energy:
    if ENERGY not in record.fields:
        if not any(record.fields.get(key) for key in _OTHER_CHARGES):
            raise record.error(
                f'the rate has no "{ENERGY}" and no other charge. Save it from the URDB API with '
                "detail=full. If it is still empty, write the tariff out from the utility's rate sheet."
            )
        omissions.warn(f'the rate has no "{ENERGY}", so energy costs nothing. Check the rate sheet.')
        free = _EnergyPeriod([record.child({"rate": 0}, ENERGY)], [], ["kWh"])
        return Energy(record, np.zeros(SHAPE, dtype=np.int64), {0: free})
    schedule = hourly_periods(record, ENERGY, "energyweekdayschedule", "energyweekendschedule")
    periods = {n: _period(tiers_of(record, ENERGY, n), omissions) for n in used_periods(schedule)}
    for number, period in periods.items():
        for tier in period.tiers:
            if not is_priced(tier):
                raise tier.error('has no "rate". Add it from the utility\'s rate sheet, even if it is 0.')
            if "rate" not in tier.fields:
                omissions.warn(f'{ENERGY}[{number}] has a tier with no "rate", only an "adj".')
    return Energy(record, schedule, periods)


def _units(tiers: list[Record]) -> list[str]:
    """A tier without a unit has the one that the others agree on, or else kWh."""
    if len(tiers) == 1:
        return ["kWh"]
    stated = [tier.choice("unit", _UNITS) for tier in tiers]
    others = {unit for unit in stated[:-1] if unit}
    return [unit or (next(iter(others)) if len(others) == 1 else "kWh") for unit in stated]


def _period(tiers: list[Record], omissions: Omissions) -> _EnergyPeriod:
    """Tiers in kWh are steps inside a block in kWh/kW, and end where it does.

    The block's own tier stands either before its steps, as a heading whose price SAM does not use, or after
    them. `ignore` speaks of the tiers as written, so with it there are no headings.
    """
    units = _units(tiers)
    blocks = [n for n, unit in enumerate(units) if "/" in unit]
    as_written = any(name in omissions.ignored for name in ("falling_tiers", "tiers_by_demand"))
    headings = [] if as_written else [n for n in blocks[:-1] if n + 1 not in blocks]
    daily = units[0].endswith("daily")
    ends, kwh, per_kw = [], 0.0, 0.0
    block_per_kw = end_of(tiers[blocks[0]], 0.0) if blocks and 0 < blocks[0] < len(tiers) - 1 else None
    for n, tier in enumerate(tiers[:-1]):
        if n in blocks:
            per_kw = block_per_kw if block_per_kw and n > blocks[0] else per_kw
            kwh, block_per_kw = 0.0, end_of(tier, per_kw)
            if n not in headings:
                per_kw, block_per_kw = block_per_kw, None
                ends.append(Bound(0.0, per_kw, None, daily))
            elif price_of(tier) not in (0, price_of(tiers[n + 1])):
                omissions.warn(
                    f"{ENERGY} has tiers in kWh after one in kWh/kW. As in SAM they are steps inside it, so "
                    f"its own price of {price_of(tier):g} is not used. Check the rate sheet."
                )
        elif block_per_kw and n > blocks[0] and n + 1 in blocks and "max" not in tier.fields:
            ends.append(Bound(0.0, block_per_kw, None, daily))
        else:
            kwh = end_of(tier, kwh)
            ends.append(Bound(kwh, per_kw, block_per_kw, daily))
    return _EnergyPeriod([tier for n, tier in enumerate(tiers) if n not in headings], ends, units)


def _is_billed(period: _EnergyPeriod, omissions: Omissions) -> bool:
    """Whether tiers in the period's units are billed. It refuses or warns of those that are in doubt."""
    *units, last = period.units
    by_demand = ["/" in unit for unit in units]
    if any(by_demand) and omissions.ignores("tiers_by_demand", ENERGY):
        return False
    if len({unit.endswith("daily") for unit in units}) > 1:
        raise period.tiers[0].error('and the tiers after it mix "kWh" with "kWh daily". Give them one unit.')
    if any("/hp" in unit for unit in units):
        omissions.refuse("horsepower_demand", ENERGY)
        return False
    if any("/kVA" in unit for unit in units):
        omissions.refuse("kva_demand", ENERGY)
    if any(by_demand) and not by_demand[0]:
        omissions.refuse("tier_order", ENERGY)
    elif any(by_demand) and not by_demand[-1] and "/" not in last:
        omissions.warn(
            f"{ENERGY} ends with tiers in kWh after one in kWh/kW. Their max is taken to count from the "
            "month's first kWh. Check the rate sheet."
        )
    return True


def _alike(these: list[_Change], those: list[_Change]) -> bool:
    return len(these) == len(those) and all(
        one.bound == other.bound and abs(one.extra - other.extra) < _ROUNDING_PER_KWH
        for one, other in zip(these, those, strict=True)
    )
