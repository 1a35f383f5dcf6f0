"""The decomposition for strict security.

Each new base point is evaluated on the active contingencies, and the master is solved again.
Workers that would be idle meanwhile give a base point its full evaluation, which finds new active
ones. The search runs twice: to choose the outages that can be secured together, and to lower the
cost. In between, each outage that it left gets a trial, on a worker of its own.
"""

import logging
from dataclasses import replace
from typing import Literal

import numpy as np

from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strategy import Termination
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Batch
from gridhedge.decomposition.strict.leaving import StuckConstraints, leave_limits, leave_outages
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import WHOLE, Search
from gridhedge.decomposition.strict.trials import Trial, Verdict
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import both_ends
from gridhedge.opf.master import MasterSolution, MasterSpec, describe_solve
from gridhedge.opf.security import Security
from gridhedge.runtime import logs
from gridhedge.scheduling.analysing import AnalysisRun
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.queues import Queue
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.tasks import Result, RunFlows, RunTrial, SolveBase, SolveMaster, Task
from gridhedge.scheduling.tuning import CAUTION, LAST_ROUNDS, POLISH_ROUNDS, TIMED_OUTAGES

Stage = Literal["base", "choosing", "trials", "polishing", "done"]
_PHASES = {
    "base": "ACOPF",
    "choosing": "hedging",
    "trials": "explaining",
    "polishing": "polishing",
    "done": "verifying",
}

_log = logging.getLogger(__name__)


class StrictRun(AnalysisRun):
    """`max_price` is in $/h for a p.u. `start` is an earlier answer on the same grid."""

    def __init__(
        self,
        case: Case,
        plan: Plan,
        security: Security,
        max_price: float = np.inf,
        start: OperatingPoint | None = None,
    ) -> None:
        super().__init__(case, plan)
        self._security, self._max_price, self._start = security, max_price, start
        self.first: Candidate | None = None  # the cheapest dispatch
        self.search: Search | None = None  # there is none if the base case cannot balance
        self.verdicts: dict[int, Verdict] = {}
        self.rounds = 0
        self.stage: Stage = "base"
        self._best: Candidate | None = None
        self._master: Task | None = None
        self._retry = False  # the last master failed, so the next is on the other solver
        self._active: Queue[Candidate] | None = None  # of a step that has yet to be judged
        self._full: Queue[Candidate] | None = None
        self._fixable: set[int] = set()  # outages that some dispatch has secured
        self._waiting: list[int] = []  # for a trial
        self._trials: set[RunTrial] = set()
        self._failed_trials: set[int] = set()
        self._last_rounds = 0.0  # seconds that the trials must leave for lowering the cost
        self._cut_short = False  # some outage had no trial
        self._retreats = 0
        self._before_restart = np.inf
        self._fresh: Candidate | None = None  # a start: it has its full evaluation before a step

    @property
    def has_result(self) -> bool:
        return self.first is not None

    @property
    def incumbent(self) -> Candidate:
        """The best dispatch that has met every contingency; the first, until one has."""
        assert self.first is not None
        return self._best or self.first

    @property
    def termination(self) -> Termination:
        if self.search is None:
            return "converged" if self.incumbent.nodal_prices is not None else "master failed"
        return self.search.termination

    def next_task(self, now: float) -> Task | None:
        left, solver = self.plan.deadline - now, self.plan.solver
        if self.first is None:
            if not self._master:
                self._master = SolveBase(
                    self._security, left, self.plan.other_solver if self._retry else solver
                )
                return self._master
            return None
        if left <= 0:
            self.out_of_time = True
            return None
        if self._active and self._has_work(self._active):
            return self._flows(self._active, left)
        ready = not self._master and not (self._active and self._active.busy)
        if self.search and ready and (master := self._next_master(self.search, left)):
            return master
        if self._waiting and left > self._last_rounds and not (self.plan.block and self._trials):
            return self._trial(self._waiting.pop(0), left)
        self._choose_full_evaluation()
        return self._flows(self._full, left) if self._full and self._has_work(self._full) else None

    def accept(self, task: Task, result: Result) -> None:
        if isinstance(task, RunFlows):
            super().accept(task, result)
            return
        if isinstance(task, RunTrial):
            assert result.verdict is not None
            self._trials.remove(task)
            self._judged(task.trial.contingency, result.verdict)
            return
        assert result.master is not None
        logs.replay(result.messages)
        self._master, self._retry, self.times.master = None, False, result.seconds
        _log.info(describe_solve(self.rounds + bool(self.first), result.master, result.seconds))
        if isinstance(task, SolveBase):
            self._begin(result.master, result.base)
        elif self.search and self._start:
            self.rounds, self._start = self.rounds + 1, None
            if result.master.converged:
                self._fresh = self.search.problem.at(result.master.point, self.rounds)
                self.search.begin_again(self._fresh, tuning.RESTART_RADIUS)
        elif self.search and result.master.converged:
            self.rounds += 1
            candidate = self.search.adopt(result.master, self.rounds)
            self._active = self._queue(candidate, self.search.requests()[0])
        elif self.search:
            self.search.reject()

    def fail(self, task: Task, reason: str) -> None:
        if isinstance(task, RunFlows):
            super().fail(task, reason)
            return
        if isinstance(task, RunTrial):
            self._trials.remove(task)
            k = task.trial.contingency
            _log.info("Failover: The trial of %s failed: %s", self.case.outages[k].label, reason)
            if k in self._failed_trials:
                self.notes.append(f"The trial of {self.case.outages[k].label} failed: {reason}")
            else:
                self._failed_trials.add(k)
                self._waiting.append(k)
            return
        _log.info("Failover: A master solve failed: %s", reason)
        self.notes.append(f"A master solve failed: {reason}")
        if self._retry and self.search:
            self.search.reject()
        elif self._retry:
            raise SolveError(f"The ACOPF of {self.case.name} failed: {reason}")
        self._master, self._retry = None, not self._retry

    def snapshot(self, seconds: float, tasks: tuple[TaskSpan, ...], done: bool) -> Progress:
        shown = self._best or self.first
        progress = self._progress(seconds, "done" if done else _PHASES[self.stage], shown, tasks)
        if not (self.first and self._best and self.case.has_costs):
            return replace(progress, rounds=self.rounds)
        cheapest, best = self.first.objective, self._best.objective
        return replace(progress, rounds=self.rounds, acopf_score=cheapest, best_score=best)

    def _begin(self, solution: MasterSolution, base: MasterSpec | None) -> None:
        problem = StrictProblem(self.case, base or MasterSpec(security=self._security))
        problem = replace(problem.priced_at(solution.point), max_price=self._max_price)
        self.first = self._fresh = problem.candidate(solution, 0)
        self._full, self.stage = self._queue(self.first), "choosing" if base else "done"
        if base:
            self.search = Search(problem, self.first, solution.restart)
            self.search.promised, self.search.reweighted = 0.0, True
            self._stuck = StuckConstraints(self.search)

    def _flows(self, queue: Queue[Candidate], left: float) -> RunFlows:
        if not self.search or self.out_of_time:
            return self._batch(queue, left)
        return self._batch(queue, left, self.search.requests()[1], self.search.saturation)

    def _took(self, dispatch: Candidate, batch: Batch) -> None:
        self._fixable.update(k for k, each in batch.outcomes.outages.items() if each.secure)
        for k, models in batch.models.items():
            assert self.search is not None
            self.search.pool.add(dispatch, k, models)
        self._consider(dispatch)

    def _complete(self, dispatch: Candidate) -> bool:
        known = len(self._given_up.union(dispatch.outages))
        return dispatch.analysis is not None and known == len(self.case.outages)

    def _consider(self, dispatch: Candidate) -> None:
        if self._complete(dispatch) and (not self._best or dispatch.merit() < self._best.merit()):
            self._best = dispatch

    def _next_master(self, search: Search, left: float) -> SolveMaster | None:
        if self._active:
            self._review(search, self._active.dispatch)
            self._active = None
        reserve = self.times.needs(np.ones(len(self.case.outages), dtype=bool), False)
        if self.stage == "choosing" and self._ended(search, search.within_limits):
            self.stage, self._waiting = "trials", self._easiest_first()
            self._last_rounds = POLISH_ROUNDS * CAUTION * self.times.master + 2 * reserve
        if self.stage == "trials" and not self._trials:
            if self._waiting and left < self._last_rounds:
                self._waiting, self._cut_short = [], True
            if not self._waiting:
                self._polish(search)
        if self.stage == "polishing" and self._ended(search, search.settled):
            self._rest_or_restart(search)
        centre, done = (
            search.centre,
            search.within_limits if self.stage == "choosing" else search.settled,
        )
        if self.stage in ("trials", "done") or done or search.failed:
            return None
        timed = len(centre.outages) >= TIMED_OUTAGES
        fresh = centre is self._fresh and (left > 3 * reserve or not timed)
        if not self._complete(centre) and (self.plan.block or fresh):
            return None
        if self.out_of_time or left < reserve + CAUTION * self.times.master:
            self.out_of_time = True
            return None
        if left < reserve + LAST_ROUNDS * CAUTION * self.times.master:
            search.radius *= tuning.NARROW**2  # short steps end within the limits
        spec = (
            search.problem.nearest_to(self._start, search.restart)
            if self._start
            else search.propose()
        )
        solver = self.plan.other_solver if self._retry else self.plan.solver
        self._master = SolveMaster(spec, left - reserve, solver)
        return self._master

    def _ended(self, search: Search, reached: bool) -> bool:
        return (reached or search.failed) and self._complete(search.centre)

    def _review(self, search: Search, candidate: Candidate) -> None:
        search.review(candidate)
        stuck = self._stuck.after_step()
        if self.stage == "choosing":
            leave_outages(search, stuck)
            search.economic = self.rounds < tuning.ECONOMIC_STEPS or self._max_price < np.inf
            return
        leave_limits(search, stuck)
        if any(limit == WHOLE for _, limit in stuck):  # it cannot regain an outage that was secure
            self._retreats += 1
            self._begin_at(search, self.incumbent, tuning.RETREAT_RADIUS / self._retreats**2)
            if self._retreats > tuning.RETREATS:
                self.stage, search.termination = "done", "stalled"

    def _easiest_first(self) -> list[int]:
        outages = self.incumbent.outages
        return sorted(self.incumbent.doubtful(), key=lambda k: (outages[k].severity, k))

    def _trial(self, k: int, left: float) -> RunTrial:
        assert self.search is not None and self.first is not None
        problem, best = self.search.problem, self.incumbent
        secure = sorted(best.outages.keys() - best.doubtful())
        near = {key[0] for each in (best, self.search.centre) for key in each.limit_prices}
        trial = Trial(
            k,
            problem.master,
            problem.energy_price,
            problem.max_price,
            [best.point, self.first.point][: 1 + (best is not self.first)],
            self.search.restart,
            secure,
            [each for each in secure if each in near],
            k in self._fixable,
        )
        solver = self.plan.other_solver if k in self._failed_trials else self.plan.solver
        self._trials.add(task := RunTrial(trial, left - self._last_rounds, solver))
        return task

    def _judged(self, k: int, found: Verdict | Candidate) -> None:
        label = self.case.outages[k].label
        if isinstance(found, Verdict):
            _log.info("Trial of %s: %s.", label, found.reason)
            self.verdicts[k] = found
            self._cut_short |= found.reason == "time"
            return
        _log.info("Trial of %s: it can be secured.", label)
        self.rounds += 1
        found.number, earlier = self.rounds, self.incumbent
        self._fixable |= found.outages.keys() - found.insecure()
        # Another trial may have succeeded meanwhile, so that this one lacks its outage.
        if len(found.doubtful()) < len(earlier.doubtful()):
            self._best = found
        owed = (self.incumbent.doubtful() - earlier.doubtful()) | ({k} & self.incumbent.doubtful())
        self._waiting = [
            *sorted(owed),
            *(x for x in self._waiting if x in self.incumbent.doubtful() - owed),
        ]

    def _polish(self, search: Search) -> None:
        """The outages to secure are chosen. Now lower the cost, and keep the others' limits."""
        best, self.stage = self.incumbent, "polishing"
        search.reweighted, search.economic, search.left = False, True, best.doubtful()
        unsolved = {k for k in search.left if best.outages[k].status == Status.DIVERGED}
        search.held = search.left - unsolved - best.collapsed()
        search.factors = dict.fromkeys(best.outages.keys() - search.left, tuning.INCUMBENT_FACTOR)
        for k in search.held:
            limits = best.outages[k].limits.tolist()
            if len(limits) <= tuning.LIMITS_AN_OUTAGE:  # else there are too many to try
                limits = [self.verdicts[k].limit] if k in self.verdicts else []
            search.staying.update((k, end) for limit in limits for end in both_ends(limit))
        if search.left or best is not search.centre:
            self._begin_at(search, best, tuning.RESTART_RADIUS)
        elif best is not self.first:
            search.begin_again(best, tuning.RESTART_RADIUS)

    def _begin_at(self, search: Search, start: Candidate, radius: float) -> None:
        """Go on from a dispatch whose limits need models anew."""
        self.rounds += 1
        self._fresh = replace(start, number=self.rounds, analysis=None, excess={}, settled=False)
        search.begin_again(self._fresh, radius)
        self._stuck = StuckConstraints(search)

    def _rest_or_restart(self, search: Search) -> None:
        centre = search.centre
        centre.settled = not search.failed
        self._consider(centre)
        gain = self._before_restart - centre.objective
        if (
            search.failed
            or centre is self.first
            or gain < tuning.RESTART_GAIN * search.problem.scale(centre)
        ):
            self.stage = "done"
            self.out_of_time |= self._cut_short
        else:
            self._before_restart = centre.objective
            search.begin_again(centre, tuning.RESTART_RADIUS)

    def _choose_full_evaluation(self) -> None:
        """Keep to one that is under way, unless the search is waiting for its centre."""
        if not self.search or self.stage in ("trials", "done"):
            return
        centre, present = self.search.centre, self._full
        waits = not (self._master or self._active)
        unanswered = self._best is None and not self.out_of_time
        if present and present.waiting and (present.dispatch is centre or not waits or unanswered):
            return
        self._full = None if self._complete(centre) else self._queue(centre)
