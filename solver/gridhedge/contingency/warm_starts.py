"""Warm starts for an outage, taken from its solution at a nearby base point."""

from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.tuning import LEAST_MOVE, MAX_MOVES
from gridhedge.grid.case import Buses, OperatingPoint
from gridhedge.scoring.penalties import Assessment


@dataclass(frozen=True, eq=False)
class ShuntStart:
    """The few shunts that relief moved from the start state, and how far."""

    buses: Ints
    moves: Floats

    @classmethod
    def of(cls, state: OperatingPoint, start: OperatingPoint) -> "ShuntStart | None":
        buses = np.flatnonzero(np.abs(moves := state.b - start.b) > LEAST_MOVE)
        return cls(buses, moves[buses]) if 0 < len(buses) <= MAX_MOVES else None

    def shunts(self, start: OperatingPoint, buses: Buses) -> Floats:
        b = start.b.copy()
        b[self.buses] += self.moves
        return np.clip(b, buses.switched_min, buses.switched_max)


@dataclass(frozen=True, eq=False)
class StateStart:
    """A whole state, for an outage whose cold starts end far apart."""

    change: OperatingPoint  # the state, with its voltages and angles less the base point's
    imbalance: Complexes

    @classmethod
    def of(cls, state: Assessment, base: OperatingPoint) -> "StateStart":
        point = state.point
        return cls(
            replace(point, v=point.v - base.v, theta=point.theta - base.theta), state.imbalance
        )

    def follow(self, flow: ClampedFlow) -> Assessment | None:
        base, change = flow.base, self.change
        start = replace(change, v=base.v + change.v, theta=base.theta + change.theta)
        return flow.solve(start, change.b, self.imbalance)
