"""What a library's network is first turned into: plain tables that keep each element's own key.

Powers are in MW and Mvar, and admittances and impedances in per unit of 1 MVA. A bus is its
position in `buses`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing

# Each table's columns, with the value of a row that gives none.
_ELEMENT: dict[str, Any] = {"table": "", "key": None, "id": "", "name": "", "in_service": True}
_COLUMNS: dict[str, dict[str, Any]] = {
    "buses": {
        **{"number": -1, "base_kv": 0.0, "area": 1, "v": np.nan, "theta": np.nan},
        **dict.fromkeys(("v_min", "v_max", "longitude", "latitude"), np.nan),
        **{"substation": "", "is_slack": False, "is_star": False},
        **dict.fromkeys(("emergency_v_min", "emergency_v_max"), np.nan),
        # What the units at a bus allow. It binds the base case alone, and overrules the band.
        **dict.fromkeys(("base_v_min", "base_v_max"), np.nan),
    },
    "units": {
        **{"bus": 0, "p": 0.0, "q": 0.0, "p_min": 0.0, "p_max": 0.0},
        **{"q_min": -np.inf, "q_max": np.inf, "share": np.nan, "machine_base": np.nan},
        **{"regulates": True, "v_setpoint": np.nan, "regulated_bus": -1},
        "is_compensator": False,  # its Mvar limits follow the square of its voltage
        "q_share": np.nan,  # its plant's percentage, where several plants hold one bus
        "polynomial": None,  # coefficients for MW, the constant first
        "curve": None,  # outputs and their costs
        "responds": True,  # to the loss of other units
        "is_equivalent": False,  # part of another element's model, so it cannot fail alone
    },
    "branches": {
        **{"origin": 0, "destination": 0, "origin_closed": True, "destination_closed": True},
        **{"impedance": 0j, "tap": 1 + 0j, "origin_shunt": 0j, "destination_shunt": 0j},
        **dict.fromkeys(("origin_rating", "destination_rating"), np.inf),
        **dict.fromkeys(("origin_emergency", "destination_emergency"), np.inf),
        **{"limits_current": False, "angle_min": -np.inf, "angle_max": np.inf},
        **{"is_transformer": False, "is_switch": False, "is_equivalent": False},
    },
    # A load that `follows_state` has its value from the library's own power flow.
    "loads": {"bus": 0, "power": 0j, "admittance": 0j, "follows_state": False},
    "shunts": {"bus": 0, "admittance": 0j},
    "dc_terminals": {  # as in `DcTerminals`
        **{"bus": 0, "power": 0j, "kind": "", "angle_droop": 0.0, "angle_offset": 0.0},
        **dict.fromkeys(("p_min", "p_max", "loss_rate", "resistance_ohm", "dc_kv"), np.nan),
        "unit": -1,  # the position of the one that gives this converter's Mvar
    },
}


class Tables:
    """Add all rows first: a table is put together when it is first read."""

    def __init__(self, place: str, report: Report, *, numbered: bool = False) -> None:
        """`numbered` says that keys are row numbers, which need their table's name beside them."""
        self.place, self.report, self._numbered = place, report, numbered
        self.solved = False  # the state is that of the library's own power flow
        self.unread: list[tuple[str, str]] = []  # places, and what is not modelled there
        self._parts: dict[str, list[pd.DataFrame]] = {kind: [] for kind in _COLUMNS}

    def add(self, kind: str, table: str, rows: pd.DataFrame, /, **columns: Any) -> Ints:
        """Add a row for each of `rows`, a part of the library's `table`. Return their positions."""
        first = sum(map(len, self._parts[kind]))
        if len(rows):
            own = {"table": table, "key": rows.index, "id": self.ids(table, rows.index)}
            given = _ELEMENT | _COLUMNS[kind] | own | {"name": names(rows)} | columns
            plain = {
                name: x.to_numpy() if isinstance(x, pd.Series | pd.Index) else x
                for name, x in given.items()
            }
            self._parts[kind].append(pd.DataFrame(plain))
        return first + np.arange(len(rows))

    def ids(self, table: str, keys: Iterable[Any]) -> list[str]:
        return [f"{table}_{key}" if self._numbered else str(key) for key in keys]

    def note(
        self,
        what: str,
        table: str,
        rows: pd.DataFrame,
        where: Any = True,
        *,
        about: Concern = Concern.RESULT,
    ) -> None:
        """Name these elements in the case's warnings."""
        chosen = np.broadcast_to(np.asarray(where, dtype=bool), len(rows))
        self.report.name(what, self.ids(table, rows.index[chosen]), about=about)

    def refuse(self, what: str, table: str, rows: pd.DataFrame, where: Any = True) -> None:
        """These elements have something that bears on a steady state, and that is not modelled."""
        keys = rows.index[np.broadcast_to(np.asarray(where, dtype=bool), len(rows))].unique()
        if len(keys):
            self.unread.append((f"{self.place}, {table} {listing(keys)}", what))

    def _joined(self, kind: str) -> pd.DataFrame:
        blank = pd.DataFrame([_ELEMENT | _COLUMNS[kind]]).iloc[:0]
        return pd.concat(self._parts[kind] or [blank], ignore_index=True)

    buses = cached_property(lambda self: self._joined("buses"))
    units = cached_property(lambda self: self._joined("units"))
    branches = cached_property(lambda self: self._joined("branches"))
    loads = cached_property(lambda self: self._joined("loads"))
    shunts = cached_property(lambda self: self._joined("shunts"))
    dc_terminals = cached_property(lambda self: self._joined("dc_terminals"))


@dataclass(frozen=True)
class Solved:
    """A study's state, for the rows of a network's `Tables`."""

    units: pd.DataFrame  # those that run, with the study's `p` and `q`, and the `v` of their bus
    v: Floats
    theta: Floats
    island: Ints

    def of(self, table: str) -> pd.DataFrame:
        """The running units from one of the library's tables, by their keys."""
        own = self.units[self.units.table == table]
        return own.set_index(pd.Index(own.key.tolist()))


def names(rows: pd.DataFrame) -> list[str]:
    if "name" not in rows:
        return [""] * len(rows)
    return ["" if pd.isna(name) is True else str(name).strip() for name in rows["name"]]


def numbers(rows: pd.DataFrame, column: str, default: Any = np.nan) -> Floats:
    """An optional column, with the default where it is absent or empty."""
    if column not in rows:
        return np.zeros(len(rows)) + default
    values = pd.to_numeric(rows[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(rows: pd.DataFrame, column: str, default: bool = False) -> Any:
    return numbers(rows, column, float(default)) != 0


def objects(values: Iterable[Any]) -> Any:
    """A column whose cells are arrays."""
    return pd.Series(list(values), dtype=object)


def towards(star: Any, **branch: Any) -> dict[str, Any]:
    """The same branches, turned round where `star` is true, so that they end at the star point."""
    turned = dict(branch)
    for name in (name for name in branch if name.startswith("origin")):
        other = name.replace("origin", "destination")
        turned[name] = np.where(star, branch[other], branch[name])
        turned[other] = np.where(star, branch[name], branch[other])
    tap, impedance = branch["tap"], branch["impedance"]
    turned["impedance"] = np.where(star, impedance * np.abs(tap) ** 2, impedance)
    return turned | {"tap": np.where(star, 1 / tap, tap)}
