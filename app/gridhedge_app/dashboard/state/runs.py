"""A server's queue of runs. They go one at a time, and outlive the tab that started them."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from itertools import count
from threading import Event, Lock, Thread
from typing import Any

from dask.system import CPU_COUNT

import gridhedge
from gridhedge import Analysis, Case, GridhedgeError, InputError, Progress, Study
from gridhedge.api import TaskSpan, case_facts, count_workers, outcome, rescuing, search_failure
from gridhedge_app.dashboard.state.library import Library

MOST_WAITING = 20
REMEMBERED = 20  # runs that have ended
RECOUNT_SECONDS = 15.0
AS_IT_IS = "analyse"  # in place of a security mode

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """The arguments of `gridhedge.solve` that the form offers, or of `gridhedge.analyse`."""

    method: str = "default"
    time_limit: float = 600.0
    security_weight: float = 1.0
    security: str = "strict"
    max_price: float | None = None
    controls: tuple[str, ...] = ()
    corrective: float | None = None
    short_term_rating: str | None = None
    regulate: tuple[str, ...] = ()
    first_outages: tuple[str, ...] | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of the function that `security` chooses."""
        of_analysis, of_search = (
            ("regulate", "first_outages"),
            ("method", "security_weight", "security", "max_price"),
        )
        others = of_search if self.security == AS_IT_IS else of_analysis
        return {name: value for name, value in asdict(self).items() if name not in others}


@dataclass(eq=False)
class Run:
    """Only the runner's thread writes to a run once it has started."""

    number: int
    name: str
    settings: Settings
    workers: int | None
    progress: Progress
    case: Case | None  # dropped at the end, to free its memory
    costs_invented: bool
    # Then "running", and "finished" or "failed", or how it ended early, such as "time limit".
    state: str = "queued"
    message: str = ""
    study: str = ""  # its name in the library
    summary: dict[str, Any] = field(default_factory=dict)  # of that study or analysis
    history: list[tuple[float, float]] = field(default_factory=list)
    timeline: list[TaskSpan] = field(default_factory=list)
    stop: Event = field(default_factory=Event)

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")

    def note(self, progress: Progress) -> None:
        self.timeline.extend(progress.tasks)
        best = progress.best_score
        if best is not None and (not self.history or best != self.history[-1][1]):
            self.history.append((progress.seconds, best))
        self.progress = progress


class Runner:
    def __init__(self, library: Library, workers: int | None, scheduler: str | None) -> None:
        self._library, self.scheduler = library, scheduler
        self.most_workers = max(workers or 1, CPU_COUNT)
        self.default_workers = workers or CPU_COUNT
        self.runs: list[Run] = []
        self._numbers, self._lock = count(1), Lock()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gridhedge-run")
        self._cluster_state, self._counted = "looking for workers", -RECOUNT_SECONDS

    def submit(self, case: Case, settings: Settings, workers: int | None) -> Run:
        if self.scheduler is not None:
            workers = None
        elif workers is None or not 1 <= workers <= self.most_workers:
            raise InputError(f"Choose from 1 to {self.most_workers} workers.")
        if sum(run.state == "queued" for run in self.runs) >= MOST_WAITING:
            raise InputError(f"{MOST_WAITING} runs are waiting. Cancel one, or let one end.")
        self._library.check_writable()
        facts = case_facts(case)
        waiting = Progress(0.0, "waiting", facts.contingencies)
        run = Run(
            next(self._numbers), case.name, settings, workers, waiting, case, facts.costs_invented
        )
        forgotten = [each for each in self.runs if not each.active][:-REMEMBERED]
        self.runs = [each for each in self.runs if each not in forgotten] + [run]
        self._thread.submit(self._perform, run)
        return run

    def stop(self, run: Run) -> None:
        with self._lock:
            run.stop.set()
            if run.state == "queued":
                run.state, run.message, run.case = "stopped", "Cancelled before it began.", None

    def close(self) -> None:
        """Stop every run, and wait until the best dispatch of the present one is stored."""
        for run in reversed(self.runs):
            self.stop(run)
        self._thread.shutdown()

    @property
    def running(self) -> Run | None:
        return next((run for run in self.runs if run.state == "running"), None)

    def cluster(self) -> str:
        """The cluster's state in words. It never waits for a scheduler."""
        where = "Local cluster" if self.scheduler is None else f"Scheduler {self.scheduler}"
        if run := self.running:
            workers = _workers(run.progress.workers) if run.progress.workers else "starting"
            return f"{where}: {workers}, busy with run {run.number}"
        if self.scheduler is None:
            return f"{where}: idle. It starts with each run, on up to {_workers(self.most_workers)}"
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            self._counted = time.monotonic()
            Thread(target=self._count_workers, args=[self.scheduler], daemon=True).start()
        return f"{where}: {self._cluster_state}"

    def _count_workers(self, scheduler: str) -> None:
        try:
            self._cluster_state = f"{_workers(count_workers(scheduler))}, no run"
        except (GridhedgeError, OSError):
            self._cluster_state = "it does not answer"

    def _perform(self, run: Run) -> None:
        with self._lock:
            if run.case is None:
                return
            case, run.case, run.state = run.case, None, "running"
        study = None
        try:
            study = self._solve(case, run)
            with rescuing(study) if isinstance(study, Study) else nullcontext():
                run.study = self._library.add(study)
            run.summary = summary = {"termination": ""} | study.summary
            run.message, ending = search_failure(summary), outcome(summary)
            run.state = "finished" if ending == "converged" else ending
        except GridhedgeError as error:
            stopped = run.stop.is_set() and study is None and not isinstance(error, InputError)
            run.message, run.state = str(error), "stopped" if stopped else "failed"
        except Exception as error:  # the next run must start all the same
            _log.exception("Run %d failed", run.number)
            run.message, run.state = f"{type(error).__name__}: {error}", "failed"

    def _solve(self, case: Case, run: Run) -> Study | Analysis:
        shared: dict[str, Any] = {"workers": run.workers, "scheduler": self.scheduler}
        shared |= {"on_progress": run.note, "stop": run.stop}
        if run.settings.security == AS_IT_IS:
            return gridhedge.analyse(case, **run.settings.arguments, **shared)
        return gridhedge.solve(case, **run.settings.arguments, **shared)


def _workers(number: int) -> str:
    return f"{number} worker{'s' * (number != 1)}"
