"""The components of a PyPSA network at one snapshot, and PyPSA's own power flow on its AC part."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gridhedge.arrays import Bools, Floats
from gridhedge.errors import InputError
from gridhedge.formats.libraries.pypsa.schema import CURVE, SCHEMA, curves_of, defaults_of
from gridhedge.formats.libraries.schema import refuse_unread
from gridhedge.formats.libraries.tables import Tables, flags, numbers, objects
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing

_ONE_PORTS = "generators", "storage_units", "stores", "loads", "shunt_impedances"
_BRANCHES = "lines", "transformers"
COUPLERS = "links", "processes"
_SIZES = {"generators": "p_nom", **dict.fromkeys(_BRANCHES, "s_nom")}
_NONE = 1e-6  # of a status or a share of maintenance, for a solver's rounding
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


def first_scenario(network: Any) -> Any:
    return network.get_scenario(network.scenarios[0]) if network.has_scenarios else network


def position_of(network: Any, snapshot: Any, place: str) -> int:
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


def _values(network: Any, table: str, position: int, tables: Tables) -> pd.DataFrame:
    """A component's table, with the values of its time series and its curves filled in."""
    own = network.components[table]
    rows = own.static.copy()
    for column, series in own.dynamic.items():
        if len(series.columns) and len(series):
            now = series.iloc[position].reindex(rows.index)
            rows[column] = now.where(rows.index.isin(series.columns), rows.get(column, np.nan))
    if isinstance(network.snapshots, pd.MultiIndex) and "build_year" in rows:
        period = network.snapshots[position][0]
        rows["active"] = own.get_active_assets(period).reindex(rows.index)
    for column, curves in curves_of(own).items():
        rows[column] = objects(map(curves.get, rows.index)).to_numpy()
    if table == "generators":
        # The status counts the modules that run, or is a fraction in a linearised commitment.
        status = np.where(flags(rows, "committable"), numbers(rows, "status"), np.nan)
        lost = numbers(rows, "maintenance", 0.0) * numbers(rows, "maintenance_pu", 1.0)
        rows["status"], rows["available"] = status, 1 - lost * flags(rows, "maintainable")
        off = (status < _NONE) | (numbers(rows, "available") < _NONE)
        tables.note("Units that commitment or maintenance has switched off", table, rows, off)
        rows["active"] = flags(rows, "active") & ~off
    if table in (*_ONE_PORTS, *COUPLERS) and "p_set" in rows:
        stated = numbers(rows, "p_set")
        result = numbers(rows, "p0" if table == "links" else "p")
        given, taken = (numbers(rows, f"p_{x}_set") for x in ("dispatch", "store"))
        parts = np.nan_to_num(given) - np.nan_to_num(taken)
        stated = np.where(np.isnan(stated) & np.isnan(result) & (parts != 0), parts, stated)
        what = "Components with no p_set, started from their result in the network"
        tables.note(what, table, rows, np.isnan(stated) & ~np.isnan(result))
        what = "Components with no p_set and no result, started from 0 MW"
        tables.note(what, table, rows, np.isnan(stated) & np.isnan(result))
        rows["p_set"] = np.nan_to_num(np.where(np.isnan(stated), result, stated))
    return rows


def _converted(rows: pd.DataFrame, rate: str) -> pd.Series:
    """Each link's or process's MW, times its rate or along its curve."""
    power = rows.p_set * numbers(rows, rate, 1.0)
    for name, (share, rates) in rows.get(CURVE + rate, pd.Series()).dropna().items():
        mw = share * rows.p_nom[name]
        power[name] = np.interp(rows.p_set[name], mw, mw * rates)
    return power


class Snapshot:
    """`rows` has each component's table at that snapshot."""

    def __init__(self, network: Any, position: int, tables: Tables) -> None:
        self._network, self._position, self._tables = network, position, tables
        self.srid = network.srid
        self.rows = {
            own.list_name: _values(network, own.list_name, position, tables)
            for own in network.components.values()
        }
        self._keep_ac_part()
        for table, rows in self.rows.items():
            used = rows[flags(rows, "active", True) & flags(rows, "is_ac", True)]
            refuse_unread(tables, SCHEMA, table, used, defaults_of(network.components[table]))
        self._derive()
        self.ports = self._ports()
        self._flow: Any = None
        self.slack_buses: list[str] = []
        self.slack_generators: list[str] = []
        self.regulating: list[str] = []

    def _keep_ac_part(self) -> None:
        rows, tables = self.rows, self._tables
        buses = rows["buses"]
        wired = pd.concat([rows[table][end] for table in _BRANCHES for end in ("bus0", "bus1")])
        # Any other carrier that has lines, but for DC, is a name for AC.
        ac = buses.carrier.isin(["AC", "", "electricity"]) | (
            buses.index.isin(wired) & (buses.carrier != "DC")
        )
        buses["is_ac"] = ac
        tables.note(
            "Buses of other carriers than AC, left out", "buses", buses, ~ac, about=Concern.OMISSION
        )
        for table in (*_ONE_PORTS, *_BRANCHES):
            ends = rows[table][["bus0", "bus1"] if table in _BRANCHES else ["bus"]]
            for key in ends.index[~ends.isin(list(buses.index)).all(axis=1)]:
                message = "its bus is not in the network. Add the bus, or remove the component."
                tables.report.fault(f"{tables.place}, {table} {key}", message)
            inside = ends.isin(list(buses.index[ac])).all(axis=1).to_numpy()
            tables.note(
                "Components on those buses, left out", table, ends, ~inside, about=Concern.OMISSION
            )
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
        rows = self.rows["transformers"]
        rows["shifts"] = numbers(rows, "phase_shift_min") < numbers(rows, "phase_shift_max")
        chosen = numbers(rows, "phase_shift_opt", numbers(rows, "phase_shift"))
        rows["phase_shift"] = np.where(rows.shifts, chosen, rows.phase_shift)
        typed = rows.shifts & rows.active & (rows.type != "")  # `pf` keeps the type's angle
        self._tables.refuse("a range of angles beside a type", "transformers", rows, typed)
        for table, size in _SIZES.items():
            self._size(table, size)

    def _size(self, table: str, size: str) -> None:
        """Add `capacity`, and `unsized` where that is zero only because none was given."""
        rows, solved = self.rows[table], bool(self._network.is_solved)
        extendable, built = flags(rows, f"{size}_extendable"), numbers(rows, f"{size}_opt", 0)
        optimised, present = extendable & (solved | (built > 0)), numbers(rows, size)
        least, most = numbers(rows, f"{size}_min"), numbers(rows, f"{size}_max")
        planned = numbers(rows, f"{size}_set", present.clip(least, most))
        rows["capacity"] = np.select([optimised, extendable], [built, planned], present)
        barred = extendable & ((most == 0) | (numbers(rows, f"{size}_set") == 0))
        rows["unsized"] = (rows.capacity == 0) & ~barred & (not solved)
        for what, where in (("optimised", optimised), ("present", extendable & ~optimised)):
            self._tables.note(
                f"Extendable components held at their {what} size", table, rows, where
            )

    def _ports(self) -> pd.DataFrame:
        """The power `p` that each link or process draws at each of its AC buses."""
        buses, found = self.rows["buses"], []
        ac = buses.index[is_ac(buses)]
        for table in COUPLERS:
            rows = self.rows[table]
            ports = [name[3:] for name in rows if name.startswith("bus") and name[3:].isdigit()]
            for port in ports:
                columns = {"bus": rows[f"bus{port}"], "active": rows.active}
                if table == "links" and port == "0":
                    columns["p"] = rows.p_set
                else:
                    columns["p"] = -self._delivered(table, port)
                found.append(pd.DataFrame(columns)[columns["bus"].isin(ac)])
            apart = ~rows[[f"bus{port}" for port in ports]].isin(list(ac)).any(axis=1)
            self._tables.note(
                "Components on those buses, left out", table, rows, apart, about=Concern.OMISSION
            )
        return pd.concat(found)

    def _delivered(self, table: str, port: str) -> pd.Series:
        """What reaches a port now. With a delay, it set out in an earlier snapshot."""
        rows, network = self.rows[table], self._network
        suffix = "" if (table, port) == ("links", "1") else port
        rate = ("efficiency" if table == "links" else "rate") + suffix
        power = _converted(rows, rate)
        delays = numbers(rows, f"delay{suffix}", 0.0)
        cyclic = flags(rows, f"cyclic_delay{suffix}", True)
        for delay, wraps in set(zip(delays[delays > 0], cyclic[delays > 0], strict=True)):
            source, arrives = network.components[table].get_delay_source_indexer(
                network.snapshots, network.snapshot_weightings.generators, delay, wraps
            )
            quiet = Tables(self._tables.place, Report())
            sent = _converted(_values(network, table, source[self._position], quiet), rate)
            power = power.mask(
                (delays == delay) & (cyclic == wraps), sent * arrives[self._position]
            )
        return power

    def curved_rates(self) -> Iterator[tuple[str, str, pd.Series]]:
        """The table, the name and the present values of each rate that follows a curve."""
        for table in COUPLERS:
            rows = self.rows[table]
            for rate in rows.filter(regex=f"^{CURVE}(efficiency|rate)").columns.str[len(CURVE) :]:
                own = rows[rows[CURVE + rate].notna() & (rows.p_set != 0)]
                if len(own):
                    yield table, rate, _converted(own, rate) / own.p_set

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
