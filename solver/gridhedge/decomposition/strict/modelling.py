"""From the power flow after an outage to models of the limits that it breaks or nears."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings, bounds, excess, on_flow, on_rating
from gridhedge.analysis.responses import Response, under_short_term_limits
from gridhedge.analysis.solution import Solution
from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.after_actions import Linearised, after_actions
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.problem import equipment_scales
from gridhedge.grid.limits import (
    KINDS,
    SHORT_TERM,
    Limit,
    direction_of,
    on_change,
    on_interface,
    on_unit,
)
from gridhedge.grid.regulation import chooses_mvar
from gridhedge.opf.security import LimitModel, controls, excess_scale
from gridhedge.opf.tuning import VOLTAGE_STIFFNESS
from gridhedge.powerflow.batch import BatchStates
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.remote_flow import regulated_flow
from gridhedge.powerflow.setpoint_sensitivity import SetpointSensitivity

NO_LIMITS = np.empty(0, dtype=np.int64)


class ModelRequest(NamedTuple):
    wanted: Ints = NO_LIMITS  # modelled however far they are
    ignored: Ints = NO_LIMITS  # modelled only if they are wanted
    actions: bool = True  # count on corrective actions, if the run has them

    def part(self, short_term: bool) -> "ModelRequest":
        """The short-term limits or the others, by their plain numbers."""
        own = (x[(x >= SHORT_TERM) == short_term] % SHORT_TERM for x in (self.wanted, self.ignored))
        return ModelRequest(next(own), next(own))


class Modeller:
    """For one base point. `equations` are its own, since it keeps the base case's factors."""

    def __init__(self, flows: PowerFlows, equations: Equations) -> None:
        self._flows, self._equations = flows, equations
        case, base = flows.case, flows.base
        self._before = Readings.of(base.flow.network, base.state)
        self._values = controls(flows.setpoints)
        units, buses = case.generators, case.buses
        moves = units.in_service & (units.p_max > units.p_min)
        ranges = (
            moves,
            np.full(len(buses), 1 / VOLTAGE_STIFFNESS),
            buses.switched_max > buses.switched_min,
            equipment_scales(flows.setpoints, 1.0),
        )
        self.reach = np.concatenate(ranges)  # how far each control moves, in a typical step
        self._chooses_mvar = chooses_mvar(equations.case)
        self._base: SetpointSensitivity | None = None
        self._base_gradients: dict[int, Complexes] = {}

    def models(
        self, k: int, response: Response, request: ModelRequest, saturation: float
    ) -> list[LimitModel]:
        solution, best = response.first, response.correction
        if best and request.actions:
            first = self._choose(solution, request.part(False))
            short = final = NO_LIMITS
            if len(first) or len(request.wanted):  # else no short-term limit is near either
                short = self._choose(under_short_term_limits(solution), request.part(True))
            if best.solution is not solution:
                final = self._choose(best.solution, request.part(False))
            deciding = np.array([x for x, weight in best.weights.items() if weight], np.int64)
            limits = np.unique(
                np.r_[short[short % KINDS < Limit.SHORTFALL] + SHORT_TERM, first, final, deciding]
            )
        else:
            response = Response(solution, solution)
            limits = self._choose(solution, request.part(False))
        if not len(limits):
            return []
        try:
            limits, value, gradient, weight, change, along, joint = self.linearise(
                response, limits, saturation
            )
        except SingularError:
            return []
        case, n = self._flows.case, len(self._values)
        bound = bounds(case, limits) - tuning.RESERVE_MARGIN * (limits % KINDS >= Limit.MVAR_MAX)
        if solution.reached < 1:
            # The model is of the share that has a solution. At the nose of the PV curve, its slopes
            # are those of the weakest voltage over the fall that the outage gives that voltage.
            value[:] = bound - tuning.COLLAPSE_VOLTAGE * (tuning.COLLAPSE_MARGIN - solution.reached)
            scale = tuning.COLLAPSE_VOLTAGE / max(_fall(solution, gradient[0].real), 1e-3)
            gradient, weight, change = scale * gradient, scale * weight, scale * change
        # Near the nose the slopes have no bound, and only their direction counts.
        steepest = (np.abs(change[:, :n]) * self.reach).max(axis=1)
        steepest *= np.abs([excess_scale(limit) for limit in limits.tolist()])
        change /= np.maximum(steepest / tuning.STEEPEST, 1.0)[:, None]
        gradient /= np.maximum(steepest / tuning.STEEPEST, 1.0)[:, None]
        least = tuning.SPARSITY * (np.abs(gradient[:, :n]) * self.reach).max(axis=1)
        kept = np.abs(change[:, :n]) * self.reach > least[:, None]
        state, found = self._flows.base.state, []
        for i, limit in enumerate(limits.tolist()):
            columns = np.flatnonzero(kept[i])
            direction = complex(along[i]) or None
            slopes = columns, change[i, columns]
            ends = (
                case.interfaces[limit % SHORT_TERM // KINDS].ends if on_interface(limit) else None
            )
            model = LimitModel(
                k, limit, bound[i], weight[i], 0j, *slopes, direction, ends, joint[i]
            )
            offset = value[i] - model.value(self._values, state.flows, state.point.v)
            found.append(replace(model, constant=complex(offset)))
        return found

    def may_need_models(self, states: BatchStates, bars: Bars | None = None) -> Bools:
        """For each lane. Where it is False, `models` gives none unless some are wanted, or none
        that passes its limit's bar."""
        case, before = self._flows.case, self._before
        rating, buses, units = case.branches.emergency_rating, case.buses, case.generators
        rated = np.flatnonzero(np.isfinite(rating))
        flow, near = states.flow[:, rated].max(axis=0), tuning.NEAR_LOADING * rating[rated]
        bars = bars or Bars.of(case, {})
        limits = (
            (flow, before.flow[:, rated].min(axis=0), rating[rated], near, bars.flow[rated]),
            (-states.v, -before.v, -buses.emergency_v_min, tuning.NEAR_VOLTAGE, bars.low_voltage),
            (states.v, before.v, buses.emergency_v_max, tuning.NEAR_VOLTAGE, bars.high_voltage),
        )
        ends = np.where(states.delta > 0, units.p_max[:, None], units.p_min[:, None])
        room = np.abs(np.where(states.responds, ends - states.p, 0.0)).sum(axis=0)
        found: Bools = room < tuning.NEAR_RESERVE
        for value, was, bound, distance, bar in limits:
            moved = np.maximum(was + tuning.LEAST_EFFECT * distance, bound - distance)
            least = np.fmax(np.fmin(moved, bound + 1e-3 * distance), bound + bar)
            found |= (value > least[:, None]).any(axis=0)
        return found

    def linearise(self, response: Response, limits: Ints, saturation: float) -> Linearised:
        """In the order of `limits`. Raises SingularError."""
        if (found := response.correction) is None:
            return self._in_state(response.first, limits, saturation)
        early, parts = (limits >= SHORT_TERM) | (limits % KINDS >= Limit.SHORTFALL), []
        if early.any():
            parts.append(self._in_state(response.first, limits[early], saturation))
        if not early.all():
            rows = self._in_state(found.solution, limits[~early], np.inf)
            bound = bounds(self._flows.case, rows.limits)
            parts.append(after_actions(rows, bound, response, saturation))
        order = np.argsort(np.argsort(~early, kind="stable"))
        return Linearised(*(np.concatenate(each)[order] for each in zip(*parts, strict=True)))

    def _in_state(self, solution: Solution, named: Ints, saturation: float) -> Linearised:
        limits, equipment = named % SHORT_TERM, self._flows.setpoints.equipment
        sensitivity = SetpointSensitivity(solution.flow, solution.state, equipment)
        value, gradient = sensitivity.quantities(limits, saturation)
        network, base = solution.flow.network, self._flows.base.state.point
        if changes := network.changes:
            g, n = len(base.p), len(base.v)
            gradient[:, :g] = changes.in_base_outputs(gradient[:, :g], base.p, network.on)
            gradient[:, g + n : g + 2 * n] *= changes.shunts_on
        self._linearise_base()
        if len(buses := self._mvar_buses):  # the master moves those Mvar by way of the voltages
            by_mvar = (
                gradient[:, len(base.p) + len(base.v) + buses] / solution.state.point.v[buses] ** 2
            )
            gradient += (by_mvar * (network.at_buses(network.on)[buses] > 0)) @ self._mvar_gradients
        branches, (element, kind) = self._flows.case.branches, np.divmod(limits, KINDS)
        weight, flow = (kind < Limit.MVAR_MAX).astype(float), np.flatnonzero(on_flow(limits))
        e = element[flow]
        near = np.where(kind[flow], branches.destination[e], branches.origin[e])
        weight[flow] /= np.where(branches.limits_current[e], solution.state.point.v[near], 1.0)
        change = gradient.copy()
        change[weight != 0] -= weight[weight != 0, None] * self._of_base(limits[weight != 0])
        if len(rows := np.flatnonzero(on_change(limits))):  # they are that difference itself
            value[rows] -= direction_of(limits[rows]) * base.v[element[rows]]
            gradient[rows], weight[rows] = change[rows], 0.0
        # Any multiple of the balance may be taken off. The median leaves the fewest entries.
        units = np.flatnonzero(
            self.reach[: len(self._flows.setpoints.p)]
            * self._balance[: len(self._flows.setpoints.p)]
            > 0.1
        )
        if len(units):
            ratio = change[:, units] / self._balance[units]
            level = np.median(ratio.real, axis=1) + 1j * np.median(ratio.imag, axis=1)
            change -= level[:, None] * self._balance
        along = np.array([excess_scale(x) for x in limits.tolist()], complex) * ~on_flow(limits)
        return Linearised(
            named, value, gradient, weight, change, along, np.zeros(len(named), dtype=bool)
        )

    def _linearise_base(self) -> SetpointSensitivity:
        """In the master, every unit with a reactive range holds whatever voltage it is given."""
        if self._base is None:
            base, network = self._flows.base, self._flows.base.flow.network
            chosen = (
                (network.at_buses(self._chooses_mvar) > 0)
                & ~base.flow.holding.regulated
                & ~network.regulated
            )
            network = network.lifted(chosen) if chosen.any() else network
            flow = regulated_flow(self._equations, network, base.state.point)
            self._base = SetpointSensitivity(flow, base.state, self._flows.setpoints.equipment)
            self._balance, self._mvar_buses = self._base.balance_gradient(), np.flatnonzero(chosen)
            if chosen.any():
                self._mvar_gradients = self._base.bus_mvar_gradients(self._mvar_buses, np.inf)
        return self._base

    def _of_base(self, limits: Ints) -> Complexes:
        known = self._base_gradients
        if new := [limit for limit in limits.tolist() if limit not in known]:
            rows = self._linearise_base().quantities(np.array(new), np.inf, per_volt=False)[1]
            known |= dict(zip(new, rows, strict=True))
        return np.array([known[limit] for limit in limits.tolist()]).reshape(-1, len(self._balance))

    def _choose(self, solution: Solution, request: ModelRequest) -> Ints:
        """The limits to model. If the voltage collapses, that is the weakest bus's alone."""
        network, case = solution.flow.network, solution.flow.network.case
        after = Readings.of(network, solution.state, self._before)
        if solution.reached < 1:
            drop = np.nan_to_num(self._before.v - after.v, nan=-np.inf)
            return np.array([KINDS * drop.argmax() + Limit.LOW_VOLTAGE])
        limits = after.beyond(network, -tuning.NEAR_LOADING, -tuning.NEAR_VOLTAGE)
        limits = limits[~np.isin(limits, request.ignored)] if len(request.ignored) else limits
        bound, value = bounds(case, limits), after.at(limits)
        near = np.where(on_rating(limits), tuning.NEAR_LOADING * bound, tuning.NEAR_VOLTAGE)
        over = excess(limits, value, bound) / near
        effect = excess(limits, value, self._before.at(limits)) / near
        matters = (over > 1e-3) | (effect > tuning.LEAST_EFFECT)
        limits = limits[matters][np.argsort(-over[matters], kind="stable")][
            : tuning.LIMITS_AN_OUTAGE
        ]
        limits = np.union1d(limits, np.r_[request.wanted, _reserve_limits(solution, request)])
        limits = limits.astype(np.int64)
        if (mvar := on_unit(limits)).any():  # a unit at its limit says nothing of what is left
            bus = case.generators.bus[limits[mvar] // KINDS]
            q = network.at_buses(solution.state.point.q)[bus]
            mvar[mvar] = np.isclose(q, np.array(network.q_range)[:, bus], 0, 1e-9).any(axis=0)
        return limits[~mvar]


def _reserve_limits(solution: Solution, request: ModelRequest) -> Ints:
    """The balance limit that the responding units move toward, if they are near it."""
    network, point = solution.flow.network, solution.state.point
    units, responds = network.case.generators, network.droop != 0
    rising = (solution.shortfall or point.delta) > 0
    room = np.abs((units.p_max if rising else units.p_min) - point.p)[responds].sum()
    limit = KINDS * solution.flow.slack + (Limit.SHORTFALL if rising else Limit.SURPLUS)
    return np.array([limit] * int(room < tuning.NEAR_RESERVE and limit not in request.ignored), int)


def _fall(solution: Solution, gradient: Floats) -> float:
    """How far a voltage with this gradient falls over the whole outage, at its present rate."""
    assert solution.rest is not None
    v, first = solution.state.point.v, len(solution.state.point.p)
    by_shunt, by_load = gradient[first + len(v) :][: len(v)], gradient[-len(v) :]
    change = by_load @ solution.rest.real - (by_shunt / v**2) @ solution.rest.imag
    return abs(float(change)) / (1 - solution.reached)
