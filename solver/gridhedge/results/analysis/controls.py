"""The tables of actions and of adjustable equipment."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridhedge.analysis.outcomes import BASE, Outcomes
from gridhedge.analysis.responses import actions_of
from gridhedge.grid.case import Case
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.links import link_name
from gridhedge.grid.equipment.settings import adjustables, settings_at
from gridhedge.grid.limits import branch_name, unit_name
from gridhedge.results.analysis.labels import labels_of
from gridhedge.store.record import Record

_ACTIONS = {
    **dict.fromkeys(("contingency", "control", "element"), "str"),
    **{"before": float, "after": float, "unit": "str", "bus_name": "str"},
}
_CONTROLS = {
    **dict.fromkeys(("control", "element", "bus_name", "unit"), "str"),
    **dict.fromkeys(("min", "max"), float),
    **{"steps": int, "file": float, "acopf": float, "scacopf": float, "moved": bool},
}


class ControlWords(NamedTuple):
    control: str
    element: str
    bus_name: str
    unit: str
    scale: float  # from p.u. or radians to that unit


def control_words(case: Case, kind: int, element: int) -> ControlWords:
    names, mva = case.buses.name, case.base_mva
    if kind == Kind.OUTPUT:
        name = names[case.generators.bus[element]]
        return ControlWords("output", unit_name(case, element), str(name), "MW", mva)
    if kind == Kind.SHUNT:
        bus = f"bus {case.buses.number[element]}"
        return ControlWords("shunt", bus, str(names[element]), "Mvar", mva)
    if kind == Kind.LINK:
        name = names[case.devices.dc_terminals.bus[element]]
        return ControlWords("hvdc", link_name(case, element), str(name), "MW", mva)
    where = branch_name(case, element), str(names[case.branches.origin[element]])
    if kind == Kind.TAP:
        return ControlWords("tap", *where, "p.u.", 1.0)
    return ControlWords("shifter", *where, "deg", 180 / np.pi)


def action_table(case: Case, analysis: Outcomes | None) -> pd.DataFrame:
    labels, rows = labels_of(case), []
    for k, outcome in (
        [(BASE, analysis.base), *sorted(analysis.outages.items())] if analysis else ()
    ):
        own = zip(*(column.tolist() for column in actions_of(outcome)), strict=True)
        for kind, element, before, after in sorted(own, key=lambda x: (-x[0], -abs(x[3] - x[2]))):
            said = control_words(case, kind, element)
            figures = said.scale * before, said.scale * after
            rows.append((labels[k], *said[:2], *figures, said.unit, said.bus_name))
    return pd.DataFrame(rows, columns=list(_ACTIONS)).astype(_ACTIONS)


def control_table(record: Record) -> pd.DataFrame:
    case, rows = record.case, []
    movable = adjustables(case, case.operation.controls if case.operation else ())
    chosen = (settings_at(each.point, movable) for each in record.dispatches.values())
    for each, first, second in zip(movable, *chosen, strict=True):
        said = control_words(case, each.kind, each.element)
        ends = said.scale * each.low, said.scale * each.high
        settings = (said.scale * x for x in (each.filed, first, second))
        moved = abs(second - each.filed) > 1e-6
        rows.append((*said[:4], *ends, len(each.steps), *settings, moved))
    return pd.DataFrame(rows, columns=list(_CONTROLS)).astype(_CONTROLS)
