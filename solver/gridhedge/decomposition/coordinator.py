"""The decomposition as a state machine: results in, tasks out, with no cluster and no clock.

Each new base point first meets the hot contingencies, and then the master is solved again.
Workers that would be idle meanwhile sweep one promising base point through all the other
contingencies. A sweep finds new hot ones, and a finished sweep may give a new incumbent.
"""

from dataclasses import dataclass, field

import numpy as np

from gridhedge.contingency.ladder import Effort, Evaluation
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.ledger import Ledger
from gridhedge.decomposition.pace import CAUTION, Pace
from gridhedge.decomposition.steering import TOLERANCE, Steering
from gridhedge.decomposition.tasks import Evaluate, Result, SolveMaster, Task
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.score import HARD_TOLERANCE
from gridhedge.models.master import MasterSolution

PRESCREENED = 16
POLISH_BLOCK = 4
POLISH_GAIN = 1e-4  # of the score: a block of NLPs that gains less is the last


@dataclass(frozen=True)
class Plan:
    weight: float  # of each contingency's penalty
    deadline: float = np.inf  # on the clock that `next_task` is given
    effort: Effort = Effort.STANDARD
    polish: bool = True
    block: int | None = None  # if given, run synchronously, sweeping this many between masters


@dataclass(eq=False)
class _Queue:
    """Contingencies that wait for a worker, or are with one, for one dispatch."""

    dispatch: Dispatch
    effort: Effort
    waiting: list[int]
    running: set[Evaluate] = field(default_factory=set)

    @property
    def busy(self) -> bool:
        return bool(self.waiting or self.running)


class Coordinator:
    """Give it a steering to optimise, or a base point to screen."""

    def __init__(self, case: Case, plan: Plan, source: Steering | OperatingPoint) -> None:
        self.case, self.plan = case, plan
        self.ledger, self.pace = Ledger(case, plan.weight), Pace(len(case.outages))
        self.notes: list[str] = []
        self.phase = "verifying" if isinstance(source, OperatingPoint) else "ACOPF"
        self.out_of_time = False
        self._steering = None if isinstance(source, OperatingPoint) else source
        self._master: SolveMaster | None = None
        self._hot: _Queue | None = None
        self._sweep: _Queue | None = None
        self._owners: dict[Evaluate, _Queue] = {}
        self._news: list[tuple[Dispatch, Evaluation]] = []
        self._failures: dict[int, int] = {}
        self._swept_since_master = False
        self._polished: dict[int, tuple[list[int], float]] = {}  # tried, and the score before
        if isinstance(source, OperatingPoint):
            self.ledger.add(self.ledger.create(source))

    @property
    def sweeping(self) -> Dispatch | None:
        return self._sweep and self._sweep.dispatch

    def next_task(self, now: float) -> Task | None:
        """Work for an idle worker. None, while no task is out, means that the run is over."""
        left = self.plan.deadline - now
        if self._steering and not self.ledger.dispatches:
            if self._master:
                return None
            self._master = SolveMaster(self._steering.first(), left)
            return self._master
        if left <= 0:
            self.out_of_time = True
            return None
        if self._hot and self._hot.waiting:
            return self._batch(self._hot, left)
        if self.plan.block is None:
            if master := self._next_master(left):
                return master
            self._choose_sweep(left)
        elif not (self._master or self._owners or (self._sweep and self._sweep.waiting)):
            if self._swept_since_master and (master := self._next_master(left)):
                return master
            self._choose_sweep(left)
            self._swept_since_master = True
            if not (self._sweep and self._sweep.waiting) and (master := self._next_master(left)):
                return master
        if not (self._master or self._owners or (self._sweep and self._sweep.waiting)):
            self._choose_polish()
        return self._batch(self._sweep, left) if self._sweep and self._sweep.waiting else None

    def accept(self, task: Task, result: Result) -> None:
        if isinstance(task, SolveMaster):
            assert result.master is not None
            self._master, self.pace.master = None, result.seconds
            self._adopt(result.master)
            return
        queue = self._owners.pop(task)
        queue.running.remove(task)
        queue.waiting[:0] = task.contingencies[len(result.evaluations) :]
        for evaluation, seconds in zip(result.evaluations, result.durations, strict=True):
            newest = self.ledger.record(task.dispatch, evaluation)
            if task.effort == self.plan.effort:
                self.pace.record(evaluation.contingency, seconds)
                if newest and self._steering:
                    self._news.append((queue.dispatch, evaluation))

    def fail(self, task: Task, reason: str) -> None:
        """A task raised, or killed its workers. Its contingencies are tried again one by one."""
        if isinstance(task, SolveMaster):
            if not self.ledger.dispatches:
                raise SolveError(f"The ACOPF of {self.case.name} failed: {reason}")
            assert self._steering is not None
            self._master = None
            self._steering.reject()
            self.notes.append(f"A master solve failed: {reason}")
            return
        queue = self._owners.pop(task)
        queue.running.remove(task)
        label = self.case.outages[task.contingencies[0]].label
        if task.effort == Effort.NONE:
            raise SolveError(f"Contingency {label} could not be evaluated at all: {reason}")
        if len(task.contingencies) == 1:
            self.notes.append(f"The evaluation of contingency {label} failed: {reason}")
        if task.effort != Effort.THOROUGH:
            for k in task.contingencies:
                self._failures[k] = 2 if len(task.contingencies) == 1 else 1
            queue.waiting[:0] = task.contingencies

    def _adopt(self, solution: MasterSolution) -> None:
        assert self._steering is not None
        dispatch = self.ledger.create(solution.point)
        sound = solution.converged and dispatch.base_violation <= HARD_TOLERANCE
        if not sound and dispatch.number:
            self._steering.reject()
            return
        if not sound:
            self.notes.append("The ACOPF did not converge, so its dispatch is not the cheapest.")
        self.ledger.add(dispatch)
        self._steering.adopt(solution, dispatch)
        self._pass_news()
        hot = sorted(self._steering.hot(), key=lambda k: (-self.ledger.guesses[k], k))
        if dispatch.number == 0:
            hot = self.ledger.order[:PRESCREENED].tolist()
        self._hot, self.phase = _Queue(dispatch, self.plan.effort, hot), "hedging"

    def _pass_news(self) -> None:
        """In a fixed order, so that a synchronous run does not depend on who finished first."""
        assert self._steering is not None
        news, self._news = self._news, []
        for dispatch, evaluation in sorted(news, key=lambda n: (n[0].number, n[1].contingency)):
            self._steering.learn(dispatch, evaluation)

    def _next_master(self, left: float) -> SolveMaster | None:
        if not self._steering or self._master or (self._hot and self._hot.busy) or self._polished:
            return None
        ledger = self.ledger
        reserve = self.pace.needs(np.ones(len(ledger.guesses), dtype=bool))
        reserve += self.pace.needs(np.isnan(ledger.first.penalties))
        self.out_of_time = left < reserve + CAUTION * self.pace.master
        if self.out_of_time:
            self.phase = "verifying"
            return None
        self._pass_news()
        estimates = {n: ledger.estimate(each) for n, each in ledger.dispatches.items()}
        ranked = sorted(estimates, key=estimates.__getitem__)
        spec = self._steering.propose(ledger.dispatches[ranked[0]], estimates)
        self.phase = "hedging" if spec else "verifying"
        if spec is None:
            return None
        in_use = [queue.dispatch for queue in (self._sweep, *self._owners.values()) if queue]
        ledger.keep_only({*ranked[:3], *(dispatch.number for dispatch in in_use)})
        self._master, self._swept_since_master = SolveMaster(spec, left - reserve), False
        return self._master

    def _choose_sweep(self, left: float) -> None:
        """Go on with the present sweep unless it is done, beaten, or there is time for one only."""
        ledger, sweep = self.ledger, self._sweep
        if self._polished:
            return
        unjudged = self._hot.dispatch if self._hot and self._hot.busy else None
        hopeful = [
            each
            for each in ledger.dispatches.values()
            if not each.complete and each is not unjudged and not ledger.beaten(each)
        ]
        best = min(hopeful, key=ledger.estimate, default=None)
        if not ledger.first.complete:
            best = ledger.first
        elif sweep and sweep.dispatch in hopeful and best is not None:
            closing = self.phase == "verifying" and not self._master
            if not closing or self.pace.needs(np.isnan(best.penalties)) > left:
                best = sweep.dispatch
        if best and ledger.first.complete:
            known = ledger.incumbent.score(ledger.weight)
            if ledger.estimate(best) > known - 0.1 * TOLERANCE * abs(known):
                best = None
        if best is None:
            self._sweep = None
        elif not (sweep and sweep.dispatch is best and sweep.waiting):
            queues = {*self._owners.values(), *([self._hot] if self._hot else [])}
            taken = {k for t in self._owners if t.dispatch == best.number for k in t.contingencies}
            taken.update(
                k
                for queue in queues
                if queue is self._hot and queue.dispatch is best
                for k in queue.waiting
            )
            waiting = [k for k in ledger.outstanding(best).tolist() if k not in taken]
            self._sweep = _Queue(best, self.plan.effort, waiting[: self.plan.block])

    def _choose_polish(self) -> None:
        """Give the NLP the largest penalties of the incumbent, then of the first dispatch."""
        if not self.plan.polish:
            return
        size = POLISH_BLOCK if self.plan.block else max(POLISH_BLOCK, self.pace.workers)
        for dispatch in (self.ledger.incumbent, self.ledger.first):
            score = dispatch.score(self.plan.weight)
            done, before = self._polished.get(dispatch.number, ([], np.inf))
            matter = np.flatnonzero(
                self.plan.weight * dispatch.penalties > POLISH_GAIN * abs(score)
            )
            worst = [
                k
                for k in sorted(matter.tolist(), key=lambda k: -dispatch.penalties[k])
                if k not in done
            ][:size]
            if worst and before - score > POLISH_GAIN * abs(score):
                self._polished[dispatch.number] = done + worst, score
                self._sweep, self.phase = _Queue(dispatch, Effort.THOROUGH, worst), "polishing"
                return

    def _batch(self, queue: _Queue, left: float) -> Evaluate:
        size = 1 if queue.effort >= Effort.THOROUGH else self.pace.batch(queue.waiting)
        suspects = [i for i, k in enumerate(queue.waiting[:size]) if k in self._failures]
        size = max(suspects[0], 1) if suspects else size
        batch, queue.waiting = queue.waiting[:size], queue.waiting[size:]
        effort = Effort.NONE if self._failures.get(batch[0]) == 2 else queue.effort
        steered = self._steering and effort == self.plan.effort
        watched = self._steering.watched(batch) if self._steering and steered else None
        task = Evaluate(queue.dispatch.number, queue.dispatch.point, batch, effort, watched, left)
        queue.running.add(task)
        self._owners[task] = queue
        return task
