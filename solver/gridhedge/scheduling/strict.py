"""The decomposition for strict security.

Each new base point is evaluated on the active contingencies, and the master is solved again.
Workers that would be idle meanwhile give a base point its full evaluation, which finds new active
ones. The search runs twice: to choose the outages that can be secured together, and to lower the
cost. In between, each outage that it left gets a trial, on a worker of its own.
"""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import median_low
from typing import Literal

import numpy as np

from gridhedge.decomposition.strategy import Termination
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Batch
from gridhedge.decomposition.strict.leaving import StuckConstraints, leave_limits, leave_outages
from gridhedge.decomposition.strict.polishing import (
    Retreats,
    is_another_start,
    keep_secure,
    worth_another_start,
)
from gridhedge.decomposition.strict.problem import StrictProblem
from gridhedge.decomposition.strict.search import WHOLE, Search
from gridhedge.decomposition.strict.trials import Verdict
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
from gridhedge.scheduling.trial_queue import TrialQueue
from gridhedge.scheduling.tuning import (
    CAUTION,
    CLOSING_ROUNDS,
    LARGE_STUDY,
    MAX_POLISHES,
    POLISH_ROUNDS,
    POLISH_SHARE,
    TIMED_MASTERS,
    TIMED_OUTAGES,
    TRIAL_SECONDS,
    TRIAL_SHARE,
)

Stage = Literal["base", "choosing", "trials", "polishing", "done"]
_PHASES = {
    "base": "ACOPF",
    "choosing": "hedging",
    "trials": "explaining",
    "polishing": "polishing",
    "done": "verifying",
}

_log = logging.getLogger(__name__)


def is_large(case: Case) -> bool:
    return len(case.buses) * len(case.outages) > LARGE_STUDY


class StrictRun(AnalysisRun):
    """`max_price` is in $/h for a p.u. `start` is an earlier answer on the same grid.

    `known` has verdicts from a search with more freedom. Those outages get no trial.
    `goes_on` is for a later search of one study. It leaves the cheapest dispatch unevaluated.
    """

    def __init__(
        self,
        case: Case,
        plan: Plan,
        security: Security,
        max_price: float = np.inf,
        start: OperatingPoint | None = None,
        known: Mapping[int, Verdict] | None = None,
        goes_on: bool = False,
    ) -> None:
        super().__init__(case, plan)
        self._security, self._max_price, self._start = security, max_price, start
        self._goes_on = goes_on
        self.first: Candidate | None = None  # the cheapest dispatch
        self.search: Search | None = None  # there is none if the base case cannot balance
        self.rounds = 0
        self.stage: Stage = "base"
        self._best: Candidate | None = None
        self._master: Task | None = None
        self._master_seconds = deque[float](maxlen=TIMED_MASTERS)
        self._retry = False  # the last master failed, so the next is on the other solver
        self._active: Queue[Candidate] | None = None  # of a step that has yet to be judged
        self._full: Queue[Candidate] | None = None
        self._trials = TrialQueue(plan, [each.label for each in case.outages], self.notes)
        self._trials.verdicts.update(known or {})
        if max_price < np.inf or known is not None:
            self._trials.end_exchanges()
        self._last_rounds = 0.0  # seconds that the trials must leave for lowering the cost
        self._trials_end: float | None = None  # when they are meant to
        self._a_round = 0.0  # seconds of a master and its power flows
        self._retreats, self._polishes = Retreats(), 0
        self._restarted = np.inf, 0  # the cost and the round at which polishing last began
        self._jump: MasterSpec | None = None  # the next master, whose answer is a new start
        self._sides = [-1, 1]  # of the units' reactive ranges, that other starts have yet to try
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
    def verdicts(self) -> dict[int, Verdict]:
        return self._trials.verdicts

    @property
    def termination(self) -> Termination:
        if self.search is None:
            return "converged" if self.incumbent.nodal_prices is not None else "master failed"
        return "converged" if self.incumbent.settled else self.search.termination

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
        if self._trials_end is not None and now > self._trials_end and not self.plan.block:
            self._trials.end_exchanges()
        if self._active and self._has_work(self._active):
            return self._flows(self._active, left)
        ready = not self._master and not (self._active and self._active.busy)
        if self.search and ready and (master := self._next_master(self.search, left)):
            return master
        trials, spare = self._trials, left - self._last_rounds
        if (
            self.search
            and self.stage == "trials"
            and trials.has_work(self.incumbent)
            and spare > 0
            and not (self.plan.block and trials.running)
        ):
            if self._trials_end is None:
                self._trials_end = now + min(max(TRIAL_SECONDS, now), TRIAL_SHARE * spare)
            work = self.times.workers * max(self._trials_end - now, 0.0)
            return trials.take(self.search, self.first, self.incumbent, spare, work, self._a_round)
        self._choose_full_evaluation()
        return self._flows(self._full, left) if self._full and self._has_work(self._full) else None

    def accept(self, task: Task, result: Result) -> None:
        if isinstance(task, RunFlows):
            super().accept(task, result)
            return
        if isinstance(task, RunTrial):
            assert result.trial is not None
            if found := result.trial.better:
                found.number = self.rounds = self.rounds + 1
            judged = task.trial, result.trial, result.seconds
            self._best = self._trials.judged(*judged, self.incumbent)
            return
        assert result.master is not None
        logs.replay(result.messages)
        self._master, self._retry = None, False
        self._master_seconds.append(result.seconds)
        self.times.master = median_low(self._master_seconds)
        _log.info(describe_solve(self.rounds + bool(self.first), result.master, result.seconds))
        if isinstance(task, SolveBase):
            self._begin(result.master, result.base)
        elif self.search and self._jump:
            self._jump = None
            if self.stage == "polishing" and not is_another_start(self.incumbent, result.master):
                self._end_polishing(self.search)
            elif result.master.converged:
                start = self.search.problem.at(result.master.point, 0)
                self._begin_at(self.search, start, tuning.RESTART_RADIUS)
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
            self._trials.failed(task.trial, reason)
            return
        _log.info("Failover: A master solve failed: %s", reason)
        self.notes.append(f"A master solve failed: {reason}")
        if self._retry and self.search:
            self.search.reject()
            self._goes_on = False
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
        self.first.stationarity = 0.0 if solution.converged else None
        self._full, self.stage = self._queue(self.first), "choosing" if base else "done"
        if base:
            self.search = Search(problem, self.first, solution.restart)
            self.search.promised, self.search.reweighted = 0.0, True
            self.search.left.update(self.verdicts)
            self._stuck = StuckConstraints(self.search)
            if self._start:
                self._jump = problem.nearest_to(self._start, solution.restart)
                self._full = None if self._goes_on else self._full

    def _flows(self, queue: Queue[Candidate], left: float) -> RunFlows:
        if not self.search:
            return self._batch(queue, left)
        search, bars = self.search, None
        if queue is self._full and is_large(self.case):
            bars = Bars.of(self.case, queue.dispatch.excess, search.left)
        return self._batch(queue, left, search.requests()[1], search.saturation, bars)

    def _took(self, dispatch: Candidate, batch: Batch) -> None:
        self._trials.fixable.update(k for k, each in batch.outcomes.outages.items() if each.secure)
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

    @property
    def _leaving_first(self) -> bool:
        return self._goes_on and self._jump is not None and not self.rounds

    def _next_master(self, search: Search, left: float) -> SolveMaster | None:
        if self._jump and self._leaving_first:
            solver = self.plan.other_solver if self._retry else self.plan.solver
            self._master = SolveMaster(self._jump, left, solver)
            return self._master
        if self._active:
            self._review(search, self._active.dispatch)
            self._active = None
        every = np.arange(len(self.case.outages))
        reserve = self.times.needs(every >= 0, False)
        self._a_round = a_round = CAUTION * self.times.master + self.times.needs(
            np.isin(every, search.requests()[0]), False
        )
        self._advance(search, left, POLISH_ROUNDS * a_round + 2 * reserve)
        centre = search.centre
        done = search.within_limits if self.stage == "choosing" else self._settled(search)
        if self.stage in ("trials", "done") or done or search.failed:
            return None
        timed = len(centre.outages) >= TIMED_OUTAGES
        fresh = centre is self._fresh and (left > 3 * reserve or not timed)
        if not self._complete(centre) and (self.plan.block or fresh):
            return None
        if left < reserve + a_round:
            self.out_of_time = True
            return None
        closing = left < 2 * reserve + CLOSING_ROUNDS * a_round
        if closing and (self.out_of_time or self._best):
            # The last steps go the shortest way into the limits, whatever that costs.
            self.out_of_time = True
            if centre.doubtful() - search.left:
                search.economic = False
            elif 2 * min(self._master_seconds) >= self.times.master:  # else the delay may pass
                return None
        elif self.out_of_time:  # but only by an estimate that has fallen since
            self.out_of_time = False
            search.economic |= self.stage == "polishing"
        spec = self._jump or search.propose()
        solver = self.plan.other_solver if self._retry else self.plan.solver
        self._master = SolveMaster(spec, left - reserve, solver)
        return self._master

    def _advance(self, search: Search, left: float, to_polish: float) -> None:
        """Go to the next stage, if this one has ended."""
        if self.stage == "choosing" and self._ended(search, search.within_limits):
            self.stage, self._last_rounds = "trials", min(to_polish, POLISH_SHARE * left)
            self._jump = None
            self._trials.begin(self.incumbent)
        if self.stage == "polishing" and self._ended(search, self._settled(search)):
            self._rest_or_restart(search, left)
        if self.stage == "trials" and not self._trials.running:
            if left <= self._last_rounds:
                self._trials.give_up()
            if not self._trials.has_work(self.incumbent):
                self._polish(search)
                if self._ended(search, search.settled):
                    self._rest_or_restart(search, left)

    def _settled(self, search: Search) -> bool:
        return search.settled and not self._jump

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
        self._retreats.after_step(search)
        if any(limit == WHOLE for _, limit in stuck):  # it cannot regain an outage that was secure
            if (retreat := self._retreats.take(search, self.incumbent)) is None:
                self._end_polishing(search)
                return
            self._begin_at(search, *retreat)
            if self._retreats.spent:
                self.stage, search.termination = "done", "stalled"

    def _polish(self, search: Search) -> None:
        """The outages to secure are chosen. Now lower the cost, and keep the others' limits."""
        best, self.stage = self.incumbent, "polishing"
        self._restarted = np.inf, self.rounds
        keep_secure(search, best, self.verdicts)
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

    def _rest_or_restart(self, search: Search, left: float) -> None:
        """Begin again while that gains enough for its steps, and there is time for as many."""
        centre = search.centre
        centre.settled = not search.failed
        self._consider(centre)
        (before, began), scale = self._restarted, search.problem.scale(centre)
        steps = self.rounds - began
        least = max(tuning.RESTART_GAIN, tuning.RESTART_GAIN_A_STEP * steps) * scale
        short = min(steps, POLISH_ROUNDS) * self._a_round > left and not self.plan.block
        if search.failed or centre is self.first or before - centre.objective < least or short:
            self._end_polishing(search)
        else:
            self._restarted = centre.objective, self.rounds
            search.begin_again(centre, tuning.RESTART_RADIUS)

    def _end_polishing(self, search: Search) -> None:
        best, self._restarted = self.incumbent, (np.inf, self.rounds)
        assert self.first is not None
        if (
            self._sides
            and not search.failed
            and worth_another_start(search, self.first, best, self.rounds)
        ):
            side = self._sides.pop(0)
            self._jump = search.problem.toward_reactive_limits(best.point, search.restart, side)
            return
        # A step on the way may have been better than this end, and have left other outages.
        self._polishes += 1
        again = not (search.failed or best.settled) and self._polishes < MAX_POLISHES
        self.stage, self._trials_end = "trials" if again else "done", None
        self._trials.begin(best)
        self.out_of_time |= self._trials.cut_short and not again

    def _choose_full_evaluation(self) -> None:
        """Keep to one that is under way, unless the search is waiting for its centre."""
        if not self.search or self.stage in ("trials", "done") or self._leaving_first:
            return
        centre, present = self.search.centre, self._full
        waits = not (self._master or self._active)
        unanswered = self._best is None and not self.out_of_time
        if present and present.waiting and (present.dispatch is centre or not waits or unanswered):
            return
        self._full = None if self._complete(centre) else self._queue(centre)
