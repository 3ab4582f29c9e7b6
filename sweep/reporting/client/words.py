"""Parameters, amounts and options in words that need no manual."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from grids.columns import COLUMNS
from sweep.recommending.result import Option, Switch
from sweep.recommending.rules import Condition
from sweep.text.labels import in_sentence
from sweep.text.numbers import counted, money, number

CONTROLLERS = {
    "optimal": "knows the future",
    "forecast": "plans on forecasts",
    "self_consumption": "only stores spare solar power",
    "timer": "stores solar power and charges on a timer",
}
_DEPRECIATIONS = {
    "straight_line": "straight-line",
    "macrs5": "5-year MACRS",
    "macrs7": "7-year MACRS",
    "bonus": "bonus",
}
_VALUES = {
    "depreciation": _DEPRECIATIONS,
    "coupling": {"ac": "AC", "dc": "DC"},
    "lifetime_model": {"repeated": "paid for as it comes", "yearly": "followed year by year"},
}
_NAMES = {
    "aging_coefficient": "the loss of capacity",
    "backup_load": "the load to keep running in a power cut",
    "backup_load_share": "the share of use to keep running in a power cut",
    "battery_cost_per_kwh": "the cost of worn-out capacity",
    "battery_efficiency": "the one-way efficiency",
    "battery_export": "selling from the battery",
    "calendar_fade_per_year": "the loss of capacity with age",
    "capacity_fade": "fading within the year",
    "capex_fixed": "the fixed part of the price",
    "capex_per_kw": "the price of the battery's power",
    "capex_per_kwh": "the battery's price",
    "capex_scale": "the battery's price",
    "charge_limit_kw": "the most power for charging",
    "charge_time_h": "the time for a full charge",
    "converter": "the inverter's loss curve",
    "coupling": "the battery's coupling",
    "curtailment": "turning the panels down",
    "demand_scale": "the charge for peak demand",
    "discharge_limit_kw": "the most power for discharging",
    "final_soc": "the charge at the end",
    "fixed_capacity_kwh": "the battery's size",
    "fixed_power_kw": "the battery's power",
    "grid_charging": "charging from the grid",
    "horizon_h": "the period studied",
    "initial_soc": "the charge at the start",
    "inverter_kw": "the inverter's power",
    "lifetime_model": "aging",
    "load": "the pattern of use",
    "load_scale": "electricity use",
    "max_soc": "the highest charge",
    "min_soc": "the lowest charge",
    "om_escalation": "the rise in upkeep",
    "om_per_kwh_year": "upkeep",
    "optimize_power": "choosing the power freely",
    "optimize_pv": "choosing the panels freely",
    "outage_h": "the length of a power cut",
    "price_escalation": "the rise in electricity prices",
    "price_scale": "the price of electricity",
    "pv": "the solar array",
    "pv_area_m2": "the area of the panels",
    "pv_capex_per_kwp": "the price of the panels",
    "pv_cell_efficiency": "the efficiency of the panels",
    "pv_converter_efficiency": "the efficiency of the solar inverter",
    "pv_fade_per_year": "the panels' loss of output with age",
    "pv_inverter_kw": "the solar inverter's power",
    "pv_kwp": "the size of the solar array",
    "pv_om_per_kwp_year": "the upkeep of the panels",
    "pv_scale": "solar output",
    "replacement_share": "the cost of a replacement",
    "replacement_threshold": "the capacity at which the battery is replaced",
    "reserve_soc": "the reserve for power cuts",
    "sell_scale": "the price for selling",
    "start": "the first day",
    "survival_target": "the share of power cuts to get through",
    "timer_soc": "the charge that the timer fills to",
}
_SCALED = {
    "load_scale": "the recorded use",
    "pv_scale": "the recorded output",
    "capex_scale": "the quote",
    **dict.fromkeys(("price_scale", "sell_scale", "demand_scale"), "the tariff"),
}
_IN_THE_SIZES = ("battery", "fixed_capacity_kwh", "fixed_power_kw", "charge_time_h", "goal", "savings_share")
"""Choices that an option's name and sizes already tell."""


def name_of(parameter: str) -> str:
    return _NAMES.get(parameter) or f"the {in_sentence(parameter)}"


def share(fraction: float) -> str:
    """A rate that was given, such as "6%" or "2.5%"."""
    return f"{number(float(f'{100 * fraction:.3g}'))}%".replace("-", "\N{MINUS SIGN}")


def quantity(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if abs(value) >= 100 else f"{float(f'{value:.3g}'):g}"
    return f"{digits}\N{NO-BREAK SPACE}{unit}"


def day(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}"


def period(hours: float) -> str:
    return counted(round(hours / 24), "day") if hours >= 48 else f"{hours:g} hour{'s' * (hours != 1)}"


def quoted(name: str) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


@dataclass(frozen=True)
class Words:
    currency: str
    with_array: bool

    def money(self, amount: float) -> str:
        return money(amount, self.currency)

    def price(self, amount: float) -> str:
        """A price for one unit, which may be a matter of cents or less."""
        if abs(amount) >= 100 or amount == round(amount):
            return self.money(amount)
        return money(
            amount, self.currency, 3 if abs(amount) < 1 and round(amount, 3) != round(amount, 2) else 2
        )

    def value(self, parameter: str, value: Any) -> str:
        match value:
            case None:
                return "none"
            case bool():
                return "on" if value else "off"
            case datetime():
                return day(value)
            case str() if parameter == "controller":
                return f"one that {CONTROLLERS[value]}"
            case str():
                return _VALUES[parameter].get(value, value) if parameter in _VALUES else quoted(value)
        return self._amount(parameter, value)

    def _amount(self, parameter: str, value: float) -> str:
        if parameter in _SCALED and value == 1:
            return "today's"
        if parameter in _SCALED:
            return f"{share(value) + ' of' if value < 2 else quantity(value, 'times')} {_SCALED[parameter]}"
        if parameter == "aging_coefficient":
            return f"{share(1000 * value)} in 1,000 full cycles"
        if parameter == "horizon_h":
            return period(value)
        if not COLUMNS[parameter].unit:  # Such as a year of weather.
            return f"{value:g}"
        unit, *per = COLUMNS[parameter].unit.split("/")
        each = "".join(f" a {part}" if part in ("year", "month", "day") else f" per {part}" for part in per)
        if unit == "currency":
            return self.price(value) + each
        return (share(value) if unit == "fraction" else quantity(value, unit.replace("m2", "m²"))) + each

    def setting(self, parameter: str, value: Any) -> str:
        return f"{name_of(parameter)} is {self.value(parameter, value)}"

    def condition(self, condition: Condition) -> str:
        name, low, high = condition.name, condition.low, condition.high
        dated = isinstance(low or high, datetime)
        if condition.values:
            claim = " or ".join(self.value(name, value) for value in condition.values)
        elif low is not None and high is not None:
            claim = f"between {self.span(name, low, high, 'and')}"
        elif condition.drawn:
            claim = f"below {self.value(name, high)}" if low is None else f"above {self.value(name, low)}"
        elif low is None:
            claim = f"{self.value(name, high)} or {'earlier' if dated else 'less'}"
        else:
            claim = f"{self.value(name, low)} or {'later' if dated else 'more'}"
        return f"{name_of(name)} is {claim}"

    def span(self, parameter: str, low: Any, high: Any, joint: str = "to") -> str:
        """Such as "$300 to $500 per kWh": the words that both ends share stand once."""
        first, last = self.value(parameter, low), self.value(parameter, high)
        head, _, tail = first.partition(" ")
        return f"{head if tail and tail == last.partition(' ')[2] else first} {joint} {last}"

    def label(self, option: Option) -> str:
        """As in a table: "Family 10: 10 kWh, 5 kW"."""
        if option.is_nothing:
            return "Buy nothing"
        parts = [self._panels(option)] if self._panels(option) else []
        if option.capacity_kwh:
            sizes = f"{quantity(option.capacity_kwh, 'kWh')}, {quantity(option.power_kw, 'kW')}"
            parts.insert(0, f"{product} ({sizes})" if (product := _product(option)) else sizes)
        else:
            parts.insert(0, "No battery")
        return "; ".join([*parts, *self._others(option)])

    def purchase(self, option: Option, switch: Switch | None = None) -> str:
        """As after "buy": "Family 10, a battery of 10 kWh and 5 kW". It leaves out what `switch` says."""
        battery = "no battery"
        if option.capacity_kwh:
            sizes = f"{quantity(option.capacity_kwh, 'kWh')} and {quantity(option.power_kw, 'kW')}"
            battery = ", ".join(filter(None, (_product(option), f"a battery of {sizes}")))
        text = " and ".join(filter(None, (self._panels(option), battery)))
        said = self._settings(switch.settings) if switch else []
        others = [each for each in self._others(option) if each not in said]
        return f"{text}, with {' and '.join(others)}" if others else text

    def change(self, switch: Switch) -> str:
        """As after "change to": "the tariff “night”"."""
        return " and ".join(self._settings(switch.settings))

    def _panels(self, option: Option) -> str:
        bought = self.with_array and option.pv_kwp > 0
        return f"{quantity(option.pv_kwp, 'kWp')} of solar panels" if bought else ""

    def _others(self, option: Option) -> list[str]:
        told = (*_IN_THE_SIZES, *(("pv_kwp", "pv_scale", "pv_area_m2") if self.with_array else ()))
        return self._settings({name: value for name, value in option.settings.items() if name not in told})

    def _settings(self, settings: Mapping[str, Any]) -> list[str]:
        texts = (
            f"{name_of(name)} {'at ' * isinstance(value, float)}{self.value(name, value)}"
            for name, value in settings.items()
            if value is not None
        )
        return [text.replace("the controller one", "a controller") for text in texts]


def _product(option: Option) -> str | None:
    return option.settings.get("battery") or (option.row or {}).get("battery")


def years(count: float) -> str:
    return f"{count:g} year{'s' * (count != 1)}" if math.isfinite(count) else "never"
