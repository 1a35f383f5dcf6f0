"""Lowering a penalty with power flows alone, by successive linear programs.

Each program moves switched shunts, which is free, and spreads imbalance over the buses where
it relieves the most for its price. A power flow then finds the exact state.
"""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.contingency import simplex
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.score import Assessment, penalty_blocks
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import PowerFlow
from gridhedge.powerflow.sensitivity import Linearisation

MAX_STEPS = 14
MAX_NEW_LIMITS = 25
NEGLIGIBLE_PENALTY = 0.5  # $/h
RELATIVE_GAIN = 1e-3  # a step that promises less is not taken
FRICTION, LEAST_FRICTION = 5e-3, 2e-4  # the price of moving a shunt, over the first penalty price
OVERSHOOT = 1.1
# In per unit, in place of infinity: the most imbalance at a bus, and the most margin to a limit.
_FAR, _NO_LIMIT = 1e4, 1e15


@dataclass(frozen=True, eq=False)
class Plan:
    b: Floats
    imbalance: Complexes
    penalty: float  # as the linear model predicts it


class ReliefProgram:
    """The linear program at one state. Its variables are injections, then shunt moves.

    Raises SingularError.
    """

    def __init__(self, flow: PowerFlow, state: Assessment, friction: float = FRICTION) -> None:
        self.linearisation, self.state = Linearisation(flow, state), state
        network, b = flow.network, state.point.b
        buses = network.case.buses
        self._injection = -state.imbalance.view(np.float64)
        self._shunts = at = np.flatnonzero(
            (buses.switched_max > buses.switched_min) & ~network.dark
        )
        self.has_shunts = len(at) > 0
        self._per_shunt = state.point.v[at] ** 2

        widths, prices = penalty_blocks(network.case)
        corners = np.minimum(np.cumsum(widths), _FAR)
        self._breaks = np.empty((len(self._injection) + len(at), 7))
        self._slopes = np.empty((len(self._breaks), 6))
        n = len(self._injection)
        self._breaks[:n], self._slopes[:n] = (
            np.r_[-corners[::-1], 0, corners],
            np.r_[-prices[::-1], prices],
        )
        room = (buses.switched_min - b)[at], (buses.switched_max - b)[at]
        self._breaks[n:] = np.repeat(np.c_[room[0], 0 * at, room[1]], [3, 1, 3], axis=1)
        self._slopes[n:] = np.repeat([-1, 1], 3) * friction * prices[0]
        # A slack is minus the excess of its limit. Only that of a flow may be negative.
        self._soft_breaks = np.r_[-corners[::-1], 0, _NO_LIMIT, _NO_LIMIT, _NO_LIMIT]
        self._slack_slopes = np.r_[-prices[::-1], 0, prices[-1], prices[-1]]

        self.limits, self.weights = np.empty(0, dtype=np.int64), np.empty(0)
        self._matrix, self._rhs = np.empty((0, len(self._breaks))), np.empty(0)
        self._scale = np.empty(0)

    def include(self, limits: Ints) -> None:
        limits = np.setdiff1d(limits, self.limits)
        if not len(limits):
            return
        excess, gradient = self.linearisation.rows(limits)
        if not np.isfinite(gradient).all():
            raise SingularError
        steepest = np.abs(gradient).max(axis=1).clip(1e-6)
        scale = np.where(limits % KINDS <= Limit.DESTINATION_FLOW, 1.0, 1 / steepest)
        rows = np.hstack([gradient, gradient[:, 2 * self._shunts + 1] * self._per_shunt])
        self._matrix = np.vstack([self._matrix, rows * scale[:, None]])
        self._rhs = np.r_[self._rhs, scale * (gradient @ self._injection - excess)]
        self.limits, self._scale = np.r_[self.limits, limits], np.r_[self._scale, scale]

    def solve(self) -> Plan:
        """Solve, adding the limits that each answer would exceed. Sets `weights`."""
        n, change = len(self._injection), None
        new = self.linearisation.balance_limits()
        for _ in range(4):
            limits, excess = self.linearisation.pressing(change)
            unknown = ~np.isin(limits, self.limits)
            if change is not None and not (excess[unknown] > 1e-5).any():
                break
            self.include(np.r_[new, limits[unknown][np.argsort(-excess[unknown])[:MAX_NEW_LIMITS]]])
            costs = self._costs()
            x, price = simplex.solve(self._matrix, self._rhs, *costs)
            moves = x[n : len(self._breaks)].copy()
            change = x[:n] - self._injection
            change[2 * self._shunts + 1] += moves * self._per_shunt
        self.weights = np.maximum(-price, 0) * self._scale
        b = self.state.point.b.copy()
        b[self._shunts] += moves
        x[n : len(self._breaks)] = 0
        return Plan(b, -x[:n].view(np.complex128), simplex.cost(x, *costs))

    def bounds(self, weights: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """The lower bound on the penalty that each multiple of these weights proves, and the
        weighted gradient in the injections."""
        price, costs = -weights / self._scale, self._costs()
        marginal = np.r_[price @ self._matrix, price]
        bounds = [simplex.dual_value(f * marginal, *costs) + f * price @ self._rhs for f in factors]
        return np.array(bounds), -marginal[: len(self._injection)]

    def tempting(self) -> Ints:
        """The balances where imbalance is in use, or relieves enough to be worth a thought."""
        n = len(self._injection)
        relief = np.abs((self.weights / self._scale) @ self._matrix[:, :n]) / self._slopes[:n, 3]
        return np.flatnonzero((relief > 0.4) | (np.abs(self._injection) > 1e-7))

    def chief(self, weights: Floats) -> int:
        return int(self.limits[(weights / self._scale).argmax()])

    def _costs(self) -> tuple[Floats, Floats]:
        soft = self.limits[:, None] % KINDS <= Limit.DESTINATION_FLOW
        breaks = np.where(soft, self._soft_breaks, self._soft_breaks.clip(0))
        slopes = np.tile(self._slack_slopes, (len(soft), 1))
        return np.vstack([self._breaks, breaks]), np.vstack([self._slopes, slopes])


@dataclass(frozen=True, eq=False)
class Relief:
    state: Assessment
    stuck: bool = False  # the last program promised much that no power flow delivered


def relieve(flow: PowerFlow, state: Assessment) -> Relief:
    """A state that is no worse, and as a rule near the least penalty.

    Friction on the shunts acts as a trust region. It rises after a step that disappoints, and
    falls when no step is worth its price, until it meets a level that disappointed.
    """
    binding, friction, floor = np.empty(0, dtype=np.int64), FRICTION, LEAST_FRICTION
    hoped, steps = state.penalty, 0.0
    while state.penalty >= NEGLIGIBLE_PENALTY and steps < MAX_STEPS:
        try:
            program = ReliefProgram(flow, state, friction)
            program.include(binding)
            plan = program.solve()
        except SingularError:
            return Relief(state, stuck=True)
        binding, hoped = program.limits[program.weights > 0], plan.penalty
        promised = state.penalty - hoped
        enough = max(NEGLIGIBLE_PENALTY / 2, RELATIVE_GAIN * state.penalty)
        if promised < enough:
            if friction <= floor or not program.has_shunts:
                break
            friction = max(friction / 25, floor)
            continue
        better = _follow(flow, state, plan) or state
        gained, state = state.penalty - better.penalty, better
        steps += 0.3 if gained > 0.05 * state.penalty else 1.0  # go on while it pays
        if gained < 0.2 * promised:
            if gained < enough and (friction > 0.2 or np.allclose(plan.b, state.point.b)):
                break
            friction = floor = min(5 * friction, 0.5)
    return Relief(state, stuck=hoped < 0.5 * state.penalty)


def _follow(flow: PowerFlow, state: Assessment, plan: Plan) -> Assessment | None:
    """Go as far toward the plan as lowers the exact penalty."""
    # Where shunts alone can clear the violations, going a little further absorbs the model's error.
    buses = flow.network.case.buses
    move = (plan.b - state.point.b) * (OVERSHOOT if plan.penalty < NEGLIGIBLE_PENALTY else 1.0)
    for length in (1.0, 0.5, 0.15, 0.04):
        b = np.clip(state.point.b + length * move, buses.switched_min, buses.switched_max)
        imbalance = state.imbalance + length * (plan.imbalance - state.imbalance)
        trial = flow.solve(state.point, b, imbalance)
        if trial and trial.penalty < state.penalty:
            return trial
    return None
