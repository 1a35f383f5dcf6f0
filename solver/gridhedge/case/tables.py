"""A case's data as the pandas tables that `Case.table` gives and `Case.from_tables` takes."""

import ast
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arguments import positive, several
from gridhedge.case import edits
from gridhedge.case.changes import change_of, change_record
from gridhedge.case.lookup import Lookup, branch_ids, describe_outage, end_ids, unit_ids
from gridhedge.errors import InputError
from gridhedge.formats.pandas import columns as shared
from gridhedge.formats.pandas.cells import cell_text, flat
from gridhedge.formats.pandas.frames import COST_COLUMNS
from gridhedge.formats.text.report import excerpt
from gridhedge.formats.text.table import to_number
from gridhedge.grid.case import Case, Interface, Outage
from gridhedge.grid.islands import cut_off_by
from gridhedge.grid.table import ElementTable


def unit_index(case: Case) -> pd.MultiIndex:
    keys = [case.buses.number[case.generators.bus], case.generators.id]
    return pd.MultiIndex.from_arrays(keys, names=["bus", "unit"])


def branch_index(case: Case) -> pd.MultiIndex:
    own, number = case.branches, case.buses.number
    keys = [number[own.origin], number[own.destination], own.distinct_circuits]
    return pd.MultiIndex.from_arrays(keys, names=["from_bus", "to_bus", "circuit"])


def _shown(case: Case, elements: ElementTable, columns: list[shared.Column]) -> dict[str, Any]:
    return shared.shown(elements, columns, case.base_mva, case.buses.number)


def buses(case: Case) -> pd.DataFrame:
    own, mva = case.buses, case.base_mva
    columns = {
        "name": own.name,
        "in_service": own.in_service,
        "base_kv": own.base_kv,
        "area": own.area,
        "load_mw": mva * own.load.real,
        "load_mvar": mva * own.load.imag,
        "shunt_mw": mva * own.shunt.real,
        "shunt_mvar": mva * own.shunt.imag,
        "switched_min_mvar": mva * own.switched_min,
        "switched_max_mvar": mva * own.switched_max,
        "v_min_pu": own.v_min,
        "v_max_pu": own.v_max,
        "emergency_v_min_pu": own.emergency_v_min,
        "emergency_v_max_pu": own.emergency_v_max,
        "substation": own.substation,
        "longitude_deg": own.longitude,
        "latitude_deg": own.latitude,
        "v_pu": case.recorded.v,
        "angle_deg": np.degrees(case.recorded.theta),
        "switched_mvar": mva * case.recorded.b,
        **_shown(case, own, shared.BUSES),
        "star_point": np.arange(len(own)) >= (case.listed_buses or len(own)),
        "islands": case.islands,
    }
    return pd.DataFrame(columns, pd.Index(own.number, name="bus"))


def generators(case: Case) -> pd.DataFrame:
    own, mva, costs = case.generators, case.base_mva, case.costs
    columns: dict[str, Any] = {
        "in_service": own.in_service,
        "p_min_mw": mva * own.p_min,
        "p_max_mw": mva * own.p_max,
        "q_min_mvar": mva * own.q_min,
        "q_max_mvar": mva * own.q_max,
        "droop": own.droop,
        "p_mw": mva * case.recorded.p,
        "q_mvar": mva * case.recorded.q,
    }
    coefficients = np.pad(costs.polynomial, ((0, 0), (0, max(3 - costs.polynomial.shape[1], 0))))
    coefficients[np.diff(costs.starts) > 0] = np.nan
    for power, (name, values) in enumerate(zip(COST_COLUMNS, coefficients.T, strict=False)):
        columns[name] = values / mva**power
    remote = own.regulated_bus != own.bus
    columns |= {
        "v_setpoint_pu": own.v_setpoint,
        "regulated_bus": np.where(remote, case.buses.number[own.regulated_bus], np.nan),
        **_shown(case, own, shared.GENERATORS),
        "cost_invented": not case.has_costs,
        "droop_by_area": case.droop_by_area,
    }
    return pd.DataFrame(columns, unit_index(case))


def cost_curves(case: Case) -> pd.DataFrame:
    costs = case.costs
    columns = {"p_mw": case.base_mva * costs.output, "cost_usd_h": costs.dollars}
    return pd.DataFrame(columns, unit_index(case).repeat(np.diff(costs.starts)))


def branches(case: Case) -> pd.DataFrame:
    own, mva = case.branches, case.base_mva
    impedance, ratio, charging = 1 / own.series, np.abs(own.tap), own.destination_shunt.imag
    columns = {
        "in_service": own.in_service,
        "transformer": own.is_transformer,
        "r_pu": impedance.real,
        "x_pu": impedance.imag,
        "b_pu": 2 * charging,
        "rating_mva": mva * own.rating,
        "emergency_rating_mva": mva * own.emergency_rating,
        "limits_current": own.limits_current,
        "ratio": ratio,
        "shift_deg": np.degrees(np.angle(own.tap)),
        "from_g_pu": own.origin_shunt.real,
        "from_b_pu": own.origin_shunt.imag - charging / ratio**2,
        "to_g_pu": own.destination_shunt.real,
        "to_b_pu": 0.0,
        "angle_min_deg": np.degrees(own.angle_min),
        "angle_max_deg": np.degrees(own.angle_max),
        **dict(zip(shared.RATINGS, mva * own.file_ratings.T, strict=False)),
        **_shown(case, own, shared.BRANCHES),
        "base_mva": mva,
    }
    return pd.DataFrame(columns, branch_index(case))


def _devices(name: str, case: Case) -> pd.DataFrame:
    own = getattr(case.devices, name)
    index = pd.MultiIndex.from_arrays([case.buses.number[own.bus], own.id], names=["bus", "id"])
    return pd.DataFrame(_shown(case, own, shared.DEVICES[name][1]), index)


loads = partial(_devices, "loads")
fixed_shunts = partial(_devices, "fixed_shunts")
dc_terminals = partial(_devices, "dc_terminals")


def switched_shunts(case: Case) -> pd.DataFrame:
    """With two columns for each block that any shunt uses."""
    own, table = case.devices.switched_shunts, _devices("switched_shunts", case)
    for block in np.flatnonzero(own.steps.any(axis=0)).tolist():
        steps, size = shared.block_names(block)
        table[steps], table[size] = own.steps[:, block], case.base_mva * own.step_size[:, block]
    return table


def contingencies(case: Case) -> pd.DataFrame:
    units, circuits, rows = unit_ids(case), branch_ids(case), []
    for outage in case.outages:
        apart = cut_off_by(case, outage)
        running = case.generators.in_service & apart[case.generators.bus]
        running[list(outage.generators)] = False
        cut_off, stranded = np.count_nonzero(apart), np.count_nonzero(running)
        failed = [units[g] for g in outage.generators], [circuits[e] for e in outage.branches]
        changes = [change_record(case, each, units) for each in outage.changes]
        rows.append((describe_outage(case, outage), *failed, cut_off, stranded, changes))
    index = pd.Index([outage.label for outage in case.outages], name="contingency")
    columns = ["outage", "units", "branches", "cut_off_buses", "stranded_units", "changes"]
    return pd.DataFrame(rows, index, columns)


def outages_of(case: Case, frame: pd.DataFrame) -> list[Outage]:
    """The reverse of `contingencies`. Columns that follow from the others are not read."""
    optional = "units branches changes outage cut_off_buses stranded_units"
    find, outages = Lookup(case), []
    for row in flat("contingencies", frame, "contingency", optional).to_dict("records"):
        label = cell_text(row["contingency"], "name")
        try:
            outage = find.outage(label, _ids(row, "units"), _ids(row, "branches"))
            changes = [change_of(case, find, x) for x in several("changes", _ids(row, "changes"))]
            outages.append(replace(outage, changes=tuple(changes)))
        except InputError as error:
            raise InputError(f"contingencies, row {label}: {error}") from None
    return outages


def _ids(row: dict[str, Any], column: str) -> Any:
    """A cell with a list or a dict of ids, which a CSV file holds as text."""
    cell = row.get(column)
    if isinstance(cell, str):
        try:
            return ast.literal_eval(cell.strip() or "[]")
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            raise InputError(
                f"{column} is {excerpt(cell)}. Give a list of ids, such as [(4, '1')] for a unit "
                "or [(4, 5, '1')] for a branch."
            ) from None
    return [] if pd.isna(cell) is True else cell


def limits(case: Case) -> pd.DataFrame:
    units, ends, mva = unit_ids(case), end_ids(case), case.base_mva
    rows = [
        (
            mva * each.lower,
            mva * each.upper,
            {
                ends[k]: weight
                for k, weight in zip(each.ends, each.end_weights.tolist(), strict=True)
            },
            {
                units[g]: weight
                for g, weight in zip(each.units, each.unit_weights.tolist(), strict=True)
            },
        )
        for each in case.limits
    ]
    index = pd.Index([each.name for each in case.limits], name="limit")
    return pd.DataFrame(rows, index, ["min_mw", "max_mw", "flows", "units"])


def with_limits(case: Case, frame: pd.DataFrame) -> Case:
    """The reverse of `limits`."""
    for row in flat("limits", frame, "limit", "min_mw max_mw flows units").to_dict("records"):
        name, ends = cell_text(row["limit"], "name"), list[Any]()
        for column, unlimited in (("min_mw", "-inf"), ("max_mw", "inf")):
            text = cell_text(row.get(column), column)
            number = to_number(text)
            ends.append(None if text in ("", unlimited) else text if np.isnan(number) else number)
        try:
            case = edits.with_limit(case, name, _ids(row, "flows"), _ids(row, "units"), *ends)
        except InputError as error:
            raise InputError(f"limits, row {name}: {error}") from None
    return case


def interfaces(case: Case) -> pd.DataFrame:
    ends, mva = end_ids(case), case.base_mva
    rows = [
        (mva * each.rating, mva * each.emergency_rating, [ends[k] for k in each.ends])
        for each in case.interfaces
    ]
    index = pd.Index([each.name for each in case.interfaces], name="interface")
    return pd.DataFrame(rows, index, ["rating_mw", "emergency_rating_mw", "flows"])


def with_interfaces(case: Case, frame: pd.DataFrame) -> Case:
    """The reverse of `interfaces`."""
    find, found = Lookup(case), dict[str, Interface]()
    table = flat("interfaces", frame, "interface flows", "rating_mw emergency_rating_mw")
    for row in table.to_dict("records"):
        name, ratings = cell_text(row["interface"], "name"), [np.inf]
        try:
            for column in ("rating_mw", "emergency_rating_mw"):
                text = cell_text(row.get(column), column)
                mw = np.inf if text == "inf" else text and positive(column, to_number(text))
                ratings.append(float(mw) / case.base_mva if mw else ratings[-1])
            ends = [find.end(each) for each in several("flows", _ids(row, "flows"))]
            edits.check_length("name", name)
            if name in found or not name or not 0 < len({end // 2 for end in ends}) == len(ends):
                raise InputError("Give it a name of its own, and each of its branches once.")
        except InputError as error:
            raise InputError(f"interfaces, row {name}: {error}") from None
        found[name] = Interface(name, np.array(ends, dtype=np.int64), *ratings[1:])
    return replace(case, interfaces=tuple(found.values()))
