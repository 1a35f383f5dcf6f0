"""The power flows that follow a penalised search, since its own states are not power flows."""

import time
from collections.abc import Callable
from dataclasses import replace
from threading import Event

from distributed import Client

from gridhedge.cluster.driver import Driver
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.errors import SolveError
from gridhedge.grid.case import Case
from gridhedge.scheduling.analysing import AnalysisRun
from gridhedge.scheduling.progress import Progress
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.store.record import Record

# The search leaves them these seconds, and those for each bus of each outage, up to a share of the
# time limit. More completes the verdict of more runs that use all their time, and shortens those.
START_SECONDS, SECONDS_A_BUS, MOST_SHARE = 1.0, 2e-7, 0.03


class _VerdictRun(AnalysisRun):
    @property
    def has_result(self) -> bool:
        """The search's answer is one, so the driver waits no longer than the deadline allows."""
        return True


def search_deadline(case: Case, settings: Settings) -> float:
    wanted = START_SECONDS + SECONDS_A_BUS * len(case.buses) * len(case.outages)
    return settings.deadline(case) - min(wanted, MOST_SHARE * settings.time_limit)


def with_verdict(
    record: Record,
    client: Client,
    started: float,
    on_progress: Callable[[Progress], None],
    stop: Event,
) -> Record:
    """Add as much of the answer's analysis as the time allows. No fault here loses the answer."""
    answer, deadline = Candidate(0, record.scacopf.point), record.settings.deadline(record.case)
    run = _VerdictRun(record.case, Plan(deadline=deadline), [answer])
    if record.ending != "cluster lost" and not stop.is_set():
        try:
            if time.monotonic() - started < deadline:
                Driver(run, client, started).run(on_progress, stop)
        except KeyboardInterrupt:
            stop.set()
        except SolveError as error:
            run.notes.append(str(error))
    notes = [*record.notes, *(each for each in run.notes if each not in record.notes)]
    seconds = time.monotonic() - started
    return replace(record, seconds=seconds, notes=notes, scacopf_analysis=answer.analysis)
