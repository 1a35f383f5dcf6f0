"""Automatic contingency lists: SINGLE, DOUBLE, BUSDOUBLE and PARALLEL, less what SKIP names."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from math import comb

from gridhedge.arrays import Bools
from gridhedge.formats.build.outages import (
    Listed,
    branch_labels,
    bus_elements,
    can_fail,
    three_winding_label,
    unit_labels,
)
from gridhedge.formats.lists.actions import Actions
from gridhedge.formats.lists.elements import LINE_OWNER, SWITCH, Branch, Elements
from gridhedge.formats.lists.statements import Statement, UnknownError
from gridhedge.formats.lists.subsystems import SCOPE, Scope, Subsystems
from gridhedge.formats.text.capacity import check_contingencies
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report

KEYWORDS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_LIST = re.compile(
    rf"(?P<order>{'|'.join(KEYWORDS)})(?: OPEN| ISOLATE)? "
    rf"(?P<kind>BRANCH|LINE|TIES?|{SWITCH}|UNIT|MACHINE|GENERATOR|BUS)(?: OUTAGE)? "
    rf"(?:(?:(?P<link>IN|FROM) )?(?P<scope>{SCOPE})(?: TO (?P<other>{SCOPE}))?|{LINE_OWNER})"
    r"(?P<low> 3WLOWVOLTAGE)?(?: DISPATCH)?"
)


class Automatic:
    """It gives each set of elements once, however many statements cover it."""

    def __init__(
        self, elements: Elements, subsystems: Subsystems, actions: Actions, report: Report
    ) -> None:
        self._elements, self._subsystems, self._actions = elements, subsystems, actions
        self._draft, self._report = elements.draft, report
        self._skips: dict[int, int] = {}  # for a branch, the position of its first SKIP block
        self._dropped: set[Branch] = set()
        self._given: set[object] = set()
        self._count = 0

    def skip(self, line: Statement, position: int) -> None:
        """`position` counts the contingencies and lists before it, as in `expand`."""
        for branch in self._elements.skipped(line.text).branches:
            self._skips.setdefault(branch, position)

    def expand(
        self, statement: Statement, dispatch: list[Statement] | None, position: int
    ) -> list[Listed]:
        found = _LIST.fullmatch(statement.text)
        kind = found["kind"] if found else ""
        of_units = kind in ("UNIT", "MACHINE", "GENERATOR")
        of_branches, of_ties = not of_units and kind != "BUS", kind.startswith("TIE")
        if (
            found is None
            or ((found["order"] in KEYWORDS[2:] or found["owner"]) and not of_branches)
            or (found["owner"] if of_ties else found["other"])
            or (dispatch is not None and not of_units)
        ):
            raise UnknownError(
                "asks for an automatic list other than of the branches, ties, switches, units or "
                "buses of a subsystem, area, zone, owner or kV level"
            )
        scope = self._subsystems.scope(found["scope"] or "ALL BUSES")
        place, branches = statement.place, []
        if of_branches:
            branches = [x for x in self._branches(found, scope) if self._is_kept(x, position)]
            singles = [Listed(self._label(x), place, [], list(x.branches)) for x in branches]
        elif of_units:
            singles = self._units(scope, place, dispatch)
        else:
            singles = self._buses(scope, place)
        if found["order"] == "SINGLE":
            return list(filter(self._is_new, singles))
        groups = [singles]
        if found["order"] != "DOUBLE":
            groups = self._grouped(singles, branches, scope, found["order"] == "PARALLEL")
        self._count += sum(comb(len(group), 2) for group in groups)
        check_contingencies(place, range(self._count))
        return list(filter(self._is_new, _pairs(groups)))

    def _is_new(self, entry: Listed) -> bool:
        count = len(self._given)
        self._given.add(entry.elements)
        return len(self._given) > count

    def _branches(self, found: re.Match[str], scope: Scope) -> list[Branch]:
        elements, kind = self._elements, found["kind"]
        if found["owner"]:
            branches = elements.owned(int(found["owner"]))
        elif kind.startswith("TIE") or (found["link"] == "FROM" and found["scope"][:4] == "BUS "):
            other = self._subsystems.scope(found["other"]) if found["other"] else None
            branches = elements.ties(scope, other)
        else:
            branches = elements.inside(scope, bool(found["low"]))
        closed = self._can_fail[1]
        if re.fullmatch(SWITCH, kind):
            branches, closed = elements.switches(branches), self._draft.branches.in_service
        return [each for each in branches if any(closed[e] for e in each.branches)]

    def _is_kept(self, branch: Branch, position: int) -> bool:
        """Programs differ on a SKIP block after a list. It applies here, and is reported first."""
        if (skip := self._skips.get(branch.branches[0])) is None:
            return True
        if branch not in self._dropped:
            self._dropped.add(branch)
            late = skip > position
            self._report.name(
                "Outages that a SKIP block drops from a list before it, which other programs keep"
                if late
                else "Outages that a SKIP block drops",
                [self._label(branch)],
                about=Concern.OMISSION if late else Concern.OUTAGES,
            )
        return False

    def _units(self, scope: Scope, place: str, dispatch: list[Statement] | None) -> list[Listed]:
        takers = None if dispatch is None else self._actions.takers(dispatch)
        at_bus, found = self._draft.units_at_bus, []
        for g in sorted(g for bus in scope.chosen for g in at_bus.get(bus, ())):
            if self._can_fail[0][g]:
                changes = [self._actions.unit_loss(g, takers)] if takers else []
                found.append(Listed(self._unit_labels[g], place, [g], changes=changes))
        return found

    def _buses(self, scope: Scope, place: str) -> list[Listed]:
        buses, found = self._draft.buses, []
        for bus in sorted(bus for bus in scope.chosen if buses.in_service[bus]):
            found.append(Listed(f"B_{buses.number[bus]}", place))
            bus_elements(self._draft, bus, found[-1])
        return found

    def _grouped(
        self, singles: list[Listed], branches: list[Branch], scope: Scope, parallel: bool
    ) -> list[list[Listed]]:
        """Those that join the same buses, or else those that meet at each bus of the scope."""
        groups: dict[object, list[Listed]] = {}
        for single, branch in zip(singles, branches, strict=True):
            buses = frozenset(self._elements.positions(branch))
            for key in [buses] if parallel else sorted(buses & scope.chosen):
                groups.setdefault(key, []).append(single)
        return list(groups.values())

    def _label(self, branch: Branch) -> str:
        if len(branch.branches) == 1:
            return self._branch_labels[branch.branches[0]]
        return three_winding_label(branch.buses, branch.circuit)

    @cached_property
    def _can_fail(self) -> tuple[Bools, Bools]:
        return can_fail(self._draft)

    @cached_property
    def _unit_labels(self) -> list[str]:
        return unit_labels(self._draft)

    @cached_property
    def _branch_labels(self) -> list[str]:
        return branch_labels(self._draft)


def _pairs(groups: list[list[Listed]]) -> Iterator[Listed]:
    for one, other in (pair for group in groups for pair in combinations(group, 2)):
        elements = one.generators + other.generators, one.branches + other.branches
        label = f"{one.label}+{other.label}"
        yield Listed(label, one.place, *elements, changes=one.changes + other.changes)
