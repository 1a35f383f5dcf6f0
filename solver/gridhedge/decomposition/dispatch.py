"""A base point with everything that has been computed for exactly that point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.summary import Source, Summary
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.tuning import SPARE_BUS_STATES, SPARE_STATES
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.violations import HARD_TOLERANCE, hard_violation
from gridhedge.opf.recourse import Cut
from gridhedge.scoring.penalties import assess
from gridhedge.scoring.score import BASE_WEIGHT, generation_cost


@dataclass(frozen=True, eq=False)
class RecourseTerm:
    """A term that was binding in the master solve which gave a dispatch."""

    contingency: int
    element: str  # what it protects or unloads, in words
    multiplier: float  # $/h for each further per unit of excess on that element
    units: Ints
    push: Floats  # $/h that one more per unit from each of `units` would add
    cut: Cut | None = None  # the term itself, if it is a cut


class Dispatch:
    def __init__(self, case: Case, point: OperatingPoint, number: int = 0) -> None:
        network = Network(case)
        self.number, self.point, self.base = number, point, assess(network, point)
        self.cost = generation_cost(case, point)
        self.base_penalty = BASE_WEIGHT * self.base.penalty
        self.limit_sums = np.array([each.total(self.base.flows, point.p) for each in case.limits])
        self.limit_breaches = [
            max(limit.lower - value, value - limit.upper, 0.0)
            for limit, value in zip(case.limits, self.limit_sums.tolist(), strict=True)
        ]
        self.base_violation = max([hard_violation(network, point), *self.limit_breaches])
        self._breaches: dict[int, float] = {}  # hard violations of states after an outage
        self.penalties = np.full(len(case.outages), np.nan)  # unweighted; NaN until evaluated
        self.summaries: dict[int, Summary] = {}
        self.states: dict[int, OperatingPoint] = {}
        self.shunt_starts: dict[int, ShuntStart] = {}  # those that outages were started from
        self.precisions: dict[int, Precision] = {}  # that outages were worked out to
        self._spare: dict[int, int] = {}  # states that can be found again, with the work it takes
        self.terms: Sequence[RecourseTerm] = ()
        self.prices: Floats | None = None  # $/MWh at each bus, in the master solve that gave it

    def record(self, evaluation: Evaluation) -> None:
        """Keep a result, unless a better one is known: feasible first, then cheaper."""
        k, summary = evaluation.contingency, evaluation.summary
        breach = _beyond_tolerance(summary.hard_violation)
        known = self._breaches.get(k, 0.0), self.penalties[k]
        if k not in self.summaries or (breach, summary.penalty) < known:
            self._breaches.pop(k, None)
            if breach:
                self._breaches[k] = breach
            self.penalties[k], self.summaries[k] = summary.penalty, summary
            self.precisions[k] = evaluation.precision
            self.states.pop(k, None)
            self._spare.pop(k, None)
            self.shunt_starts.pop(k, None)
            if evaluation.tried:
                self.shunt_starts[k] = evaluation.tried
            if evaluation.state is not None:
                self.states[k] = evaluation.state
                if summary.source == Source.RELIEF:
                    self._spare[k] = evaluation.work
                    self._trim_states()

    def _trim_states(self) -> None:
        """Keep those that would make a user wait longest."""
        if len(self._spare) > min(SPARE_STATES, SPARE_BUS_STATES // len(self.point.v)):
            quickest = min(self._spare, key=lambda k: (self._spare[k], k))
            del self.states[quickest], self._spare[quickest]

    def precision_of(self, contingency: int | None) -> Precision:
        """An outage that was not evaluated gets that of the last one that was."""
        last = next(reversed(self.precisions.values()), FINEST)
        return last if contingency is None else self.precisions.get(contingency, last)

    @property
    def complete(self) -> bool:
        return len(self.summaries) == len(self.penalties)

    @property
    def insecure(self) -> int:
        return sum(not summary.secure for summary in self.summaries.values())

    @property
    def infeasibility(self) -> float:
        """The worst breach of a hard limit or a control law, in p.u. Zero if it is feasible."""
        return max([_beyond_tolerance(self.base_violation), *self._breaches.values()])

    def merit(self, weight: float) -> tuple[float, float]:
        """A sort key, best first: feasibility comes before the score."""
        return self.infeasibility, self.score(weight)

    def score(self, weight: float, guesses: Floats | float = 0.0) -> float:
        """The score once complete, and until then a lower bound or, with guesses, an estimate."""
        penalties = np.where(np.isnan(self.penalties), guesses, self.penalties)
        return self.cost + self.base_penalty + weight * float(penalties.sum())


def _beyond_tolerance(violation: float) -> float:
    return 0.0 if violation <= HARD_TOLERANCE else float(np.nan_to_num(violation, nan=np.inf))
