"""The losses beyond constant efficiencies, as lines that the interior-point method can take.

They join the curtailed PV in one variable, the power that a step wastes. It is at least each of some lines in
the battery's draw, which is its AC power at its best efficiencies.
"""

from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from jobs.model.limits import Connection
from jobs.model.problem import Problem

_APART = 1e-3
"""A line that only fills up the rows of a step lies this share of the rating below another."""


class Facets(NamedTuple):
    slope: FloatArray
    """By line and step, as is `at_zero_kw`."""
    at_zero_kw: FloatArray
    most_kw: FloatArray
    """The most that each step may waste."""


def beyond_best_kw(connection: Connection, cell_kw: FloatArray) -> FloatArray:
    """What a loss curve loses more than its best efficiencies would."""
    return connection.ac_kw(cell_kw) - connection._replace(curve=None).ac_kw(cell_kw)


def facets_of(problem: Problem, cell_kw: FloatArray | None = None) -> Facets:
    """On a loss curve, each step has the lines of the convex stretch on which its `cell_kw` lies.

    They are exact on that stretch. So are those of a shared inverter, unless a negative price pays for its
    loss.
    """
    connection, spare_kw, steps = problem.connection, problem.limits.most_curtailed_kw, problem.site.steps
    slope = at_zero_kw = np.zeros((0, steps))
    most_kw, cell_kw = problem.most_wasted_kw, np.zeros(steps) if cell_kw is None else cell_kw
    paid = problem.site.prices.least_per_kwh < 0
    if connection.curve:
        slope, at_zero_kw, most_loss_kw = _stretches(connection, cell_kw)
        most_kw = most_kw + most_loss_kw
    if loss := connection.rectifier_loss:
        own_slope, own_kw = (slope, at_zero_kw) if connection.curve else np.zeros((2, 1, steps))
        slope = np.vstack([slope, (1 + loss) * own_slope + loss])
        at_zero_kw = np.vstack([at_zero_kw, (1 + loss) * own_kw - loss * spare_kw])
        unearned_kw = loss * connection.ac_kw(problem.limits.most_charge_kw - np.maximum(cell_kw, 0.0))
        most_kw = most_kw - 0.99 * unearned_kw * paid
    return Facets(np.ascontiguousarray(slope), at_zero_kw, most_kw)


def _stretches(connection: Connection, cell_kw: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """The slopes and the values at zero of each step's lines, and a loss that none of them passes."""
    assert connection.curve
    points_kw = np.array(connection.curve[1])
    draw_kw, loss_kw = connection._replace(curve=None).ac_kw(points_kw), beyond_best_kw(connection, points_kw)
    slope = np.diff(loss_kw) / np.diff(draw_kw)
    at_zero_kw = loss_kw[1:] - slope * draw_kw[1:]
    starts = np.flatnonzero(np.diff(slope, prepend=np.inf) < -1e-9)
    ends = np.append(starts[1:], len(slope))
    stretch = np.clip(np.searchsorted(points_kw[starts], cell_kw, "right") - 1, 0, len(starts) - 1)
    wanted = starts[stretch] + np.arange((ends - starts).max())[:, None]
    line = np.minimum(wanted, ends[stretch] - 1)
    return (
        slope[line],
        at_zero_kw[line] - _APART * draw_kw[-1] * (wanted - line),
        2 * float(loss_kw.max()) + _APART * draw_kw[-1],
    )
