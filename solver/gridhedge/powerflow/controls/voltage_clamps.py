"""Voltage clamping: a bus is held at its limit, and the reactive power for that is imbalance.

No device does this. The competition's problem needs it, since its voltage limits are hard.
"""

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.network import Network
from gridhedge.powerflow.controls.remote_slack import RemoteSlack
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.newton import Control, Iterate
from gridhedge.powerflow.switching import (
    AT_Q_MAX,
    AT_Q_MIN,
    CLAMPED_HIGH,
    CLAMPED_LOW,
    Q_TOLERANCE,
    REGULATING,
)
from gridhedge.runtime.compiling import compiled


class VoltageClamps(Control):
    """For one power flow. `harmless` is reactive power that may be wasted, in p.u."""

    def __init__(
        self, equations: Equations, network: Network, setpoints: Floats, harmless: float
    ) -> None:
        self._remote = remote = RemoteSlack(equations, network, harmless)
        self._data = setpoints, remote.v_min, remote.v_max, *network.q_range

    def review(self, at: Iterate, drawn: Complexes) -> bool:
        pulled, modes = self._remote.move(at.v, at.load), at.modes
        own = modes.mode, modes.proposed, modes.voltage, modes.switches, modes.accuracy.patience
        avoidable, staying = _propose(*own, at.v, drawn, at.load, *self._data)
        modes.avoidable += avoidable
        modes.staying += staying
        return pulled


@compiled
def _propose(
    mode: Ints,
    proposed: Ints,
    voltage: Floats,
    switches: Ints,
    patience: int,
    v: Floats,
    drawn: Complexes,
    load: Complexes,
    target: Floats,
    v_min: Floats,
    v_max: Floats,
    q_low: Floats,
    q_high: Floats,
) -> tuple[float, float]:
    """Returns the reactive mismatch at clamps that can be lifted, and that at the others."""
    avoidable = staying = 0.0
    for i in range(len(mode)):
        if mode[i] == REGULATING or (mode[i] & 1 and v_min[i] <= v[i] <= v_max[i]):
            continue
        regulates = q_high[i] > q_low[i]
        if mode[i] & 1:
            floor = min(v_min[i], target[i]) if regulates else v_min[i]
            if v[i] < floor and mode[i] == AT_Q_MAX:
                proposed[i], voltage[i] = CLAMPED_LOW, floor
            elif v[i] > v_max[i] and (mode[i] == AT_Q_MIN or not regulates):
                proposed[i], voltage[i] = CLAMPED_HIGH, v_max[i]
            continue
        q = drawn[i].imag + load[i].imag
        wrong = q_high[i] - q if mode[i] == CLAMPED_LOW else q - q_low[i]
        if wrong > Q_TOLERANCE and switches[i] < patience:
            proposed[i] = AT_Q_MIN if mode[i] == CLAMPED_HIGH and regulates else AT_Q_MAX
            avoidable += wrong
        else:
            staying += abs(wrong)
    return avoidable, staying
