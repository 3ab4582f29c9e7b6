"""All of a bill but its step prices, as the small linear programme that the kernel carries beside the steps.

It holds the plain demand charges and tiers, and whatever rows `jobs.dispatch.lp.billing` writes. Powers and
the energies of one step count in typical powers, and costs in typical prices of such an energy.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.arrays import BoolArray, FloatArray, IntArray
from grids.tariffs.prices import Prices

if TYPE_CHECKING:
    from jobs.dispatch.lp.billing import MonthlyTerms

NO_LIMIT = 1e9
_MARGIN = 10
"""By at least this much a column starts above what its rows need."""


@dataclass(frozen=True, eq=False)
class MonthlyRows:
    """The unknowns are the columns, then the rows, of which the last `equations` hold with equality.

    Unknown j has the members `first[j] : first[j + 1]`, which are steps. A column with members is a peak: it
    is at least the import of each. A row adds up their imports and exports, weighted, and its entries.
    """

    cost: FloatArray
    """For each column."""
    constant: float
    first: IntArray
    step: IntArray
    per_import: FloatArray
    per_export: FloatArray
    entry_row: IntArray
    entry_column: IntArray
    entry: FloatArray
    bound: FloatArray
    """The least value of each member's row of a peak, and then of each unknown."""
    equations: int
    window_peak: IntArray
    """For the row of an averaging window, the column that it stays below; -1 for any other unknown."""
    places: dict[str, IntArray]
    """The unknowns of each family, by its name in the Pyomo model."""

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def unknowns(self) -> int:
        return len(self.first) - 1

    @cached_property
    def terms(self) -> tuple[Any, ...]:
        entries = self.entry_row, self.entry_column, self.entry
        return self.first, self.step, self.per_import, self.per_export, *entries

    @cached_property
    def reach(self) -> FloatArray:
        """For each column, the steps whose flows it may add up."""
        counts = np.diff(self.first)
        reach = np.full(self.columns, float(counts[self.columns :].max(initial=1)))
        reach[np.flatnonzero(counts[: self.columns])] = 1.0
        return reach

    @cached_property
    def least_duals(self) -> FloatArray:
        """For the row of each unknown, a dual to start from that is of the order of its columns' costs."""
        is_priced = self.is_bounded & (np.diff(self.first[: self.columns + 1]) == 0)
        duals = np.pad(np.abs(self.cost) * is_priced, (0, self.unknowns - self.columns))
        np.maximum.at(duals, self.entry_row, 0.3 * np.abs(self.cost[self.entry_column] / self.entry))
        return duals

    @cached_property
    def is_bounded(self) -> BoolArray:
        """For each column, whether it has a lower bound. That is never negative."""
        return self.bound[self.first[self.columns] :][: self.columns] >= 0

    @cached_property
    def owner(self) -> IntArray:
        """For each member, its unknown."""
        return np.repeat(np.arange(self.unknowns), np.diff(self.first))

    def start(self, imports: FloatArray) -> FloatArray:
        """Columns that hold the rows, with room to spare, while the site imports this much.

        The entries are in the order in which their rows define the columns, so one pass does.
        """
        columns, owner, least = self.columns, self.owner, self.bound[self.first[self.columns] :]
        flows, peak = imports[self.step], np.where(owner < columns, owner, self.window_peak[owner])
        highest = np.full(columns, -np.inf)
        np.maximum.at(highest, peak[peak >= 0], flows[peak >= 0])
        values = {j: float(highest[j]) + _MARGIN for j in np.flatnonzero(np.isfinite(highest)).tolist()}
        need = least - np.bincount(owner, (self.per_import + self.per_export) * flows, len(least))
        rows: dict[int, dict[int, float]] = defaultdict(dict)
        used = self.window_peak[self.entry_row] < 0
        for row, column, entry in zip(*(part[used].tolist() for part in self.terms[4:]), strict=True):
            rows[row][column] = entry
        for row, entries in rows.items():
            short = need[row] - sum(entry * values.get(j, 0.0) for j, entry in entries.items())
            moved = [j for j in entries if j not in values]
            if not moved and short > 0:  # A billed demand is above several peaks.
                moved = [j for j, entry in entries.items() if entry > 0]
            for j in moved:
                values[j] = wanted = values.get(j, 0.0) + short / entries[j]
                if self.is_bounded[j]:
                    values[j] = max(wanted, least[j]) + _MARGIN + 0.1 * abs(wanted)
        return np.array([values.get(j, max(least[j], 0.0) + 1) for j in range(columns)])


class _Writer:
    """Collects families of unknowns under the names that the Pyomo model gives them: columns, then rows."""

    def __init__(self) -> None:
        self.places: dict[str, IntArray] = {}
        self._parts: dict[str, list[Any]] = defaultdict(list)

    def add(self, name: str, bound: Any, cost: Any = 0.0, *, is_equation: Any = False) -> IntArray:
        self.places[name] = places = sum(map(len, self.places.values())) + np.arange(len(bound))
        self._extend(len(bound), bound=bound, cost=cost, is_equation=is_equation)
        return places

    def members(
        self, owner: IntArray, step: IntArray, per_import: Any = 0.0, per_export: Any = 0.0, least: Any = 0.0
    ) -> None:
        self._extend(
            len(step), owner=owner, step=step, per_import=per_import, per_export=per_export, least=least
        )

    def entries(self, row: IntArray, column: IntArray, entry: Any) -> None:
        self._extend(len(row), row=row, column=column, entry=entry)

    def _extend(self, count: int, **parts: Any) -> None:
        for key, part in parts.items():
            self._parts[key].append(np.broadcast_to(part, count))

    def __getitem__(self, key: str) -> Any:
        return np.concatenate(self._parts[key])


def monthly_rows(
    prices: Prices, terms: "MonthlyTerms | None", net_kw: FloatArray, step_h: float, unit_kw: float,
    unit_per_kwh: float,
) -> MonthlyRows:  # fmt: skip
    """`terms` must be compiled in these units."""
    out, demand, tiers = _Writer(), prices.demand, prices.tiers
    per_kw = np.array([each.per_kw for each in demand]) / (step_h * unit_per_kwh)
    peak, step = _flattened([each.steps for each in demand])
    free_kw = np.array([each.above_kw for each in demand])[peak]
    out.members(out.add("billed_peak", np.zeros(len(demand)), per_kw)[peak], step, least=-free_kw / unit_kw)
    per_kwh = np.array([each.extra_per_kwh for each in tiers]) / unit_per_kwh
    excess = out.add("excess", np.zeros(len(tiers)), per_kwh / step_h)
    if terms:
        shape, rows = terms.shape, terms.shape.rows
        assert rows
        out.add("level", np.zeros(shape.window_levels.max(initial=-1) + 1))
        out.add("reading", np.full(len(shape.reading_steps), -NO_LIMIT))
        out.add("monthly", np.maximum(rows.lower, -NO_LIMIT), rows.cost / step_h)
    columns = len(out["cost"])
    allowance = out.add("allowance", [-each.above_kwh / unit_kw for each in tiers])
    tier, step = _flattened([each.steps for each in tiers])
    out.members(allowance[tier], step, -step_h)
    out.entries(allowance, excess, 1.0)
    if terms:
        _add_terms(out, terms)
    return _finished(out, columns, net_kw / unit_kw)


def _flattened(groups: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    """For each step of each group, the group's number and the step."""
    sizes = np.array([len(steps) for steps in groups], dtype=np.int64)
    return np.repeat(np.arange(len(groups)), sizes), np.concatenate([np.zeros(0, dtype=np.int64), *groups])


def _add_terms(out: _Writer, terms: "MonthlyTerms") -> None:
    """A window of one step is a member of its peak, and a longer one a row."""
    (reading_steps, steps, sizes, levels, rows), data, places = *terms, out.places
    assert rows
    peak, is_long = places["level"][levels], sizes > 1
    in_long = np.repeat(is_long, sizes)
    out.members(peak[~is_long], steps[~in_long])
    windows = out.add("window", np.zeros(is_long.sum()))
    out.members(np.repeat(windows, sizes[is_long]), steps[in_long], -data["window_share"][in_long])
    out.entries(windows, peak[is_long], 1.0)

    metering = out.add("metering", np.zeros(len(reading_steps)), is_equation=True)
    reading, step = _flattened(reading_steps)
    out.members(metering[reading], step, -data["per_import"], -data["per_export"])
    out.entries(metering, places["reading"], 1.0)

    own = out.add("rows", -rows.row_upper, is_equation=rows.row_lower == rows.row_upper)
    for name, (row, member, entry) in rows.entries.items():
        out.entries(own[row], places[name][member], -entry)
    is_capped = np.isfinite(rows.upper) & (rows.upper > rows.lower)
    out.entries(out.add("caps", -rows.upper[is_capped]), places["monthly"][is_capped], -1.0)
    places["fixed"] = places["monthly"][rows.upper == rows.lower]


def _finished(out: _Writer, columns: int, net: FloatArray) -> MonthlyRows:
    """Take out the fixed columns and the row of the total, and put the equations last."""
    places, bound, cost, constant = out.places, out["bound"].astype(float), out["cost"][:columns], 0.0
    row, column, entry = out["row"], out["column"], out["entry"]
    is_equation, used = out["is_equation"], np.ones(len(row), dtype=bool)
    if "rows" in places:
        fixed, total, in_total = places.pop("fixed"), places["monthly"][-1], row == places["rows"][-1]
        price = cost[total] / entry[in_total & (column == total)].item()
        np.subtract.at(cost, column[in_total], price * entry[in_total])
        constant = price * bound[places["rows"][-1]] + float(cost[fixed] @ bound[fixed])
        is_fixed = np.isin(column, fixed)
        np.subtract.at(bound, row[is_fixed], (entry * bound[column])[is_fixed])
        spare = np.append(fixed, total)  # They stay as columns of no row, whose optimum is 0.
        used, cost[spare], bound[spare], bound[places["rows"][-1]] = ~in_total & ~is_fixed, 1.0, 0.0, 0.0
    owner, step, per_export = out["owner"], out["step"], out["per_export"]
    bound += np.bincount(owner, per_export * net[step], len(bound))

    order = np.argsort(is_equation, kind="stable")
    place = np.argsort(order)
    members = np.argsort(place[owner], kind="stable")
    first = np.append(0, np.bincount(place[owner], minlength=len(order)).cumsum())
    by_row = np.flatnonzero(used)[np.argsort(row[used], kind="stable")]
    window_peak, is_window = np.full(len(order), -1), np.isin(row, places.get("window", ()))
    window_peak[place[row[is_window]]] = column[is_window]
    return MonthlyRows(
        cost, constant, first, step[members], out["per_import"][members], per_export[members],
        place[row[by_row]], column[by_row], entry[by_row],
        np.append(out["least"][members[: first[columns]]], bound[order]), int(is_equation.sum()), window_peak,
        {name: place[unknowns] for name, unknowns in places.items()},
    )  # fmt: skip
