"""Post-outage limits as constraints of the master, for strict security."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint, entering
from gridhedge.grid.equipment.adjustable import Adjustable
from gridhedge.grid.equipment.settings import settings_at
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit, direction_of, on_interface
from gridhedge.grid.physics import branch_flows
from gridhedge.grid.regulation import scheduled_buses
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear, Term, norm
from gridhedge.opf.controls import EquipmentBlock, reactive_sharing
from gridhedge.opf.flows import entering_power
from gridhedge.opf.power import add_entering, interface_limits, stay_near
from gridhedge.opf.recourse import joined
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import SOFTENING, VOLTAGE_SCALE, VOLTAGE_STIFFNESS

_SCALES: dict[int, float] = {
    Limit.LOW_VOLTAGE: -VOLTAGE_SCALE,
    **dict.fromkeys((Limit.HIGH_VOLTAGE, Limit.VOLTAGE_DROP, Limit.VOLTAGE_RISE), VOLTAGE_SCALE),
}


def controls(point: OperatingPoint) -> Floats:
    """The set-points that an outage inherits: outputs, voltages, shunts, and other equipment."""
    return np.concatenate(
        [point.p, point.v, point.b, point.equipment.value if point.equipment else []]
    )


def excess_scale(limit: int) -> float:
    """Turns a value less its bound into an excess that compares with power in p.u."""
    return _SCALES.get(limit % KINDS, 1.0)


@dataclass(frozen=True, eq=False)
class LimitModel:
    """One limit after one outage, near the base point where it was made.

    The value is weight * the base case's own flow or voltage + constant + gradient @ controls. So
    only what the outage changes is linearised, and that depends on few controls. A flow is P + jQ.
    """

    contingency: int
    limit: int
    bound: float
    weight: float
    constant: complex
    columns: Ints  # positions in `controls(point)`
    gradient: Complexes
    # The excess is the value's component along this, less the bound. None stands for the length of
    # a flow, which is truer for a long step, and slower in a master.
    direction: complex | None = None
    ends: Ints | None = None  # of an interface
    joint: bool = False  # the cut of a sum of the outage's limits, after its actions

    def value(self, values: Floats, flows: Complexes, v: Floats) -> complex:
        """At a base point with these controls, flows and voltages."""
        element, kind = divmod(self.limit % SHORT_TERM, KINDS)
        if self.ends is not None:
            own = direction_of(kind) * entering(flows, self.ends)
        elif kind <= Limit.DESTINATION_FLOW:
            own = flows[kind, element]
        else:
            own = v[element] if self.weight else 0.0
        return complex(self.weight * own + self.constant + self.gradient @ values[self.columns])

    def excess(self, values: Floats, flows: Complexes, v: Floats) -> float:
        value = self.value(values, flows, v)
        if self.direction is None:
            return abs(value) - self.bound
        return (self.direction.conjugate() * value).real - excess_scale(self.limit) * self.bound


@dataclass(frozen=True, eq=False)
class Security:
    """What a master for strict security has besides the base case.

    Each model belongs to a group, whose worst excess has a price: the constraints are elastic.
    Keys identify models and groups from one solve to the next.
    """

    models: Mapping[int, LimitModel] = field(default_factory=dict)
    groups: Mapping[int, int] = field(default_factory=dict)  # of each model
    prices: Mapping[int, float] = field(default_factory=dict)  # of each group, in $/h for a p.u.
    region: tuple[Floats, Floats] | None = None  # bounds on the controls
    # Ratings and both ends of the voltage band, in place of normal ones that cannot all be kept
    # or are not monitored.
    widened: tuple[Floats, Floats, Floats] | None = None
    interface_ratings: Floats | None = None  # in the base case
    anchor: OperatingPoint | None = None  # voltages and shunts stay near it
    anchor_weight: float = 0.0
    fixed_shunts: Bools | None = None  # they keep the file's setting, unless they are movable
    movable: tuple[Adjustable, ...] = ()
    move_price: float = 0.0  # $/h for moving one of those over its whole range
    inertia: float = 0.0  # $/h for the square of such a move away from the start
    shunt_inertia: float = 0.0  # the same for any shunt, in p.u.
    shares_reactive: bool = True  # plants that regulate one bus do so by their shares
    reactive_price: float = 0.0  # $/h for each p.u. that the units give

    def cost_of_moves(self, point: OperatingPoint) -> float:
        pairs = zip(self.movable, settings_at(point, self.movable).tolist(), strict=True)
        return self.move_price * sum(abs(value - x.filed) / x.span for x, value in pairs)


def add_controls(
    state: StateVariables, security: Security, start: OperatingPoint
) -> tuple[list[Term], list[Constraint]]:
    """The objective's terms and the constraints. Call it before any flow or balance is made."""
    if (fixed := security.fixed_shunts) is not None:
        state.variables.fix(state.b[fixed], state.network.case.recorded.b[fixed])
    block = EquipmentBlock(state, security.movable, security.move_price, start, security.inertia)
    sharing = reactive_sharing(state) if security.shares_reactive else []
    return block.objective, [*block.constraints, *sharing]


class SecurityBlock:
    """A model with a direction is one inequality. Any other has a variable for each of P and Q."""

    def __init__(self, state: StateVariables, security: Security, start: OperatingPoint) -> None:
        self._state, variables = state, state.variables
        self._keys = keys = np.array(list(security.models), dtype=np.int64)
        self._models = models = list(security.models.values())
        moves, equipment = add_controls(state, security, start)
        self._controls = np.r_[state.p, state.v, state.b, state.settings]
        self._bound_controls(security)
        at = controls(start), branch_flows(state.network.at(start), start.v, start.theta), start.v

        groups, group = np.unique([security.groups[key] for key in keys], return_inverse=True)
        guess = np.zeros(len(groups))
        np.maximum.at(guess, group, [each.excess(*at) for each in models])
        elastic = variables.add("elastic", groups.astype(np.int64), 0.0, start=guess)
        self._curved = curved = np.array([each.direction is None for each in models], dtype=bool)
        direction = np.array([each.direction or 0j for each in models], dtype=complex)
        bound = np.array([each.bound * excess_scale(each.limit) for each in models])

        linear = self._rows("linear after", ~curved, direction[~curved], -np.inf, bound[~curved])
        linear.add(Linear(elastic[group[~curved]], -1.0))
        self.constraints, parts = [linear, *equipment], []
        values = np.array([each.value(*at) for each in compress(models, curved)], dtype=complex)
        for name, turn in (("real", 1 + 0j), ("imaginary", 1j)):
            parts.append(variables.add(name, keys[curved], start=(values / turn).real))
            definition = self._rows(name, curved, np.full(len(values), turn), 0.0, 0.0)
            self.constraints.append(definition.add(Linear(parts[-1], -1.0)))
        softening = SOFTENING * bound[curved]
        flows = Constraint("flow after", keys[curved], upper=np.hypot(bound[curved], softening))
        flows.add(norm(parts[0], parts[1], softening)).add(Linear(elastic[group[curved]], -1.0))
        self.constraints.append(flows)
        if security.interface_ratings is not None:
            self.constraints.append(interface_limits(state, security.interface_ratings))

        prices = np.array([security.prices[each] for each in groups.tolist()])
        self.objective: list[Term] = [Linear(elastic, prices), *moves]
        if security.shunt_inertia:
            self.objective.append(stay_near(state.b, start.b, security.shunt_inertia))
        if security.reactive_price:
            self.objective.append(Linear(state.q, security.reactive_price))
        if anchor := security.anchor:
            held, weight = scheduled_buses(state.network), security.anchor_weight
            self.objective += [
                stay_near(state.v[held], anchor.v[held], weight * VOLTAGE_STIFFNESS**2),
                stay_near(state.b, anchor.b, weight),
            ]

    def prices(self, problem: Problem, multipliers: Floats) -> dict[int, float]:
        """What one more per unit of each model's excess would cost, in $/h."""
        found = np.zeros(len(self._keys))
        found[self._curved] = multipliers[problem.rows("flow after")]
        found[~self._curved] = multipliers[problem.rows("linear after")]
        return dict(zip(self._keys.tolist(), found.tolist(), strict=True))

    def _bound_controls(self, security: Security) -> None:
        variables = self._state.variables
        if security.region:
            own = variables.lower[self._controls], variables.upper[self._controls]
            variables.bound(self._controls, *(np.clip(side, *own) for side in security.region))

    def _rows(
        self, name: str, chosen: Bools, direction: Complexes, lower: float, upper: Floats | float
    ) -> Constraint:
        """Bounds on the component of each chosen model's value along a direction."""
        state, models, turn = self._state, list(compress(self._models, chosen)), np.conj(direction)
        constant = (turn * [each.constant for each in models]).real
        rows = Constraint(name, self._keys[chosen], lower - constant, upper - constant)
        gradient, row = joined([(t * m.gradient).real for t, m in zip(turn, models, strict=True)])
        columns = self._controls[joined([each.columns for each in models])[0].astype(np.int64)]
        rows.add(Linear(columns, gradient), row)

        element, kind = np.divmod(
            np.array([each.limit % SHORT_TERM for each in models], np.int64), KINDS
        )
        weight = direction * [each.weight for each in models]
        at = np.flatnonzero(kind <= Limit.DESTINATION_FLOW)
        weights, column = np.zeros((4, len(at))), np.arange(len(at))
        weights[2 * kind[at], column] = weight[at].real
        weights[2 * kind[at] + 1, column] = weight[at].imag
        rows.add(entering_power(state, element[at], weights), np.tile(at, (4, 1)))
        at, groups = np.flatnonzero(on_interface(kind)), [x.ends for x in models]
        signed = weight[at].real * direction_of(kind[at])
        add_entering(rows, state, [ends for ends in groups if ends is not None], at, signed)
        at = np.flatnonzero((kind > Limit.DESTINATION_FLOW) & ~on_interface(kind) & (weight != 0))
        return rows.add(Linear(state.v[element[at]], weight[at].real), at)
