"""How a URDB rate is read: what `sweep inspect RATE --as tariff` finds and prints."""

from calendar import month_abbr
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.errors import InputError
from grids.readers.settings import setting_line
from grids.sections import Section
from grids.tariffs.loading import open_tariff
from grids.tariffs.schedule import DAY_MINUTES, DAY_NAMES, HOLIDAY
from grids.tariffs.tariff import Demand, Surcharge, Tariff
from grids.tariffs.urdb_record import read_record
from sweep.text.tables import paragraph, printable, table

_WIDTH = 100
_SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_DAY_KINDS = {"weekday": 0, "weekend": 5}
_CREDITS = {
    "paid": "credits are paid at once",
    "carried": "credits offset energy charges, and the rest is paid in {month}",
    "expire": "credits offset energy charges, and the rest lapses in {month}",
}
Inspection = Mapping[str, Any]


def inspect_tariff(file: str | PathLike[str], **settings: Any) -> dict[str, Any]:
    """`settings` are the keys that may stand beside `urdb` in a `[tariff.NAME]` table."""
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {fspath(file)}.")
    given = {"urdb": fspath(file)} | {key: value for key, value in settings.items() if value is not None}
    section = Section(given, "the tariff's table (with `sweep inspect`: --set 'LINE')", Path())
    tariff = open_tariff("utility", section, None)
    record = read_record(path, section.text("label")).fields
    sell, netted = tariff.sell, tariff.net_periods is not None
    sell_per_kwh = sell.offset + sell.follows * sell.factor * tariff.buy.offset
    return {
        "file": str(path),
        "kind": "tariff",
        **{key: str(record[key]) if key in record else None for key in ("name", "utility", "label")},
        "metering": "net_metering" if netted else "net_billing",
        "credits": tariff.credits,
        "true_up": {"month": tariff.true_up_month + 1, "per_kwh": tariff.true_up_per_kwh},
        "buy_per_kwh": _by_month_and_hour(tariff.buy.offset),
        "sell_per_kwh": None if netted or sell.source else _by_month_and_hour(sell_per_kwh),
        "tiers": [_tier(tier) for tier in tariff.tiers],
        "tier_demand": _demand(tariff.tier_demand) if tariff.tiers_follow_demand else None,
        "demand": [_demand(charge) for charge in tariff.demand],
        **_amounts(tariff),
        "warnings": list(tariff.warnings),
        "toml": "\n".join(["[tariff.utility]", *(setting_line(*item) for item in given.items())]),
    }


def _by_month_and_hour(schedule: FloatArray) -> dict[str, list[list[float]]]:
    return {kind: schedule[:, day, ::60].round(12).tolist() for kind, day in _DAY_KINDS.items()}


def _amounts(tariff: Tariff) -> dict[str, float]:
    names = ("fixed_per_month", "fixed_per_day", "minimum_per_month", "minimum_per_year")
    return {name: getattr(tariff, name) for name in names}


def _tier(tier: Surcharge) -> dict[str, Any]:
    side = "sell" if tier.exports else "buy"
    return {
        "price": side,
        "extra_per_kwh": tier.extra_per_kwh,
        **tier.bound._asdict(),
        "when": _when(tier.when),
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
        "when": _when(charge.when) + (", on the dates given" if charge.dates else ""),
        "minimum_kw": charge.minimum_kw,
        "window_minutes": charge.window_minutes,
        "peaks": charge.peaks,
        "yearly": charge.yearly,
        "ratchet": ratchet if share else None,
    }


def _when(schedule: BoolArray) -> str:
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
    parts = [f"{_months(months)} {times}".strip() for times, months in months_of.items()]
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


def _months(months: Sequence[int]) -> str:
    spans = _spans(np.isin(range(1, 13), months)) if len(months) < 12 else []
    return ", ".join(
        "-".join(dict.fromkeys([month_abbr[first + 1], month_abbr[end]])) for first, end in spans
    )


def tariff_text(found: Inspection) -> str:
    lines = [f"{printable(found['file'])}, read as tariff"]
    for label, texts in _rows(found):
        for number, text in enumerate(texts):
            lines += paragraph(text, _WIDTH, label="  " if number else f"  {label}", indent=11)
    lines += _price_lines("Buy", found["buy_per_kwh"], bool(found["tiers"]))
    if found["sell_per_kwh"] not in (None, found["buy_per_kwh"]):
        lines += _price_lines(
            "Sell", found["sell_per_kwh"], any(t["price"] == "sell" for t in found["tiers"])
        )
    return "\n".join(
        [*lines, "", 'For the grid file, with tariff = "utility" under [grid]:', "", found["toml"]]
    )


def _rows(found: Inspection) -> Iterator[tuple[str, list[str]]]:
    yield "rate", [found[key] for key in ("name", "utility") if found[key]]
    yield "exports", [_exports_text(found)]
    yield "tiers", [_tier_text(tier) for tier in found["tiers"]]
    if found["tier_demand"]:
        yield "", [f"kW is the month's highest import{_measure_text(found['tier_demand'])}"]
    yield "demand", [_demand_text(charge) for charge in found["demand"]] or ["none"]
    for label in ("fixed", "minimum"):
        amounts = {per: found.get(f"{label}_per_{per}") for per in ("day", "month", "year")}
        yield label, [f"{amount:,.6g} a {per}" for per, amount in amounts.items() if amount]


def _exports_text(found: Inspection) -> str:
    month, per_kwh = month_abbr[found["true_up"]["month"]], found["true_up"]["per_kwh"]
    if found["metering"] == "net_metering":
        end = f"earns {per_kwh:g} per kWh" if per_kwh else "lapses"
        return f"net metering by month and period; a surplus rolls over, and {end} in {month}"
    price = "buy" if found["sell_per_kwh"] == found["buy_per_kwh"] else "sell"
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
        months = _months(ratchet["months"])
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
