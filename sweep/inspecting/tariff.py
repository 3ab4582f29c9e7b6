"""What `sweep inspect FILE --as tariff` finds and prints, for a URDB rate or the tariffs of a grid file."""

import math
from calendar import month_abbr
from collections.abc import Iterator, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from grids.arrays import FloatArray
from grids.config.toml import read_toml
from grids.errors import InputError, suggestion
from grids.readers.settings import setting_line
from grids.schedule import Dates
from grids.sections import Section
from grids.tariffs.loading import open_tariff
from grids.tariffs.step_prices import Price
from grids.tariffs.tariff import Demand, Surcharge, Tariff, range_text
from grids.tariffs.urdb_record import read_record
from grids.tariffs.wording import dates_text, months_text, when_text
from sweep.text.tables import paragraph, printable, table

_WIDTH = 100
_SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_DAY_KINDS = {"weekday": 0, "weekend": 5}
_CREDITS = {
    "paid": "credits are paid at once",
    "carried": "credits offset energy charges, and the rest is paid in {month}",
    "expire": "credits offset energy charges, and the rest lapses in {month}",
}
_RANGE_UNITS = {"peak_kw": "kW of peak demand", "monthly_kwh": "kWh a month"}
Inspection = Mapping[str, Any]


def inspect_tariff(file: str | PathLike[str], **settings: Any) -> dict[str, Any]:
    """`settings` are keys of a `[tariff.NAME]` table. For a grid file, `name` picks one of its tariffs."""
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {fspath(file)}.")
    given = {key: value for key, value in settings.items() if value is not None}
    if path.suffix.lower() == ".toml":
        first, *others = _inspect_grid(path, given)
        return first | {"others": others}
    given = {"urdb": fspath(file)} | given
    section = Section(given, "the tariff's table (with `sweep inspect`: --set 'LINE')", Path())
    toml = "\n".join(["[tariff.utility]", *(setting_line(*item) for item in given.items())])
    return _inspect(path, "utility", section, None) | {"toml": toml}


def _inspect_grid(path: Path, given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    grid = Section(read_toml(path)[1], f"{path.name}:", path.parent)
    tariffs, site, chosen = grid.child("tariff"), grid.child("site"), given.pop("name", None)
    if not (tariffs and tariffs.table):
        raise grid.error("has no [tariff.NAME] table. Add one, or name the file of a URDB rate.")
    if chosen is not None and str(chosen) not in tariffs:
        raise grid.error(f'has no tariff "{chosen}". {suggestion(str(chosen), tariffs.table)}')
    for name in tariffs.table if chosen is None else [str(chosen)]:
        own = tariffs.child(name)
        section = Section(
            {**(own.table if own else {}), **given}, f"{path.name}: [tariff.{name}]", path.parent
        )
        yield _inspect(path, name, section, site.text("timezone") if site else None) | {"table": name}


def _inspect(path: Path, name: str, section: Section, timezone: str | None) -> dict[str, Any]:
    tariff = open_tariff(name, section, timezone)
    record = read_record(urdb, section.text("label")).fields if (urdb := section.path("urdb")) else {}
    buy, sell = tariff.buy, tariff.sell
    sell_per_kwh = sell.offset + sell.follows * sell.factor * buy.offset
    sells_by_file = sell.source or (buy.source and sell.follows.any())
    netting = "yearly_netting" if tariff.yearly_netting else "net_metering"
    return {
        "file": str(path),
        "kind": "tariff",
        **{key: str(record[key]) if key in record else None for key in ("name", "utility", "label")},
        "meant_for": {
            key: [low, high if math.isfinite(high) else None]
            for key, (low, high) in tariff.eligibility._asdict().items()
            if low or math.isfinite(high)
        },
        "metering": netting if tariff.is_netted else "net_billing",
        "credits": tariff.credits,
        "true_up": {"month": tariff.true_up_month + 1, "per_kwh": tariff.true_up_per_kwh},
        "buy_per_kwh": None if buy.source else _by_month_and_hour(buy.offset),
        "sell_per_kwh": None if tariff.is_netted or sells_by_file else _by_month_and_hour(sell_per_kwh),
        "buy_from_file": _formula(buy) if buy.source else None,
        "sell_from_file": _formula(sell) if sells_by_file else None,
        "changes_within_hours": any(
            (each != each[..., ::60].repeat(60, axis=-1)).any() for each in (buy.offset, sell.offset)
        ),
        "tiers": [_tier(tier) for tier in tariff.tiers],
        "tier_demand": _demand(tariff.tier_demand) if tariff.tiers_follow_demand else None,
        "demand": [_demand(charge) for charge in tariff.demand],
        **_amounts(tariff),
        "holidays": None if tariff.holidays == Dates() else dates_text(tariff.holidays),
        "terms": list(tariff.terms),
        "warnings": list(tariff.warnings),
    }


def _formula(price: Price) -> str:
    """A price that follows a file, in words."""
    text = f"the price in {price.source.label}" if price.source else "the buy price"
    text += f" times {price.factor:g}" * (price.factor != 1)
    offset = price.offset.round(12)
    for follows in (True, False):
        for value in np.unique(offset[price.follows == follows]).tolist():
            holds = (price.follows == follows) & (offset == value)
            amount = f"{'minus' if value < 0 else 'plus'} {abs(value):g}" if follows else f"but {value:g}"
            if value or not follows:
                text += f", {amount}" + ("" if holds.all() else f" ({when_text(holds)})")
    return text


def _by_month_and_hour(schedule: FloatArray) -> dict[str, list[list[float]]]:
    return {kind: schedule[:, day, ::60].round(12).tolist() for kind, day in _DAY_KINDS.items()}


def _amounts(tariff: Tariff) -> dict[str, float]:
    names: tuple[str, ...] = ("fixed_per_month", "fixed_per_day", "minimum_per_month", "minimum_per_year")
    names += ("import_fee_per_kwh", "export_fee_per_kwh", "billing_day")
    return {name: getattr(tariff, name) for name in names}


def _tier(tier: Surcharge) -> dict[str, Any]:
    side = "sell" if tier.exports else "buy"
    return {
        "price": side,
        "extra_per_kwh": tier.extra_per_kwh,
        **tier.bound._asdict(),
        "when": when_text(tier.when),
    }


def _demand(charge: Demand) -> dict[str, Any]:
    prices = np.cumsum([extra for _, extra in charge.blocks]).round(12).tolist()
    share, previous_months, months = charge.ratchet
    ratchet = {"share": share, "previous_months": previous_months, "months": [month + 1 for month in months]}
    return {
        "prices": [
            {"above_kw": kw, "per_kw": price} for (kw, _), price in zip(charge.blocks, prices, strict=True)
        ],
        "per": "day" if charge.daily else "month",
        "when": when_text(charge.when) + (", on the dates given" if charge.dates else ""),
        "minimum_kw": charge.minimum_kw,
        "window_minutes": charge.window_minutes,
        "peaks": charge.peaks,
        "yearly": charge.yearly,
        "ratchet": ratchet if share else None,
    }


def tariff_text(found: Inspection) -> str:
    table_name = f' "{found["table"]}"' if "table" in found else ""
    lines = [printable(f"{found['file']}, read as tariff{table_name}")]
    for label, texts in _rows(found):
        for number, text in enumerate(texts):
            lines += paragraph(text, _WIDTH, label="  " if number else f"  {label}", indent=11)
    if found["buy_per_kwh"]:
        lines += _price_lines("Buy", found["buy_per_kwh"], bool(found["tiers"]))
    if found["sell_per_kwh"] not in (None, found["buy_per_kwh"]):
        lines += _price_lines(
            "Sell", found["sell_per_kwh"], any(t["price"] == "sell" for t in found["tiers"])
        )
    if found["changes_within_hours"]:
        lines += ["", "Some periods start or end within an hour. The tables show each hour's first minute."]
    if "toml" in found:
        lines += ["", 'For the grid file, with tariff = "utility" under [grid]:', "", found["toml"]]
    return "\n\n".join(["\n".join(lines), *map(tariff_text, found.get("others", ()))])


def _rows(found: Inspection) -> Iterator[tuple[str, list[str]]]:
    yield "rate", [found[key] for key in ("name", "utility") if found[key]]
    yield (
        "for",
        [
            range_text(low, high or math.inf, _RANGE_UNITS[key])
            for key, (low, high) in found["meant_for"].items()
        ],
    )
    for side in ("buy", "sell"):
        yield side, list(filter(None, [found[f"{side}_from_file"]]))
    yield "exports", [_exports_text(found)]
    yield "tiers", [_tier_text(tier) for tier in found["tiers"]]
    if found["tier_demand"]:
        yield "", [f"kW is the month's highest import{_measure_text(found['tier_demand'])}"]
    yield "demand", [_demand_text(charge) for charge in found["demand"]] or ["none"]
    for label in ("fixed", "minimum"):
        amounts = {per: found.get(f"{label}_per_{per}") for per in ("day", "month", "year")}
        yield label, [f"{amount:,.6g} a {per}" for per, amount in amounts.items() if amount]
    yield "holidays", list(filter(None, [found["holidays"]]))
    yield "terms", found["terms"]


def _exports_text(found: Inspection) -> str:
    month, per_kwh = month_abbr[found["true_up"]["month"]], found["true_up"]["per_kwh"]
    if found["metering"] == "net_metering":
        end = f"earns {per_kwh:g} per kWh" if per_kwh else "lapses"
        return f"net metering by month and period; a surplus rolls over, and {end} in {month}"
    if found["metering"] == "yearly_netting":
        return "netted over the year, by period and then across periods"
    price = "buy" if found["buy_per_kwh"] and found["sell_per_kwh"] == found["buy_per_kwh"] else "sell"
    return f"net billing at the {price} price; {_CREDITS[found['credits']].format(month=month)}"


def _tier_text(tier: Inspection) -> str:
    bounds = [
        f"{tier[key]:,.10g} {unit}"
        for key, unit in (("above_kwh", "kWh"), ("above_kwh_per_kw", "kWh/kW"))
        if tier[key]
    ]
    bound = " and ".join(bounds) or "0 kWh"
    if tier["at_most_kwh_per_kw"]:
        bound += f" or {tier['at_most_kwh_per_kw']:,.10g} kWh/kW (whichever is less)"
    when = "" if tier["when"] == "always" else f", {tier['when']}"
    per = "day" if tier["daily"] else "month"
    return f"{tier['price']} {tier['extra_per_kwh']:+.6g} beyond {bound} a {per}{when}"


def _demand_text(charge: Inspection) -> str:
    prices = ", ".join(
        f"{each['per_kw']:.6g}" + (f" beyond {each['above_kw']:,.10g} kW" if each["above_kw"] else "")
        for each in charge["prices"]
    )
    return f"per kW and {charge['per']}: {prices}; {charge['when']}{_measure_text(charge)}"


def _measure_text(charge: Inspection) -> str:
    parts = [
        f"over {charge['window_minutes']:g} minutes" if charge["window_minutes"] else "",
        f"the mean of {charge['peaks']} daily peaks" * (charge["peaks"] > 1),
        "the highest of the last 12 months" * charge["yearly"],
        f"at least {charge['minimum_kw']:g} kW" * bool(charge["minimum_kw"]),
    ]
    if ratchet := charge["ratchet"]:
        months = months_text(ratchet["months"])
        window = f"{months} of " * bool(months) + f"the previous {ratchet['previous_months']} months"
        parts.append(f"ratchet: at least {100 * ratchet['share']:g}% of the peak in {window}")
    return "".join(f"; {part}" for part in parts if part)


def _price_lines(side: str, prices: Mapping[str, list[list[float]]], tiered: bool) -> list[str]:
    """A letter for each price, from the lowest up. With more prices than letters, the numbers themselves."""
    title = f"{side} price per kWh{', first tier' * tiered}"
    levels = np.unique(list(prices.values())).tolist()
    if len(levels) == 1:
        return ["", f"{title}: {levels[0]:g} at all times"]
    kinds = {"every day": prices["weekday"]} if prices["weekday"] == prices["weekend"] else prices
    if len(levels) > len(_SYMBOLS):
        lines = []
        for kind, months in kinds.items():
            rows = [[f"{hour:02}:00", *(f"{month[hour]:.4f}" for month in months)] for hour in range(24)]
            lines += ["", f"{title}, {kind}", *table([["", *month_abbr[1:]], *rows], ">" * 13, indent=2)]
        return lines
    symbol = dict(zip(levels, _SYMBOLS, strict=False))
    rows = [["", *kinds], ["", *["".join(f"{hour:<6}" for hour in range(0, 24, 6))] * len(kinds)]]
    for month in range(12):
        rows.append(
            [month_abbr[month + 1], *("".join(symbol[p] for p in each[month]) for each in kinds.values())]
        )
    legend = paragraph(
        ", ".join(f"{symbol[level]} = {level:g}" for level in levels), _WIDTH, label="  ", indent=2
    )
    return ["", f"{title}, by month and hour", *table(rows, "<" * (len(kinds) + 1), indent=2), *legend]
