"""The decomposition as a state machine: results in, tasks out, with no cluster and no clock.

Each new base point first meets the hot contingencies, and then the master is solved again.
Workers that would be idle meanwhile sweep one promising base point through all the other
contingencies. A sweep finds new hot ones, and a finished sweep may give a new incumbent.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.contingency.ladder import Effort, Evaluation, nlp_fits
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.ledger import PRESCREENED, Ledger
from gridhedge.decomposition.pace import CAUTION, Pace
from gridhedge.decomposition.polishing import Polisher
from gridhedge.decomposition.queues import Batcher, Queue
from gridhedge.decomposition.steering import Steering
from gridhedge.decomposition.tasks import Evaluate, Result, SolveMaster, Task
from gridhedge.decomposition.timetable import Timetable
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.grid.precision import Precision
from gridhedge.grid.score import HARD_TOLERANCE, SECURE_PENALTY
from gridhedge.models.guess import stopgap
from gridhedge.models.master import MasterSolution, MasterSpec
from gridhedge.models.prices import nodal_prices
from gridhedge.nlp import NlpSolver

POLISH_BLOCK = 4
NOT_CHEAPEST = "The ACOPF did not converge, so its dispatch is not the cheapest."


@dataclass(frozen=True)
class Plan:
    weight: float  # of each contingency's penalty
    deadline: float = np.inf  # on the clock that `next_task` is given
    effort: Effort = Effort.STANDARD
    polish: bool = True
    block: int | None = None  # if given, run synchronously, sweeping this many between masters
    solver: NlpSolver = "auto"

    @property
    def other_solver(self) -> NlpSolver:
        return "pounce" if self.solver == "ipopt" else "ipopt"


class Coordinator:
    """Give it a steering to optimise, a base point to screen, or one master problem to solve.

    The last leaves the ledger empty unless it converges.
    """

    def __init__(
        self, case: Case, plan: Plan, source: Steering | OperatingPoint | MasterSpec
    ) -> None:
        self.case, self.plan = case, plan
        self.ledger = Ledger(case, plan.weight)
        roomy = Precision.of(case).margin > 0 and plan.effort != Effort.PAPER
        self.pace = Pace(case, self.ledger.rank, roomy)
        self.notes: list[str] = []
        self.earlier: Sequence[Dispatch] = ()  # of a run to go on from, the ACOPF dispatch first
        self.phase, self.out_of_time, self.cluster_lost = "ACOPF", False, False
        self.rejections = 0  # master solves in a row that gave no dispatch
        self._steering = None if isinstance(source, OperatingPoint | MasterSpec) else source
        self._only = source if isinstance(source, MasterSpec) else None
        self._batcher, self._polisher = Batcher(self.pace), Polisher(plan.weight)
        self._timetable = Timetable(self.ledger, self.pace, plan.block is not None)
        self._master: SolveMaster | None = None
        self._again: SolveMaster | None = None  # one that failed
        self._hot: Queue | None = None
        self._sweep: Queue | None = None
        self._running: dict[Evaluate, Queue] = {}
        self._news: list[tuple[Dispatch, Evaluation]] = []
        self._block_due = True
        if isinstance(source, OperatingPoint):
            self.ledger.add(self.ledger.create(source))
            self.phase = "verifying"

    @property
    def sweeping(self) -> Dispatch | None:
        return self._sweep.dispatch if self._sweep and not self._polisher.begun else None

    def next_task(self, now: float) -> Task | None:
        """Work for an idle worker. None, while no task is out, means that the run is over."""
        left, synchronous = self.plan.deadline - now, self.plan.block is not None
        if self._again:
            spec, self._again = self._again.spec, None
            budget = left - self._timetable.reserve(left) if self.ledger.dispatches else left
            return self._start(SolveMaster(spec, budget, self.plan.other_solver))
        if not self.ledger.dispatches:
            first, self._only = self._steering.first() if self._steering else self._only, None
            if self._master or first is None:
                return None
            return self._start(SolveMaster(first, left, self.plan.solver))
        if left <= 0:
            self.out_of_time = True
            return None
        if self._hot and self._hot.waiting:
            return self._batch(self._hot, left)
        if not self._polisher.begun:
            if synchronous and self._block_due and self._idle:
                self._block_due = False
                self._choose_sweep(left)
            if not synchronous or self._idle:
                if master := self._next_master(left):
                    return master
                self._choose_sweep(left)
        if self._idle and self.plan.polish and nlp_fits(self.case, left):
            self._choose_polish()
        return self._batch(self._sweep, left) if self._sweep and self._sweep.waiting else None

    def accept(self, task: Task, result: Result) -> None:
        if isinstance(task, SolveMaster):
            assert result.master is not None
            self._master, self.pace.master = None, result.seconds
            self._adopt(result.master)
            return
        queue = self._finish(task)
        queue.waiting[:0] = task.contingencies[len(result.evaluations) :]
        for evaluation, seconds in zip(result.evaluations, result.durations, strict=True):
            newest = self.ledger.record(task.dispatch, evaluation, queue is self._hot)
            if task.effort == self.plan.effort:
                hedged = task.dispatch > 0
                self.pace.record(evaluation.contingency, seconds, evaluation.cutting, hedged)
                if newest and self._steering:
                    self._news.append((queue.dispatch, evaluation))

    def fail(self, task: Task, reason: str) -> None:
        """A task raised an error, or its worker is gone. It gets one more try, on the other NLP
        solver."""
        if isinstance(task, SolveMaster):
            self._master = None
            self.notes.append(f"A master solve failed: {reason}")
            if task.solver == self.plan.solver:
                self._again = task
            elif self._steering and self.ledger.dispatches:
                self._reject(self._steering)
            elif self._steering:
                raise SolveError(f"The ACOPF of {self.case.name} failed: {reason}")
            return
        queue, label = self._finish(task), self.case.outages[task.contingencies[0]].label
        if task.effort == Effort.NONE:
            raise SolveError(f"Contingency {label} could not be evaluated at all: {reason}")
        polishing = task.effort == Effort.THOROUGH  # it only tried to better a known state
        if polishing or self._batcher.retry(queue, list(task.contingencies)):
            self.notes.append(f"The evaluation of contingency {label} failed: {reason}")

    def time_is_up(self) -> None:
        """The tasks that are out will not be waited for."""
        self.out_of_time, ledger = True, self.ledger
        if self._steering and not ledger.dispatches:
            ledger.restore(self.earlier or [ledger.create(stopgap(Network(self.case)))])
            if ledger.first.prices is None:
                self.notes.append(NOT_CHEAPEST)

    @property
    def _idle(self) -> bool:
        return not (self._master or self._running or (self._sweep and self._sweep.waiting))

    def _start(self, master: SolveMaster) -> SolveMaster:
        self._master, self._block_due = master, True
        return master

    def _batch(self, queue: Queue, left: float) -> Evaluate:
        (batch, effort), dispatch, briefings = self._batcher.take(queue), queue.dispatch, None
        if self._steering and effort == self.plan.effort:
            briefings = self._steering.briefings(batch)
        # It depends on who finished first, so a synchronous run does without.
        bar = 0.0 if self.plan.block else self.ledger.bar()
        solver = self.plan.other_solver if batch[0] in self._batcher.suspect else self.plan.solver
        remedies = {k: remedy for k in batch if (remedy := self.ledger.remedies.get(k))}
        task = Evaluate(
            dispatch.number, dispatch.point, batch, effort, briefings, left, bar, solver, remedies
        )
        self._running[task] = queue
        return task

    def _finish(self, task: Evaluate) -> Queue:
        queue = self._running.pop(task)
        queue.running -= 1
        return queue

    def _adopt(self, solution: MasterSolution) -> None:
        dispatch = self.ledger.create(solution.point)
        if solution.converged:
            dispatch.prices = nodal_prices(self.case, solution)
        if not self._steering:
            self.ledger.restore([dispatch] * solution.converged)
            return
        if self.earlier and not self.ledger.dispatches:
            self._resume(self._steering, solution, dispatch)
            return
        if not solution.converged or dispatch.base_violation > HARD_TOLERANCE:
            if dispatch.number:
                self._reject(self._steering)
                return
            self.notes.append(NOT_CHEAPEST)
        self.rejections = 0
        self.ledger.add(dispatch)
        self._steering.adopt(solution, dispatch)
        self._pass_news(self._steering)
        hot = sorted(self._steering.hot(), key=lambda k: (-self.ledger.guesses[k], k))
        if dispatch.number == 0:
            hot = self.ledger.order[:PRESCREENED].tolist()
        self._hot, self.phase = Queue(dispatch, self.plan.effort, hot), "hedging"

    def _reject(self, steering: Steering) -> None:
        self.rejections += 1
        steering.reject()

    def _resume(self, steering: Steering, acopf: MasterSolution, fresh: Dispatch) -> None:
        """The ACOPF was solved again to start the next master from. Its dispatch counts only if
        the earlier one never converged, and so has no prices. Cuts are made anew."""
        ledger, earlier = self.ledger, self.earlier
        if acopf.converged and earlier[0].prices is None:
            sound = (each for each in earlier if each.base_violation <= HARD_TOLERANCE)
            earlier = [fresh, *(each for each in sound if each.complete)]
        elif earlier[0].prices is None:
            self.notes.append(NOT_CHEAPEST)
        ledger.restore(earlier)
        steering.adopt(acopf, ledger.first)
        hot = np.flatnonzero(ledger.latest.penalties > max(ledger.bar(), SECURE_PENALTY)).tolist()
        self._hot, self.phase = Queue(ledger.latest, self.plan.effort, hot), "hedging"

    def _pass_news(self, steering: Steering) -> None:
        """In a fixed order, so that a synchronous run does not depend on who finished first."""
        news, self._news = self._news, []
        for dispatch, evaluation in sorted(news, key=lambda n: (n[0].number, n[1].contingency)):
            steering.learn(dispatch, evaluation)

    def _next_master(self, left: float) -> SolveMaster | None:
        if not self._steering or self._master or (self._hot and self._hot.busy):
            return None
        ledger = self.ledger
        if self._timetable.masters_wait(left):
            self.phase = "hedging"
            return None
        self._pass_news(self._steering)
        estimates = {n: ledger.estimate(each) for n, each in ledger.dispatches.items()}
        hopeful, reserve = self._steering.hopeful(estimates), self._timetable.reserve(left)
        self.out_of_time = hopeful and left < reserve + CAUTION * self.pace.master
        if self.out_of_time or not hopeful:
            self.phase = "verifying"
            return None
        ranked = sorted(estimates, key=estimates.__getitem__)
        spec, self.phase = self._steering.propose(ledger.dispatches[ranked[0]]), "hedging"
        in_use = [queue.dispatch for queue in (self._sweep, *self._running.values()) if queue]
        ledger.keep_only({*ranked[:3], *(dispatch.number for dispatch in in_use)})
        return self._start(SolveMaster(spec, left - reserve, self.plan.solver))

    def _choose_sweep(self, left: float) -> None:
        ledger, present = self.ledger, self.sweeping
        busy = self._hot.dispatch if self._hot and self._hot.busy else None
        chosen = self._timetable.sweep(left, present, busy, last=self.phase == "verifying")
        if chosen is None:
            self._sweep = None
        elif not (self._sweep and self._sweep.waiting and chosen is present):
            taken = {
                k for t in self._running if t.dispatch == chosen.number for k in t.contingencies
            }
            waiting = [k for k in ledger.outstanding(chosen).tolist() if k not in taken]
            self._sweep = Queue(chosen, self.plan.effort, waiting[: self.plan.block])

    def _choose_polish(self) -> None:
        """The ACOPF dispatch gets its turn too, so that the comparison is fair."""
        size = POLISH_BLOCK if self.plan.block else max(POLISH_BLOCK, self.pace.workers)
        for dispatch in (self.ledger.incumbent, self.ledger.first):
            if block := self._polisher.next_block(dispatch, self.ledger.incumbent, size):
                self._sweep, self.phase = Queue(dispatch, Effort.THOROUGH, block), "polishing"
                return
