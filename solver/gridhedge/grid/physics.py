"""AC branch flows and bus balances."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.runtime.compiling import compiled

_TERMS = 11
SINE = np.array([(-1) ** k / factorial(2 * k + 1) for k in range(_TERMS)][::-1])
COSINE = np.array([(-1) ** k / factorial(2 * k) for k in range(_TERMS)][::-1])


@dataclass(frozen=True, eq=False)
class State:
    """An operating point with its flows, and the power that is left over at each bus."""

    point: OperatingPoint
    flows: Complexes
    imbalance: Complexes


@compiled
def phasors(v: Floats, theta: Floats) -> Complexes:
    """v * exp(j * theta) to rounding, by a series on the half angle, which vectorises."""
    phasor = np.empty(len(v), dtype=np.complex128)
    for i in range(len(v)):
        half = 0.5 * theta[i] - np.pi * np.rint(theta[i] * (0.5 / np.pi))
        sine = cosine = 0.0
        for k in range(_TERMS):
            sine = sine * (half * half) + SINE[k]
            cosine = cosine * (half * half) + COSINE[k]
        sine *= half
        phasor[i] = complex(v[i] * (1 - 2 * sine * sine), v[i] * (2 * sine * cosine))
    return phasor


def branch_flows(network: Network, v: Floats, theta: Floats) -> Complexes:
    """Power entering each branch: one row for the origins and one for the destinations."""
    branches = network.case.branches
    ends = branches.origin, branches.destination
    return _flows(*ends, branches.admittances, network.closed, phasors(v, theta))


@compiled
def _flows(origin: Ints, destination: Ints, y: Complexes, closed: Bools, u: Complexes) -> Complexes:
    flows = np.empty((2, len(origin)), dtype=np.complex128)
    for e in range(len(origin)):
        uo, ud = u[np.uint64(origin[e])], u[np.uint64(destination[e])]
        flows[0, e] = uo * (y[0, e] * uo + y[1, e] * ud).conjugate() if closed[e] else 0j
        flows[1, e] = ud * (y[2, e] * uo + y[3, e] * ud).conjugate() if closed[e] else 0j
    return flows


def flow_limits(network: Network, v: Floats, rating: Floats | None = None) -> Floats:
    """The apparent power allowed at each branch end, laid out as `branch_flows`."""
    branches, rating = network.case.branches, network.rating if rating is None else rating
    return _limits(branches.origin, branches.destination, rating, branches.limits_current, v)


@compiled
def _limits(origin: Ints, destination: Ints, rating: Floats, current: Bools, v: Floats) -> Floats:
    limits = np.empty((2, len(origin)))
    for e in range(len(origin)):
        limits[0, e] = rating[e] * (v[np.uint64(origin[e])] if current[e] else 1.0)
        limits[1, e] = rating[e] * (v[np.uint64(destination[e])] if current[e] else 1.0)
    return limits


@compiled
def overloads(flows: Complexes, limits: Floats) -> Floats:
    """Flow beyond the limit at the worse end of each branch. Negative is margin."""
    worst = np.empty(flows.shape[1])
    for e in range(len(worst)):
        near = np.sqrt(flows[0, e].real ** 2 + flows[0, e].imag ** 2) - limits[0, e]
        far = np.sqrt(flows[1, e].real ** 2 + flows[1, e].imag ** 2) - limits[1, e]
        worst[e] = np.maximum(near, far)
    return worst


def demand(network: Network, v: Floats, theta: Floats, b: Floats, flows: Complexes) -> Complexes:
    """What the load, the shunts and the branches draw from each bus."""
    branches, load = network.case.branches, network.load_at(theta)
    drawn = _drawn(load, network.shunt, b, v, branches.origin, branches.destination, flows)
    drawn[network.dark] = 0
    return drawn


@compiled
def _drawn(
    load: Complexes,
    shunt: Complexes,
    b: Floats,
    v: Floats,
    origin: Ints,
    destination: Ints,
    flows: Complexes,
) -> Complexes:
    drawn = np.empty(len(v), dtype=np.complex128)
    for i in range(len(v)):
        square = v[i] * v[i]
        drawn[i] = load[i] + complex(shunt[i].real * square, -(shunt[i].imag + b[i]) * square)
    for e in range(len(origin)):
        drawn[np.uint64(origin[e])] += flows[0, e]
        drawn[np.uint64(destination[e])] += flows[1, e]
    return drawn


def imbalance(network: Network, point: OperatingPoint, flows: Complexes) -> Complexes:
    """Surplus at each bus: positive is production shed, negative is load shed."""
    drawn = demand(network, point.v, point.theta, point.b, flows)
    return _surplus(drawn, network.case.generators.bus, network.on, point.p, point.q)


@compiled
def _surplus(drawn: Complexes, bus: Ints, on: Bools, p: Floats, q: Floats) -> Complexes:
    surplus = -drawn
    for g in range(len(bus)):
        surplus[bus[g]] += complex(p[g] * on[g], q[g] * on[g])
    return surplus


def loading(network: Network, point: OperatingPoint) -> Floats:
    """Flow over limit, at the worse end of each branch."""
    return loading_at(network.at(point), point.v, point.theta)


def loading_at(network: Network, v: Floats, theta: Floats) -> Floats:
    flows = np.abs(branch_flows(network, v, theta))
    return (flows / np.maximum(flow_limits(network, v), 1e-9)).max(axis=0)
