"""What was read, and whether it hangs together."""

from typing import Any

import numpy as np

from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.grid.physics import branch_flows, imbalance


def summarise(case: Case) -> dict[str, Any]:
    """Counts, warnings and the power mismatch at the file's own voltages, ready for JSON."""
    network, state = Network(case), case.recorded
    mva = imbalance(network, state, branch_flows(network, state.v, state.theta)) * case.base_mva
    worst = int(np.abs(mva).argmax())
    return {
        "name": case.name,
        "buses": case.listed_buses or len(case.buses),
        "generators": len(case.generators),
        "branches": len(case.branches),
        "contingencies": len(case.outages),
        "load_mw": float(case.buses.load.real.sum() * case.base_mva),
        "max_mismatch_mva": float(abs(mva[worst])),
        "max_mismatch_bus": int(case.buses.number[worst]),
        "total_mismatch_mva": float(np.abs(mva).sum()),
        "warnings": list(case.warnings),
    }
