"""From the user's own ids to positions in a case."""

import numpy as np

from gridhedge.errors import InputError
from gridhedge.grid.case import Case


def find_unit(case: Case, bus: int, unit: str) -> int:
    units = case.generators
    there = {str(units.id[k]): k for k in np.flatnonzero(case.buses.number[units.bus] == bus)}
    if str(unit) not in there:
        others = ", ".join(map(repr, there)) or "none"
        raise InputError(f"There is no unit {unit!r} at bus {bus}. Its units: {others}.")
    return int(there[str(unit)])


def find_branch(case: Case, from_bus: int, to_bus: int, circuit: str) -> int:
    """The ends may be given either way round."""
    branches, number = case.branches, case.buses.number
    origin, destination = number[branches.origin], number[branches.destination]
    there = {
        str(branches.circuit[k]): k
        for one, other in ((to_bus, from_bus), (from_bus, to_bus))
        for k in np.flatnonzero((origin == one) & (destination == other))
    }
    if str(circuit) not in there:
        others = ", ".join(map(repr, there)) or "none"
        raise InputError(
            f"There is no circuit {circuit!r} between buses {from_bus} and {to_bus}. "
            f"Their circuits: {others}."
        )
    return int(there[str(circuit)])
