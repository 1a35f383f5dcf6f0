"""Post-outage limits as constraints of the master, for strict security."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.physics import branch_flows
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.terms import Linear, Term, norm
from gridhedge.opf.flows import entering_power
from gridhedge.opf.power import stay_near
from gridhedge.opf.recourse import joined
from gridhedge.opf.state import StateVariables
from gridhedge.opf.tuning import SOFTENING, VOLTAGE_SCALE, VOLTAGE_STIFFNESS

_SCALES: dict[int, float] = {Limit.LOW_VOLTAGE: -VOLTAGE_SCALE, Limit.HIGH_VOLTAGE: VOLTAGE_SCALE}


def controls(point: OperatingPoint) -> Floats:
    """The set-points that an outage inherits: outputs, then voltages, then shunts."""
    return np.concatenate([point.p, point.v, point.b])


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

    def value(self, values: Floats, flows: Complexes, v: Floats) -> complex:
        """At a base point with these controls, flows and voltages."""
        element, kind = divmod(self.limit, KINDS)
        own = flows[kind, element] if kind <= Limit.DESTINATION_FLOW else v[element]
        return complex(self.weight * own + self.constant + self.gradient @ values[self.columns])

    def excess(self, values: Floats, flows: Complexes, v: Floats) -> float:
        value = self.value(values, flows, v)
        if self.limit % KINDS <= Limit.DESTINATION_FLOW:
            return abs(value) - self.bound
        return excess_scale(self.limit) * (value.real - self.bound)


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
    # Ratings and both ends of the voltage band, in place of normal ones that cannot all be kept.
    widened: tuple[Floats, Floats, Floats] | None = None
    anchor: OperatingPoint | None = None  # voltages and shunts stay near it
    anchor_weight: float = 0.0
    fixed_shunts: Bools | None = None  # they keep the file's setting


def hold_shunts(state: StateVariables, security: Security) -> None:
    if (fixed := security.fixed_shunts) is not None:
        state.variables.fix(state.b[fixed], state.network.case.recorded.b[fixed])


class SecurityBlock:
    def __init__(self, state: StateVariables, security: Security, start: OperatingPoint) -> None:
        self._state, variables = state, state.variables
        self._keys = keys = np.array(list(security.models), dtype=np.int64)
        self._models = models = list(security.models.values())
        self._controls = np.r_[state.p, state.v, state.b]
        self._bound_controls(security)

        self._limits = limits = np.array([each.limit for each in models], dtype=np.int64)
        self._flow = flow = limits % KINDS <= Limit.DESTINATION_FLOW
        bound = np.array([each.bound for each in models])
        groups, group = np.unique([security.groups[key] for key in keys], return_inverse=True)
        elastic = variables.add("elastic", groups.astype(np.int64), 0.0)
        self._elastic = elastic[group]
        real, imaginary = variables.add("real", keys), variables.add("imaginary", keys[flow])
        definitions = [self._define("real", real, np.ones(len(keys), dtype=bool), np.real)]
        definitions.append(self._define("imaginary", imaginary, flow, np.imag))

        softening = SOFTENING * bound[flow]
        flows = Constraint("flow after", keys[flow], upper=np.hypot(bound[flow], softening))
        flows.add(norm(real[flow], imaginary, softening)).add(Linear(self._elastic[flow], -1.0))
        sign = np.array([excess_scale(limit) for limit in limits[~flow].tolist()])
        others = Constraint("value after", keys[~flow], upper=sign * bound[~flow])
        others.add(Linear(real[~flow], sign)).add(Linear(self._elastic[~flow], -1.0))
        self.constraints = [*definitions, flows, others]

        prices = np.array([security.prices[each] for each in groups.tolist()])
        self.objective: list[Term] = [Linear(elastic, prices)]
        if anchor := security.anchor:
            held, weight = state.network.regulated, security.anchor_weight
            self.objective += [
                stay_near(state.v[held], anchor.v[held], weight * VOLTAGE_STIFFNESS**2),
                stay_near(state.b, anchor.b, weight),
            ]
        self._begin_at(start, real, imaginary)

    def prices(self, problem: Problem, multipliers: Floats) -> dict[int, float]:
        """What one more per unit of each model's excess would cost, in $/h."""
        found, flow = np.zeros(len(self._keys)), self._flow
        found[flow] = multipliers[problem.rows("flow after")]
        found[~flow] = multipliers[problem.rows("value after")]
        return dict(zip(self._keys.tolist(), found.tolist(), strict=True))

    def _bound_controls(self, security: Security) -> None:
        state, variables = self._state, self._state.variables
        hold_shunts(state, security)
        if security.region:
            own = variables.lower[self._controls], variables.upper[self._controls]
            variables.bound(self._controls, *(np.clip(side, *own) for side in security.region))

    def _define(
        self, name: str, value: Ints, chosen: Bools, part: Callable[..., Floats]
    ) -> Constraint:
        """Ties the real or the imaginary part of each chosen model's value to the base case."""
        state, models = self._state, [m for m, c in zip(self._models, chosen, strict=True) if c]
        constant = part(np.array([each.constant for each in models]))
        rows = Constraint(name, self._keys[chosen], -constant, -constant).add(Linear(value, -1.0))
        gradient, row = joined([part(each.gradient) for each in models])
        columns = self._controls[joined([each.columns for each in models])[0].astype(np.int64)]
        used = gradient != 0
        rows.add(Linear(columns[used], gradient[used]), row[used])

        element, kind = np.divmod(self._limits[chosen], KINDS)
        weight, flow = np.array([each.weight for each in models]), self._flow[chosen]
        at = np.flatnonzero(flow)
        weights = np.zeros((4, len(at)))
        weights[2 * kind[at] + (name == "imaginary"), np.arange(len(at))] = weight[at]
        rows.add(entering_power(state, element[at], weights), np.tile(at, (4, 1)))
        at = np.flatnonzero(~flow & (weight != 0))
        return rows.add(Linear(state.v[element[at]], weight[at]), at)

    def _begin_at(self, start: OperatingPoint, real: Ints, imaginary: Ints) -> None:
        guess, network = self._state.variables.start, self._state.network
        at = controls(start), branch_flows(network, start.v, start.theta), start.v
        values = np.array([each.value(*at) for each in self._models], dtype=complex)
        guess[real], guess[imaginary] = values.real, values.imag[self._flow]
        np.maximum.at(guess, self._elastic, [each.excess(*at) for each in self._models])
