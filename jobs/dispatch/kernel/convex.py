"""The dynamic programme for convex step costs: a forward pass for the cost, a backward pass for the duals.

The least cost of each stored energy is convex, so it is a set of pieces in order of slope. A step adds
its own. Whatever then lies below the floor is the cheapest energy, and is taken for good; whatever lies
above the ceiling is the dearest, and is dropped. The set is a three-level bitmap over the ranks, so
neither its size nor the number of distinct prices slows a step.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from grids.arrays import FloatArray, IntArray
from jobs.dispatch.kernel.compiling import compiled, helper
from jobs.dispatch.kernel.step_costs import Pieces, StepCosts
from jobs.dispatch.kernel.storage import Backup
from jobs.model.problem import Problem

_HELD, _TAKEN, _DROPPED = 0, 1, 2
_FLOOR, _CEILING, _BEYOND_DISCHARGE, _BEYOND_CHARGE = 0, 1, 2, 3
_AHEAD = 24

Marks = NDArray[np.int32]


class StorageLimits(NamedTuple):
    """Bounds on the stored energy, counted from its level at the start, which is the least at the end."""

    floor_kwh: float
    ceiling_kwh: float
    step_kwh: float
    """The largest change in one step, either way."""
    backup_kwh: FloatArray
    """A second floor for each step; empty without a backup."""

    @classmethod
    def per_kwh(cls, problem: Problem) -> "StorageLimits":
        """The limits of each kWh of capacity. `backup_kwh` has one value, by which that floor moves."""
        battery = problem.battery
        floor, ceiling = (float(soc - battery.initial_soc) for soc in (battery.min_soc, battery.max_soc))
        return cls(
            floor,
            ceiling,
            min(problem.site.step_h / battery.charge_time_h, ceiling - floor),
            np.array([Backup.of(problem).share]),
        )

    def times(self, capacity_kwh: float, reach_kwh: float, backup: Backup) -> "StorageLimits":
        """The limits of a capacity, none further out than `reach_kwh`."""
        floor, ceiling, step, lowered = (
            share and share * capacity_kwh for share in (*self[:3], backup.share)
        )
        limits_kwh = max(floor, -reach_kwh), min(ceiling, reach_kwh), min(step, reach_kwh)
        return StorageLimits(*limits_kwh, backup.kwh + lowered)


def feasible(steps: StepCosts, limits: StorageLimits) -> bool:
    if steps.forced_kwh > limits.step_kwh + steps.tolerance_kwh or steps.forced_kwh == np.inf:
        return False
    lowest_kwh, highest_kwh = steps.pieces[:2]
    forced = steps.forced_kwh or len(limits.backup_kwh)
    return not forced or _stays_inside(lowest_kwh, highest_kwh, *limits, steps.tolerance_kwh)


@compiled
def _stays_inside(
    lowest: FloatArray,
    highest: FloatArray,
    floor: float,
    ceiling: float,
    max_change: float,
    backup: FloatArray,
    tolerance: float,
) -> bool:
    """Propagate the interval of reachable stored energies; False if it becomes empty."""
    bottom = top = 0.0
    for k in range(len(lowest)):
        least = max(floor, backup[k]) if len(backup) else floor
        bottom = max(bottom + max(lowest[k], -max_change), least)
        top = min(top + min(highest[k], max_change), ceiling)
        if top < least - tolerance or bottom > ceiling + tolerance:
            return False
    return top >= -tolerance


class ConvexOptimum(NamedTuple):
    cost: float
    """Beyond that of changing the store as little as each step allows, as is `discharged_kwh`."""
    discharged_kwh: float
    moved_kwh: FloatArray
    """By rank: how much is charged or discharged at that slope."""
    dual_rank: IntArray
    """By step: the rank of the slope that equals the dual value of stored energy."""
    slope_per_kwh: float


def solve_convex(
    pieces: Pieces,
    per_kwh: FloatArray,
    direction: FloatArray,
    zero_rank: int,
    limits: StorageLimits,
    growth: StorageLimits,
) -> ConvexOptimum:
    """The optimum within feasible `limits`, and its slope if they widen at the rates of `growth`."""
    ranks, steps = len(per_kwh), len(pieces.lowest_kwh)
    amounts, marks = np.zeros((ranks, 3)), np.empty((steps, 4), dtype=np.int32)
    tree = (np.zeros((ranks >> shift) + 1, dtype=np.int64) for shift in (6, 12, 18))
    _forward(*pieces, *limits, amounts, marks, *tree)
    moved_kwh, dual_rank = np.empty(ranks), np.empty(steps, dtype=np.int64)
    cost, discharged_kwh = _settle(amounts, per_kwh, direction, zero_rank, moved_kwh)
    slope = _backward(marks, per_kwh, zero_rank, *growth, limits.floor_kwh, limits.backup_kwh, dual_rank)
    return ConvexOptimum(cost, discharged_kwh, moved_kwh, dual_rank, slope)


def piece_moves_kwh(
    pieces: Pieces, per_kwh: FloatArray, direction: FloatArray, zero_rank: int, limits: StorageLimits
) -> FloatArray:
    """What each piece adds to its step's change in an optimum. On a tie, energy is stored briefly."""
    order, own_rank = np.empty((2, len(pieces.rank) + 1), dtype=np.int64)
    _number_pieces(np.append(pieces.rank, zero_rank), np.zeros(len(per_kwh) + 1, np.int64), order, own_rank)
    apart, direction = pieces._replace(rank=own_rank[:-1]), direction[order]
    moved_kwh = solve_convex(apart, per_kwh[order], direction, int(own_rank[-1]), limits, limits).moved_kwh
    return (direction * moved_kwh)[apart.rank]


@compiled
def _number_pieces(rank: IntArray, below: IntArray, order: IntArray, own_rank: IntArray) -> None:
    """A counting sort that gives each piece a rank of its own, the later piece of a tie first."""
    for slope in rank:
        below[slope + 1] += 1
    for slope in range(1, len(below)):
        below[slope] += below[slope - 1]
    for piece in range(len(rank) - 1, -1, -1):
        own_rank[piece] = below[rank[piece]]
        order[own_rank[piece]] = rank[piece]
        below[rank[piece]] += 1


@helper
def _add(rank: int, leaves: IntArray, middle: IntArray, root: IntArray) -> None:
    leaves[np.uint64(rank >> 6)] |= 1 << (rank & 63)
    middle[np.uint64(rank >> 12)] |= 1 << (rank >> 6 & 63)
    root[np.uint64(rank >> 18)] |= 1 << (rank >> 12 & 63)


@helper
def _end_bit(word: int, side: int) -> int:
    return trailing_zeros(word) if side == _TAKEN else 63 - leading_zeros(word)


@helper
def _pop(rank: int, side: int, leaves: IntArray, middle: IntArray, root: IntArray) -> int:
    """Remove the cheapest rank or the dearest, which is not the only one, and find the next."""
    leaf = rank >> 6
    leaves[np.uint64(leaf)] ^= 1 << (rank & 63)
    if not leaves[np.uint64(leaf)]:
        node = leaf >> 6
        middle[np.uint64(node)] ^= 1 << (leaf & 63)
        if not middle[np.uint64(node)]:
            top = node >> 6
            root[top] ^= 1 << (node & 63)
            while not root[top]:
                top += 1 if side == _TAKEN else -1
            node = top << 6 | _end_bit(root[top], side)
        leaf = node << 6 | _end_bit(middle[np.uint64(node)], side)
    return leaf << 6 | _end_bit(leaves[np.uint64(leaf)], side)


@helper
def _cut(
    excess: float, side: int, near: int, far: int,
    amounts: FloatArray, leaves: IntArray, middle: IntArray, root: IntArray,
) -> int:  # fmt: skip
    """Take the cheapest `excess` kWh or drop the dearest. Returns the rank at which that ends."""
    while True:
        row = np.uint64(near)
        held = amounts[row, _HELD]
        amounts[row, side] += min(held, excess)
        amounts[row, _HELD] = max(held - excess, 0.0)
        if held >= excess or near == far:
            return near
        near, excess = _pop(near, side, leaves, middle, root), excess - held


@compiled
def _forward(
    lowest: FloatArray, highest: FloatArray, first: IntArray, start: FloatArray, end: FloatArray,
    rank: IntArray, floor: float, ceiling: float, max_change: float,
    backup: FloatArray, amounts: FloatArray, marks: Marks, leaves: IntArray, middle: IntArray,
    root: IntArray,
) -> float:  # fmt: skip
    """Fill in `amounts` by rank, and in `marks` the ranks at which each step's four limits cut.

    Reading ahead brings rows into the processor's cache. The sum is returned so that the reads are kept.
    """
    steps, top, last_piece = len(lowest), len(amounts) - 1, np.uint64(first[-1] - 1)
    bottom_kwh = top_kwh = read_ahead = 0.0
    cheapest = dearest = top  # The set starts with this piece of no length, and is never empty.
    _add(top, leaves, middle, root)
    for k in range(steps):
        beyond_discharge, beyond_charge = 0, top
        for piece in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            slope = rank[piece]
            read_ahead += amounts[np.uint64(rank[min(piece + np.uint64(_AHEAD), last_piece)]), _HELD]
            beyond_discharge = slope if start[piece] < -max_change else beyond_discharge
            beyond_charge = min(beyond_charge, slope if end[piece] > max_change else top)
            length = min(end[piece], max_change) - max(start[piece], -max_change)
            if length > 0:
                amounts[np.uint64(slope), _HELD] += length
                _add(slope, leaves, middle, root)
                cheapest, dearest = min(cheapest, slope), max(dearest, slope)
        bottom_kwh += max(lowest[k], -max_change)
        top_kwh += min(highest[k], max_change)
        least_kwh, at_floor, at_ceiling = floor if k < steps - 1 else 0.0, 0, top
        if len(backup):
            least_kwh = max(least_kwh, backup[k])
        if bottom_kwh < least_kwh:
            at_floor = _cut(least_kwh - bottom_kwh, _TAKEN, cheapest, dearest, amounts, leaves, middle, root)
            cheapest, bottom_kwh = at_floor, least_kwh
        if top_kwh > ceiling:
            at_ceiling = _cut(top_kwh - ceiling, _DROPPED, dearest, cheapest, amounts, leaves, middle, root)
            dearest, top_kwh = at_ceiling, ceiling
        marks[k, _FLOOR], marks[k, _CEILING] = at_floor, at_ceiling
        marks[k, _BEYOND_DISCHARGE], marks[k, _BEYOND_CHARGE] = beyond_discharge, beyond_charge
    return read_ahead


@compiled
def _settle(
    amounts: FloatArray, per_kwh: FloatArray, direction: FloatArray, zero_rank: int, moved: FloatArray
) -> tuple[float, float]:
    """Energy is worth nothing at the end. What is taken is charged; what is dropped, discharged."""
    cost = discharged = 0.0
    for rank in range(len(moved)):
        taken = amounts[rank, _TAKEN] + (amounts[rank, _HELD] if rank < zero_rank else 0.0)
        dropped = amounts[rank, _DROPPED] + (0.0 if rank < zero_rank else amounts[rank, _HELD])
        moved[rank] = taken if direction[rank] > 0 else dropped
        discharged += 0.0 if direction[rank] > 0 else dropped
        cost += direction[rank] * moved[rank] * per_kwh[rank]
    return cost, discharged


@compiled
def _backward(
    marks: Marks, per_kwh: FloatArray, zero_rank: int,
    floor: float, ceiling: float, max_change: float, lowered: FloatArray,
    floor_kwh: float, backup: FloatArray, dual_rank: IntArray,
) -> float:  # fmt: skip
    """The dual of stored energy changes only at a full or empty store. Returns the slope in capacity."""
    rank, dual, slope, last = zero_rank, 0.0, 0.0, len(marks) - 1
    for k in range(last, -1, -1):
        dual_rank[k] = rank = min(max(rank, marks[k, _FLOOR]), marks[k, _CEILING])
        later, dual = dual, per_kwh[np.uint64(rank)]
        unsold = per_kwh[np.uint64(marks[k, _BEYOND_DISCHARGE])] - dual
        unbought = dual - per_kwh[np.uint64(marks[k, _BEYOND_CHARGE])]
        bound = ceiling if dual < later else floor if k < last else 0.0
        if len(backup) and dual >= later and backup[k] > (floor_kwh if k < last else 0.0):
            bound = lowered[0]
        slope += bound * (dual - later) - max_change * max(unsold, unbought, 0.0)
    return slope
