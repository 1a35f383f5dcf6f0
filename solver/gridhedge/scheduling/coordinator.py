"""The decomposition as a state machine: results in, tasks out, with no cluster and no clock.

Each new base point is evaluated on the active contingencies, and the master is solved again.
Workers that would be idle meanwhile give one promising base point its full evaluation, on all the
other contingencies. That finds new active ones, and may give a new incumbent.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gridhedge.contingency.evaluator import Effort, Evaluation, nlp_fits
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.strategy import MasterStrategy, Termination
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.guess import clipped_guess
from gridhedge.grid.network import Network
from gridhedge.grid.violations import HARD_TOLERANCE
from gridhedge.opf.master import MasterSolution, MasterSpec, describe_solve
from gridhedge.opf.prices import nodal_prices
from gridhedge.runtime import logs
from gridhedge.scheduling.candidates import Candidates
from gridhedge.scheduling.polishing import Polisher
from gridhedge.scheduling.precision_budget import PrecisionBudget
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.queues import Batcher, Queue
from gridhedge.scheduling.run import Plan, Run
from gridhedge.scheduling.tasks import Evaluate, Result, SolveMaster, Task
from gridhedge.scheduling.time_budget import TimeBudget
from gridhedge.scheduling.time_estimates import TimeEstimates
from gridhedge.scheduling.tuning import (
    FEW_BUSES,
    POLISH_BLOCK,
    POLISH_TIME,
    PRESCREENED,
    VOLTAGE_MARGIN,
)
from gridhedge.scoring.penalties import SECURE_PENALTY

NOT_CHEAPEST = "The ACOPF did not converge, so its dispatch is not the cheapest."
OVERCOUNTED = (
    "To save time, shunts were not moved to clear small violations. So the counts of insecure "
    "outages may be several times too high, under both dispatches. A longer time limit or more "
    "workers may avoid that."
)

_log = logging.getLogger(__name__)


class Coordinator(Run):
    """Takes a master strategy to optimise, a base point to screen, or one master to solve.

    The last leaves no candidate unless it converges.
    """

    def __init__(
        self, case: Case, plan: Plan, source: MasterStrategy | OperatingPoint | MasterSpec
    ) -> None:
        self.candidates = Candidates(case, plan.weight)
        super().__init__(case, plan, TimeEstimates(case, self.candidates.rank))
        self._precisions = PrecisionBudget(self.times)
        self.earlier: Sequence[Dispatch] = ()  # of a run to go on from, the ACOPF dispatch first
        self.phase = "ACOPF"
        self._strategy = None if isinstance(source, OperatingPoint | MasterSpec) else source
        self._only = source if isinstance(source, MasterSpec) else None
        self._batcher, self._polisher = Batcher(self.times), Polisher(plan.weight)
        self._budget = TimeBudget(self.candidates, self.times, plan.block is not None)
        self._master: SolveMaster | None = None
        self._again: SolveMaster | None = None  # one that failed
        self._active: Queue[Dispatch] | None = None
        self._centre: Queue[Dispatch] | None = None  # the last that went back to the best dispatch
        self._full: Queue[Dispatch] | None = None
        self._running: dict[Evaluate, Queue[Dispatch]] = {}
        self._results: list[tuple[Dispatch, Evaluation]] = []
        self._active_since = 0.0  # when the last of the active contingencies was handed out
        self._block_due = True
        self._first_end: tuple[OperatingPoint | None, Termination, float | None]
        self._first_end = None, "converged", None
        if isinstance(source, OperatingPoint):
            self.candidates.add(self.candidates.create(source))
            self._precisions.begin(self.candidates.first, plan.weight)
            self.phase = "verifying"

    @property
    def under_evaluation(self) -> Dispatch | None:
        return self._full.dispatch if self._full and not self._polisher.begun else None

    @property
    def termination(self) -> Termination | Literal["no search"]:
        """Why the search ended, given that it ended by itself."""
        if not self._strategy:
            return "no search"
        if self.candidates.incumbent.prices is None:  # only a master that converged gives prices
            return "master failed"
        return self._first_end[1] if self._kept_first_end else self._strategy.termination

    @property
    def stationarity(self) -> float | None:
        if not self._strategy:
            return None
        return self._first_end[2] if self._kept_first_end else self._strategy.stationarity

    @property
    def _kept_first_end(self) -> bool:
        """Whether the search went on after polishing, and found no better dispatch."""
        return self.candidates.incumbent.point is self._first_end[0]

    def next_task(self, now: float) -> Task | None:
        left, synchronous = self.plan.deadline - now, self.plan.block is not None
        if self._again:
            spec, self._again = self._again.spec, None
            budget = left - self._budget.reserve(left) if self.candidates.dispatches else left
            return self._start(SolveMaster(spec, budget, self.plan.other_solver))
        if not self.candidates.dispatches:
            first, self._only = self._strategy.first() if self._strategy else self._only, None
            if self._master or first is None:
                return None
            return self._start(SolveMaster(first, left, self.plan.solver))
        if left <= 0:
            self.out_of_time = True
            return None
        if not self.candidates.first.complete:
            self._precisions.fit(self.candidates.first, left)
            if self._precisions.overcounts(self.case) and OVERCOUNTED not in self.notes:
                self.notes.append(OVERCOUNTED)
        if self._active and self._active.waiting:
            self._active_since = now
            return self._batch(self._active, left)
        if not self._polisher.begun:
            if synchronous and self._block_due and self._idle:
                self._block_due = False
                self._choose_full_evaluation(left)
            if not synchronous or self._idle:
                if master := self._next_master(now):
                    return master
                self._choose_full_evaluation(left)
        if self._idle and self.plan.polish and nlp_fits(self.case, left):
            self._choose_polish()
            if self._active and self._active.waiting:
                return self._batch(self._active, left)
        return self._batch(self._full, left) if self._full and self._full.waiting else None

    def accept(self, task: Task, result: Result) -> None:
        logs.replay(result.messages)
        if isinstance(task, SolveMaster):
            assert result.master is not None
            self._master, self.times.master = None, result.seconds
            self._adopt(result.master, result.seconds)
            return
        assert isinstance(task, Evaluate)
        queue = self._finish(task)
        queue.waiting[:0] = task.contingencies[len(result.evaluations) :]
        for evaluation, seconds in zip(result.evaluations, result.durations, strict=True):
            newest = self.candidates.record(task.dispatch, evaluation, queue is self._active)
            if task.effort == self.plan.effort:
                hedged = task.dispatch > 0
                self.times.record(evaluation.contingency, seconds, evaluation.cutting, hedged)
                self._precisions.record(evaluation.contingency, evaluation.steps)
                if self._strategy and (newest or queue is self._centre):
                    self._results.append((queue.dispatch, evaluation))

    def fail(self, task: Task, reason: str) -> None:
        """The second try is on the other NLP solver."""
        assert isinstance(task, SolveMaster | Evaluate)
        kind = "A master solve" if isinstance(task, SolveMaster) else "A batch of contingencies"
        _log.info("Failover: %s on solver %s failed: %s", kind, task.solver, reason)
        if isinstance(task, SolveMaster):
            self._master = None
            self.notes.append(f"A master solve failed: {reason}")
            if task.solver == self.plan.solver:
                self._again = task
            elif self._strategy and self.candidates.dispatches:
                self._strategy.reject()
            elif self._strategy:
                raise SolveError(f"The ACOPF of {self.case.name} failed: {reason}")
            return
        queue, label = self._finish(task), self.case.outages[task.contingencies[0]].label
        if task.effort == Effort.NONE:
            raise SolveError(f"Contingency {label} could not be evaluated at all: {reason}")
        polishing = task.effort == Effort.THOROUGH  # it only tried to better a known state
        if polishing or self._batcher.retry(queue, list(task.contingencies)):
            self.notes.append(f"The evaluation of contingency {label} failed: {reason}")

    def time_is_up(self) -> None:
        self.out_of_time, candidates = True, self.candidates
        if self._strategy and not candidates.dispatches:
            candidates.restore(
                self.earlier or [candidates.create(clipped_guess(Network(self.case)))]
            )
            if candidates.first.prices is None:
                self.notes.append(NOT_CHEAPEST)

    def snapshot(self, seconds: float, tasks: tuple[TaskSpan, ...], done: bool) -> Progress:
        candidates, phase = self.candidates, "done" if done else self.phase
        known = seconds, phase, len(self.case.outages), self.times.workers
        if not candidates.dispatches:
            return Progress(*known, tasks=tasks)

        def verified(dispatch: Dispatch) -> float | None:
            return dispatch.score(candidates.weight) if dispatch.complete else None

        shown = candidates.incumbent if done else self.under_evaluation or candidates.incumbent
        return Progress(
            *known,
            rounds=candidates.latest.number,
            evaluated=len(shown.summaries),
            insecure=shown.insecure,
            acopf_score=verified(candidates.first),
            best_score=verified(candidates.incumbent),
            estimate=min(candidates.estimates().values()),
            tasks=tasks,
        )

    @property
    def has_result(self) -> bool:
        return bool(self.candidates.dispatches)

    @property
    def _idle(self) -> bool:
        return not (self._master or self._running or (self._full and self._full.waiting))

    def _start(self, master: SolveMaster) -> SolveMaster:
        self._master, self._block_due = master, True
        return master

    def _batch(self, queue: Queue[Dispatch], left: float) -> Evaluate:
        (batch, effort), dispatch, cut_requests = self._batcher.take(queue), queue.dispatch, None
        if self._strategy and effort == self.plan.effort:
            cut_requests = self._strategy.cut_requests(batch)
        # It depends on who finished first, so a synchronous run does without.
        bar = 0.0 if self.plan.block else self.candidates.bar()
        solver = self.plan.other_solver if batch[0] in self._batcher.suspect else self.plan.solver
        shunt_starts = {
            k: shunt_start for k in batch if (shunt_start := self.candidates.shunt_starts.get(k))
        }
        task = Evaluate(
            dispatch.number,
            dispatch.point,
            batch,
            effort,
            cut_requests,
            left * (POLISH_TIME if effort == Effort.THOROUGH else 1.0),
            bar,
            solver,
            shunt_starts,
            self._precisions.precision,
        )
        self._running[task] = queue
        return task

    def _finish(self, task: Evaluate) -> Queue[Dispatch]:
        queue = self._running.pop(task)
        queue.running -= 1
        return queue

    def _adopt(self, solution: MasterSolution, seconds: float) -> None:
        dispatch = self.candidates.create(solution.point)
        _log.info(describe_solve(dispatch.number, solution, seconds))
        if not dispatch.number and self.plan.effort != Effort.PAPER:
            self._precisions.begin(dispatch, self.plan.weight)
        if solution.converged:
            dispatch.prices = nodal_prices(self.case, solution)
        if not self._strategy:
            self.candidates.restore([dispatch] * solution.converged)
            return
        if self.earlier and not self.candidates.dispatches:
            self._resume(self._strategy, solution, dispatch)
            return
        if not solution.converged or dispatch.base_violation > HARD_TOLERANCE:
            if dispatch.number:
                self._strategy.reject()
                return
            self.notes.append(NOT_CHEAPEST)
        self.candidates.add(dispatch)
        self._strategy.adopt(solution, dispatch)
        self._pass_results(self._strategy)
        active = sorted(self._strategy.active(), key=lambda k: (-self.candidates.guesses[k], k))
        if dispatch.number == 0:
            active = self.candidates.order[:PRESCREENED].tolist()
        self._active, self.phase = Queue(dispatch, self.plan.effort, active), "hedging"

    def _resume(self, strategy: MasterStrategy, acopf: MasterSolution, fresh: Dispatch) -> None:
        """The ACOPF was solved again to start the next master from. Its dispatch counts only if
        the earlier one never converged, and so has no prices. Cuts are made anew."""
        candidates, earlier = self.candidates, self.earlier
        if acopf.converged and earlier[0].prices is None:
            sound = (each for each in earlier if each.base_violation <= HARD_TOLERANCE)
            earlier = [fresh, *(each for each in sound if each.complete)]
        elif earlier[0].prices is None:
            self.notes.append(NOT_CHEAPEST)
        candidates.restore(earlier)
        strategy.adopt(acopf, candidates.first)
        active = np.flatnonzero(
            candidates.latest.penalties > max(candidates.bar(), SECURE_PENALTY)
        ).tolist()
        self._active, self.phase = Queue(candidates.latest, self.plan.effort, active), "hedging"

    def _pass_results(self, strategy: MasterStrategy) -> None:
        """In a fixed order, so that a synchronous run does not depend on who finished first."""
        results, self._results = self._results, []
        for dispatch, evaluation in sorted(results, key=lambda n: (n[0].number, n[1].contingency)):
            strategy.learn(dispatch, evaluation)

    def _next_master(self, now: float) -> Task | None:
        active, candidates, left = self._active, self.candidates, self.plan.deadline - now
        if not self._strategy or self._master:
            return None
        if active and active.busy and self._budget.waits_for(active, now - self._active_since):
            return None
        if self._budget.masters_wait(left):
            self.phase = "hedging"
            return None
        self._pass_results(self._strategy)
        estimates = candidates.estimates(self._strategy.weight)
        estimates = {n: x for n, x in estimates.items() if n >= self._strategy.oldest} or estimates
        budget = self._budget
        can_improve = self._strategy.can_improve(
            estimates, budget.least_gain(self._strategy.active())
        )
        affordable = budget.affordable(left)
        self.out_of_time = can_improve and not (affordable or budget.may_confirm(left))
        if self.out_of_time or not can_improve:
            self.phase = "verifying"
            return None
        ranked = sorted(estimates, key=estimates.__getitem__)
        best, self.phase = candidates.dispatches[ranked[0]], "hedging"
        if again := self._strategy.unmodelled(best):
            self._active = self._centre = Queue(best, self.plan.effort, again)
            return self._batch(self._active, left)
        spec = self._strategy.propose(best, candidates.inherited)
        spec = replace(spec, margin=VOLTAGE_MARGIN * self.times.margins)
        in_use = [queue.dispatch for queue in (self._full, *self._running.values()) if queue]
        candidates.keep_only({*ranked[:3], *(dispatch.number for dispatch in in_use)})
        seconds = left - affordable * budget.reserve(left)
        return self._start(SolveMaster(spec, seconds, self.plan.solver))

    def _choose_full_evaluation(self, left: float) -> None:
        candidates, present = self.candidates, self.under_evaluation
        busy = self._active.dispatch if self._active and self._active.busy else None
        chosen = self._budget.next_to_evaluate(left, present, busy, last=self.phase == "verifying")
        if chosen is None:
            self._full = None
        elif not (self._full and self._full.waiting and chosen is present):
            taken = {
                k for t in self._running if t.dispatch == chosen.number for k in t.contingencies
            }
            waiting = [k for k in candidates.outstanding(chosen).tolist() if k not in taken]
            self._full = Queue(chosen, self.plan.effort, waiting[: self.plan.block])

    def _choose_polish(self) -> None:
        """The ACOPF dispatch gets its turn too, so that the comparison is fair."""
        size = POLISH_BLOCK if self.plan.block else max(POLISH_BLOCK, self.times.workers)
        for dispatch in (self.candidates.incumbent, self.candidates.first):
            if block := self._polisher.next_block(dispatch, self.candidates.incumbent, size):
                self._full, self.phase = Queue(dispatch, Effort.THOROUGH, block), "polishing"
                return
            if dispatch is self.candidates.incumbent and self._search_again(dispatch):
                return

    def _search_again(self, best: Dispatch) -> bool:
        """From a copy of the best dispatch, since cuts count only if they are the newest."""
        strategy, overstated = self._strategy, self._polisher.overstated(best)
        if (
            len(binding := {term.contingency for term in best.terms}) * len(best.point.v)
            <= FEW_BUSES
        ):
            overstated = sorted(binding.union(overstated))
        if self.out_of_time or not (strategy and overstated and strategy.use_nlp(overstated)):
            return False
        self._first_end = best.point, strategy.termination, strategy.stationarity
        copy = self.candidates.create(best.point)
        _log.info(
            "Step %d goes back to %d, with the NLP for some outages.", copy.number, best.number
        )
        copy.prices, copy.terms = best.prices, best.terms
        self.candidates.add(copy)
        self._polisher, self._full, self.phase = Polisher(self.plan.weight), None, "hedging"
        self._active = Queue(copy, self.plan.effort, sorted(strategy.active()))
        return True
