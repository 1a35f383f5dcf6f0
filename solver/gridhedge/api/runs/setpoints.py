"""The set-points of a dispatch, from the case's file or from a table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.unit_rules import as_operated
from gridhedge.arguments import finite, positive, suggest
from gridhedge.arrays import Floats
from gridhedge.case.lookup import Lookup
from gridhedge.errors import InputError
from gridhedge.formats.pandas.cells import flat
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import unit_name
from gridhedge.grid.network import Network
from gridhedge.grid.regulation import LEAST_REGULATING_MVAR, holds_mvar, remote_regulators
from gridhedge.grid.violations import HARD_TOLERANCE
from gridhedge.powerflow.equations import Equations
from gridhedge.runtime.native import NATIVE_LOCK

_OTHER_COLUMNS = "bus", "unit", "in_service", "regulated_bus", "regulates"


class Setpoints(NamedTuple):
    point: OperatingPoint
    notes: list[str]
    as_filed: bool  # the table is a case's own, so it is read as the file is


def filed_setpoints(case: Case) -> tuple[OperatingPoint, list[str]]:
    """The file's state with its units' voltage set-points, and what a user must know of those."""
    units, recorded, notes = case.generators, case.recorded, []
    holding, v = units.in_service & units.regulates, recorded.v.copy()
    wide = (units.q_max - units.q_min) * case.base_mva >= LEAST_REGULATING_MVAR
    island, of_plant = case.topology.island, np.arange(len(v))
    g = np.flatnonzero(holding & wide)[::-1]  # the first unit is written last
    of_plant[units.bus[g]] = units.regulated_bus[g]
    target = np.where(island[of_plant] == island, of_plant, np.arange(len(v)))[units.bus]
    heeded = target == units.regulated_bus
    for chosen in (holding & heeded & ~wide & (target == units.bus), holding & heeded & wide):
        g = np.flatnonzero(chosen & (units.v_setpoint > 0))[::-1]
        v[target[g]] = units.v_setpoint[g]
    within = recorded.p.clip(units.p_min, units.p_max)
    fixed = units.in_service & holds_mvar(case) & case.reactive_limits
    for marked, said in (
        (
            fixed
            & (
                np.abs(as_operated(case, recorded).generators.q_max - recorded.q) * case.base_mva
                > 0.01
            ),
            "hold Mvar that are outside their limits in the file. They give the nearer limit",
        ),
        (
            holding & heeded & (np.abs(units.v_setpoint - v[target]) > 1e-4),
            "differ in their voltage set-point from the first unit for their bus, which prevails",
        ),
        (
            holding & wide & ~heeded,
            "name a regulated bus that is in another island, or is not that of their plant's first "
            "unit. They hold their own bus, or that unit's",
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


def table_setpoints(case: Case, table: pd.DataFrame) -> Setpoints:
    """From `p_mw` and `v_pu`, or their counterparts in a case's or a study's generator table."""
    prefix, voltage = _chosen_columns(table)
    filed, power = voltage == "v_setpoint_pu", f"{prefix}p_mw"
    for column in (power, voltage):
        if column not in table:
            raise InputError(
                f"dispatch: the column {column} is missing. Give both {power} and {voltage}. "
                f"{suggest(column, list(map(str, table.columns)))}".strip()
            )
    notes = []
    if prefix == "scacopf_" and "acopf_p_mw" in table:
        notes.append("The table has two dispatches. Its scacopf_ columns were taken.")
    if "responds" in table:
        notes.append("The table is of a state after an outage, which was taken as set-points.")
    table = table.filter([power, voltage, f"{prefix}q_mvar", *_OTHER_COLUMNS])
    table = flat("dispatch", table, "bus unit", " ".join(table.columns))
    rows, units, recorded = _running_rows(case, table), case.generators, case.recorded
    p, q, held = np.zeros(len(units)), recorded.q.copy(), np.zeros(len(units))
    for g, row in rows.items():
        name = unit_name(case, g)
        p[g] = finite(f"{power} of {name}", row[power]) / case.base_mva
        held[g] = (finite if filed else positive)(f"{voltage} of {name}", row[voltage])
        if not pd.isna(mvar := row.get(f"{prefix}q_mvar")):
            q[g] = finite(f"{prefix}q_mvar of {name}", mvar) / case.base_mva
    point = replace(recorded, p=p, q=q)
    if filed:
        _check_regulation(case, rows)
        edited = replace(case, generators=replace(units, v_setpoint=held), recorded=point)
        return Setpoints(*filed_setpoints(edited), as_filed=True)
    point = replace(point, v=_bus_voltages(case, held))
    return Setpoints(_with_remote_voltages(case, point), notes, as_filed=False)


def _with_remote_voltages(case: Case, point: OperatingPoint) -> OperatingPoint:
    """A table has the voltages of the units' own buses. These give those of the regulated ones."""
    if remote_regulators(Network(case)) is None:
        return point
    local = replace(case, generators=replace(case.generators, regulated_bus=case.generators.bus))
    with NATIVE_LOCK:
        solved = PowerFlows(local, Equations(local), point).base.state.point
    return replace(point, v=np.where(Network(case).regulated, point.v, solved.v))


def _chosen_columns(table: pd.DataFrame) -> tuple[str, str]:
    """The prefix of the dispatch's columns, and its voltages. Two dispatches are never mixed."""
    if "v_setpoint_pu" in table and "v_pu" not in table:
        return "", "v_setpoint_pu"
    present = (x for x in ("", "scacopf_", "acopf_") if f"{x}p_mw" in table or f"{x}v_pu" in table)
    prefix = next(present, "")
    return prefix, f"{prefix}v_pu"


def _running_rows(case: Case, table: pd.DataFrame) -> dict[int, dict[Any, Any]]:
    """One for each running unit, by its position."""
    find, running, rows = Lookup(case), case.generators.in_service, {}
    for row in table.to_dict("records"):
        if not running[g := find.unit((row["bus"], row["unit"]))]:
            continue
        if g in rows:
            raise InputError(f"dispatch: {unit_name(case, g)} has two rows. Remove one.")
        if not row.get("in_service", True):
            raise InputError(
                f"dispatch: {unit_name(case, g)} is out of service here, but runs in the case. "
                "Take it out with Case.without, or give a table of the base case."
            )
        rows[g] = row
    for g in np.flatnonzero(running).tolist():
        if g not in rows:
            raise InputError(f"dispatch: {unit_name(case, g)} is running, but has no row. Add one.")
    return rows


def _check_regulation(case: Case, rows: dict[int, dict[Any, Any]]) -> None:
    """A set-point means nothing at another bus than the one that it was given for."""
    units, number = case.generators, case.buses.number
    for g, row in rows.items():
        own, regulated = number[units.bus[g]], number[units.regulated_bus[g]]
        bus = row.get("regulated_bus", regulated)
        if (own if pd.isna(bus) else bus) != regulated or (
            row.get("regulates", units.regulates[g]) != units.regulates[g]
        ):
            raise InputError(
                f"dispatch: {unit_name(case, g)} regulates otherwise here than in the case. Build "
                "the case from this table, with Case.from_tables."
            )


def _bus_voltages(case: Case, held: Floats) -> Floats:
    units, v = case.generators, np.full(len(case.buses), np.nan)
    for g in np.flatnonzero(units.in_service).tolist():
        if abs(held[g] - v[units.bus[g]]) > HARD_TOLERANCE:
            name = unit_name(case, g)
            raise InputError(f"dispatch: {name} and another unit there differ in v_pu. Give one.")
        v[units.bus[g]] = held[g]
    return np.where(np.isnan(v), case.recorded.v, v)
