"""Loads, shunts and DC terminals with the file's ids, in per unit.

The solver reads only their totals at each bus, which are columns of `Buses`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.grid.table import ElementTable

SHUNT_BLOCKS = 8  # as many as a RAW record holds
_NEW_IDS = [f"{letter}{digit}" for letter in "GHJKLMNPQR" for digit in "123456789"]
_LOSSY = 0.25  # MW for each Mvar, which is far beyond the losses of any capacitor or reactor
_ROUNDING = 1e-10  # relative, and in p.u.: sums in another order or unit differ by less


@dataclass(frozen=True, eq=False)
class Device(ElementTable):
    """An element at one bus."""

    bus: Ints
    id: Strings
    in_service: Bools

    ABSENT: ClassVar[Mapping[str, Any]] = {"id": "1", "in_service": True}

    @classmethod
    def none(cls) -> Self:
        return cls.of(bus=np.empty(0, dtype=np.int64))

    def total(self, values: Complexes | Floats, buses: int) -> Complexes:
        """The sum at each bus, over the rows in service."""
        return sum_at(buses, self.bus, values * self.in_service)

    def replaced(self, where: Bools, kept: Bools | bool = False, **values: Any) -> Self:
        """Put one element in place of those in service at each chosen bus, but for `kept` rows.

        `where` and `values` have an entry for each bus. Values that are all zero give no element.
        """
        at = np.flatnonzero(where & np.any([differs(x, 0) for x in values.values()], axis=0))
        added = self.of(bus=at, **{name: column[at] for name, column in values.items()})
        return self.rows(kept | ~(where[self.bus] & self.in_service)).joined(added)


@dataclass(frozen=True, eq=False)
class Loads(Device):
    power: Complexes  # drawn: less distributed generation, plus constant current at the file's v
    admittance: Complexes  # the constant-admittance part, G + jB, which counts as a shunt
    is_motor: Bools  # from an induction machine's record, whose ids are a set of their own
    area: Ints  # these three are 0 where the source has none, and may differ from the bus's
    zone: Ints
    owner: Ints

    ABSENT: ClassVar[Mapping[str, Any]] = {
        **Device.ABSENT,
        **{"power": 0j, "admittance": 0j, "is_motor": False, "area": 0, "zone": 0, "owner": 0},
    }


@dataclass(frozen=True, eq=False)
class FixedShunts(Device):
    admittance: Complexes  # G + jB

    ABSENT: ClassVar[Mapping[str, Any]] = {**Device.ABSENT, "admittance": 0j}


@dataclass(frozen=True, eq=False)
class SwitchedShunts(Device):
    """One with no steps is continuous over its range."""

    setting: Floats  # the file's susceptance
    locked: Bools  # it stays at its setting, and counts as a fixed shunt
    b_min: Floats
    b_max: Floats
    steps: Floats  # a column for each block: how many steps it has, 0 if it is unused
    step_size: Floats  # the susceptance of one step of that block
    mode: Ints  # RAW's MODSW: 0 locked, 1 in steps and 2 continuously for a voltage, 3 to 6 other
    band_min: Floats  # of what it controls: a voltage in modes 1 and 2; NaN where none
    band_max: Floats
    regulated_bus: Ints  # -1 for its own

    ABSENT: ClassVar[Mapping[str, Any]] = {
        **Device.ABSENT,
        **{"setting": 0.0, "locked": False, "b_min": 0.0, "b_max": 0.0, "mode": 2},
        **dict.fromkeys(("steps", "step_size"), np.zeros(SHUNT_BLOCKS)),
        **{"band_min": np.nan, "band_max": np.nan, "regulated_bus": -1},
    }


@dataclass(frozen=True, eq=False)
class DcTerminals(Device):
    """The converters of DC links. `id` is the link's name. What a source lacks is NaN."""

    link: Ints  # shared by the terminals of one link, which stand in the file's order
    kind: Strings  # "two-terminal", "multi-terminal", "vsc" or "facts"; empty if unknown
    power: Complexes  # drawn from the bus at the scheduled flow, which counts as load
    p_min: Floats  # on the active power drawn
    p_max: Floats
    q_min: Floats  # on the reactive power supplied
    q_max: Floats
    v_setpoint: Floats  # of the AC bus
    fixed_loss: Floats  # the link loses fixed_loss + loss_rate * the power that this end draws
    loss_rate: Floats
    resistance_ohm: Floats  # of the line of a link with two terminals
    dc_kv: Floats  # that line's scheduled voltage
    # A link that emulates AC draws angle_offset, and angle_droop for each radian by which this
    # end leads the other. With no droop, it keeps its schedule.
    angle_droop: Floats
    angle_offset: Floats

    ABSENT: ClassVar[Mapping[str, Any]] = {
        **Device.ABSENT,
        **{"link": 1, "kind": "", "power": 0j, "angle_droop": 0.0, "angle_offset": 0.0},
        **dict.fromkeys(("p_min", "p_max", "q_min", "q_max", "v_setpoint"), np.nan),
        **dict.fromkeys(("fixed_loss", "loss_rate", "resistance_ohm", "dc_kv"), np.nan),
    }


@dataclass(frozen=True, eq=False)
class Devices:
    loads: Loads = field(default_factory=Loads.none)
    fixed_shunts: FixedShunts = field(default_factory=FixedShunts.none)
    switched_shunts: SwitchedShunts = field(default_factory=SwitchedShunts.none)
    dc_terminals: DcTerminals = field(default_factory=DcTerminals.none)

    def totals(self, buses: int) -> dict[str, Any]:
        """The columns `load`, `shunt`, `switched_min` and `switched_max` of `Buses`."""
        loads, fixed, switched = self.loads, self.fixed_shunts, self.switched_shunts
        links, free = self.dc_terminals, ~switched.locked
        return {
            "load": loads.total(loads.power, buses) + links.total(links.power, buses),
            "shunt": fixed.total(fixed.admittance, buses)
            + loads.total(loads.admittance, buses)
            + 1j * switched.total(switched.setting * switched.locked, buses),
            "switched_min": switched.total(switched.b_min * free, buses).real,
            "switched_max": switched.total(switched.b_max * free, buses).real,
        }

    def demand(self, buses: int) -> Floats:
        """The active power that each bus's customers take at nominal voltage.

        Generation does not offset it. A shunt's conductance counts, since that is how MATPOWER
        gives a load of constant admittance, unless it is just the loss of a capacitor or reactor.
        """
        loads, fixed = self.loads, self.fixed_shunts
        taken = loads.power.real.clip(0) + loads.admittance.real.clip(0)
        g, b = fixed.admittance.real, fixed.admittance.imag
        return (loads.total(taken, buses) + fixed.total(g * (g > _LOSSY * np.abs(b)), buses)).real

    def fitted(
        self, load: Complexes, shunt: Complexes, low: Floats, high: Floats, b: Floats
    ) -> "Devices":
        """Devices that add up to these totals. `b` is the setting of any new switched shunt.

        At a bus where they do not, the loads, the fixed shunts or the free switched shunts become
        one element.
        """
        fit, count = self, len(load)
        have = fit.totals(count)
        if (where := differs(have["load"], load)).any():
            power = load - fit.dc_terminals.total(fit.dc_terminals.power, count)
            fit = replace(fit, loads=fit.loads.replaced(where, power=power))
            have = fit.totals(count)
        if (where := differs(have["shunt"], shunt)).any():
            fixed = fit.fixed_shunts
            rest = shunt - (have["shunt"] - fixed.total(fixed.admittance, count))
            fit = replace(fit, fixed_shunts=fixed.replaced(where, admittance=rest))
        if (
            where := differs(have["switched_min"], low) | differs(have["switched_max"], high)
        ).any():
            old, setting = fit.switched_shunts, b * ((low != 0) | (high != 0))
            new = old.replaced(where, old.locked, b_min=low, b_max=high, setting=setting)
            fit = replace(fit, switched_shunts=new)
        return fit


def spare_ids(table: Device, buses: Ints) -> Strings:
    """For a new element at each of these buses: G1, unless that is taken."""
    near = np.isin(table.bus, buses)
    taken = set(zip(table.bus[near].tolist(), map(str.upper, table.id[near].tolist()), strict=True))
    ids = [next((x for x in _NEW_IDS if (bus, x) not in taken), "ZZ") for bus in buses.tolist()]
    return np.array(ids, dtype=np.str_)


def differs(one: Any, other: Any) -> Bools:
    """Where two sums differ by more than rounding."""
    return ~np.isclose(one, other, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)


def sum_at(buses: int, where: Ints, values: Complexes | Floats) -> Complexes:
    total = np.zeros(buses, dtype=np.complex128)
    np.add.at(total, where, values)
    return total
