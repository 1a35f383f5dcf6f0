"""How a run ended, and what its user must know about that."""

from collections.abc import Sequence
from dataclasses import replace
from threading import Event

from gridhedge.scheduling.run import Run
from gridhedge.store.record import Record

_IN_WORDS = {
    "stalled": "The search stalled: its last steps gained nothing, though its model still promised "
    "a gain. A better dispatch may exist.",
    "master failed": "The search ended because its last master solves did not converge, so a "
    "better dispatch may exist.",
}


def ending_of(runs: Sequence[Run], stop: Event) -> str:
    if stop.is_set():
        return "stopped"
    if any(run.cluster_lost for run in runs):
        return "cluster lost"
    return "time limit" if any(run.out_of_time for run in runs) else "converged"


def concluded(record: Record, termination: str, stationarity: float | None = None) -> Record:
    """`termination` is why the search ended, if it ended by itself."""
    termination = termination if record.ending == "converged" else "interrupted"
    said = [_IN_WORDS[termination]] if termination in _IN_WORDS else []
    notes = [*record.notes, *_caveats(record), *said]
    if termination not in ("converged", "stalled"):
        stationarity = None
    return replace(record, termination=termination, stationarity=stationarity, notes=notes)


def _caveats(record: Record) -> list[str]:
    acopf, answer = record.acopf, record.scacopf
    if record.findings:
        return []
    if record.ending == "time limit" and not (answer.complete or answer.summaries):
        return [
            "The time ran out before any contingency was evaluated. Allow more: the first run on "
            "a machine also compiles, for ten or twenty seconds."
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
