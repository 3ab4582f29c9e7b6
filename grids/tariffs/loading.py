"""Reading a `[tariff.NAME]` table, or a built-in tariff.

Each price is `price x factor + adder`, and within its hours a period replaces the keys that it names.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grids.arrays import BoolArray, FloatArray
from grids.sections import Section
from grids.series.sources import SOURCE_KEYS, Source, open_source
from grids.tariffs.schedule import SHAPE, WHEN_KEYS, Holidays, read_holidays, read_when
from grids.tariffs.tariff import Demand, Price, Tariff
from grids.tariffs.urdb import read_urdb

_BUILTIN = {
    # Ru, Kleissl and Martínez (2013), after San Diego Gas & Electric's summer rates.
    "sdge-summer": {
        "buy": 0.061,
        "periods": [{"hours": "06:00-22:00", "buy": 0.078}, {"hours": "11:00-18:00", "buy": 0.165}],
    },
}
BUILTIN_TARIFFS = tuple(_BUILTIN)

_WRITTEN_KEYS = ("buy", "buy_factor", "buy_adder", "periods", "demand", "fixed_per_month", "fixed_per_day")
_SHARED_KEYS = ("sell", "sell_factor", "sell_adder", "holidays")
_URDB_KEYS = ("urdb", "label", "ignore")

PERIOD_KEYS = ("buy", "sell", "buy_adder", "sell_adder")


@dataclass(frozen=True, eq=False)
class Period:
    section: Section
    when: BoolArray


def builtin_tariff(name: str) -> Tariff:
    return open_tariff(name, Section(_BUILTIN[name], f'built-in tariff "{name}"', Path()), None)


def open_tariff(name: str, section: Section, site_timezone: str | None) -> Tariff:
    """Read and check a tariff, and the files that it names."""
    _check_keys(section)
    if record := section.path("urdb"):
        tariff = read_urdb(name, record, section)
        stated = None if tariff.sell.follows.all() else tariff.sell.offset
        tariff = replace(tariff, sell=_read_sell(name, section, (), tariff.buy, site_timezone, stated))
    else:
        tariff = _from_table(name, section, site_timezone)
    sources = [price.source for price in (tariff.buy, tariff.sell) if price.source is not None]
    files = [*tariff.files, *(file for source in sources for file in source.files)]
    warnings = [*tariff.warnings, *(warning for source in sources for warning in source.warnings)]
    return replace(tariff, files=tuple(dict.fromkeys(files)), warnings=tuple(dict.fromkeys(warnings)))


def _check_keys(section: Section) -> None:
    allowed = {*_SHARED_KEYS, *(_URDB_KEYS if "urdb" in section else _WRITTEN_KEYS)}
    if allowed.issuperset(section.table):
        return
    section.only([*_WRITTEN_KEYS, *_SHARED_KEYS, *_URDB_KEYS, *SOURCE_KEYS])
    for key in section.table:
        if key in allowed:
            continue
        if "urdb" in section:
            others = ", ".join([*_URDB_KEYS[1:], *_SHARED_KEYS])
            raise section.error(f"has both urdb and {key}. Only these can go with a URDB record: {others}.")
        needed = "file" if key in SOURCE_KEYS else "urdb"
        if needed not in section:
            raise section.error(f'has {key}, which needs {needed} = "...". Add that, or remove {key}.')


def _from_table(name: str, section: Section, timezone: str | None) -> Tariff:
    holidays = read_holidays(section)
    periods = [_period(entry, holidays) for entry in _entries(section, "periods")]
    buy = _read_buy(name, section, periods, timezone)
    return Tariff(
        name,
        buy,
        _read_sell(name, section, periods, buy, timezone),
        demand=tuple(_demand(entry, holidays) for entry in _entries(section, "demand")),
        fixed_per_month=section.number("fixed_per_month") or 0.0,
        fixed_per_day=section.number("fixed_per_day") or 0.0,
        holidays=holidays,
        warnings=tuple(_overridden_periods(periods)),
    )


def _entries(section: Section, key: str) -> list[Section]:
    entries = section.table.get(key, [])
    entries = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        example = "per_kw_month = 12.0" if key == "demand" else 'hours = "16:00-21:00", buy = 0.4'
        raise section.error(f"{key} must be a list of tables, such as {key} = [{{ {example} }}].")
    return [
        Section(entry, f"{section.where} {key}, entry {number}", section.folder)
        for number, entry in enumerate(entries, start=1)
    ]


def _period(entry: Section, holidays: Holidays) -> Period:
    entry.only([*WHEN_KEYS, *PERIOD_KEYS])
    if not any(key in entry for key in PERIOD_KEYS):
        raise entry.error(f"sets no price. Give one of {', '.join(PERIOD_KEYS)}.")
    return Period(entry, read_when(entry, holidays))


def _demand(entry: Section, holidays: Holidays) -> Demand:
    entry.only([*WHEN_KEYS, "per_kw_month"])
    per_kw_month = entry.number("per_kw_month", low=0)
    if per_kw_month is None:
        raise entry.error("needs per_kw_month, the monthly price for each kW of the highest import.")
    return Demand(read_when(entry, holidays), per_kw_month)


def _overridden_periods(periods: Sequence[Period]) -> Iterator[str]:
    """A warning for each price that later periods replace at all its hours."""
    for key in PERIOD_KEYS:
        taken = np.zeros(SHAPE, dtype=bool)
        for period in reversed([period for period in periods if key in period.section]):
            if taken[period.when].all():
                yield (
                    f"{period.section.where} has a {key} that never applies: later periods win, and cover "
                    "all its hours. Put the narrower period last."
                )
            taken |= period.when


def _read_buy(name: str, section: Section, periods: Sequence[Period], timezone: str | None) -> Price:
    if "file" in section:
        if "buy" in section:
            raise section.error(
                "has both buy and file. To add to the file's prices use buy_adder; to take only the sell "
                'price from a file write sell = { file = "..." }.'
            )
        return _price("buy", section, periods, None, open_source("price", name, section, timezone))
    base = section.number("buy")
    if base is None:
        if not _cover_all_times([period.when for period in periods if "buy" in period.section]):
            raise section.error(
                'has no price outside its periods. Give buy = 0.25 (per kWh), file = "prices.csv" or '
                'urdb = "rate.json".'
            )
        base = 0.0
    return _price("buy", section, periods, base, None)


def _read_sell(
    name: str,
    section: Section,
    periods: Sequence[Period],
    buy: Price,
    timezone: str | None,
    stated: FloatArray | None = None,
) -> Price:
    """`stated` is the schedule of sell prices that a URDB record brings."""
    if stated is not None:
        return _price("sell", section, periods, stated, None)
    written = section.table.get("sell", "buy")
    if isinstance(written, Mapping):
        own = Section(written, f"{section.where} sell", section.folder)
        own.only(SOURCE_KEYS)
        return _price("sell", section, periods, None, open_source("price", f"{name} sell", own, timezone))
    if not isinstance(written, str):
        return _price("sell", section, periods, section.number("sell"), None)
    if written not in ("buy", "file"):
        raise section.error(
            f'sell = "{written}" is not known. Use a bare number, "buy", "file" or {{ file = "..." }}.'
        )
    if written == "file" and buy.source is None:
        raise section.error('has sell = "file" but no file. Write sell = { file = "prices.csv" }.')
    if (
        "sell" not in section
        and buy.source is not None
        and (buy.factor != 1 or buy.offset[buy.follows].any())
    ):
        raise section.error(
            'adds to the file\'s price, so it must say what exports earn: sell = "file" for the bare price, '
            'sell = "buy" for the full buy price, or a number.'
        )
    return _price("sell", section, periods, None, buy.source if written == "file" else None)


def _cover_all_times(schedules: Sequence[BoolArray]) -> bool:
    return bool(schedules) and bool(np.any(schedules, axis=0).all())


def _price(
    side: str,
    section: Section,
    periods: Sequence[Period],
    base: FloatArray | float | None,
    source: Source | None,
) -> Price:
    """One side's price. With no `base` it follows another price, outside the periods that set it."""
    stated = np.full(SHAPE, 0.0 if base is None else base)
    follows = np.full(SHAPE, base is None)
    adder = np.full(SHAPE, section.number(f"{side}_adder") or 0.0)
    for period in periods:
        if (price := period.section.number(side)) is not None:
            stated[period.when], follows[period.when] = price, False
        if (added := period.section.number(f"{side}_adder")) is not None:
            adder[period.when] = added
    factor = section.number(f"{side}_factor", low=0)
    factor = 1.0 if factor is None else factor
    return Price(stated * factor + adder, follows, factor, source)
