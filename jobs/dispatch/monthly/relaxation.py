"""A scenario as a linear programme that never prices a dispatch above its bill, and that programme's optima.

It leaves out that certain pairs of columns must not both be positive: the two sides of a hinge of the bill,
and a step's import and export, or charge and discharge, where doing both could pay. Choosing a side of a pair
puts a penalty on the other. So every choice is feasible, and with all pairs chosen the programme never prices
a dispatch below its bill. Everything is in the solver's units.
"""

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import highspy
import numpy as np
from scipy import sparse

from grids.arrays import BoolArray, FloatArray, IntArray
from jobs.dispatch.clock import clock_stopped
from jobs.dispatch.curve import TimeLimitError, UncertifiedError
from jobs.dispatch.lp.billing import BillRows
from jobs.dispatch.lp.compiler import Programme
from jobs.dispatch.lp.formulation import Formulation, Values
from jobs.dispatch.lp.highs import check, new_highs, run_linear
from jobs.dispatch.lp.interior import LinearProgramme, solve_interior
from jobs.model.battery import Dispatch
from jobs.model.bill import meter_bill
from jobs.model.convexity import NO_STEPS, extra_range, minimums_clash, wasting_per_kwh
from jobs.model.operation import operate

if TYPE_CHECKING:
    from jobs.dispatch.monthly.by_kernel import KernelSolver

_PENALTY = 1.25
"""Times the gain of a pair, so that raising both sides is never a tie."""
_FAR = 1e4
"""A bound on the capacity that is this large only slows an interior point down."""


class Pairs(NamedTuple):
    """Columns of which at most one is positive, and the most that raising both by one can gain."""

    first: IntArray
    second: IntArray
    gain: FloatArray

    def joined(self, other: "Pairs") -> "Pairs":
        return Pairs(
            np.append(self.first, other.first),
            np.append(self.second, other.second),
            np.append(self.gain, other.gain),
        )

    def cut(self, part: slice) -> "Pairs":
        return Pairs(self.first[part], self.second[part], self.gain[part])


class _Definitions(NamedTuple):
    """Equations that are each solved for one column: `constant + (rising + falling) x`."""

    constant: FloatArray
    rising: sparse.csr_matrix
    falling: sparse.csr_matrix

    @classmethod
    def of(
        cls, by_row: sparse.csr_matrix, lp: LinearProgramme, rows: Any, defined: IntArray, others: IntArray
    ) -> "_Definitions":
        """Each row's `defined` column, less that of `others` if there are any."""
        matrix, factor = by_row[rows].tocoo(), np.ones(len(defined))
        is_own = matrix.col == defined[matrix.row]
        factor[matrix.row[is_own]] = matrix.data[is_own]
        is_own |= matrix.col == (others if len(others) else defined)[matrix.row]
        values = np.where(is_own, 0.0, -matrix.data / factor[matrix.row])
        rising, falling = (
            sparse.csr_matrix((values[part], (matrix.row[part], matrix.col[part])), matrix.shape)
            for part in (values > 0, values < 0)
        )
        return cls(lp.row_upper[rows] / factor, rising, falling)

    def ranges(self, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For any x within the bounds."""
        constant, rising, falling = self
        return constant + rising @ lower + falling @ upper, constant + rising @ upper + falling @ lower


class Relaxation:
    """`pairs` lists the `hinges` of the bill, then the steps' pairs."""

    def __init__(self, model: Formulation) -> None:
        self.model, self.long = model, model.site.is_long
        programme = Programme(replace(model.shape, battery_binaries=NO_STEPS, meter_binaries=NO_STEPS))
        self.lp = lp = LinearProgramme.of(programme, model.data(math.inf))
        self.columns = {name: np.arange(span.start, span.stop) for name, span in programme.columns.items()}
        self.rows = programme.rows
        self.capacity = int(self.columns["capacity"][0])
        self.assumed = self.columns["charge"][np.isinf(model.limits.most_charge_kw)]
        """The charges that nothing limits. They are held to `Formulation.assumed_limit_kw`."""
        lp.upper[self.assumed] = model.assumed_limit_kw / model.unit_kw

        assert model.shape.monthly
        rows, own = cast(BillRows, model.shape.monthly.rows), self.columns["monthly"]
        hinges = np.array(rows.hinges, dtype=float).reshape(-1, 5).T
        hinge_rows = self.rows["monthly"].start + hinges[0].astype(int)
        self.hinges, self.follows = len(rows.hinges), hinges[4] > 0
        self.shares = own[np.array(rows.shares, dtype=np.int64).reshape(-1, 4)]
        first, second = own[hinges[1:3].astype(int)]
        monthly = Pairs(first, second, hinges[3] / model.unit_per_kwh)
        self._meter_steps, steps, trades = self._step_pairs()
        self.pairs = monthly.joined(steps)
        by_row = lp.matrix.tocsr()
        self._readings = _Definitions.of(by_row, lp, self.rows["metering"], self.columns["reading"], NO_STEPS)
        self._hinges = _Definitions.of(by_row, lp, hinge_rows, first, second)
        curtails = bool(lp.upper[self.columns["curtailed"]].any())
        self._kernel = self._kernel_solver(limited=trades or curtails or model.shape.shared_inverter)

    def at_price(self, capital_per_kwh: float) -> "Relaxation":
        """With this price on the capacity. All else is shared."""
        other = copy.copy(self)
        other.lp = self.lp._replace(cost=self.lp.cost.copy())
        other.lp.cost[self.capacity] = capital_per_kwh / self.model.unit_per_kwh
        return other

    def _kernel_solver(self, *, limited: bool) -> "KernelSolver | None":
        if not self.long or self.model.shape.joint or self.model.shape.sized_power:
            return None
        with clock_stopped():
            from jobs.dispatch.monthly.by_kernel import KNOWN_ROWS, KernelSolver

        if any(span.start < span.stop and name not in KNOWN_ROWS for name, span in self.rows.items()):
            return None
        return KernelSolver(self.model, self.lp, self.columns, self.rows, limited=limited)

    def _step_pairs(self) -> tuple[IntArray, Pairs, bool]:
        """The steps that may sell above the marginal buy price, and their pairs and those of the battery.

        Also whether any step would do so but for its limits.
        """
        model, columns, upper = self.model, self.columns, self.lp.upper
        site, problem, prices = model.site, model.problem, model.site.prices
        buy, sell, lowest = prices.buy_per_kwh.copy(), prices.sell_per_kwh.copy(), np.empty(site.steps)
        for month in prices.months:
            span, (least, most) = slice(month.first, month.end), extra_range(month, exports=True)
            buy[span] += extra_range(month)[0]
            lowest[span] = np.minimum(buy[span], sell[span] + least)
            sell[span] = buy[span] if month.periods else sell[span] + most
        margin = sell - buy
        if prices.exports_can_be_wasted:
            lowest = np.minimum(lowest, wasting_per_kwh(problem))
        if minimums_clash(prices):
            most = max(extra_range(month)[1] for month in prices.months)
            lowest = -np.maximum(prices.buy_per_kwh + most, np.abs(lowest))
            margin = np.abs(margin) + most * (not prices.months[0].periods)
        tiers = [tier for month in prices.months for tier in month.tiers]
        peak_pays = any(tier.follows_demand and (tier.extra_per_kwh > 0) != tier.exports for tier in tiers)
        if peak_pays and not self.long:
            lowest, margin = (
                np.minimum(lowest, -_FAR * model.unit_per_kwh),
                margin + _FAR * model.unit_per_kwh,
            )
        if (
            min(lowest.min(), problem.stats.lowest_per_kwh) >= 0
            and not peak_pays
            and not model.limits.limits_exports
        ):
            upper[columns["curtailed"]] = 0.0
        waste = -lowest * problem.round_trip_loss - problem.battery.wear_per_kwh
        known = model.shape.battery_binaries
        waste[known] = np.maximum(waste[known], np.abs(prices.buy_per_kwh).max())

        def pairs(first: str, second: str, gain_per_kwh: FloatArray) -> tuple[IntArray, Pairs]:
            both = (upper[columns[first]] > 0) & (upper[columns[second]] > 0)
            steps = np.flatnonzero(both & (gain_per_kwh > 1e-12))
            gain = gain_per_kwh[steps] * site.step_h / model.unit_per_kwh
            return steps, Pairs(columns[first][steps], columns[second][steps], gain)

        (steps, meter), battery = (
            pairs("exported", "imported", margin),
            pairs("discharge", "charge", waste)[1],
        )
        return steps, meter.joined(battery), bool(margin.max() > 0)

    @property
    def hours(self) -> float:
        """A step charges or discharges at most the capacity divided by this."""
        return self.model.problem.battery.fastest_h(self.model.site.step_h)

    @property
    def largest(self) -> float:
        """A capacity with room for all that the limits let it charge."""
        battery, step_h = self.model.problem.battery, self.model.site.step_h
        ends = battery.initial_soc - battery.min_soc, battery.max_soc - battery.initial_soc
        share = min(each for each in (*ends, battery.max_soc - battery.final_soc) if each > 0)
        upper, least = self.lp.upper[self.columns["charge"]], self.lp.lower[self.columns["discharge"]]
        return 2 * (float(upper.sum() + least.sum()) + 1) * (step_h / share + self.hours)

    def bounds(self, low: float, high: float) -> tuple[FloatArray, FloatArray]:
        """Bounds that some optimum with a capacity in this range keeps to. Those of all pairs are finite."""
        lp, columns, site = self.lp, self.columns, self.model.site
        lower, upper = lp.lower.copy(), self._flow_bounds(high)
        lower[self.capacity], upper[self.capacity] = low, high
        import_kw = upper[columns["imported"]]
        upper[columns["excess"]] = site.step_h * import_kw.sum()
        for name in ("level", "billed_peak", "monthly"):
            upper[columns[name]] = np.minimum(
                upper[columns[name]], max(import_kw.max(), lower[columns["monthly"]].max())
            )
        upper[columns["monthly"][-1]] = math.inf  # The total, which is the last column.
        readings = columns["reading"]
        lower[readings], upper[readings] = self._readings.ranges(lower, upper)
        first, second = self.pairs.first[: self.hinges], self.pairs.second[: self.hinges]
        upper[first], upper[second] = lp.upper[first], lp.upper[second]
        upper[self.shares[:, 0]] = math.inf
        for _ in range(self.hinges):  # Each pass reaches the hinges that rest on those of the last.
            before = upper[first] + upper[second]
            least, most = self._hinges.ranges(lower, upper)
            upper[first], upper[second] = np.clip(most, 0, upper[first]), np.clip(-least, 0, upper[second])
            upper[self.shares[:, 0]] = upper[self.shares[:, 1]]
            if (upper[first] + upper[second] == before).all():
                break
        return lower, upper

    def _net_kw(self) -> tuple[FloatArray, FloatArray]:
        """The least and the most load less PV, which differ where the array's size is chosen."""
        model, lp = self.model, self.lp
        shares = np.ones(2)
        if "pv_share" in self.columns:
            shares = np.append(lp.lower[self.columns["pv_share"]], lp.upper[self.columns["pv_share"]])
        net_kw = (model.site.load_kw - shares[:, None] * model.site.pv_kw) / model.unit_kw
        return net_kw.min(axis=0), net_kw.max(axis=0)

    def _flow_bounds(self, high: float) -> FloatArray:
        """The programme's upper bounds, with those of the flows cut to what this capacity can move."""
        upper, columns, connection = self.lp.upper.copy(), self.columns, self.model.problem.connection
        for name in ("charge", "discharge"):
            upper[columns[name]] = np.minimum(upper[columns[name]], high / self.hours)
        least_kw, most_kw = self._net_kw()
        draw_kw = upper[columns["charge"]] / connection.charge_efficiency + upper[columns["curtailed"]]
        output_kw = upper[columns["discharge"]] * connection.discharge_efficiency
        for name, reach_kw in (("imported", most_kw + draw_kw), ("exported", output_kw - least_kw)):
            upper[columns[name]] = np.clip(reach_kw, 0.0, upper[columns[name]])
        return upper

    def within(self, low: float, high: float) -> LinearProgramme:
        """The programme for this range of capacities, with chords that limit importing while exporting.

        An export is a convex function of the discharge, and an import of the charge and the curtailment.
        """
        lp, columns, problem = self.lp.copy(), self.columns, self.model.problem
        connection, spends = problem.connection, problem.battery.final_soc < problem.battery.initial_soc
        lp.lower[self.capacity] = low
        lp.upper[self.capacity] = high if high < _FAR or low == high or spends else math.inf
        upper = self._flow_bounds(high)
        lp.upper[upper == 0] = 0.0
        if high == 0:
            lp.upper[columns["available"]] = lp.upper[columns["headroom"]] = 0.0
        steps = self._meter_steps
        steps = steps[(upper[columns["exported"][steps]] > 0) & (upper[columns["imported"][steps]] > 0)]
        least_kw, most_kw = self._net_kw()
        output = {"discharge": connection.discharge_efficiency}
        draw = {"charge": 1 / connection.charge_efficiency, "curtailed": 1.0}
        for name, idle_kw, factors, chosen in (
            ("exported", -least_kw, output, steps[most_kw[steps] >= 0]),
            ("imported", most_kw, draw, steps[least_kw[steps] < 0]),
        ):
            push_kw = sum(factor * upper[columns[flow][chosen]] for flow, factor in factors.items())
            base_kw = np.maximum(idle_kw[chosen], 0.0)
            slope = (np.maximum(idle_kw[chosen] + push_kw, 0.0) - base_kw) / np.maximum(push_kw, 1e-12)
            terms = [(columns[flow][chosen], -factor * slope) for flow, factor in factors.items()]
            lp = with_rows(lp, [(columns[name][chosen], 1.0), *terms], base_kw)
        return lp

    def penalised(self, lp: LinearProgramme, sides: BoolArray, near: FloatArray) -> LinearProgramme:
        """With a side chosen for the leading pairs, and each share as its tangent at the values `near`."""
        first, second, gain = self.pairs.cut(slice(len(sides)))
        lp = lp.copy()
        np.add.at(lp.cost, np.where(sides, second, first), _PENALTY * gain)
        borne, beyond, part, total = self.shares.T
        lp.lower[borne] = -math.inf
        whole = np.maximum(near[total], 1e-9)
        by_part, by_beyond = np.clip([near[beyond] / whole, near[part] / whole], 0.0, 1.0)
        terms = [(borne, -1.0), (part, by_part), (beyond, by_beyond), (total, -by_part * by_beyond)]
        return with_rows(lp, terms, np.zeros(len(borne)))

    def sides(self, values: FloatArray, count: int, ties: BoolArray | None = None) -> BoolArray:
        """For this many pairs, whether the first column is the larger."""
        lead = values[self.pairs.first[:count]] - values[self.pairs.second[:count]]
        sides = lead > 0
        if ties is not None:
            sides[: len(ties)] = np.where(np.abs(lead[: len(ties)]) < 1e-6, ties, sides[: len(ties)])
        return sides & (self.pairs.gain[:count] > 0)

    def alternating(self, values: FloatArray, high: float) -> BoolArray:
        """Sides for the steps' pairs. Where a run of steps does both, they take turns in that proportion."""
        upper, (first, second, _) = self._flow_bounds(high), self.pairs.cut(slice(self.hinges, None))
        used = [values[side] / np.maximum(upper[side], 1e-12) for side in (first, second)]
        meter = len(self._meter_steps)
        share = used[0].copy()
        surplus = np.flatnonzero(self._net_kw()[0][self._meter_steps] < 0)
        share[surplus] = 1 - used[1][surplus]
        share[meter:] = (used[0] / np.maximum(used[0] + used[1], 1e-12))[meter:]
        return np.diff(np.floor(np.clip(share, 0, 1).cumsum() + 0.25), prepend=0.0) > 0

    def solve(self, lp: LinearProgramme, deadline_s: float) -> tuple[FloatArray, FloatArray] | None:
        """Values and duals; None if no dispatch holds the limits."""
        for solve in (self._kernel.solve, _by_piqp) if self._kernel else (_by_piqp,) * self.long:
            try:
                return solve(lp, deadline_s)
            except TimeLimitError:
                raise
            except UncertifiedError:
                pass
        highs = loaded_highs(lp)
        if not run_linear(highs, deadline_s, warm=not self.long):
            return None
        solution = highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def named(self, values: FloatArray) -> Values:
        return lambda name: values[self.columns[name]]

    def priced(self, values: FloatArray) -> tuple[float, Dispatch]:
        """The objective with the exact bill in place of the programme's, and the dispatch that it is for."""
        model, columns, cost = self.model, self.columns, self.lp.cost
        sizes = np.concatenate([columns.get(name, NO_STEPS) for name in _SIZES])
        capital = float(cost[sizes] @ values[sizes])
        dispatch = model.dispatch(max(values[self.capacity], 0.0) * model.unit_kw, self.named(values))
        wear = float(cost[columns["discharge"]] @ dispatch.discharge_kw) / model.unit_kw
        if "pv_share" in columns:  # Only its sizes and its total are used.
            grid_kw = (values[columns["imported"]] - values[columns["exported"]]) * model.unit_kw
            options = [replace(dispatch, import_kw=np.maximum(grid_kw, 0), export_kw=np.maximum(-grid_kw, 0))]
        else:  # A month's terms can make curtailing pay at any step price.
            cell_kw, wanted_kw = (
                dispatch.charge_kw - dispatch.discharge_kw,
                values[columns["curtailed"]] * model.unit_kw,
            )
            options = [dispatch, operate(model.problem, dispatch.usable_kwh[0], cell_kw, wanted_kw)]
        bills = [meter_bill(model.site, each.import_kw, each.export_kw).total for each in options]
        best = int(bills[-1] < bills[0] - 1e-9 * model.unit_cost)
        return bills[best] / model.unit_cost + wear + capital, options[best]


_SIZES = ("capacity", "power", "pv_share", "rebated")


def _by_piqp(lp: LinearProgramme, deadline_s: float) -> tuple[FloatArray, FloatArray]:
    optimum = solve_interior(lp, deadline_s)
    return optimum.values, optimum.duals


def with_rows(lp: LinearProgramme, terms: list[tuple[IntArray, Any]], upper: FloatArray) -> LinearProgramme:
    """With one more row for each of `upper`. A term is a column and a coefficient for each of them."""
    if not (count := len(upper)):
        return lp
    columns = np.concatenate([np.broadcast_to(column, count) for column, _ in terms])
    values = np.concatenate([np.broadcast_to(value, count) for _, value in terms])
    rows = sparse.csc_matrix(
        (values, (np.tile(np.arange(count), len(terms)), columns)), (count, len(lp.cost))
    )
    rows.eliminate_zeros()
    return lp._replace(
        matrix=sparse.vstack([lp.matrix, rows], format="csc"),
        row_lower=np.append(lp.row_lower, np.full(count, -math.inf)),
        row_upper=np.append(lp.row_upper, upper),
    )


def loaded_highs(lp: LinearProgramme) -> Any:
    highs, matrix = new_highs(), lp.matrix
    sizes = len(lp.cost), len(lp.row_lower), matrix.nnz
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), lp.constant
    vectors = lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper
    entries = matrix.indptr[:-1], matrix.indices, matrix.data
    check(highs.passModel(*sizes, *form, *vectors, *entries, np.zeros(len(lp.cost), dtype=np.int32)))
    return highs
