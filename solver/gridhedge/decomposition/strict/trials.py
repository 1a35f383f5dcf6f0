"""Why outages were left: a search for each alone, and one for it with those that are secure."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Outcome, Status
from gridhedge.arrays import Ints
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.gradients import hindered
from gridhedge.decomposition.strict.local_search import Attempt, LocalSearch
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.limits import both_ends
from gridhedge.nlp import NlpSolver
from gridhedge.opf.master import MasterSpec, Restart
from gridhedge.opf.security import excess_scale

Reason = Literal["unfixable", "conflict", "price", "time"]


@dataclass(frozen=True, eq=False)
class Trial:
    """Each group has outages with the same worst limit, the mildest first."""

    groups: Sequence[Sequence[int]]
    together: bool  # one search stands for those of each outage alone, to save time
    master: MasterSpec  # with the next two, a `StrictProblem` less its case
    energy_price: float
    max_price: float
    starts: Sequence[OperatingPoint]  # the present dispatch first
    restart: Restart
    secure: Sequence[int]  # the outages that must stay so
    active: Sequence[int]  # those of them that are near a limit
    fixable: frozenset[int]  # some dispatch is known to secure them
    exchange: bool = False  # `secure` lacks an outage that stood against these

    @property
    def contingencies(self) -> list[int]:
        return [k for group in self.groups for k in group]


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


@dataclass(eq=False)
class TrialResult:
    """An outage with no verdict is secured by `better`, or needs another trial."""

    fixable: set[int]
    verdicts: list[Verdict] = field(default_factory=list)
    better: Candidate | None = None  # fully analysed, with more secure outages


class Judge:
    """Runs one trial. `deadline` is a reading of `time.monotonic`."""

    def __init__(self, analyser: Analyser, trial: Trial, deadline: float, solver: NlpSolver):
        self._analyser, self._trial, self._deadline = analyser, trial, deadline
        self._problem = StrictProblem(analyser.case, trial.master, trial.energy_price)
        self._local = LocalSearch(analyser, self._problem, trial.restart, deadline, solver)
        self._result = TrialResult(set(trial.fixable))

    def run(self) -> TrialResult:
        trial, result = self._trial, self._result
        if trial.together:
            self._try_together(self._unknown(trial.contingencies))
        # A remedy for the worst outage of a group often secures the milder ones too.
        for k in reversed(trial.contingencies):
            if not trial.together and self._unknown([k]):
                self._try_alone(k)
        groups = [[k for k in group if k in result.fixable] for group in trial.groups]
        self._try_with_the_secure([group for group in groups if group])
        return result

    def _unknown(self, outages: Iterable[int]) -> list[int]:
        known = self._result.fixable.union(each.contingency for each in self._result.verdicts)
        return [k for k in outages if k not in known]

    def _try_alone(self, k: int) -> None:
        first, *others = self._trial.starts
        attempt = self._local.alone([k], first)[k]
        for start in others:
            near = attempt.worst < tuning.NEAR_MISS or attempt.best.collapsed()
            if near and not attempt.secure:
                attempt = min(attempt, self._local.alone([k], start)[k], key=lambda a: a.worst)
        if not attempt.secure:
            self._result.verdicts.append(self._verdict("unfixable", attempt))
        best = attempt.best
        self._local.analyse(best, self._unknown(self._trial.contingencies))
        self._result.fixable |= best.outages.keys() - best.insecure()

    def _try_together(self, outages: list[int]) -> None:
        """An outage that fails only counts as unfixable if no other one stood in its way."""
        start = self._trial.starts[0]
        attempts = self._local.alone(outages, start) if outages else {}
        self._result.fixable |= {k for k, attempt in attempts.items() if attempt.secure}
        failed, again = self._unknown(outages), set[int]()
        if len(outages) > 1 and failed and time.monotonic() < self._deadline:
            prices = {(k, x): p for k, each in attempts.items() for x, p in each.highest.items()}
            again = hindered(self._analyser, start, prices, failed)
        for k in failed:
            if k not in again:
                self._result.verdicts.append(self._verdict("unfixable", attempts[k]))
        rest, half = self._unknown(outages), len(outages) // 2
        for part in (rest[:half], rest[half:]) if len(rest) == len(outages) > 1 else (rest,):
            if part:
                self._try_together(part)

    def _try_with_the_secure(self, groups: list[list[int]]) -> None:
        """The mildest outage of a group speaks for those that its best dispatch leaves worse."""
        trial, result = self._trial, self._result
        if not groups:
            return
        leaders = [group[0] for group in groups]
        found, attempts = self._local.with_secure(
            leaders, trial.starts[0], trial.secure, trial.active
        )
        if found and np.isfinite(trial.max_price):
            found = self._within_price(leaders[0], found)
        if found:
            result.better = self._completed(found)
        for leader, *others in groups:
            attempt = attempts[leader]
            if attempt.succeeded:
                continue
            result.verdicts.append(verdict := self._verdict("conflict", attempt))
            self._local.analyse(best := attempt.best, others)
            outages = best.outages
            for k in others if verdict.reason == "conflict" else ():
                if k in outages and _as_bad(outages[k], outages[leader]):
                    own = Verdict(k, "conflict", *evidence(outages[k]))
                    result.verdicts.append(replace(own, against=verdict.against))

    def _within_price(self, k: int, found: Candidate) -> Candidate | None:
        """The cheapest dispatch that secures it too, or None and a verdict if that is too dear."""
        trial = self._trial
        cheapest, attempts = self._local.with_secure(
            [k], found.point, trial.secure, trial.active, cheapest=True
        )
        best, prices = cheapest or found, attempts[k].prices
        if (price := sum(prices.values())) <= trial.max_price:
            return best
        extra = best.objective - self._problem.at(trial.starts[0], 0).objective
        limit = max(prices, key=prices.__getitem__)
        value = float(bounds(self._analyser.case, np.array([limit]))[0])
        self._result.verdicts.append(
            Verdict(k, "price", limit, value, extra_cost=extra, price=price)
        )
        return None

    def _completed(self, found: Candidate) -> Candidate | None:
        count = len(self._analyser.case.outages)
        self._local.analyse(found, range(count))
        found.nodal_prices, found.excess = None, {}  # its objective was not the cost
        return found if len(found.outages) == count else None

    def _verdict(self, reason: Reason, attempt: Attempt) -> Verdict:
        k, best, prices = attempt.contingency, attempt.best, attempt.prices
        if not attempt.ended or k not in best.outages:
            return Verdict(k, "time")
        against = np.array(attempt.against if reason == "conflict" else (), np.int64)
        # Other limits may be as far out, only because they had no need to be less so.
        broken = {x: e for x, e in best.excess.get(k, {}).items() if e > 0 and x in prices}
        if not broken or best.outages[k].status != Status.VIOLATED or k in best.collapsed():
            return Verdict(k, reason, *evidence(best.outages[k]), against)
        limit = max(broken, key=prices.__getitem__)
        bound = float(bounds(self._analyser.case, np.array([limit]))[0])
        return Verdict(k, reason, limit, bound + broken[limit] / excess_scale(limit), 1.0, against)


def _as_bad(outcome: Outcome, other: Outcome) -> bool:
    """Whether it breaks the other's worst limit, and is no milder."""
    broken = {outcome.worst_limit, *outcome.limits.tolist()}
    shared = broken.intersection(both_ends(other.worst_limit))
    return bool(shared) and not other.secure and outcome.severity >= other.severity * (1 - 1e-6)


def evidence(outcome: Outcome) -> tuple[int, float, float]:
    """The worst limit, its value, and how far the power flow got."""
    return outcome.worst_limit, outcome.worst_value, outcome.reached
