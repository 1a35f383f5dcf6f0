"""The variables of one power flow state, and the slacks that soften its limits."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import Equipment, OperatingPoint
from gridhedge.grid.controls import share_reactive
from gridhedge.grid.network import Network
from gridhedge.nlp.terms import Linear, Term, polynomial
from gridhedge.nlp.variables import Variables
from gridhedge.opf.tuning import REACTIVE_MARGIN
from gridhedge.scoring.penalties import penalty_blocks

# "quadratic" is the paper's smooth stand-in for the exact penalty. "hard" allows no violation.
Softness = Literal["exact", "quadratic", "hard"]


class StateVariables:
    """Columns of v, theta, b, p and q, the last as one total for each bus.

    Every bus and unit has its columns; those that cannot move are fixed, and solvers drop them.
    `monitored` lists the branches whose thermal limits are in the model, and `soft` the balances
    that have slacks: 2 * bus for P, and 2 * bus + 1 for Q. By default, all of them.
    """

    def __init__(
        self,
        variables: Variables,
        network: Network,
        start: OperatingPoint,
        softness: Softness,
        monitored: Ints | None = None,
        soft: Ints | None = None,
    ) -> None:
        self.variables, self.network, self.softness = variables, network, softness
        buses, units, on = network.case.buses, network.case.generators, network.on
        every_bus = np.arange(len(buses))
        self.v = variables.add("v", every_bus, network.v_min, network.v_max, start.v)
        self.theta = variables.add("theta", every_bus, start=start.theta)
        self.b = variables.add("b", every_bus, buses.switched_min, buses.switched_max, start.b)
        self.p = variables.add(
            "p", np.arange(len(units)), on * units.p_min, on * units.p_max, start.p
        )
        self.q = variables.add("q", every_bus, *network.q_range, network.at_buses(start.q))
        variables.fix(self.theta[network.references], start.theta[network.references])

        # What `opf.controls` changes: the columns at the ends of each branch, its admittances, and
        # further terms that are drawn in the balances.
        branches = network.case.branches
        ends = np.array([branches.origin, branches.destination])
        self.end_v, self.end_theta = self.v[ends], self.theta[ends]
        self.admittances = branches.admittances
        self.drawn: list[tuple[Term, Ints]] = []
        self.settings = np.empty(0, dtype=np.int64)
        self.equipment: Equipment | None = None  # that those columns are the settings of

        idle = network.dark | ~buses.in_service
        variables.fix(self.v[idle], np.clip(start.v, network.v_min, network.v_max)[idle])
        variables.fix(self.theta[idle], start.theta[idle])
        variables.fix(self.b[idle], np.clip(0, buses.switched_min, buses.switched_max)[idle])
        self.live = np.flatnonzero(~idle)
        limited = np.flatnonzero(network.closed & np.isfinite(network.rating))
        self.monitored = limited if monitored is None else np.intersect1d(limited, monitored)

        self.balances = np.r_[2 * self.live, 2 * self.live + 1]
        self.soft_rows = np.flatnonzero(
            np.isin(self.balances, self.balances if soft is None else soft)
        )
        self.surplus = self._slack("surplus", self.balances[self.soft_rows])
        self.shortfall = self._slack("shortfall", self.balances[self.soft_rows])
        self.overload = self._slack("overload", self.monitored)

    def _slack(self, name: str, keys: Ints) -> Ints:
        """A row of columns for each piece of the penalty."""
        exact = penalty_blocks(self.network.case)[0]
        widths = {"exact": list(exact), "quadratic": [np.inf], "hard": []}[self.softness]
        pieces = [
            self.variables.add(f"{name} {i}", keys, 0.0, width) for i, width in enumerate(widths)
        ]
        return np.array(pieces, dtype=np.int64).reshape(len(widths), len(keys))

    def keep_margins(self, voltage: float) -> None:
        """Keep voltages this far from their emergency limits, and regulators off theirs."""
        network, buses, live = self.network, self.network.case.buses, self.live
        low, high = network.v_min, network.v_max
        middle = (low + high) / 2
        floor = np.clip(buses.emergency_v_min + voltage, low, middle)
        ceiling = np.clip(buses.emergency_v_max - voltage, middle, high)
        self.variables.bound(self.v[live], floor[live], ceiling[live])
        low, high = network.q_range
        spare = REACTIVE_MARGIN * voltage * (high - low)
        self.variables.bound(self.q, low + spare, high - spare)

    def penalty(self, weight: float) -> Term:
        """The price of imbalance and overload."""
        widths, prices = penalty_blocks(self.network.case)
        slacks = np.hstack([self.surplus, self.shortfall, self.overload])
        if self.softness == "quadratic":  # the slopes at zero and at the second block's start
            coefficients = np.array([0.0, prices[0], (prices[1] - prices[0]) / (2 * widths[0])])
            return polynomial(slacks[0], weight * coefficients)
        return Linear(slacks, weight * prices[: len(slacks), None])

    def point(self, x: Floats, delta: float = 0.0) -> OperatingPoint:
        q = share_reactive(self.network, x[self.q])
        equipment = self.equipment and replace(self.equipment, value=x[self.settings])
        return OperatingPoint(x[self.v], x[self.theta], x[self.b], x[self.p], q, delta, equipment)
