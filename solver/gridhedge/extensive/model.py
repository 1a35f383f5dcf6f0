"""The ACOPF and the extensive-form SCACOPF in Pyomo, as the paper's section 3 writes them.

It shares no equation with the hand-written models, so each is a check on the other. As in the
paper, capitals are data and small letters are variables. All but the slacks are in per unit.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridhedge.arrays import Bools
from gridhedge.errors import InputError
from gridhedge.extensive.controls import (
    Block,
    Settings,
    add_redispatch,
    add_settings,
    keep_shunts,
    link_power,
)
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import adjustables
from gridhedge.grid.equipment.shunts import stepped_buses
from gridhedge.grid.network import Network
from gridhedge.relaxation.envelope import curve_lines
from gridhedge.scoring.penalties import BLOCK_PRICES, BLOCK_WIDTHS_MVA
from gridhedge.scoring.score import BASE_WEIGHT, contingency_weight

EPSILON = 1e-4  # of the complementarity relaxation, as in the paper
ENDS = ("origin", "destination")


class Ids:
    """The user's own id of each element, in the case's order."""

    def __init__(self, case: Case) -> None:
        number, units, branches = case.buses.number, case.generators, case.branches
        self.buses: list[int] = number.tolist()
        self.units = _distinct(zip(number[units.bus].tolist(), units.id.tolist(), strict=True))
        ends = number[branches.origin].tolist(), number[branches.destination].tolist()
        self.branches = _distinct(zip(*ends, branches.circuit.tolist(), strict=True))
        links = case.devices.dc_terminals
        self.terminals = _distinct(zip(number[links.bus].tolist(), links.id.tolist(), strict=True))


def _distinct(ids: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """The second element to have an id gets "#2" after it, and so on."""
    seen: Counter[tuple[Any, ...]] = Counter()
    distinct = []
    for each in ids:
        seen[each] += 1
        distinct.append(each if seen[each] == 1 else (*each[:-1], f"{each[-1]}#{seen[each]}"))
    return distinct


def chosen(ids: list[Any], mask: Bools) -> dict[Any, int]:
    """From the id of each chosen element to its position."""
    return {ids[i]: i for i in np.flatnonzero(mask).tolist()}


def build(case: Case, contingencies: bool, security_weight: float, start: OperatingPoint) -> Block:
    """A block `base`, a block `after[label]` for each contingency, and the objective `score`.

    A case with rules of operation has its controls, and shunts that stay put after an outage. With
    corrective actions, `corrected[label]` is the state after them.
    """
    model, ids = pyo.ConcreteModel(name=case.name), Ids(case)
    outages = case.outages if contingencies else ()
    model.K = pyo.Set(initialize=[outage.label for outage in outages])
    model.epsilon = pyo.Param(initialize=EPSILON, mutable=True)
    model.security_weight = pyo.Param(initialize=security_weight, mutable=True)

    model.base = pyo.Block()
    controls = case.operation.controls if case.operation else ()
    movable = adjustables(case, controls)
    names = {Kind.TAP: ids.branches, Kind.SHIFTER: ids.branches, Kind.LINK: ids.terminals}
    settings = add_settings(model.base, movable, start, names)
    base = _State(model.base, Network(case), ids, start, settings)
    if case.operation and "shunts" not in controls:
        for n, i in chosen(ids.buses, stepped_buses(case) & case.buses.in_service).items():
            model.base.b[n].fix(float(case.recorded.b[i]))
    base.add_angle_limits()
    base.add_linear_limits()
    base.add_cost()

    model.after = pyo.Block(model.K)
    for outage in outages:
        network = Network(case.short_term if case.corrective else case, outage)
        after = _State(model.after[outage.label], network, ids, start, settings)
        after.add_droop(model.base.p, model.epsilon)
        after.add_regulators(model.base, model.epsilon)
        if case.operation:
            keep_shunts(after.block, model.base, ids.buses)
    states = list(model.after.values())

    if case.corrective:
        model.corrected = pyo.Block(model.K)
        for outage in outages:
            block, network = model.corrected[outage.label], Network(case, outage)
            corrected = _State(
                block, network, ids, start, add_settings(block, movable, start, names)
            )
            add_redispatch(block, model.after[outage.label], network, corrected.G)
            corrected.add_droop(block.scheduled, model.epsilon)
            corrected.add_regulators(model.base, model.epsilon)
            keep_shunts(block, model.base, () if "shunts" in controls else ids.buses)
        states += model.corrected.values()

    weight = model.security_weight * contingency_weight(case)
    model.score = pyo.Objective(
        expr=model.base.cost
        + BASE_WEIGHT * model.base.penalty
        + weight * sum(state.penalty for state in states)
    )
    model._start = base_values(model)
    return model


class _State:
    """Fills the block of one power flow case. N, G and E are the buses, units and branches."""

    def __init__(
        self, block: Block, network: Network, ids: Ids, start: OperatingPoint, settings: Settings
    ) -> None:
        self.block, self.network, self.case, self.ids = block, network, network.case, ids
        self.settings = settings
        self.N = chosen(ids.buses, self.case.buses.in_service & ~network.dark)
        self.G = chosen(ids.units, network.on)
        self.E = chosen(ids.branches, network.closed)
        block.N = pyo.Set(initialize=list(self.N), dimen=1)
        block.G = pyo.Set(initialize=list(self.G), dimen=2)
        block.E = pyo.Set(initialize=list(self.E), dimen=3)
        block.ends = pyo.Set(initialize=ENDS)
        block.pieces = pyo.RangeSet(len(BLOCK_PRICES))
        self._add_variables(start)
        self._add_flows()
        self._add_thermal_limits()
        self._add_balances()
        self._add_penalty()

    def _add_variables(self, start: OperatingPoint) -> None:
        k, network = self.block, self.network
        buses, units = self.case.buses, self.case.generators

        def variable(index: Block, where: dict[Any, int], low: Any, high: Any, first: Any) -> Any:
            bounds = {key: (float(low[i]), float(high[i])) for key, i in where.items()}
            within = np.clip(first, low, high).tolist()
            return pyo.Var(
                index, bounds=bounds, initialize={key: within[i] for key, i in where.items()}
            )

        free = np.full(len(buses), np.inf)
        k.v = variable(k.N, self.N, network.v_min, network.v_max, start.v)
        k.theta = variable(k.N, self.N, -free, free, start.theta)
        k.b = variable(k.N, self.N, buses.switched_min, buses.switched_max, start.b)
        k.p = variable(k.G, self.G, units.p_min, units.p_max, start.p)
        k.q = variable(k.G, self.G, units.q_min, units.q_max, start.q)
        for n in buses.number[network.references].tolist():
            if n in self.N:
                k.theta[n].fix()

    def _slack(self, index: Block) -> Any:
        """A variable for each piece of the penalty. It is convex, so the cheap ones fill first.

        They are in MVA. Solvers pass a bound by 1e-8, which in per unit would earn a dollar each.
        """
        widths = BLOCK_WIDTHS_MVA.tolist()
        return pyo.Var(
            index, self.block.pieces, bounds=lambda _, *key: (0, widths[key[-1] - 1]), initialize=0
        )

    def _total(self, slack: Any, *key: Any) -> Any:
        return sum(slack[*key, piece] for piece in self.block.pieces) / self.case.base_mva

    def _add_flows(self) -> None:
        """Power entering each end. A line is a transformer with ratio 1 and no shift."""
        k, branches = self.block, self.case.branches
        p, q = {}, {}
        for e, i in self.E.items():
            o, d, _ = e
            G, B = float(branches.series[i].real), float(branches.series[i].imag)
            ratio = self.settings.get((Kind.TAP, i), float(abs(branches.tap[i])))
            shift = self.settings.get((Kind.SHIFTER, i), float(np.angle(branches.tap[i])))
            difference = k.theta[o] - k.theta[d] - shift
            both = k.v[o] * k.v[d] / ratio
            for end, n, T, Y, angle in (
                ("origin", o, ratio, complex(branches.origin_shunt[i]), difference),
                ("destination", d, 1.0, complex(branches.destination_shunt[i]), -difference),
            ):
                cos, sin = pyo.cos(angle), pyo.sin(angle)
                p[*e, end] = (G / T**2 + Y.real) * k.v[n] ** 2 - (G * cos + B * sin) * both
                q[*e, end] = -(B / T**2 + Y.imag) * k.v[n] ** 2 + (B * cos - G * sin) * both
        k.p_flow = pyo.Expression(k.E, k.ends, initialize=p)
        k.q_flow = pyo.Expression(k.E, k.ends, initialize=q)

    def _add_thermal_limits(self) -> None:
        """Both ends share one overload, since the score takes the worse."""
        k, rating = self.block, self.network.rating
        k.rated = pyo.Set(initialize=[e for e, i in self.E.items() if rating[i] < np.inf], dimen=3)
        k.overload = self._slack(k.rated)

        @k.Constraint(k.rated, k.ends)
        def thermal_limit(k: Block, o: int, d: int, circuit: str, end: str) -> Any:
            e, v = (o, d, circuit), k.v[o if end == "origin" else d]
            R = float(rating[self.E[e]])
            limit = R * v if self.case.branches.limits_current[self.E[e]] else R
            sigma = self._total(k.overload, *e)
            return k.p_flow[*e, end] ** 2 + k.q_flow[*e, end] ** 2 <= (limit + sigma) ** 2

    def _add_balances(self) -> None:
        k = self.block
        units_at, ends_at = defaultdict(list), defaultdict(list)
        for g in self.G:
            units_at[g[0]].append(g)
        for e in self.E:
            ends_at[e[0]].append((*e, "origin"))
            ends_at[e[1]].append((*e, "destination"))
        load, shunt = self.network.load, self.network.shunt
        numbers = self.network.case.buses.number.tolist()
        p_dc, q_dc = link_power(self.network, self.settings, lambda i: k.theta[numbers[i]])
        k.p_surplus, k.p_shortfall = self._slack(k.N), self._slack(k.N)
        k.q_surplus, k.q_shortfall = self._slack(k.N), self._slack(k.N)

        @k.Constraint(k.N)
        def p_balance(k: Block, n: int) -> Any:
            P_D, G_SH = float(load[self.N[n]].real), float(shunt[self.N[n]].real)
            made = sum(k.p[g] for g in units_at[n])
            sent = sum(k.p_flow[end] for end in ends_at[n]) + p_dc.get(self.N[n], 0)
            sigma = self._total(k.p_surplus, n) - self._total(k.p_shortfall, n)
            return made - P_D - G_SH * k.v[n] ** 2 - sent - sigma == 0

        @k.Constraint(k.N)
        def q_balance(k: Block, n: int) -> Any:
            Q_D, B_SH = float(load[self.N[n]].imag), float(shunt[self.N[n]].imag)
            made = sum(k.q[g] for g in units_at[n])
            sent = sum(k.q_flow[end] for end in ends_at[n]) + q_dc.get(self.N[n], 0)
            sigma = self._total(k.q_surplus, n) - self._total(k.q_shortfall, n)
            return made - Q_D + (B_SH + k.b[n]) * k.v[n] ** 2 - sent - sigma == 0

    def _add_penalty(self) -> None:
        k, prices = self.block, BLOCK_PRICES.tolist()
        slacks = k.p_surplus, k.p_shortfall, k.q_surplus, k.q_shortfall, k.overload
        k.penalty = pyo.Expression(
            expr=sum(prices[key[-1] - 1] * sigma for each in slacks for key, sigma in each.items())
        )

    def add_angle_limits(self) -> None:
        k, branches = self.block, self.case.branches

        @k.Constraint(k.E)
        def angle_limit(k: Block, o: int, d: int, circuit: str) -> Any:
            i = self.E[o, d, circuit]
            return _between(branches.angle_min[i], k.theta[o] - k.theta[d], branches.angle_max[i])

    def add_linear_limits(self) -> None:
        """The user's limits on interfaces and on groups of units."""
        k, ids, rows = self.block, self.ids, {}
        names = _distinct((limit.name,) for limit in self.case.limits)
        for (name,), limit in zip(names, self.case.limits, strict=True):
            flows = sum(
                weight * k.p_flow[*ids.branches[end // 2], ENDS[end % 2]]
                for end, weight in zip(limit.ends, limit.end_weights.tolist(), strict=True)
                if self.network.closed[end // 2]
            )
            outputs = sum(
                weight * k.p[ids.units[unit]]
                for unit, weight in zip(limit.units, limit.unit_weights.tolist(), strict=True)
                if self.network.on[unit]
            )
            total = flows + outputs
            if not isinstance(total, int | float):
                rows[name] = limit.lower, total, limit.upper
            elif not limit.lower <= total <= limit.upper:
                raise InputError(
                    f"The limit {limit.name!r} counts only elements that are out of service, so "
                    "it cannot be met. Remove it, or let its range include zero."
                )
        k.linear_limit = pyo.Constraint(list(rows), rule=lambda _, name: _between(*rows[name]))

    def add_cost(self) -> None:
        """A polynomial for each unit, plus a variable that stays above the lines of its curve."""
        k, lines = self.block, {}
        first: dict[Any, float] = {}
        for g, i in self.G.items():
            for j, line in enumerate(np.transpose(curve_lines(self.case, i)).tolist()):
                lines[*g, j + 1] = line
                first[g] = max(first.get(g, -np.inf), line[0] * k.p[g].value + line[1])
        k.curved = pyo.Set(initialize=list(first), dimen=2)
        k.segments = pyo.Set(initialize=list(lines), dimen=3)
        k.curve_cost = pyo.Var(k.curved, initialize=first)

        @k.Constraint(k.segments)
        def cost_segment(k: Block, n: int, unit: str, j: int) -> Any:
            slope, intercept = lines[n, unit, j]
            return k.curve_cost[n, unit] >= slope * k.p[n, unit] + intercept

        @k.Expression(k.G)
        def unit_cost(k: Block, *g: Any) -> Any:
            C = self.case.costs.polynomial[self.G[g]].tolist()
            polynomial = sum(c * k.p[g] ** power for power, c in enumerate(C) if c)
            return polynomial + (k.curve_cost[g] if g in first else 0)

        k.cost = pyo.Expression(expr=sum(k.unit_cost.values()))

    def add_droop(self, p0: Any, epsilon: Any) -> None:
        """p = clip(p0 + A * delta), where rho is how far the line has passed a limit."""
        k, units = self.block, self.case.generators
        P = {g: (float(units.p_min[i]), float(units.p_max[i])) for g, i in self.G.items()}
        A = {g: float(self.network.droop[i]) for g, i in self.G.items() if P[g][0] < P[g][1]}
        k.responding = pyo.Set(initialize=[g for g in A if A[g]], dimen=2)
        k.steady = pyo.Set(initialize=[g for g in A if not A[g]], dimen=2)
        # Beyond this, every unit is saturated, wherever it began.
        Delta = max(((P[g][1] - P[g][0]) / abs(A[g]) for g in k.responding), default=0.0)
        k.delta = pyo.Var(bounds=(-Delta, Delta), initialize=0)
        k.rho_up = pyo.Var(k.responding, bounds=(0, None), initialize=0)
        k.rho_down = pyo.Var(k.responding, bounds=(0, None), initialize=0)
        for g in k.steady:  # the base case bounds them, and a second bound would be degenerate
            k.p[g].bounds = None, None

        @k.Constraint(k.steady)
        def keeps_output(k: Block, *g: Any) -> Any:
            return k.p[g] == p0[g]

        @k.Constraint(k.responding)
        def droop(k: Block, *g: Any) -> Any:
            return k.p[g] + k.rho_up[g] - k.rho_down[g] == p0[g] + A[g] * k.delta

        @k.Constraint(k.responding)
        def droop_up(k: Block, *g: Any) -> Any:
            low, high = P[g]
            return k.rho_up[g] * (high - k.p[g]) <= epsilon * abs(A[g]) * Delta * (high - low)

        @k.Constraint(k.responding)
        def droop_down(k: Block, *g: Any) -> Any:
            low, high = P[g]
            return k.rho_down[g] * (k.p[g] - low) <= epsilon * abs(A[g]) * Delta * (high - low)

    def add_regulators(self, base: Block, epsilon: Any) -> None:
        """A voltage falls, by nu_down, only at Qmax. It rises, by nu_up, only at Qmin."""
        k, units = self.block, self.case.generators
        Q = {g: (float(units.q_min[i]), float(units.q_max[i])) for g, i in self.G.items()}
        k.regulating = pyo.Set(initialize=[g for g in Q if Q[g][0] < Q[g][1]], dimen=2)
        k.regulated = pyo.Set(initialize=list(dict.fromkeys(n for n, _ in k.regulating)), dimen=1)
        # The furthest that a voltage can move from the base case. A band may have no upper limit.
        buses, network = self.case.buses, self.network
        falls, rises = np.clip([buses.v_max - network.v_min, network.v_max - buses.v_min], 0, 1)
        fall = dict(zip(self.ids.buses, falls.tolist(), strict=True))
        rise = dict(zip(self.ids.buses, rises.tolist(), strict=True))
        k.nu_down = pyo.Var(k.regulated, bounds=lambda _, n: (0, fall[n]), initialize=0)
        k.nu_up = pyo.Var(k.regulated, bounds=lambda _, n: (0, rise[n]), initialize=0)

        @k.Constraint(k.regulated)
        def regulator(k: Block, n: int) -> Any:
            return k.nu_up[n] - k.nu_down[n] == k.v[n] - base.v[n]

        @k.Constraint(k.regulating)
        def regulator_down(k: Block, n: int, unit: str) -> Any:
            low, high = Q[n, unit]
            return k.nu_down[n] * (high - k.q[n, unit]) <= epsilon * fall[n] * (high - low)

        @k.Constraint(k.regulating)
        def regulator_up(k: Block, n: int, unit: str) -> Any:
            low, high = Q[n, unit]
            return k.nu_up[n] * (k.q[n, unit] - low) <= epsilon * rise[n] * (high - low)


def _between(low: float, body: Any, high: float) -> Any:
    if np.isinf(low) and np.isinf(high):
        return pyo.Constraint.Skip
    return float(low), body, float(high)


def base_values(model: Block) -> list[float | None]:
    k = model.base
    return [each.value for variable in (k.v, k.theta, k.b, k.p, k.q) for each in variable.values()]
