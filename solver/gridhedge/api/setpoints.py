"""The set-points of a dispatch, from the case's file or from a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridhedge.arguments import finite, positive
from gridhedge.case.lookup import Lookup
from gridhedge.errors import InputError
from gridhedge.formats.pandas.cells import flat
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import unit_name
from gridhedge.grid.violations import HARD_TOLERANCE


def filed_setpoints(case: Case) -> tuple[OperatingPoint, list[str]]:
    """The file's state with its units' voltage set-points, and what a user must know of those."""
    units, recorded, notes = case.generators, case.recorded, []
    holding, local = units.in_service & units.regulates, units.regulated_bus == units.bus
    g, v = np.flatnonzero(holding & local & (units.v_setpoint > 0))[::-1], recorded.v.copy()
    v[units.bus[g]] = units.v_setpoint[g]  # the first unit of a bus is written last
    within = recorded.p.clip(units.p_min, units.p_max)
    for marked, said in (
        (
            holding & local & (np.abs(units.v_setpoint - v[units.bus]) > 1e-4),
            "differ in their voltage set-point from the first unit at their bus. Its one holds",
        ),
        (
            holding & ~local,
            "regulate a remote bus. Here they hold their own bus at the file's voltage",
        ),
        (
            units.in_service & (np.abs(within - recorded.p) * case.base_mva > 0.01),
            "are outside their MW limits. They stay there, and respond only toward their range",
        ),
    ):
        if marked.any():
            first = unit_name(case, int(marked.argmax()))
            notes.append(f"Units ({marked.sum():,}, such as {first}) {said}.")
    return replace(recorded, v=v, p=recorded.p * units.in_service), notes


def table_setpoints(case: Case, table: pd.DataFrame) -> OperatingPoint:
    """From `p_mw` and `v_pu`, or their counterparts in a case's or a study's generator table."""
    for prefix, voltage in (
        ("scacopf_", "scacopf_v_pu"),
        ("acopf_", "acopf_v_pu"),
        ("", "v_setpoint_pu"),
    ):
        for own, column in (("p_mw", f"{prefix}p_mw"), ("v_pu", voltage)):
            if own not in table and column in table:
                table = table.assign(**{own: table[column]})
    find, units = Lookup(case), case.generators
    p, v = np.where(units.in_service, np.nan, 0.0), np.full(len(case.buses), np.nan)
    for row in flat("dispatch", table, "bus unit p_mw v_pu", "").itertuples():
        g = find.unit((row.bus, row.unit))
        if not units.in_service[g]:
            continue
        name, bus = unit_name(case, g), units.bus[g]
        if not np.isnan(p[g]):
            raise InputError(f"dispatch: {name} has two rows. Remove one.")
        if abs(positive(f"v_pu of {name}", row.v_pu) - v[bus]) > HARD_TOLERANCE:
            raise InputError(f"dispatch: {name} and another unit there differ in v_pu. Give one.")
        p[g], v[bus] = finite(f"p_mw of {name}", row.p_mw) / case.base_mva, row.v_pu
    if np.isnan(p).any():
        name = unit_name(case, int(np.isnan(p).argmax()))
        raise InputError(f"dispatch: {name} is running, but has no row. Add one.")
    return replace(case.recorded, p=p, v=np.where(np.isnan(v), case.recorded.v, v))
