"""The immutable description of a grid and of the outages that it must survive.

Arrays are in per unit and radians, in the order of the source file, and include elements that
are out of service. Elements refer to each other by position, never by the user's numbers.
"""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.grid.costs import Costs
from gridhedge.grid.devices import Devices
from gridhedge.grid.table import ElementTable
from gridhedge.grid.topology import Topology

IslandRule = Literal["penalise", "trip"]
Quantity = Literal[
    "load",
    "active load",
    "reactive load",
    "shunt",
    "active shunt",
    "switched shunt",
    "generation",
    "dc link",
]


@dataclass(frozen=True, eq=False)
class Buses(ElementTable):
    """A bus that is out of service has no load, no shunt and no element in service.

    `load`, `shunt`, `switched_min` and `switched_max` are the totals of the case's devices.
    """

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
    zone: Ints  # 0 where the source has none
    owner: Ints
    monitored: Bools  # the analysis and strict security apply its bands
    v_drop: Floats  # the most that an outage may lower its voltage; infinite where unlimited
    v_rise: Floats

    ABSENT: ClassVar[Mapping[str, Any]] = {
        "substation": "",
        "longitude": np.nan,
        "latitude": np.nan,
        "is_slack": False,
        "zone": 0,
        "owner": 0,
        "monitored": True,
        "v_drop": np.inf,
        "v_rise": np.inf,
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
    is_compensator: Bools  # its Mvar limits are those at 1 p.u., and follow the voltage's square
    q_share: Floats  # percent of the reactive power that its regulated bus needs
    machine_base: Floats  # in per unit of the case's base
    ramp_rate: Floats  # for each minute, in load following
    ramp_10: Floats  # the change that it can make in 10 minutes
    ramp_30: Floats
    owner: Ints  # the first, if it has several; 0 where the source has none
    name: Strings  # these three are the source's own words, and empty where it has none
    kind: Strings
    fuel: Strings

    ABSENT: ClassVar[Mapping[str, Any]] = {
        **{"droop": 0.0, "regulates": True, "owner": 0, "name": "", "kind": "", "fuel": ""},
        "is_compensator": False,
        **dict.fromkeys(("q_share", "machine_base", "ramp_rate", "ramp_10", "ramp_30"), np.nan),
    }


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
    file_ratings: Floats  # columns A, B and C, or all 12 of a newer RAW file; NaN where none
    owner: Ints  # the first, if it has several; 0 where the source has none
    # RAW's COD, negative if switched off: 0 none, 1 the ratio for a voltage, 2 for a reactive flow,
    # 3 and 5 the shift for an active flow, 4 for a DC line. What a mode does not use is NaN.
    tap_mode: Ints
    tap_positions: Ints  # evenly spaced over the range; 0 where unknown
    ratio_min: Floats  # on abs(tap)
    ratio_max: Floats
    shift_min: Floats
    shift_max: Floats
    regulated_bus: Ints  # -1 where none
    regulates_origin_side: Bools  # that bus lies on the origin's side of the transformer
    tap_v_min: Floats  # the band for that bus's voltage
    tap_v_max: Floats
    tap_flow_min: Floats  # the band for the power that enters at the origin
    tap_flow_max: Floats
    monitored: Bools  # the analysis and strict security apply its ratings

    ABSENT: ClassVar[Mapping[str, Any]] = {
        **{"rating": np.inf, "emergency_rating": np.inf, "file_ratings": np.full(3, np.nan)},
        **{"angle_min": -np.inf, "angle_max": np.inf, "owner": 0, "monitored": True},
        **{"tap_mode": 0, "tap_positions": 0, "regulated_bus": -1, "regulates_origin_side": False},
        **dict.fromkeys(("ratio_min", "ratio_max", "shift_min", "shift_max"), np.nan),
        **dict.fromkeys(("tap_v_min", "tap_v_max", "tap_flow_min", "tap_flow_max"), np.nan),
    }

    @cached_property
    def long_circuits(self) -> dict[int, str]:
        """A distinct circuit id for each branch that shares its two buses and its id with another.

        It adds the kind, as in "1 line" and "1 transformer", and a number if that is shared too:
        "1 line 2". No file's id has a blank, so these never collide with one.
        """
        low, high = np.sort([self.origin, self.destination], axis=0).tolist()
        groups: dict[tuple[int, int, str], list[int]] = {}
        for branch, key in enumerate(zip(low, high, self.circuit.tolist(), strict=True)):
            groups.setdefault(key, []).append(branch)
        found = {}
        for group in (group for group in groups.values() if len(group) > 1):
            for kind in ("line", "transformer"):
                alike = [branch for branch in group if self.kind(branch) == kind]
                for number, branch in enumerate(alike, 1):
                    serial = f" {number}" if len(alike) > 1 else ""
                    found[branch] = f"{self.circuit[branch]} {kind}{serial}"
        return found

    @cached_property
    def distinct_circuits(self) -> Strings:
        """The file's circuit ids, or the long ones where origin and destination are shared too."""
        circuits = self.circuit.tolist()
        keys = {e: (self.origin[e], self.destination[e], circuits[e]) for e in self.long_circuits}
        uses = Counter(keys.values())
        for branch in (branch for branch, key in keys.items() if uses[key] > 1):
            circuits[branch] = self.long_circuits[branch]
        return np.array(circuits, dtype=np.str_)

    def kind(self, branch: int) -> str:
        return "transformer" if self.is_transformer[branch] else "line"

    @cached_property
    def admittances(self) -> Complexes:
        """Rows oo, od, do and dd of the matrix from end voltages to entering currents."""
        y, tap = self.series, self.tap
        oo = y / np.abs(tap) ** 2 + self.origin_shunt
        return np.array([oo, -y / np.conj(tap), -y / tap, y + self.destination_shunt])


@dataclass(frozen=True, eq=False)
class Equipment:
    """Settings of taps, phase shifters and DC links. `equipment.adjustable.Kind` has the kinds."""

    kind: Ints
    element: Ints
    value: Floats


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A state of the grid, before or after an outage."""

    v: Floats
    theta: Floats
    b: Floats  # switched susceptance at each bus
    p: Floats
    q: Floats
    delta: float = 0.0
    equipment: Equipment | None = None  # any other is where the case has it


@dataclass(frozen=True)
class Change:
    """In a contingency, a quantity at a bus becomes factor * its value + amount.

    It names devices by their ids and not their rows, so that it outlives edits of the case.
    """

    what: Quantity
    bus: int
    id: str = ""  # of one element; empty for all of that kind at the bus
    factor: float = 0.0
    amount: float = 0.0  # active power, but reactive for a reactive load and for a shunt
    removes: bool = False  # the elements go out of service
    to_bus: int = -1  # which gets the load or the shunt that this bus loses
    takers: tuple[int, ...] = ()  # units that make up for the change, before any droop
    shares: tuple[float, ...] = ()  # of each of those, and positive


@dataclass(frozen=True)
class Outage:
    """Elements that fail together, and any changes that come with that."""

    label: str
    generators: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    changes: tuple[Change, ...] = ()
    first: "Outage | None" = None  # in N-1-1, the part that comes first, and is answered first

    @property
    def elements(self) -> tuple[object, ...]:
        """Equal for outages of the same elements, in whatever order they are listed."""
        return frozenset(self.generators), frozenset(self.branches), self.changes, self.first

    @property
    def last(self) -> "Outage":
        """What happens after `first`."""
        if (first := self.first) is None:
            return self
        units = tuple(each for each in self.generators if each not in first.generators)
        branches = tuple(each for each in self.branches if each not in first.branches)
        return Outage(self.label, units, branches, self.changes[len(first.changes) :])


@dataclass(frozen=True, eq=False)
class Interface:
    """A limit, in both directions, on the active power that enters some branch ends.

    The analysis and strict security apply it. Ends are numbered as in `LinearLimit`.
    """

    name: str
    ends: Ints
    rating: float
    emergency_rating: float

    def flow(self, flows: Complexes) -> float:
        return entering(flows, self.ends)


def entering(flows: Complexes, ends: Ints) -> float:
    return float(flows[ends % 2, ends // 2].real.sum())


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
        at_ends = flows[self.ends % 2, self.ends // 2].real
        return float(self.end_weights @ at_ends + self.unit_weights @ p[self.units])


@dataclass(frozen=True, eq=False)
class Source:
    """The network file as it was read, so that an export can keep what the case does not hold."""

    name: str
    data: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Operation:
    """What may move in one analysis or strict study, besides droop and the regulators."""

    controls: tuple[str, ...] = ()  # the kinds of equipment that an operator adjusts
    regulate: tuple[str, ...] = ()  # those that follow their own voltage bands
    minutes: float | None = None  # for corrective actions. The rest is for those too
    ramps: Floats = field(default_factory=lambda: np.empty(0))  # of each unit, in that time
    short_term_rating: Floats = field(default_factory=lambda: np.empty(0))  # of each branch
    interface_factor: float = 1.0  # an interface's short-term rating over its emergency one
    voltage_allowance: float = 0.0  # beyond the emergency limits, until the actions are taken


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid, its costs and its contingencies. `gridhedge.Case` adds the tables and the edits.

    The devices always add up to the totals in `buses`. The totals rule: building a case, as
    `replace` does, fits the devices to them. So change a device through `with_devices`.
    """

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
    devices: Devices = field(default_factory=Devices)
    source: Source | None = None  # edits leave it as it is, so it may differ from the tables
    interfaces: tuple[Interface, ...] = ()
    penalised: bool = (
        False  # a competition set of the user's, for which that problem is the default
    )
    # Each run sets its own of the rest.
    operation: Operation | None = None
    swing_response: bool = False  # the swing bus takes every loss, with no limit, in place of droop
    reactive_limits: bool = True

    def __post_init__(self) -> None:
        buses = self.buses
        totals = buses.load, buses.shunt, buses.switched_min, buses.switched_max
        object.__setattr__(self, "devices", self.devices.fitted(*totals, self.recorded.b))

    def with_devices(self, devices: Devices) -> Self:
        """The case with these devices, and with their totals at each bus."""
        buses = replace(self.buses, **devices.totals(len(self.buses)))
        return replace(self, buses=buses, devices=devices)

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.buses)} buses, {len(self.generators)} generators, "
            f"{len(self.branches)} branches, {len(self.outages)} contingencies>"
        )

    @property
    def corrective(self) -> bool:
        return self.operation is not None and self.operation.minutes is not None

    @cached_property
    def short_term(self) -> "Case":
        """With the limits that hold straight after an outage as its emergency ones."""
        assert self.operation is not None
        own, buses, new = self.operation, self.buses, copy(self)
        more, factor = own.voltage_allowance, own.interface_factor
        vars(new)["buses"] = replace(
            buses,
            emergency_v_min=buses.emergency_v_min - more,
            emergency_v_max=buses.emergency_v_max + more,
            v_drop=buses.v_drop + more,
            v_rise=buses.v_rise + more,
        )
        vars(new)["branches"] = replace(self.branches, emergency_rating=own.short_term_rating)
        vars(new)["interfaces"] = tuple(
            replace(x, emergency_rating=factor * x.emergency_rating) for x in self.interfaces
        )
        return new

    @cached_property
    def limits_changes(self) -> bool:
        """Whether any bus has a limit on the change of its voltage."""
        return bool(np.isfinite([self.buses.v_drop, self.buses.v_rise]).any())

    @cached_property
    def monitors_all(self) -> bool:
        return bool(self.buses.monitored.all() and self.branches.monitored.all())

    @cached_property
    def demand(self) -> Floats:
        return self.devices.demand(len(self.buses))

    @cached_property
    def topology(self) -> Topology:
        branches = self.branches
        return Topology(len(self.buses), branches.origin, branches.destination, branches.in_service)
