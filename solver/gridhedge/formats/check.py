"""A summary of a case as it was read, and the power mismatch of its recorded state."""

from typing import Any

import numpy as np

from gridhedge.arrays import Complexes, Floats
from gridhedge.formats.build.draft import ties
from gridhedge.grid.case import Case
from gridhedge.grid.devices import sum_at
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, imbalance
from gridhedge.grid.topology import Topology

_SOLVER_TOLERANCE_MVA = 0.2  # PSS/E stops at 0.1 MW and 0.1 Mvar
_VOLTAGE_ROUNDING = 1e-5  # per unit: RAW files have five decimals
_WORST_LISTED = 5


def mismatch(case: Case) -> tuple[Complexes, Floats]:
    """The surplus at each bus in the file's own state, and how much rounding explains, in MVA.

    Voltages say nothing of the flow in a line of next to no impedance, so the buses that such
    lines join count as one, at the first of them.
    """
    network, state, branches = Network(case), case.recorded, case.branches
    surplus = imbalance(network, state, branch_flows(network, state.v, state.theta))
    admittance = np.abs(branches.series) * branches.in_service
    tie = ties(branches) & branches.in_service
    count = len(case.buses)
    group = Topology(count, branches.origin, branches.destination, tie).island
    first = np.unique(group, return_index=True)[1][group]
    ends = first[np.r_[branches.origin, branches.destination]]
    stiffness = np.bincount(ends, np.tile(admittance * ~tie, 2), count)
    explained = _SOLVER_TOLERANCE_MVA + _VOLTAGE_ROUNDING * stiffness * case.base_mva
    return sum_at(count, first, surplus) * case.base_mva, explained


def summarise(case: Case) -> dict[str, Any]:
    """Counts, warnings and the power mismatch at the file's own voltages, ready for JSON.

    A mismatch near zero proves that branches and shunts were read as their writer meant them.
    A large one mostly means that the file holds no solved state.
    """
    buses, listed = case.buses, case.listed_buses or len(case.buses)
    surplus, explained = mismatch(case)
    size = np.abs(surplus)
    order = np.argsort(-size, kind="stable")
    unbalanced = order[(size > explained)[order]]
    return {
        "name": case.name,
        "buses": listed,
        "generators": len(case.generators),
        "branches": len(case.branches),
        "contingencies": len(case.outages),
        "load_mw": float(buses.load.real.sum() * case.base_mva),
        "located_buses": int(np.isfinite(buses.latitude[:listed]).sum()),
        "islands": case.islands,
        "max_mismatch_mva": float(size[order[0]]),
        "max_mismatch_bus": int(buses.number[order[0]]),
        "total_mismatch_mva": float(size.sum()),
        "unbalanced_buses": len(unbalanced),
        "worst_mismatches": [
            {
                "bus": int(buses.number[i]),
                "mw": float(surplus[i].real),
                "mvar": float(surplus[i].imag),
            }
            for i in unbalanced[:_WORST_LISTED]
        ],
        "warnings": list(case.warnings),
    }
