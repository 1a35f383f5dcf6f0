"""Limits as they stand after the best corrective actions, which are cuts in the base set-points.

Any weighted sum of excesses has a least value over the moves that are open, and a dispatch is
secure only if that is not above zero. Each limit has its own cut. Where several limits decide the
actions, the weightiest has the cut of their sum instead.
"""

from typing import NamedTuple

import numpy as np

from gridhedge.analysis.actions import Moves, Relief
from gridhedge.analysis.limits import on_flow
from gridhedge.analysis.responses import Response
from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import CLEARED, MOST_ACTIONS
from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.opf.security import excess_scale


class Linearised(NamedTuple):
    """Rows of limits after one outage. `LimitModel` says what the parts are."""

    limits: Ints
    value: Complexes
    gradient: Complexes
    weight: Floats  # of the base case's own value
    change: Complexes  # the gradient, less that of the base case's own value
    direction: Complexes  # along which the value counts; zero stands for a flow's length
    joint: Bools  # the row stands for a sum of limits


def after_actions(
    rows: Linearised, bound: Floats, response: Response, saturation: float
) -> Linearised:
    """`rows` are at the state after the best actions that were found."""
    moves, found = response.moves, response.correction
    assert moves is not None and found is not None
    scale = np.array([excess_scale(limit) for limit in rows.limits.tolist()])
    along = np.where(on_flow(rows.limits), rows.value / np.abs(rows.value).clip(1e-12), scale)
    over = (along.conj() * rows.value).real - scale * bound
    slopes, change = ((along.conj()[:, None] * x).real for x in (rows.gradient, rows.change))
    mix = np.eye(len(over))
    weights = np.array([found.weights.get(x, 0.0) for x in rows.limits.tolist()]) / np.abs(scale)
    chief = int(weights.argmax() if weights.any() else over.argmax())
    if weights.any():
        mix[chief] = weights / weights.sum()
    least, gradient = mix @ over, mix @ slopes
    for i in range(len(over)):
        own = gradient[i, moves.columns]
        relief = moves.most_relief(own, MOST_ACTIONS)
        least[i] += own @ (relief.moves - found.moves)
        gradient[i, moves.columns] = _inherited(own, relief, moves, response.first, saturation)
    if found.severity > CLEARED:  # whole steps and curvature may leave more than the slopes say
        least[chief] = found.worst
    own_share, back = mix.diagonal(), along / np.abs(along) ** 2
    return Linearised(
        rows.limits,
        back * (least + scale * bound),
        back[:, None] * gradient,
        own_share * rows.weight,
        back[:, None] * (gradient - own_share[:, None] * (slopes - change)),
        along,
        own_share < 1,
    )


def _inherited(
    slopes: Floats, relief: Relief, moves: Moves, first: Solution, saturation: float
) -> Floats:
    """From slopes in the settings after the actions, to slopes in those before the outage.

    What an action takes to the end of its range ends there, wherever it began.
    """
    gain = relief.level - slopes
    room = np.where(gain > 0, moves.high, -moves.low)
    ends = relief.allowed & (np.abs(gain) > moves.cost) & (room < moves.ramps - 1e-9)
    found = np.where(ends, relief.level, slopes)
    network, point = first.flow.network, first.state.point
    units, outputs = network.case.generators, found[: len(point.p)]
    responding = network.droop * ((point.p > units.p_min) & (point.p < units.p_max))
    if responding.any():
        shared = network.on & (network.island[units.bus] == network.island[first.flow.slack])
        outputs -= shared * (outputs @ responding) / responding.sum()
    beyond = np.abs(first.flow.base.p + network.droop * point.delta - point.p)
    outputs *= saturation / (saturation + beyond)
    return found
