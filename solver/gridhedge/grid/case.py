"""The immutable description of a grid and of the outages that it must survive.

Arrays are in per unit and radians, in the order of the source file, and include elements that
are out of service. Elements refer to each other by position, never by the user's numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.grid.costs import Costs
from gridhedge.grid.table import ElementTable
from gridhedge.grid.topology import Topology

IslandRule = Literal["penalise", "trip"]


@dataclass(frozen=True, eq=False)
class Buses(ElementTable):
    """A bus that is out of service has no load, no shunt and no element in service."""

    number: Ints
    name: Strings
    in_service: Bools
    base_kv: Floats
    area: Ints
    load: Complexes
    shunt: Complexes  # fixed admittance to ground, G + jB
    switched_min: Floats  # range of the switched susceptance
    switched_max: Floats
    v_min: Floats
    v_max: Floats
    emergency_v_min: Floats
    emergency_v_max: Floats
    substation: Strings  # empty where the data name none
    longitude: Floats  # degrees; NaN where unknown
    latitude: Floats
    is_slack: Bools  # the file's swing buses: there may be none, or several

    ABSENT: ClassVar[Mapping[str, Any]] = {
        "substation": "",
        "longitude": np.nan,
        "latitude": np.nan,
        "is_slack": False,
    }


@dataclass(frozen=True, eq=False)
class Generators(ElementTable):
    """Limits are finite. Droop may be zero or, as the competition allows, negative."""

    bus: Ints
    id: Strings
    in_service: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    droop: Floats  # change of output for each unit of delta
    v_setpoint: Floats  # for the regulated bus: the file's, else that bus's recorded voltage
    regulated_bus: Ints  # the unit's own bus, unless the file names another
    regulates: Bools  # false at a load (type 1) bus, where the file holds Q and not the voltage

    ABSENT: ClassVar[Mapping[str, Any]] = {"droop": 0.0, "regulates": True}


@dataclass(frozen=True, eq=False)
class Branches(ElementTable):
    """A series admittance behind an ideal transformer at the origin, with a shunt at each bus."""

    origin: Ints
    destination: Ints
    circuit: Strings
    in_service: Bools
    is_transformer: Bools
    series: Complexes  # 1 / (r + jx)
    tap: Complexes  # ratio * exp(j * shift)
    origin_shunt: Complexes  # on the bus side of the ideal transformer
    destination_shunt: Complexes
    rating: Floats  # infinite where there is no limit
    emergency_rating: Floats
    limits_current: Bools  # the limit is rating * v, not rating
    angle_min: Floats  # on origin minus destination, in the base case; infinite where none
    angle_max: Floats

    @cached_property
    def admittances(self) -> Complexes:
        """Rows oo, od, do and dd of the matrix from end voltages to entering currents."""
        y, tap = self.series, self.tap
        oo = y / np.abs(tap) ** 2 + self.origin_shunt
        return np.array([oo, -y / np.conj(tap), -y / tap, y + self.destination_shunt])


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A state of the grid, before or after an outage."""

    v: Floats
    theta: Floats
    b: Floats  # switched susceptance at each bus
    p: Floats
    q: Floats
    delta: float = 0.0


@dataclass(frozen=True)
class Outage:
    """Elements that fail together."""

    label: str
    generators: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class LinearLimit:
    """A user's hard limit on the base case: lower <= weighted flows + weighted outputs <= upper.

    A flow is the active power that enters a branch end: 2 * branch is the origin, and
    2 * branch + 1 the destination.
    """

    name: str
    ends: Ints
    end_weights: Floats
    units: Ints
    unit_weights: Floats
    lower: float
    upper: float

    def total(self, flows: Complexes, p: Floats) -> float:
        """`flows` has a row for the origins and one for the destinations."""
        entering = flows[self.ends % 2, self.ends // 2].real
        return float(self.end_weights @ entering + self.unit_weights @ p[self.units])


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid, its costs and its contingencies. `gridhedge.Case` adds the tables and the edits."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs
    outages: tuple[Outage, ...]
    recorded: OperatingPoint  # the state in the file; it need not be feasible
    islands: IslandRule
    droop_by_area: bool  # only the areas that an outage touches respond, not its whole network
    warnings: tuple[str, ...] = ()
    listed_buses: int | None = None  # how many come from the file; star points follow them
    limits: tuple[LinearLimit, ...] = ()
    has_costs: bool = True  # false if no cost was given, so that the reader invented them all

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.buses)} buses, {len(self.generators)} generators, "
            f"{len(self.branches)} branches, {len(self.outages)} contingencies>"
        )

    @cached_property
    def topology(self) -> Topology:
        branches = self.branches
        return Topology(len(self.buses), branches.origin, branches.destination, branches.in_service)
