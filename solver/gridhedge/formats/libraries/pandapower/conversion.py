"""pandapower's own conversion of a network to matrices, and its own power flow on those.

These are the steps of `runpp`, taken singly to keep the matrices from before the power flow, and
the generators that stand for DC lines.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.powerflow import _run_pf_algorithm
from pandapower.pypower import idx_bus
from pandapower.results import _copy_results_ppci_to_ppc, _extract_results, init_results

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.formats.libraries.pandapower.schema import defaults_of
from gridhedge.formats.libraries.tables import numbers

_ITERATIONS = 50
_FACTS = "svc", "ssc", "vsc", "tcsc"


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

    @property
    def tcsc_angles(self) -> Floats:
        """In degrees: those of the power flow, or else the stated ones."""
        tcsc, column = self.net.tcsc, "thyristor_firing_angle_degree"
        return numbers(self.net.res_tcsc.reindex(tcsc.index), column, numbers(tcsc, column))

    def rows(self, buses: Any) -> Ints:
        """Of the bus matrix. Buses that closed switches join share one."""
        return self.lookups["bus"][np.asarray(buses, dtype=np.int64)].astype(np.int64)

    def branch_rows(self, table: str) -> Floats:
        first, last = self.lookups["branch"].get(table, (0, 0))
        return self.ppc["branch"][first:last].real

    def result(self, table: str) -> Complexes:
        """The power of each row in the power flow, by its table's sign; NaN where it has none."""
        rows = self.net[f"res_{table}"].reindex(self.net[table].index)
        if not self.solved:
            return np.full(len(rows), np.nan, dtype=complex)
        return numbers(rows, "p_mw", 0.0) + 1j * numbers(rows, "q_mvar", 0.0)

    def voltage_dependence(self, rows: Ints) -> tuple[Complexes, Complexes]:
        """The parts of the demand at these buses that are constant current and constant impedance.

        The real parts are for MW, and the imaginary ones for Mvar. pandapower takes the mean of a
        bus's loads, and applies it to every fixed power there, even to a static generator's.
        """
        bus = self.ppc["bus"][rows]
        current = bus[:, idx_bus.CID_P] + 1j * bus[:, idx_bus.CID_Q]
        return current, bus[:, idx_bus.CZD_P] + 1j * bus[:, idx_bus.CZD_Q]


def _start(network: Any) -> dict[str, list[float]]:
    """The voltages of the network without its FACTS devices, if it has any.

    pandapower starts flat with those, and behind a phase shift may then end near 0 p.u.
    """
    if not any(network[table].in_service.any() for table in _FACTS):
        return {}
    bare = copy.deepcopy(network)
    for table in (*_FACTS, "bus_dc", "line_dc"):
        bare[table]["in_service"] = False
    buses = convert(bare).net.res_bus.reindex(network.bus.index)
    return {
        "init_vm_pu": numbers(buses, "vm_pu", 1).tolist(),
        "init_va_degree": numbers(buses, "va_degree", 0).tolist(),
    }


def convert(network: Any) -> Converted:
    net = copy.deepcopy(network)
    options = defaults_of(pandapower.runpp)
    fixed = {"check_connectivity": True, "algorithm": "nr", "max_iteration": _ITERATIONS}
    fixed |= {"init": "auto", "init_vm_pu": None, "init_va_degree": None, "recycle": None}
    fixed |= {"numba": False, "lightsim2grid": False, "only_v_results": False, "tdpf": False}
    fixed |= _start(network)
    # The user's own `user_pf_options`, such as the transformer model, hold for the rest.
    _init_runpp_options(net, **(options | fixed), passed_parameters=fixed)
    _add_auxiliary_elements(net)
    init_results(net)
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
        net["_ppc"] = copy.deepcopy(ppc)  # the next step blanks the buses that are out of service
        _extract_results(net, net["_ppc"])
    return Converted(net, ppc, demand, solved)
