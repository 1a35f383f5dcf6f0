"""The limits and the droop that units have in a plain power flow."""

from copy import copy
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.grid.case import Case, Generators, OperatingPoint
from gridhedge.grid.network import UNLIMITED, Network
from gridhedge.grid.regulation import holds_mvar, swing_units


def as_operated(case: Case, setpoints: OperatingPoint) -> Case:
    """What is cut off goes dark, and a unit outside its MW range is not forced back into it.

    A unit that does not regulate gets its Mvar as both limits. Those are within its own, unless it
    is at a load bus and has no range: its schedule is then all that the file says of it.
    """
    units = case.generators
    scheduled = ~units.regulates & (units.q_max == units.q_min)
    q = np.where(scheduled, setpoints.q, setpoints.q.clip(units.q_min, units.q_max))
    holds = holds_mvar(case) if case.reactive_limits else ~units.regulates
    fixed = units.in_service & holds & ((q != units.q_min) | (q != units.q_max))
    outside = units.in_service & (setpoints.p.clip(units.p_min, units.p_max) != setpoints.p)
    if fixed.any() or outside.any():
        units = replace(
            units,
            p_min=np.minimum(units.p_min, setpoints.p),
            p_max=np.maximum(units.p_max, setpoints.p),
            q_min=np.where(fixed, q, units.q_min),
            q_max=np.where(fixed, q, units.q_max),
        )
    if units is case.generators and case.islands == "trip":
        return case
    return replace(case, generators=units, islands="trip")


def respond_by_swing(network: Network) -> None:
    """Make each network's swing bus take all of its imbalance, or else its largest unit."""
    units = network.case.generators
    of_unit = network.island[units.bus]
    swing = np.zeros(len(units), dtype=bool)
    for island in np.unique(of_unit[network.on]):
        swing |= swing_units(network, network.on & (of_unit == island))
    network.case, network.droop = copy(network.case), 1.0 * swing
    vars(network.case)["generators"] = _unlimited(units, swing)


def _unlimited(units: Generators, chosen: Bools) -> Generators:
    more = UNLIMITED * chosen
    return replace(
        units, p_min=units.p_min - more, p_max=units.p_max + more, droop=chosen.astype(float)
    )
