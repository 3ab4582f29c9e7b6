"""The energy charges of a URDB rate: the buy and sell price of each period, and their tiers."""

from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.schedule import SHAPE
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


@dataclass(frozen=True, eq=False)
class Energy:
    record: Record
    schedule: IntArray
    periods: dict[int, list[Record]]
    """The tiers of each period that the schedule uses."""

    @property
    def states_sell(self) -> bool:
        return any(tier.number("sell") is not None for tiers in self.periods.values() for tier in tiers)

    def buy_per_kwh(self) -> FloatArray:
        """The schedule of first-tier prices, with each month's fuel adjustment."""
        key, record = "fueladjustmentsmonthly", self.record
        months = record.as_list(record.fields.get(key, [0] * 12), key, 12, "months")
        fuel = np.array([record.as_number(value, f"{key}[{month}]") for month, value in enumerate(months)])
        return (
            self._spread({p: price_of(tiers[0]) for p, tiers in self.periods.items()}) + fuel[:, None, None]
        )

    def sell_per_kwh(self) -> FloatArray:
        return self._spread({p: tiers[0].number("sell") or 0.0 for p, tiers in self.periods.items()})

    def buy_tiers(self, omissions: Omissions) -> list[Surcharge]:
        changes = {}
        for period, tiers in self.periods.items():
            found = _changes([(price_of(tier), bound) for tier, bound in _starts(tiers)])
            if any(change.extra < 0 for change in found) and omissions.ignores("falling_tiers", ENERGY):
                found = list(takewhile(lambda change: change.extra > 0, found))
            changes[period] = found if found and _units_hold(tiers, omissions) else []
        return self._surcharges(changes, omissions, exports=False)

    def sell_tiers(self, omissions: Omissions, factor: float) -> list[Surcharge]:
        """A tier without a sell price keeps that of the tier before."""
        changes = {}
        for period, tiers in self.periods.items():
            prices, price = [], 0.0
            for tier, bound in _starts(tiers):
                price = price if (own := tier.number("sell")) is None else own * factor
                prices.append((price, bound))
            found = _changes(prices)
            holds = found and not omissions.ignores("sell_tiers", ENERGY) and _units_hold(tiers, omissions)
            changes[period] = found if holds else []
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
        return Energy(record, np.zeros(SHAPE, dtype=np.int64), {0: [record.child({"rate": 0}, ENERGY)]})
    schedule = hourly_periods(record, ENERGY, "energyweekdayschedule", "energyweekendschedule")
    periods = {period: tiers_of(record, ENERGY, period) for period in used_periods(schedule)}
    for period, tiers in periods.items():
        for tier, _ in _starts(tiers):
            if not is_priced(tier):
                raise tier.error('has no "rate". Add it from the utility\'s rate sheet, even if it is 0.')
            if "rate" not in tier.fields:
                omissions.warn(f'{ENERGY}[{period}] has a tier with no "rate", only an "adj".')
    return Energy(record, schedule, periods)


def _units(tiers: list[Record]) -> list[str]:
    """A tier without a unit has the one that the others agree on, or else kWh."""
    if len(tiers) == 1:
        return ["kWh"]
    stated = [tier.choice("unit", _UNITS) for tier in tiers]
    others = {unit for unit in stated[:-1] if unit}
    return [unit or (next(iter(others)) if len(others) == 1 else "kWh") for unit in stated]


def _starts(tiers: list[Record]) -> list[tuple[Record, Bound]]:
    """The tiers that carry a price, each with the bound at which it starts.

    Tiers in kWh are steps inside a block in kWh/kW, and end where it does. The block's own tier stands
    either before its steps, as a heading whose price SAM does not use, or after them.
    """
    units = _units(tiers)
    blocks = [n for n, unit in enumerate(units) if "/" in unit]
    daily = units[0].endswith("daily")
    starts, start = [], Bound(daily=daily)
    kwh = per_kw = 0.0
    # A block that stands after its steps and is the last tier has no end.
    cap = end_of(tiers[blocks[0]], 0.0) if blocks and 0 < blocks[0] < len(tiers) - 1 else None
    heading = False
    for n, tier in enumerate(tiers[:-1]):
        if n in blocks:
            per_kw = cap if heading and cap else per_kw
            end = end_of(tier, per_kw)
            heading = n + 1 not in blocks and n < blocks[-1]
            if heading:
                cap, kwh = end, 0.0
                continue
            bound, per_kw, cap, kwh = Bound(0.0, end, None, daily), end, None, 0.0
        elif heading and "max" not in tier.fields and n + 1 in blocks and cap:
            bound = Bound(0.0, cap, None, daily)
        else:
            kwh = end_of(tier, kwh)
            bound = Bound(kwh, per_kw, cap, daily)
        starts.append((tier, start))
        start = bound
    return [*starts, (tiers[-1], start)]


def _changes(prices: list[tuple[float, Bound]]) -> list[_Change]:
    changes = [_Change(round(high - low, 12), bound) for (low, _), (high, bound) in pairwise(prices)]
    return [change for change in changes if change.extra]


def _units_hold(tiers: list[Record], omissions: Omissions) -> bool:
    """Whether tiers in these units are billed. It refuses or warns of those that are in doubt."""
    *units, last = _units(tiers)
    by_demand = ["/" in unit for unit in units]
    if any(by_demand) and omissions.ignores("tiers_by_demand", ENERGY):
        return False
    if len({unit.endswith("daily") for unit in units}) > 1:
        raise tiers[0].error('and the tiers after it mix "kWh" with "kWh daily". Give them one unit.')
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
