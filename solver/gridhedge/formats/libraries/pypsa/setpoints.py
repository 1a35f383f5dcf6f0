"""The way back from a study into a copy of a PyPSA network."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.formats.libraries.pypsa.snapshot import (
    COUPLERS,
    Snapshot,
    first_scenario,
    position_of,
)
from gridhedge.formats.libraries.tables import Solved, Tables
from gridhedge.formats.text.report import Report


def written(network: Any, tables: Tables, snapshot: Any, state: Solved) -> Any:
    network = first_scenario(network)
    position = position_of(network, snapshot, tables.place)
    # A solver's model cannot be copied, and belongs to the old set-points.
    model = getattr(network, "_model", None)
    net = copy.deepcopy(network, {id(model): None})
    stated = Snapshot(network, position, Tables(tables.place, Report()))

    def put(table: str, column: str, values: pd.Series, result: bool = False) -> None:
        """In this snapshot alone, if there are several."""
        own = net.components[table]
        series = own.dynamic[column]
        varying = values.index.isin(series.columns) | (len(net.snapshots) > 1 or result)
        if not varying.all():
            own.static.loc[values.index[~varying], column] = values[~varying].to_numpy()
        if len(values := values[varying]):
            default = pd.Series(own.defaults.default[column], own.static.index)
            new = own.static.get(column, default)[
                values.index.difference(series.columns, sort=False)
            ]
            filled = pd.DataFrame(np.tile(new, (len(net.snapshots), 1)), net.snapshots, new.index)
            series = pd.concat([series, filled], axis=1).rename_axis(columns=series.columns.name)
            series.iloc[position, series.columns.get_indexer(values.index)] = values.to_numpy()
            own.dynamic[column] = series

    for table in ("storage_units", "stores", *COUPLERS):  # as they were held
        put(table, "p_set", stated.rows[table].p_set)
    for table in COUPLERS:
        rows = stated.rows[table]
        what = "Links and processes with a delay, which PyPSA's power flow on the copy will ignore"
        tables.note(
            what, table, rows, rows.active & (rows.filter(regex=r"^delay\d*$") > 0).any(axis=1)
        )
    # `pf` knows no curve and no optimised angle, and takes an angle from the static table alone.
    for table, rate, values in stated.curved_rates():
        put(table, rate, values)
    shifters = stated.rows["transformers"].query("shifts")
    net.transformers.loc[shifters.index, "phase_shift"] = shifters.phase_shift
    rows, units = stated.rows["generators"], state.of("generators")
    put("generators", "p_set", rows.p_set[~rows.active] * 0.0)
    put("generators", "p_set", units.p / rows.sign[units.index])
    put("generators", "q_set", units.q / rows.sign[units.index])
    # `pf` may let any generator hold a voltage, even one that the commitment has switched off.
    held = np.unique(tables.units.bus[tables.units.table == "generators"].to_numpy(int))
    put("buses", "v_mag_pu_set", pd.Series(state.v[held], tables.buses.key[held].tolist()))
    # For `pf(use_seed=True)`, since an optimal state can lie too far from a flat start.
    angle = state.theta.copy()
    for bus in np.flatnonzero(tables.buses.is_slack).tolist():
        angle[state.island == state.island[bus]] -= angle[bus]
    for column, values in (("v_mag_pu", state.v), ("v_ang", angle)):
        put("buses", column, pd.Series(values, tables.buses.key.tolist()), result=True)
    return net
