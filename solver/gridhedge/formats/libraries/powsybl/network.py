"""The buses and branches of a pypowsybl network in its bus view, and the way back into a copy."""

import copy
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pypowsybl

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.injections import add_injections
from gridhedge.formats.libraries.tables import Solved, Tables, flags, names, numbers
from gridhedge.formats.text.report import Report, listing

_NO_LIMIT = 1e9  # A or MVA: an unlimited one is written as the largest float
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}


def name_of(network: Any) -> str:
    return str(network.name or network.id)


def _copied(network: Any) -> Any:
    net = copy.deepcopy(network)
    net.per_unit = False
    return net


def _solve(net: Any, report: Report) -> bool:
    """Open Load Flow with its defaults, but for every island and, if it can, more tightly."""
    flow = pypowsybl.loadflow
    starts = flow.VoltageInitMode.UNIFORM_VALUES, flow.VoltageInitMode.DC_VALUES
    tight = {"slackBusPMaxMismatch": "1e-4", "newtonRaphsonConvEpsPerEq": "1e-8"}
    for tolerances, start in product((tight, {}), starts):
        parameters = flow.Parameters(
            voltage_init_mode=start,
            component_mode=flow.ComponentMode.ALL_CONNECTED,
            provider_parameters=tolerances,
        )
        try:
            ended = [result.status.name for result in flow.run_ac(net, parameters)]
        except pypowsybl.PyPowsyblError:
            continue
        if ended[:1] == ["CONVERGED"]:  # the main island
            failed = sum(status not in ("CONVERGED", "NO_CALCULATION") for status in ended)
            report.count("Smaller islands that pypowsybl's own power flow did not solve", failed)
            return True
    return False


def read(network: Any, place: str, snapshot: None, report: Report) -> Tables:
    tables, net = Tables(place, report), _copied(network)
    if len(nodes := net.get_dc_nodes()):
        raise report.fatal(
            place,
            f"it has a detailed DC grid, with the nodes {listing(nodes.index)}, whose converters' "
            "powers are not known. Replace it by HVDC lines, or by loads at its converters.",
        )
    tables.solved = _solve(net, report)
    if not tables.solved:
        net = _copied(network)  # a failed power flow wipes the voltages that it came with
    view = BusView(net, tables)
    branches = _Branches(net, view, tables)
    branches.add_lines()
    boundaries = branches.add_boundary_lines()
    branches.add_transformers()
    add_injections(net, view, boundaries, tables)
    for what, rows in (
        ("Voltage angle limits ignored", net.get_voltage_angle_limits()),
        ("Overload management systems ignored", net.get_overload_management_systems()),
    ):
        tables.note(what, "", rows)
    return tables


class _Branches:
    """Each is an ideal transformer at side 1, a shunt, and an impedance in the ohms of side 2."""

    def __init__(self, net: Any, view: BusView, tables: Tables) -> None:
        self._net, self._view, self._tables = net, view, tables
        limits = net.get_loading_limits().reset_index()
        limits = limits[(limits.value > 0) & (limits.value < _NO_LIMIT)]
        lasting = limits.acceptable_duration < 0
        longest = limits[~lasting].sort_values("acceptable_duration")
        keys = ["element_id", "side", "type"]
        self._limits = {
            kind: rows.groupby(keys).value.last()
            for kind, rows in (("rating", limits[lasting]), ("emergency", longest))
        }
        active = limits.element_id[limits["type"] == "ACTIVE_POWER"].unique().tolist()
        tables.report.name("Branches whose MW limit is taken as an MVA limit", active)

    def _end(self, end: str, rows: pd.DataFrame, side: str) -> dict[str, Any]:
        """The bus, status and ratings of one side. A rating is in MVA at nominal voltage."""
        kv = self._view.kv(rows, side)
        found = {end: self._view.at(rows, side), f"{end}_closed": self._view.connected(rows, side)}
        for kind, values in self._limits.items():
            amperes, mva, mw = (
                values.reindex([(key, _SIDES[side], x) for key in rows.index]).to_numpy(float)
                for x in ("CURRENT", "APPARENT_POWER", "ACTIVE_POWER")
            )
            current, power = np.sqrt(3) * amperes * kv / 1e3, np.fmin(mva, mw)
            found[f"{end}_{kind}"] = np.nan_to_num(
                np.fmin(current, power), nan=np.inf, posinf=np.inf
            )
            if kind == "rating":
                found[f"{end}_by_current"] = np.isfinite(current) & ~(power < current)
        return found | {f"{end}_kv": kv}

    def _add(
        self, table: str, rows: pd.DataFrame, z: Any, y: tuple[Any, Any], ratio: Any, **ends: Any
    ) -> None:
        near, far = ends.pop("origin_kv"), ends.pop("destination_kv")
        current = ends.pop("origin_by_current") | ends.pop("destination_by_current", False)
        self._tables.add(
            "branches",
            table,
            rows,
            impedance=z / far**2,
            tap=far / (near * ratio) + 0j,
            origin_shunt=y[0] * np.abs(near * ratio) ** 2,
            destination_shunt=y[1] * far**2 + 0j,
            limits_current=current,
            **ends,
        )

    def add_lines(self) -> None:
        rows = self._net.get_lines(all_attributes=True)
        y = _pair(rows, "g1", "b1"), _pair(rows, "g2", "b2")
        ends = self._end("origin", rows, "1") | self._end("destination", rows, "2")
        self._add("lines", rows, _pair(rows, "r", "x"), y, 1.0, **ends)

    def add_boundary_lines(self) -> pd.DataFrame:
        """A pair is one tie line. Return the others, with the `boundary` bus of each."""
        every, ties = self._net.get_boundary_lines(all_attributes=True), self._net.get_tie_lines()
        one, two = every.loc[ties.boundary_line1_id], every.loc[ties.boundary_line2_id]
        z, y = _pair(one, "r", "x") + _pair(two, "r", "x"), (_pair(one, *"gb"), _pair(two, *"gb"))
        ends = self._end("origin", one, "") | self._end("destination", two, "")
        self._add("tie_lines", ties, z, y, 1.0, **ends)

        rows = every[~every.index.isin([*one.index, *two.index])]
        ends = self._end("origin", rows, "")
        kv, state = ends["origin_kv"], ("boundary_v_mag", "boundary_v_angle")
        boundary = self._add_nodes(
            rows, "boundary of", kv, *state, in_service=ends["origin_closed"]
        )
        ends |= {"destination": boundary, "destination_kv": kv}
        self._add("boundary_lines", rows, _pair(rows, "r", "x"), (_pair(rows, *"gb"), 0), 1, **ends)
        return rows.assign(boundary=boundary)

    def _add_nodes(
        self, rows: pd.DataFrame, what: str, kv: Floats, v: str, angle: str, **more: Any
    ) -> Ints:
        own = [name or key for name, key in zip(names(rows), rows.index, strict=True)]
        state = {"v": numbers(rows, v) / kv, "theta": np.radians(numbers(rows, angle))}
        label = [f"{what} {name}" for name in own]
        return self._tables.add("buses", what, rows, name=label, base_kv=kv, **state, **more)

    def add_transformers(self) -> None:
        net = self._net

        def add(table: str, rows: pd.DataFrame, leg: str, **ends: Any) -> None:
            z, y = (_pair(rows, *(f"{x}{leg}_at_current_tap" for x in xs)) for xs in ("rx", "gb"))
            turn = np.exp(1j * np.radians(numbers(rows, f"alpha{leg}")))
            ratio = numbers(rows, f"rho{leg}") * turn
            self._add(table, rows, z, (y, 0), ratio, is_transformer=True, **ends)

        rows = net.get_2_windings_transformers(all_attributes=True)
        ends = self._end("origin", rows, "1") | self._end("destination", rows, "2")
        add("2_windings_transformers", rows, "", **ends)
        rows = net.get_3_windings_transformers(all_attributes=True)
        kv = numbers(rows, "rated_u0")
        star = self._add_nodes(rows, "inside", kv, "v", "angle", is_star=True)
        for leg in "123":
            ends = self._end("origin", rows, leg) | {"destination": star, "destination_kv": kv}
            add("3_windings_transformers", rows, leg, **ends)
        for kind, rows in (
            ("Tap", net.get_ratio_tap_changers()),
            ("Phase tap", net.get_phase_tap_changers()),
        ):
            what = f"{kind} changers held at their positions"
            self._tables.note(what, "", rows, ~rows.index.duplicated())


def _pair(rows: pd.DataFrame, real: str, imaginary: str) -> Any:
    return numbers(rows, real) + 1j * numbers(rows, imaginary)


def written(network: Any, tables: Tables, snapshot: None, state: Solved) -> Any:
    net = _copied(network)
    kv = state.v * tables.buses.base_kv.to_numpy(float)
    # Units at several buses that hold one voltage share Mvar by a rule that the study lacks.
    holding = state.units[state.units.regulates]
    target = holding.regulated_bus.where(holding.regulated_bus >= 0, holding.bus)
    shared = holding.bus.groupby(target).transform("nunique") > 1
    shared |= target.groupby(holding.bus).transform("nunique") > 1
    local = set(holding.key[shared.groupby(holding.bus).transform("any")])

    for table in ("generators", "batteries", "static_var_compensators", "vsc_converter_stations"):
        own, update = state.of(table), getattr(net, f"update_{table}")
        if table in ("generators", "batteries") and len(own):
            update(
                id=own.index.tolist(), target_p=own.p.to_numpy(), local_target_q=own.q.to_numpy()
            )
        for key, unit in own[own.regulates].iterrows():
            update(id=key, local_target_v=kv[unit.bus])
            if unit.regulated_bus >= 0 and key in local:
                update(id=key, regulated_element_id=key, regulation_value=kv[unit.bus])
            elif unit.regulated_bus >= 0:
                update(id=key, regulation_value=kv[unit.regulated_bus])
    for key, unit in state.of("boundary_lines").iterrows():
        net.update_boundary_lines_generation(id=key, target_v=kv[unit.bus])
    _hold_emulating_links(net, tables)
    net.per_unit = network.per_unit
    return net


def _hold_emulating_links(net: Any, tables: Tables) -> None:
    """A link whose flow follows the angles gets the fixed flow that it had in the study."""
    extension = "hvdcAngleDroopActivePowerControl"
    emulating, ends = net.get_extensions(extension), tables.dc_terminals
    for key in emulating.index[flags(emulating, "enabled")]:
        own = ends[ends.key == key]
        if len(own) and own.in_service.all():
            first, second = own.power.to_numpy(complex).real
            roles = ("RECTIFIER", "INVERTER") if first >= second else ("INVERTER", "RECTIFIER")
            mode = "SIDE_1_{}_SIDE_2_{}".format(*roles)
            net.update_extensions(extension, id=key, enabled=False)
            net.update_hvdc_lines(id=key, target_p=max(first, second), converters_mode=mode)
