"""What the user tells `sweep init` about their site, and its checks."""

import math
import re
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from grids.clock import zone
from grids.errors import InputError
from grids.parameters import PARAMETERS

HIGHEST_USUAL_PER_KWH = 1.2
"""A price of electricity above this is in cents, or in a currency far from the dollar and the euro."""

Prompt = Callable[[str], str]
"""Asks the user a question, and gives the answer."""


@dataclass
class Request:
    """The options of `sweep init`. None is not given."""

    load: Sequence[str]
    pv: Sequence[str] = ()
    prices: Sequence[str] = ()
    urdb: str | None = None
    kwp: float | None = None
    buy: float | None = None
    sell: float | None = None
    capex: float | None = None
    timezone: str | None = None
    name: str | None = None
    currency: str | None = None
    quotes: Sequence[str] = ()
    settings: list[str] = field(default_factory=list)
    """Lines of TOML, each after the name of its table and a dot."""
    annual_kwh: float | None = None
    monthly_kwh: Sequence[float] = ()
    backup_hours: float | None = None

    @property
    def bills(self) -> dict[str, Any]:
        """The lines of a load's table that stand in for a meter file."""
        lines = {"annual_kwh": self.annual_kwh, "monthly_kwh": [*self.monthly_kwh] or None}
        return {key: value for key, value in lines.items() if value is not None}


def read_monthly_kwh(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(each) for each in re.split(r"\s*[,; ]\s*", text.strip("[], "))]
    raise InputError(f'--monthly-kwh "{text}" must be 12 numbers from January, with commas between them.')


def check(request: Request) -> None:
    if len(request.bills) + bool(request.load) > 1:
        raise InputError("--load, --annual-kwh and --monthly-kwh each give the site's load. Keep one.")
    months = request.monthly_kwh
    if months and (len(months) != 12 or not (all(0 <= kwh < math.inf for kwh in months) and any(months))):
        raise InputError(
            f"--monthly-kwh needs the kWh of 12 months from January, none below 0 and not all 0, but has "
            f"{len(months)} numbers. Write them without separators of thousands."
        )
    if request.urdb and (request.prices or request.buy is not None):
        raise InputError("--urdb holds the prices, so it cannot go with --buy or --prices. Remove one.")
    if request.kwp is not None and not request.pv:
        raise InputError(
            "--kwp needs the site's weather or PV output: add --pv FILE, such as a typical year from PVGIS "
            "or NSRDB. Just to try, --pv sample takes the built-in weather."
        )
    if request.quotes and request.capex is not None:
        raise InputError("--quote holds the battery's price, so it cannot go with --capex. Remove one.")
    for option in ("kwp", "capex", "annual_kwh", "buy", "sell"):
        value, positive = getattr(request, option), option not in ("buy", "sell")
        if value is not None and not (math.isfinite(value) and (value > 0 or not positive)):
            raise InputError(
                f"--{option.replace('_', '-')} {value:g} must be a number{' above 0' * positive}."
            )
    outage = PARAMETERS["outage_h"]
    if request.backup_hours is not None and not outage.allows(request.backup_hours):
        raise InputError(f"--backup-hours {request.backup_hours:g} must be a number {outage.valid_range}.")
    if not request.prices and (request.sell or 0) > max(HIGHEST_USUAL_PER_KWH, 5 * (request.buy or 0)):
        raise InputError(
            f"--sell {request.sell:g} looks like cents. Give it in whole units: 0.05 for 5 cents."
        )
    zone(request.timezone)


def given_tables(request: Request) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    names = ("load", "pv", "tariff", "grid", "site", "search")
    for line in request.settings:
        name, _, setting = line.strip().partition(".")
        try:
            if name not in names:
                raise ValueError
            tables.setdefault(name, {}).update(tomllib.loads(setting))
        except ValueError:
            raise InputError(
                f"--set '{line}' must be a table ({', '.join(names)}), a dot and a line of TOML, as in: "
                "--set 'load.unit = \"kWh\"'"
            ) from None
    return tables


class Quote(NamedTuple):
    name: str
    capacity_kwh: float
    power_kw: float
    price: float


def read_quote(text: str) -> Quote:
    name, *numbers = (part.strip() for part in text.split(","))
    with suppress(ValueError, TypeError):
        quote = Quote(name, *map(float, numbers))
        if name and all(0 < number < math.inf for number in quote[1:]):
            return quote
    raise InputError(
        f'--quote "{text}" must be a name, kWh, kW and the installed price, with three commas and no units, '
        'as in: --quote "Large, 13.5, 5, 9200"'
    )
