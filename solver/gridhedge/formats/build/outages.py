"""Contingency lists: the N-1 that stands in for one, and the rules that every list follows."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft, dispatchable_loads
from gridhedge.formats.text.capacity import LONGEST_NAME, check_contingencies
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import repeats
from gridhedge.grid.case import Change, Outage

_LONGEST_GENERATED = LONGEST_NAME - 8  # a repeated label needs room for its number


@dataclass
class Listed:
    """A contingency as a file lists it."""

    label: str
    place: str
    generators: list[int] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    unknown: list[tuple[str, str]] = field(default_factory=list)  # place and cause
    changes: list[Change] = field(default_factory=list)
    kind: str = "contingency"  # or "statement", for one outside any contingency that is unknown


def bus_elements(draft: Draft, bus: int, entry: Listed) -> None:
    """Add the loss of a bus: its units and every branch that ends there."""
    entry.generators += draft.units_at_bus.get(bus, [])
    entry.branches += draft.branches_at_bus.get(bus, [])


def _make_labels_distinct(listed: list[Listed], report: Report) -> None:
    """The second contingency with the label B becomes B~2, or the next such label that is free."""
    taken = {entry.label for entry in listed}
    last: dict[str, int] = {}
    for row, _ in repeats([entry.label for entry in listed]):
        entry = listed[row]
        stated = entry.label
        while entry.label in taken:
            last[stated] = last.get(stated, 1) + 1
            entry.label = f"{stated}~{last[stated]}"
        taken.add(entry.label)
        report.name(
            "Repeated contingency labels made distinct", [f"{entry.label} at {entry.place}"]
        )


def accept(listed: list[Listed], draft: Draft, skip_unknown: bool, report: Report) -> list[Outage]:
    """Check a file's contingencies. An unknown element is a fault, unless `skip_unknown` is set."""
    _make_labels_distinct([entry for entry in listed if entry.kind == "contingency"], report)
    outages, idle = [], []
    on, closed = draft.generators.in_service.tolist(), draft.branches.in_service.tolist()
    for entry in listed:
        if len(entry.label) > LONGEST_NAME and entry.kind == "contingency":
            report.fault(
                entry.place, f"this label has more than {LONGEST_NAME} characters. Shorten it."
            )
            entry.label = entry.label[:LONGEST_NAME]
        if entry.unknown and skip_unknown:
            place, cause = entry.unknown[0]
            report.count("Contingencies skipped", entry.kind == "contingency", [entry.label])
            report.warn(f"{place}: skipped {entry.kind} {entry.label}, which {cause}.")
            continue
        for place, cause in entry.unknown:
            report.fault(
                place, f"{entry.kind} {entry.label} {cause}. Correct it, or pass --skip-unknown."
            )
        acts = any(on[g] for g in entry.generators) or any(closed[e] for e in entry.branches)
        if not (acts or entry.changes):
            idle.append(entry.label)
        units, branches = dict.fromkeys(entry.generators), dict.fromkeys(entry.branches)
        outages.append(Outage(entry.label, tuple(units), tuple(branches), tuple(entry.changes)))
    report.name("Contingencies that remove nothing in service, kept all the same", idle)
    if listed and not outages:
        place, cause = listed[0].unknown[0]
        report.fault(
            place,
            f"the list ends up empty, since all of it is skipped. The first, {listed[0].label}, "
            f"{cause}. Check that the list is for this case, or pass --contingencies n-1.",
        )
    elif not listed:
        report.warn("The contingency list is empty, so only the base case is studied.")
    return outages


def unit_labels(draft: Draft) -> list[str]:
    units = draft.generators
    names = zip(draft.buses.number[units.bus].tolist(), units.id.tolist(), strict=True)
    return [f"G_{bus}_{name}" for bus, name in names]


def branch_labels(draft: Draft) -> list[str]:
    branches, number = draft.branches, draft.buses.number
    kind = np.where(branches.is_transformer, "T", "L")
    columns = kind, number[branches.origin], number[branches.destination], branches.circuit
    return ["{}_{}_{}_{}".format(*row) for row in zip(*(c.tolist() for c in columns), strict=True)]


def three_winding_label(buses: tuple[int, ...], circuit: str) -> str:
    return "_".join(map(str, ["T", *buses, circuit]))


def single_outages(
    draft: Draft, min_kv: float | None, areas: Collection[int] | None, report: Report
) -> list[Outage]:
    """The loss of each running unit, each closed branch and each three-winding transformer.

    `min_kv` spares no unit, since units stand at low voltage behind their transformers.
    """
    buses, units, branches = draft.buses, draft.generators, draft.branches
    if strangers := sorted(set(areas or ()) - set(buses.area.tolist())):
        raise InputError(
            f"{draft.file} has no area {listing(strangers)}. Choose from "
            f"{listing(np.unique(buses.area), 20)}."
        )
    if min_kv and not (buses.base_kv >= min_kv).any():
        raise InputError(
            f"{draft.file} has no bus at {min_kv:g} kV or more: the highest is at "
            f"{buses.base_kv.max():g} kV. Lower the threshold."
        )
    inside = np.isin(buses.area, list(areas)) if areas else np.ones(len(buses), dtype=bool)
    high = buses.base_kv >= (min_kv or -np.inf)
    ends = np.array([branches.origin, branches.destination])
    closed = branches.in_service.copy()
    report.count("Switching devices left out of N-1", closed[list(draft.switches)])
    closed[list(draft.switches)] = False
    running = units.in_service & ~dispatchable_loads(units)
    report.count("Dispatchable loads left out of N-1", units.in_service & ~running)
    running[list(draft.equivalents[0])] = closed[list(draft.equivalents[1])] = False
    candidates = int(running.sum() + closed.sum())

    labels = unit_labels(draft)
    found = [Outage(labels[g], (g,)) for g in np.flatnonzero(running & inside[units.bus]).tolist()]
    unit_count, labels = len(found), branch_labels(draft)
    chosen = closed & inside[ends].any(axis=0) & high[ends].any(axis=0)
    chosen[[e for group in draft.three_winding for e in group.branches]] = False
    found += [Outage(labels[e], (), (e,)) for e in np.flatnonzero(chosen).tolist()]
    for group in draft.three_winding:
        windings = list(group.branches)
        candidates -= max(int(closed[windings].sum()) - 1, 0)
        if closed[windings].any() and all(test[ends[0, windings]].any() for test in (inside, high)):
            label = three_winding_label(group.buses, group.circuit)
            found.append(Outage(label, (), group.branches))
    check_contingencies(f"N-1 of {draft.file}", found)
    if candidates and not found:
        raise InputError(f"The kV and area filters leave no outage of {draft.file}. Widen them.")
    report.warn(
        f"N-1 was generated in place of a contingency list: {unit_count:,} units and "
        f"{len(found) - unit_count:,} branches."
    )
    report.count("Outages left out of N-1 by the kV and area filters", candidates - len(found))
    for row in (row for row, outage in enumerate(found) if len(outage.label) > _LONGEST_GENERATED):
        found[row] = replace(found[row], label=found[row].label[:_LONGEST_GENERATED])
    for row, _ in repeats(outage.label for outage in found):
        found[row] = replace(found[row], label=f"{found[row].label}~{row}")
    return found
