"""A whole search for a few outages, with its masters and power flows in one process."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import WHOLE, Search
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import Restart, solve_master


@dataclass(eq=False)
class Attempt:
    """How near a search came to securing one outage."""

    contingency: int
    tried: list[Candidate]
    secure_ones: frozenset[int]  # the outages that must stay so
    prices: dict[int, float] = field(default_factory=dict)  # of its limits, when they last bound
    highest: dict[int, float] = field(default_factory=dict)  # the same, when they bound most
    against: list[int] = field(default_factory=list)  # the secure outages that bound then
    stuck: float = 0.0  # the evidence that it cannot be secured, of which 1 is enough
    ended: bool = False  # before the deadline
    succeeded: bool = False  # with the secure outages

    @property
    def best(self) -> Candidate:
        """Of those that harm no secure outage. One that secures it beside them is unconfirmed."""
        k, others = self.contingency, self.secure_ones

        def rank(each: Candidate) -> tuple[bool, float]:
            unconfirmed = bool(others) and k in each.outages and k not in each.doubtful()
            return unconfirmed or not others.isdisjoint(each.doubtful()), _worst(each, k)

        return min(self.tried, key=rank)

    @property
    def secure(self) -> bool:
        return any(_worst(each, self.contingency) == -np.inf for each in self.tried)

    @property
    def worst(self) -> float:
        return _worst(self.best, self.contingency)


class LocalSearch:
    """`deadline` is a reading of `time.monotonic`."""

    def __init__(
        self,
        analyser: Analyser,
        problem: StrictProblem,
        restart: Restart,
        deadline: float,
        solver: NlpSolver,
    ) -> None:
        self._analyser, self._problem, self._restart = analyser, problem, restart
        self._deadline, self._solver = deadline, solver

    def alone(self, outages: Sequence[int], start: OperatingPoint) -> dict[int, Attempt]:
        """Secure these and no others. Each leaves the search once it is secure, or stuck."""
        search, attempts = self._begin(outages, start, (), ())
        search.radius = 1.0
        for number in range(1, tuning.TRIAL_STEPS):
            _leave(search, (each for each in attempts.values() if each.secure or each.stuck >= 1))
            if search.left >= attempts.keys() or not self._step(search, attempts, number):
                break
        return self._ended(attempts)

    def with_secure(
        self,
        outages: Sequence[int],
        start: OperatingPoint,
        secure: Sequence[int],
        active: Sequence[int],
        cheapest: bool = False,
    ) -> tuple[Candidate | None, dict[int, Attempt]]:
        """A dispatch that secures some of these as well as the `secure` ones, if one is found."""
        search, attempts = self._begin(outages, start, secure, active)
        if cheapest:
            search.economic, search.radius = True, tuning.RESTART_RADIUS
        for number in range(1, tuning.TRIAL_STEPS):
            _leave(search, (each for each in attempts.values() if each.stuck >= 1 and not cheapest))
            if search.left >= attempts.keys():
                break
            if search.settled if cheapest else search.within_limits:
                centre = search.centre
                self.analyse(centre, [*secure, *outages])
                self._model(search, centre, centre.doubtful() - search.left)
                if search.within_limits and centre.outages.keys() >= {*secure, *outages}:
                    for k in attempts.keys() - centre.doubtful():
                        attempts[k].succeeded = True
                    return centre, self._ended(attempts)
            if not self._step(search, attempts, number):
                break
        return None, self._ended(attempts)

    def analyse(self, candidate: Candidate, outages: Iterable[int]) -> None:
        """Give it the power flows of these that it lacks, with no models."""
        new, flows = [k for k in outages if k not in candidate.outages], self._analyser.flows
        batch = self._analyser.run(flows(candidate.point), new, deadline=self._deadline)
        candidate.take(batch.outcomes)

    def _begin(
        self,
        outages: Sequence[int],
        start: OperatingPoint,
        secure: Sequence[int],
        active: Sequence[int],
    ) -> tuple[Search, dict[int, Attempt]]:
        first = self._problem.at(start, 0)
        search = Search(self._problem, first, self._restart)
        search.economic, search.everyone = False, len(outages) > 1
        self._model(search, first, [*outages, *active])
        # Outages that press on one limit share one price, or they would outweigh all others.
        limits = {k: first.outages[k].worst_limit for k in outages if k in first.outages}
        sharing = Counter(limits.values())
        search.factors = {k: 1 / sharing[limit] for k, limit in limits.items()}
        search.factors |= dict.fromkeys(secure, tuning.INCUMBENT_FACTOR)
        others = frozenset(secure)
        return search, {k: Attempt(k, [first], others) for k in outages}

    def _step(self, search: Search, attempts: dict[int, Attempt], number: int) -> bool:
        """Returns False if there can be no more."""
        if search.failed or time.monotonic() >= self._deadline:
            return False
        # A master that is hard to solve is likely to be easy in a smaller region.
        spec = replace(search.propose(), hasty=not search.last_chance)
        solution = solve_master(self._problem.case, spec, self._deadline, self._solver)
        if not solution.converged:
            search.reject()
            return True
        candidate = search.adopt(solution, number)
        going = [k for k in attempts if k not in search.left]
        self._model(search, candidate, [*going, *search.requests()[0]])
        fair = search.centre.doubtful() <= attempts.keys()
        search.review(candidate)
        own: dict[int, dict[int, float]] = {}
        for (k, limit), price in candidate.limit_prices.items():
            own.setdefault(k, {})[limit] = price
        against = _dearest({k: sum(each.values()) for k, each in own.items() if k not in attempts})
        for k in going:
            attempt = attempts[k]
            attempt.tried.append(candidate)
            attempt.prices, attempt.against = own.get(k, attempt.prices), against or attempt.against
            attempt.highest = max(attempt.highest, attempt.prices, key=lambda p: sum(p.values()))
            attempt.stuck = _stuck(search, k, attempt.stuck, fair)
        return True

    def _model(self, search: Search, candidate: Candidate, outages: Iterable[int]) -> None:
        new = [k for k in dict.fromkeys(outages) if k not in candidate.excess]
        flows, requests = self._analyser.flows(candidate.point), search.requests()[1]
        batch = self._analyser.run(flows, new, requests, search.saturation, self._deadline)
        candidate.take(batch.outcomes)
        for k, models in batch.models.items():
            search.pool.add(candidate, k, models)

    def _ended(self, attempts: dict[int, Attempt]) -> dict[int, Attempt]:
        for attempt in attempts.values():
            attempt.ended |= time.monotonic() < self._deadline
        return attempts


def _leave(search: Search, attempts: Iterable[Attempt]) -> None:
    """The others get a wide region again, since these may have narrowed it."""
    for attempt in attempts:
        if attempt.contingency not in search.left:
            attempt.ended = True
            search.left.add(attempt.contingency)
            search.steps, search.radius = 0, max(search.radius, tuning.WIDE_RADIUS)


def _dearest(prices: dict[int, float]) -> list[int]:
    least = tuning.OPPONENT_SHARE * max(prices.values(), default=0.0)
    return [k for k in sorted(prices, key=lambda k: (-prices[k], k)) if prices[k] >= least]


def _worst(candidate: Candidate, k: int) -> float:
    """The outage's largest excess. A collapse is worse than any excess."""
    outcome = candidate.outages.get(k)
    if outcome is None or outcome.collapsed:
        return 1e3 * (2 - (outcome.reached if outcome else 0.0))
    return -np.inf if outcome.secure else max(candidate.excess.get(k, {}).values(), default=0.0)


def _stuck(search: Search, k: int, so_far: float, fair: bool) -> float:
    """`fair` says that the step began with the secure outages so.

    From anywhere else, some excess is bound to come back as they are regained.
    """
    step = search.step
    before, after = step.before.get((k, WHOLE), 0.0), step.after.get((k, WHOLE), 0.0)
    if after < max(tuning.STUCK_SHARE * before, 1e-7):
        return 0.0
    if not step.unhindered:
        return so_far + tuning.HINDERED_EVIDENCE
    in_vain = fair and after > (1 - tuning.TRIAL_GAIN) * before
    return so_far + (1.0 if in_vain else tuning.STUCK_EVIDENCE)
