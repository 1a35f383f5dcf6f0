"""The lines and transformers of a pypowsybl network."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.limits import Limits
from gridhedge.formats.libraries.tables import Tables, names, numbers


class Branches:
    """Each is an ideal transformer at side 1, a shunt, and an impedance in the ohms of side 2."""

    def __init__(self, net: Any, view: BusView, limits: Limits, tables: Tables) -> None:
        self._net, self._view, self._tables = net, view, tables
        self._limits = limits

    def _end(self, end: str, rows: pd.DataFrame, side: str) -> dict[str, Any]:
        """The bus, status and ratings of one side."""
        kv = self._view.kv(rows, side)
        found = {end: self._view.at(rows, side), f"{end}_closed": self._view.connected(rows, side)}
        return found | self._limits.of(end, rows, side, kv) | {f"{end}_kv": kv}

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
