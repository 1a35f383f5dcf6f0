"""How far below a dispatch's score the best one can lie."""

import numpy as np

from gridhedge.errors import InputError, SolveError
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.links import link_name
from gridhedge.grid.network import Network

# Where Clarabel stops early, its bound is still given if it is within this share of its objective.
CLOSE_ENOUGH = 1e-3


def lower_bound(case: Case, hard_limits: bool = False) -> float:
    """A score in $/h that no dispatch of the case can beat.

    It comes from the second-order cone relaxation of the base case. Contingencies only add to
    the score, so the gap to a dispatch includes the whole price of security.

    Parameters
    ----------
    hard_limits
        Forbid imbalance and overload, as PGLib does. The result then bounds the cost of the
        dispatches that have neither, and may lie above the best score.
    """
    buses = case.buses
    for i in np.flatnonzero(~np.isfinite(buses.v_max) | (buses.v_min < 0))[:1]:
        raise InputError(
            f"Bus {buses.number[i]} of {case.name} has the voltage band {buses.v_min[i]:g} to "
            f"{buses.v_max[i]:g} p.u., and a bound needs finite limits that are not negative. "
            "Correct the band, or set one for every bus with --voltage-band."
        )
    if links := Network(case).emulation:
        raise InputError(
            f"{link_name(case, links.terminals[0, 0])} of {case.name} emulates AC, and the "
            "relaxation has no angles for it to follow. Leave out the bound, or give the link a "
            "fixed schedule."
        )
    from gridhedge.relaxation.model import Relaxation

    relaxation = Relaxation(case, hard_limits)
    found = relaxation.program.solve(relaxation.unit)
    if found.status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        remedy = (
            "Ask for the bound without hard limits, which puts a price on what cannot be met."
            if hard_limits
            else "Loosen the limits on angles, interfaces or groups of units."
        )
        raise SolveError(
            f"No dispatch of {case.name} meets its hard limits, even in the relaxation. {remedy}"
        )
    close = abs(found.objective - found.bound) <= CLOSE_ENOUGH * abs(found.objective)
    if not np.isfinite(found.bound) or not (close or found.status in ("Solved", "AlmostSolved")):
        raise SolveError(
            f"Clarabel did not solve the relaxation of {case.name} ({found.status}), so there is "
            "no bound. Look for extreme impedances, limits or costs in the case."
        )
    return found.bound
