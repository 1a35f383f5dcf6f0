"""Noticing, while the master is solved, that a limit or a slack that was left out is needed."""

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.network import Network
from gridhedge.grid.physics import loading_at
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import CLEAR_OVERLOAD, FIRST_LOOK, RUNAWAY_PRICE
from gridhedge.scoring.penalties import penalty_blocks
from gridhedge.scoring.score import BASE_WEIGHT


def slack_price(network: Network) -> float:
    """What the first per unit of imbalance adds to the score."""
    return BASE_WEIGHT * float(penalty_blocks(network.case)[1][0])


class LazyConstraints:
    """A solver's watch. `rigid` lists the rows of the balances that may be too rigid to hold."""

    def __init__(self, state: StateVariables, rigid: Ints) -> None:
        self._state, self._rigid, self._next_look = state, rigid, FIRST_LOOK
        self._runaway = RUNAWAY_PRICE * slack_price(state.network)
        self._ignored = np.isfinite(state.network.rating) & state.network.closed
        self._ignored[state.monitored] = False
        self.needs_slacks = False
        self.overloaded: Floats | None = None  # the loading that showed a missing limit

    def __call__(self, x: Floats, multipliers: Floats, barrier: float) -> bool:
        self.needs_slacks = np.abs(multipliers[self._rigid]).max(initial=0.0) > self._runaway
        if barrier <= self._next_look and self._ignored.any():
            self._next_look, state = barrier / 3, self._state
            load = loading_at(state.network, x[state.v], x[state.theta])
            if (load[self._ignored] > CLEAR_OVERLOAD).any():
                self.overloaded = load
        return self.needs_slacks or self.overloaded is not None
