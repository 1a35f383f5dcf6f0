"""A state's flows and voltages, set against their limits."""

from dataclasses import dataclass

import numpy as np

from gridhedge.analysis.tuning import MVAR_TOLERANCE, OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit, on_interface, on_unit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import State, flow_limits

_NONE = np.empty(0)
_RATED = np.array([kind <= Limit.DESTINATION_FLOW or on_interface(kind) for kind in Limit])


@dataclass(frozen=True, eq=False)
class Readings:
    """What the limits apply to, in p.u."""

    # At each end of each branch. For a limit on current, this is the flow at nominal voltage.
    flow: Floats
    v: Floats  # NaN at a bus that is dark, or is the star point of a transformer
    interface: Floats  # the active power through each
    change: Floats  # of each voltage since the base case; empty where no bus has a limit on that
    q: Floats  # of each unit

    @classmethod
    def of(cls, network: Network, state: State, before: "Readings | None" = None) -> "Readings":
        """`before` has those of the base case, if this is the state after an outage."""
        case, v = network.case, state.point.v
        branches, live = case.branches, case.buses.in_service & ~network.dark
        live[case.listed_buses or len(live) :] = False
        per_volt = flow_limits(network, v, np.ones(len(branches)))
        v, interface, change = np.where(live, v, np.nan), _NONE, _NONE
        if case.interfaces:
            interface = np.array([each.flow(state.flows) for each in case.interfaces])
        if case.limits_changes:
            change = v - (before.v if before else v)
        return cls(np.abs(state.flows) / per_volt, v, interface, change, state.point.q)

    def at(self, limits: Ints) -> Floats:
        """The value under each of these limits on flows and voltages."""
        return _pick(limits, *self.flow, self.v, self.v, *self._others(), self.q, -self.q)

    def worse_end(self, limits: Ints) -> Floats:
        """The same, but a flow is that of its branch's worse end."""
        flow = self.flow.max(axis=0)
        return _pick(limits, flow, flow, self.v, self.v, *self._others(), self.q, -self.q)

    def _others(self) -> tuple[Floats, ...]:
        """The values under the limits on changes and on interfaces."""
        return -self.change, self.change, self.interface, -self.interface

    def other_severity(self, network: Network) -> float:
        """The worst excess over its tolerance, among changes, interfaces and Mvar."""
        worst = max(
            (x.max() / MVAR_TOLERANCE for _, x in self._mvar_excess(network)), default=-np.inf
        )
        for kind, value, bound in self._other_limits(network):
            relative = on_interface(kind)
            over = (value / bound - 1) / OVERLOAD_TOLERANCE if relative else value - bound
            over = over if relative else over / VOLTAGE_TOLERANCE
            worst = float(np.fmax.reduce(over, initial=worst))
        return worst

    def _other_limits(self, network: Network) -> list[tuple[int, Floats, Floats]]:
        if not self.change.size + self.interface.size:
            return []
        kinds, values = range(Limit.VOLTAGE_DROP, Limit.MVAR_MAX), self._others()
        allowed = _other_bounds(network.case, emergency=network.outage is not None)
        return list(zip(kinds, values, allowed, strict=True))

    def _mvar_excess(self, network: Network) -> list[tuple[int, Floats]]:
        """Only where an island has run out of Mvar. Otherwise a unit at its limit is no fault."""
        if network.unlimited is None or not network.case.reactive_limits:
            return []
        units = network.case.generators
        q = np.where(network.on, self.q, units.q_min)
        sides = (Limit.MVAR_MAX, q - units.q_max), (Limit.MVAR_MIN, units.q_min - q)
        return [(kind, over) for kind, over in sides if over.max() > 0]

    def beyond(self, network: Network, loading: float, voltage: float) -> Ints:
        """The limits that are exceeded by more than this share of a rating, or these p.u.

        A branch has one at most, at its worse end.
        """
        branch = np.flatnonzero(self.flow.max(axis=0) > network.rating * (1 + loading))
        side = self.flow[:, branch].argmax(axis=0)
        low = np.flatnonzero(self.v < network.v_min - voltage)
        high = np.flatnonzero(self.v > network.v_max + voltage)
        others = [
            KINDS
            * np.flatnonzero(x > (top * (1 + loading) if on_interface(kind) else top + voltage))
            + kind
            for kind, x, top in self._other_limits(network)
        ]
        return np.concatenate(
            [
                KINDS * branch + side,
                KINDS * low + Limit.LOW_VOLTAGE,
                KINDS * high + Limit.HIGH_VOLTAGE,
                *others,
                *(KINDS * np.flatnonzero(x > 0) + kind for kind, x in self._mvar_excess(network)),
            ]
        )

    def violations(self, network: Network) -> Ints:
        limits = self.beyond(network, OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE)
        if any(over.max() > MVAR_TOLERANCE for _, over in self._mvar_excess(network)):
            return limits
        return limits[~on_unit(limits)]


def on_flow(limits: Ints) -> Bools:
    return limits % KINDS <= Limit.DESTINATION_FLOW


def on_rating(limits: Ints) -> Bools:
    """Those on a branch or an interface, whose margins are shares of the bound."""
    return _RATED[limits % KINDS]


def bounds(case: Case, limits: Ints, emergency: bool = True) -> Floats:
    """The rating, the voltage or the Mvar of each of these limits."""
    buses, branches = case.buses, case.branches
    if emergency:
        rating, band = branches.emergency_rating, (buses.emergency_v_min, buses.emergency_v_max)
    else:
        rating, band = branches.rating, (buses.v_min, buses.v_max)
    mvar = case.generators.q_max, -case.generators.q_min
    found = _pick(limits, rating, rating, *band, *_other_bounds(case, emergency), *mvar)
    if emergency and case.corrective and (short := limits >= SHORT_TERM).any():
        found[short] = bounds(case.short_term, limits[short] - SHORT_TERM)
    return found


def _other_bounds(case: Case, emergency: bool) -> tuple[Floats, ...]:
    changes = (case.buses.v_drop, case.buses.v_rise) if case.limits_changes else (_NONE, _NONE)
    rating = np.array([x.emergency_rating if emergency else x.rating for x in case.interfaces])
    return *changes, rating, rating


def excess(limits: Ints, values: Floats, bound: Floats) -> Floats:
    """How far each value is on the wrong side of its bound."""
    return np.where(limits % KINDS == Limit.LOW_VOLTAGE, bound - values, values - bound)


def tolerances(limits: Ints, bound: Floats) -> Floats:
    """The excess at which each limit counts as broken."""
    others = np.where(on_unit(limits), MVAR_TOLERANCE, VOLTAGE_TOLERANCE)
    return np.where(on_rating(limits), OVERLOAD_TOLERANCE * bound, others)


def _pick(limits: Ints, *by_kind: Floats) -> Floats:
    """Balance limits get zero."""
    starts = np.cumsum([0, *map(len, by_kind)])
    element, kind = np.divmod(limits % SHORT_TERM, KINDS)
    place = np.where(kind < len(by_kind), starts.take(kind, mode="clip") + element, starts[-1])
    return np.concatenate([*by_kind, [0.0]])[place]
