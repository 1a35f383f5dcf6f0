"""Equipment that follows the state by itself: DC links that emulate AC, and compensators."""

import numpy as np

from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, norm, square
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import EMULATION_SOFTENING


def emulation_laws(state: StateVariables) -> list[Constraint]:
    """Call it before the balances are made.

    What an end sends is clip(x, 0, most) = (most + |x| - |x - most|) / 2, with the corners rounded.
    """
    if (links := state.network.emulation) is None:
        return []
    variables, keys, theta = state.variables, links.terminals[0], state.theta[links.buses]
    zero, softening = variables.add("no flow", keys, 0.0, 0.0), EMULATION_SOFTENING + 0.0 * keys
    start, found, sizes = links.wanted(variables.start[state.theta]), [], []
    for k, corner in enumerate((0.0, links.most[0], -links.most[1])):
        gap = variables.add(f"link gap {k}", keys, start=start - corner)
        size = variables.add(f"link size {k}", keys, start=np.hypot(start - corner, softening))
        law = Constraint(f"link gap {k}", keys, links.offset - corner, links.offset - corner)
        length = Constraint(f"link size {k}", keys, 0.0, 0.0).add(norm(gap, zero, softening))
        law.add(Linear(gap)).add(Linear(theta, np.array([-links.droop, links.droop])))
        found += [law, length.add(Linear(size, -1.0))]
        sizes.append(size)
    for end in (0, 1):
        columns, halves = np.array([sizes[0], sizes[1 + end]]), np.array([[0.5], [-0.5]])
        constant, kept = links.most[end] / 2, 1 - links.loss_rate[end]
        sender, receiver = 2 * links.buses[end], 2 * links.buses[1 - end]
        state.drawn += [
            (Linear(columns, halves, constant - links.filed[end]), sender),
            (Linear(columns, -kept * halves, -kept * constant), receiver),
            (square(Linear(columns, halves, constant), links.resistance[end]), receiver),
        ]
    return found


def compensator_limits(state: StateVariables) -> list[Constraint]:
    """Below nominal voltage, a compensator has less than the range that bounds its bus's Mvar."""
    network, units, found = state.network, state.network.case.generators, []
    if not len(at := np.unique(units.bus[units.is_compensator & network.on])):
        return []
    for name, sign, limit in (("most Mvar", 1.0, units.q_max), ("least Mvar", -1.0, units.q_min)):
        own, whole = (sign * network.at_buses(x)[at] for x in (limit * units.is_compensator, limit))
        rows = Constraint(name, at, upper=whole - own).add(Linear(state.q[at], sign))
        found.append(rows.add(square(Linear(state.v[at]), -own)))
    return found
