"""A study's set-points, put into a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.formats.libraries.powsybl.units import LEAST_RESPONDING_MW, responding
from gridhedge.formats.libraries.tables import Solved, Tables, numbers

_SMALL_MVAR = 0.1  # a strict study may leave a plant this far from its share
_VOLTAGE_TARGETS = {
    **dict.fromkeys(("generators", "batteries", "static_var_compensators"), "local_target_v"),
    "vsc_converter_stations": "local_target_v",
    "voltage_source_converters": "local_target_v_ac",
}


def set_points(net: Any, tables: Tables, state: Solved) -> None:
    for table in ("generators", "batteries"):
        if len(own := state.of(table)):
            _set_outputs(net, table, own)
            _note_narrower_curves(net, table, own, tables)
    kv = state.v * tables.buses.base_kv.to_numpy(float)
    local = _out_of_step(state.units[state.units.regulates])
    for table, target in _VOLTAGE_TARGETS.items():
        own, update = state.of(table), getattr(net, f"update_{table}")
        # Where it is stated, this one rules, even at the unit's own bus.
        stated = getattr(net, f"get_{table}")(attributes=["regulation_value"]).regulation_value
        for key, unit in own[own.regulates].iterrows():
            update(id=key, **{target: kv[unit.bus]})
            if unit.regulated_bus >= 0 and unit.bus in local:
                update(id=key, regulated_element_id=key, regulation_value=kv[unit.bus])
            elif not np.isnan(stated[key]):
                held = unit.regulated_bus if unit.regulated_bus >= 0 else unit.bus
                update(id=key, regulation_value=kv[held])
    for key, unit in state.of("boundary_lines").iterrows():
        net.update_boundary_lines_generation(id=key, target_v=kv[unit.bus])


def _set_outputs(net: Any, table: str, own: pd.DataFrame) -> None:
    """Which units respond depends on their MW, and must stay as it was in the study."""
    share, (low, high) = numbers(own, "share"), (numbers(own, x) for x in ("p_min", "p_max"))
    responds = np.abs(share) > 0
    least = np.where(responds & (low == 0), LEAST_RESPONDING_MW, low)
    p = np.where(responds, numbers(own, "p").clip(least, high), numbers(own, "p"))
    update, keys = getattr(net, f"update_{table}"), own.index.tolist()
    update(id=keys, target_p=p, local_target_q=numbers(own, "q"))
    control = net.get_extensions("activePowerControl")
    rows = getattr(net, f"get_{table}")(id=keys)
    for key in own.index[(responding(rows, control)[0] != 0) & (share == 0)]:
        change = net.update_extensions if key in control.index else net.create_extensions
        change("activePowerControl", id=key, participate=False)


def _note_narrower_curves(net: Any, table: str, own: pd.DataFrame, tables: Tables) -> None:
    rows = getattr(net, f"get_{table}")(all_attributes=True).loc[own.index]
    low, high = (numbers(rows, f"{end}_q_at_target_p") for end in ("min", "max"))
    lost = np.maximum(low - numbers(own, "q_min"), numbers(own, "q_max") - high)
    tables.note(
        "Units whose capability curve is narrower at their new MW than the range that the study "
        "gave them, so that a power flow on the copy may differ where they run out of Mvar",
        "",
        rows,
        (rows.reactive_limits_kind == "CURVE").to_numpy() & own.regulates & (lost > _SMALL_MVAR),
    )


def _out_of_step(units: pd.DataFrame) -> set[int]:
    """The buses of the plants that must hold their own voltage to give the study's Mvar.

    Plants that hold one bus share its Mvar, and only a strict study keeps to their shares.
    """
    units = units.assign(held=units.regulated_bus.where(units.regulated_bus >= 0, units.bus))
    plants = units.groupby("bus").agg(
        {"held": "first", "q_share": "first", "q": "sum", "q_min": "sum", "q_max": "sum"}
    )
    divided = units.groupby("bus").held.nunique() > 1
    found = set(plants.index[divided])
    for _, group in plants[plants.duplicated("held", keep=False)].groupby("held"):
        if not _keeps_shares(*(numbers(group, x) for x in ("q", "q_share", "q_min", "q_max"))):
            found |= set(group.index)
    return found


def _keeps_shares(q: Floats, share: Floats, low: Floats, high: Floats) -> bool:
    """Whether one signal, which some plant then follows, gives each plant's Mvar."""
    made = np.outer(q / share, share).clip(low, high)
    return bool((np.abs(made - q) < _SMALL_MVAR).all(axis=1).any())
