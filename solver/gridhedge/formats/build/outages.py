"""Contingency lists: the N-1 that stands in for one, and the rules that every list follows."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.errors import InputError
from gridhedge.formats.build.draft import Draft, dispatchable_loads
from gridhedge.formats.text.capacity import LONGEST_NAME, check_contingencies
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import repeats
from gridhedge.grid.case import Change, Outage
from gridhedge.grid.equipment.links import link_outages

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

    @classmethod
    def of(cls, outage: Outage, place: str) -> "Listed":
        units, branches = list(outage.generators), list(outage.branches)
        return cls(outage.label, place, units, branches, changes=list(outage.changes))

    @property
    def elements(self) -> tuple[object, ...]:
        """Equal for contingencies that do the same, in whatever order they list their losses."""
        lost = frozenset(self.generators), frozenset(self.branches)
        return *lost, tuple(self.changes), tuple(self.unknown)


def added_up(lists: list[list[Listed]], report: Report) -> list[Listed]:
    """Several lists as one, without what an earlier list has under the same label."""
    listed = list(lists[0])
    for later in lists[1:]:
        known = {(entry.label, entry.elements) for entry in listed}
        new = [entry for entry in later if (entry.label, entry.elements) not in known]
        report.count(
            "Contingencies that several lists share, studied once",
            len(later) - len(new),
            about=Concern.DETAIL,
        )
        listed += new
        check_contingencies("The contingency lists together", listed)
    return listed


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
            "Repeated contingency labels made distinct",
            [f"{entry.label} at {entry.place}"],
            about=Concern.OUTAGES,
        )


def missing_links(listed: list[Listed], draft: Draft, report: Report) -> list[Listed]:
    """The DC links' losses that join a list, as they do if it has every unit and branch of N-1."""
    links = _link_losses(draft, np.ones(len(draft.buses), dtype=bool))
    if not (links and listed):
        return []
    known = {entry.elements for entry in listed}
    missing = [Listed.of(each, draft.file) for each in links]
    missing = [entry for entry in missing if entry.elements not in known]
    units, branches = can_fail(draft)
    units &= draft.generators.p_max > 0
    for entry in listed:
        units[entry.generators] = branches[entry.branches] = False
    labels = [entry.label for entry in missing]
    if units.any() or branches.any():
        report.name(
            "DC links whose loss alone is not in the list, and is not studied",
            labels,
            about=Concern.OMISSION,
        )
        return []
    report.name(
        "DC links whose loss was added to a list of every unit and branch",
        labels,
        about=Concern.OUTAGES,
    )
    return missing


def _link_losses(draft: Draft, inside: Bools) -> list[Outage]:
    found = link_outages(draft.devices.dc_terminals, draft.buses.number, inside)
    return [replace(x, generators=draft.converters.get(x.changes[0].id, ())) for x in found]


def can_fail(draft: Draft) -> tuple[Bools, Bools]:
    """The units and the branches that a generated list takes."""
    units = draft.generators.in_service & ~dispatchable_loads(draft.generators)
    branches = draft.branches.in_service.copy()
    units[list(draft.equivalents[0])] = False
    branches[[*draft.switches, *draft.equivalents[1]]] = False
    return units, branches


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
            report.count(
                "Contingencies skipped",
                entry.kind == "contingency",
                [entry.label],
                about=Concern.OMISSION,
            )
            report.warn(
                f"{place}: skipped {entry.kind} {entry.label}, which {cause}.",
                about=Concern.OMISSION,
            )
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
    report.name(
        "Contingencies that remove nothing in service, kept all the same",
        idle,
        about=Concern.OUTAGES,
    )
    if listed and not outages:
        place, cause = listed[0].unknown[0]
        report.fault(
            place,
            f"the list ends up empty, since all of it is skipped. The first, {listed[0].label}, "
            f"{cause}. Check that the list is for this case, or pass --contingencies n-1.",
        )
    elif not listed:
        report.warn(
            "The contingency list is empty, so only the base case is studied.",
            about=Concern.OUTAGES,
        )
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
    """The loss of each running unit, closed branch, three-winding transformer and DC link.

    `min_kv` spares no unit and no link, since they stand at low voltage behind their transformers.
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
    running, closed = can_fail(draft)
    report.count(
        "Switching devices left out of N-1",
        branches.in_service[list(draft.switches)],
        about=Concern.DETAIL,
    )
    report.count(
        "Dispatchable loads left out of N-1",
        units.in_service & dispatchable_loads(units),
        about=Concern.DETAIL,
    )
    candidates = int(running.sum() + closed.sum())
    candidates += len(_link_losses(draft, np.ones(len(buses), dtype=bool)))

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
    branch_count = len(found) - unit_count
    found += (links := _link_losses(draft, inside))
    check_contingencies(f"N-1 of {draft.file}", found)
    if candidates and not found:
        raise InputError(f"The kV and area filters leave no outage of {draft.file}. Widen them.")
    report.warn(
        f"N-1 was generated: {unit_count:,} units and {branch_count:,} branches"
        + (f". DC links: {len(links):,}." if links else "."),
        about=Concern.OUTAGES,
    )
    report.count(
        "Outages left out of N-1 by the kV and area filters",
        candidates - len(found),
        about=Concern.OUTAGES,
    )
    for row in (row for row, outage in enumerate(found) if len(outage.label) > _LONGEST_GENERATED):
        found[row] = replace(found[row], label=found[row].label[:_LONGEST_GENERATED])
    for row, _ in repeats(outage.label for outage in found):
        found[row] = replace(found[row], label=f"{found[row].label}~{row}")
    return found
