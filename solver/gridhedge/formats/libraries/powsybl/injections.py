"""The loads, shunts and boundary exchanges of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.units import Units, stopped
from gridhedge.formats.libraries.powsybl.xiidm import Xiidm
from gridhedge.formats.libraries.tables import Tables, flags, numbers


def add_loads_and_shunts(net: Any, view: BusView, tables: Tables) -> None:
    rows = net.get_loads(all_attributes=True)
    view.add("loads", "loads", rows, power=numbers(rows, "p0") + 1j * numbers(rows, "q0"))
    power = numbers(view.buses, "fictitious_p0", 0) + 1j * numbers(view.buses, "fictitious_q0", 0)
    columns = {"bus": view.position[power != 0], "power": power[power != 0]}
    tables.add("loads", "buses", view.buses[power != 0], **columns)
    rows = net.get_shunt_compensators(all_attributes=True)
    admittance = (numbers(rows, "g") + 1j * numbers(rows, "b")) * view.kv(rows) ** 2
    view.add("shunts", "shunt_compensators", rows, admittance=admittance)
    movable = flags(rows, "regulating") | (numbers(rows, "max_section_count") > 1)
    tables.note("Shunts held at their sections", "", rows, view.connected(rows) & movable)


def add_boundaries(
    net: Any, view: BusView, units: Units, xiidm: Xiidm, rows: pd.DataFrame, tables: Tables
) -> None:
    """The exchange at a boundary is fixed. Its generation may hold the voltage there."""
    made = net.get_boundary_lines_generation().reindex(rows.index)
    p, q = numbers(made, "target_p", 0.0), numbers(made, "target_q", 0.0)
    holds = flags(made, "voltage_regulator_on") & ~stopped(p, numbers(made, "min_p"))
    power = numbers(rows, "p0") - p + 1j * (numbers(rows, "q0") - np.where(holds, 0.0, q))
    view.add("loads", "boundary_lines", rows, bus=rows.boundary, power=power)
    what = "Boundary lines held at their exchange, as loads on buses of their own"
    tables.note(what, "", rows, view.connected(rows))
    own = rows.assign(
        regulating=True,
        regulation_mode="VOLTAGE",
        regulated_bus_id=rows.bus_id,
        local_target_v=made.target_v,
        q=-numbers(rows, "q0") - numbers(rows, "boundary_q"),
    )[holds]
    q_range, bus = xiidm.reactive_range(own.index, p[holds]), own.boundary.to_numpy()
    units.add("boundary_lines", own, q[holds], q_range, bus=bus, is_equivalent=True)
