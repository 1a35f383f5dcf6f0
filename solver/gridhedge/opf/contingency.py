"""The least-penalty state after an outage, with the control laws relaxed or crushed."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import delta_range
from gridhedge.grid.network import Network
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear, product
from gridhedge.nlp.variables import Variables
from gridhedge.opf.laws import emulation_laws
from gridhedge.opf.power import power_balance, stay_near, thermal_limits
from gridhedge.opf.state import Softness, StateVariables
from gridhedge.opf.tuning import EPSILON, REGULARISATION


@dataclass(frozen=True, eq=False)
class DroopRegime:
    """A range of delta in which the same units follow it, and the output of the others."""

    low: float
    high: float
    follows: Bools
    output: Floats


@dataclass(frozen=True, eq=False)
class RegulatorRegime:
    """The buses whose units are at a reactive limit. Other regulated buses hold their voltage."""

    at_q_min: Bools
    at_q_max: Bools


class RecoveryModel:
    """Physics and penalty after an outage. `relaxed` or `crushed`, called once, completes it."""

    def __init__(
        self,
        network: Network,
        base: OperatingPoint,
        start: OperatingPoint,
        softness: Softness,
        monitored: Ints | None = None,
        soft: Ints | None = None,
    ) -> None:
        self.network, self.base = network, base
        self.state = StateVariables(Variables(), network, start, softness, monitored, soft)
        self._laws = emulation_laws(self.state)
        self._delta_range = delta_range(network, base.p)
        self._delta = self.state.variables.add(
            "delta", np.arange(1), *self._delta_range, start.delta
        )

    def point(self, x: Floats) -> OperatingPoint:
        return self.state.point(x, float(x[self._delta[0]]))

    def relaxed(self, epsilon: float = EPSILON) -> Problem:
        self._epsilon = epsilon
        return self._problem([*self._relaxed_droop(), *self._relaxed_regulators()])

    def crushed(self, droop: DroopRegime, regulators: RegulatorRegime) -> Problem:
        network, state, variables = self.network, self.state, self.state.variables
        variables.bound(self._delta, droop.low, droop.high)
        variables.fix(state.p[~droop.follows], droop.output[~droop.follows])
        variables.bound(state.p[droop.follows], -np.inf, np.inf)  # delta's range bounds them
        low, high, v0 = regulators.at_q_min, regulators.at_q_max, self.base.v
        variables.fix(state.v[network.regulated], v0[network.regulated])
        variables.bound(state.v[low], v0[low], network.v_max[low])
        variables.fix(state.q[low], network.q_range[0][low])
        variables.bound(state.v[high], network.v_min[high], v0[high])
        variables.fix(state.q[high], network.q_range[1][high])
        return self._problem([self._droop_line(np.flatnonzero(droop.follows))])

    def _problem(self, controls: list[Constraint]) -> Problem:
        state, weight = self.state, REGULARISATION
        return Problem(
            state.variables,
            objective=[
                state.penalty(1.0),
                stay_near(state.v, self.base.v, weight),
                stay_near(state.theta, self.base.theta, weight),
            ],
            constraints=[power_balance(state), thermal_limits(state), *self._laws, *controls],
        )

    def _droop_line(self, units: Ints) -> Constraint:
        """p = p0 + droop * delta."""
        line = Constraint("droop", units, self.base.p[units], self.base.p[units])
        delta = np.repeat(self._delta, len(units))
        return line.add(Linear(self.state.p[units])).add(Linear(delta, -self.network.droop[units]))

    def _relaxed_droop(self) -> list[Constraint]:
        """A unit leaves its droop line only as far as it is near the limit that it ran into."""
        network, state, units = self.network, self.state, self.network.case.generators
        responds = (network.droop != 0) & (units.p_max > units.p_min)
        state.variables.fix(state.p[~responds], network.output(self.base.p, 0.0)[~responds])
        g = np.flatnonzero(responds)
        reach = np.outer(self._delta_range, network.droop[g])
        line, limits = self._droop_line(g), (units.p_min[g], units.p_max[g])
        reaches = -reach.min(axis=0), reach.max(axis=0)
        return [line, *self._saturation("droop", line, state.p[g], limits, reaches)]

    def _relaxed_regulators(self) -> list[Constraint]:
        """A voltage falls only as far as its units are near Qmax, and rises only near Qmin."""
        network, state, buses = self.network, self.state, self.network.case.buses
        n = np.flatnonzero(network.regulated)
        line = Constraint("regulator", n, self.base.v[n], self.base.v[n]).add(Linear(state.v[n]))
        limits = network.q_range[0][n], network.q_range[1][n]
        reaches = (network.v_max - buses.v_min)[n], (buses.v_max - network.v_min)[n]
        return [line, *self._saturation("regulator", line, state.q[n], limits, reaches)]

    def _saturation(
        self,
        name: str,
        line: Constraint,
        output: Ints,
        limits: tuple[Floats, Floats],
        reaches: tuple[Floats, Floats],
    ) -> list[Constraint]:
        """Give `line` a departure for each limit of `output`, complementary to the room left."""
        blocks, width = [], limits[1] - limits[0]
        for side, sign, limit, reach in zip(("low", "high"), (-1, 1), limits, reaches, strict=True):
            departure = self.state.variables.add(f"{name} {side}", line.keys, 0.0)
            line.add(Linear(departure, sign))
            block = Constraint(f"{name} {side}", line.keys, upper=self._epsilon * reach.clip(1e-3))
            block.add(Linear(departure, sign * limit / width))
            blocks.append(block.add(product(departure, output, -sign / width, (1, 1))))
        return blocks
