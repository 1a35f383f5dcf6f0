"""Taps and switched shunts that follow their own voltage bands.

Each round is a power flow. A device whose bus is outside its band then takes one step, or if it
is continuous goes to the band's edge.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from gridhedge.analysis import tuning
from gridhedge.analysis.actions import NO_ACTIONS, Actions
from gridhedge.analysis.solution import Solution
from gridhedge.arrays import Bools, Floats
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.adjustable import ON_A_STEP, Adjustable, Kind
from gridhedge.grid.equipment.settings import adjustables, equipment_at, settings_at
from gridhedge.grid.limits import KINDS, Limit, branch_name
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.setpoint_sensitivity import SetpointSensitivity

REGULATING = "taps", "shunts"
_TAP_FOR_VOLTAGE, _SHUNTS_FOR_VOLTAGE = 1, (1, 2)  # RAW's COD and MODSW


class Follower(NamedTuple):
    device: Adjustable
    bus: int
    low: float
    high: float


def followers(case: Case, kinds: Collection[str]) -> tuple[list[Follower], list[str]]:
    """The devices that are set to hold a voltage, and those of them whose band or bus is bad."""
    branches, shunts, found, bad = case.branches, case.devices.switched_shunts, [], []
    automatic = shunts.in_service & ~shunts.locked & np.isin(shunts.mode, _SHUNTS_FOR_VOLTAGE)
    for each in adjustables(case, kinds):
        e = each.element
        if each.kind == Kind.TAP and branches.tap_mode[e] == _TAP_FOR_VOLTAGE:
            name, bus = branch_name(case, e), branches.regulated_bus[e]
            low, high = branches.tap_v_min[e], branches.tap_v_max[e]
        elif each.kind == Kind.SHUNT and (own := automatic & (shunts.bus == e)).any():
            name, row = f"switched shunt at bus {case.buses.number[e]}", own.argmax()
            bus = e if shunts.regulated_bus[row] < 0 else shunts.regulated_bus[row]
            low, high = shunts.band_min[row], shunts.band_max[row]
        else:
            continue
        if bus < 0:
            bad.append(f"{name}: no regulated bus")
        elif not 0 <= low <= high or not high > 0:
            bad.append(f"{name}: a band of {low:g} to {high:g} p.u.")
        else:
            found.append(Follower(each, int(bus), float(low), float(high)))
    return found, bad


def follow_bands(
    devices: list[Follower], first: Solution, solve: Callable[[Actions], Solution]
) -> tuple[Solution, Actions]:
    """The state in which they rest, and their moves. `solve` gives the state after some moves.

    A device stays once it would turn back a second time, and all stay if a step has no solution.
    """
    if not (devices and first.converged):
        return first, NO_ACTIONS
    movable, point = [each.device for each in devices], first.state.point
    kind, element = np.array([(each.kind, each.element) for each in movable]).T
    bus = np.array([each.bus for each in devices])
    low, high = np.array([(each.low, each.high) for each in devices]).T
    g, n, shunt, network = len(point.p), len(point.v), kind == Kind.SHUNT, first.flow.network
    columns = np.where(shunt, g + n + element, g + 2 * n + np.cumsum(~shunt) - 1)
    able = ~network.dark[bus] & network.case.buses.in_service[bus]
    if network.changes:
        able[shunt] &= network.changes.shunts_on[element[shunt]]
    start = present = settings_at(point, movable)
    movable = [each.at(x) for each, x in zip(movable, start.tolist(), strict=True)]
    solution, actions = first, NO_ACTIONS
    heading, turns = np.zeros(len(bus)), np.zeros(len(bus))
    smooth = np.array([not len(each.steps) for each in movable])
    aim = np.full(len(bus), np.nan)  # the edge that a continuous device has gone for
    for _ in range(tuning.BAND_ROUNDS):
        v = solution.state.point.v[bus]
        aim = np.where(
            np.isnan(aim) & smooth & able & (v != v.clip(low, high)), v.clip(low, high), aim
        )
        wanted = np.where(np.isnan(aim), v.clip(low, high), aim) - v
        acting = able & (turns < tuning.MOST_TURNS) & (np.abs(wanted) > tuning.BAND_TOLERANCE)
        if not acting.any():
            break
        try:
            sensitivity = SetpointSensitivity(
                solution.flow, solution.state, equipment_at(point, movable)
            )
            gradient = sensitivity.quantities(KINDS * bus[acting] + Limit.HIGH_VOLTAGE, np.inf)[1]
        except SingularError:
            break
        new = _next_settings(movable, present, acting, wanted, gradient.real[:, columns])
        way = np.sign(new - present) * ~smooth
        turns += way * heading < 0
        new = np.where(turns < tuning.MOST_TURNS, new, present)
        heading = np.where(way != 0, way, heading)
        if not (np.abs(new - present) > 1e-9).any():
            break
        at = np.flatnonzero(np.abs(new - start) > 1e-9)
        trial = Actions(kind[at], element[at], start[at], new[at])
        if not (moved := solve(trial)).converged:
            break
        solution, actions, present = moved, trial, new
    return solution, actions


def _next_settings(
    movable: list[Adjustable], present: Floats, acting: Bools, wanted: Floats, slopes: Floats
) -> Floats:
    """`slopes` has a row for the voltage of each acting device, and a column for each device."""
    new, smooth = present.copy(), []
    for row, i in enumerate(np.flatnonzero(acting).tolist()):
        each, slope = movable[i], slopes[row, i]
        if abs(slope) * each.span < tuning.BAND_TOLERANCE:  # a unit holds that bus, or it is far
            continue
        way = np.sign(wanted[i] * slope)
        if len(ahead := each.steps[way * (each.steps - present[i]) > ON_A_STEP]):
            new[i] = ahead[0 if way > 0 else -1]
        elif not len(each.steps) and present[i] != (each.high if way > 0 else each.low):
            smooth.append((row, i))
    if smooth:
        rows, own = np.array(smooth).T
        moves = np.linalg.lstsq(slopes[np.ix_(rows, own)], wanted[own], rcond=1e-4)[0]
        new[own] = (present[own] + moves).clip(
            *np.array([(movable[i].low, movable[i].high) for i in own]).T
        )
    return new
