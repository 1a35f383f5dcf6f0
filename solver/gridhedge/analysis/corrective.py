"""Finding the few actions that bring a state within its emergency limits.

Linear programs choose the moves, and a power flow checks each choice and gives the next program.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridhedge.analysis import tuning
from gridhedge.analysis.actions import Moves
from gridhedge.analysis.flows import PowerFlows, Solution
from gridhedge.analysis.limits import Readings, bounds, excess, on_flow, on_rating, tolerances
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.setpoint_sensitivity import SetpointSensitivity


@dataclass(frozen=True, eq=False)
class Correction:
    """The best moves that were found, and the state after them."""

    moves: Floats
    solution: Solution
    severity: float  # there: the worst excess over its tolerance
    worst: float  # the worst excess, with voltages weighted
    weights: dict[int, float]  # of the limits that decided the moves, for each p.u. of excess


class _Rows(NamedTuple):
    """Limits as excess + slopes @ moves <= 0, each times its scale."""

    limits: Ints
    scale: Floats
    excess: Floats
    slopes: Floats


class _Choice(NamedTuple):
    moves: Floats
    left: float  # the worst excess that is expected
    duals: Floats


class Corrector:
    """For one outage. `before` has the readings of the base case."""

    def __init__(self, flows: PowerFlows, before: Readings, first: Solution, moves: Moves) -> None:
        self._flows, self._before, self._first, self._moves = flows, before, first, moves
        self._watched = np.empty(0, dtype=np.int64)
        self._stepped = [
            (len(first.state.point.p) + i, each)
            for i, each in enumerate(moves.movable)
            if len(each.steps)
        ]

    def run(self) -> Correction:
        best = last = self._judged(np.zeros(len(self._moves.start)), self._first, {})
        for _ in range(tuning.ACTION_ROUNDS):
            if best.severity <= tuning.CLEARED:
                break
            try:
                rows = self._linearised(last)
            except SingularError:
                break
            choice = self._choose(rows, last.moves)
            weights = dict(zip(rows.limits.tolist(), choice.duals * rows.scale, strict=True))
            if last is best:
                best = last = replace(last, weights=weights)
            in_vain = choice.left > (1 - tuning.ACTION_GAIN) * best.worst
            if in_vain or (tried := self._tried(last.moves, choice.moves, weights)) is None:
                break
            best, last = min(tried, best, key=_rank), tried
        return best

    def _tried(self, known: Floats, moves: Floats, weights: dict[int, float]) -> Correction | None:
        """If the power flow fails, the moves go back half of the way to those that had one."""
        for _ in range(2):
            actions = self._moves.actions(moves)
            solution = self._flows.adjust(self._first, actions.kind, actions.element, actions.after)
            if solution.converged and solution.cycled < 0:
                return self._judged(moves, solution, weights)
            moves = self._on_steps((known + moves) / 2, 0.5)
            if np.count_nonzero(moves) > tuning.MOST_ACTIONS:
                break
        return None

    def _judged(self, moves: Floats, solution: Solution, weights: dict[int, float]) -> Correction:
        network = solution.flow.network
        readings = Readings.of(network, solution.state, self._before)
        near = readings.beyond(network, -tuning.WATCHED_LOADING, -tuning.WATCHED_VOLTAGE)
        bound = bounds(network.case, near)
        over = excess(near, readings.at(near), bound)
        shares = over / tolerances(near, bound)
        worst = np.argsort(-shares, kind="stable")[: tuning.WATCHED_LIMITS]
        self._watched = np.union1d(self._watched, near[worst])
        severity, most = (float(x.max(initial=-np.inf)) for x in (shares, over * _scale(near)))
        return Correction(moves, solution, severity, most, weights)

    def _linearised(self, at: Correction) -> _Rows:
        solution, limits, moves = at.solution, self._watched, self._moves
        network, scale = solution.flow.network, _scale(limits)
        sensitivity = SetpointSensitivity(solution.flow, solution.state, moves.equipment)
        value, gradient = sensitivity.quantities(limits, np.inf)
        along = np.where(on_flow(limits), np.conj(value) / np.abs(value).clip(1e-12), 1.0)
        along *= np.where(limits % KINDS == Limit.LOW_VOLTAGE, -scale, scale)
        slopes = (along[:, None] * gradient[:, moves.columns]).real
        bound = bounds(network.case, limits)
        over = excess(limits, Readings.of(network, solution.state, self._before).at(limits), bound)
        # A limit that is just reached, such as by a set-point, is no reason to act.
        over[(over > 0) & (over <= tuning.CLEARED * tolerances(limits, bound))] = 0.0
        return _Rows(limits, scale, scale * over - slopes @ at.moves, slopes)

    def _choose(self, rows: _Rows, present: Floats) -> _Choice:
        moves, most = self._moves, tuning.MOST_ACTIONS
        allowed = moves.open
        if allowed.sum() > tuning.CANDIDATES:
            pressure = (rows.excess + rows.slopes @ present).clip(0)
            slopes = pressure @ rows.slopes / max(pressure.sum(), 1e-12)
            allowed = moves.most_relief(slopes, tuning.CANDIDATES).moves != 0
            allowed |= (present != 0) | (moves.open & (moves.kind != Kind.OUTPUT))
        choice = self._program(rows, moves.low * allowed, moves.high * allowed)
        if np.count_nonzero(choice.moves) > most:
            # Where several limits bind, the moves that stop short of their ends balance them.
            between = (choice.moves > moves.low) & (choice.moves < moves.high) & (choice.moves != 0)
            spare = min(max(int(np.count_nonzero(choice.duals)) - 1, 0), most // 4)
            slopes = choice.duals @ rows.slopes / max(choice.duals.sum(), 1e-12)
            allowed = moves.most_relief(slopes, most - spare).moves != 0
            allowed[np.flatnonzero(between & ~allowed)[:spare]] = True
            choice = self._program(rows, moves.low * allowed, moves.high * allowed)
        if not any(choice.moves[i] for i, _ in self._stepped):
            return choice
        # Rounding onward is on the safe side of one limit, and may be past another.
        low, high, found = moves.low * allowed, moves.high * allowed, []
        at = [i for i, _ in self._stepped]
        if np.count_nonzero(allowed) > most:
            low, high = low * (choice.moves != 0), high * (choice.moves != 0)
        for onward in (tuning.ONWARD, 0.5, 1 - tuning.ONWARD):
            low[at] = high[at] = self._on_steps(choice.moves, onward)[at]
            found.append(self._program(rows, low, high))
            if found[-1].left <= choice.left + 1e-9:
                break
        return min(found, key=lambda each: each.left)._replace(duals=choice.duals)

    def _on_steps(self, moves: Floats, onward: float) -> Floats:
        moves, start = moves.copy(), self._moves.start
        for i, each in self._stepped:
            if moves[i]:
                moves[i] = each.rounded(start[i] + moves[i], start[i], onward) - start[i]
        return np.where(np.abs(moves) > 1e-9, moves, 0.0)

    def _program(self, rows: _Rows, low: Floats, high: Floats) -> _Choice:
        """Minimise the worst excess above zero, plus the small cost of each move."""
        from scipy.optimize import linprog

        free: Bools = high > low
        moves, island = np.where(free, 0.0, low), self._moves.island[free]
        slopes, cost = rows.slopes[:, free], self._moves.cost[free]
        sums = 1.0 * (np.unique(island[island >= 0])[:, None] == island)
        result = linprog(
            np.r_[cost, cost, 1.0],
            np.c_[slopes, -slopes, -np.ones(len(slopes))],
            -rows.excess - rows.slopes @ moves,
            np.c_[sums, -sums, np.zeros(len(sums))],
            np.zeros(len(sums)),
            np.c_[np.zeros(2 * len(cost) + 1), np.r_[high[free], -low[free], np.inf]],
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            return _Choice(moves, np.inf, np.zeros(len(slopes)))
        up, down = result.x[:-1].reshape(2, -1)
        moves[free] = np.where(np.abs(up - down) > 1e-7, up - down, 0.0).clip(low[free], high[free])
        return _Choice(moves, float(result.x[-1]), -result.ineqlin.marginals)


def _scale(limits: Ints) -> Floats:
    return np.where(on_rating(limits), 1.0, tuning.VOLTAGE_WEIGHT)


def _rank(correction: Correction) -> tuple[bool, bool, float]:
    return correction.severity > tuning.CLEARED, correction.severity > 1, correction.worst
