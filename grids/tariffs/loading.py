"""Reading a `[tariff.NAME]` table, or a built-in tariff.

Each price is `price x factor + adder`, and within its hours a period replaces the keys that it names.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from grids.schedule import holiday_warnings, read_dates
from grids.sections import Section
from grids.series.sources import SOURCE_KEYS, Source, open_source
from grids.tariffs.charges import CHARGE_KEYS, with_charges
from grids.tariffs.periods import (
    PERIOD_ONLY_KEYS,
    Period,
    overridden_periods,
    read_caps,
    read_limit,
    read_periods,
    read_price,
    sets_every_buy_price,
)
from grids.tariffs.price_tables import PriceTable, read_price_table
from grids.tariffs.step_prices import NegativeHours, Price
from grids.tariffs.tariff import Tariff
from grids.tariffs.urdb import URDB_DEMAND_KEYS, URDB_KEYS, read_urdb
from grids.tariffs.wording import special_terms

BUILTIN_TARIFFS = {
    # Ru, Kleissl and Martínez (2013), after San Diego Gas & Electric's summer rates.
    "sdge-summer": {
        "buy": 0.061,
        "periods": [{"hours": "06:00-22:00", "buy": 0.078}, {"hours": "11:00-18:00", "buy": 0.165}],
    },
}

_WRITTEN_KEYS = ("buy", "buy_factor", "buy_adder", "fixed_per_month", "fixed_per_day")
_SELL_KEYS = ("sell", "sell_factor", "sell_adder", "sell_when_negative")
_SHARED_KEYS = (*_SELL_KEYS, "import_fee_per_kwh", "export_fee_per_kwh", "periods", "holidays", *CHARGE_KEYS)


def builtin_tariff(name: str) -> Tariff:
    return open_tariff(name, Section(BUILTIN_TARIFFS[name], f'built-in tariff "{name}"', Path()), None)


def open_tariff(name: str, section: Section, site_timezone: str | None) -> Tariff:
    """Read and check a tariff, and the files that it names."""
    _check_keys(section)
    holidays = read_dates(section, "holidays")
    periods = read_periods(section, holidays)
    tables = {side: table for side in ("buy", "sell") if (table := _price_table(section, side))}
    if record := section.path("urdb"):
        tariff = read_urdb(name, record, section, holidays)
    else:
        buy_under = _read_buy(name, section, periods, site_timezone, tables.get("buy"))
        tariff = Tariff(
            name,
            buy := buy_under(periods),
            buy,
            caps=tuple(read_caps(periods, buy_under)),
            fixed_per_month=section.number("fixed_per_month") or 0.0,
            fixed_per_day=section.number("fixed_per_day") or 0.0,
            holidays=holidays,
        )
    if "sell" in tables or tariff.sell is not tariff.buy:
        stated = tables["sell"].per_kwh if "sell" in tables else tariff.sell.offset
        sell = read_price("sell", section, periods, stated, None)
    else:
        sell = _read_sell(name, section, periods, tariff.buy, site_timezone)
    tariff = replace(
        tariff,
        sell=sell,
        negative_hours=_read_negative_hours(name, section, sell.source or tariff.buy.source, site_timezone),
        import_fee_per_kwh=section.number("import_fee_per_kwh", low=0) or 0.0,
        export_fee_per_kwh=section.number("export_fee_per_kwh", low=0) or 0.0,
        import_limit_kw=read_limit("import_limit_kw", periods),
        export_limit_kw=read_limit("export_limit_kw", periods),
    )
    tariff = with_charges(tariff, section)
    market = tariff.negative_hours.market if tariff.negative_hours else None
    read: list[Tariff | Source | PriceTable] = [tariff, *tables.values()]
    read += [source for source in (tariff.buy.source, sell.source, market) if source is not None]
    warnings = [*overridden_periods(periods), *(warning for each in read for warning in each.warnings)]
    return replace(
        tariff,
        terms=tuple(special_terms(tariff, periods)),
        files=tuple(dict.fromkeys(file for each in read for file in each.files)),
        warnings=tuple(dict.fromkeys([*warnings, *holiday_warnings(section, holidays)])),
    )


def _check_keys(section: Section) -> None:
    allowed = {*_SHARED_KEYS, *(URDB_KEYS if "urdb" in section else _WRITTEN_KEYS)}
    if "urdb" not in section and (key := next((k for k in URDB_DEMAND_KEYS if k in section), None)):
        raise section.error(f'has {key}, which needs urdb = "...". Here, write it in an entry of demand.')
    if key := next((key for key in PERIOD_ONLY_KEYS if key in section), None):
        raise section.error(
            f'has {key}, which belongs in a period: periods = [{{ hours = "...", {key} = ... }}].'
        )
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


def _price_table(section: Section, side: str) -> PriceTable | None:
    written = section.table.get(side)
    if not isinstance(written, Mapping) or (side == "sell" and not any("table" in key for key in written)):
        return None
    return read_price_table(Section(written, f"{section.where} {side}", section.folder))


def _read_buy(
    name: str, section: Section, periods: Sequence[Period], timezone: str | None, table: PriceTable | None
) -> Callable[[Sequence[Period]], Price]:
    """The buy price under any list of the periods, so that a daily cap can ask for it without its own."""
    if "file" in section or "series" in section:
        if "buy" in section:
            raise section.error(
                "has both buy and file. To add to the file's prices use buy_adder; to take only the sell "
                'price from a file write sell = { file = "..." }.'
            )
        source = open_source("price", name, section, timezone)
        return lambda some: read_price("buy", section, some, None, source)
    base = table.per_kwh if table else section.number("buy")
    if base is None and not sets_every_buy_price(periods):
        raise section.error(
            'has no price outside its periods. Give buy = 0.25 (per kWh), file = "prices.csv" or '
            'urdb = "rate.json".'
        )
    return lambda some: read_price("buy", section, some, 0.0 if base is None else base, None)


def _read_sell(
    name: str, section: Section, periods: Sequence[Period], buy: Price, timezone: str | None
) -> Price:
    written = section.table.get("sell", "buy")
    if isinstance(written, Mapping):
        own = Section(written, f"{section.where} sell", section.folder)
        own.only([*SOURCE_KEYS, "table"])
        return read_price("sell", section, periods, None, open_source("price", f"{name} sell", own, timezone))
    if not isinstance(written, str):
        return read_price("sell", section, periods, section.number("sell"), None)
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
    return read_price("sell", section, periods, None, buy.source if written == "file" else None)


def _read_negative_hours(
    name: str, section: Section, own_file: Source | None, timezone: str | None
) -> NegativeHours | None:
    """Without a file of its own, it looks at the file that the sell or the buy price comes from."""
    if (table := section.child("sell_when_negative")) is None:
        return None
    table.only([*SOURCE_KEYS, "sell"])
    market = own_file
    if any(key != "sell" for key in table.table):
        market = open_source("price", f"{name} market", table, timezone)
    if market is None:
        raise table.error('needs the prices of the market, such as { file = "day-ahead.csv", sell = 0 }.')
    return NegativeHours(market, table.number("sell") or 0.0)
