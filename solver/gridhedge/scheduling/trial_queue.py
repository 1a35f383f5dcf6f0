"""The outages that wait for a trial, and the verdicts of those that have had one."""

import logging
from collections import defaultdict
from math import ceil

from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.search import Search
from gridhedge.decomposition.strict.trials import Trial, TrialResult, Verdict
from gridhedge.grid.limits import both_ends
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.tasks import RunTrial
from gridhedge.scheduling.tuning import EXCHANGES, TRIAL_ROUNDS

_log = logging.getLogger(__name__)


class TrialQueue:
    def __init__(self, plan: Plan, labels: list[str], notes: list[str]) -> None:
        self._plan, self._labels, self._notes = plan, labels, notes
        self.waiting: set[int] = set()
        self.running: set[int] = set()
        self.verdicts: dict[int, Verdict] = {}
        self.fixable: set[int] = set()  # outages that some dispatch has secured
        self.cut_short = False  # some outage had no time for its trial
        self._opponents: set[int] = set()  # secure outages that stood against another
        self._failed: set[int] = set()
        self._exchanged: set[int] = set()  # opponents that have been given up on trial
        self._futile = 0  # such trials since the last that gained
        self._seconds: list[float] = []  # of each trial that was not shared, for each outage

    def begin(self, incumbent: Candidate) -> None:
        disproved = {
            k for k in self.fixable & self.verdicts.keys() if self.verdicts[k].reason == "unfixable"
        }
        self.waiting = incumbent.doubtful() - (self.verdicts.keys() - disproved)

    def give_up(self) -> None:
        self.cut_short, self.waiting = self.cut_short or bool(self.waiting), set()
        self.end_exchanges()

    def end_exchanges(self) -> None:
        self._futile = EXCHANGES

    def has_work(self, best: Candidate) -> bool:
        return bool(self.waiting or self._exchange(best))

    def take(
        self,
        search: Search,
        first: Candidate,
        best: Candidate,
        budget: float,
        allowance: float,
        a_round: float,
    ) -> RunTrial:
        """The trial ends within `budget` seconds.

        All that wait should take `allowance` seconds of work, where a step takes about `a_round`.
        If they would not, outages share their searches.
        """
        problem, secure = search.problem, best.outages.keys() - best.doubtful()
        priced = problem.max_price < float("inf")  # each outage has its own price
        if exchange := self._exchange(best):
            self._exchanged.add(exchange[0])
            self._futile += 1
            groups, together, secure = [[k] for k in exchange[1]], True, secure - {exchange[0]}
        else:
            groups, timed = self._groups(best), self._seconds
            each = sum(timed) / len(timed) if timed else TRIAL_ROUNDS * a_round
            together = not self._plan.block and each * len(self.waiting) > allowance
            # A shared trial takes a few times as long as that of one outage.
            count = ceil(len(groups) / max(allowance / (3 * each), 1)) if together else 1
            groups = [groups[0][:1]] if priced else groups[:count]
        chosen = {k for group in groups for k in group}
        near = {key[0] for each in (best, search.centre) for key in each.limit_prices}
        trial = Trial(
            groups,
            together,
            problem.master,
            problem.energy_price,
            problem.max_price,
            [best.point, first.point][: 1 + (best is not first)],
            search.restart,
            sorted(secure),
            sorted(secure & (near | self._opponents)),
            frozenset(chosen & self.fixable),
            exchange is not None,
        )
        self.waiting, self.running = self.waiting - chosen, self.running | chosen
        plan = self._plan
        return RunTrial(trial, budget, plan.other_solver if chosen & self._failed else plan.solver)

    def judged(
        self, trial: Trial, result: TrialResult, seconds: float, best: Candidate
    ) -> Candidate:
        """The better dispatch. Trials run side by side, so what it lacks is tried again."""
        tried, before = set(trial.contingencies), best.doubtful()
        self.running, self.fixable = self.running - tried, self.fixable | result.fixable
        if not trial.together:
            self._seconds += [seconds / len(tried)] * len(tried)
        for verdict in () if trial.exchange else result.verdicts:
            _log.info("Trial of %s: %s.", self._labels[verdict.contingency], verdict.reason)
            self.verdicts[verdict.contingency] = verdict
            self.cut_short |= verdict.reason == "time"
            self._opponents.update(verdict.against.tolist())
            tried.remove(verdict.contingency)
        if found := result.better:
            self.fixable |= found.outages.keys() - found.insecure()
            best = min(best, found, key=lambda each: len(each.doubtful()))
        left = best.doubtful()
        if trial.exchange:
            tried = tried & left if best is found else set()
            self._futile *= best is not found
        for k in sorted(before - left):
            _log.info("Trial of %s: it can be secured.", self._labels[k])
        self.waiting = ((self.waiting | tried | (left - before)) & left) - self.running
        return best

    def failed(self, trial: Trial, reason: str) -> None:
        tried = set(trial.contingencies)
        if trial.exchange:
            self.running -= tried
            return
        labels = ", ".join(self._labels[k] for k in sorted(tried)[:3])
        labels += f" and {len(tried) - 3} more" if len(tried) > 3 else ""
        _log.info("Failover: The trial of %s failed: %s", labels, reason)
        if tried & self._failed:
            self._notes.append(f"The trial of {labels} failed: {reason}")
        self.running, self.waiting = self.running - tried, self.waiting | (tried - self._failed)
        self._failed |= tried

    def _exchange(self, best: Candidate) -> tuple[int, list[int]] | None:
        """Once all have verdicts: a secure outage to give up, and those that it stands against."""
        if self.waiting or self.running or self._futile >= EXCHANGES:
            return None
        left, victims, weight = best.doubtful(), defaultdict(list), defaultdict[int, float](float)
        for k in sorted(left & self.verdicts.keys() & self.fixable):
            for rank, other in enumerate(self.verdicts[k].against.tolist(), 1):
                victims[other].append(k)
                weight[other] += 1 / rank
        choices = [k for k in victims.keys() - left - self._exchanged if len(victims[k]) > 1]
        chosen = max(choices, key=lambda k: (weight[k], k), default=None)
        return None if chosen is None else (chosen, victims[chosen])

    def _groups(self, incumbent: Candidate) -> list[list[int]]:
        """By worst limit. The least violated go first, as the likeliest to be secured."""
        outages, groups = incumbent.outages, dict[int, list[int]]()
        for k in sorted(self.waiting, key=lambda k: (outages[k].severity, k)):
            limit = outages[k].worst_limit
            groups.setdefault(both_ends(limit)[0] if limit >= 0 else -1 - k, []).append(k)
        return list(groups.values())
