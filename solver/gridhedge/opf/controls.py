"""Adjustable equipment, and the sharing of reactive power, as blocks of the base case."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.equipment.links import link_model
from gridhedge.grid.equipment.settings import equipment_at, settings_at
from gridhedge.grid.regulation import remote_regulators
from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Term, norm, product, square
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import SHARING_SOFTENING


class EquipmentBlock:
    """A variable for each setting. Build it before any flow or balance of the state.

    `price` is in $/h, for a move over a control's whole range. `inertia` is for the square of
    such a move away from the start.
    """

    def __init__(
        self,
        state: StateVariables,
        movable: Sequence[Adjustable],
        price: float,
        start: OperatingPoint,
        inertia: float = 0.0,
    ) -> None:
        self._state, variables = state, state.variables
        self.constraints: list[Constraint] = []
        self.objective: list[Term] = []
        if not movable:
            return
        kind, element = np.array([(x.kind, x.element) for x in movable], dtype=np.int64).T
        filed, low, high, span = np.array([(x.filed, x.low, x.high, x.span) for x in movable]).T
        first, keys = settings_at(start, movable).clip(low, high), np.arange(len(movable))
        columns, own = np.empty(len(keys), dtype=np.int64), kind != Kind.SHUNT
        columns[~own] = state.b[element[~own]]
        columns[own] = variables.add("setting", keys[own], start=first[own])
        variables.bound(columns, low, high)
        state.settings, state.equipment = columns[own], equipment_at(start, movable)

        free = keys[high > low]
        moved = (first - filed)[free]
        up = variables.add("raised", free, 0.0, span[free], moved.clip(0))
        down = variables.add("lowered", free, 0.0, span[free], (-moved).clip(0))
        move = Constraint("move", free, filed[free], filed[free]).add(Linear(columns[free]))
        self.constraints.append(move.add(Linear(up, -1.0)).add(Linear(down)))
        self.objective.append(Linear(np.r_[up, down], np.tile(price / span[free], 2)))
        if inertia:
            self.objective.append(square(Linear(columns, 1.0, -first), inertia / span**2))

        parts = [(element[at], columns[at], first[at]) for at in (kind == each for each in Kind)]
        self._add_transformers(parts[Kind.TAP], parts[Kind.SHIFTER])
        self._add_links(*parts[Kind.LINK][:2])

    def _add_transformers(
        self, taps: tuple[Ints, Ints, Floats], shifters: tuple[Ints, Ints, Floats]
    ) -> None:
        """The flows then begin behind the ideal transformer, at a voltage or angle of its own.

        The magnetising branch goes with them, so it is exact at the starting ratio alone.
        """
        state, variables = self._state, self._state.variables
        branches = state.network.case.branches
        tap, shunt = branches.tap.copy(), branches.origin_shunt.copy()

        e, columns, ratio = taps
        bus = state.v[branches.origin[e]]
        inner = variables.add("inner v", e, 0.0, start=variables.start[bus] / ratio)
        ties = Constraint("ratio", e, 0.0, 0.0).add(product(inner, columns, 1.0, (1, 1)))
        self.constraints.append(ties.add(Linear(bus, -1.0)))
        state.end_v[0, e], tap[e], shunt[e] = inner, tap[e] / np.abs(tap[e]), shunt[e] * ratio**2

        e, columns, shift = shifters
        bus = state.theta[branches.origin[e]]
        inner = variables.add("inner theta", e, start=variables.start[bus] - shift)
        ties = Constraint("shift", e, 0.0, 0.0).add(Linear(np.array([inner, columns])))
        self.constraints.append(ties.add(Linear(bus, -1.0)))
        state.end_theta[0, e], tap[e] = inner, np.abs(tap[e])
        state.admittances = replace(branches, tap=tap, origin_shunt=shunt).admittances

    def _add_links(self, first: Ints, columns: Ints) -> None:
        case = self._state.network.case
        model = link_model(case, first)
        for rows, slope, bend in zip(model.terminals, model.slope, model.bend, strict=True):
            bus = case.devices.dc_terminals.bus[rows]
            self._state.drawn += [
                (Linear(columns, slope.real, -slope.real * model.filed), 2 * bus),
                (square(Linear(columns, 1.0, -model.filed), bend), 2 * bus),
                (Linear(columns, slope.imag, -slope.imag * model.filed), 2 * bus + 1),
            ]


def reactive_sharing(state: StateVariables) -> list[Constraint]:
    """q = clip(share * signal) for plants that regulate one bus, with the corners rounded."""
    remote, variables = remote_regulators(state.network), state.variables
    if remote is None or not (shared := np.bincount(remote.group)[remote.group] > 1).any():
        return []
    plants, share = remote.plants[shared], remote.share[shared]
    low, high, q = remote.q_min[shared], remote.q_max[shared], state.q[remote.plants[shared]]
    groups, group = np.unique(remote.group[shared], return_inverse=True)
    least, most = np.full(len(groups), np.inf), np.full(len(groups), -np.inf)
    np.minimum.at(least, group, low / share)
    np.maximum.at(most, group, high / share)
    first = np.bincount(group, variables.start[q]).clip(least, most)
    signal = variables.add("signal", groups, least, most, first)
    zero = variables.add("zero", plants, 0.0, 0.0)
    variables.bound(q, -np.inf, np.inf)  # the law keeps them within their limits
    law = Constraint("sharing", plants, (low + high) / 2, (low + high) / 2).add(Linear(q))
    found, softening = [law], np.full(len(plants), SHARING_SOFTENING)
    for name, limit, sign in (("above least", low, -0.5), ("above most", high, 0.5)):
        gap = share * first[group] - limit
        above = variables.add(name, plants, start=gap)
        size = variables.add(f"size {name}", plants, start=np.hypot(gap, softening))
        difference = Constraint(name, plants, limit, limit).add(Linear(signal[group], share))
        length = Constraint(f"size {name}", plants, 0.0, 0.0).add(norm(above, zero, softening))
        found += [difference.add(Linear(above, -1.0)), length.add(Linear(size, -1.0))]
        law.add(Linear(size, sign))
    return found
