"""From the user's own ids to positions in a case."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gridhedge.arguments import several, suggest
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, Change, Outage
from gridhedge.grid.changes import amount_unit
from gridhedge.grid.limits import branch_name, unit_name

UnitId = tuple[int, str]  # bus and unit
BranchId = tuple[int, int, str]  # from_bus, to_bus and circuit


def unit_ids(case: Case) -> list[UnitId]:
    units = case.generators
    return list(zip(case.buses.number[units.bus].tolist(), units.id.tolist(), strict=True))


def branch_ids(case: Case) -> list[BranchId]:
    branches, number = case.branches, case.buses.number
    ends = number[branches.origin].tolist(), number[branches.destination].tolist()
    return list(zip(*ends, branches.distinct_circuits.tolist(), strict=True))


def end_ids(case: Case) -> list[BranchId]:
    """Each branch as named from its origin, and then as named from its destination."""
    long = case.branches.long_circuits
    return [
        end
        for k, (one, other, circuit) in enumerate(branch_ids(case))
        for end in ((one, other, circuit), (other, one, long.get(k, circuit)))
    ]


def describe_outage(case: Case, outage: Outage) -> str:
    if outage.first:
        return (
            f"{describe_outage(case, outage.first)}, and then {describe_outage(case, outage.last)}"
        )
    units = [unit_name(case, unit) for unit in outage.generators]
    branches = [branch_name(case, branch) for branch in outage.branches]
    return ", ".join([*units, *branches, *(_describe_change(case, x) for x in outage.changes)])


def _describe_change(case: Case, change: Change) -> str:
    number, size = case.buses.number, case.base_mva * change.amount
    what = change.what.replace("dc", "DC")
    text = " ".join(filter(None, [what, change.id, f"at bus {number[change.bus]}"]))
    unit = amount_unit(change.what)
    if change.removes and change.what == "generation":
        text = "its output"
    elif not change.removes and not change.factor:
        text += f" set to {size:,.6g} {unit}"
    elif not change.removes:
        text += f" at {100 * change.factor:.6g}%" * (change.factor != 1 or not size)
        text += f" {size:+,.6g} {unit}" * bool(size)
    if change.to_bus >= 0:
        text += f" with the difference moved to bus {number[change.to_bus]}"
    if count := len(change.takers):
        text += (
            f" made up by {unit_name(case, change.takers[0]) if count == 1 else f'{count:,} units'}"
        )
    return text


def grid_difference(case: Case, other: Case) -> str:
    """The first of buses, units, branches and base MVA in which two cases differ, if any."""
    for what, same in (
        ("buses", np.array_equal(case.buses.number, other.buses.number)),
        ("units", unit_ids(case) == unit_ids(other)),
        ("branches", branch_ids(case) == branch_ids(other)),
        ("base MVA", case.base_mva == other.base_mva),
    ):
        if not same:
            return what
    return ""


def check_same_grid(case: Case, other: Case) -> None:
    if what := grid_difference(case, other):
        raise InputError(
            f"The cases {case.name} and {other.name} differ in their {what}. Use cases with the "
            "same elements in the same order, as edits of one case are."
        )


class Lookup:
    def __init__(self, case: Case) -> None:
        self._case = case

    def bus(self, given: Any) -> int:
        number = _whole(given)
        if number not in self._buses:
            names = self._case.buses.name.tolist()
            if isinstance(given, str) and given in names:
                advice = f"Give its number, {self._case.buses.number[names.index(given)]}."
            else:
                advice = suggest(given, self._buses, "See the buses table.")
            raise InputError(f"{self._case.name} has no bus {given!r}. {advice}")
        return self._buses[number]

    def unit(self, given: Any) -> int:
        bus, unit = key = _key(given, "unit", "bus", "unit")
        if key not in self._units:
            there = ", ".join(repr(name) for at, name in self._units if at == bus)
            advice = f"Its units: {there}." if there else suggest(key, self._units)
            raise InputError(
                f"There is no unit {unit!r} at bus {bus}. {advice or 'See the generators table.'}"
            )
        return self._units[key]

    def end(self, given: Any) -> int:
        """The end at the bus named first: 2 * branch for the origin, and one more for the other."""
        one, other, circuit = key = _key(given, "branch", "from_bus", "to_bus", "circuit")
        if len(shared := self._shared_ends.get(key, ())) > 1:
            long = self._case.branches.long_circuits
            raise InputError(
                f"{len(shared)} branches between buses {one} and {other} have the circuit "
                f"{circuit!r}. Write {' or '.join(repr(long[end // 2]) for end in shared)}."
            )
        if shared:
            return shared[0]
        if key not in self._ends:
            there = ", ".join(repr(end[2]) for end in self._ends if end[:2] == (one, other))
            near = [end for end in self._ends if end[0] == one or end[1] == other]
            advice = f"Their circuits: {there}." if there else suggest(key, near)
            raise InputError(
                f"There is no circuit {circuit!r} between buses {one} and {other}. "
                f"{advice or 'See the branches table.'}"
            )
        return self._ends[key]

    def branch(self, given: Any) -> int:
        """The ends may be given either way round."""
        return self.end(given) // 2

    def contingency(self, label: Any) -> int:
        if not (isinstance(label, str) and label in self._labels):
            advice = suggest(label, self._labels, "See the contingencies table.")
            raise InputError(f"{self._case.name} has no contingency {label!r}. {advice}")
        return self._labels[label]

    def listed(self, outage: Outage) -> int | None:
        """The contingency with these elements, in any order.

        Of several, it is the one with the same label, else the first.
        """
        same, named = self._by_elements.get(outage.elements, []), self._labels.get(outage.label)
        return named if named in same else next(iter(same), None)

    def outage(self, label: str, units: Iterable[UnitId], branches: Iterable[BranchId]) -> Outage:
        """Its elements stand in the order given."""
        return Outage(
            label,
            tuple(dict.fromkeys(map(self.unit, several("units", units)))),
            tuple(dict.fromkeys(map(self.branch, several("branches", branches)))),
        )

    def failure(self, label: str, units: Iterable[UnitId], branches: Iterable[BranchId]) -> Outage:
        """An outage of one or more elements that are all in service, in the case's order."""
        case, given = self._case, self.outage(label, units, branches)
        outage = Outage(label, tuple(sorted(given.generators)), tuple(sorted(given.branches)))
        idle = Outage(
            "idle",
            tuple(k for k in outage.generators if not case.generators.in_service[k]),
            tuple(k for k in outage.branches if not case.branches.in_service[k]),
        )
        if names := describe_outage(case, idle):
            raise InputError(f"Already out of service: {names}. Choose elements that are in use.")
        if not (outage.generators or outage.branches):
            raise InputError("Nothing fails. Give at least one unit or branch.")
        return outage

    @cached_property
    def _buses(self) -> dict[int, int]:
        return {number: k for k, number in enumerate(self._case.buses.number.tolist())}

    @cached_property
    def _units(self) -> dict[Any, int]:
        return {key: k for k, key in enumerate(unit_ids(self._case))}

    @cached_property
    def _ends(self) -> dict[Any, int]:
        ids = end_ids(self._case)
        found: dict[Any, int] = {}
        for end, key in enumerate(ids):
            found.setdefault(key, end)  # a branch from a bus to itself has one name for both ends
        for k, long in self._case.branches.long_circuits.items():
            found[*ids[2 * k][:2], long] = 2 * k
        return found

    @cached_property
    def _shared_ends(self) -> dict[Any, list[int]]:
        """For an id that branches share: those listed in that direction, else all of them."""
        branches, number = self._case.branches, self._case.buses.number
        forward: dict[Any, list[int]] = {}
        backward: dict[Any, list[int]] = {}
        for k in sorted(branches.long_circuits):
            one, other = number[[branches.origin[k], branches.destination[k]]].tolist()
            forward.setdefault((one, other, str(branches.circuit[k])), []).append(2 * k)
            backward.setdefault((other, one, str(branches.circuit[k])), []).append(2 * k + 1)
        return backward | forward

    @cached_property
    def _by_elements(self) -> dict[Any, list[int]]:
        found: dict[Any, list[int]] = {}
        for k, outage in enumerate(self._case.outages):
            found.setdefault(outage.elements, []).append(k)
        return found

    @cached_property
    def _labels(self) -> dict[str, int]:
        return {outage.label: k for k, outage in enumerate(self._case.outages)}


def _whole(given: Any) -> int | None:
    try:
        return int(given) if int(given) == float(given) else None
    except (TypeError, ValueError, OverflowError):
        return None


def _key(given: Any, what: str, *parts: str) -> tuple[Any, ...]:
    if isinstance(given, tuple | list | np.ndarray) and len(given) == len(parts):
        buses = [_whole(each) for each in given[:-1]]
        if None not in buses:
            return (*buses, str(given[-1]))
    raise InputError(
        f"{given!r} does not name a {what}. Write ({', '.join(parts)}) with bus numbers, and put "
        "even a single one in a list."
    )
