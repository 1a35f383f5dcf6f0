"""Every dispatch that is still of interest, and which of them is best."""

from collections.abc import Iterable

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.prescreening import prescreen
from gridhedge.contingency.warm_starts import ShuntStart
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.inherited_overloads import InheritedOverloads
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.scheduling.tuning import ACTIVE_BUSES, LEAST_ACTIVE, PRESCREENED, SAMPLE
from gridhedge.scoring.penalties import SECURE_PENALTY


class Candidates:
    """A result counts toward the score of the dispatch that it was computed for, and no other.
    For other dispatches it is only a guess, used to choose what to work on."""

    def __init__(self, case: Case, weight: float) -> None:
        self._case, self.weight = case, weight
        self.dispatches: dict[int, Dispatch] = {}
        # Filled in at the first dispatch: each one's place in pre-screening, and the order of work.
        self.rank, self.order = np.arange(len(case.outages)), np.arange(len(case.outages))
        self.guesses = np.zeros(len(case.outages))
        self.shunt_starts: dict[int, ShuntStart | None] = {}  # the newest for each contingency
        self._guessed_at = np.full(len(case.outages), -1)
        self._places = max(ACTIVE_BUSES // len(case.buses), LEAST_ACTIVE)
        # The first result that came after each dispatch: later ones were hedged against it.
        self._later: dict[int, Floats] = {}
        # Where not all can have cuts. `_later` and `_own` then lack the part that it foretells.
        self.inherited = InheritedOverloads(case) if self._places < len(case.outages) else None
        self._own = np.zeros(len(case.outages))

    def create(self, point: OperatingPoint) -> Dispatch:
        return Dispatch(self._case, point, max(self.dispatches, default=-1) + 1)

    def add(self, dispatch: Dispatch) -> None:
        if not self.dispatches:
            self.rank[:] = rank = np.argsort(prescreen(self._case, dispatch.base))
            # An even sample comes early, to tell how long a full evaluation will take.
            early = (rank < PRESCREENED) | (rank % max(len(rank) // SAMPLE, 1) == 0)
            self.order = np.lexsort((rank, ~early))
        self.dispatches[dispatch.number] = dispatch
        self._later[dispatch.number] = np.full(len(self.guesses), np.nan)

    def restore(self, dispatches: Iterable[Dispatch]) -> None:
        """Begin with those of an earlier run, the ACOPF dispatch first."""
        for number, dispatch in enumerate(dispatches):
            dispatch.number, known = number, ~np.isnan(dispatch.penalties)
            self.add(dispatch)
            self.guesses[known], self._guessed_at[known] = dispatch.penalties[known], number
            self._own[known] = dispatch.penalties[known]

    def keep_only(self, numbers: set[int]) -> None:
        kept = numbers | {0, self.latest.number, self.incumbent.number}
        self.dispatches = {n: each for n, each in self.dispatches.items() if n in kept}
        self._later = {n: self._later[n] for n in self.dispatches}

    def record(self, number: int, evaluation: Evaluation, active: bool) -> bool:
        """Returns whether this is the newest result for its contingency.

        A dispatch was hedged against its `active` contingencies, so what it gains on them is no
        credit to an earlier dispatch that never met them.
        """
        k, penalty = evaluation.contingency, evaluation.summary.penalty
        dispatch, own = self.dispatches[number], penalty
        dispatch.record(evaluation)
        if self.inherited:
            self.inherited.record(dispatch, k, evaluation.summary)
            own -= float(self.inherited.penalties(dispatch, k))
        for earlier, later in self._later.items():
            if earlier < number and np.isnan(later[k]):
                later[k] = max(own, self._own[k]) if active else own
        if number < self._guessed_at[k]:
            return False
        self.guesses[k], self._own[k], self._guessed_at[k] = penalty, own, number
        self.shunt_starts[k] = evaluation.next_start
        return True

    @property
    def first(self) -> Dispatch:
        return self.dispatches[0]

    @property
    def latest(self) -> Dispatch:
        return self.dispatches[max(self.dispatches)]

    @property
    def incumbent(self) -> Dispatch:
        """The best dispatch that has met every contingency; the first, until one has."""
        verified = [each for each in self.dispatches.values() if each.complete]
        return min(verified, key=lambda each: each.merit(self.weight), default=self.first)

    def estimate(self, dispatch: Dispatch, weight: float | None = None) -> float:
        later = self._later[dispatch.number]
        guesses = np.where(np.isnan(later), self._own, later)
        if self.inherited and not dispatch.complete:
            guesses = (guesses + self.inherited.penalties(dispatch)).clip(0)
        return dispatch.score(self.weight if weight is None else weight, guesses)

    def estimates(self, weight: float | None = None) -> dict[int, float]:
        """The expected score of each feasible dispatch, or of each one if none is feasible."""
        feasible = {n: each for n, each in self.dispatches.items() if not each.infeasibility}
        return {n: self.estimate(each, weight) for n, each in (feasible or self.dispatches).items()}

    def outlook(self, dispatch: Dispatch) -> tuple[float, float]:
        """A sort key, best first: feasibility comes before the expected score."""
        return dispatch.infeasibility, self.estimate(dispatch)

    def bar(self) -> float:
        """The penalty that makes a contingency worth a place in the master, which has few."""
        if self._places >= len(self.guesses):
            return 0.0
        return float(np.partition(self.guesses, -self._places)[-self._places])

    def worst(self) -> Bools:
        """The insecure contingencies that are worth a place in the master."""
        return self.guesses > max(self.bar(), SECURE_PENALTY)

    def contenders(self, share: float) -> list[Dispatch]:
        """The unverified dispatches that should beat the incumbent by this share, best first."""
        infeasibility, score = self.outlook(self.incumbent)
        bar = infeasibility, score - share * abs(score)
        unverified = [each for each in self.dispatches.values() if not each.complete]
        return sorted((each for each in unverified if self.outlook(each) < bar), key=self.outlook)

    def hopefuls(self, share: float) -> list[Dispatch]:
        """Those that would do so if every outage that they have yet to meet were secure."""
        infeasibility, score = self.incumbent.merit(self.weight)
        bar = infeasibility, score - share * abs(score)
        begun = [each for each in self.dispatches.values() if each.summaries and not each.complete]
        found = [each for each in begun if each.merit(self.weight) < bar]
        return sorted(found, key=lambda each: each.merit(self.weight))

    def outstanding(self, dispatch: Dispatch) -> Ints:
        """Its unevaluated contingencies, those longest unseen first.

        For the ACOPF dispatch the worst come first, since its score so far is a lower bound.
        """
        missing = self.order[np.isnan(dispatch.penalties[self.order])]
        if dispatch is self.first:
            return missing[np.argsort(-self.guesses[missing], kind="stable")]
        return missing[np.argsort(self._guessed_at[missing], kind="stable")]
