"""The units, loads, shunts and DC lines of a pandapower network."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics
from pandapower.pf.makeYbus_facts import calc_y_svc_pu
from pandapower.pypower import idx_brch, idx_bus

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.formats.libraries.pandapower.conversion import Converted
from gridhedge.formats.libraries.pandapower.schema import running
from gridhedge.formats.libraries.tables import Tables, flags, numbers, objects
from gridhedge.formats.text.notices import Concern
from gridhedge.grid.devices import sum_at

COMPENSATORS = {"svc": "set_vm_pu", "ssc": "set_vm_pu", "vsc": "control_value_ac"}  # set-points
_NO_LIMIT = 1e8  # MW: pandapower writes 1e9 where there is none
_ROUNDING = 1e-9  # MVA
_DRAWING = "load", "storage"  # their powers count what is drawn


def add_injections(model: Converted, network: Any, at: Ints, tables: Tables) -> None:
    reader = _Injections(model, network, at, tables)
    reader.add_regulating_units()
    for table in ("sgen", *_DRAWING):
        reader.add_static_units(table)
    reader.add_dc_lines()
    reader.add_compensators()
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
        self._v = np.where(self._live & np.isfinite(self._v), self._v, 1.0)
        self._demand_left = model.demand * self._live
        self._shunt_left = (matrix[:, idx_bus.GS] + 1j * matrix[:, idx_bus.BS]) * self._live
        self._costs: dict[tuple[str, int], list[tuple[str, Any]]] = {}
        for table in ("poly_cost", "pwl_cost"):
            for row in network[table].itertuples():
                self._costs.setdefault((row.et, int(row.element)), []).append((table, row))

    def _add(self, kind: str, table: str, rows: pd.DataFrame, /, **columns: Any) -> Ints:
        bus = self._at[self._model.rows(rows.bus)] if len(rows) else 0
        own = {"bus": bus, "in_service": flags(rows, "in_service")}
        return self._tables.add(kind, table, rows, **(own | columns))

    def _at_voltage(self, where: Ints, power: Complexes) -> dict[str, Any]:
        """The columns of loads that draw `power` at nominal voltage, at these rows of the matrix.

        A constant current becomes the constant power and admittance that have its value and its
        slope at the network's voltage.
        """
        current, impedance = (
            power.real * part.real + 1j * power.imag * part.imag
            for part in self._model.voltage_dependence(where)
        )
        v = self._v[where]
        return {
            "power": power - impedance - current * (1 - v / 2),
            "admittance": np.conj(impedance + current / (2 * v)),
            "follows_state": current != 0,
        }

    def _unreported(self, rows: pd.DataFrame) -> Complexes:
        """What voltage adds to the demand at the units' buses, which their results leave out."""
        net, where = self._model.net, self._model.rows(rows.bus)
        demand = self._model.demand[where]
        load = self._at_voltage(where, demand)
        added = load["power"] + np.conj(load["admittance"]) * self._v[where] ** 2 - demand
        units = pd.concat([running(net.gen), running(net.ext_grid)]).bus
        return added / np.bincount(self._model.rows(units), minlength=len(self._v))[where].clip(1)

    def _reactive_range(self, table: str, rows: pd.DataFrame, low: Any, high: Any) -> Any:
        """A capability curve counts at the unit's p_mw, as in pandapower."""
        if flags(rows, "reactive_capability_curve").any():
            curves = _calculate_qmin_qmax_from_q_capability_characteristics(self._net, table)
            curve = curves.reindex(rows.index)
            rows = rows.assign(**{x: numbers(curve, x, numbers(rows, x)) for x in curve})
        return _limits(rows, "q_mvar", low, high)

    def _slack_weights(self) -> dict[str, Floats] | None:
        """None where they are pandapower's defaults, which say only which unit is the slack."""
        net = self._net
        grids, gens = (
            numbers(rows, "slack_weight", 0.0) * flags(rows, "in_service")
            for rows in (net.ext_grid, net.gen)
        )
        slacks = np.r_[grids[flags(net.ext_grid, "in_service")], gens[flags(net.gen, "slack")]]
        stated = gens[~flags(net.gen, "slack")].any() or len(set(slacks.tolist())) > 1
        distributed = self._model.net["_options"]["distributed_slack"]
        return {"ext_grid": grids, "gen": gens} if stated or distributed else None

    def _at_buses(self, rows: pd.DataFrame, values: Complexes) -> Complexes:
        where = self._model.rows(rows.bus)
        counted = np.where(flags(rows, "in_service") & self._live[where], values, 0)
        return sum_at(len(self._live), where, counted)

    def add_regulating_units(self) -> None:
        net, model = self._net, self._model
        demand = np.nansum(self._demand_left.real) - self._at_buses(net.gen, _power(net.gen)).sum()
        weights = self._slack_weights()
        for table in ("ext_grid", "gen"):
            rows = net[table]
            guess = demand.real / max(flags(rows, "in_service").sum(), 1)
            stated = _power(rows).real if table == "gen" else np.full(len(rows), guess)
            slack = flags(rows, "slack", table == "ext_grid")
            unreported = self._unreported(rows)
            output = model.result(table)[: len(rows)] + unreported.real * slack
            output = np.where(np.isnan(output), stated, output + 1j * unreported.imag)
            balances = slack | (weights[table] > 0) if weights else slack
            p_min, p_max = self._active_range(table, rows, output.real, balances)
            fixed = ~balances & ~flags(rows, "controllable", True)
            what = "Units that are not controllable, held at their MW"
            self._tables.note(
                what, table, rows, fixed & flags(rows, "in_service"), about=Concern.COSTS
            )
            q_min, q_max = self._reactive_range(table, rows, -np.inf, np.inf)
            self._add(
                "units",
                table,
                rows,
                p=output.real,
                q=output.imag,
                p_min=np.where(fixed, output.real, p_min),
                p_max=np.where(fixed, output.real, p_max),
                q_min=q_min,
                q_max=q_max,
                v_setpoint=numbers(rows, "vm_pu"),
                machine_base=numbers(rows, "sn_mva"),
                share=weights[table] if weights else np.nan,
                **self._priced(table, rows),
            )
        for table in ("gen", "sgen"):
            what = "Capability curves taken at the unit's present MW"
            self._tables.note(
                what, table, net[table], flags(net[table], "reactive_capability_curve")
            )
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
        free = flags(rows, "controllable")
        power = _power(self._within_limits(rows) if table == "sgen" else rows)
        p, q = np.array([power.real] * 2), np.array([power.imag] * 2)
        p[:, free] = self._active_range(table, rows[free], power.real[free], np.False_)
        q[:, free] = self._reactive_range(table, rows[free], power.imag[free], power.imag[free])
        if table in _DRAWING:
            power, p, q = -power, -p[::-1], -q[::-1]
        self._demand_left += self._at_buses(rows, power)
        on = flags(rows, "in_service")
        for what, where in (
            ("Static generators that are not controllable, held at their MW and Mvar", ~free),
            ("Stores dispatched with no regard to their charge", table == "storage"),
        ):
            self._tables.note(what, table, rows, on & where)
        columns = {"p_min": p[0], "p_max": p[1], "q_min": q[0], "q_max": q[1], "regulates": False}
        columns |= self._priced(table, rows)
        self._add("units", table, rows, p=power.real, q=power.imag, **columns)
        # The unit's power is constant, so a load beside it has the part that follows the voltage.
        varying = self._at_voltage(self._model.rows(rows.bus), -power)
        varies = varying["admittance"] != 0
        varying |= {"power": varying["power"] + power, "follows_state": np.ones(len(rows), bool)}
        self._add("loads", table, rows[varies], **{k: x[varies] for k, x in varying.items()})
        what = "Units beside voltage-dependent loads, which pandapower scales with the voltage too"
        self._tables.note(what, table, rows, on & varies, about=Concern.OUTAGES)

    def _within_limits(self, sgens: pd.DataFrame) -> pd.DataFrame:
        options = self._model.net["_options"]
        if options["enforce_p_lims"]:
            sgens = sgens.assign(p_mw=np.clip(sgens.p_mw, *_limits(sgens, "p_mw", -np.inf, np.inf)))
        if options["enforce_q_lims"]:
            limits = self._reactive_range("sgen", sgens, -np.inf, np.inf)
            sgens = sgens.assign(q_mvar=np.clip(sgens.q_mvar, *limits))
        return sgens

    def add_dc_lines(self) -> None:
        """A line's MW are fixed, and each converter is a unit that gives Mvar alone."""
        lines, first = self._net.dcline, len(self._net.gen)
        what = "DC lines held at their MW, which count as load"
        self._tables.note(what, "dcline", lines, flags(lines, "in_service"))
        for offset, end in ((1, "from"), (0, "to")) if len(lines) else ():
            own = slice(first + offset, None, 2)
            ends = self._model.net.gen.iloc[own]
            rows = lines.assign(bus=lines[f"{end}_bus"])
            q_min, q_max = _limits(ends, "q_mvar", -np.inf, np.inf)
            unit = self._add(
                "units",
                f"dcline_{end}",
                rows,
                id=self._tables.ids("dcline", rows.index),
                q=np.nan_to_num(self._model.result("gen")[own].imag),
                q_min=q_min,
                q_max=q_max,
                v_setpoint=numbers(ends, "vm_pu"),
                is_equivalent=True,
            )
            self._add("dc_terminals", "dcline", rows, power=-numbers(ends, "p_mw") + 0j, unit=unit)

    def add_compensators(self) -> None:
        """One that holds a voltage is a unit of 0 MW. All else that it draws is fixed."""
        net = self._net
        kv = net.bus.vn_kv[net.svc.bus].to_numpy(float)

        def svc_mvar(column: str) -> Floats:  # supplied at nominal voltage
            ohms = numbers(net.svc, "x_l_ohm"), numbers(net.svc, "x_cvar_ohm")
            return -calc_y_svc_pu(np.radians(numbers(net.svc, column)), *ohms) * kv**2

        svc_range = np.sort([svc_mvar("min_angle_degree"), svc_mvar("max_angle_degree")], axis=0)
        for table, setpoint in COMPENSATORS.items():
            rows, drawn = net[table], self._model.result(table)
            holds = flags(rows, "controllable")
            if table == "vsc":
                holds &= (rows.control_mode_ac == "vm_pu").to_numpy()
            columns = {"q": -np.nan_to_num(drawn.imag), "v_setpoint": numbers(rows, setpoint)}
            if table == "svc":
                columns |= {"q_min": svc_range[0], "q_max": svc_range[1]}
                admittance = 1j * svc_mvar("thyristor_firing_angle_degree")
                self._add("shunts", table, rows[~holds], admittance=admittance[~holds])
            else:
                power = np.where(holds, drawn.real, drawn)
                self._add("loads", table, rows, power=power, follows_state=True)
                what = "Converters held at their MW in pandapower's power flow"
                self._tables.note(what, table, rows, flags(rows, "in_service") & (power != 0))
            chosen = {name: column[holds] for name, column in columns.items()}
            self._add("units", table, rows[holds], **chosen, is_equivalent=True)

    def add_loads(self) -> None:
        net, tables = self._net, self._tables
        for table in (*_DRAWING, "ward", "xward"):
            rows = net[table][~flags(net[table], "controllable") | (table not in _DRAWING)]
            power = _power(rows) if table in _DRAWING else _power(rows, "ps_mw", "qs_mvar")
            self._demand_left -= self._at_buses(rows, power)
            columns = self._at_voltage(self._model.rows(rows.bus), power)
            if table not in _DRAWING:
                shunt = _power(rows, "pz_mw", "qz_mvar").conj()
                self._shunt_left -= self._at_buses(rows, shunt)
                columns["admittance"] += shunt
            self._add("loads", table, rows, **columns)
            on = flags(rows, "in_service")
            what = "Loads whose constant-current part is exact only at the network's voltage"
            tables.note(what, table, rows, on & columns["follows_state"])
            what = "Stores that are not controllable, held as loads"
            tables.note(what, table, rows, on & (table == "storage"), about=Concern.DETAIL)
        for table in ("motor", "asymmetric_load", "asymmetric_sgen"):
            rows = net[table]
            what = (
                "Motors and asymmetric elements summed into the balanced load 'other' at their bus"
            )
            tables.note(what, table, rows, flags(rows, "in_service"), about=Concern.DETAIL)
        for table in ("bus_dc", "line_dc", "load_dc", "source_dc"):
            rows = net[table]
            tables.note(
                "Parts of DC grids left out",
                table,
                rows,
                flags(rows, "in_service"),
                about=Concern.OMISSION,
            )

    def add_shunts(self) -> None:
        rows = self._net.shunt
        kv = self._model.ppc["bus"][self._model.rows(rows.bus), idx_bus.BASE_KV]
        scale = numbers(rows, "step", 1.0) * (kv / numbers(rows, "vn_kv", kv)) ** 2
        admittance = np.conj(_power(rows)) * scale * ~flags(rows, "step_dependency_table")
        self._shunt_left -= self._at_buses(rows, admittance)
        self._add("shunts", "shunt", rows, admittance=admittance)
        stepped = flags(rows, "in_service") & (numbers(rows, "max_step") > 1)
        self._tables.note(
            "Shunts held at their steps", "shunt", rows, stepped, about=Concern.DETAIL
        )

    def add_remainders(self) -> None:
        for kind, left in (("loads", self._demand_left), ("shunts", self._shunt_left)):
            where = np.flatnonzero((np.abs(left) > _ROUNDING) & (self._at >= 0))
            left = left[where]
            columns = self._at_voltage(where, left) if kind == "loads" else {"admittance": left}
            columns |= {"id": "other", "bus": self._at[where]}
            self._tables.add(kind, "other", pd.DataFrame(index=where), **columns)

    def _priced(self, table: str, rows: pd.DataFrame) -> dict[str, Any]:
        sign = -1.0 if table in _DRAWING else 1.0
        polynomials, curves = {}, {}
        for key in rows.index:
            for kind, cost in self._costs.pop((table, key), ()):
                if kind == "poly_cost":
                    terms = cost.cp0_eur, sign * cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2
                    polynomials[key] = np.array(terms, dtype=float)
                elif cost.power_type == "p":
                    start, end, price = np.array(cost.points, dtype=float).T
                    money = np.cumsum(np.r_[start[0] * price[0], (end - start) * price])
                    curves[key] = np.array([sign * np.r_[start[0], end], money])
        return {
            "polynomial": objects(map(polynomials.get, rows.index)),
            "curve": objects(map(curves.get, rows.index)),
        }

    def name_unused_costs(self) -> None:
        unused = [f"{table}_{key}" for table, key in self._costs]
        self._tables.report.name(
            "Costs ignored, since their element is not dispatched", unused, about=Concern.COSTS
        )
