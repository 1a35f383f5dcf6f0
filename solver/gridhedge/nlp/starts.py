"""Starting points near the central path, which is where an interior-point method moves fast."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.nlp.problem import Problem
from gridhedge.nlp.variables import KeyedValues

WIDEST = 5.0  # a longer range, or an endless one, counts as this long
DEAR = 20.0  # in typical multipliers: a cost that no row will offset


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A point and its multipliers as plain data, so that any process and solver can go on."""

    variables: KeyedValues
    constraints: KeyedValues

    @classmethod
    def of(cls, problem: Problem, x: Floats, multipliers: Floats) -> "WarmStart":
        groups = problem.variables.groups
        return cls(KeyedValues.of(groups, x), KeyedValues.of(problem.groups, multipliers))


@dataclass(frozen=True)
class Centring:
    """How far inside the bounds a start is put. All are in the solver's scaled units."""

    barrier: float
    reach: float  # the most that a variable moves, as a share of its range
    least_slack: float  # of an inequality
    least_multiplier: float  # if this is small, a row that is newly violated jams the steps


COLD = Centring(barrier=1.0, reach=0.25, least_slack=0.1, least_multiplier=1.0)


def _warm(error: float) -> Centring:
    """The nearer that a start is to optimal, the nearer to its bounds it may stay."""
    s = float(np.clip(100 * error, 0.1, 1.0))
    return Centring(0.01 * s**2, 0.03 * s, 0.1 * s, 0.1 * s)


def centred(
    problem: Problem, warm_start: WarmStart | None, unit: float
) -> tuple[tuple[Floats, Floats, Floats, Floats], Centring]:
    """x, and the multipliers of the rows, the lower bounds and the upper bounds.

    Each variable moves off its bounds until distance times reduced cost is the barrier. So a dear
    slack stays near zero, where the solvers' own fixed push would cost more than all the rest of
    the objective.
    """
    variables = problem.variables
    lower, upper = variables.lower, variables.upper
    x, multipliers = variables.start.copy(), np.zeros(len(problem.lower))
    if warm_start:
        warm_start.variables.fill(variables.groups, x)
        warm_start.constraints.fill(problem.groups, multipliers)
    x = np.clip(x, lower, upper)
    cost = problem.gradient(x)
    if warm_start:
        rows, columns = problem.jacobianstructure()
        cost += np.bincount(columns, problem.jacobian(x) * multipliers[rows], len(x))
        values = problem.constraints(x)
        violation = values - values.clip(problem.lower, problem.upper)
        descent = x - np.clip(x - cost / unit, lower, upper)
        centring = _warm(np.abs(np.r_[violation, descent]).max(initial=0.0))
    else:
        cost[np.abs(cost) < DEAR * unit], centring = 0.0, COLD
    free, gap = upper > lower, centring.barrier * unit
    room = np.where(free, centring.reach * np.minimum(upper - lower, WIDEST), 1.0)
    above, below = (gap / np.maximum(side, gap / room) for side in (cost, -cost))
    x = np.where(free, np.clip(x, lower + above, upper - below), x)
    # Rounding can leave a variable with a vast cost on its bound.
    at_lower, at_upper = (free * gap / np.maximum(d, 1e-14) for d in (x - lower, upper - x))
    return (x, multipliers, at_lower, at_upper), centring
