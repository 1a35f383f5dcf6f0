"""Why an outage was left: a search for it alone, and one for it with those that are secure."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Outcome, Status
from gridhedge.arrays import Ints
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import WHOLE, Search
from gridhedge.grid.case import OperatingPoint
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec, Restart, solve_master
from gridhedge.opf.security import excess_scale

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


def judge(
    analyser: Analyser, trial: Trial, deadline: float, solver: NlpSolver
) -> Verdict | Candidate:
    """The verdict, or a fully analysed dispatch that secures this outage and the secure ones."""
    k, start = trial.contingency, trial.starts[0]
    problem = StrictProblem(analyser.case, trial.master, trial.energy_price)
    runner = _Runner(analyser, trial, deadline, solver)
    if not trial.fixable:
        best = runner.secure(problem, start, alone=True)
        for other in trial.starts[1:]:
            if best.insecure() and (_worst(best, k) < tuning.NEAR_MISS or best.collapsed()):
                best = min(best, runner.secure(problem, other, True), key=lambda c: _worst(c, k))
        if best.insecure() or not best.outages:
            return runner.verdict("unfixable", best)
    best = runner.secure(problem, start)
    if not runner.succeeded(best):
        return replace(runner.verdict("conflict", best), against=runner.against)
    if np.isfinite(trial.max_price):
        cheapest = runner.secure(problem, best.point, cheapest=True)
        best = cheapest if runner.succeeded(cheapest) else best
        price = sum(each for key, each in cheapest.limit_prices.items() if key[0] == k)
        if price > trial.max_price:
            extra = best.objective - problem.at(start, 0).objective
            limit = max(runner.own_prices, key=runner.own_prices.__getitem__, default=-1)
            value = float(bounds(analyser.case, np.array([limit]))[0])
            return Verdict(k, "price", limit, value, extra_cost=extra, price=price)
    rest = [each for each in range(len(analyser.case.outages)) if each not in best.outages]
    best.take(analyser.run(analyser.flows(best.point), rest, deadline=deadline).outcomes)
    best.nodal_prices, best.excess = None, {}  # its objective was not the cost
    return best if len(best.outages) == len(analyser.case.outages) else Verdict(k, "time")


def _worst(candidate: Candidate, k: int) -> float:
    """The outage's largest excess. A collapse is worse than any excess."""
    if k not in candidate.outages or k in candidate.collapsed():
        return 1e3 * (2 - (candidate.outages[k].reached if k in candidate.outages else 0.0))
    return max(candidate.excess[k].values(), default=0.0)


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
        self.own_prices: dict[int, float] = {}  # of the outage's limits, in the last master

    def secure(
        self,
        problem: StrictProblem,
        start: OperatingPoint,
        alone: bool = False,
        cheapest: bool = False,
    ) -> Candidate:
        """The dispatch that comes nearest to securing the outage, alone or with the secure ones."""
        trial, k, best = self._trial, self._trial.contingency, problem.at(start, 0)
        secure, active = ((), ()) if alone else (trial.secure, trial.active)
        search, stuck = Search(problem, best, trial.restart), 0.0
        search.radius = tuning.RESTART_RADIUS if cheapest else 1.0 if alone else search.radius
        search.economic = cheapest
        search.factors = dict.fromkeys(secure, tuning.INCUMBENT_FACTOR)
        self._evaluate(search, best, [k, *active])
        for number in range(1, tuning.TRIAL_STEPS):
            if search.settled if cheapest else search.within_limits:
                self._evaluate(search, search.centre, secure)
                if search.within_limits:
                    return search.centre
            if stuck >= 1 or search.failed or time.monotonic() >= self._deadline:
                break
            solution = solve_master(problem.case, search.propose(), self._deadline, self._solver)
            if not solution.converged:
                search.reject()
                continue
            candidate = search.adopt(solution, number)
            self._evaluate(search, candidate, [k, *search.requests()[0]])
            search.review(candidate)
            self._note_prices(candidate)
            best = min(best, candidate, key=lambda c: (bool(c.doubtful() - {k}), _worst(c, k)))
            stuck = 0.0 if cheapest else _stuck(search, k, stuck)
        return best

    def succeeded(self, best: Candidate) -> bool:
        return len(best.outages) > len(self._trial.secure) and not best.doubtful()

    def verdict(self, reason: Reason, best: Candidate) -> Verdict:
        k = self._trial.contingency
        if time.monotonic() >= self._deadline or k not in best.outages:
            return Verdict(k, "time")
        # Other limits may be as far out, only because they had no need to be less so.
        broken = {x: e for x, e in best.excess[k].items() if e > 0 and x in self.own_prices}
        if not broken or best.outages[k].status != Status.VIOLATED or k in best.collapsed():
            return Verdict(k, reason, *evidence(best.outages[k]))
        limit = max(broken, key=self.own_prices.__getitem__)
        bound = float(bounds(self._analyser.case, np.array([limit]))[0])
        return Verdict(k, reason, limit, bound + broken[limit] / excess_scale(limit))

    def _evaluate(self, search: Search, candidate: Candidate, outages: Sequence[int]) -> None:
        new = [k for k in dict.fromkeys(outages) if k not in candidate.outages]
        flows, requests = self._analyser.flows(candidate.point), search.requests()[1]
        batch = self._analyser.run(flows, new, requests, search.saturation, self._deadline)
        candidate.take(batch.outcomes)
        for k, models in batch.models.items():
            search.pool.add(candidate, k, models)

    def _note_prices(self, candidate: Candidate) -> None:
        prices: dict[int, float] = {}
        self.own_prices = {}
        for (k, limit), price in candidate.limit_prices.items():
            prices[k] = prices.get(k, 0.0) + price
            if k == self._trial.contingency:
                self.own_prices[limit] = price
        prices.pop(self._trial.contingency, None)
        least = tuning.OPPONENT_SHARE * max(prices.values(), default=0.0)
        ranked = sorted(prices, key=lambda k: (-prices[k], k))
        if ranked:
            self.against = np.array([k for k in ranked if prices[k] >= least])


def _stuck(search: Search, k: int, so_far: float) -> float:
    """The evidence that the outage cannot be secured, of which 1 is enough."""
    step = search.step
    before, after = step.before.get((k, WHOLE), 0.0), step.after.get((k, WHOLE), 0.0)
    if after < max(tuning.STUCK_SHARE * before, 1e-7):
        return 0.0
    if not step.unhindered:
        return so_far + tuning.HINDERED_EVIDENCE
    return so_far + (1.0 if after > (1 - tuning.TRIAL_GAIN) * before else tuning.STUCK_EVIDENCE)


def evidence(outcome: Outcome) -> tuple[int, float, float]:
    """The worst limit, its value, and how far the power flow got."""
    return outcome.worst_limit, outcome.worst_value, outcome.reached
