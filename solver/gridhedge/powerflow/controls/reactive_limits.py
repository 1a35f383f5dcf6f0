"""Voltage regulators: a bus holds its set-point until its units reach a reactive limit."""

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE
from gridhedge.grid.network import Network
from gridhedge.powerflow.newton import Control, Iterate
from gridhedge.powerflow.switching import AT_Q_MAX, AT_Q_MIN, Q_TOLERANCE, REGULATING
from gridhedge.runtime.compiling import compiled


class ReactiveLimits(Control):
    """PV/PQ switching.

    To end a cycle, a bus that has switched too often stays at its limit or, if a reactive mismatch
    is allowed, at its voltage.
    """

    def __init__(self, network: Network, setpoints: Floats) -> None:
        self._data = network.regulated.nonzero()[0], setpoints, *network.q_range

    def review(self, at: Iterate, drawn: Complexes) -> bool:
        modes = at.modes
        own = modes.mode, modes.proposed, modes.voltage, modes.switches
        patience = modes.accuracy.patience, modes.accuracy.mismatch_allowed
        modes.avoidable += _propose(*own, *patience, at.v, drawn, at.load, *self._data)
        return False

    def wanted(self, at: Iterate, drawn: Complexes) -> Ints:
        """The mode that each bus asks for in this state, however often it has switched."""
        mode, n = at.modes.mode, len(at.v)
        wanted, never = mode.copy(), np.zeros(n, dtype=np.int64)
        beyond = _propose(
            mode, wanted, np.empty(n), never, 1, False, at.v, drawn, at.load, *self._data
        )
        holds, setpoints = mode == REGULATING, self._data[1]
        matters = np.where(
            holds, beyond > at.modes.accuracy.harmless, np.abs(at.v - setpoints) > VOLTAGE_TOLERANCE
        )
        return np.where(matters, wanted, mode)


@compiled
def _propose(
    mode: Ints,
    proposed: Ints,
    voltage: Floats,
    switches: Ints,
    patience: int,
    mismatch_allowed: bool,
    v: Floats,
    drawn: Complexes,
    load: Complexes,
    buses: Ints,
    target: Floats,
    q_low: Floats,
    q_high: Floats,
) -> float:
    """Returns the reactive power by which regulating buses exceed their limits."""
    beyond = 0.0
    for i in buses:
        if switches[i] >= patience and (mode[i] == REGULATING) == mismatch_allowed:
            continue
        if mode[i] == REGULATING:
            q = drawn[i].imag + load[i].imag
            short, spare = q - q_high[i], q_low[i] - q
            if max(short, spare) > Q_TOLERANCE:
                proposed[i] = AT_Q_MAX if short > spare else AT_Q_MIN
                beyond += max(short, spare)
        elif (mode[i] == AT_Q_MAX and v[i] > target[i]) or (
            mode[i] == AT_Q_MIN and v[i] < target[i]
        ):
            proposed[i], voltage[i] = REGULATING, target[i]
    return beyond
