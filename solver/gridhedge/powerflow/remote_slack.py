"""Voltage limits at buses that must not be clamped.

Beside a negative reactance, such as a series capacitor or a leg of a three-winding transformer, a
bus's own reactive power may barely move its voltage, or move it the wrong way. A clamp there is
costly, and sets the regulators nearby switching without end. The reactive mismatch goes instead to
the bus where it does most: the lever.
"""

from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE
from gridhedge.grid.guess import first_guess
from gridhedge.grid.network import Network
from gridhedge.powerflow.equations import Equations, Expansion
from gridhedge.powerflow.factors import SingularError

WEAK = 0.5  # a bus's hold on its own voltage, over that of its lever
REACH = 0.01  # p.u.: a voltage that needs a longer pull is clamped after all
MAX_MOVES = 8
OVERSHOOT = 0.05  # a lever aims inside the limit by this share of its pull, to end in few moves


class _Table(NamedTuple):
    buses: Ints
    levers: Ints
    gains: Floats  # of each bus's voltage, in its lever's reactive power


_tables: WeakKeyDictionary[Equations, _Table] = WeakKeyDictionary()


def _find_levers(equations: Equations, intact: Network) -> _Table:
    """From a guess at the intact grid's state, so that they serve every base point alike."""
    y, (rows, columns) = equations.admittance(intact), equations.pattern
    capacitive = y[rows == columns].imag > 0
    buses = np.flatnonzero(capacitive & ~intact.regulated & intact.case.buses.in_service)
    lever, gain, own = buses.copy(), np.zeros(len(buses)), np.zeros(len(buses))
    if len(buses):
        saved, guess = equations.save(), first_guess(intact)
        phasor, drawn = equations.drawn(y, guess.b, guess.v, guess.theta)
        held = np.isin(np.arange(len(guess.v)), intact.references), intact.regulated
        with suppress(SingularError):
            equations.factor(Expansion(intact.closed, y, guess.b, guess.v, phasor, *held), drawn)
            for part in np.array_split(np.arange(len(buses)), len(buses) // 64 + 1):
                unit, row = 2 * buses[part, None] + 1, np.arange(len(part))
                gains = equations.factors.solve_rows(unit, np.ones(unit.shape))[:, 1::2]
                lever[part] = np.abs(gains).argmax(axis=1)
                gain[part], own[part] = gains[row, lever[part]], gains[row, buses[part]]
        equations.restore(saved)
    weak = (own < WEAK * np.abs(gain)) & (gain != 0)
    return _Table(buses[weak], lever[weak], gain[weak])


class RemoteSlack:
    """Those of one power flow. `v_min` and `v_max` are the limits that are left to clamps.

    `harmless` is reactive power that may be wasted.
    """

    def __init__(self, equations: Equations, network: Network, harmless: float) -> None:
        if equations not in _tables:
            _tables[equations] = _find_levers(equations, Network(network.case))
        buses, levers, gains = _tables[equations]
        lit = ~(network.dark[buses] | network.dark[levers])
        self._buses, self._levers, self._gains = buses[lit], levers[lit], gains[lit]
        self._low, self._high = network.v_min[self._buses], network.v_max[self._buses]
        self._margin = np.abs(self._gains) * harmless / 4
        self._pull, self._moves = np.zeros(len(self._buses)), np.zeros(len(self._buses))
        self._excess = np.full(len(self._buses), np.inf)  # before a move in the last iteration
        self.v_min, self.v_max = network.v_min.copy(), network.v_max.copy()
        self.v_min[self._buses], self.v_max[self._buses] = -np.inf, np.inf

    def move(self, v: Floats, load: Complexes) -> bool:
        """Change `load` to bring these voltages to their limits. Returns whether any was off."""
        if not len(self._buses):
            return False
        v, pull = v[self._buses], self._pull
        side = np.where(pull != 0, np.sign(pull), np.sign(2 * v - self._low - self._high))
        excess = np.where(side > 0, v - self._high, self._low - v)
        margin = self._margin + OVERSHOOT * np.abs(pull)
        slack = (pull != 0) & (excess < -3 * margin) & (self._moves < MAX_MOVES)
        outside = np.maximum(v - self._high, self._low - v) > VOLTAGE_TOLERANCE
        if not (off := (outside | slack) & np.isfinite(self._moves)).any():
            return False
        wanted = np.maximum(np.abs(pull) + excess, 0.0)
        wanted += (wanted > 0) * (self._margin + OVERSHOOT * wanted)
        # A clamp next door can turn a bus's hold on its own voltage the right way round again.
        backfires = (self._levers == self._buses) & (excess > np.maximum(self._excess, 0.0))
        spent = off & ((self._moves >= MAX_MOVES) | (wanted > REACH) | backfires)
        self._excess = np.where(off, excess, np.inf)
        self._pull = np.where(spent, 0.0, np.where(off, side * wanted, pull))
        self._moves = np.where(spent, np.inf, self._moves + off)
        np.add.at(load, self._levers, 1j * (self._pull - pull) / self._gains)
        self.v_min[self._buses[spent]] = self._low[spent]
        self.v_max[self._buses[spent]] = self._high[spent]
        return True
