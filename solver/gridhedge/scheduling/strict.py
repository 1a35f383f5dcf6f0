"""The decomposition for strict security.

Each new base point is evaluated on the active contingencies, and the master is solved again.
Workers that would be idle meanwhile give a base point its full evaluation, which finds new active
ones. Once the search settles, each outage that it left gets a trial, on a worker of its own. One
that a trial secures is taken up again.
"""

import logging
from dataclasses import replace

import numpy as np

from gridhedge.decomposition.strategy import Termination
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Batch
from gridhedge.decomposition.strict.leaving import Leaver
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import Search
from gridhedge.decomposition.strict.trials import Trial, Verdict
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.opf.master import MasterSolution, MasterSpec, describe_solve
from gridhedge.opf.security import Security
from gridhedge.runtime import logs
from gridhedge.scheduling.analysing import AnalysisRun
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.queues import Queue
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.tasks import Result, RunFlows, RunTrial, SolveBase, SolveMaster, Task
from gridhedge.scheduling.tuning import CAUTION, LAST_ROUNDS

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
        self.rounds, self.phase = 0, "ACOPF"
        self._best: Candidate | None = None
        self._master: Task | None = None
        self._retry = False  # the last master failed, so the next is on the other solver
        self._active: Queue[Candidate] | None = None  # of a step that has yet to be judged
        self._full: Queue[Candidate] | None = None
        self._fixable: set[int] = set()  # outages that some dispatch has secured
        self._restored: set[int] = set()
        self._waiting: list[int] = []  # for a trial
        self._trials: set[RunTrial] = set()
        self._failed_trials: set[int] = set()
        self._tried_at: Candidate | None = None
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
        if self._waiting:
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
                self.search.begin_again(tuning.RESTART_RADIUS, self._fresh)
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
        progress = self._progress(seconds, "done" if done else self.phase, shown, tasks)
        if not (self.first and self._best and self.case.has_costs):
            return replace(progress, rounds=self.rounds)
        cheapest, best = self.first.objective, self._best.objective
        return replace(progress, rounds=self.rounds, acopf_score=cheapest, best_score=best)

    def _begin(self, solution: MasterSolution, base: MasterSpec | None) -> None:
        problem = StrictProblem(self.case, base or MasterSpec(security=self._security))
        problem = replace(problem.priced_at(solution.point), max_price=self._max_price)
        self.first = self._fresh = problem.candidate(solution, 0)
        self._full, self.phase = self._queue(self.first), "verifying"
        if base:
            self.search = Search(problem, self.first, solution.restart)
            self.search.promised, self.phase = 0.0, "hedging"
            self._leaver = Leaver(self.search)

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
        if self._waiting or self._trials:
            return None
        if self._active:
            search.review(self._active.dispatch)
            self._leaver.after_step()
            self._active = None
        centre = search.centre
        reserve = self.times.needs(np.ones(len(self.case.outages), dtype=bool), False)
        if not self._complete(centre) and (
            self.plan.block or (centre is self._fresh and left > 3 * reserve)
        ):
            return None
        if self._start and not search.settled:
            spec = search.problem.nearest_to(self._start, search.restart)
            self._master = SolveMaster(spec, left - reserve, self.plan.solver)
            return self._master
        if search.settled and not self._go_on(search):
            return None
        if self.out_of_time or left < reserve + CAUTION * self.times.master:
            self.out_of_time, self.phase = True, "verifying"
            return None
        if left < reserve + LAST_ROUNDS * CAUTION * self.times.master:
            search.radius *= tuning.NARROW**2  # short steps end within the limits
        solver = self.plan.other_solver if self._retry else self.plan.solver
        self._master, self.phase = SolveMaster(search.propose(), left - reserve, solver), "hedging"
        return self._master

    def _go_on(self, search: Search) -> bool:
        """The search has settled. Returns whether it begins again, and else sets up any trials."""
        centre, self.phase = search.centre, "verifying"
        if not self._complete(centre):
            return False
        centre.settled = True
        self._consider(centre)
        if search.termination == "master failed":
            self._set_trials(search)
            return False
        if self._tried_at is self.incumbent:
            return self._restore(search)
        gain = self._before_restart - centre.objective
        if centre is not self.first and gain > tuning.RESTART_GAIN * search.problem.scale(centre):
            self._before_restart = centre.objective
            search.begin_again(tuning.RESTART_RADIUS)
            return True
        self._set_trials(search)
        return False

    def _set_trials(self, search: Search) -> None:
        if self._tried_at is not self.incumbent:
            self._tried_at = self.incumbent
            unfixable = {k for k, verdict in self.verdicts.items() if verdict.reason == "unfixable"}
            self._waiting = sorted(self.incumbent.insecure() - (unfixable - self._fixable))
            for k in self._waiting:
                self.verdicts.pop(k, None)
        self.phase = "explaining" if self._waiting else self.phase

    def _trial(self, k: int, left: float) -> RunTrial:
        assert self.search is not None and self.first is not None
        problem, best = self.search.problem, self.incumbent
        secure = sorted(best.outages.keys() - best.doubtful())
        near = {key[0] for key in best.limit_prices}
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
        self._trials.add(task := RunTrial(trial, left, solver))
        return task

    def _judged(self, k: int, verdict: Verdict) -> None:
        self.verdicts[k] = verdict
        self.out_of_time |= verdict.reason == "time"
        if verdict.reason in ("conflict", "price"):
            self._fixable.add(k)
        found = "it can be secured" if verdict.remedy else verdict.reason
        _log.info("Trial of %s: %s.", self.case.outages[k].label, found)

    def _restore(self, search: Search) -> bool:
        """Go on from the first trial that succeeded, and try to keep the others' outages too."""
        remedies = {k: each.remedy for k, each in sorted(self.verdicts.items()) if each.remedy}
        sure = next((k for k in remedies if k not in self._restored), None)
        if sure is None:
            return False
        self._restored.add(sure)
        best = self.incumbent
        search.left = best.doubtful() - remedies.keys()
        search.collapsed &= search.left
        search.staying = {key for key in search.staying if key[0] in search.left}
        search.factors |= dict.fromkeys(remedies, tuning.TRIAL_FACTOR)
        search.factors |= dict.fromkeys(
            best.outages.keys() - best.doubtful(), tuning.RESTORED_FACTOR
        )
        search.factors[sure] = tuning.RESTORED_FACTOR
        self.rounds += 1
        search.begin_again(tuning.RESTART_RADIUS, search.problem.at(remedies[sure], self.rounds))
        self._before_restart, self._full, self._fresh = np.inf, None, search.centre
        return False

    def _choose_full_evaluation(self) -> None:
        """Keep to one that is under way, unless the search is waiting for its centre."""
        if not self.search:
            return
        centre, present = self.search.centre, self._full
        waits = not (self._master or self._active)
        unanswered = self._best is None and not self.out_of_time
        if present and present.waiting and (present.dispatch is centre or not waits or unanswered):
            return
        self._full = None if self._complete(centre) else self._queue(centre)
