"""Finding the few actions that bring a state within its emergency limits.

Linear programs choose the moves, and a power flow checks each choice and gives the next program.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridhedge.analysis import tuning
from gridhedge.analysis.actions import Moves
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings, bounds, excess, on_flow, on_rating, tolerances
from gridhedge.analysis.solution import Solution
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.limits import KINDS, Limit, on_unit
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
        self._equipment = moves.kind != Kind.OUTPUT
        self._stepped = [
            (len(first.state.point.p) + i, each)
            for i, each in enumerate(moves.movable)
            if len(each.steps)
        ]

    def run(self) -> Correction:
        """Whatever the units can clear alone is cleared, whichever equipment may move too."""
        start = self._judged(np.zeros(len(self._moves.start)), self._first, {})
        watched, equipped = self._watched, bool((self._moves.open & self._equipment).any())
        found = self._search(start, 1.0, tuning.EQUIPMENT_ROUNDS) if equipped else None
        if found and found.severity <= tuning.CLEARED:
            return found
        self._watched = watched
        alone = self._search(start, 0.0, tuning.ACTION_ROUNDS)
        return min(found or alone, alone, key=_rank)

    def _search(self, start: Correction, radius: float, rounds: int) -> Correction:
        """`radius` is the share of its range by which equipment may move in one round.

        A regulator that reaches a limit changes what a tap or a shunt does. So where a move falls
        short on the limits that its program had, the next is shorter, and is from the best so far.
        """
        best = last = start
        for _ in range(rounds):
            if best.severity <= tuning.CLEARED:
                break
            try:
                rows = self._linearised(last)
            except SingularError:
                break
            choice = self._choose(rows, last.moves, radius)
            weights = dict(zip(rows.limits.tolist(), choice.duals * rows.scale, strict=True))
            if last is best:
                best = last = replace(last, weights=weights)
            in_vain = choice.left > (1 - tuning.ACTION_GAIN) * best.worst
            if in_vain or (tried := self._tried(last.moves, choice.moves, weights)) is None:
                length = self._length(last.moves if in_vain else choice.moves, best)
                if not length:
                    break
                last, radius = best, tuning.NARROW * length
                continue
            length, best = self._length(tried.moves, last), min(tried, best, key=_rank)
            expected = last.worst - tuning.POOR_MOVE * (last.worst - choice.left)
            if length and self._excess(tried, rows.limits).max() > expected:
                last, radius = best, tuning.NARROW * length
            else:
                last = tried
        return best

    def _length(self, moves: Floats, since: Correction) -> float:
        """The largest share of its range by which equipment has moved."""
        shares = np.abs(moves - since.moves) / (self._moves.high - self._moves.low).clip(1e-9)
        return float(shares[self._equipment].max(initial=0.0))

    def _excess(self, at: Correction, limits: Ints) -> Floats:
        """Voltages are weighted."""
        network = at.solution.flow.network
        readings = Readings.of(network, at.solution.state, self._before)
        return _scale(limits) * excess(limits, readings.at(limits), bounds(network.case, limits))

    def _tried(self, known: Floats, moves: Floats, weights: dict[int, float]) -> Correction | None:
        """If the power flow fails, the moves go back half of the way to those that had one."""
        for _ in range(2):
            actions = self._moves.actions(moves)
            solution = self._flows.adjust(self._first, actions.kind, actions.element, actions.after)
            if solution.converged:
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
        over, tolerance = self._excess(at, limits), tolerances(limits, bounds(network.case, limits))
        # A limit that is just reached, such as by a set-point, is no reason to act.
        over[(over > 0) & (over <= tuning.CLEARED * scale * tolerance)] = 0.0
        return _Rows(limits, scale, over - slopes @ at.moves, slopes)

    def _choose(self, rows: _Rows, present: Floats, radius: float) -> _Choice:
        moves, most = self._moves, tuning.MOST_ACTIONS
        reach = np.where(self._equipment, radius * (moves.high - moves.low), np.inf)
        for i, each in self._stepped:
            reach[i] *= reach[i] >= 0.5 * each.span / len(each.steps)
        least, greatest = moves.low.clip(present - reach), moves.high.clip(None, present + reach)
        allowed = free = moves.open & ((radius > 0) | ~self._equipment | (present != 0))
        if allowed.sum() > tuning.CANDIDATES:
            pressure = (rows.excess + rows.slopes @ present).clip(0)
            slopes = pressure @ rows.slopes / max(pressure.sum(), 1e-12)
            allowed = moves.most_relief(slopes, tuning.CANDIDATES, free).moves != 0
            allowed |= (present != 0) | (free & self._equipment)
        choice = self._program(rows, least * allowed, greatest * allowed)
        if np.count_nonzero(choice.moves) > most:
            # Where several limits bind, the moves that stop short of their ends balance them.
            between = (choice.moves > least) & (choice.moves < greatest) & (choice.moves != 0)
            spare = min(max(int(np.count_nonzero(choice.duals)) - 1, 0), most // 4)
            slopes = choice.duals @ rows.slopes / max(choice.duals.sum(), 1e-12)
            allowed = moves.most_relief(slopes, most - spare, free).moves != 0
            allowed[np.flatnonzero(between & ~allowed)[:spare]] = True
            choice = self._program(rows, least * allowed, greatest * allowed)
        if not any(choice.moves[i] for i, _ in self._stepped):
            return choice
        # Rounding onward is on the safe side of one limit, and may be past another.
        low, high, found = least * allowed, greatest * allowed, []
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
            np.c_[np.r_[low[free], -high[free], 0], np.r_[high[free], -low[free], np.inf]].clip(0),
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            return _Choice(moves, np.inf, np.zeros(len(slopes)))
        up, down = result.x[:-1].reshape(2, -1)
        moves[free] = np.where(np.abs(up - down) > 1e-7, up - down, 0.0).clip(low[free], high[free])
        return _Choice(moves, float(result.x[-1]), -result.ineqlin.marginals)


def _scale(limits: Ints) -> Floats:
    return np.where(on_rating(limits) | on_unit(limits), 1.0, tuning.VOLTAGE_WEIGHT)


def _rank(correction: Correction) -> tuple[bool, bool, float]:
    return correction.severity > tuning.CLEARED, correction.severity > 1, correction.worst
