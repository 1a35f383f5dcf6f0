"""Terms that stand in for contingency penalties in the master problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.controls import reactive_shares
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear, Term, polynomial, product
from gridhedge.opf.flows import apparent_power
from gridhedge.opf.state import StateVariables
from gridhedge.scoring.penalties import penalty_blocks

_LINES_PER_CUT = 64  # room in the key space


@dataclass(frozen=True)
class Surrogate:
    """The paper's stand-in: coefficient * (the failed element's apparent power)**4."""

    contingency: int
    on_generator: bool
    element: int  # a unit, or a branch end as `apparent_power` numbers them
    coefficient: float


@dataclass(frozen=True, eq=False)
class Direction:
    """A weighted sum of post-outage limits, numbered as in `gridhedge.grid.limits`."""

    limits: Ints
    weights: Floats  # $/h for each per unit of excess
    chief: int  # the limit that contributes most


@dataclass(frozen=True, eq=False)
class Cut:
    """A convex model of one contingency's penalty, as a function of the base set-points.

    The excess, constant + gradient @ set-points, measures how far the direction's limits are
    exceeded. The penalty is at least each of the lines intercept + slope * excess.
    """

    contingency: int
    direction: Direction
    setpoints: Ints  # positions in `setpoints(point)`
    gradient: Floats
    constant: float
    slopes: Floats
    intercepts: Floats

    def excess(self, values: Floats) -> float:
        return float(self.constant + self.gradient @ values[self.setpoints])

    def penalty(self, values: Floats) -> float:
        return float((self.intercepts + self.slopes * self.excess(values)).max(initial=0.0))


def setpoints(point: OperatingPoint) -> Floats:
    """All that a contingency inherits from the base case: outputs, then voltages."""
    return np.concatenate([point.p, point.v])


def surrogate_terms(
    state: StateVariables, surrogates: Sequence[Surrogate], weight: float
) -> list[Term]:
    element = np.array([s.element for s in surrogates], dtype=np.int64)
    on_generator = np.array([s.on_generator for s in surrogates], dtype=bool)
    coefficient = weight * np.array([s.coefficient for s in surrogates])
    unit = element[on_generator]
    slope, offset = (share[unit] for share in reactive_shares(state.network))
    p, q = state.p[unit], state.q[state.network.case.generators.bus[unit]]
    c = coefficient[on_generator]
    q_powers = [comb(4, n) * slope**n * offset ** (4 - n) for n in range(5)]
    return [  # (p**2 + (slope * q + offset)**2)**2, multiplied out
        polynomial(p, np.array([0 * c, 0 * c, 2 * c * offset**2, 0 * c, c])),
        polynomial(q, c * np.array(q_powers)),
        product(p, q, 4 * c * slope * offset, (2, 1)),
        product(p, q, 2 * c * slope**2, (2, 2)),
        apparent_power(state, element[~on_generator], coefficient[~on_generator], 4),
    ]


class CutBlock:
    """Each contingency costs the most that any of its cuts predicts."""

    def __init__(
        self, state: StateVariables, cuts: Mapping[int, Cut], weight: float, start: OperatingPoint
    ) -> None:
        price = penalty_blocks(state.network.case)[1][0]  # estimates are in per unit at this price
        self._ids, listed = np.array(list(cuts), dtype=np.int64), list(cuts.values())
        owners = np.array([cut.contingency for cut in listed], dtype=np.int64)
        contingencies, owner = np.unique(owners, return_inverse=True)
        values, guess = setpoints(start), np.zeros(len(contingencies))
        np.maximum.at(guess, owner, [cut.penalty(values) / price for cut in listed])
        estimate = state.variables.add("estimate", contingencies, 0.0, start=guess)
        excess = state.variables.add(
            "excess", self._ids, start=np.array([c.excess(values) for c in listed])
        )
        self.objective: list[Term] = [Linear(estimate, weight * price)]

        constant = np.array([cut.constant for cut in listed])
        gradient, row = joined([cut.gradient for cut in listed])
        columns = np.r_[state.p, state.v][joined([c.setpoints for c in listed])[0].astype(int)]
        definition = Constraint("excess", self._ids, constant, constant)
        definition.add(Linear(excess)).add(Linear(columns, -gradient), row)

        slope, cut_of = joined([cut.slopes / price for cut in listed])
        intercept = joined([cut.intercepts / price for cut in listed])[0]
        rank = np.arange(len(cut_of)) - np.searchsorted(cut_of, cut_of)
        scale = 1 / np.maximum(slope, 1.0)
        lines = Constraint("cut", self._ids[cut_of] * _LINES_PER_CUT + rank, intercept * scale)
        lines.add(Linear(estimate[owner[cut_of]], scale))
        lines.add(Linear(excess[cut_of], -slope * scale))
        self.constraints = [definition, lines]

    def prices(self, problem: Problem, multipliers: Floats) -> dict[int, float]:
        """What one more per unit of each cut's excess would cost, in $/h."""
        found = -multipliers[problem.rows("excess")]
        return dict(zip(self._ids.tolist(), found.tolist(), strict=True))


def joined(parts: Sequence[Floats | Ints]) -> tuple[Floats, Ints]:
    """The parts end to end, and the number of the part that each entry came from."""
    sizes = np.array([len(part) for part in parts], dtype=np.int64)
    return np.concatenate([np.empty(0), *parts]), np.repeat(np.arange(len(parts)), sizes)
