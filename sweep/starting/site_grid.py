"""The grid file that `sweep init --load` writes: the purchase question for the user's own site."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from grids.clock import DAY_S, HOUR_S, zone
from grids.config.gridfile import grid_from_tables
from grids.config.sources import LoadedInputs, load_inputs
from grids.errors import InputError, InputWarning, SettingNeededError
from grids.readers.settings import setting_line
from grids.sections import Section
from grids.series.builtin import BUILTIN_NAMES
from grids.series.standard_profiles import PROFILES
from grids.tariffs.loading import open_tariff
from grids.tariffs.urdb_record import read_record
from jobs.scenarios import setup_for
from sweep.starting.downloads import (
    TABLES,
    Download,
    Horizon,
    last_whole_year,
    long_gaps,
    read_download,
    site_zone,
)
from sweep.starting.request import HIGHEST_USUAL_PER_KWH, Prompt, Request, check, given_tables, read_quote
from sweep.starting.starter import free_path, write_new

_USUAL_CAPEX_PER_KWH = 600.0
"""Installed, in dollars, euros or pounds."""
_LARGEST_HOME_KWH = 15_000
"""A site that uses more in a year is taken for a business."""
_YEAR_H = 8760
_REMARK_COLUMN = 44
_NAMES = {"load": "meter", "pv": "roof", "tariff": "mine"}
_QUESTIONS = {
    "buy": "What does a kWh from the grid cost? (--buy 0.30, or a rate with --urdb, or --prices)",
    "sell": "What does a kWh that is fed in earn? (--sell 0.05; 0 if nothing)",
    "kwp": "How large is the array, in kWp? (--kwp 6)",
    "timezone": "What is the site's time zone? (--timezone Europe/Berlin)",
    "capex": "What does an installed kWh of battery cost in your currency? (--capex 6000) "
    "If your prices of electricity are in cents, give them in whole units instead: 0.30 for 30 cents.",
}
_OPENING = """\
# Which battery pays for this site? Each line with a remark is an assumption: change it, and run again.
#     {run}
#     sweep recommend {results}
#     sweep report {results} --client
"""


class _Line(NamedTuple):
    value: Any
    remark: str = ""
    used: bool = True
    """False for a line that is only offered, as a comment."""


_Table = dict[str, _Line]
_CONSTANT_LOSSES = "battery_efficiency", _Line(0.95, "Each way, so 90% for the round trip")
_LOSS_CURVE = "converter", _Line("typical", "Losses that grow at low power, as HTW Berlin measured them")


def write_site_grid(folder: Path, request: Request, prompt: Prompt | None = None) -> tuple[Path, list[str]]:
    """The file, and what the user should know of it. Without `prompt`, what is missing is an `InputError`."""
    path, draft = free_path(folder), _Draft(request, prompt)
    tables = draft.tables()
    loaded = _loaded(tables, path.name)
    if draft.has_curve:
        try:
            setup_for(loaded.grid, loaded.inputs)
        except InputError:  # No solver takes a loss curve under this bill.
            draft.findings.append("The battery has a constant efficiency: this tariff allows no loss curve.")
            tables["grid"] = dict(
                _CONSTANT_LOSSES if key == "converter" else (key, line)
                for key, line in tables["grid"].items()
            )
            loaded = _loaded(tables, path.name)
    results = "results/grid" if folder == Path() else _in_shell(folder / "results")
    run = f"sweep run {_in_shell(path)}" + f" --out {results}" * (folder != Path())
    write_new(path, _OPENING.format(run=run, results=results) + _text(tables, folder))
    for message in loaded.warnings:
        warnings.warn(message, InputWarning, stacklevel=2)
    return path, [*draft.findings, f"Wrote {path}. Read its assumptions, then: {run}"]


def capacity_step_kwh(mean_load_kw: float) -> float:
    """The largest round step that stores at most a quarter of an hour of the mean load; 0.25 or more."""
    steps_kwh = (size * 10.0**power for power in range(7) for size in (0.25, 0.5, 1))
    return max((step for step in steps_kwh if step <= mean_load_kw / 4), default=0.25)


def _loaded(tables: dict[str, _Table], name: str) -> LoadedInputs:
    return load_inputs(grid_from_tables(tomllib.loads(_text(tables, Path())), name, Path()))


def _in_shell(path: Path) -> str:
    text = path.as_posix()
    return text if re.fullmatch(r"[\w./:-]+", text) else json.dumps(text, ensure_ascii=False)


class _Draft:
    """Reads the files and asks for what they leave open; `tables` then drafts the grid."""

    def __init__(self, request: Request, prompt: Prompt | None) -> None:
        check(request)
        self._request, self._prompt = request, prompt
        self._names = _NAMES if request.load else _NAMES | {"load": "bills"}
        self._unknown: list[str] = []
        self._given = given_tables(request)
        self.findings: list[str] = []
        files = {"load": request.load, "pv": () if self._builtin_pv else request.pv, "price": request.prices}
        self._files = {
            kind: [*names] if len(names) > 1 else names[0] for kind, names in files.items() if names
        }
        self._downloads = {kind: self._read(kind) for kind in self._files}
        self._site_table = self._site()
        if self._meter_exports:
            self._leave_out_pv()
        self._ask_for_prices()
        if request.pv and self._needs_kwp():
            self._need("kwp")
        self._refuse_unknown()
        if request.timezone:
            self._downloads = {kind: self._read(kind) for kind in self._files}
        self._horizon = last_whole_year(self._downloads, request.timezone)

    def tables(self) -> dict[str, _Table]:
        """By heading."""
        pv, pv_lines = self._pv()
        tables = {
            "site": self._site_table,
            "grid": self._question() | self._data() | pv_lines | self._battery() | self._backup(),
        }
        tables |= _quote_tables(self._request.quotes)
        if not self._request.quotes:
            step_kwh = capacity_step_kwh(self._mean_load_kw)
            tables["search"] = {"capacity_step_kwh": _Line(step_kwh, "Sizes are tried in steps of this")}
        sources = {"load": self._load(), "pv": pv, "tariff": self._tariff()}
        tables |= {f"{kind}.{self._names[kind]}": table for kind, table in sources.items() if table}
        for name, given in self._given.items():
            table = tables.setdefault(f"{name}.{self._names[name]}" if name in self._names else name, {})
            table |= {key: _Line(value) for key, value in given.items()}
        return tables

    @property
    def _builtin_pv(self) -> str | None:
        names = self._request.pv
        return names[0] if len(names) == 1 and names[0] in BUILTIN_NAMES["pv"] else None

    @property
    def _mean_load_kw(self) -> float:
        if meter := self._downloads.get("load"):
            return float(np.nanmean(np.abs(meter.series.values)))
        return (self._request.annual_kwh or sum(self._request.monthly_kwh)) / _YEAR_H

    @property
    def _meter_exports(self) -> bool:
        if "load" not in self._downloads:
            return False
        load_kw = self._downloads["load"].series.values
        return bool(-np.nansum(load_kw.clip(max=0)) > 0.005 * np.nansum(load_kw.clip(min=0)))

    def _read(self, kind: str) -> Download:
        """Reads a file, and on a terminal asks for the settings that it lacks."""
        while True:
            table = {"file": self._files[kind]} | self._given.get(TABLES[kind], {})
            if kind == "pv":  # The weather is read as it is; the array is modelled from it later.
                table = {k: v for k, v in table.items() if k not in ("kwp", "tilt", "azimuth", "losses")}
            try:
                return read_download(kind, table, self._request.timezone)
            except SettingNeededError as error:
                if not self._prompt:
                    raise
                line = self._prompt(f"{error}\nOr type the line here").strip()
                self._request.settings.append(f"{TABLES[kind]}.{line}")
                self._given = given_tables(self._request)

    def _need(self, option: str) -> None:
        """Asks for an option that is not given, or notes that it is missing."""
        while getattr(self._request, option) is None and self._prompt:
            answer = self._prompt(_QUESTIONS[option]).strip()
            with suppress(ValueError):
                value = answer if option == "timezone" and zone(answer) else float(answer.replace(",", "."))
                setattr(self._request, option, value)
        if getattr(self._request, option) is None:
            self._unknown.append(_QUESTIONS[option])
        check(self._request)

    def _refuse_unknown(self) -> None:
        if self._unknown:
            questions = "".join(f"\n  {each}" for each in self._unknown)
            raise InputError(f"The files do not tell everything. Add to the command:{questions}")

    def _site(self) -> _Table:
        request, why = self._request, "The clock of start and of the tariff's hours"
        request.timezone = request.timezone or self._given.get("site", {}).get("timezone")
        if request.timezone is None:
            others = [each for kind, each in self._downloads.items() if kind != "load"]
            if found := site_zone(self._downloads.get("load"), others):
                request.timezone, why = found
                self.findings.append(f"Time zone: {found.name or 'none'}. {why}.")
            else:
                self._need("timezone")
        currency = request.currency or ("USD" if request.urdb else None)
        return {
            "name": _Line(request.name or "My site", "The title of the reports", bool(request.name)),
            "currency": _Line(currency or "EUR", "Of all prices; it is never converted", bool(currency)),
            "timezone": _Line(request.timezone or "Europe/Berlin", why, bool(request.timezone)),
        }

    def _leave_out_pv(self) -> None:
        """A meter that runs backwards has the PV in it already."""
        if self._request.pv and self._builtin_pv != "none":
            self.findings.append(
                "The meter shows exports, so the PV is in it already and --pv is left out. For an array that "
                "is to be added, give it a [pv.NAME] table."
            )
        self._request.pv, self._request.kwp = (), None
        self._files.pop("pv", None)
        self._downloads.pop("pv", None)

    @property
    def _exports(self) -> bool:
        return self._meter_exports or (bool(self._request.pv) and self._builtin_pv != "none")

    def _ask_for_prices(self) -> None:
        request, given = self._request, self._given.get("tariff", {})
        if not (request.urdb or request.prices):
            if "buy" not in given:
                self._need("buy")
            if self._exports and not given.keys() & {"sell", "metering"}:
                self._need("sell")
        market = np.nanmean(self._downloads["price"].series.values) if request.prices else 0.0
        if market + (request.buy or 0.0) > HIGHEST_USUAL_PER_KWH and not request.quotes:
            self._need("capex")

    def _needs_kwp(self) -> bool:
        if self._builtin_pv:
            return self._builtin_pv != "none"
        pv = self._downloads["pv"]
        return "kwp" not in self._given.get("pv", {}) and (
            pv.source.side == "irradiance" or pv.stated_kwp == 1
        )

    def _question(self) -> _Table:
        request = self._request
        bill = {"price_scale": _Line([0.8, 1.0, 1.2], "The tariff as it is, and a fifth cheaper or dearer")}
        if request.quotes:
            table = {"battery": _Line([read_quote(each).name for each in request.quotes], "Your quotes")}
            if not (request.load and self._downloads["load"].source.is_net):
                bill["load_scale"] = _Line([0.8, 1.0, 1.2], "Your use as it is, and a fifth less or more")
            return table | bill
        capex = request.capex or _USUAL_CAPEX_PER_KWH
        prices = [float(f"{capex * share:.3g}") for share in (0.5, 0.75, 1, 1.25, 1.5)]
        return {
            "goal": _Line("economic", "The size with the highest net present value"),
            "capex_per_kwh": _Line(prices, "Installed prices, each taken as equally likely"),
            "capex_fixed": _Line(0, "What any battery costs on top, such as wiring", used=False),
        } | bill

    def _data(self) -> _Table:
        horizon, load = self._horizon, self._downloads.get("load")
        own_minutes = load.reading.rows.stamps.step_s / 60 if load else 0
        minutes = int(own_minutes) if own_minutes in (10, 15, 20, 30) else 15 if 0 < own_minutes < 15 else 60
        label = load.source.label if load else f"{self._mean_load_kw * _YEAR_H:,.0f} kWh a year"
        days = round(horizon.hours / 24)
        span = f"{days} days from {horizon.start:%Y-%m-%d}"
        self.findings.insert(0, f"Load: {label}, {span}, in steps of {minutes} minutes.")
        if days < 365:
            self.findings.append(
                "That is less than a year, and the seasons differ: get a whole year before you buy."
            )
        which = "The last whole year of the data" if days >= 365 else f"The data has only {days} whole days"
        return {
            "start": _Line(
                horizon.start.date(),
                which if load and load.source.span_s else "The load has no dates of its own",
            ),
            "horizon_h": _Line(horizon.hours),
            "step_minutes": _Line(
                minutes,
                "The meter's own"
                if minutes == own_minutes
                else "The usual for bills"
                if load
                else "Enough for a smooth profile",
            ),
            "load": _Line(self._names["load"]),
            "tariff": _Line(self._names["tariff"]),
        }

    def _battery(self) -> _Table:
        request = self._request
        quotes = [read_quote(each) for each in request.quotes]
        capex = request.capex or min((q.price / q.capacity_kwh for q in quotes), default=_USUAL_CAPEX_PER_KWH)
        power = {} if quotes else {"charge_time_h": _Line(2, "A lithium battery: 10 kWh give 5 kW")}
        return power | {
            **dict([_LOSS_CURVE if self.has_curve else _CONSTANT_LOSSES]),
            "standby_kw": _Line(0.0145, "Drawn all the time; HTW Berlin measured this on a home system"),
            "min_soc": _Line(0.05, "Share of the capacity that is never used"),
            **self._aging(),
            "battery_cost_per_kwh": _Line(
                float(f"{capex / 2:.2g}"),
                "The value of a lost kWh; it stops cycles that earn less than their wear",
            ),
            "battery_export": _Line(False, "The battery serves the site, and does not sell to the grid"),
            "grid_charging": _Line(True, "It may charge from the grid"),
            "lifetime_years": _Line(15, "Years of service"),
            "discount_rate": _Line(0.05, "What the money could earn elsewhere"),
            "price_escalation": _Line(0.02, "Yearly rise of the tariff"),
            "tax_credit": _Line(
                0, "Share of the price that comes back, if your country has such a credit", used=False
            ),
            "loan_share": _Line(0.7, "Share of the price that is borrowed", used=False),
            "loan_rate": _Line(
                0.06, "Its interest; loan_years is the lifetime unless you give it", used=False
            ),
            "import_limit_kw": _Line(10, "Most power that the site may draw", used=False),
        }

    @property
    def has_curve(self) -> bool:
        """Whether the battery gets the typical loss curve, which needs a quote's power."""
        own = self._given.get("grid", {}).keys() & {"battery_efficiency", "discharge_efficiency", "converter"}
        return bool(self._request.quotes) and not own

    def _backup(self) -> _Table:
        """A size that is sought must meet a target. A quote, or a real controller, keeps a reserve."""
        if (hours := self._request.backup_hours) is None:
            return {}
        given = self._given.get("grid", {})
        sought = not self._request.quotes and given.get("controller", "optimal") == "optimal"
        return {
            "outage_h": _Line(hours, "The outage to be survived; it may start at any step"),
            "backup_load_share": _Line(1, "Share of the load that must run; less if only some circuits do"),
            "survival_target": _Line(0.95, "Share of all starts that the battery must survive", sought),
            "reserve_soc": _Line(0.2, "Share that is kept for outages; a list shows its cost", not sought),
        }

    def _aging(self) -> _Table:
        """The PV's fade is only offered if the user has turned yearly aging off."""
        yearly = "yearly" in str(self._given.get("grid", {}).get("lifetime_model", "yearly"))
        has_pv = bool(self._request.pv) and self._builtin_pv != "none"
        table = {
            "lifetime_model": _Line("yearly", "The system ages, and saves less each year"),
            "aging_coefficient": _Line(4e-5, "A fifth of the capacity is lost in 5,000 full cycles"),
            "calendar_fade_per_year": _Line(
                0.005,
                "From SAM's cell model at 25 C; in homes it has reached 0.02",
            ),
            "replacement_threshold": _Line(0.6, "Buy a new battery when this share is left", used=False),
        }
        pv_fade = _Line(0.005, "Output that the panels lose each year, as in NREL's SAM", yearly)
        return table | {"pv_fade_per_year": pv_fade} if has_pv else table

    def _load(self) -> _Table:
        if self._request.load:
            return self._source("load")
        profile = "bdew-h25" if self._mean_load_kw * _YEAR_H <= _LARGEST_HOME_KWH else "bdew-g25"
        if "profile" not in self._given.get("load", {}):
            self.findings.insert(
                1,
                f"Its shape is the German standard profile of {PROFILES[profile]}, as its size suggests. For "
                "another: --set 'load.profile = \"bdew-g1\"'",
            )
        table = {"profile": _Line(profile, "bdew-h25 is a home, and bdew-g25 a business; or a file")}
        return table | {key: _Line(kwh, "From the bills") for key, kwh in self._request.bills.items()}

    def _source(self, kind: str) -> _Table:
        table, typical = {"file": _Line(self._files[kind])}, kind in self._horizon.typical
        download = self._downloads[kind]
        if typical:
            table["typical_year"] = _Line(True, "The file is of another year than the load")
            self.findings.append(f"{download.source.label} is of another year, and serves as a typical one.")
        if gaps := long_gaps(download, self._horizon, self._request.timezone, typical=typical):
            hours = sum(end_s - first_s for first_s, end_s in gaps) / HOUR_S
            nightly = kind == "pv" and len(gaps) > 0.8 * (gaps[-1][1] - gaps[0][0]) / DAY_S > 2
            how = "count as no sun" if nightly else "are filled from days nearby"
            table["fill"] = _Line("zero" if nightly else "repeat", f"{hours:,.0f} hours without data {how}")
            self.findings.append(f"{download.source.label}: {hours:,.0f} hours without data {how}.")
        return table

    def _pv(self) -> tuple[_Table, _Table]:
        """Its own table, and its lines of `[grid]`."""
        kwp = self._request.kwp
        size = {"pv_kwp": _Line(kwp, "The size of the array")}
        if "pv" not in self._downloads:
            if (name := self._builtin_pv or "none") != "none":
                return {}, {"pv": _Line(name, "Built-in weather, on a flat roof: only for trying")} | size
            why = "The meter has the PV in it already" if self._exports else "No PV was given"
            self.findings.append(f"PV: none. {why}.")
            return {}, {"pv": _Line("none", why)}
        pv, table, lines = self._downloads["pv"], self._source("pv"), {"pv": _Line(self._names["pv"])}
        if pv.source.side == "irradiance":
            return table | self._array(pv), lines
        peak_kw = float(np.nanmax(pv.series.values))
        self.findings.append(f"PV: {pv.source.label}, with a peak of {peak_kw:.3g} kW.")
        rated_kwp = pv.source.rated_kwp or pv.stated_kwp
        if kwp and not rated_kwp and not 0.5 * kwp <= peak_kw <= 1.25 * kwp:
            raise InputError(
                f"{pv.source.label} peaks at {peak_kw:.3g} kW, so it is not of an array of {kwp:g} kWp. To "
                "resize it, add the size that it is of, as in: --set 'pv.rated_kwp = 1'"
            )
        if rated_kwp or kwp:
            table["rated_kwp"] = _Line(rated_kwp or kwp, "The size of the array that the file is of")
        if kwp and rated_kwp and kwp != rated_kwp:
            self.findings[-1] += f" It is of {rated_kwp:g} kWp, and is scaled to {kwp:g}."
            lines |= size
        return table, lines

    def _array(self, weather: Download) -> _Table:
        given = self._given.get("pv", {})
        latitude = given.get("latitude", weather.place[0] if weather.place else None)
        if not isinstance(latitude, int | float):
            raise InputError(
                f"{weather.source.label} does not say where it was measured. Add the place, north and east "
                "positive, as in: --set 'pv.latitude = 52.5' --set 'pv.longitude = 13.4'"
            )
        # Near the best for a year's yield, and no steeper than a usual roof.
        tilt, side = (
            min(max(5 * round(0.8 * abs(latitude) / 5), 10), 35),
            "south" if latitude >= 0 else "north",
        )
        self.findings.append(
            f"PV: modelled from {weather.source.label}, by default tilted {tilt}° to the {side}."
        )
        return {
            "kwp": _Line(self._request.kwp, "The size of the array"),
            "tilt": _Line(tilt, f"Degrees; a good slope at a latitude of {latitude:.0f}"),
            "azimuth": _Line(180 if latitude >= 0 else 0, f"Faces {side}; 90 is east and 270 west"),
        }

    def _tariff(self) -> _Table:
        request = self._request
        sell = {"sell": _Line(request.sell or 0, "What a kWh that is fed in earns")}
        if request.urdb:
            return self._rate(request.urdb, {} if request.sell is None else sell)
        if request.prices:
            if request.buy is None:
                self.findings.append(
                    "Imports cost the bare market price. Add fees and taxes: buy_adder, or --buy."
                )
            added = {
                "buy_adder": _Line(
                    request.buy or 0, "Network fees and taxes for each kWh, on top of the file"
                ),
                "buy_factor": _Line(1.2, "Multiplies the file's price, such as for VAT", used=False),
            }
            market = {"sell": _Line("file", "Exports earn the market price; or a fixed rate, such as 0.08")}
            return self._source("price") | added | (market if request.sell is None else sell)
        if "metering" in self._given.get("tariff", {}):
            sell = {}
        dear = [{"hours": "16:00-21:00", "buy": round(1.5 * (request.buy or 0.3), 2)}]
        return {
            "buy": _Line(request.buy, "What a kWh from the grid costs"),
            **sell,
            "periods": _Line(dear, "Hours with another price", used=False),
            "fixed_per_month": _Line(10, "Part of the bill; it changes no size", used=False),
        }

    def _rate(self, file: str, table: _Table) -> _Table:
        """A URDB rate, with what it leaves open about exports."""
        given = self._given.get("tariff", {})
        section = Section({"urdb": file} | given, "the command, as --set 'tariff.LINE'", Path())
        fields = read_record(section.path("urdb") or Path(), section.text("label")).fields
        self.findings.append(
            f"Tariff: {fields.get('name', file)}. `sweep inspect {file} --as tariff` shows it."
        )
        if not table and not given.keys() & {"sell", "metering", "credits"}:
            stated = "dgrules" in fields or fields.get("usenetmetering") is True
            has_price = re.search(r'"sell": *"?[\d.]', json.dumps(fields.get("energyratestructure")))
            if not self._exports:
                table = {"sell": _Line(0, "The site exports nothing")}
            elif not (stated or has_price):
                table = {"metering": _Line("net_metering", "The rate does not say; or a price: sell = 0.05")}
                self.findings.append(
                    "The rate does not say what exports earn. Net metering is assumed: see --sell."
                )
            elif not has_price and str(fields.get("dgrules", "Net Metering")).casefold() != "net metering":
                self._need("sell")
                self._refuse_unknown()
                table = {"sell": _Line(self._request.sell, "What a kWh that is fed in earns")}
        values = {key: line.value for key, line in table.items()}
        tariff = open_tariff("", Section({**values, **section.table}, section.where, Path()), None)
        if tariff.net_periods is not None or tariff.credits != "paid":
            table["true_up"] = _Line(
                _true_up(self._horizon), "The billing year ends with the data; a surplus lapses"
            )
        return {"urdb": _Line(file)} | table


def _true_up(horizon: Horizon) -> dict[str, int]:
    return {"month": date.fromordinal(horizon.end.toordinal() - 1).month}


def _quote_tables(texts: Sequence[str]) -> dict[str, _Table]:
    tables = {
        f"battery.{setting_line(quote.name, 0).removesuffix(' = 0')}": {
            "fixed_capacity_kwh": _Line(quote.capacity_kwh),
            "fixed_power_kw": _Line(quote.power_kw),
            "capex_fixed": _Line(quote.price, "The installed price"),
        }
        for quote in map(read_quote, texts)
    }
    if len(tables) < len(texts):
        raise InputError("Two quotes have the same name. Give each --quote its own.")
    return tables


def _text(tables: dict[str, _Table], folder: Path) -> str:
    """The TOML of a grid file in this folder."""
    return "".join(f"\n[{heading}]\n" + "".join(_lines(table, folder)) for heading, table in tables.items())


def _lines(table: _Table, folder: Path) -> Iterator[str]:
    settings = {}
    for key, line in table.items():
        is_file = key in ("file", "urdb") or (key == "profile" and Path(str(line.value)).is_file())
        value = _relative(line.value, folder) if is_file else line.value
        settings[key] = f"{'' if line.used else '# '}{setting_line(key, 0)[:-1]}{_toml(value)}"
    remarked = (len(settings[key]) for key, line in table.items() if line.remark)
    width = max((length for length in remarked if length <= _REMARK_COLUMN), default=0)
    for key, line in table.items():
        yield f"{settings[key]:<{width}}  # {line.remark}\n" if line.remark else f"{settings[key]}\n"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(setting_line(key, 0)[:-1] + _toml(each) for key, each in value.items()) + " }"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False)


def _relative(files: str | list[str], folder: Path) -> str | list[str]:
    """Paths in a grid file start at its folder. One that is given whole stays so."""
    if isinstance(files, list):
        return [str(_relative(each, folder)) for each in files]
    path = Path(files).expanduser()
    with suppress(ValueError):  # On Windows there is no way from one drive to another.
        path = path if path.is_absolute() else Path(os.path.relpath(path.resolve(), folder.resolve()))
    return path.as_posix()
