"""Switched shunts. Those of one bus are adjusted as one."""

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.devices import SwitchedShunts
from gridhedge.grid.equipment.adjustable import ON_A_STEP, Adjustable, Kind

CONTINUOUS = 2  # RAW's MODSW
_MOST_STEPS = 1000  # in one block. RAW allows nine


def in_steps(shunts: SwitchedShunts) -> Bools:
    free = shunts.in_service & ~shunts.locked
    return free & (shunts.mode != CONTINUOUS) & shunts.steps.any(axis=1)


def stepped_buses(case: Case) -> Bools:
    shunts = case.devices.switched_shunts
    return np.isin(np.arange(len(case.buses)), shunts.bus[in_steps(shunts)])


def shunts(case: Case) -> tuple[list[Adjustable], list[str]]:
    """Those that can move, and those whose steps are bad."""
    buses, table, found, bad = case.buses, case.devices.switched_shunts, [], []
    stepped = in_steps(table)
    unsound = ((table.steps % 1 != 0) | (table.steps > _MOST_STEPS)).any(axis=1)
    for bus in np.flatnonzero(buses.switched_max > buses.switched_min).tolist():
        filed, rows = float(case.recorded.b[bus]), np.flatnonzero(stepped & (table.bus == bus))
        if unsound[rows].any():
            counts = ", ".join(f"{n:g}" for n in table.steps[rows].ravel() if n)
            bad.append(f"switched shunt at bus {buses.number[bus]}: blocks of {counts} steps")
        elif len(rows):
            moves = (settings_of(table, rows) - table.setting[rows]).sum(axis=1)
            found.append(Adjustable.stepped(Kind.SHUNT, bus, filed, filed + moves))
        else:
            ends = buses.switched_min[bus], buses.switched_max[bus]
            found.append(Adjustable.continuous(Kind.SHUNT, bus, filed, *ends))
    return [each for each in found if each.span], bad


def settings_of(table: SwitchedShunts, rows: Ints) -> Floats:
    """A row for each total that these shunts can give together, with the setting of each.

    Reactors, or else capacitors, come on in the order of their blocks.
    """
    found = np.zeros((1, 0))
    for row in rows.tolist():
        sizes = np.repeat(table.step_size[row], table.steps[row].astype(int).clip(0, _MOST_STEPS))
        own = np.r_[0.0, np.cumsum(sizes[sizes < 0]), np.cumsum(sizes[sizes > 0])]
        found = np.c_[np.repeat(found, len(own), axis=0), np.tile(own, len(found))]
        found = found[np.argsort(np.abs(found).sum(axis=1), kind="stable")]
        found = found[np.unique(np.round(found.sum(axis=1) / ON_A_STEP), return_index=True)[1]]
    return found
