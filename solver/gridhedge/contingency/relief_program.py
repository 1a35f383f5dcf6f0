"""The linear program that plans relief at one state.

It moves switched shunts, which is free, and spreads imbalance over the buses where it relieves
the most for its price. Limits join it as its answers exceed them, and buses as its prices
make imbalance there worth while.
"""

import sys
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.contingency import simplex
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.tuning import FRICTION, MAX_NEW_LIMITS, NEW_BALANCES, ROUGH_ENTRIES
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.sensitivity import Derivatives, Linearisation
from gridhedge.runtime.compiling import compiled
from gridhedge.scoring.penalties import Assessment, penalty_blocks

# In per unit, in place of infinity: the most imbalance at a bus, and the most margin to a limit.
_FAR, _NO_LIMIT = 1e4, 1e15
_ROUNDING = 1e-11  # p.u. of imbalance


@dataclass(frozen=True, eq=False)
class Plan:
    b: Floats
    imbalance: Complexes
    penalty: float  # as the linear model predicts it


class ReliefProgram:
    """Its variables are shunt moves, then injections. Raises SingularError."""

    def __init__(self, flow: ClampedFlow, state: Assessment) -> None:
        self.linearisation, self.state = Linearisation(flow, state), state
        network, b = flow.network, state.point.b
        buses = network.case.buses
        self._rounds = 2 if flow.precision.rough else 4
        self._most_entries = ROUGH_ENTRIES if flow.precision.rough else sys.maxsize
        self._injection = -state.imbalance.view(np.float64)
        self._injected = np.flatnonzero(np.abs(self._injection) > _ROUNDING)
        self._shunts = at = np.flatnonzero(
            (buses.switched_max > buses.switched_min) & ~network.dark
        )
        self._per_shunt = state.point.v[at] ** 2
        room = np.column_stack([buses.switched_min[at], b[at], buses.switched_max[at]])
        self._shunt_breaks = np.repeat(room - b[at, None], [3, 1, 3], axis=1)

        widths, prices = penalty_blocks(network.case)
        corners, self._price = np.minimum(np.cumsum(widths), _FAR), prices[0]
        self._breaks = np.concatenate([-corners[::-1], [0], corners])
        self._slopes = np.concatenate([-prices[::-1], prices])
        # A slack is minus the excess of its limit. Only that of a flow may be negative.
        self._slack_breaks = np.concatenate([self._breaks[:4], [_NO_LIMIT] * 3])
        self._slack_slopes = np.concatenate([self._slopes[:3], [0], [prices[-1]] * 2])

        self.limits, self.weights = np.empty(0, dtype=np.int64), np.empty(0)
        self._gradients: list[Floats] = []  # of the limits, in every injection
        self._derivatives: Derivatives | None = None
        self._scale = np.empty(0)
        self._balances = np.empty(0, dtype=np.int64)  # the injections that are variables
        self._program = simplex.Program(self._shunt_breaks, self._shunt_slopes(FRICTION))

    def include(self, limits: Ints) -> None:
        limits = _new(limits, self.limits)
        if not len(limits):
            return
        own = self.linearisation.derivatives(limits)
        gradient = self.linearisation.rows(own)
        best, steepest = _steepest(gradient.T)
        rhs = gradient[:, self._injected] @ self._injection[self._injected] - own.excess
        if not np.isfinite(rhs + gradient[:, 0]).all():
            raise SingularError
        soft = limits % KINDS <= Limit.DESTINATION_FLOW
        scale = np.where(soft, 1.0, 1 / np.maximum(steepest, 1e-6))
        by_shunt = gradient[:, 2 * self._shunts + 1] * self._per_shunt
        self._program.add_rows(
            np.hstack([by_shunt, gradient[:, self._balances]]) * scale[:, None],
            scale * rhs,
            np.where(soft[:, None], self._slack_breaks, np.maximum(self._slack_breaks, 0)),
            np.tile(self._slack_slopes, (len(limits), 1)),
        )
        self._gradients.append(gradient)
        self._derivatives = own.after(self._derivatives)
        self.limits = np.concatenate([self.limits, limits])
        self._scale = np.concatenate([self._scale, scale])
        self._admit(_new(best, self._balances))

    def set_friction(self, friction: float) -> None:
        old, m = self._program, len(self.limits)
        slopes = np.vstack([self._shunt_slopes(friction), old.slopes[m + len(self._shunts) :]])
        self._program = simplex.Program(old.breaks[m:], slopes)
        self._program.add_rows(old.matrix, old.rhs, old.breaks[:m], old.slopes[:m])

    def solve(self) -> Plan:
        """Solve, adding the limits that each answer would exceed. Sets `weights`."""
        change, new = None, self.linearisation.balance_limits()
        for _ in range(self._rounds):
            limits, excess = self.linearisation.reached_limits(change)
            unknown = (limits[:, None] != self.limits).all(axis=1)
            if change is not None and not (excess[unknown] > 1e-5).any():
                break
            worst = limits[unknown][np.argsort(-excess[unknown])[:MAX_NEW_LIMITS]]
            self.include(np.concatenate([new, worst]))
            x, injection = self._optimum(), np.zeros(len(self._injection))
            moves, injection[self._balances] = np.split(x[len(self.limits) :], [len(self._shunts)])
            change = injection - self._injection
            change[2 * self._shunts + 1] += moves * self._per_shunt
        program, b = self._program, self.state.point.b.copy()
        self.weights = np.maximum(-program.price, 0) * self._scale
        b[self._shunts] += moves
        moves[:] = 0  # in x too: friction is no part of the penalty
        return Plan(
            b, -injection.view(np.complex128), simplex.cost(x, program.breaks, program.slopes)
        )

    def bounds(self, weights: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """The lower bound on the penalty that each multiple of these weights proves, and the
        weighted gradient in the injections."""
        program, price, by_injection = self._program, -weights / self._scale, self._sum(weights)
        by_shunt = by_injection[2 * self._shunts + 1] * self._per_shunt
        size, first = np.abs(by_injection), len(price) + len(by_shunt)
        marginal, bounds = np.concatenate([price, -by_shunt]), []
        for f in factors:
            bound = simplex.dual_value(f * marginal, program.breaks[:first], program.slopes[:first])
            gains = f * size[f * size > self._price, None] - self._slopes[3:]
            bound -= (np.maximum(gains, 0) @ np.diff(self._breaks[3:])).sum()
            bounds.append(bound + f * price @ program.rhs)
        return np.array(bounds), by_injection

    def useful_balances(self) -> Ints:
        """The balances where imbalance is in use, or relieves enough to be worth a thought."""
        relief = np.abs(self._sum(self.weights)) / self._price
        return np.flatnonzero((relief > 0.4) | (np.abs(self._injection) > 1e-7))

    def chief(self, weights: Floats) -> int:
        return int(self.limits[(weights / self._scale).argmax()])

    def _optimum(self) -> Floats:
        while True:
            try:
                x = self._program.solve()
            except np.linalg.LinAlgError as error:
                raise SingularError from error
            worth = np.abs(self._sum(self._program.price * self._scale))
            worth[self._balances] = 0
            wanted = np.flatnonzero(worth > self._price * (1 + 1e-4))
            room = self._most_entries // max(len(self.limits), 1) - len(self._balances)
            if not len(wanted) or room <= 0:
                return x
            if len(wanted) > (most := min(max(NEW_BALANCES, len(self._balances)), room)):
                wanted = np.sort(wanted[np.argpartition(-worth[wanted], most)[:most]])
            self._admit(wanted)

    def _admit(self, balances: Ints) -> None:
        columns = np.vstack([block[:, balances] for block in self._gradients])
        costs = (np.tile(each, (len(balances), 1)) for each in (self._breaks, self._slopes))
        self._program.add_columns(columns * self._scale[:, None], *costs)
        self._balances = np.concatenate([self._balances, balances])

    def _sum(self, weights: Floats) -> Floats:
        if self._derivatives is None or not weights.any():
            return np.zeros(len(self._injection))
        return self.linearisation.gradient(self._derivatives, weights)

    def _shunt_slopes(self, friction: float) -> Floats:
        return np.tile(np.sign(self._slopes) * friction * self._price, (len(self._shunts), 1))


def _new(wanted: Ints, known: Ints) -> Ints:
    """As `np.setdiff1d`, which is slow on a few numbers."""
    return np.array(sorted({*wanted.tolist()}.difference(known.tolist())), dtype=np.int64)


@compiled
def _steepest(columns: Floats) -> tuple[Ints, Floats]:
    """The place and the size of the largest entry of each column."""
    places, sizes = np.empty(columns.shape[1], dtype=np.int64), np.empty(columns.shape[1])
    for r in range(len(sizes)):
        places[r], sizes[r] = 0, -1.0
    for j in range(len(columns)):
        for r in range(len(sizes)):
            if abs(columns[j, r]) > sizes[r]:
                places[r], sizes[r] = j, abs(columns[j, r])
    return places, sizes
