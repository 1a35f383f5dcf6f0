"""Voltage regulators: a bus holds its set-point until its units reach a reactive limit."""

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.network import Network
from gridhedge.powerflow.newton import Control, Iterate
from gridhedge.powerflow.switching import AT_Q_MAX, AT_Q_MIN, Q_TOLERANCE, REGULATING, BusModes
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
        if modes.accuracy.outer_loop:
            self._keep_one(modes)
        return False

    def _keep_one(self, modes: BusModes) -> None:
        """With every regulator at a limit, nothing would hold the voltages in the next round."""
        buses, _, low, high = self._data
        holding = buses[modes.mode[buses] == REGULATING]
        if len(holding) > 1 and not (modes.proposed[buses] == REGULATING).any():
            modes.proposed[holding[(high - low)[holding].argmax()]] = REGULATING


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
