"""The compiled linear algebra of the interior-point method.

The battery's two state equations hold throughout, so each Newton system is a linear-quadratic control
problem, which one Riccati recursion over the steps solves. Each peak or sum of the bill joins that recursion
as one more state, in a slot, while its steps last. `border` solves for those that the bill ties together.

Every constraint is a row `a . x - b = slack >= 0`. The rows stand in one flat array: a block of one row a
step for each kind, then a row for each step of each peak, then one for each of the bill's unknowns. Those are
its columns, whose row is their lower bound, and then its own rows, of which the last may be equations.

`terms` is `MonthlyRows.terms`, and `schedule` is `EliminationPlan`, both as plain tuples.
`extra` is the slopes a of the rows curtailed - a[j, k] (draw charge - output discharge) >= b, which follow
`MAX_EXPORT`, and the share of a last row stored - share usable >= b, if `kinds` leaves room for that.
`battery` is `Storage`, then the AC energy drawn for a kWh charged, and that given for a kWh discharged.
"""

from typing import Any

import numpy as np

from grids.arrays import FloatArray
from jobs.dispatch.kernel.compiling import compiled, helper, vectorised

CHARGE, DISCHARGE, IMPORT, CURTAILED, STORED, USABLE = range(6)
MIN_CHARGE, MIN_DISCHARGE, MAX_CHARGE, MAX_DISCHARGE, RATE, FLOOR, CEILING = range(7)
MIN_IMPORT, MIN_EXPORT, MIN_CURTAILED, MAX_CURTAILED, MAX_IMPORT, MAX_EXPORT, FACETS = range(7, 14)
_PRIMAL_DAMPING, DUAL_DAMPING = 1e-9, 1e-8
"""Proximal terms. They keep the weights in a range in which rounding does not spoil a direction."""
_ROUNDING = 1e-15

Battery = tuple[float, ...]
Arrays = tuple[Any, ...]


@compiled
def row_values(
    battery: Battery, kinds: int, extra: Arrays, columns: int, terms: Arrays, x: FloatArray,
    level: FloatArray,
    out: FloatArray,
) -> None:  # fmt: skip
    """`a . x` of every row."""
    floor, ceiling, rate, _, _, _, _, _, draw, output = battery
    n = np.uint64(x.shape[1] - 1)
    c, d, bought, curtailed, stored, usable = x[0], x[1], x[2], x[3], x[4, 1:], x[5, 1:]
    for k in range(n):
        out[_at(MIN_CHARGE, n, k)], out[_at(MAX_CHARGE, n, k)] = c[k], -c[k]
        out[_at(MIN_DISCHARGE, n, k)], out[_at(MAX_DISCHARGE, n, k)] = d[k], -d[k]
        out[_at(RATE, n, k)] = rate * x[USABLE, k] - c[k] - d[k]
    for k in range(n):
        out[_at(FLOOR, n, k)] = stored[k] - floor * usable[k]
        out[_at(CEILING, n, k)] = ceiling * usable[k] - stored[k]
        out[_at(MIN_IMPORT, n, k)] = bought[k]
        out[_at(MIN_EXPORT, n, k)] = bought[k] - curtailed[k] - draw * c[k] + output * d[k]
    out[_at(FLOOR, n, n - 1)] = x[STORED, -1]
    for k in range(n if kinds > MIN_CURTAILED else np.uint64(0)):
        out[_at(MIN_CURTAILED, n, k)], out[_at(MAX_CURTAILED, n, k)] = curtailed[k], -curtailed[k]
        out[_at(MAX_IMPORT, n, k)], out[_at(MAX_EXPORT, n, k)] = -bought[k], -out[_at(MIN_EXPORT, n, k)]
    facets, share = extra
    for j in range(len(facets)):
        for k in range(n):
            out[_at(FACETS + j, n, k)] = curtailed[k] - facets[j, k] * (draw * c[k] - output * d[k])
    for k in range(n if kinds > FACETS + len(facets) else np.uint64(0)):
        out[_at(kinds - 1, n, k)] = stored[k] - share * usable[k]
    first, step, per_import, per_export, entry_row, entry_column, entry = terms
    sold, rest, own = out[_at(MIN_EXPORT, n, 0) :], out[_at(kinds, n, 0) :], first[columns]
    for j in range(len(first) - 1):
        total = level[j] if j < columns else 0.0
        for member in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            at = np.uint64(step[member])
            if j < columns:
                rest[member] = total - bought[at]
            else:
                total += per_import[member] * bought[at] + per_export[member] * sold[at]
        rest[own + j] = total
    for e in range(len(entry)):
        rest[own + entry_row[e]] += entry[e] * level[entry_column[e]]


@helper
def _at(kind: int, steps: int, k: int) -> np.uint64:
    return np.uint64(kind) * np.uint64(steps) + np.uint64(k)


@compiled
def gradient(
    battery: Battery, kinds: int, extra: Arrays, columns: int, terms: Arrays, cost: FloatArray,
    level_cost: FloatArray,
    dual: FloatArray, row_dual: FloatArray, x: FloatArray, level: FloatArray,
) -> None:  # fmt: skip
    """Each variable's cost, less its column of the rows times `dual`; for the bill's own, `row_dual`."""
    floor, ceiling, rate, _, _, _, _, _, draw, output = battery
    n = np.uint64(x.shape[1] - 1)
    for k in range(n):
        sold, bought, curtailed = dual[_at(MIN_EXPORT, n, k)], dual[_at(MIN_IMPORT, n, k)], 0.0
        if kinds > MIN_CURTAILED:
            sold, bought = sold - dual[_at(MAX_EXPORT, n, k)], bought - dual[_at(MAX_IMPORT, n, k)]
            curtailed = sold - dual[_at(MIN_CURTAILED, n, k)] + dual[_at(MAX_CURTAILED, n, k)]
        power, empty, full = dual[_at(RATE, n, k)], dual[_at(FLOOR, n, k)], dual[_at(CEILING, n, k)]
        c = dual[_at(MAX_CHARGE, n, k)] - dual[_at(MIN_CHARGE, n, k)]
        d = dual[_at(MAX_DISCHARGE, n, k)] - dual[_at(MIN_DISCHARGE, n, k)]
        x[CHARGE, k] = cost[CHARGE, k] + c + power + draw * sold
        x[DISCHARGE, k] = cost[DISCHARGE, k] + d + power - output * sold
        x[IMPORT, k], x[CURTAILED, k] = cost[IMPORT, k] - bought - sold, cost[CURTAILED, k] + curtailed
        later = _at(1, 1, k)
        x[STORED, later] = full - empty
        x[USABLE, later] = floor * empty - ceiling * full - rate * dual[_at(RATE, n, later)]
    x[STORED, 0], x[USABLE, 0] = 0.0, -rate * dual[_at(RATE, n, 0)]
    x[USABLE, -1] = -ceiling * dual[_at(CEILING, n, n - 1)]
    facets, share = extra
    for j in range(len(facets)):
        for k in range(n):
            on_facet = dual[_at(FACETS + j, n, k)]
            x[CURTAILED, k] -= on_facet
            x[CHARGE, k] += draw * facets[j, k] * on_facet
            x[DISCHARGE, k] -= output * facets[j, k] * on_facet
    for k in range(n if kinds > FACETS + len(facets) else np.uint64(0)):
        x[STORED, _at(1, 1, k)] -= dual[_at(kinds - 1, n, k)]
        x[USABLE, _at(1, 1, k)] += share * dual[_at(kinds - 1, n, k)]
    first, step, per_import, per_export, entry_row, entry_column, entry = terms
    rest = dual[_at(kinds, n, 0) :]
    for j in range(columns):
        total = rest[first[columns] + j]
        for member in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            x[IMPORT, np.uint64(step[member])] += rest[member]
            total += rest[member]
        level[j] = level_cost[j] - total
    for j in range(len(row_dual)):
        for member in range(np.uint64(first[columns + j]), np.uint64(first[columns + j + 1])):
            at, sold = np.uint64(step[member]), row_dual[j] * per_export[member]
            x[IMPORT, at] -= row_dual[j] * per_import[member] + sold
            x[CURTAILED, at] += sold
            x[CHARGE, at] += draw * sold
            x[DISCHARGE, at] -= output * sold
    for e in range(len(entry)):
        level[entry_column[e]] -= entry[e] * row_dual[entry_row[e] - columns]


@compiled
def eliminate_states(battery: Battery, x: FloatArray) -> float:
    """Pass the states' gradient on to the flows that change them. Returns the capacity's."""
    floor, _, _, start, _, retention, fade, refill, _, _ = battery
    stored = usable = 0.0
    for k in range(x.shape[1] - 2, -1, -1):
        stored, usable = stored + x[STORED, k + 1], usable + x[USABLE, k + 1]
        x[CHARGE, k] += stored
        x[DISCHARGE, k] -= refill * stored + fade * usable
        stored, usable = retention * stored, usable + (1 - retention) * floor * stored
    return usable + x[USABLE, 0] + start * stored


# The columns of a step's factor. With its levels at zero, the optimal change of a step's flows is
#   d = -gradient_d * _D - _D_S * stored - _D_U * usable
#   c = -gradient_c * _C - _C_S * stored - _C_U * usable - _C_D * d
# and the facets add _Q_DRAW times the battery's draw to what is curtailed.
_C, _C_D, _C_S, _C_U, _D, _D_S, _D_U, _I, _I_NEED, _Q, _Q_SHARE, _Q_DRAW = range(12)


@helper
def _rotate(pivot: float, weight: float, entry: float) -> tuple[float, float, float, float]:
    """A Givens rotation without square roots (Gentleman 1973), which adds a weighted row to a pivot row.

    Returns the new pivot, the weight left to the row, and the shares of the old pivot row and of the row in
    the new one. Nothing is subtracted, so weights may differ by any factor.
    """
    total = pivot + weight * entry * entry
    inverse = 1 / total
    return total, weight * pivot * inverse, pivot * inverse, weight * entry * inverse


@helper
def _dot(flows: FloatArray, charge: float, discharge: float, bought: float, curtailed: float) -> float:
    battery = flows[CHARGE] * charge + flows[DISCHARGE] * discharge
    return battery + (flows[IMPORT] * bought + flows[CURTAILED] * curtailed)


@compiled
def factorise(
    battery: Battery, kinds: int, extra: Arrays, columns: int, terms: Arrays, schedule: Arrays,
    weight: FloatArray,
    factor: FloatArray, coupling: FloatArray, pivots: FloatArray, diagonal: FloatArray, blocks: FloatArray,
    front: FloatArray,
) -> float:  # fmt: skip
    """The Riccati recursion. Returns the curvature in the capacity, with the border held still.

    The cost to go is `alpha (stored + beta usable)^2 + omega usable^2`, plus the terms of `front`, which
    has a row for each slot: its Hessian against all slots, the stored energy and the usable capacity.
    `coupling` ties each slot to a step's four flows. `pivots` keeps the row of `front` with which each local
    unknown leaves the recursion, and `blocks` the rows that each segment leaves to the border.
    """
    floor, ceiling, rate, start, _, retention, fade, refill, draw, output = battery
    first, step, per_import, per_export, _, _, _ = terms
    slot, link, link_entry, private, local, local_start, segment_start, held = schedule
    n, slots, leak = len(factor), len(front), (retention - 1) * floor
    rest, waiting, segment = weight[_at(kinds, n, 0) :], len(local) - 1, len(held) - 1
    for k in range(n):
        factor[k, _I] = _PRIMAL_DAMPING + weight[_at(MIN_IMPORT, n, k)]
        for i in range(slots):
            coupling[k, i, IMPORT] = coupling[k, i, CURTAILED] = 0.0
    for j in range(len(first) - 1):
        total = rest[first[columns] + j]
        for member in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            at, place = np.uint64(step[member]), np.uint64(slot[j])
            if j < columns:
                coupling[at, place, IMPORT], total = -rest[member], total + rest[member]
                factor[at, _I] += rest[member]
            else:
                coupling[at, place, IMPORT] = per_import[member] + per_export[member]
                coupling[at, place, CURTAILED] = -per_export[member]
        diagonal[j] = _PRIMAL_DAMPING + total if j < columns else -1 / total
    for j in private:
        diagonal[link[j]] -= link_entry[j] ** 2 / diagonal[j]
    for i in range(slots):
        for m in range(slots + 2):
            front[i, m] = 0.0
    alpha = beta = omega = 0.0
    facets, share = extra
    for k in range(n - 1, -1, -1):
        f = factor[k]
        sold, bought, f[_Q], f[_Q_SHARE] = weight[_at(MIN_EXPORT, n, k)], f[_I], 0.0, 0.0
        follows = bend = 0.0
        if kinds > MIN_CURTAILED:
            sold, bought = sold + weight[_at(MAX_EXPORT, n, k)], bought + weight[_at(MAX_IMPORT, n, k)]
            curtailed = _PRIMAL_DAMPING + weight[_at(MIN_CURTAILED, n, k)] + weight[_at(MAX_CURTAILED, n, k)]
            for j in range(len(facets)):
                curtailed, left, old, new = _rotate(curtailed, weight[_at(FACETS + j, n, k)], 1.0)
                bend, follows = (
                    bend + left * (facets[j, k] - follows) ** 2,
                    old * follows + new * facets[j, k],
                )
            f[_Q] = 1 / (sold + curtailed)
            f[_Q_SHARE], sold = sold * f[_Q], sold * curtailed * f[_Q]
        f[_I] = 1 / (bought + sold)
        f[_I_NEED], f[_Q_DRAW] = sold * f[_I], follows

        # The meter's row, then the rate's.
        pivot_c = _PRIMAL_DAMPING + weight[_at(MIN_CHARGE, n, k)] + weight[_at(MAX_CHARGE, n, k)]
        pivot_d = _PRIMAL_DAMPING + weight[_at(MIN_DISCHARGE, n, k)] + weight[_at(MAX_DISCHARGE, n, k)]
        pivot_c, left, _, new = _rotate(pivot_c, bought * f[_I_NEED] * (1 + follows) ** 2 + bend, draw)
        c_d, pivot_d = -new * output, pivot_d + left * output * output
        pivot_c, left, old, new = _rotate(pivot_c, weight[_at(RATE, n, k)], 1.0)
        entry, c_d, c_u = 1 - c_d, old * c_d + new, -new * rate
        pivot_d, omega_before, _, new = _rotate(pivot_d, left, entry)
        d_u, omega_before = -new * rate, omega_before * rate * rate

        # The bounds on the next state, and then its two rows.
        low, empty = floor if k < n - 1 else 0.0, weight[_at(FLOOR, n, k)]
        walls, left, old, new = _rotate(empty, weight[_at(CEILING, n, k)], 1.0)
        middle, omega = -old * low - new * ceiling, omega + left * (ceiling - low) ** 2
        if kinds > FACETS + len(facets):
            walls, left, old, new = _rotate(walls, weight[_at(kinds - 1, n, k)], 1.0)
            middle, omega = old * middle - new * share, omega + left * (share + middle) ** 2
        alpha, left, old, new = _rotate(walls, alpha, 1.0)
        beta, omega = old * middle + new * beta, omega + left * (beta - middle) ** 2
        pivot_d, left, old, new = _rotate(pivot_d, omega, -fade)
        omega, d_u = omega_before + left * (1 + fade * d_u) ** 2, old * d_u + new
        row_d, row_u = -refill - beta * fade, beta - leak
        pivot_c, left, old, new = _rotate(pivot_c, alpha, 1.0)
        entry, left_u = row_d - c_d, row_u - c_u
        f[_C_D], f[_C_S], f[_C_U] = old * c_d + new * row_d, new * retention, old * c_u + new * row_u
        pivot_d, left, old, new = _rotate(pivot_d, left, entry)
        f[_C], f[_D], f[_D_S], f[_D_U] = 1 / pivot_c, 1 / pivot_d, new * retention, old * d_u + new * left_u
        alpha, beta = left * retention * retention, (left_u - entry * d_u) / retention

        for i in range(slots):
            on_curtailed, stored, usable = coupling[k, i, CURTAILED], front[i, slots], front[i, slots + 1]
            on_import = coupling[k, i, IMPORT] + f[_Q_SHARE] * on_curtailed
            need = (f[_I_NEED] * on_import + (1 - f[_Q_SHARE]) * on_curtailed) * (1 + follows)
            c = stored + draw * need
            d = -refill * stored - fade * usable - output * need - f[_C_D] * c
            coupling[k, i, IMPORT], coupling[k, i, CHARGE], coupling[k, i, DISCHARGE] = on_import, c, d
            front[i, slots] = retention * stored - f[_C_S] * c - f[_D_S] * d
            front[i, slots + 1] = usable - leak * stored - f[_C_U] * c - f[_D_U] * d
            c, d, on_import, on_curtailed = c * f[_C], d * f[_D], on_import * f[_I], on_curtailed * f[_Q]
            for m in range(i + 1):
                front[i, m] -= _dot(coupling[k, m], c, d, on_import, on_curtailed)
        while waiting >= 0 and local_start[waiting] == k:
            row, unknown, waiting = pivots[waiting], local[waiting], waiting - 1
            i, own = slot[unknown], diagonal[unknown]
            for m in range(slots + 2):
                cell = (m, i) if i < m < slots else (i, m)
                row[m], front[cell] = front[cell], 0.0
            if link[unknown] >= 0:
                row[slot[link[unknown]]] += link_entry[unknown]
            pivot = max(row[i] + own, _ROUNDING * own) if own > 0 else row[i] + own
            row[i] = 0.0
            for j in range(slots):
                for m in range(slots + 2):
                    front[j, m] -= row[j] * row[m] / pivot
            row[i], stored, usable = pivot, row[slots], row[slots + 1] - beta * row[slots]
            after = max(alpha - stored * stored / pivot, _ROUNDING * alpha)
            omega = max(omega - usable * usable / pivot * alpha / after, _ROUNDING * omega)
            alpha, beta = after, beta - stored * usable / pivot / after
        if k == segment_start[segment]:
            for i in range(held.shape[1]):
                for m in range(i + 1):
                    blocks[segment, i, m], front[i, m] = front[i, m], 0.0
                stored, usable = front[i, slots], front[i, slots + 1]
                blocks[segment, i, -2], blocks[segment, i, -1] = (
                    stored,
                    usable + (0.0 if k else start * stored),
                )
                front[i, slots], front[i, slots + 1] = i == 0, i == 1
            segment -= 1
    return alpha * (start + beta) ** 2 + omega


@compiled
def sweep_back(
    battery: Battery, schedule: Arrays, factor: FloatArray, coupling: FloatArray, pivots: FloatArray,
    diagonal: FloatArray, x: FloatArray, level: FloatArray, live: FloatArray,
) -> float:  # fmt: skip
    """Eliminate the gradient in `x` and `level`, in place. Returns what is left of it for the capacity."""
    floor, _, _, start, _, retention, fade, refill, draw, output = battery
    slot, link, link_entry, private, local, local_start, segment_start, held = schedule
    slots, waiting, segment, leak = len(live), len(local) - 1, len(held) - 1, (retention - 1) * floor
    for j in private:
        level[j] /= diagonal[j]
        level[link[j]] -= link_entry[j] * level[j]
    stored = usable = 0.0
    for i in range(slots):
        live[i] = 0.0
    for later in range(len(factor), 0, -1):
        k = np.uint64(later - 1)
        f, stored, usable = factor[k], stored + x[STORED, later], usable + x[USABLE, later]
        curtailed = f[_Q_SHARE] * x[CURTAILED, k]
        bought = x[IMPORT, k] + curtailed
        need = (f[_I_NEED] * bought - curtailed) * (1 + f[_Q_DRAW]) + f[_Q_DRAW] * x[CURTAILED, k]
        c = x[CHARGE, k] + draw * need + stored
        d = x[DISCHARGE, k] - output * need - fade * usable - refill * stored - f[_C_D] * c
        usable -= leak * stored + f[_C_U] * c + f[_D_U] * d
        stored = retention * stored - f[_C_S] * c - f[_D_S] * d
        bought, c, d = bought * f[_I], c * f[_C], d * f[_D]
        x[IMPORT, k], x[CHARGE, k], x[DISCHARGE, k] = bought, c, d
        x[CURTAILED, k] = curtailed = f[_Q] * x[CURTAILED, k]
        for i in range(slots):
            live[i] -= _dot(coupling[k, i], c, d, bought, curtailed)
        while waiting >= 0 and local_start[waiting] == later - 1:
            row, j, waiting = pivots[waiting], local[waiting], waiting - 1
            level[j] = (level[j] + live[slot[j]]) / row[slot[j]]
            for i in range(slots):
                live[i] = 0.0 if i == slot[j] else live[i] - row[i] * level[j]
            stored, usable = stored - row[slots] * level[j], usable - row[slots + 1] * level[j]
        if later - 1 == segment_start[segment]:
            for i in range(held.shape[1]):
                level[held[segment, i]] += live[i]
                live[i] = 0.0
            segment -= 1
    return usable + x[USABLE, 0] + start * stored


@compiled
def sweep_forward(
    battery: Battery, schedule: Arrays, factor: FloatArray, coupling: FloatArray, pivots: FloatArray,
    diagonal: FloatArray, x: FloatArray, level: FloatArray, live: FloatArray, usable: float,
) -> None:  # fmt: skip
    """Replace the eliminated gradient by the Newton direction, given that of the capacity and the border."""
    floor, _, _, start, _, retention, fade, refill, draw, output = battery
    slot, link, link_entry, private, local, local_start, segment_start, held = schedule
    slots, waiting, segment, leak, stored = len(live), 0, 0, (retention - 1) * floor, start * usable
    for k in range(len(factor)):
        if k == segment_start[segment]:
            for i in range(held.shape[1]):
                live[i] = level[held[segment, i]]
            segment += 1
        while waiting < len(local) and local_start[waiting] == k:
            row, j, waiting = pivots[waiting], local[waiting], waiting + 1
            live[slot[j]], total = 0.0, row[slots] * stored + row[slots + 1] * usable
            for i in range(slots):
                total += row[i] * live[i]
            live[slot[j]] = level[j] = -level[j] - total / row[slot[j]]
        f, bought, curtailed, c, d = factor[k], 0.0, 0.0, 0.0, 0.0
        for i in range(slots):
            on = coupling[k, i]
            bought, curtailed = bought + on[IMPORT] * live[i], curtailed + on[CURTAILED] * live[i]
            c, d = c + on[CHARGE] * live[i], d + on[DISCHARGE] * live[i]
        d = -x[DISCHARGE, k] - d * f[_D] - f[_D_U] * usable - f[_D_S] * stored
        c = -x[CHARGE, k] - c * f[_C] - f[_C_U] * usable - f[_C_S] * stored - f[_C_D] * d
        drawn = draw * c - output * d
        need = (1 + f[_Q_DRAW]) * drawn
        bought = f[_I_NEED] * need - x[IMPORT, k] - bought * f[_I]
        x[CURTAILED, k] = (
            f[_Q_SHARE] * (bought - need) - x[CURTAILED, k] - f[_Q] * curtailed + f[_Q_DRAW] * drawn
        )
        x[CHARGE, k], x[DISCHARGE, k], x[IMPORT, k] = c, d, bought
        x[STORED, k], x[USABLE, k] = stored, usable
        stored, usable = retention * stored - leak * usable - refill * d + c, usable - fade * d
    for flow in range(STORED):
        x[flow, -1] = 0.0
    x[STORED, -1], x[USABLE, -1] = stored, usable
    for j in private:
        level[j] = -level[j] - link_entry[j] * level[link[j]] / diagonal[j]


@vectorised
def weigh(
    inequalities: int, damping: float, slack: FloatArray, dual: FloatArray, residual: FloatArray,
    weight: FloatArray, target: FloatArray,
) -> None:  # fmt: skip
    """After a full step in direction x, a row's dual is `target - weight * a . x`."""
    for row in range(inequalities, len(slack)):
        weight[row], target[row] = 1 / damping, dual[row] - residual[row] / damping
    for row in range(inequalities):
        weight[row] = ratio = dual[row] / (slack[row] + damping * dual[row])
        target[row] = ratio * (damping * dual[row] - residual[row])


@vectorised
def step_lengths(
    damping: float, slack: FloatArray, dual: FloatArray, residual: FloatArray, weight: FloatArray,
    target: FloatArray, slack_step: FloatArray, dual_step: FloatArray,
) -> tuple[float, float, float, float, float]:  # fmt: skip
    """`slack_step` comes in as `a . x`. Returns the largest relative falls of a slack and of a dual."""
    slack_fall: Any = 0
    dual_fall: Any = 0
    by_slack = by_dual = by_both = 0.0
    for row in range(len(slack)):
        s, z = slack[row], dual[row]
        dz = target[row] - weight[row] * slack_step[row] - z
        ds = slack_step[row] + residual[row] + damping * dz
        slack_step[row], dual_step[row], inverse = ds, dz, -1 / (s * z)
        # Positive numbers are in the order of their bits, and only a maximum of integers is vectorised.
        slack_fall = max(slack_fall, np.float64(ds * z * inverse).view(np.int64))
        dual_fall = max(dual_fall, np.float64(dz * s * inverse).view(np.int64))
        by_slack, by_dual, by_both = by_slack + ds * z, by_dual + dz * s, by_both + ds * dz
    falls = np.int64(slack_fall).view(np.float64), np.int64(dual_fall).view(np.float64)
    return falls[0], falls[1], by_slack, by_dual, by_both


@vectorised
def correct(
    dual: FloatArray, weight: FloatArray, slack_step: FloatArray, dual_step: FloatArray, centre: float,
    target: FloatArray,
) -> None:  # fmt: skip
    for row in range(len(dual)):
        target[row] += (centre - slack_step[row] * dual_step[row]) * weight[row] / dual[row]


@vectorised
def move(
    slack: FloatArray, dual: FloatArray, residual: FloatArray, slack_step: FloatArray, dual_step: FloatArray,
    primal_length: float, dual_length: float, damping: float,
) -> tuple[float, float]:  # fmt: skip
    """Returns the new complementarity, and the cost of the residuals at the new duals."""
    total = infeasibility = 0.0
    for row in range(len(slack)):
        slack[row] = s = slack[row] + primal_length * slack_step[row]
        dual[row] = z = dual[row] + dual_length * dual_step[row]
        residual[row] -= primal_length * (residual[row] + damping * dual_step[row])
        total, infeasibility = total + s * z, infeasibility + abs(z * residual[row])
    return total, infeasibility
