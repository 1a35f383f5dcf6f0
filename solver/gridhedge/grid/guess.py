"""Where the first solve of a case starts."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, diags_array, eye_array

from gridhedge.arrays import Floats
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network

VOLTAGE_PULL = 10.0  # toward the middle of the band, as a per-unit admittance
ANGLE_PULL = 1e-6  # only keeps the matrix regular


def first_guess(network: Network) -> OperatingPoint:
    """The file's state or, if that is a flat start, one that drives little through the branches.

    At a flat start, a stiff transformer with a tap or a shift carries a hundred times its rating,
    and the solvers seldom recover from that.
    """
    from scipy.sparse.linalg import spsolve

    case, e = network.case, np.flatnonzero(network.closed)
    branches, recorded = case.branches, case.recorded
    if not len(e) or np.ptp(recorded.theta[case.buses.in_service]) > 0:
        return recorded
    stiffness, buses = diags_array(np.abs(branches.series[e])), len(case.buses)
    entries = np.tile(np.arange(len(e)), 2), np.r_[branches.origin[e], branches.destination[e]]

    def fit(ratio: Floats, step: Floats, pull: float, toward: Floats) -> Floats:
        """Least squares on ratio * origin - destination = step, weighted by admittance."""
        across = csc_array((np.r_[ratio, -np.ones(len(e))], entries), (len(e), buses))
        normal = across.T @ stiffness @ across + pull * eye_array(buses)
        return spsolve(normal.tocsc(), across.T @ (stiffness @ step) + pull * toward)

    tap, middle = branches.tap[e], (network.v_min + network.v_max) / 2
    v = fit(1 / np.abs(tap), np.zeros(len(e)), VOLTAGE_PULL, middle)
    turn = fit(np.ones(len(e)), np.angle(tap), ANGLE_PULL, np.zeros(buses))
    turn -= turn[network.references][network.island]
    live = case.buses.in_service
    return replace(recorded, v=np.where(live, v, recorded.v), theta=recorded.theta + live * turn)


def clipped_guess(network: Network) -> OperatingPoint:
    """The first guess within its bounds: a dispatch that takes no solver."""
    point, buses, units = first_guess(network), network.case.buses, network.case.generators
    return replace(
        point,
        v=np.clip(point.v, network.v_min, network.v_max),
        b=np.clip(point.b, buses.switched_min, buses.switched_max),
        p=np.clip(point.p, units.p_min, units.p_max) * network.on,
        q=np.clip(point.q, units.q_min, units.q_max) * network.on,
    )
