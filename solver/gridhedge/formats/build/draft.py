"""A network as one file gives it, before checks, defaults and companion files."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Places, Report
from gridhedge.grid.case import Branches, Buses, Generators, OperatingPoint
from gridhedge.grid.devices import Devices

TIE_REACTANCE = 1e-4  # per unit; PSS/E's own threshold for a zero-impedance line
_NO_IMPEDANCE = 1e-9
LEAST_BASE, MOST_BASE = 1e-6, 1e9  # MVA
USUAL_BAND = 0.9, 1.1  # per unit, for a bus that is given no voltage limits
WIDE_BAND = 0.5, 1.5  # for a voltage that must never bind, such as a star point's


@dataclass(frozen=True)
class Group:
    """Branches that switch as one: a three-winding transformer or a multi-section line."""

    buses: tuple[int, ...]  # the user's numbers; a transformer has a branch for each
    circuit: str
    branches: tuple[int, ...]


@dataclass(eq=False)
class Draft:
    """Tables are in per unit. Limits may be infinite, and a rating of zero means none."""

    file: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches  # its two ratings are chosen from `ratings` later
    ratings: Floats  # rows A, B and C, and in newer RAW files nine more
    recorded: OperatingPoint
    listed_buses: int
    bus_places: Places
    unit_places: Places
    branch_places: Places
    devices: Devices
    polynomials: dict[int, Floats] = field(default_factory=dict)
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    droop: dict[int, float] = field(default_factory=dict)  # from an INL file, on its own scale
    shares: dict[int, float] = field(default_factory=dict)  # droop on any scale
    competition: bool = False  # read by the rules of GO Challenge 1, not by those of PSS/E
    psse_rules: bool = False  # the user asked for PSS/E's rules, so nothing is inferred from data
    three_winding: tuple[Group, ...] = ()  # in the order of their star points
    multi_section: tuple[Group, ...] = ()
    switches: tuple[int, ...] = ()  # breakers and disconnectors, which N-1 leaves out
    branch_owners: Ints | None = None  # a column for each owner, if a branch may have several
    # Units and branches that are part of another element's model, which N-1 leaves out too
    equivalents: tuple[tuple[int, ...], tuple[int, ...]] = (), ()
    # By a DC link's id: the units that give its converters' Mvar, and that are lost with it
    converters: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @cached_property
    def bus_at(self) -> dict[int, int]:
        return positions(self.buses.number[: self.listed_buses])

    @cached_property
    def unit_at(self) -> dict[tuple[int, str], int]:
        """Keyed by bus number and id in capitals."""
        numbers = self.buses.number[self.generators.bus].tolist()
        ids = map(str.upper, self.generators.id.tolist())
        return {key: unit for unit, key in enumerate(zip(numbers, ids, strict=True))}

    @cached_property
    def units_at_bus(self) -> dict[int, list[int]]:
        """Keyed by the bus's position, like `branches_at_bus`."""
        found: dict[int, list[int]] = {}
        for unit, bus in enumerate(self.generators.bus.tolist()):
            found.setdefault(bus, []).append(unit)
        return found

    @cached_property
    def branches_at_bus(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        ends = zip(self.branches.origin.tolist(), self.branches.destination.tolist(), strict=True)
        for branch, pair in enumerate(ends):
            for bus in set(pair):
                found.setdefault(bus, []).append(branch)
        return found

    @property
    def has_costs(self) -> bool:
        return bool(self.polynomials or self.curves)

    def unit_name(self, unit: int) -> str:
        units = self.generators
        return f"unit '{units.id[unit]}' at bus {self.buses.number[units.bus[unit]]}"

    def branch_name(self, branch: int) -> str:
        branches, number = self.branches, self.buses.number
        origin, destination = number[branches.origin[branch]], number[branches.destination[branch]]
        return f"branch {origin}-{destination} circuit '{branches.circuit[branch]}'"


def positions(numbers: Ints) -> dict[int, int]:
    return {number: position for position, number in enumerate(numbers.tolist())}


def all_nines(mva: Floats) -> Bools:
    """Where a value is 9999, 99990 or the like, which writers put for no limit."""
    short = 10 ** np.ceil(np.log10(mva.clip(1, 1e30))) / mva.clip(1, 1e30) - 1
    return np.logical_and(mva > 9990, (short > 1e-9) & (short < 2e-4))


def ties(branches: Branches) -> Bools:
    """The lines of next to no impedance, whose flow the voltages say nothing of."""
    return ~branches.is_transformer & (np.abs(branches.series) * TIE_REACTANCE > 1 - 1e-9)


def dispatchable_loads(units: Generators) -> Bools:
    return (units.p_min < 0) & (units.p_max == 0)


def voltage_setpoints(stated: Floats, recorded: Floats) -> Floats:
    """Each unit's stated set-point if it is positive, else its bus's recorded voltage, else 1."""
    return np.where(stated > 0, stated, np.where(recorded > 0, recorded, 1.0))


def regulated_buses(
    kind: str, numbers: Ints, own: Ints | int, at: dict[int, int], places: Places, report: Report
) -> Ints:
    """The positions of the buses that controls name. A number that is no bus gives `own`."""
    found = np.array([at.get(n, -1) for n in numbers.tolist()], dtype=np.int64)
    absent = np.flatnonzero((found < 0) & (numbers > 0)).tolist()
    report.name(
        f"Regulated buses of {kind} ignored, since the case lacks them",
        [f"bus {numbers[k]} at {places[k]}" for k in absent],
    )
    return np.where(found < 0, own, found)


def series_admittance(impedance: Complexes, in_service: Bools, report: Report) -> Complexes:
    none = np.abs(impedance) < _NO_IMPEDANCE
    report.count(
        f"Zero-impedance branches given a reactance of {TIE_REACTANCE:g} p.u.",
        none & in_service,
        about=Concern.DETAIL,
    )
    return np.divide(1, np.where(none, 1j * TIE_REACTANCE, impedance))


def serial_ids(keys: list[Any]) -> Strings:
    """Number the rows that share a key 1, 2, 3, for a format whose elements have no id."""
    seen: dict[Any, int] = {}
    ids = []
    for key in keys:
        seen[key] = seen.get(key, 0) + 1
        ids.append(str(seen[key]))
    return np.array(ids, dtype=np.str_)
