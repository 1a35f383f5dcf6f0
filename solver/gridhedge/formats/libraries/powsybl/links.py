"""The HVDC lines of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.units import Units
from gridhedge.formats.libraries.tables import Tables, flags, numbers

_PASSIVE = "HVDC_CONVERTER_STATION", "BUSBAR_SECTION"


def add_hvdc_lines(
    net: Any, view: BusView, units: Units, equipment: pd.Series, tables: Tables
) -> None:
    """A line keeps its MW, unless it emulates AC between voltage source converters of one grid."""
    lines = net.get_hvdc_lines(all_attributes=True)
    vsc = net.get_vsc_converter_stations(all_attributes=True)
    unit = units.add_converters("vsc_converter_stations", vsc)
    if not len(lines):
        return
    stations = pd.concat([vsc, net.get_lcc_converter_stations(all_attributes=True)])
    ends = [stations.loc[lines[f"converter_station{side}_id"]] for side in "12"]
    on = np.all([view.connected(end) & _has_company(net, end, equipment) for end in ends], axis=0)
    is_vsc = ends[0].index.isin(vsc.index) & ends[1].index.isin(vsc.index)

    control = net.get_extensions("hvdcAngleDroopActivePowerControl").reindex(lines.index)
    grids = [numbers(view.buses.reindex(end.bus_id), "synchronous_component") for end in ends]
    emulates = flags(control, "enabled") & is_vsc & (grids[0] == grids[1])
    droop = np.where(emulates, np.degrees(numbers(control, "droop")), 0.0)  # it is per degree
    offset = np.where(emulates, numbers(control, "p0"), 0.0)
    stated = net.get_extensions("hvdcOperatorActivePowerRange").reindex(lines.index)
    most = [
        numbers(stated, f"opr_from_{way}", numbers(lines, "max_p"))
        for way in ("cs1_to_cs2", "cs2_to_cs1")
    ]
    forward = lines.converters_mode.str.startswith("SIDE_1_RECTIFIER").to_numpy(bool)
    flow = np.where(forward, 1, -1) * numbers(lines, "target_p")
    flow = np.where(emulates, offset.clip(-most[1], most[0]), flow)
    # A line-commutated link is not reversed.
    most = [np.where(is_vsc | (forward == (k == 0)), most[k], 0.0) for k in (0, 1)]

    kept = [1 - numbers(end, "loss_factor") / 100 for end in ends]
    kv = numbers(lines, "nominal_v")
    # With these, an end that draws p delivers p * kept[0] * kept[1] - ohms * (p / kv)**2.
    ohms = [numbers(lines, "r") * kept[k] ** 2 * kept[1 - k] for k in (0, 1)]
    for k, (end, sign) in enumerate(zip(ends, (1, -1), strict=True)):
        sent = sign * flow
        p = np.where(sent > 0, sent, sent * kept[0] * kept[1] + ohms[1 - k] * (sent / kv) ** 2)
        p = -view.given(end, "p", -p)
        # It draws Mvar in both directions, though CGMES gives an inverter a negative factor.
        q = np.abs(p * np.tan(np.arccos(numbers(end, "power_factor", 1.0))))
        tables.add(
            "dc_terminals",
            "hvdc_lines",
            lines,
            bus=view.at(end),
            in_service=on,
            kind=np.where(is_vsc, "vsc", "two-terminal"),
            power=p + 1j * q,
            p_min=-most[1 - k],
            p_max=most[k],
            loss_rate=1 - kept[0] * kept[1],
            resistance_ohm=ohms[k],
            dc_kv=kv,
            angle_droop=droop,
            angle_offset=sign * offset,
            unit=unit.reindex(end.index, fill_value=-1),
        )
    tables.note("HVDC lines held at their MW, which count as load", "", lines, on & (droop == 0))


def _has_company(net: Any, stations: pd.DataFrame, equipment: pd.Series) -> Bools:
    """A converter with nothing else at its bus, or only a fictitious load, carries no power."""
    terminals, loads = net.get_terminals(), net.get_loads(attributes=["fictitious", "type"])
    unreal = loads.index[loads.fictitious | (loads["type"] == "FICTITIOUS")]
    passive = terminals.index.isin([*equipment.index[equipment.isin(_PASSIVE)], *unreal])
    return stations.bus_id.isin(terminals.bus_id[~passive]).to_numpy(bool)
