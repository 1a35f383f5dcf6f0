"""Voltage limits at buses that must not be clamped.

Beside a negative reactance, such as a series capacitor or a leg of a three-winding transformer, a
bus's own reactive power may barely move its voltage, or move it the wrong way. A clamp there is
costly, and sets the regulators nearby switching without end. The reactive mismatch goes instead to
the bus where it does most: the remote slack bus.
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
from gridhedge.powerflow.tuning import MAX_PULLS, PULL_OVERSHOOT, REACH, WEAK


class _Table(NamedTuple):
    buses: Ints
    slack_buses: Ints
    gains: Floats  # of each bus's voltage, in its slack bus's reactive power


_tables: WeakKeyDictionary[Equations, _Table] = WeakKeyDictionary()


def _find_slack_buses(equations: Equations, intact: Network) -> _Table:
    """Uses a guess at the intact grid's state, so that the result serves any base point."""
    y, (rows, columns) = equations.admittance(intact), equations.pattern
    capacitive = y[rows == columns].imag > 0
    buses = np.flatnonzero(capacitive & ~intact.regulated & intact.case.buses.in_service)
    slack_bus, gain, own = buses.copy(), np.zeros(len(buses)), np.zeros(len(buses))
    if len(buses):
        saved, guess = equations.save(), first_guess(intact)
        phasor, drawn = equations.drawn(y, guess.b, guess.v, guess.theta)
        held = np.isin(np.arange(len(guess.v)), intact.references), intact.regulated
        with suppress(SingularError):
            equations.factor(Expansion(intact.closed, y, guess.b, guess.v, phasor, *held), drawn)
            for part in np.array_split(np.arange(len(buses)), len(buses) // 64 + 1):
                unit, row = 2 * buses[part, None] + 1, np.arange(len(part))
                gains = equations.factors.solve_rows(unit, np.ones(unit.shape))[:, 1::2]
                slack_bus[part] = np.abs(gains).argmax(axis=1)
                gain[part], own[part] = gains[row, slack_bus[part]], gains[row, buses[part]]
        equations.restore(saved)
    weak = (own < WEAK * np.abs(gain)) & (gain != 0)
    return _Table(buses[weak], slack_bus[weak], gain[weak])


class RemoteSlack:
    """For one power flow. `v_min` and `v_max` are the limits that are left to clamps.

    `harmless` is reactive power that may be wasted.
    """

    def __init__(self, equations: Equations, network: Network, harmless: float) -> None:
        if equations not in _tables:
            _tables[equations] = _find_slack_buses(equations, Network(network.case))
        buses, slack_buses, gains = _tables[equations]
        lit = ~(network.dark[buses] | network.dark[slack_buses])
        self._buses, self._slack_buses, self._gains = buses[lit], slack_buses[lit], gains[lit]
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
        margin = self._margin + PULL_OVERSHOOT * np.abs(pull)
        slack = (pull != 0) & (excess < -3 * margin) & (self._moves < MAX_PULLS)
        outside = np.maximum(v - self._high, self._low - v) > VOLTAGE_TOLERANCE
        if not (off := (outside | slack) & np.isfinite(self._moves)).any():
            return False
        wanted = np.maximum(np.abs(pull) + excess, 0.0)
        wanted += (wanted > 0) * (self._margin + PULL_OVERSHOOT * wanted)
        # A clamp next door can turn a bus's hold on its own voltage the right way round again.
        backfires = (self._slack_buses == self._buses) & (excess > np.maximum(self._excess, 0.0))
        spent = off & ((self._moves >= MAX_PULLS) | (wanted > REACH) | backfires)
        self._excess = np.where(off, excess, np.inf)
        self._pull = np.where(spent, 0.0, np.where(off, side * wanted, pull))
        self._moves = np.where(spent, np.inf, self._moves + off)
        np.add.at(load, self._slack_buses, 1j * (self._pull - pull) / self._gains)
        self.v_min[self._buses[spent]] = self._low[spent]
        self.v_max[self._buses[spent]] = self._high[spent]
        return True
