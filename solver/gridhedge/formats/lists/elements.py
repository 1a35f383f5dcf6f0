"""Finding the branches and units that a statement names, singly or by a scope."""

import re
from typing import NamedTuple

import numpy as np

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.generators import missing_unit
from gridhedge.formats.lists.statements import WHOLE, UnknownError
from gridhedge.formats.lists.subsystems import Scope
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import identifier

BUS = rf"(?:BUS )?-?({WHOLE})"
CIRCUIT = r"(?: (?:CKT|CIRCUITS?|CIRCUT) (\S+))?"
SWITCH = r"(?:BREAKER|SWITCH|SWD)"  # the case does not tell these kinds of device apart
LINE_OWNER = rf"WITH LINE OWNER (?P<owner>{WHOLE})"
SKIP = re.compile(r"SKIP(?: BRANCH(?:ES)?| LINES?)?")  # opens a block of branches
BRANCH = rf"(?:(?:BRANCH|LINE|TRANSFORMER|{SWITCH}) )?FROM {BUS} TO {BUS}(?: TO {BUS})?{CIRCUIT}"
_IN_A_BLOCK = [
    re.compile(rf"(?:MONITOR )?{BRANCH}"),
    re.compile(rf"{BUS} TO {BUS}(?: TO {BUS})?{CIRCUIT}"),
    re.compile(rf"{BUS} {BUS}(?: {BUS}(?= ))?(?: (?:CKT |CIRCUIT )?(\S+))?"),
]


class Branch(NamedTuple):
    """As a file names it: one branch, a three-winding transformer or a multi-section line."""

    circuit: str
    buses: tuple[int, ...]  # their numbers, in the order of the network file
    branches: tuple[int, ...]
    long_circuit: str = ""  # such as "1 line", where another branch has the same id


class Elements:
    def __init__(self, draft: Draft, report: Report) -> None:
        self.draft, self._report = draft, report
        branches, number = draft.branches, draft.buses.number
        ends = zip(
            number[branches.origin].tolist(), number[branches.destination].tolist(), strict=True
        )
        named = enumerate(zip(branches.circuit.tolist(), ends, strict=True))
        long = branches.long_circuits
        singles = [Branch(id_.upper(), at, (e,), long.get(e, "")) for e, (id_, at) in named]
        groups = [
            Branch(group.circuit.upper(), group.buses, group.branches)
            for group in draft.three_winding + draft.multi_section
        ]
        self._between: dict[tuple[int, ...], list[Branch]] = {}
        for each in singles + groups:
            self._between.setdefault(tuple(sorted(each.buses)), []).append(each)
        self._whole = singles  # for each branch: itself, or the transformer that it is a winding of
        for group in groups[: len(draft.three_winding)]:
            for winding in group.branches:
                self._whole[winding] = group

    def bus(self, number: int | str, verb: str = "names") -> int:
        if (bus := self.draft.bus_at.get(int(number))) is None:
            raise UnknownError(f"{verb} bus {number}, but {self.draft.file} has no such bus")
        return bus

    def unit(self, bus: int, name: str) -> int:
        units = self.draft.unit_at
        if (unit := units.get((bus, name), units.get((bus, f"0{name}")))) is None:
            raise UnknownError(
                f"removes unit '{name}' from bus {bus}, but {missing_unit(self.draft, bus)}"
            )
        return unit

    def listed(self, text: str) -> tuple[Branch, int] | None:
        """The branch on one line of a block, and the number of the bus that is named first."""
        found = next(filter(None, (each.fullmatch(text) for each in _IN_A_BLOCK)), None)
        return (self.branch(found, "names"), int(found[1])) if found else None

    def skipped(self, line: str) -> Branch:
        if (found := self.listed(line)) is None:
            raise UnknownError("stands in a SKIP block, but names no branch")
        return found[0]

    def branch(self, found: re.Match[str], verb: str = "opens") -> Branch:
        """Of a match whose groups are three buses and a circuit."""
        draft, circuit = self.draft, found[4] or "1"
        buses = tuple(int(bus) for bus in found.groups()[:3] if bus)
        if buses[2:] == (0,) and tuple(sorted(buses)) not in self._between:
            buses = buses[:2]  # PSS/E writes 0 for no third bus, but other programs have a bus 0
        parallel = self._between.get(tuple(sorted(buses)), [])
        matches = [match for match in parallel if match.circuit == circuit]
        matches = matches or [m for m in parallel if identifier(m.long_circuit).upper() == circuit]
        matches = matches or [m for m in parallel if m.circuit == f"0{circuit}"]  # by a spreadsheet
        # A line and a transformer, or two branches listed opposite ways, can share an id.
        is_transformer = draft.branches.is_transformer
        if "TRANSFORMER FROM" in found[0]:
            matches = [m for m in matches if is_transformer[m.branches[0]]] or matches
        matches = [match for match in matches if match.buses == buses] or matches
        if len(matches) > 1 and draft.competition:
            mixed = len({bool(is_transformer[m.branches[0]]) for m in matches}) > 1
            self._report.name(
                "Outages of an id that a line and a transformer share, read as the transformer's "
                "as in the competition"
                if mixed
                else "Outages of an id that branches of one kind share, read as the last one's as "
                "in the competition",
                [draft.branch_name(matches[-1].branches[0])],
                about=Concern.OUTAGES,
            )
            return matches[-1]
        matches = [m for m in matches if draft.branches.in_service[m.branches[0]]] or matches[:1]
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(repr(each.long_circuit or each.circuit) for each in matches)
            has = f"{len(matches)} such branches in service, which go by circuit {choices}"
        elif parallel:
            circuits = listing(repr(each.circuit) for each in parallel)
            has = f"only circuit {circuits} between those buses"
        elif absent := [bus for bus in buses if bus not in draft.bus_at]:
            has = f"no bus {absent[0]}"
        else:
            has = "no branch between those buses"
        name = "-".join(map(str, buses))
        raise UnknownError(f"{verb} branch {name} circuit '{circuit}', but {draft.file} has {has}")

    def positions(self, branch: Branch) -> list[int]:
        return [self.draft.bus_at[number] for number in branch.buses]

    def inside(self, scope: Scope, by_low_voltage: bool = False) -> list[Branch]:
        """The branches with every bus in the scope or, of three, with the one of lowest voltage."""
        found, kv = [], self.draft.buses.base_kv
        for branch in self._touching(scope):
            buses = self.positions(branch)
            if by_low_voltage and len(buses) == 3:
                buses = [min(buses, key=kv.__getitem__)]
            if scope.chosen.issuperset(buses):
                found.append(branch)
        return found

    def ties(self, scope: Scope, other: Scope | None = None) -> list[Branch]:
        """The branches from a scope to the rest, or to another scope."""
        found = []
        for branch in self._touching(scope):
            outside = set(self.positions(branch)) - scope.whole
            if outside and (other is None or not outside.isdisjoint(other.chosen)):
                found.append(branch)
        return found

    def every_branch(self) -> list[Branch]:
        return list(dict.fromkeys(self._whole))

    def owned(self, owner: int) -> list[Branch]:
        """The branches of which it is one of the owners."""
        owners = self.draft.branch_owners
        owners = self.draft.branches.owner[:, None] if owners is None else owners
        rows = np.flatnonzero((owners == owner).any(axis=1) & (owner > 0)).tolist()
        return list(dict.fromkeys(self._whole[e] for e in rows))

    def switches(self, branches: list[Branch]) -> list[Branch]:
        """Those of them that are switching devices."""
        switches = set(self.draft.switches)
        return [each for each in branches if each.branches[0] in switches]

    def ends(self, branch: Branch, buses: frozenset[int]) -> list[int]:
        """Its ends at these buses: 2 * branch for an origin, and one more for a destination."""
        own = self.draft.branches
        return [
            2 * e + side
            for e in branch.branches
            for side, column in enumerate((own.origin, own.destination))
            if column[e] in buses
        ]

    def _touching(self, scope: Scope) -> list[Branch]:
        at_bus = self.draft.branches_at_bus
        near = sorted({e for bus in scope.chosen for e in at_bus.get(bus, ())})
        return list(dict.fromkeys(self._whole[e] for e in near))
