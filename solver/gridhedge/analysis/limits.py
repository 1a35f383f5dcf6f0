"""A state's flows and voltages, set against their limits."""

from dataclasses import dataclass

import numpy as np

from gridhedge.analysis.tuning import OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import State, flow_limits


@dataclass(frozen=True, eq=False)
class Readings:
    """What the limits apply to, in p.u."""

    # At each end of each branch. For a limit on current, this is the flow at nominal voltage.
    flow: Floats
    v: Floats  # NaN at a bus that is dark, or is the star point of a transformer

    @classmethod
    def of(cls, network: Network, state: State) -> "Readings":
        case, v = network.case, state.point.v
        branches, live = case.branches, case.buses.in_service & ~network.dark
        live[case.listed_buses or len(live) :] = False
        per_volt = flow_limits(network, v, np.ones(len(branches)))
        return cls(np.abs(state.flows) / per_volt, np.where(live, v, np.nan))

    def at(self, limits: Ints) -> Floats:
        """The value under each of these limits on flows and voltages."""
        return _pick(limits, *self.flow, self.v, self.v)

    def worse_end(self, limits: Ints) -> Floats:
        """The same, but a flow is that of its branch's worse end."""
        flow = self.flow.max(axis=0)
        return _pick(limits, flow, flow, self.v, self.v)

    def beyond(self, network: Network, loading: float, voltage: float) -> Ints:
        """The limits that are exceeded by more than this share of a rating, or these p.u.

        A branch has one at most, at its worse end.
        """
        branch = np.flatnonzero(self.flow.max(axis=0) > network.rating * (1 + loading))
        side = self.flow[:, branch].argmax(axis=0)
        low = np.flatnonzero(self.v < network.v_min - voltage)
        high = np.flatnonzero(self.v > network.v_max + voltage)
        return np.concatenate(
            [
                KINDS * branch + side,
                KINDS * low + Limit.LOW_VOLTAGE,
                KINDS * high + Limit.HIGH_VOLTAGE,
            ]
        )

    def violations(self, network: Network) -> Ints:
        return self.beyond(network, OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE)


def on_flow(limits: Ints) -> Bools:
    return limits % KINDS <= Limit.DESTINATION_FLOW


def bounds(case: Case, limits: Ints, emergency: bool = True) -> Floats:
    """The rating or the voltage of each of these limits."""
    buses, branches = case.buses, case.branches
    if emergency:
        rating, band = branches.emergency_rating, (buses.emergency_v_min, buses.emergency_v_max)
    else:
        rating, band = branches.rating, (buses.v_min, buses.v_max)
    return _pick(limits, rating, rating, *band)


def excess(limits: Ints, values: Floats, bound: Floats) -> Floats:
    """How far each value is on the wrong side of its bound."""
    return np.where(limits % KINDS == Limit.LOW_VOLTAGE, bound - values, values - bound)


def tolerances(limits: Ints, bound: Floats) -> Floats:
    """The excess at which each limit counts as broken."""
    return np.where(on_flow(limits), OVERLOAD_TOLERANCE * bound, VOLTAGE_TOLERANCE)


def _pick(limits: Ints, *by_kind: Floats) -> Floats:
    """Balance limits get zero."""
    starts = np.cumsum([0, *map(len, by_kind)])
    element, kind = np.divmod(limits, KINDS)
    place = np.where(kind < len(by_kind), starts.take(kind, mode="clip") + element, starts[-1])
    return np.concatenate([*by_kind, [0.0]])[place]
