"""The outages that wait for a trial, and the verdicts of those that have had one."""

import logging

from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.search import Search
from gridhedge.decomposition.strict.trials import Trial, Verdict
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.tasks import RunTrial

_log = logging.getLogger(__name__)


class TrialQueue:
    def __init__(self, plan: Plan, labels: list[str], notes: list[str]) -> None:
        self._plan, self._labels, self._notes = plan, labels, notes
        self.waiting: list[int] = []
        self.running = 0
        self.verdicts: dict[int, Verdict] = {}
        self.fixable: set[int] = set()  # outages that some dispatch has secured
        self.cut_short = False  # some outage had no time for its trial
        self._failed: set[int] = set()

    def begin(self, incumbent: Candidate) -> None:
        """The least violated go first, since they are the likeliest to be secured."""
        outages = incumbent.outages
        disproved = {
            k for k in self.fixable & self.verdicts.keys() if self.verdicts[k].reason == "unfixable"
        }
        wanted = incumbent.doubtful() - (self.verdicts.keys() - disproved)
        self.waiting = sorted(wanted, key=lambda k: (outages[k].severity, k))

    def give_up(self) -> None:
        self.cut_short, self.waiting = self.cut_short or bool(self.waiting), []

    def take(self, search: Search, first: Candidate, best: Candidate, budget: float) -> RunTrial:
        k, problem = self.waiting.pop(0), search.problem
        secure = sorted(best.outages.keys() - best.doubtful())
        near = {key[0] for each in (best, search.centre) for key in each.limit_prices}
        trial = Trial(
            k,
            problem.master,
            problem.energy_price,
            problem.max_price,
            [best.point, first.point][: 1 + (best is not first)],
            search.restart,
            secure,
            [each for each in secure if each in near],
            k in self.fixable,
        )
        self.running += 1
        plan = self._plan
        return RunTrial(trial, budget, plan.other_solver if k in self._failed else plan.solver)

    def judged(self, verdict: Verdict) -> None:
        _log.info("Trial of %s: %s.", self._labels[verdict.contingency], verdict.reason)
        self.running -= 1
        self.verdicts[verdict.contingency] = verdict
        self.cut_short |= verdict.reason == "time"

    def succeeded(self, k: int, found: Candidate, incumbent: Candidate) -> Candidate:
        """The better of the two. Trials run side by side, so what it lacks is tried again."""
        _log.info("Trial of %s: it can be secured.", self._labels[k])
        self.running -= 1
        self.fixable |= found.outages.keys() - found.insecure()
        best = min(incumbent, found, key=lambda each: len(each.doubtful()))
        left = best.doubtful()
        again = (left - incumbent.doubtful()) | (left & {k})
        self.waiting = [*sorted(again), *(each for each in self.waiting if each in left - again)]
        return best

    def failed(self, k: int, reason: str) -> None:
        _log.info("Failover: The trial of %s failed: %s", self._labels[k], reason)
        self.running -= 1
        if k in self._failed:
            self._notes.append(f"The trial of {self._labels[k]} failed: {reason}")
        else:
            self._failed.add(k)
            self.waiting.append(k)
