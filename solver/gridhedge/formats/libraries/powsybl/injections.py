"""The units, loads, shunts and HVDC lines of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.tables import Tables, flags, numbers

_NO_LIMIT = 1e6  # MW or Mvar: writers give an unlimited unit anything from 9999999 up
_DEFAULT_DROOP = 4.0  # percent, as in Open Load Flow


def add_injections(net: Any, view: BusView, boundaries: pd.DataFrame, tables: Tables) -> None:
    reader = _Injections(net, view, tables)
    for table in ("generators", "batteries"):
        reader.add_units(table)
    reader.add_loads_and_shunts()
    reader.add_compensators()
    reader.add_hvdc_lines()
    reader.add_boundaries(boundaries)


def _limit(rows: pd.DataFrame, column: str) -> Floats:
    values = numbers(rows, column, -np.inf if column.startswith("min") else np.inf)
    return np.where(np.abs(values) < _NO_LIMIT, values, np.copysign(np.inf, values))


def _holds_voltage(rows: pd.DataFrame) -> Any:
    return flags(rows, "regulating") & (rows.regulation_mode == "VOLTAGE").to_numpy()


class _Injections:
    def __init__(self, net: Any, view: BusView, tables: Tables) -> None:
        self._net, self._view, self._tables = net, view, tables

    def _rows(self, table: str) -> pd.DataFrame:
        return getattr(self._net, f"get_{table}")(all_attributes=True)

    def _add(self, kind: str, table: str, rows: pd.DataFrame, /, **columns: Any) -> None:
        own = {"bus": self._view.at(rows), "in_service": self._view.connected(rows)}
        self._tables.add(kind, table, rows, **(own | columns))

    def _note(self, what: str, rows: pd.DataFrame, where: Any = True) -> None:
        self._tables.note(what, "", rows, self._view.connected(rows) & where)

    def _given(self, rows: pd.DataFrame, column: str, stated: Any) -> Floats:
        """What flows into the grid in the power flow or, where that has nothing, as stated."""
        solved = -numbers(rows, column) if self._tables.solved else np.nan
        return np.where(np.isnan(solved), stated, solved)

    def _add_units(self, table: str, rows: pd.DataFrame, q_range: Any, **columns: Any) -> None:
        """A unit that does not hold a voltage keeps its Mvar, whatever its range."""
        view, holds = self._view, _holds_voltage(rows)
        q = self._given(rows, "q", numbers(rows, "local_target_q", 0.0))
        own, regulated = view.at(rows), rows.get("regulated_bus_id", rows.bus_id)
        remote = view.position.reindex(regulated).fillna(-1).to_numpy(np.int64)
        remote = np.where(holds & (remote != own), remote, -1)
        kv = pd.Series(view.kv(view.buses), view.buses.index).reindex(regulated).to_numpy(float)
        target = numbers(rows, "regulation_value", numbers(rows, "local_target_v"))
        self._add(
            "units",
            table,
            rows,
            q=q,
            q_min=np.where(holds, q_range[0], q),
            q_max=np.where(holds, q_range[1], q),
            regulates=holds,
            regulated_bus=remote,
            v_setpoint=np.where(holds, target / kv, np.nan),
            **columns,
        )
        self._note(
            "Units that regulate a remote bus, but hold their own in the penalised problem",
            rows,
            remote >= 0,
        )

    def _capability(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        curved = _holds_voltage(rows) & (rows.reactive_limits_kind == "CURVE").to_numpy()
        self._note("Capability curves taken at the unit's present MW", rows, curved)
        return _limit(rows, "min_q_at_target_p"), _limit(rows, "max_q_at_target_p")

    def add_units(self, table: str) -> None:
        rows, control = self._rows(table), self._net.get_extensions("activePowerControl")
        p_min, p_max = _limit(rows, "min_p"), _limit(rows, "max_p")
        p, share = self._given(rows, "p", numbers(rows, "target_p")), np.full(len(rows), np.nan)
        if len(control):
            own = control.reindex(rows.index)
            droop = numbers(own, "droop", _DEFAULT_DROOP)
            responds = flags(own, "participate", True) & (droop > 0) & np.isfinite(p_max)
            share = np.where(responds, p_max.clip(0) / droop, 0.0)
        columns = {"p": p, "p_min": p_min, "p_max": p_max, "machine_base": numbers(rows, "rated_s")}
        self._add_units(table, rows, self._capability(rows), share=share, **columns)
        self._note(
            "Units with no voltage regulation, held at their Mvar", rows, ~_holds_voltage(rows)
        )
        self._note(
            "Batteries dispatched with no regard to their charge", rows, table == "batteries"
        )

    def add_loads_and_shunts(self) -> None:
        view, rows = self._view, self._rows("loads")
        self._add("loads", "loads", rows, power=numbers(rows, "p0") + 1j * numbers(rows, "q0"))
        power = numbers(view.buses, "fictitious_p0", 0) + 1j * numbers(
            view.buses, "fictitious_q0", 0
        )
        columns = {"bus": view.position[power != 0], "power": power[power != 0]}
        self._tables.add("loads", "buses", view.buses[power != 0], **columns)
        rows = self._rows("shunt_compensators")
        admittance = (numbers(rows, "g") + 1j * numbers(rows, "b")) * view.kv(rows) ** 2
        self._add("shunts", "shunt_compensators", rows, admittance=admittance)
        movable = flags(rows, "regulating") | (numbers(rows, "max_section_count") > 1)
        self._note("Shunts held at their sections", rows, movable)

    def add_compensators(self) -> None:
        rows = self._rows("static_var_compensators")
        q_range = [numbers(rows, end) * self._view.kv(rows) ** 2 for end in ("b_min", "b_max")]
        drawn = numbers(rows, "local_target_q", 0.0) * flags(rows, "regulating")
        self._add_units("static_var_compensators", rows.assign(local_target_q=-drawn), q_range)
        self._note("SVCs read as units of 0 MW, with their Mvar range at nominal voltage", rows)

    def add_hvdc_lines(self) -> None:
        """A line's MW are fixed, and each voltage source converter is a unit that gives Mvar."""
        lines, vsc = self._rows("hvdc_lines"), self._rows("vsc_converter_stations")
        self._add_units("vsc_converter_stations", vsc, self._capability(vsc), is_equivalent=True)
        if not len(lines):
            return
        stations = pd.concat([vsc, self._rows("lcc_converter_stations")])
        ends = [stations.loc[lines[f"converter_station{side}_id"]] for side in "12"]
        on = self._view.connected(ends[0]) & self._view.connected(ends[1])
        sends = lines.converters_mode.str.startswith("SIDE_1_RECTIFIER").to_numpy(bool)
        kept = [1 - numbers(end, "loss_factor") / 100 for end in ends]
        sent = numbers(lines, "target_p")
        dc = sent * np.where(sends, *kept)
        dc -= numbers(lines, "r") * (dc / numbers(lines, "nominal_v")) ** 2
        for end, sending, share in zip(ends, (sends, ~sends), kept, strict=True):
            p = -self._given(end, "p", np.where(sending, -sent, dc * share))
            q = np.abs(p) * np.tan(np.arccos(numbers(end, "power_factor", 1.0)))
            columns = {"bus": self._view.at(end), "in_service": on, "power": p + 1j * q}
            self._tables.add("dc_terminals", "hvdc_lines", lines, **columns)
        self._tables.note("HVDC lines held at their MW, which count as load", "", lines, on)

    def add_boundaries(self, rows: pd.DataFrame) -> None:
        """The exchange at a boundary is fixed. Its generation may hold the voltage there."""
        made = self._net.get_boundary_lines_generation().reindex(rows.index)
        holds = flags(made, "voltage_regulator_on")
        p = numbers(rows, "p0") - numbers(made, "target_p", 0.0)
        q = numbers(rows, "q0") - np.where(holds, 0.0, numbers(made, "target_q", 0.0))
        self._add("loads", "boundary_lines", rows, bus=rows.boundary, power=p + 1j * q)
        self._note("Boundary lines held at their exchange, as loads on buses of their own", rows)
        own = rows[holds]
        self._add(
            "units",
            "boundary_lines",
            own,
            bus=own.boundary,
            q=numbers(own, "q0") + numbers(own, "boundary_q", 0.0),
            v_setpoint=numbers(made, "target_v")[holds] / self._view.kv(own),
            is_equivalent=True,
        )
