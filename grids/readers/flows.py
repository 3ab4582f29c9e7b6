"""Tells imports, exports, tariff registers and the site's own load apart by their numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.clock import DAY_S, HOUR_S, to_wall_s
from grids.errors import InputError
from grids.readers.intervals import lengths_s
from grids.readers.measurements import Channel, Rows, counts_up
from grids.readers.roles import role_of
from grids.readers.settings import Settings
from grids.readers.units import Unit, unit_in
from grids.readers.values import declared_unit, rough_numbers, unit_column

_FEWEST_ROWS = 20  # fewer can show any pattern by chance
_MOST_TERMS = 7
_HOURS = np.arange(24) + 0.5


@dataclass(frozen=True, eq=False)
class Flow:
    """One column, or one label's rows, on the times of the whole table."""

    text: str
    """What the file says it is."""
    role: str
    unit: Unit | None
    values: FloatArray
    """In kW, or as written if the unit is unknown; a register's rises; 0 where there is no value."""
    total: float
    """In kWh, or the plain sum if the unit is unknown; for a price, the mean."""
    is_daily: bool = False
    """Whether it has a value, or a new value, only once a day or less, in a table of shorter steps."""
    is_register: bool = False


@dataclass(frozen=True, eq=False)
class MeterFlows:
    by_name: dict[str, Flow]
    wall_s: IntArray
    """The sorted times of the values, on the site's clock where that is known."""
    step_s: int

    def __getitem__(self, name: str) -> Flow:
        return self.by_name[name]

    @property
    def texts(self) -> dict[str, str]:
        return {name: flow.text for name, flow in self.by_name.items()}

    def having(self, *roles: str) -> list[str]:
        return [name for name, flow in self.by_name.items() if flow.role in roles]

    def size(self, names: Iterable[str]) -> FloatArray:
        """The sum of these flows, whatever their signs."""
        return sum((np.abs(self[name].values) for name in names), np.zeros(len(self.wall_s)))

    def is_negative(self, name: str) -> bool:
        return self[name].values.max() <= 0 > self[name].values.min()

    def is_signed(self, name: str) -> bool:
        values = self[name].values
        return bool(min(values.max(), -values.min()) > 0.02 * np.abs(values).max())

    def _day(self, name: str) -> FloatArray:
        hours = self.wall_s % DAY_S // HOUR_S
        return np.bincount(hours, np.abs(self[name].values), 24) / np.bincount(hours, minlength=24).clip(1)

    def is_daytime(self, name: str) -> bool:
        """Whether it flows around noon and hardly at all at night."""
        day = self._day(name)
        if len(self.wall_s) < _FEWEST_ROWS or not day.any() or self.is_signed(name):
            return False
        noon_h = day @ _HOURS / day.sum()
        return bool(10 <= noon_h <= 15 and day[np.abs(_HOURS - noon_h) > 6].sum() < 0.06 * day.sum())

    def has_nights(self, name: str) -> bool:
        """Whether it all but stops for some hours of each day, on whatever clock."""
        day = self._day(name)
        return bool(np.sort(day)[3] < 0.03 * day.max())

    def is_code(self, name: str) -> bool:
        """Whether it holds only zeros, or two levels of no known meaning, as a flag or a number does."""
        flow = self[name]
        is_bare = (
            flow.role in ("unknown", "other") and not unit_in(flow.text) and len(flow.values) >= _FEWEST_ROWS
        )
        return not flow.values.any() or (is_bare and len(np.unique(flow.values)) <= 2)

    def is_copy(self, name: str, other: str) -> bool:
        """Whether two flows have the same numbers: as they are, in thousands, or as a register's rises."""
        one, two = np.abs(self[name].values), np.abs(self[other].values)
        pairs = ((one, two), (one[1:], two[:-1]), (one[:-1], two[1:]))
        return any(
            first[1:].any() and np.abs(first - ratio * second)[1:].sum() <= 1e-3 * first.sum()
            for first, second in pairs
            for ratio in (1, 1e3, 1e-3)
        )

    def without(self, names: Iterable[str]) -> "MeterFlows":
        gone = set(names)
        return replace(self, by_name={name: flow for name, flow in self.by_name.items() if name not in gone})

    def is_solar(self, name: str) -> bool:
        """Whether its average day also rises to noon and falls again, as a day tariff's does not."""
        if not self.is_daytime(name):
            return False
        day = self._day(name)
        lit = day[day > 0.02 * day.max()]
        middle = lit[len(lit) // 3 : -(len(lit) // 3) or None].mean()
        return bool(len(lit) >= 4 and middle > 1.4 * max(lit[0], lit[-1]))

    def stops_for(self, drawn: Sequence[str], others: Sequence[str], share: float = 0.3) -> bool:
        """Whether `drawn` all but stops in over `share` of the time in which the others flow.

        So do a meter's imports while it exports. A site's own load goes on while the sun shines.
        """
        use, is_flowing = self.size(drawn), self.size(others) > 0
        if not is_flowing.any() or not use.any():
            return False
        has_base = np.count_nonzero(~is_flowing) >= 10
        low = 0.2 * np.quantile(use[~is_flowing], 0.1) if has_base else 0
        return bool(np.mean(use[is_flowing] == 0) > share or np.mean(use[is_flowing] <= low) > 0.4)

    def take_turns(self, names: Sequence[str]) -> bool:
        """Whether each has its own times, as a meter's tariff registers do."""
        sizes = np.array([self.size([name]) for name in names])
        if len(self.wall_s) < _FEWEST_ROWS or not names or not sizes.any(axis=1).all():
            return False
        return bool((sizes.sum(axis=0) - sizes.max(axis=0)).sum() <= 0.05 * sizes.sum(axis=1).min())

    def follow_the_clock(self, names: Sequence[str]) -> bool:
        """Whether the hour of the week tells which of them flows."""
        sizes = np.array([self.size([name]) for name in names])
        slots = (self.wall_s // HOUR_S % 168 * len(names) + sizes.argmax(axis=0))[sizes.any(axis=0)]
        counts = np.bincount(slots, minlength=168 * len(names)).reshape(168, -1)
        return bool(counts.max(axis=1).sum() >= 0.85 * counts.sum())

    def equals(self, name: str, values: FloatArray, ratio: float = 1) -> bool:
        own = np.abs(self[name].values)
        return bool(own.any() and np.abs(own - np.abs(values) * ratio).sum() <= 0.01 * own.sum())

    def terms_of(self, name: str) -> dict[str, int]:
        """The two or more other flows that add up to this one, each with its sign; or none."""
        others = [each for each, flow in self.by_name.items() if each != name and flow.values.any()]
        if len(self.wall_s) < _FEWEST_ROWS or not 2 <= len(others) <= _MOST_TERMS:
            return {}
        rows = np.unique((np.arange(300) * 0.618034 % 1 * len(self.wall_s)).astype(int))
        target, terms = self[name].values[rows], np.array([self[each].values[rows] for each in others])
        if len(levels := np.unique(target)) < 4:
            return {}
        signs = np.array(list(product((0, 1, -1), repeat=len(others))))
        errors = np.abs(np.einsum("ij,jk->ik", signs, terms) - target).mean(axis=1)
        size = np.abs(target).mean()
        rounding = min(np.diff(levels).min() / 2, 0.1 * size)
        best = np.argmin(errors + 1e-3 * size * np.count_nonzero(signs, axis=1))
        found = {each: int(sign) for each, sign in zip(others, signs[best], strict=True) if sign}
        matter = all(np.abs(self[each].values[rows]).mean() > 3 * errors[best] for each in found)
        return found if len(found) >= 2 and matter and errors[best] <= max(0.02 * size, rounding) else {}

    def repeats(self, unit: Unit | None) -> set[str]:
        """The flows that give another again in a different unit, as a power beside its energy does.

        Of two without a unit, the one that fits `unit` is kept.
        """
        per_hour, repeated = HOUR_S / self.step_s, set()
        for pair in combinations(list(self.by_name)[:20], 2):
            small, large = sorted(pair, key=lambda name: np.abs(self[name].values).sum())
            one, other = self[small], self[large]
            if one.unit and other.unit and one.unit != other.unit:
                if self.equals(large, one.values):
                    repeated.add(large if one.unit.is_energy else small)
            elif per_hour > 1 and self.equals(large, one.values, per_hour):
                if one.role == other.role or "unknown" in (one.role, other.role):
                    repeated.add(small if unit and not unit.is_energy else large)
            elif one.role == other.role != "unknown" and one.role in ("import", "export"):
                is_phase = any(map(str.isdigit, small + large))
                repeated |= {pair[1]} if not is_phase and self.equals(large, one.values) else set()
        return repeated


def flows_of(rows: Rows, channels: Mapping[str, Channel], settings: Settings) -> MeterFlows:
    """A quick reading of each channel, good enough to compare them."""
    table, times, step_s = rows.table, rows.stamps.times, rows.stamps.step_s
    keys_s = times.instant_s
    if (keys_s[1:] > keys_s[:-1]).all():
        firsts = places = np.arange(len(keys_s))
    else:
        _, firsts, places = np.unique(keys_s, return_index=True, return_inverse=True)
    wall_s = times.wall_s[firsts]
    if times.offset_s is not None and isinstance(rows.zone, str) and not times.offset_s.any():
        wall_s = to_wall_s(wall_s, rows.zone)
    found = {}
    for name, channel in channels.items():
        values = rough_numbers(table, channel.column, settings)
        own = np.arange(len(values)) if channel.rows is None else channel.rows
        own = own[values[own] > -999 if settings.kind == "pv" else ~np.isnan(values[own])]
        own = own[np.argsort(places[own], kind="stable")]
        unit, amounts = _unit_of(rows, channel, own, settings), values[own]
        is_daily = step_s <= HOUR_S and _is_daily(keys_s[own], amounts, int(np.ptp(keys_s)))
        is_register = (
            settings.kind != "price"
            and (not unit or unit.is_energy)
            and _is_register(keys_s[own], amounts, channel, settings)
        )
        if is_register:
            own, amounts = own[1:], np.diff(amounts).clip(0)
        amounts = amounts * (unit.factor if unit else 1)
        if settings.kind == "price":
            total = amounts.sum() / max(len(amounts), 1)
        elif unit and not unit.is_energy and len(own):
            spans_s = lengths_s(keys_s[own], None, step_s)
            total = (amounts * np.where(spans_s, spans_s, step_s)).sum() / HOUR_S
        else:
            total, amounts = amounts.sum(), amounts * (HOUR_S / step_s if unit else 1)
        laid = np.zeros(len(wall_s))
        laid[places[own]] = amounts
        text = channel.text if channel.label is None else channel.label
        found[name] = Flow(text, role_of(text), unit, laid, float(total), is_daily, is_register)
    return MeterFlows(found, wall_s, step_s)


def _is_daily(instants_s: IntArray, values: FloatArray, span_s: int) -> bool:
    if len(values) > span_s / DAY_S + 2:  # then a day's total may stand in each of its rows
        instants_s = instants_s[1:][np.diff(values) != 0]
        if len(instants_s) < max(span_s / DAY_S / 2, 2):
            return False
    spacings_s = np.diff(instants_s)
    is_days = (spacings_s >= DAY_S - HOUR_S) & ((spacings_s + HOUR_S) % DAY_S <= 2 * HOUR_S)
    return bool(len(is_days) and is_days.all())


def _unit_of(rows: Rows, channel: Channel, own: IntArray, settings: Settings) -> Unit | None:
    table = rows.table
    unit = unit_in(channel.text)
    if not unit and len(own):
        beside = unit_column(table, channel.column)
        cells = [table.cells[name][int(own[0])] or "" for name in (channel.column, beside) if name]
        unit = next(filter(None, map(unit_in, cells)), None)
    return unit or settings.unit or declared_unit(table, channel.text)


def _is_register(instants_s: IntArray, values: FloatArray, channel: Channel, settings: Settings) -> bool:
    if settings.cumulative is not None:
        return settings.cumulative
    try:
        verdict = counts_up(instants_s, values, channel.text, settings)
    except InputError:
        return True
    return bool(len(values) and values[0] > 500) if verdict is None else verdict
