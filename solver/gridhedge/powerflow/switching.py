"""Which buses hold their voltage, and how the switches that controls propose are applied."""

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE
from gridhedge.grid.network import Network
from gridhedge.powerflow.tuning import FAR_OFF, WORST_SHARE, Accuracy
from gridhedge.runtime.compiling import compiled

# A bus's mode, by rising voltage. Even modes hold the voltage (PV), and odd ones the reactive power
# (PQ). A bus with no reactive range is AT_Q_MAX whenever it is not clamped.
CLAMPED_LOW, AT_Q_MAX, REGULATING, AT_Q_MIN, CLAMPED_HIGH = range(5)
Q_TOLERANCE = 1e-9


class BusModes:
    """The mode of each bus in one power flow. Controls propose switches, and `switch` makes them.

    To fix a voltage, a control writes it into `voltage` and the new mode into `proposed`. To free
    one, it writes the new mode alone, and adds the mismatch which that removes to `avoidable`.
    """

    def __init__(self, network: Network, mode: Ints, accuracy: Accuracy) -> None:
        self.mode, self.accuracy, self._q_range = mode, accuracy, network.q_range
        self.switches = network.dark * accuracy.patience
        self.held, self.q = _holdings(mode, *self._q_range)
        self.proposed, self.voltage = mode.copy(), np.empty(len(mode))
        self.avoidable = self.staying = 0.0  # p.u. of reactive mismatch

    def switch(self, v: Floats) -> tuple[int, Ints]:
        """Returns the number of switches, and the buses whose voltage in `v` was moved."""
        worthwhile = max(self.accuracy.harmless, self.accuracy.share * self.staying)
        count, moved = _switch(
            self.mode,
            self.proposed,
            self.switches,
            v,
            self.voltage,
            self.avoidable > worthwhile,
            FAR_OFF,
            WORST_SHARE,
        )
        if count:
            self.held, self.q = _holdings(self.mode, *self._q_range)
        self.avoidable = self.staying = 0.0
        return count, moved


@compiled
def modes_at(v: Floats, target: Floats, regulated: Bools, dark: Bools) -> Ints:
    """Each bus's mode at these voltages, clamps aside."""
    mode = np.empty(len(v), dtype=np.int64)
    for i in range(len(v)):
        rise = v[i] - target[i]
        own = AT_Q_MIN if rise > VOLTAGE_TOLERANCE else REGULATING
        own = AT_Q_MAX if rise < -VOLTAGE_TOLERANCE or not regulated[i] else own
        mode[i] = REGULATING if dark[i] else own
    return mode


@compiled
def _holdings(mode: Ints, q_low: Floats, q_high: Floats) -> tuple[Bools, Floats]:
    """Which buses hold their voltage, and the reactive power of the others."""
    held, q = np.empty(len(mode), dtype=np.bool_), np.empty(len(mode))
    for i in range(len(mode)):
        held[i], q[i] = not mode[i] & 1, q_high[i] if mode[i] == AT_Q_MAX else q_low[i]
    return held, q


@compiled
def _switch(
    mode: Ints,
    proposed: Ints,
    switches: Ints,
    v: Floats,
    voltage: Floats,
    freeing: bool,
    far_off: float,
    worst_share: float,
) -> tuple[int, Ints]:
    """Where some voltage is far off, only the worst are fixed: they may pull the others back."""
    asked, worst = [i for i in range(len(mode)) if proposed[i] != mode[i]], 0.0
    for i in asked:
        if mode[i] & 1:
            worst = max(worst, abs(v[i] - voltage[i]))
    least = worst_share * worst if worst > far_off else VOLTAGE_TOLERANCE
    count, moved = 0, []
    for i in asked:
        if abs(v[i] - voltage[i]) > least if mode[i] & 1 else freeing:
            if mode[i] & 1:
                v[i] = voltage[i]
                moved.append(i)
            mode[i] = proposed[i]
            switches[i] += 1
            count += 1
        proposed[i] = mode[i]
    return count, np.array(moved, dtype=np.int64)
