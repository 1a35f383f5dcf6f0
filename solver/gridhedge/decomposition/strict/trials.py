"""Why an outage was left: a search for it alone, and one for it with those that are secure."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridhedge.analysis.outcomes import Outcome
from gridhedge.arrays import Ints
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import WHOLE, Search
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec, Restart, solve_master

Reason = Literal["unfixable", "conflict", "price", "time"]


@dataclass(frozen=True, eq=False)
class Trial:
    contingency: int
    master: MasterSpec  # with the next two, a `StrictProblem` less its case
    energy_price: float
    max_price: float
    starts: Sequence[OperatingPoint]  # the present dispatch first
    restart: Restart
    secure: Sequence[int]  # the outages that must stay so
    active: Sequence[int]  # those of them that are near a limit
    fixable: bool  # some dispatch is known to secure it


@dataclass(frozen=True, eq=False)
class Verdict:
    """The reason why an outage is left, and the evidence."""

    contingency: int
    reason: Reason
    limit: int = -1  # the worst one at the best dispatch that was found
    value: float = np.nan  # there, in p.u. For a balance limit, the power that is not covered
    reached: float = 1.0  # the share of the outage that has a solution there
    against: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # outages in its way
    extra_cost: float = np.nan  # $/h, of securing it
    price: float = np.nan  # $/h for the last p.u. of that
    remedy: OperatingPoint | None = None  # it secures this outage and all the secure ones


def judge(analyser: Analyser, trial: Trial, deadline: float, solver: NlpSolver) -> Verdict:
    k = trial.contingency
    costed = StrictProblem(analyser.case, trial.master, trial.energy_price)
    free = replace(costed, master=replace(trial.master, cost_weight=tuning.TRIAL_COST_WEIGHT))
    runner = _Runner(analyser, trial, deadline, solver)
    if not trial.fixable:
        best = runner.secure(free, trial.starts[0], (), ())
        for start in trial.starts[1:]:
            if best.doubtful() and _worst(best, k)[0] < tuning.NEAR_MISS:
                best = min(best, runner.secure(free, start, (), ()), key=lambda c: _worst(c, k))
        if best.insecure():
            return runner.verdict("unfixable", best)
    best = runner.secure(free, trial.starts[0], trial.active, trial.secure)
    if best.doubtful() or len(best.outages) <= len(trial.secure):
        return replace(runner.verdict("conflict", best), against=runner.against)
    if np.isfinite(trial.max_price):
        best = runner.secure(costed, best.point, trial.active, trial.secure, cheapest=True)
        price = sum(each for key, each in best.limit_prices.items() if key[0] == k)
        if price > trial.max_price:
            extra = best.objective - costed.at(trial.starts[0], 0).objective
            return Verdict(k, "price", extra_cost=extra, price=price)
    return Verdict(k, "conflict", against=runner.against, remedy=best.point)


def _worst(candidate: Candidate, k: int) -> tuple[float, int]:
    """The outage's largest excess and its limit. A collapse is worse than any excess."""
    listed = [(excess, limit) for limit, excess in candidate.excess.get(k, {}).items()]
    excess, limit = max(listed, default=(0.0, -1))
    outcome = candidate.outages.get(k)
    if outcome is None or outcome.reached < 1 or (outcome.cycled >= 0 and not outcome.secure):
        excess += 1e3 * (2 - (outcome.reached if outcome else 0.0))
    return excess, limit


class _Runner:
    def __init__(
        self, analyser: Analyser, trial: Trial, deadline: float, solver: NlpSolver
    ) -> None:
        self._analyser, self._trial, self._deadline, self._solver = (
            analyser,
            trial,
            deadline,
            solver,
        )
        self.against = np.empty(0, dtype=np.int64)

    def secure(
        self,
        problem: StrictProblem,
        start: OperatingPoint,
        active: Sequence[int],
        secure: Sequence[int],
        cheapest: bool = False,
    ) -> Candidate:
        """The dispatch that comes nearest to securing the outage, with the `secure` ones."""
        k, best = self._trial.contingency, problem.at(start, 0)
        search = Search(problem, best, self._trial.restart)
        search.radius = tuning.RESTART_RADIUS if cheapest else tuning.FIRST_RADIUS
        search.factors = dict.fromkeys(secure, 1 / tuning.TRIAL_FACTOR)
        self._evaluate(search, best, [k, *active])
        for number in range(1, tuning.TRIAL_STEPS * (1 + bool(secure))):
            centre = search.centre
            if search.settled if cheapest else not centre.doubtful():
                self._evaluate(search, centre, secure)
                if not centre.doubtful() or time.monotonic() >= self._deadline:
                    return centre
            solution = solve_master(problem.case, search.propose(), self._deadline, self._solver)
            if time.monotonic() >= self._deadline:
                break
            if not solution.converged:
                search.reject()
                if search.settled:
                    break
                continue
            candidate = search.adopt(solution, number)
            self._evaluate(search, candidate, [k, *search.requests()[0]])
            search.review(candidate)
            self._note_opponents(candidate)
            best = min(best, candidate, key=lambda c: (bool(c.doubtful() - {k}), _worst(c, k)))
            hope = search.before.get((k, WHOLE), 0.0) - search.predicted.get((k, WHOLE), 0.0)
            others = any(x > 1e-4 for group, x in search.before.items() if group[0] != k)
            least = tuning.TRIAL_GAIN * search.before.get((k, WHOLE), 1.0)
            stuck = hope < least * min(10 * search.radius + 0.05, 1) and not (others or cheapest)
            if stuck and candidate.doubtful() and k in centre.doubtful():
                break
        return best

    def verdict(self, reason: Reason, best: Candidate) -> Verdict:
        k = self._trial.contingency
        if time.monotonic() >= self._deadline or k not in best.outages:
            return Verdict(k, "time")
        return Verdict(k, reason, *evidence(best.outages[k]))

    def _evaluate(self, search: Search, candidate: Candidate, outages: Sequence[int]) -> None:
        new = [k for k in dict.fromkeys(outages) if k not in candidate.outages]
        flows, requests = self._analyser.flows(candidate.point), search.requests()[1]
        batch = self._analyser.run(flows, new, requests, search.saturation, self._deadline)
        candidate.take(batch.outcomes)
        for k, models in batch.models.items():
            search.pool.add(candidate, k, models)

    def _note_opponents(self, candidate: Candidate) -> None:
        prices: dict[int, float] = {}
        for (k, _), price in candidate.limit_prices.items():
            prices[k] = prices.get(k, 0.0) + price
        prices.pop(self._trial.contingency, None)
        least = tuning.OPPONENT_SHARE * max(prices.values(), default=0.0)
        ranked = sorted(prices, key=lambda k: (-prices[k], k))
        if ranked:
            self.against = np.array([k for k in ranked if prices[k] >= least])


def evidence(outcome: Outcome) -> tuple[int, float, float]:
    """The worst limit, its value, and how far the power flow got."""
    return outcome.worst_limit, outcome.worst_value, outcome.reached
