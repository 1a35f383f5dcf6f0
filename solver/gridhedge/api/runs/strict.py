"""A run for strict security, from a case to its record."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np
from distributed import Client

from gridhedge.analysis.outcomes import Status
from gridhedge.api.runs.resuming import KEPT, Resumed, is_better, with_reasons_of
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.api.runs.stages import Stage, Stages
from gridhedge.api.runs.termination import concluded, ending_of
from gridhedge.cluster.driver import Driver
from gridhedge.cluster.worker_pool import ClusterLostError
from gridhedge.contingency.evaluator import Effort
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.findings import conclude
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.errors import InputError, SolveError
from gridhedge.formats.build.costs import MOVE_PRICE
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.changes import moves_setpoints
from gridhedge.grid.equipment.settings import moves_equipment
from gridhedge.grid.equipment.shunts import stepped_buses
from gridhedge.opf.security import Security
from gridhedge.scheduling.analysing import AnalysisRun
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.progress import Progress, TaskSpan
from gridhedge.scheduling.run import Plan, Run
from gridhedge.scheduling.settings import Settings
from gridhedge.scheduling.strict import StrictRun, is_large
from gridhedge.scoring.score import generation_cost
from gridhedge.store.checkpoints import Checkpoints
from gridhedge.store.record import Record


class StrictSolve:
    """Analyses a file with no costs as it stands, searches, and then scores both dispatches."""

    def __init__(
        self,
        case: Case,
        settings: Settings,
        started: float,
        on_progress: Callable[[Progress], None],
        stop: Event,
        checkpoints: Checkpoints | None,
        notes: Sequence[str] = (),
        resumed: Resumed | None = None,
    ) -> None:
        if settings.max_price is not None and not case.has_costs:
            raise InputError(
                f"{case.name} has no costs. Give some, or leave out the maximum price."
            )
        self._case, self._settings, self._started = case, settings, started
        self._show, self._stop, self._checkpoints = on_progress, stop, checkpoints
        block = len(case.outages) + 1 if settings.synchronous else None
        self._plan = Plan(deadline=settings.deadline(case), block=block, solver=settings.nlp_solver)
        self._runs: list[Run] = []
        self._notes = list(notes)
        self._stages: Stages | None = None
        self._timeline: list[TaskSpan] = []
        self._history: list[tuple[float, float]] = []
        self._filed: Candidate | None = None
        self._resumed = resumed
        # What a resumed run began with. No checkpoint and no result may be worse.
        self._begun = resumed.record if resumed and resumed.same_problem else None
        self._answered = False
        self._broke_off = False  # a later search failed
        self._last = Progress(0.0, "starting", len(case.outages))

    def run(self, cluster: AbstractContextManager[Client], start: OperatingPoint | None) -> Record:
        self._show(self._last)
        with cluster as client:
            try:
                self._analyse_resumed(client)
                record, termination, stationarity = self._solve(client, start)
            except SolveError:
                late = time.monotonic() - self._started >= self._plan.deadline
                if not (self._begun and (late or self._stop.is_set())):
                    raise
                ending = "stopped" if self._stop.is_set() else "time limit"
                record, termination, stationarity = replace(self._begun, ending=ending), "", None
            record = self._no_worse(record)
            last, self._answered = self._last, True
            record = self._scored(record, client)
        seconds = time.monotonic() - self._started
        self._show(replace(last, seconds=seconds, phase="done", tasks=()))
        return concluded(replace(record, seconds=seconds), termination, stationarity)

    def _solve(
        self, client: Client, start: OperatingPoint | None
    ) -> tuple[Record, str, float | None]:
        """The answer, how its search ended, and its stationarity."""
        if not self._case.has_costs and (kept := self._as_filed(client)):
            return self._record(kept, kept, {}, 0.0), "converged", None
        self._stages = Stages(self._case, self._security(), partial(self._search, client))
        self._stages.run(start)
        record, best = self._best_of(self._stages, client), self._stages.best
        termination = "master failed" if self._broke_off else best.termination
        return record, termination, best.incumbent.stationarity

    def _analyse_resumed(self, client: Client) -> None:
        """Under other settings, a strict dispatch is still an answer if its controls may move."""
        if self._begun or not (self._resumed and self._resumed.record.findings):
            return
        stored, own = self._resumed.record, self._case.operation
        moved = stored.case.operation.controls if stored.case.operation else ()
        if set(moved) <= set(own.controls if own else ()):
            answer = Candidate(0, stored.scacopf.point)
            self._drive(AnalysisRun(self._case, self._plan, [answer]), client)
            cheapest = Candidate(0, stored.acopf.point, nodal_prices=stored.acopf.prices)
            self._begun = self._record(cheapest, answer, {}, 0.0) if answer.analysis else None

    def _no_worse(self, record: Record) -> Record:
        """The better of this and what the run began with, as the result of this run."""
        if not (self._resumed and (begun := self._begun)):
            return record
        # Under other settings, such as a lower price, the answer may rightly secure less.
        if not self._resumed.same_problem and record.ending == "converged":
            return record
        if not is_better(begun, record):
            return with_reasons_of(begun, record)
        if not self._resumed.same_problem:
            begun = replace(begun, acopf=record.acopf, acopf_analysis=record.acopf_analysis)
        return replace(
            with_reasons_of(record, begun),
            case=self._case,
            settings=self._settings,
            ending=record.ending,
            notes=[*self._all_notes(), KEPT],
        )

    def _all_notes(self) -> list[str]:
        return [*self._notes, *(note for run in self._runs for note in run.notes)]

    def _search(self, client: Client, stage: Stage) -> StrictRun | None:
        now, end = time.monotonic() - self._started, self._plan.deadline
        if self._stages and self._stages.answers and (self._stop.is_set() or now >= end):
            self._runs[-1].out_of_time |= now >= end
            return None
        plan = replace(self._plan, deadline=min(now + stage.share * (end - now), end))
        cap = (self._settings.max_price or np.inf) * self._case.base_mva
        later = bool(self._stages and self._stages.answers)
        run = StrictRun(stage.case, plan, stage.security, cap, stage.start, stage.known, later)
        self._drive(run, client)
        return run

    def _best_of(self, stages: Stages, client: Client) -> Record:
        best, preventive = stages.best, stages.preventive
        if self._filed is None and (first := stages.cheapest).analysis is None:
            self._drive(AnalysisRun(stages.answers[0].case, self._plan, [first]), client)
        if preventive is None:
            return self._record_of(best)
        # An answer that was found with fewer actions may have other ones, or more outages to clear.
        if best.case is not self._case and (best.case.corrective or best.incumbent.insecure()):
            again = Candidate(0, best.incumbent.point)
            self._drive(AnalysisRun(self._case, self._plan, [again]), client)
            if len(again.outages) == len(self._case.outages):
                best.incumbent.analysis = again.analysis
        record = self._record_of(best)
        assert record.findings is not None
        cost = generation_cost(self._case, preventive.incumbent.point)
        findings = replace(
            record.findings, preventive_cost=cost, preventive_secured=stages.secured_preventively
        )
        return replace(record, findings=findings)

    def _as_filed(self, client: Client) -> Candidate | None:
        """Analyse the file's dispatch. Returns it, as solved, if it needs no change."""
        point, notes = filed_setpoints(self._case)
        self._notes += notes
        self._filed = filed = Candidate(0, point, as_filed=True)
        self._drive(AnalysisRun(self._case, self._plan, [filed]), client)
        if not self._flawless(filed) or filed.analysis is None:
            return None
        solved = Candidate(0, filed.analysis.point)
        if Dispatch(self._case, solved.point).base_violation > tuning.FILED_TOLERANCE:
            return None
        self._drive(AnalysisRun(self._case, self._plan, [solved]), client)
        return solved if self._flawless(solved) else None

    def _flawless(self, dispatch: Candidate) -> bool:
        whole = len(dispatch.outages) == len(self._case.outages)
        return bool(
            dispatch.analysis
            and dispatch.analysis.base.secure
            and whole
            and not dispatch.insecure()
        )

    def _security(self) -> Security:
        case = self._case
        security = Security(fixed_shunts=stepped_buses(case))
        if not self._filed:
            return security
        weight = MOVE_PRICE * case.base_mva**2
        return replace(security, anchor=self._baseline(self._filed), anchor_weight=weight)

    def _baseline(self, first: Candidate) -> OperatingPoint:
        solved = first.as_filed and first.analysis and first.analysis.base.status != Status.DIVERGED
        return first.analysis.point if solved and first.analysis else first.point

    def _drive(self, run: Run, client: Client) -> None:
        def report(progress: Progress) -> None:
            self._timeline.extend(progress.tasks)
            cost, history = progress.best_score, self._history
            if isinstance(run, Coordinator):
                progress = replace(
                    self._last, seconds=progress.seconds, phase="scoring", tasks=progress.tasks
                )
            elif cost is not None and (not history or cost != history[-1][1]):
                history.append((progress.seconds, cost))
            due = self._checkpoints and self._checkpoints.due and progress.phase != "done"
            if due and self._checkpoints and isinstance(run, StrictRun) and progress.evaluated:
                shown = self._stages.best if self._stages and self._stages.answers else run
                found = replace(self._record_of(shown, False), ending="unfinished")
                self._checkpoints.write(self._no_worse(found))
            self._last = progress
            self._show(
                replace(progress, phase="verifying") if progress.phase == "done" else progress
            )

        if not any(each.cluster_lost for each in self._runs):
            self._runs.append(run)
            self._survive(run, lambda: Driver(run, client, self._started).run(report, self._stop))

    def _survive(self, run: Run, drive: Callable[[], None]) -> None:
        """Once a search has given an answer, nothing that befalls a later one may lose it."""
        try:
            drive()
        except (KeyboardInterrupt, SolveError) as error:
            if not (self._answered or (self._stages and self._stages.answers)):
                raise
            if isinstance(error, KeyboardInterrupt):
                self._stop.set()
                return
            run.cluster_lost = isinstance(error, ClusterLostError)
            run.notes.append(f"{error} The best dispatch verified until then is kept.")
            self._broke_off = isinstance(run, StrictRun)

    def _record_of(self, run: StrictRun, explained: bool = True) -> Record:
        assert run.first is not None
        answer, verdicts, price = run.incumbent, run.verdicts, 0.0
        if not explained:
            answer = replace(answer, limit_prices={})
        if run.search:
            price = min(
                tuning.MODERATE_PRICE * run.search.problem.energy_price,
                run.search.problem.max_price,
            )
        elif not run.out_of_time:
            verdicts = {k: Verdict(k, "unfixable") for k in range(len(self._case.outages))}
        first = self._stages.cheapest if self._stages and self._stages.answers else run.first
        rounds = sum(each.rounds for each in self._runs if isinstance(each, StrictRun))
        return replace(self._record(first, answer, verdicts, price, run.case), rounds=rounds)

    def _record(
        self,
        first: Candidate,
        answer: Candidate,
        verdicts: dict[int, Verdict],
        price: float,
        searched: Case | None = None,
    ) -> Record:
        case, first = self._case, self._filed or first
        before = Dispatch(case, self._baseline(first))
        relieved = self._stages.relieved(answer) if self._stages else []
        after, findings = conclude(
            searched or case, before.point, answer, verdicts, price, relieved
        )
        before.prices = first.nodal_prices
        if not case.has_costs:
            after.prices = None
        if answer.analysis is None:
            raise SolveError("The run ended before any power flow was solved. Allow more time.")
        return Record(
            case,
            self._settings,
            before,
            after,
            time.monotonic() - self._started,
            ending_of(self._runs, self._stop),
            notes=self._all_notes(),
            history=self._history,
            timeline=self._timeline,
            termination="interrupted",
            acopf_analysis=first.analysis,
            scacopf_analysis=answer.analysis,
            findings=findings,
        )

    def _scored(self, record: Record, client: Client) -> Record:
        """The penalised states give the score and the imbalance maps, in the time that is left."""
        case, points = self._case, [each.point for each in record.dispatches.values()]
        for found, cause in (
            (
                any(map(moves_setpoints, case.outages)),
                "some contingencies change generation or remove a switched shunt",
            ),
            (case.corrective, "those have no corrective actions"),
            (is_large(case), "on this many buses and outages they take as long as the search"),
            (
                any(moves_equipment(case, x) for x in points),
                "those have the file's taps and DC links",
            ),
        ):
            if found:
                note = f"No penalised states were computed, since {cause}."
                note += " The analysis covers every contingency."
                return replace(record, notes=[*record.notes, note])
        plan = replace(
            self._plan,
            weight=self._settings.weight(self._case),
            effort=Effort.FAST,
            polish=False,
            block=None,
        )
        scored, unchanged = {}, self._stages is None and not self._begun
        for name in ("scacopf", "acopf")[: 2 - unchanged]:
            scored[name] = own = record.dispatches[name]
            if own.summaries and own.complete:  # in the study that was resumed
                continue
            run = Coordinator(self._case, plan, own.point)
            if not self._stop.is_set() and time.monotonic() - self._started < plan.deadline:
                self._drive(run, client)
            scored[name] = run.candidates.first
            scored[name].terms, scored[name].prices = own.terms, own.prices
        return replace(
            record, scacopf=scored["scacopf"], acopf=scored.get("acopf", scored["scacopf"])
        )
