"""One made-up site, written out by templates, and a user who follows the reader's hints."""

import re
import tomllib
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import groupby
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import sweep
from grids.errors import InputError


@cache
def _as_format(template):
    """With the braces that are not of a field, as those of JSON, doubled."""
    return re.sub(r"\{[a-z][\w.]*(?::[^{}]*)?\}|([{}])", lambda found: found[0] + (found[1] or ""), template)


class Flow:
    """One interval of a flow. Its attributes are its value as text: `kw`, `minus_wh`, `kwh_or_empty`, or a
    register's reading `before` and `after` it."""

    def __init__(self, all_kw, at, hours, comma):
        self.all_kw, self.at, self.hours, self.mark = all_kw, at, hours, ",."[not comma]

    def __getattr__(self, unit):
        kw, hours = self.all_kw[self.at], self.hours
        if unit.endswith("_or_empty"):
            return getattr(self, unit.removesuffix("_or_empty")) if kw else ""
        if unit in ("before", "after"):
            number = 4000 + self.all_kw[: self.at + (unit == "after")].sum() * hours
        else:
            factors = {
                "kw": 1,
                "w": 1000,
                "cents": 100,
                "kwh": hours,
                "wh": 1000 * hours,
                "jcm2": 360 * hours,
            }
            number = kw * factors[unit.removeprefix("minus_")] * (-1 if "minus" in unit else 1) + 0
        return f"{number:.6f}".rstrip("0").rstrip(".").replace(".", self.mark)


class Site:
    """A home with PV, a battery and a water heater on its own circuit. `kw` has each flow by name."""

    def __init__(self, minutes=60, zone="Europe/Berlin", first="2024-05-14", days=4, seed=0):
        self.minutes, self.zone, self.first = minutes, zone, first
        start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
        start, end = start.astimezone(UTC), (start + timedelta(days)).astimezone(UTC)
        step = timedelta(minutes=minutes)
        self.edges = [start + at * step for at in range((end - start) // step + 1)]
        self.local = [edge.astimezone(ZoneInfo(zone)) for edge in self.edges]
        hours = np.array([time.hour + (time.minute + minutes / 2) / 60 for time in self.local[:-1]])
        random = np.random.default_rng(seed)

        def noisy(kw):  # in steps that any unit and interval can write exactly
            return np.round(kw * random.uniform(0.6, 1.4, len(hours)) / 0.012) * 0.012

        sun = np.cos((hours - 13) / 15 * np.pi).clip(0) ** 1.5 * (np.abs(hours - 13) < 7.5)
        general, pv = noisy(0.4 + 0.9 * (np.abs(hours - 19.5) < 2)), noisy(3 * sun)
        heater = noisy(1.8 * (hours < 3))
        load = general + heater
        net, both = load - pv, noisy(0.05 * (np.abs(load - pv) < 0.3) * (pv > 0))
        drawn, fed, is_day = net.clip(0) + both, (-net).clip(0) + both, (hours > 7) & (hours < 21)
        is_peak, battery = (hours > 16) & (hours < 21), np.round(net.clip(-1, 0.3) / 0.024) * 0.012
        self.kw = {
            "load": load, "general": general, "heater": heater, "pv": pv, "net": net, "imp": drawn,
            "exp": fed, "imp1": drawn * is_day, "imp2": drawn * ~is_day, "exp1": fed * (hours < 15),
            "exp2": fed * (hours > 15), "peak": load * is_peak, "shoulder": load * (is_day & ~is_peak),
            "night": load * ~is_day, "own": pv - fed, "battery": battery, "grid": net - battery,
            "charge": (-battery).clip(0), "discharge": battery.clip(0), "gridin": (net - battery).clip(0),
            "gridout": (battery - net).clip(0), "rest": drawn - heater, "pv1": pv * 0.75, "pv2": pv / 4,
            "dc": pv * 1.04, "sky": np.round(pv / 5, 3), "var": noisy(0.2), "price": noisy(0.9) / 10,
            "other": noisy(1.1) / 10,
        }  # fmt: skip

    def rows(self, comma=False):
        """For each interval: its start and end (`s`, `e`; in UTC `u`, `v`), and each flow in each unit."""
        for _, day in groupby(range(len(self.edges) - 1), lambda at: self.local[at].date()):
            for period, at in enumerate(day, 1):
                (start, end), seconds = self.local[at : at + 2], int(self.edges[at].timestamp())
                yield {name: Flow(kw, at, self.minutes / 60, comma) for name, kw in self.kw.items()} | {
                    "s": start, "e": end, "u": self.edges[at], "v": self.edges[at + 1], "n": period, "at": at,
                    "iso": start.isoformat(), "iso_end": end.isoformat(), "epoch": seconds,
                    "epoch_end": seconds + 60 * self.minutes, "hour": start.hour + 1,
                    "utc_hour": self.edges[at].hour + 1, "quarter": start.minute // 15 + 1,
                    "end24": f"{end:%H:%M}".replace("00:00", "24:00"), "last": end - timedelta(minutes=1),
                    "band": "day" if 7 <= start.hour < 21 else "night",
                }  # fmt: skip

    def written(self, template, comma=False):
        """`<<row>>` is repeated for each interval, and `<[text]>` around it for each day.

        `<1row1>` is repeated for the intervals of the first day, and `<$field$>` is of the last interval.
        A row that ends in `~,` has that mark only between its repeats; `~-` puts the latest first.
        """

        def fill(text, row):
            return _as_format(text).format_map(row)

        def repeated(text, items, write):
            text, _, mark = text.partition("~")
            parts = [write(text, item) for item in items]
            return "".join(parts[::-1]) if mark == "-" else mark.join(parts)

        def intervals(text, rows):
            text = re.sub(r"(?s)<<(.*?)>>", lambda match: repeated(match[1], rows, fill), text)
            return fill(text, rows[0])

        rows = list(self.rows(comma))
        days = [list(day) for _, day in groupby(rows, lambda row: row["s"].date())]

        def daily(match):
            text, mark = re.fullmatch(r"(?s)(.*?)(?:~([^~>]*))?", match[1]).groups("")
            parts = [intervals(text, day) for day in days]
            return "".join(parts[::-1]) if mark == "-" else mark.join(parts)

        text = re.sub(r"(?s)<\[(.*?)\]>", daily, template)
        text = re.sub(r"<\$(.*?)\$>", lambda match: fill(f"{{{match[1]}}}", rows[-1]), text)
        first_day = re.sub(r"(?s)<1(.*?)1>", lambda match: repeated(match[1], days[0], fill), text)
        return intervals(first_day, rows)


@pytest.fixture(scope="session")
def site():
    return Site


def _offers(message):
    """The groups of lines that a refusal offers, each with the total that it promises; and then the units."""
    found = []
    for part in message.split("It states no unit"):
        offers, lines = [], re.findall(r"(?m)^    (.*)", part)
        for above, line in zip(["", *lines], lines, strict=False):
            if line.startswith("#"):
                figure = re.match(r"# (?:a mean of )?(-?[\d,.e-]+) (?:kWh|per kWh)", line)
                offers.append(({}, figure and float(figure[1].replace(",", ""))))
                continue
            setting = tomllib.loads(line)
            if not offers or (setting.keys() <= offers[-1][0].keys() and not above.startswith("#")):
                offers.append(({}, None))
            offers[-1][0].update(setting)
        found.append([offer for offer in offers if offer[0]])
    return found


@pytest.fixture
def readings(opened, means, tmp_path):
    """Every reading that a user can reach by pasting in what is offered, each checked against its promise."""

    def follow(content, kind, site, name, settings, promised=None, depth=0):
        try:
            source = opened(content, kind, site.zone, name, **settings)
        except InputError as refusal:
            offers, *units = _offers(str(refusal))
            if not offers or depth == 4:
                yield SimpleNamespace(settings=settings, kw=None, warnings=[str(refusal)])
                return
            if units:
                offers = [(offers[0][0] | unit, total) for unit, total in units[0]] + offers[1:]
            for lines, total in offers:
                assert not lines.items() <= settings.items(), f"offers again {lines}"
                yield from follow(content, kind, site, name, settings | lines, total, depth + 1)
            return
        if promised is not None:
            facts = sweep.inspect(tmp_path / name, kind, **settings)
            [total] = {"total_kwh", "total_kwh_per_m2", "mean_price_per_kwh"} & facts.keys()
            assert facts[total] == pytest.approx(promised, rel=0.002), f"the promise of {settings}"
        try:
            kw = means(source, site.first, len(site.edges) - 1, site.minutes, site=site.zone)
        except InputError as error:
            yield SimpleNamespace(settings=settings, kw=None, warnings=[*source.warnings, str(error)])
        else:
            yield SimpleNamespace(settings=settings, kw=np.array(kw), warnings=source.warnings)

    return lambda content, kind, site, name="data.csv", **settings: list(
        follow(content, kind, site, name, settings)
    )
