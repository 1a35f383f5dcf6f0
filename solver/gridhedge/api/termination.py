"""How a run ended, and what its user must know about that."""

from collections.abc import Sequence
from dataclasses import replace
from threading import Event

from gridhedge.results.study import Study
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.store.record import Record


def ending_of(runs: Sequence[Coordinator], stop: Event) -> str:
    if stop.is_set():
        return "stopped"
    if any(run.cluster_lost for run in runs):
        return "cluster lost"
    return "time limit" if any(run.out_of_time for run in runs) else "converged"


def concluded(record: Record) -> Study:
    return Study(replace(record, notes=[*record.notes, *_caveats(record)]))


def _caveats(record: Record) -> list[str]:
    acopf, answer = record.acopf, record.scacopf
    if record.ending == "time limit" and not (answer.complete or answer.summaries):
        return [
            "The time ran out before any contingency was evaluated. Allow more: the first run on "
            "a machine also compiles, for half a minute or so."
        ]
    if acopf.complete or not answer.complete:
        return []
    bound = (
        f"The ACOPF dispatch met only {len(acopf.summaries):,} of {len(acopf.penalties):,} "
        "contingencies, so its score is a lower bound."
    )
    if record.conclusive:
        return [f"{bound} The secure dispatch is below even that."]
    return [f"{bound} It may yet be the better one. A longer run, or --resume, settles that."]
