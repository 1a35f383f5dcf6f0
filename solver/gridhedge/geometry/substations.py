"""Buses grouped into substations, and branches into the corridors between them."""

import re
from collections import Counter

import numpy as np

from gridhedge.arrays import Ints, Strings
from gridhedge.grid.case import Case
from gridhedge.grid.topology import Topology

LARGEST_BY_NAME = 30  # buses: a stem that more of them share names no substation
_NUMBERED = re.compile(r"(.+) (\d{1,9})")  # as in "COLUMBIA 3 1" or "NORTH 138"


class Substations:
    """Each bus's substation: the one that the data name, or else an inferred one.

    Buses with none are grouped if a transformer joins them, or if a line does and their names
    differ only in a final number.

    Attributes
    ----------
    of_bus : each bus's substation.
    names : unique.
    corridors : two rows, with the substations at the ends of each corridor.
    of_branch : each branch's corridor, or -1 inside a substation.
    """

    def __init__(self, case: Case) -> None:
        bus_names = [" ".join(name.split()) for name in case.buses.name.tolist()]
        stems = _stems(case, bus_names)
        self.of_bus = _group(case, stems)
        self.names = _name(case, self.of_bus, bus_names, stems)
        ends = np.sort(self.of_bus[np.array([case.branches.origin, case.branches.destination])], 0)
        between = ends[0] != ends[1]
        self.corridors, corridor = np.unique(ends[:, between], axis=1, return_inverse=True)
        self.of_branch = np.full(len(case.branches), -1)
        self.of_branch[between] = corridor.ravel()

    def __len__(self) -> int:
        return len(self.names)


def _stems(case: Case, names: list[str]) -> Strings:
    """Each bus's name without its number within the substation. Empty where it has none."""
    stems = [
        match[1] if (match := _NUMBERED.fullmatch(name)) and int(match[2]) != number else ""
        for name, number in zip(names, case.buses.number.tolist(), strict=True)
    ]
    uses, most = Counter(stems), min(LARGEST_BY_NAME, len(stems) // 2)
    return np.array([stem if uses[stem] <= most else "" for stem in stems])


def _group(case: Case, stems: Strings) -> Ints:
    given, branches = case.buses.substation, case.branches
    named, count = given != "", len(given)
    first, inverse = np.unique(given, return_index=True, return_inverse=True)[1:]
    leader = np.where(named, first[inverse], np.arange(count))
    one, other = branches.origin, branches.destination
    namesakes = (stems[one] == stems[other]) & (stems[one] != "")
    joins = (branches.is_transformer | namesakes) & ~named[one] & ~named[other]
    origin, destination = np.r_[np.arange(count), one[joins]], np.r_[leader, other[joins]]
    return Topology(count, origin, destination, np.ones(len(origin), dtype=bool)).island


def _name(case: Case, of_bus: Ints, bus_names: list[str], stems: Strings) -> Strings:
    """A unique name for each substation, taken from its bus of the highest voltage."""
    buses = case.buses
    order = np.lexsort((buses.number, -buses.base_kv, of_bus))
    mains = order[np.unique(of_bus[order], return_index=True)[1]]
    names = [
        buses.substation[bus] or stems[bus] or bus_names[bus] or f"Bus {buses.number[bus]}"
        for bus in mains
    ]
    uses = Counter(names)
    return np.array(
        [
            name if uses[name] == 1 else f"{name} (bus {buses.number[bus]})"
            for name, bus in zip(names, mains, strict=True)
        ]
    )
