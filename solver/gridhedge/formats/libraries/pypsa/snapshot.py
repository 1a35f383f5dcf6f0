"""The components of a PyPSA network at one snapshot, and PyPSA's own power flow on its AC part."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gridhedge.arrays import Bools, Floats
from gridhedge.errors import InputError
from gridhedge.formats.libraries.tables import Tables, flags, numbers
from gridhedge.formats.text.report import listing

_ONE_PORTS = "generators", "storage_units", "stores", "loads", "shunt_impedances"
_BRANCHES = "lines", "transformers"
_SIZES = {"generators": "p_nom", "storage_units": "p_nom", **dict.fromkeys(_BRANCHES, "s_nom")}
# What the power flow needs of each component.
_FLOW_INPUTS = {
    "buses": "v_nom v_mag_pu_set",
    "generators": "bus control p_set q_set sign",
    **dict.fromkeys(("storage_units", "stores", "loads"), "bus p_set q_set sign"),
    "shunt_impedances": "bus g b",
    "lines": "bus0 bus1 r x g b",
    "transformers": "bus0 bus1 r x g b s_nom model tap_ratio tap_side phase_shift",
}


def is_ac(buses: pd.DataFrame) -> Bools:
    return flags(buses, "is_ac")


def label_of(snapshot: Any) -> str:
    """With investment periods, a snapshot is a period and a time."""
    return " ".join(map(str, snapshot)) if isinstance(snapshot, tuple) else str(snapshot)


def position_of(network: Any, snapshot: Any, place: str) -> int:
    if getattr(network, "has_scenarios", False):
        raise InputError(f"{place}: it has scenarios. Give one, from network.get_scenario(name).")
    if snapshot is None:
        return 0
    snapshots = network.snapshots
    try:
        found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.flatnonzero([label_of(each) == str(snapshot) for each in snapshots])
    if len(found) != 1:
        known = listing(map(label_of, snapshots), 3)
        raise InputError(f"{place}: {snapshot!r} is not one snapshot. Choose from {known}.")
    return int(found[0])


class Snapshot:
    """`rows` has each component's table, with the values of its time series filled in."""

    def __init__(self, network: Any, position: int, tables: Tables) -> None:
        self._network, self._position, self._tables = network, position, tables
        self.srid = network.srid
        self.couplers = [name for name in ("links", "processes") if hasattr(network, name)]
        kinds = "buses", *_ONE_PORTS, *_BRANCHES, *self.couplers
        self.rows = {table: self._values(table) for table in kinds}
        self._keep_ac_part()
        self._derive()
        self.ports = self._ports()
        self._flow: Any = None
        self.slack_buses: list[str] = []
        self.slack_generators: list[str] = []
        self.regulating: list[str] = []

    def _values(self, table: str) -> pd.DataFrame:
        own, tables = self._network.components[table], self._tables
        rows = own.static.copy()
        for column, series in own.dynamic.items():
            if len(series.columns) and len(series):
                now = series.iloc[self._position].reindex(rows.index)
                rows[column] = now.where(rows.index.isin(series.columns), rows.get(column, np.nan))
        if isinstance(self._network.snapshots, pd.MultiIndex) and "build_year" in rows:
            period = self._network.snapshots[self._position][0]
            rows["active"] = own.get_active_assets(period).reindex(rows.index)
        if "committable" in rows:
            off = flags(rows, "committable") & (numbers(rows, "status", 1.0) < 0.5)
            tables.note("Units that the commitment has switched off", table, rows, off)
            rows["active"] = flags(rows, "active") & ~off
        if "p_set" in rows:
            stated = numbers(rows, "p_set")
            result = numbers(rows, "p0" if table == "links" else "p")
            what = "Components with no p_set, started from their result in the network"
            tables.note(what, table, rows, np.isnan(stated) & ~np.isnan(result))
            what = "Components with no p_set and no result, started from 0 MW"
            tables.note(what, table, rows, np.isnan(stated) & np.isnan(result))
            rows["p_set"] = np.nan_to_num(np.where(np.isnan(stated), result, stated))
        return rows

    def _keep_ac_part(self) -> None:
        rows, tables = self.rows, self._tables
        buses = rows["buses"]
        wired = pd.concat([rows[table][end] for table in _BRANCHES for end in ("bus0", "bus1")])
        # Any other carrier that has lines, but for DC, is a name for AC.
        ac = buses.carrier.isin(["AC", ""]) | (buses.index.isin(wired) & (buses.carrier != "DC"))
        buses["is_ac"] = ac
        tables.note("Buses of other carriers than AC, left out", "buses", buses, ~ac)
        for table in (*_ONE_PORTS, *_BRANCHES):
            ends = rows[table][["bus0", "bus1"] if table in _BRANCHES else ["bus"]]
            for key in ends.index[~ends.isin(list(buses.index)).all(axis=1)]:
                message = "its bus is not in the network. Add the bus, or remove the component."
                tables.report.fault(f"{tables.place}, {table} {key}", message)
            inside = ends.isin(list(buses.index[ac])).all(axis=1).to_numpy()
            tables.note("Components on those buses, left out", table, ends, ~inside)
            rows[table] = rows[table][inside].copy()
        tables.report.stop_on_faults()

    def _derive(self) -> None:
        """Let PyPSA apply standard types and find per-unit values, on a network of our own."""
        own = pypsa.Network()
        for table in ("line_types", "transformer_types"):
            own.components[table].static = self._network.components[table].static.copy()
        for table in ("buses", "shunt_impedances", *_BRANCHES):
            rows, component = self.rows[table], own.components[table]
            own.add(
                component.name, rows.index, **rows[rows.columns.intersection([*component.static])]
            )
        own.calculate_dependent_values()
        for table in ("shunt_impedances", *_BRANCHES):
            derived = own.components[table].static
            self.rows[table] = self.rows[table].assign(**derived.reindex(self.rows[table].index))
        for table, size in _SIZES.items():
            rows = self.rows[table]
            extendable, built = flags(rows, f"{size}_extendable"), numbers(rows, f"{size}_opt", 0)
            optimised = extendable & (bool(self._network.is_solved) | (built > 0))
            rows["optimised"] = optimised
            rows["capacity"] = np.where(optimised, built, numbers(rows, size))
            for what, where in (("optimised", optimised), ("present", extendable & ~optimised)):
                self._tables.note(
                    f"Extendable components held at their {what} size", table, rows, where
                )

    def _ports(self) -> pd.DataFrame:
        """The power `p` that each link or process draws at each of its AC buses."""
        buses, found = self.rows["buses"], []
        ac = buses.index[is_ac(buses)]
        for table in self.couplers:
            rows = self.rows[table]
            ports = [name[3:] for name in rows if name.startswith("bus") and name[3:].isdigit()]
            for port in ports:
                if table == "processes":
                    rate = numbers(rows, f"rate{port}")
                else:
                    gain = numbers(rows, "efficiency" if port == "1" else f"efficiency{port}", 1.0)
                    rate = np.full(len(rows), -1.0) if port == "0" else gain
                columns = {
                    "bus": rows[f"bus{port}"],
                    "active": rows.active,
                    "p": -rate * rows.p_set,
                }
                found.append(pd.DataFrame(columns)[columns["bus"].isin(ac)])
            apart = ~rows[[f"bus{port}" for port in ports]].isin(list(ac)).any(axis=1)
            self._tables.note("Components on those buses, left out", table, rows, apart)
        return pd.concat(found)

    def solve(self) -> bool:
        """Run the power flow on what is active, and learn which generators hold a voltage."""
        flow = pypsa.Network()
        for table, inputs in _FLOW_INPUTS.items():
            rows = self.rows[table]
            rows = rows[is_ac(rows) if table == "buses" else flags(rows, "active")]
            flow.add(flow.components[table].name, rows.index, **rows[inputs.split()])
        ports = self.ports[flags(self.ports, "active")]
        labels = [f"\0port {k}" for k in range(len(ports))]
        flow.add("Load", labels, bus=ports.bus.to_numpy(), p_set=ports.p.to_numpy())
        try:
            solved = bool(flow.pf()["converged"].to_numpy().all())
        except (np.linalg.LinAlgError, ValueError, RuntimeError, TypeError):
            solved = False
        control = flow.generators.control
        self.slack_generators = control.index[control == "Slack"].tolist()
        self.slack_buses = flow.generators.bus[self.slack_generators].tolist()
        self.regulating = control.index[control != "PQ"].tolist()
        self._flow = flow if solved else None
        return solved

    def result(self, table: str, column: str, rows: pd.DataFrame, otherwise: Any) -> Floats:
        """Of the power flow, where it has one."""
        found = np.full(len(rows), np.nan)
        if self._flow is not None:
            series = self._flow.components[table].dynamic[column]
            found = series.iloc[0].reindex(rows.index).to_numpy(float)
        return np.where(np.isnan(found), otherwise, found)
