"""A pypowsybl network in its bus view, and the way back into a copy."""

import copy
from itertools import product
from typing import Any

import pypowsybl

from gridhedge.formats.libraries.powsybl.branches import Branches
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.dc_grids import add_dc_grids
from gridhedge.formats.libraries.powsybl.injections import add_boundaries, add_loads_and_shunts
from gridhedge.formats.libraries.powsybl.limits import Limits
from gridhedge.formats.libraries.powsybl.links import add_hvdc_lines
from gridhedge.formats.libraries.powsybl.schema import refuse_the_rest
from gridhedge.formats.libraries.powsybl.setpoints import set_points
from gridhedge.formats.libraries.powsybl.units import Units
from gridhedge.formats.libraries.powsybl.xiidm import Xiidm
from gridhedge.formats.libraries.tables import Solved, Tables
from gridhedge.formats.text.report import Report


def name_of(network: Any) -> str:
    return str(network.name or network.id)


def _copied(network: Any) -> Any:
    net = copy.deepcopy(network)
    net.per_unit = False
    return net


def _solve(net: Any, report: Report) -> bool:
    """Open Load Flow with its defaults, but for every island and, if it can, more tightly."""
    flow = pypowsybl.loadflow
    starts = flow.VoltageInitMode.UNIFORM_VALUES, flow.VoltageInitMode.DC_VALUES
    tight = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8"}
    model = {"acDcNetwork": "true"} if len(net.get_dc_nodes()) else {}
    for tolerances, start in product((tight, {}), starts):
        parameters = flow.Parameters(
            voltage_init_mode=start,
            component_mode=flow.ComponentMode.ALL_CONNECTED,
            provider_parameters=tolerances | model,
        )
        try:
            ended = [result.status.name for result in flow.run_ac(net, parameters)]
        except pypowsybl.PyPowsyblError:
            continue
        if ended[:1] == ["CONVERGED"]:  # the main island
            failed = sum(status not in ("CONVERGED", "NO_CALCULATION") for status in ended)
            report.count("Smaller islands that pypowsybl's own power flow did not solve", failed)
            return True
    return False


def read(network: Any, place: str, snapshot: None, report: Report) -> Tables:
    tables, net = Tables(place, report), _copied(network)
    equipment = net.get_identifiables()["type"]
    refuse_the_rest(net, equipment, tables)
    tables.solved = _solve(net, report)
    if not tables.solved:
        net = _copied(network)  # a failed power flow wipes the voltages that it came with
    view, xiidm = BusView(net, tables), Xiidm(net)
    branches = Branches(net, view, Limits(net, xiidm, tables), tables)
    branches.add_lines()
    boundaries = branches.add_boundary_lines()
    branches.add_transformers()
    units = Units(net, view, xiidm, tables)
    units.add_plants()
    add_loads_and_shunts(net, view, tables)
    units.add_compensators()
    add_hvdc_lines(net, view, units, equipment, tables)
    add_dc_grids(net, view, units, xiidm, equipment, tables)
    add_boundaries(net, view, units, xiidm, boundaries, tables)
    units.finish()
    return tables


def written(network: Any, tables: Tables, snapshot: None, state: Solved) -> Any:
    net = _copied(network)
    set_points(net, tables, state)
    net.per_unit = network.per_unit
    return net
