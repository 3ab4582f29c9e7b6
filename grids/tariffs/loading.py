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
from grids.tariffs.charges import CHARGE_KEYS, entries, with_charges
from grids.tariffs.price_tables import PriceTable, read_price_table
from grids.tariffs.schedule import SHAPE, WHEN_KEYS, Dates, holiday_warnings, read_dates, read_when
from grids.tariffs.tariff import Price, Tariff
from grids.tariffs.urdb import URDB_DEMAND_KEYS, URDB_KEYS, read_urdb

_BUILTIN = {
    # Ru, Kleissl and Martínez (2013), after San Diego Gas & Electric's summer rates.
    "sdge-summer": {
        "buy": 0.061,
        "periods": [{"hours": "06:00-22:00", "buy": 0.078}, {"hours": "11:00-18:00", "buy": 0.165}],
    },
}
BUILTIN_TARIFFS = tuple(_BUILTIN)

_WRITTEN_KEYS = ("buy", "buy_factor", "buy_adder", "periods", "fixed_per_month", "fixed_per_day")
_SHARED_KEYS = ("sell", "sell_factor", "sell_adder", "holidays", *CHARGE_KEYS)
_PERIOD_KEYS = ("buy", "sell", "buy_adder", "sell_adder")


@dataclass(frozen=True, eq=False)
class _Period:
    section: Section
    when: BoolArray


def builtin_tariff(name: str) -> Tariff:
    return open_tariff(name, Section(_BUILTIN[name], f'built-in tariff "{name}"', Path()), None)


def open_tariff(name: str, section: Section, site_timezone: str | None) -> Tariff:
    """Read and check a tariff, and the files that it names."""
    _check_keys(section)
    holidays = read_dates(section, "holidays")
    periods = [_period(entry, holidays) for entry in entries(section, "periods")]
    tables = {side: table for side in ("buy", "sell") if (table := _price_table(section, side))}
    if record := section.path("urdb"):
        tariff = read_urdb(name, record, section, holidays)
    else:
        tariff = Tariff(
            name,
            buy := _read_buy(name, section, periods, site_timezone, tables.get("buy")),
            buy,
            fixed_per_month=section.number("fixed_per_month") or 0.0,
            fixed_per_day=section.number("fixed_per_day") or 0.0,
            holidays=holidays,
            warnings=tuple(_overridden_periods(periods)),
        )
    if "sell" in tables or tariff.sell is not tariff.buy:
        stated = tables["sell"].per_kwh if "sell" in tables else tariff.sell.offset
        sell = _price("sell", section, periods, stated, None)
    else:
        sell = _read_sell(name, section, periods, tariff.buy, site_timezone)
    tariff = with_charges(replace(tariff, sell=sell), section)
    read: list[Tariff | Source | PriceTable] = [tariff, *tables.values()]
    read += [price.source for price in (tariff.buy, sell) if price.source is not None]
    warnings = [
        *(warning for each in read for warning in each.warnings),
        *holiday_warnings(section, holidays),
    ]
    return replace(
        tariff,
        files=tuple(dict.fromkeys(file for each in read for file in each.files)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _check_keys(section: Section) -> None:
    allowed = {*_SHARED_KEYS, *(URDB_KEYS if "urdb" in section else _WRITTEN_KEYS)}
    if "urdb" not in section and (key := next((k for k in URDB_DEMAND_KEYS if k in section), None)):
        raise section.error(f'has {key}, which needs urdb = "...". Here, write it in an entry of demand.')
    section.only([*_WRITTEN_KEYS, *_SHARED_KEYS, *URDB_KEYS, *SOURCE_KEYS])
    for key in section.table:
        if key in allowed:
            continue
        if "urdb" in section:
            others = ", ".join([*URDB_KEYS[1:], *_SHARED_KEYS])
            raise section.error(f"has both urdb and {key}. Only these can go with a URDB record: {others}.")
        needed = "file" if key in SOURCE_KEYS else "urdb"
        if needed not in section and not (needed == "file" and "series" in section):
            raise section.error(f'has {key}, which needs {needed} = "...". Add that, or remove {key}.')


def _period(entry: Section, holidays: Dates) -> _Period:
    entry.only([*WHEN_KEYS, *_PERIOD_KEYS])
    if not any(key in entry for key in _PERIOD_KEYS):
        raise entry.error(f"sets no price. Give one of {', '.join(_PERIOD_KEYS)}.")
    return _Period(entry, read_when(entry, holidays))


def _overridden_periods(periods: Sequence[_Period]) -> Iterator[str]:
    """A warning for each price that later periods replace at all its hours."""
    for key in _PERIOD_KEYS:
        taken = np.zeros(SHAPE, dtype=bool)
        for period in reversed([period for period in periods if key in period.section]):
            if taken[period.when].all():
                yield (
                    f"{period.section.where} has a {key} that never applies: later periods win, and cover "
                    "all its hours. Put the narrower period last."
                )
            taken |= period.when


def _price_table(section: Section, side: str) -> PriceTable | None:
    written = section.table.get(side)
    if not isinstance(written, Mapping) or (side == "sell" and not any("table" in key for key in written)):
        return None
    return read_price_table(Section(written, f"{section.where} {side}", section.folder))


def _read_buy(
    name: str, section: Section, periods: Sequence[_Period], timezone: str | None, table: PriceTable | None
) -> Price:
    if "file" in section or "series" in section:
        if "buy" in section:
            raise section.error(
                "has both buy and file. To add to the file's prices use buy_adder; to take only the sell "
                'price from a file write sell = { file = "..." }.'
            )
        return _price("buy", section, periods, None, open_source("price", name, section, timezone))
    base = table.per_kwh if table else section.number("buy")
    if base is None and not np.any([p.when for p in periods if "buy" in p.section], axis=0).all():
        raise section.error(
            'has no price outside its periods. Give buy = 0.25 (per kWh), file = "prices.csv" or '
            'urdb = "rate.json".'
        )
    return _price("buy", section, periods, 0.0 if base is None else base, None)


def _read_sell(
    name: str, section: Section, periods: Sequence[_Period], buy: Price, timezone: str | None
) -> Price:
    written = section.table.get("sell", "buy")
    if isinstance(written, Mapping):
        own = Section(written, f"{section.where} sell", section.folder)
        own.only([*SOURCE_KEYS, "table"])
        return _price("sell", section, periods, None, open_source("price", f"{name} sell", own, timezone))
    if not isinstance(written, str):
        return _price("sell", section, periods, section.number("sell"), None)
    if written not in ("buy", "file"):
        raise section.error(
            f'sell = "{written}" is not known. Use a bare number, "buy", "file", {{ file = "..." }} or '
            '{ table = "..." }.'
        )
    if written == "file" and buy.source is None:
        raise section.error('has sell = "file" but no file. Write sell = { file = "prices.csv" }.')
    changes_file = buy.source is not None and (buy.factor != 1 or buy.offset[buy.follows].any())
    if changes_file and "sell" not in section:
        raise section.error(
            'adds to the file\'s price, so it must say what exports earn: sell = "file" for the bare price, '
            'sell = "buy" for the full buy price, or a number.'
        )
    return _price("sell", section, periods, None, buy.source if written == "file" else None)


def _price(
    side: str,
    section: Section,
    periods: Sequence[_Period],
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
