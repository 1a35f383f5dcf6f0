"""The units, loads, shunts and DC lines of a pandapower network."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.formats.libraries.pandapower.conversion import Converted, table_of
from gridhedge.formats.libraries.tables import Tables, flags, numbers, objects
from gridhedge.grid.devices import sum_at

_NO_LIMIT = 1e8  # MW: pandapower writes 1e9 where there is none
_ROUNDING = 1e-9  # MVA
_DRAWING = "load", "storage"  # their powers count what is drawn


def add_injections(model: Converted, network: Any, at: Ints, tables: Tables) -> None:
    reader = _Injections(model, network, at, tables)
    reader.add_regulating_units()
    for table in ("sgen", *_DRAWING):
        reader.add_static_units(table)
    reader.add_dc_lines()
    reader.add_loads()
    reader.add_shunts()
    reader.add_remainders()
    reader.name_unused_costs()


def _power(rows: pd.DataFrame, p: str = "p_mw", q: str = "q_mvar") -> Any:
    return (numbers(rows, p) + 1j * numbers(rows, q, 0.0)) * numbers(rows, "scaling", 1.0)


def _limits(rows: pd.DataFrame, quantity: str, low: Any, high: Any) -> tuple[Floats, Floats]:
    least, most = (numbers(rows, f"{end}_{quantity}") for end in ("min", "max"))
    return (
        np.where(np.isnan(least), low, np.where(least <= -_NO_LIMIT, -np.inf, least)),
        np.where(np.isnan(most), high, np.where(most >= _NO_LIMIT, np.inf, most)),
    )


class _Injections:
    """pandapower's totals at each bus rule. The elements only say what those are made of."""

    def __init__(self, model: Converted, network: Any, at: Ints, tables: Tables) -> None:
        self._model, self._net, self._at, self._tables = model, network, at, tables
        matrix = model.ppc["bus"]
        self._live, self._v = matrix[:, idx_bus.BUS_TYPE] != idx_bus.NONE, matrix[:, idx_bus.VM]
        self._demand_left = model.demand * self._live
        self._shunt_left = (matrix[:, idx_bus.GS] + 1j * matrix[:, idx_bus.BS]) * self._live
        self._costs: dict[tuple[str, int], list[tuple[str, Any]]] = {}
        for table in ("poly_cost", "pwl_cost"):
            for row in network[table].itertuples():
                self._costs.setdefault((row.et, int(row.element)), []).append((table, row))

    def _add(self, kind: str, table: str, rows: pd.DataFrame, /, **columns: Any) -> None:
        bus = self._at[self._model.rows(rows.bus)] if len(rows) else 0
        own = {"bus": bus, "in_service": flags(rows, "in_service")}
        self._tables.add(kind, table, rows, **(own | columns))

    def _at_buses(self, rows: pd.DataFrame, values: Complexes) -> Complexes:
        where = self._model.rows(rows.bus)
        counted = np.where(flags(rows, "in_service") & self._live[where], values, 0)
        return sum_at(len(self._live), where, counted)

    def add_regulating_units(self) -> None:
        net, model = self._net, self._model
        demand = np.nansum(self._demand_left.real) - self._at_buses(net.gen, _power(net.gen)).sum()
        for table in ("ext_grid", "gen"):
            rows = net[table]
            guess = demand.real / max(flags(rows, "in_service").sum(), 1)
            stated = _power(rows).real if table == "gen" else np.full(len(rows), guess)
            output = model.output(table)[: len(rows)]
            output = np.where(np.isnan(output), stated, output)
            slack = flags(rows, "slack", table == "ext_grid")
            p_min, p_max = self._active_range(table, rows, output.real, slack)
            fixed = ~slack & ~flags(rows, "controllable", True)
            what = "Units that are not controllable, held at their MW"
            self._tables.note(what, table, rows, fixed & flags(rows, "in_service"))
            q_min, q_max = _limits(rows, "q_mvar", -np.inf, np.inf)
            self._add(
                "units",
                table,
                rows,
                p=output.real,
                q=output.imag,
                p_min=np.where(fixed, stated, p_min),
                p_max=np.where(fixed, stated, p_max),
                q_min=q_min,
                q_max=q_max,
                v_setpoint=numbers(rows, "vm_pu"),
                machine_base=numbers(rows, "sn_mva"),
                **self._priced(table, rows),
            )
        curved = flags(net.gen, "reactive_capability_curve")
        self._tables.note("Capability curves ignored for the plain limits", "gen", net.gen, curved)
        xward = net.xward
        if len(xward):
            inner = model.branch_rows("xward")[:, idx_brch.T_BUS].astype(np.int64)
            q = np.nan_to_num(model.branch_rows("xward")[:, idx_brch.QT]) * model.solved
            columns = {"bus": self._at[inner], "q": q, "v_setpoint": numbers(xward, "vm_pu")}
            self._add("units", "xward", xward, **columns, is_equivalent=True)

    def _active_range(
        self, table: str, rows: pd.DataFrame, p: Floats, unlimited: Any
    ) -> tuple[Floats, Floats]:
        """No capacity is invented: with no maximum, a unit gives its sn_mva or its output."""
        lacking = np.isnan(numbers(rows, "min_p_mw") + numbers(rows, "max_p_mw")) & ~unlimited
        self._tables.note(
            "Units that lack a MW limit, given 0 as the least, and as the most their sn_mva or "
            "else their output",
            table,
            rows,
            lacking & flags(rows, "in_service") & flags(rows, "controllable", True),
        )
        most = np.fmax(numbers(rows, "sn_mva"), p.clip(0))
        low, high = np.where(unlimited, -np.inf, p.clip(max=0)), np.where(unlimited, np.inf, most)
        return _limits(rows, "p_mw", low, high)

    def add_static_units(self, table: str) -> None:
        """Each sgen is a unit, so that it can fail. A load or a store is one if controllable."""
        rows = self._net[table]
        rows = rows[flags(rows, "controllable")] if table in _DRAWING else rows
        free, power = flags(rows, "controllable"), _power(rows)
        p, q = np.array([power.real] * 2), np.array([power.imag] * 2)
        p[:, free] = self._active_range(table, rows[free], power.real[free], np.False_)
        q[:, free] = _limits(rows[free], "q_mvar", power.imag[free], power.imag[free])
        if table in _DRAWING:
            power, p, q = -power, -p[::-1], -q[::-1]
        self._demand_left += self._at_buses(rows, power)
        on = flags(rows, "in_service")
        for what, where in (
            ("Static generators that are not controllable, held at their MW and Mvar", ~free),
            (
                "Units with a Mvar range that hold a voltage after an outage, though pandapower "
                "holds their Mvar",
                q[0] < q[1],
            ),
            ("Stores dispatched with no regard to their charge", table == "storage"),
        ):
            self._tables.note(what, table, rows, on & where)
        columns = {"p_min": p[0], "p_max": p[1], "q_min": q[0], "q_max": q[1], "regulates": False}
        columns |= self._priced(table, rows)
        self._add("units", table, rows, p=power.real, q=power.imag, **columns)

    def add_dc_lines(self) -> None:
        """A line's MW are fixed, and each converter is a unit that gives Mvar alone."""
        lines, first = self._net.dcline, len(self._net.gen)
        what = "DC lines held at their MW, which count as load"
        self._tables.note(what, "dcline", lines, flags(lines, "in_service"))
        for offset, end in ((1, "from"), (0, "to")) if len(lines) else ():
            own = slice(first + offset, None, 2)
            ends = self._model.net.gen.iloc[own]
            rows = lines.assign(bus=lines[f"{end}_bus"])
            self._add("dc_terminals", "dcline", rows, power=-numbers(ends, "p_mw") + 0j)
            q_min, q_max = _limits(ends, "q_mvar", -np.inf, np.inf)
            self._add(
                "units",
                f"dcline_{end}",
                rows,
                id=self._tables.ids("dcline", rows.index),
                q=np.nan_to_num(self._model.output("gen")[own].imag),
                q_min=q_min,
                q_max=q_max,
                v_setpoint=numbers(ends, "vm_pu"),
                is_equivalent=True,
            )

    def add_loads(self) -> None:
        net, tables = self._net, self._tables
        for table in _DRAWING:
            rows = net[table][~flags(net[table], "controllable")]
            power, on = _power(rows), flags(rows, "in_service")
            self._demand_left -= self._at_buses(rows, power)
            current, impedance = (self._part(rows, power, kind) for kind in "iz")
            v = self._v[self._model.rows(rows.bus)]
            what = "Loads whose constant-current part is fixed at the network's voltage"
            tables.note(what, table, rows, on & (current != 0))
            what = "Stores that are not controllable, held as loads"
            tables.note(what, table, rows, on & (table == "storage"))
            constant = power - impedance + current * (np.nan_to_num(v, nan=1.0) - 1)
            columns = {"admittance": np.conj(impedance), "follows_state": current != 0}
            self._add("loads", table, rows, power=constant, **columns)
        for table in ("ward", "xward"):
            rows = net[table]
            power, shunt = _power(rows, "ps_mw", "qs_mvar"), _power(rows, "pz_mw", "qz_mvar").conj()
            self._demand_left -= self._at_buses(rows, power)
            self._shunt_left -= self._at_buses(rows, shunt)
            self._add("loads", table, rows, power=power, admittance=shunt)
        for table in ("svc", "ssc", "vsc"):
            rows = table_of(self._model.net, table)
            what = "Compensators and converters held at their power in pandapower's power flow"
            tables.note(what, table, rows, flags(rows, "in_service"))
            self._add("loads", table, rows, power=complex(np.nan), follows_state=True)
        for table in ("motor", "asymmetric_load", "asymmetric_sgen"):
            rows = table_of(net, table)
            what = (
                "Motors and asymmetric elements summed into the balanced load 'other' at their bus"
            )
            tables.note(what, table, rows, flags(rows, "in_service"))
        for table in ("bus_dc", "line_dc", "load_dc", "source_dc"):
            rows = table_of(net, table)
            tables.note("Parts of DC grids left out", table, rows, flags(rows, "in_service"))

    def _part(self, rows: pd.DataFrame, power: Complexes, kind: str) -> Complexes:
        """Newer releases have one percentage for MW and one for Mvar."""
        both = numbers(rows, f"const_{kind}_percent", 0.0)
        p, q = (numbers(rows, f"const_{kind}_{x}_percent", both) / 100 for x in "pq")
        applies = self._model.net["_options"]["voltage_depend_loads"]
        return (power.real * p + 1j * power.imag * q) * applies

    def add_shunts(self) -> None:
        rows = self._net.shunt
        kv = self._model.ppc["bus"][self._model.rows(rows.bus), idx_bus.BASE_KV]
        scale = numbers(rows, "step", 1.0) * (kv / numbers(rows, "vn_kv", kv)) ** 2
        admittance = np.conj(_power(rows)) * scale * ~flags(rows, "step_dependency_table")
        self._shunt_left -= self._at_buses(rows, admittance)
        self._add("shunts", "shunt", rows, admittance=admittance)
        stepped = flags(rows, "in_service") & (numbers(rows, "max_step") > 1)
        self._tables.note("Shunts held at their steps", "shunt", rows, stepped)

    def add_remainders(self) -> None:
        for kind, column, left in (
            ("loads", "power", self._demand_left),
            ("shunts", "admittance", self._shunt_left),
        ):
            where = np.flatnonzero((np.abs(left) > _ROUNDING) & (self._at >= 0))
            columns = {"id": "other", "bus": self._at[where], column: left[where]}
            self._tables.add(kind, "other", pd.DataFrame(index=where), **columns)

    def _priced(self, table: str, rows: pd.DataFrame) -> dict[str, Any]:
        sign = -1.0 if table in _DRAWING else 1.0
        polynomials, curves, reactive = {}, {}, set()
        for key in rows.index:
            for kind, cost in self._costs.pop((table, key), ()):
                if kind == "poly_cost":
                    terms = cost.cp0_eur, sign * cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2
                    polynomials[key] = np.array(terms, dtype=float)
                    if cost.cq0_eur or cost.cq1_eur_per_mvar or cost.cq2_eur_per_mvar2:
                        reactive.add(key)
                elif cost.power_type == "p":
                    start, end, price = np.array(cost.points, dtype=float).T
                    money = np.cumsum(np.r_[start[0] * price[0], (end - start) * price])
                    curves[key] = np.array([sign * np.r_[start[0], end], money])
                else:
                    reactive.add(key)
        self._tables.note("Reactive power costs ignored", table, rows, rows.index.isin(reactive))
        return {
            "polynomial": objects(map(polynomials.get, rows.index)),
            "curve": objects(map(curves.get, rows.index)),
        }

    def name_unused_costs(self) -> None:
        unused = [f"{table}_{key}" for table, key in self._costs]
        self._tables.report.name("Costs ignored, since their element is not dispatched", unused)
