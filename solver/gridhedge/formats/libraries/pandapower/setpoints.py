"""The way back from a study into a copy of a pandapower network."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.formats.libraries.pandapower.conversion import Converted, convert
from gridhedge.formats.libraries.pandapower.injections import COMPENSATORS
from gridhedge.formats.libraries.tables import Solved, Tables, flags, numbers


def written(network: Any, tables: Tables, snapshot: None, state: Solved) -> Any:
    net, model = copy.deepcopy(network), convert(network)
    units = state.of("gen")
    # pandapower multiplies by `scaling`, which a unit that has moved can no longer keep.
    _put(net, "gen", units.index, p_mw=units.p, vm_pu=units.v, scaling=1.0)
    for table, sign in (("sgen", 1), ("load", -1), ("storage", -1)):
        own = state.of(table)
        own = own[(own.p_min < own.p_max) | (own.q_min < own.q_max)]
        p, q = _nominal(model, table, own, tables)
        _put(net, table, own.index, p_mw=sign * p, q_mvar=sign * q, scaling=1.0)
    for end in ("from", "to"):
        own = state.of(f"dcline_{end}")
        _put(net, "dcline", own.index, **{f"vm_{end}_pu": own.v})
    for table, column in COMPENSATORS.items():
        own = state.of(table)
        _put(net, table, own.index, **{column: own.v})
    _put(net, "tcsc", net.tcsc.index, thyristor_firing_angle_degree=model.tcsc_angles)
    net.tcsc["controllable"] = False
    _write_slacks(net, state)
    if net.user_pf_options.get("distributed_slack"):
        _write_distributed_slack(net, state)
    for table in [name for name in net if name.startswith("res_")]:
        if isinstance(net[table], pd.DataFrame):  # they describe the old set-points
            net[table] = net[table].iloc[:0].copy()
    net["converged"] = net["OPF_converged"] = False
    return net


def _put(net: Any, table: str, keys: Any, **columns: Any) -> None:
    for column, values in columns.items() if len(keys) else ():
        net[table][column] = net[table][column].astype(float)
        net[table].loc[keys, column] = np.asarray(values)


def _nominal(model: Converted, table: str, units: pd.DataFrame, tables: Tables) -> list[Any]:
    """The MW and Mvar to state for units that pandapower scales with the voltage of their bus."""
    current, impedance = model.voltage_dependence(model.rows(model.net[table].bus[units.index]))
    change = current * (units.v.to_numpy() - 1) + impedance * (units.v.to_numpy() ** 2 - 1)
    read = tables.units[tables.units.table == table].set_index("key").loc[units.index]
    return [
        (units[x] + read[x] * part) / (1 + part)
        for x, part in (("p", change.real), ("q", change.imag))
    ]


def _write_slacks(net: Any, state: Solved) -> None:
    """The first slack of an island keeps its angle, and the angles of the others set their MW."""
    grids, units = state.of("ext_grid"), state.of("gen")
    slacks = units[flags(net.gen.loc[units.index], "slack")]
    angle, offset = np.degrees(state.theta), dict[int, float]()
    for key, bus in slacks.bus.items():
        if state.island[bus] in offset:
            net.gen.loc[key, "slack"] = False  # a gen has no angle to set
        offset.setdefault(state.island[bus], -angle[bus])
    for key, bus in grids.bus.items():
        offset.setdefault(state.island[bus], net.ext_grid.va_degree[key] - angle[bus])
    turned = [angle[bus] + offset[state.island[bus]] for bus in grids.bus]
    _put(net, "ext_grid", grids.index, vm_pu=grids.v, va_degree=turned)


def _write_distributed_slack(net: Any, state: Solved) -> None:
    """An ext_grid then gives only its share of the slack, so each gen's p_mw leaves out its own.

    Where the ext_grids' MW are not in proportion to their weights, no p_mw gives the study's state.
    """
    grids, units = state.of("ext_grid"), state.of("gen")
    weights = numbers(net.ext_grid.loc[grids.index], "slack_weight", 0.0)
    slack = grids.p.sum() / weights.sum() if weights.any() else 0.0
    if np.allclose(grids.p, slack * weights, atol=1e-6):
        shares = slack * numbers(net.gen.loc[units.index], "slack_weight", 0.0)
        _put(net, "gen", units.index, p_mw=units.p - shares)
    else:
        net.user_pf_options["distributed_slack"] = False
