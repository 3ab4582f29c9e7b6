"""The note that names each default which shapes the answer for a user's own load.

The defaults are the paper's, and are far from a present-day site. A default that cannot change this grid's
answer is left out.
"""

from collections.abc import Iterator

import numpy as np

from grids.config.unused import Ranges, unused_parameters
from grids.converters import NO_CONVERTER
from grids.grid import Grid
from grids.notices import Code, Notice
from grids.parameters import PARAMETERS
from grids.tariffs.rates import Rates

Line = tuple[str, str]
"""What is assumed, and the line of a grid file that changes it."""


def defaults_note(grid: Grid, ranges: Ranges) -> str | None:
    """The note for a grid file; None if every load is built in, or no such default is left."""
    if not grid.sections["load"].keys() & set(grid.labels["load"]):
        return None
    return note(grid, [*_site_lines(grid, ranges), *battery_lines(grid, ranges)])


def note(grid: Grid, lines: list[Line]) -> str | None:
    """The lines under a heading, followed by the lesser defaults that are in force."""
    if not lines:
        return None
    lines = [*lines, *_lesser_lines(grid)]
    width = max(len(assumed) for assumed, _ in lines)
    rows = "".join(f"\n  {assumed:<{width}}  {change}" for assumed, change in lines)
    text = f"{grid.where}: these defaults shape the answer. Set each to your own value, as in:{rows}"
    return Notice(Code.DEFAULTS, "", text)


def _default(name: str) -> str:
    return f"{PARAMETERS[name].default:g}"


def _site_lines(grid: Grid, ranges: Ranges) -> Iterator[Line]:
    if "tariff" not in grid.given and not grid.sections["tariff"].keys() & set(grid.labels["tariff"]):
        yield (
            "The tariff is the paper's, San Diego in summer",
            'tariff = "mine", and [tariff.mine] buy = 0.30',
        )
    pays_in_full = ranges.can_export and "sell_scale" not in grid.given
    if pays_in_full and (names := [n for n in grid.labels["tariff"] if _sells_at_buy(grid, ranges, n)]):
        own = [name for name in names if name in grid.sections["tariff"]]
        yield "Exports are paid at the buy price", f"[tariff.{own[0] if own else 'mine'}] sell = 0.05"
    if "irradiance" in ranges.pv_sides and ranges.pv_kw:
        low, high = (end("pv_area_m2") * end("pv_cell_efficiency") for end in (ranges.low, ranges.high))
        if sized := ranges.high("pv_kwp") < np.inf:
            low, high = ranges.low("pv_kwp"), ranges.high("pv_kwp")
        kwp = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        sides = ranges.inputs.pv_sides
        own = [name for name in grid.sections["pv"] if sides.get(name) == "irradiance"]
        if "pv" not in grid.given and not own:
            yield (
                f"The built-in sample roof is added, flat and {kwp} kWp",
                'pv = "none", or your own [pv.NAME]',
            )
        elif not grid.given >= {"pv_area_m2", "pv_cell_efficiency"} and (own or not sized):
            array = f"[pv.{own[0]}] kwp = 5, tilt = 30, azimuth = 180" if own else None
            by_area = "pv_area_m2 = 25, pv_cell_efficiency = 0.2"
            yield f"The weather is taken as a flat {kwp} kWp roof", array or by_area
    own_kwp = [kwp for name, kwp in ranges.inputs.pv_rated_kwp.items() if name in grid.labels["pv"]]
    if ranges.high("optimize_pv") and "pv_kwp" not in grid.given and own_kwp:
        yield f"The array is at most its source's {max(own_kwp):g} kWp", "pv_kwp = 12"
    if "horizon_h" not in grid.given:
        yield f"The horizon is one day, {_default('horizon_h')} h", "horizon_h = 8760"


def _sells_at_buy(grid: Grid, ranges: Ranges, name: str) -> bool:
    """Whether exports earn the buy price in some step although the tariff's table does not say so."""
    section = grid.sections["tariff"].get(name)
    return not (section and "sell" in section) and any(map(sells_at_buy, ranges.inputs.of("tariff", [name])))


def sells_at_buy(rates: Rates) -> bool:
    """Whether some step's exports earn the buy price, with no netting or lapsing of credits to cap that."""
    if (rules := rates.billing) and (
        rules.period is not None or rules.yearly_netting or rules.credits == "expire"
    ):
        return False
    buy, sell = rates.buy_per_kwh - rates.import_fee_per_kwh, rates.sell_per_kwh + rates.export_fee_per_kwh
    return bool(np.any((np.abs(sell - buy) < 1e-12) & (np.abs(buy) > 1e-12)))


def battery_lines(grid: Grid, ranges: Ranges) -> list[Line]:
    """The defaults of the battery, its price and the goal, which any of its products or cases leaves."""
    parts = ((each, Ranges(each.values, each.labels, ranges.inputs)) for each in grid.variants())
    return list(dict.fromkeys(line for part in parts for line in _battery_lines(*part)))


def _battery_lines(grid: Grid, ranges: Ranges) -> Iterator[Line]:
    left = PARAMETERS.keys() - grid.given - unused_parameters(ranges).keys()
    if "charge_time_h" in left:
        yield (
            f"The battery takes {_default('charge_time_h')} hours to charge or discharge",
            "fixed_power_kw = 5, or charge_time_h = 2" if ranges.all_fixed else "charge_time_h = 2",
        )
    if "capex_per_kwh" in left:
        low, high = ranges.low("capex_per_kwh"), ranges.high("capex_per_kwh")
        price = f"{low:g} per kWh" if low == high else "battery_cost_per_kwh"
        if ranges.high("capex_fixed"):
            yield f"The battery costs {price} on top of capex_fixed", "capex_per_kwh = 0"
        else:
            yield f"The battery costs {price} to buy", "capex_per_kwh = 600"
    if "aging_coefficient" in left:
        yield (
            f"Wear is that of 2013 lead-acid, {_default('aging_coefficient')} a kWh",
            "aging_coefficient = 4e-5",
        )
    wears = ranges.high("aging_coefficient") or ranges.high("calendar_fade_per_year")
    if "battery_cost_per_kwh" in left and "capex_per_kwh" not in left and wears:
        yield (
            f"Capacity lost to wear costs {_default('battery_cost_per_kwh')} per kWh",
            "battery_cost_per_kwh = 300",
        )
    if {"goal", "savings_share"} <= left:
        yield "The critical size is a ceiling, not a size to buy", 'goal = "economic"'


def _lesser_lines(grid: Grid) -> Iterator[Line]:
    """Defaults that are near today's values, and so draw no note by themselves."""
    if "battery_efficiency" not in grid.given and NO_CONVERTER in grid.labels["converter"]:
        yield f"The efficiency is {_default('battery_efficiency')} each way", "battery_efficiency = 0.95"
    money = [name for name in ("lifetime_years", "discount_rate") if name not in grid.given]
    if money and ("economic" in grid.labels["goal"] or "capex_fixed" in grid.given):
        years, rate = PARAMETERS["lifetime_years"].default, PARAMETERS["discount_rate"].default
        said = {"lifetime_years": f" over {years:g} years", "discount_rate": f" at {rate:.0%}"}
        changes = {"lifetime_years": "lifetime_years = 12", "discount_rate": "discount_rate = 0.04"}
        yield "It is paid off" + "".join(said[name] for name in money), ", ".join(changes[n] for n in money)
