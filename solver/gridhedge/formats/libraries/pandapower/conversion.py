"""pandapower's own conversion of a network to matrices, and its own power flow on those.

These are the steps of `runpp` up to its result tables, which it cannot fill under pandas 3.
"""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.powerflow import _run_pf_algorithm
from pandapower.pypower import idx_bus, idx_gen
from pandapower.results import _copy_results_ppci_to_ppc

from gridhedge.arrays import Complexes, Floats, Ints

_ITERATIONS = 50


@dataclass(frozen=True)
class Converted:
    net: Any  # a copy, in which each DC line has become two rows at the end of `gen`
    ppc: dict[str, Any]
    demand: Complexes  # at each row of the bus matrix, in MVA at nominal voltage
    solved: bool

    @property
    def lookups(self) -> dict[str, Any]:
        return self.net._pd2ppc_lookups

    @property
    def base_mva(self) -> float:
        return float(self.ppc["baseMVA"])

    def rows(self, buses: Any) -> Ints:
        """Of the bus matrix. Buses that closed switches join share one."""
        return self.lookups["bus"][np.asarray(buses, dtype=np.int64)].astype(np.int64)

    def branch_rows(self, table: str) -> Floats:
        first, last = self.lookups["branch"].get(table, (0, 0))
        return self.ppc["branch"][first:last].real

    def output(self, table: str) -> Complexes:
        """Of each row of `gen` or `ext_grid` in the power flow; NaN where there is none."""
        rows, found = self.net[table], np.full(len(self.net[table]), np.nan, dtype=complex)
        if self.solved and (on := np.asarray(self.net._is_elements[table], dtype=bool)).any():
            own = self.ppc["gen"][self.lookups[table][rows.index.to_numpy()[on]]]
            found[on] = own[:, idx_gen.PG] + 1j * own[:, idx_gen.QG]
        return found


def convert(network: Any) -> Converted:
    net = copy.deepcopy(network)
    parameters = inspect.signature(pandapower.runpp).parameters.values()
    options = {each.name: each.default for each in parameters if each.default is not each.empty}
    options.pop("run_control", None)
    fixed = {"calculate_voltage_angles": True, "check_connectivity": True, "algorithm": "nr"}
    fixed |= {"init": "auto", "max_iteration": _ITERATIONS, "numba": False, "lightsim2grid": False}
    fixed |= {"neglect_open_switch_branches": False, "recycle": None}
    # The user's own `user_pf_options`, such as the transformer model, hold for the rest.
    _init_runpp_options(net, **(options | fixed), passed_parameters=fixed)
    _add_auxiliary_elements(net)
    kinds = "bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"
    net._pd2ppc_lookups = {kind: np.array([], dtype=np.int64) for kind in kinds}
    ppc, internal = _pd2ppc(net)
    if not isinstance(net._pd2ppc_lookups["branch"], dict):
        net._pd2ppc_lookups["branch"] = {}
    demand = ppc["bus"][:, idx_bus.PD] + 1j * ppc["bus"][:, idx_bus.QD]
    try:
        result = _run_pf_algorithm(internal, net["_options"], VERBOSE=0)
    except (np.linalg.LinAlgError, FloatingPointError, RuntimeError):
        result = {"success": False}
    if solved := bool(result["success"]):
        ppc = _copy_results_ppci_to_ppc(result, ppc, "pf")
    return Converted(net, ppc, demand, solved)


def table_of(net: Any, name: str) -> pd.DataFrame:
    """Older releases lack some tables."""
    return net[name] if name in net else pd.DataFrame({"in_service": []}, dtype=bool)
