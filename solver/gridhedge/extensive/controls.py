"""Taps, phase shifters, DC links and corrective moves in the Pyomo model. All are continuous."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.equipment.settings import settings_at
from gridhedge.grid.network import Network
from gridhedge.opf.tuning import EMULATION_SOFTENING

Block = Any  # Pyomo's components are attributes made at run time
Settings = dict[tuple[Kind, int], Any]  # a variable, by its kind and its element's position

_NAMES = {Kind.TAP: "ratio", Kind.SHIFTER: "shift", Kind.LINK: "p_dc"}


def add_settings(
    block: Block,
    movable: Sequence[Adjustable],
    start: OperatingPoint,
    names: Mapping[Kind, Sequence[Any]],
) -> Settings:
    """The variables `ratio` and `shift` by branch, and `p_dc` by the first terminal of a link."""
    found: Settings = {}
    for kind, name in _NAMES.items():
        if own := [each for each in movable if each.kind == kind]:
            variable = pyo.Var([names[kind][each.element] for each in own])
            block.add_component(name, variable)
            for each, first in zip(own, settings_at(start, own).tolist(), strict=True):
                found[kind, each.element] = x = variable[names[kind][each.element]]
                x.bounds, x.value = (float(each.low), float(each.high)), first
    return found


def link_power(
    network: Network, settings: Settings, angle: Callable[[int], Any]
) -> tuple[dict[int, Any], dict[int, Any]]:
    """The P and the Q that DC links draw at each bus, beyond what their schedule does."""
    case, own = network.case, network.case.devices.dc_terminals
    p, q = defaultdict[int, Any](float), defaultdict[int, Any](float)
    for (kind, first), sent in settings.items():
        if kind != Kind.LINK or not network.terminals_on[first]:
            continue
        second = int(np.flatnonzero(own.link == own.link[first])[-1])
        P, kv = float(own.power[first].real), float(own.dc_kv[first])
        R = float(np.nan_to_num(own.resistance_ohm[first])) * case.base_mva / kv**2 if kv > 0 else 0
        more_loss = float(np.nan_to_num(own.loss_rate[first])) * (sent - P) + R * (sent**2 - P**2)
        p[int(own.bus[first])] += sent - P
        p[int(own.bus[second])] += P - sent + more_loss
        if own.kind[first] == "two-terminal" and P:
            for row in (first, second):
                q[int(own.bus[row])] += float(own.power[row].imag) * (sent / P - 1)
    if links := network.emulation:
        for i, ends in enumerate(links.buses.T.tolist()):
            x = float(links.offset[i]) + float(links.droop[i]) * (angle(ends[0]) - angle(ends[1]))
            for end, wanted in enumerate((x, -x)):
                most, rate, R = (
                    float(y[end, i]) for y in (links.most, links.loss_rate, links.resistance)
                )
                sent = (most + _size(wanted) - _size(wanted - most)) / 2
                p[ends[end]] += sent - float(links.filed[end, i])
                p[ends[1 - end]] -= sent - rate * sent - R * sent**2
    return p, q


def _size(x: Any) -> Any:
    """abs(x), with its corner rounded."""
    return pyo.sqrt(x**2 + EMULATION_SOFTENING**2)


def keep_shunts(block: Block, base: Block, buses: Sequence[int]) -> None:
    """The switched shunts of these buses stay as in the base case."""
    moving = [n for n in buses if n in block.N and block.b[n].lb < block.b[n].ub]
    for n in moving:  # the base case bounds them, and a second bound would be degenerate
        block.b[n].bounds = None, None
    block.keeps_shunt = pyo.Constraint(moving, rule=lambda k, n: k.b[n] == base.b[n])


def add_redispatch(block: Block, after: Block, network: Network, units: dict[Any, int]) -> None:
    """`scheduled` is within a ramp of the output straight after the outage. The moves balance."""
    case, own = network.case, network.case.generators
    assert case.operation is not None
    ramps, islands = case.operation.ramps, defaultdict(list)
    block.scheduled = pyo.Var(block.G, initialize={g: after.p[g].value for g in units})
    block.ramp, block.moves_balance = pyo.ConstraintList(), pyo.ConstraintList()
    for g, i in units.items():
        block.scheduled[g].bounds = float(own.p_min[i]), float(own.p_max[i])
        if own.p_max[i] > own.p_min[i]:
            move = block.scheduled[g] - after.p[g]
            block.ramp.add((-float(ramps[i]), move, float(ramps[i])))
            islands[network.island[own.bus[i]]].append(move)
    for moves in islands.values():
        block.moves_balance.add(sum(moves) == 0)
