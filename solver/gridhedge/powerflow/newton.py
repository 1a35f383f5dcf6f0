"""Newton's method on the bus balances. It knows no control by name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.physics import phasors
from gridhedge.powerflow import kernels
from gridhedge.powerflow.equations import Equations, Expansion
from gridhedge.powerflow.switching import BusModes
from gridhedge.powerflow.tuning import (
    HOPELESS_ERROR,
    MAX_ITERATIONS,
    MAX_SETBACKS,
    REVIEW_ITERATION,
    REVIEW_MISMATCH,
    SOLVES_PER_ITERATION,
    STEP_LIMITS,
    mismatch_tolerance,
)


@dataclass(eq=False)
class Iterate:
    """What Newton's method and the controls change, with an entry for each bus."""

    v: Floats
    theta: Floats
    b: Floats
    load: Complexes
    p: Floats  # made by the bus's units
    modes: BusModes


class Control:
    """A rule that acts during one power flow. It overrides the hooks that it needs."""

    def review(self, at: Iterate, drawn: Complexes) -> bool:
        """Near a solution: propose switches to `at.modes`. Returns whether it changed `at`."""
        return False

    def factored(self, newton: "Newton") -> None:
        """The Jacobian's factors are new."""

    def before_step(self, at: Iterate, surplus: Floats) -> None:
        """Change injections, both in `at` and in the equations' `surplus`."""

    def unmet(self, surplus: Floats) -> float:
        """The mismatch, in p.u., that it has yet to remove."""
        return 0.0


class Newton:
    """The equations of one network. Each island's reference bus takes up its imbalance."""

    def __init__(self, equations: Equations, network: Network) -> None:
        self.equations, self.network = equations, network
        self.angle_held = network.dark.copy()
        self.angle_held[network.references] = True
        self.admittance = equations.admittance(network)

    def iterate(
        self, at: Iterate, controls: Sequence[Control], factored: bool, planned: float = 0.0
    ) -> bool:
        """Move `at` to a solution, and return whether it got there. Raises SingularError.

        `factored` says that the equations' factors were made near the start, so that a few
        changes of columns may spare a factorisation. `planned` is imbalance that `at.load` has.
        """
        equations, angle_held, modes = self.equations, self.angle_held, at.modes
        matrix, v, theta, leeway = (self.admittance, at.b), at.v, at.theta, modes.accuracy.leeway
        tolerance, before, setbacks, stalls = mismatch_tolerance(len(v)), np.inf, 0, 0
        aim = max(tolerance, leeway(planned))
        for iteration in range(MAX_ITERATIONS):
            phasor, drawn = equations.drawn(*matrix, v, theta)
            surplus, error, worst = self.residual(at, drawn)
            rate, switched = error / before, 0
            stalls += rate > 0.95 and error > 100 * tolerance
            setbacks += rate > 0.5 and error > HOPELESS_ERROR
            if setbacks > MAX_SETBACKS or stalls > modes.accuracy.stalls or not error < 1e9:
                return False
            near = worst < REVIEW_MISMATCH or iteration >= REVIEW_ITERATION
            if iteration and near:
                changed = sum(control.review(at, drawn) for control in controls)
                staying = modes.staying
                switched, moved = modes.switch(v)
                if len(moved):
                    phasor[moved] = phasors(v[moved], theta[moved])
                    equations.redraw(*matrix, phasor, drawn, moved)
                if switched or changed:
                    surplus, error, _ = self.residual(at, drawn)
                unmet = sum(control.unmet(surplus) for control in controls)
                exact = not (switched or changed) and error < tolerance and unmet < 1e-8
                if exact or error + unmet < leeway(staying + planned):
                    return True

            # Old factors serve while they would finish sooner than new ones could be made.
            spare = 2 + equations.factors.solves_per_factor / SOLVES_PER_ITERATION
            serves = factored and error * min(rate, 1.0) ** spare < aim
            if iteration == 0 or switched or not serves:
                expansion = self._expansion(at.b, v.copy(), theta, phasor, modes.held)
                if not (serves and equations.adapt(expansion)):
                    equations.factor(expansion, drawn)
                if iteration == 0 or not serves:
                    factored = True
                    for control in controls:
                        control.factored(self)
            before = max(error, 1e-300)
            for control in controls:
                control.before_step(at, surplus)
            step = equations.factors.solve(surplus)
            kernels.take_step(step, v, theta, angle_held, modes.held, *STEP_LIMITS)
        return False

    def residual(self, at: Iterate, drawn: Complexes) -> tuple[Floats, float, float]:
        return kernels.residual(drawn, at.load, at.p, at.modes.q, self.angle_held, at.modes.held)

    def factor(self, point: OperatingPoint, voltage_held: Bools) -> None:
        """Raises SingularError."""
        phasor, drawn = self.equations.drawn(self.admittance, point.b, point.v, point.theta)
        expansion = self._expansion(point.b, point.v, point.theta, phasor, voltage_held)
        self.equations.factor(expansion, drawn)

    def slack_sensitivity(self, slack: int) -> Floats:
        """For each equation, the share of an injection that reaches this reference bus."""
        unit = np.zeros(2 * len(self.angle_held))
        unit[2 * slack] = -1.0
        return self.equations.factors.solve(unit, transposed=True)

    def _expansion(
        self, b: Floats, v: Floats, theta: Floats, phasor: Complexes, held: Bools
    ) -> Expansion:
        return Expansion(self.network.closed, self.admittance, b, v, phasor, self.angle_held, held)
