"""Contingency lists: the N-1 that stands in for one, and the rules that every list follows."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gridhedge.formats.draft import Draft
from gridhedge.formats.report import Report
from gridhedge.grid.case import Outage


@dataclass
class Listed:
    """A contingency as a file lists it."""

    label: str
    place: str
    generators: list[int] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    unknown: list[tuple[str, str]] = field(default_factory=list)  # place and cause


def accept(listed: list[Listed], draft: Draft, skip_unknown: bool, report: Report) -> list[Outage]:
    """Leave out a contingency only on request, whole, and with a warning."""
    outages, skipped, idle = [], [], []
    on, closed = draft.generators.in_service.tolist(), draft.branches.in_service.tolist()
    for entry in listed:
        if entry.unknown and skip_unknown:
            place, cause = entry.unknown[0]
            skipped.append(f"{place}: skipped contingency {entry.label}, which {cause}.")
            continue
        for place, cause in entry.unknown:
            report.fault(
                place, f"contingency {entry.label} {cause}. Correct it, or pass --skip-unknown."
            )
        if not any(on[g] for g in entry.generators) and not any(closed[e] for e in entry.branches):
            idle.append(entry.label)
        units, branches = dict.fromkeys(entry.generators), dict.fromkeys(entry.branches)
        outages.append(Outage(entry.label, tuple(units), tuple(branches)))
    report.name("Contingencies that remove nothing in service, kept all the same", idle)
    report.count("Contingencies skipped", len(skipped))
    report.warnings += skipped
    return outages


def single_outages(draft: Draft, report: Report) -> list[Outage]:
    """The loss of each running unit and of each closed branch."""
    units, branches, number = draft.generators, draft.branches, draft.buses.number
    is_load = (units.p_min < 0) & (units.p_max == 0)
    chosen = np.flatnonzero(units.in_service & ~is_load).tolist()
    names = zip(number[units.bus[chosen]].tolist(), units.id[chosen].tolist(), strict=True)
    found = [
        (f"G_{bus}_{name}", (unit,), ()) for unit, (bus, name) in zip(chosen, names, strict=True)
    ]
    origin, destination = number[branches.origin].tolist(), number[branches.destination].tolist()
    kind, circuit = np.where(branches.is_transformer, "T", "L").tolist(), branches.circuit.tolist()
    lines = [
        (f"{kind[e]}_{origin[e]}_{destination[e]}_{circuit[e]}", (), (e,))
        for e in np.flatnonzero(branches.in_service).tolist()
    ]
    report.warn(
        f"No contingency list was given, so N-1 was generated: {len(found):,} units and "
        f"{len(lines):,} branches."
    )
    return _with_unique_labels([*found, *lines])


def _with_unique_labels(
    found: Iterable[tuple[str, tuple[int, ...], tuple[int, ...]]],
) -> list[Outage]:
    outages: dict[str, Outage] = {}
    for name, units, branches in found:
        label, serial = name, 1
        while label in outages:
            serial += 1
            label = f"{name}~{serial}"
        outages[label] = Outage(label, units, branches)
    return list(outages.values())
