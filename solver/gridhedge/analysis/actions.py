"""What is done after an outage, and how far each unit and device can be moved then."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import ACTION_COSTS, RELIEF_WORTH, SMALL_RANGE
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.equipment.settings import equipment_at, settings_at


class Actions(NamedTuple):
    """A row for each setting that moves. `Kind` says what its element and its values are."""

    kind: Ints
    element: Ints
    before: Floats
    after: Floats


NO_ACTIONS = Actions(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


class Relief(NamedTuple):
    moves: Floats
    level: Floats  # for a unit, the slope of the marginal one of its island; else zero
    allowed: Bools  # all, unless the list of actions would be too long


class Moves:
    """The moves that are open in one state: every unit's first, and then the equipment's.

    Attributes
    ----------
    low, high : the range of each move. Those of the units of an island must add up to zero.
    columns : their places in a gradient of `SetpointSensitivity`, given `equipment`.
    """

    def __init__(self, solution: Solution, ramps: Floats, movable: Sequence[Adjustable]) -> None:
        network, point = solution.flow.network, solution.state.point
        units, g, n = network.case.generators, len(point.p), len(point.v)
        kind = np.array([each.kind for each in movable], dtype=np.int64)
        element = np.array([each.element for each in movable], dtype=np.int64)
        self.kind, self.element = np.r_[np.full(g, Kind.OUTPUT), kind], np.r_[np.arange(g), element]
        self.start = np.r_[point.p, settings_at(point, movable)]
        movable = [each.at(x) for each, x in zip(movable, self.start[g:].tolist(), strict=True)]
        self.movable, self.equipment = movable, equipment_at(point, movable)
        shunt = kind == Kind.SHUNT
        place = np.where(shunt, g + n + element, g + 2 * n + np.cumsum(~shunt) - 1)
        self.columns = np.r_[np.arange(g), place]

        able = np.r_[network.on, np.ones(len(kind), dtype=bool)]
        able[g:][shunt] = ~network.dark[element[shunt]]
        if changes := network.changes:
            able[:g] &= ~changes.held
            able[g:][shunt] &= changes.shunts_on[element[shunt]]
        self.ramps = np.r_[ramps, np.full(len(kind), np.inf)]
        low = np.r_[units.p_min, [each.low for each in movable]] - self.start
        high = np.r_[units.p_max, [each.high for each in movable]] - self.start
        self.low, self.high = able * low.clip(-self.ramps, 0), able * high.clip(0, self.ramps)
        self.island = np.r_[network.island[units.bus], np.full(len(kind), -1)]
        self.open = self.high > self.low
        # One large move is better than many small ones.
        small = SMALL_RANGE / (self.high - self.low).clip(1e-6) * (self.kind == Kind.OUTPUT)
        self.cost = (np.array(ACTION_COSTS)[self.kind] + small) / RELIEF_WORTH

    def actions(self, moves: Floats) -> Actions:
        at = np.flatnonzero(moves)
        return Actions(self.kind[at], self.element[at], self.start[at], (self.start + moves)[at])

    def most_relief(self, slopes: Floats, most: int, among: Bools | None = None) -> Relief:
        """The moves that lower one linear function most, with no more than so many."""
        relief = self._relief(slopes, self.open if among is None else among)
        if np.count_nonzero(relief.moves) <= most:
            return relief
        moves, unit = relief.moves, self.kind == Kind.OUTPUT
        volume = np.abs(moves) * unit
        gain = (unit * (slopes @ volume) / max(volume.sum(), 1e-12) - slopes) * moves
        order, chosen = np.argsort(-gain, kind="stable"), np.zeros(len(moves), dtype=bool)
        devices = order[(~unit & (moves != 0))[order]]
        chosen[devices[: max(most // 2, most - np.count_nonzero(volume))]] = True
        # Each MW up needs one down, so the side that has less chooses next.
        sides = [order[(unit & (sign * moves > 0))[order]].tolist() for sign in (1, -1)]
        net = 0.0
        for _ in range(most - int(chosen.sum())):
            if side := sides[int(net > 0)] or sides[int(net <= 0)]:
                chosen[side[0]] = True
                net += moves[side.pop(0)]
        return self._relief(slopes, chosen)

    def _relief(self, slopes: Floats, allowed: Bools) -> Relief:
        low, high, level = self.low * allowed, self.high * allowed, np.zeros(len(slopes))
        moves = np.where(slopes < 0, high, low) * (np.abs(slopes) > self.cost)
        for island in np.unique(self.island[allowed & (self.island >= 0)]).tolist():
            # From all at their lowest, raise them in merit order: first to zero, and then beyond.
            own = np.flatnonzero(allowed & (self.island == island))
            merit = np.r_[slopes[own] - self.cost[own], slopes[own] + self.cost[own]]
            order, width = np.argsort(merit, kind="stable"), np.r_[-low[own], high[own]]
            reached, needed = np.cumsum(width[order]), -low[own].sum()
            width[order] = (needed - reached + width[order]).clip(0, width[order])
            moves[own] = low[own] + width.reshape(2, -1).sum(axis=0)
            marginal = min(int(np.searchsorted(reached, needed - 1e-12)), len(order) - 1)
            level[self.island == island] = merit[order[marginal]]
        return Relief(np.where(np.abs(moves) > 1e-12, moves, 0.0), level, allowed)
