"""The detailed DC grids of a pypowsybl network, as the power that each converter draws."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.units import Units
from gridhedge.formats.libraries.powsybl.xiidm import Xiidm
from gridhedge.formats.libraries.tables import Tables, numbers

_TABLE = "converters"
_ITERATIONS = 100
_TOLERANCE = 1e-6  # MW, kV and kA


def add_dc_grids(
    net: Any, view: BusView, units: Units, xiidm: Xiidm, equipment: pd.Series, tables: Tables
) -> None:
    """Each connected DC grid is one link, named by its first converter."""
    keys = equipment.index[
        equipment.isin(("VOLTAGE_SOURCE_CONVERTER", "LINE_COMMUTATED_CONVERTER"))
    ]
    if not len(keys):
        return
    rows, terminals = xiidm.attributes(sorted(keys)), net.get_terminals()
    terminals = terminals[terminals.index.isin(keys) & terminals.bus_id.isin(view.buses.index)]
    closed = (rows.dcConnected1 == "true") & (rows.dcConnected2 == "true")
    rows = rows[closed & rows.index.isin(terminals.index)]
    other = ~rows.controlMode.isin(("P_PCC", "V_DC"))
    tables.refuse("its droop on the DC voltage", _TABLE, rows, other)
    model = rows.reindex(columns=["reactiveModel"]).reactiveModel
    tables.refuse("its calculated power factor", _TABLE, rows, model == "CALCULATED_POWER_FACTOR")
    p = _drawn(net, rows)
    if p is None:
        raise tables.report.fatal(
            tables.place,
            "its DC grid has no solution. Give each DC circuit one converter that holds its "
            "voltage, and a path for its current.",
        )

    vsc = net.get_voltage_source_converters(all_attributes=True)
    vsc = vsc.assign(
        bus_id=vsc.bus1_id,
        bus_breaker_bus_id=vsc.bus_breaker_bus1_id,
        connected=vsc.connected1,
        local_target_v=vsc.local_target_v_ac,
        local_target_q=-vsc.local_target_q,
        q=vsc.q_ac,
    )[vsc.index.isin(rows.index)]
    q_range = xiidm.reactive_range(vsc.index, -pd.Series(p, rows.index)[vsc.index].to_numpy())
    unit = units.add_converters("voltage_source_converters", vsc, q_range)

    power = p + 1j * np.abs(p * np.tan(np.arccos(numbers(rows, "powerFactor", 1.0))))
    grid = net.get_dc_buses().dc_component[net.get_dc_nodes().dc_bus_id[rows.dcNode1]].to_numpy()
    name = rows.index.to_series().groupby(grid).transform("first")
    ends = terminals[terminals.index.isin(rows.index)]
    bridges = ends.groupby(level=0).size()  # a converter with two AC terminals loads them alike
    tables.add(
        "dc_terminals",
        _TABLE,
        ends,
        id=name[ends.index],
        bus=view.position[ends.bus_id],
        kind="multi-terminal",
        power=(pd.Series(power, rows.index) / bridges)[ends.index],
        unit=unit.reindex(ends.index, fill_value=-1),
    )
    tables.note("Converters of a DC grid held at their MW, which count as load", "", rows)


def _drawn(net: Any, converters: pd.DataFrame) -> Floats | None:
    """The MW that each draws from the AC grid, in kV and kA on the DC side. None if none fit.

    The circuit is linear but for the converters that hold their MW, whose currents are iterated.
    """
    lines, switches, grounds = net.get_dc_lines(), net.get_dc_switches(), net.get_dc_grounds()
    paths = pd.concat(
        [
            lines[lines.connected1 & lines.connected2],
            switches[~switches.open],
            grounds[grounds.connected].rename(columns={"dc_node_id": "dc_node1_id"}),
        ]
    )
    nodes = net.get_dc_nodes().index.to_numpy(object)[:, None]
    first = np.r_[converters.dcNode1.to_numpy(object), paths.dc_node1_id.to_numpy(object)]
    second = np.r_[converters.dcNode2.to_numpy(object), paths.dc_node2_id.to_numpy(object)]
    incidence = (nodes == first) - (nodes == second).astype(float)

    # The unknowns are the current through each converter and each path, and then the voltages.
    count, holds_mw = len(converters), (converters.controlMode != "V_DC").to_numpy(bool)
    laws = np.c_[-np.diag(np.r_[np.zeros(count), numbers(paths, "r")]), incidence.T]
    laws[np.flatnonzero(holds_mw)] = np.eye(count, laws.shape[1])[holds_mw]
    matrix = np.r_[laws, np.c_[incidence, np.zeros((len(nodes), len(nodes)))]]
    inverse = np.linalg.pinv(matrix)  # a circuit with no ground floats
    known = np.zeros(len(matrix))
    known[:count] = np.where(holds_mw, 0.0, numbers(converters, "targetVdc"))
    target = numbers(converters, "targetP")
    idle, switching, resistive = (
        numbers(converters, f"{kind}Loss", 0.0) for kind in ("idle", "switching", "resistive")
    )
    for _ in range(_ITERATIONS):
        x = inverse @ known
        current, across = x[:count], x[len(first) :] @ incidence[:, :count]
        p = idle + 1e3 * switching * np.abs(current) + resistive * current**2 - across * current
        excess = np.where(holds_mw, p - target, 0.0)
        if np.abs(np.r_[excess, matrix @ x - known]).max() < _TOLERANCE:
            return np.asarray(p)
        known[:count] += np.divide(excess, across, out=np.zeros(count), where=holds_mw)
    return None
