"""From the user's own ids to positions in a case."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gridhedge.arguments import several, suggest
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, Outage
from gridhedge.grid.limits import branch_name, unit_name

UnitId = tuple[int, str]  # bus and unit
BranchId = tuple[int, int, str]  # from_bus, to_bus and circuit


def unit_ids(case: Case) -> list[UnitId]:
    units = case.generators
    return list(zip(case.buses.number[units.bus].tolist(), units.id.tolist(), strict=True))


def branch_ids(case: Case) -> list[BranchId]:
    branches, number = case.branches, case.buses.number
    ends = number[branches.origin].tolist(), number[branches.destination].tolist()
    return list(zip(*ends, branches.circuit.tolist(), strict=True))


def describe_outage(case: Case, outage: Outage) -> str:
    units = [unit_name(case, unit) for unit in outage.generators]
    return ", ".join(units + [branch_name(case, branch) for branch in outage.branches])


def grid_difference(case: Case, other: Case) -> str:
    """What keeps a state of one case from being laid over the other, if anything."""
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

    def outage(self, label: str, units: Iterable[UnitId], branches: Iterable[BranchId]) -> Outage:
        return Outage(
            label,
            tuple(sorted({self.unit(key) for key in several("units", units)})),
            tuple(sorted({self.branch(key) for key in several("branches", branches)})),
        )

    def failure(self, label: str, units: Iterable[UnitId], branches: Iterable[BranchId]) -> Outage:
        """An outage of one or more elements that are all in service."""
        case, outage = self._case, self.outage(label, units, branches)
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
        ids = branch_ids(self._case)
        backward = {(other, one, name): 2 * k + 1 for k, (one, other, name) in enumerate(ids)}
        return backward | {key: 2 * k for k, key in enumerate(ids)}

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
