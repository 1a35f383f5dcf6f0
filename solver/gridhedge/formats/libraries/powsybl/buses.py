"""The bus view of a pypowsybl network, in which closed switches have already joined the nodes."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.formats.libraries.tables import Tables, flags, names, numbers


class BusView:
    """Buses are numbered from 1. A voltage level with none gets one that is out of service."""

    def __init__(self, net: Any, tables: Tables) -> None:
        levels, buses = net.get_voltage_levels(), net.get_buses(all_attributes=True)
        dead = levels[~levels.index.isin(buses.voltage_level_id)]
        dead = dead[["name"]].assign(voltage_level_id=dead.index)
        rows = pd.concat([buses, dead]) if len(dead) else buses
        level = levels.loc[rows.voltage_level_id]
        station = net.get_substations().reindex(level.substation_id)
        place = net.get_extensions("substationPosition").reindex(level.substation_id)
        area, countries = pd.factorize(station.country.fillna(""), sort=True)
        if len(countries) > 1:
            areas = [f"{k} is {name or 'no country'}" for k, name in enumerate(countries, 1)]
            tables.report.warn(f"Areas are countries: {', '.join(areas)}.")
        kv = numbers(level, "nominal_v")
        low, high = (numbers(level, f"{end}_voltage_limit") / kv for end in ("low", "high"))
        added = tables.add(
            "buses",
            "buses",
            rows,
            number=np.arange(1, len(rows) + 1),
            name=_named(rows, names(station)),
            in_service=np.arange(len(rows)) < len(buses),
            base_kv=kv,
            area=area + 1,
            v=numbers(rows, "v_mag") / kv,
            theta=np.radians(numbers(rows, "v_angle")),
            v_min=np.where(low > 0, low, np.nan),
            v_max=np.where(high > 0, high, np.nan),
            substation=[a or b for a, b in zip(names(station), level.substation_id, strict=True)],
            longitude=numbers(place, "longitude"),
            latitude=numbers(place, "latitude"),
            is_slack=rows.index.isin(net.get_extensions("slackTerminal").bus_id),
        )
        self.buses, self._kv, self._tables = buses, levels.nominal_v, tables
        self.position = pd.Series(added[: len(buses)], buses.index)
        self._any_of_level = pd.Series(added, rows.voltage_level_id).groupby(level=0).first()
        self._connectable = net.get_bus_breaker_view_buses().bus_id
        tables.report.count(
            "Switches that stay as they are, and that N-1 leaves out", len(net.get_switches())
        )

    def kv(self, rows: pd.DataFrame, side: str = "") -> Floats:
        return self._kv.loc[rows[f"voltage_level{side}_id"]].to_numpy(float)

    def kv_of(self, buses: pd.Index) -> Floats:
        """NaN for what is no bus of the view."""
        return self._kv.reindex(self.buses.voltage_level_id.reindex(buses)).to_numpy(float)

    def add(self, kind: str, table: str, rows: pd.DataFrame, /, **columns: Any) -> None:
        """Elements with one terminal."""
        own = {"bus": self.at(rows), "in_service": self.connected(rows)}
        self._tables.add(kind, table, rows, **(own | columns))

    def given(self, rows: pd.DataFrame, column: str, stated: Any) -> Floats:
        """What flows into the grid in the power flow or, where that has nothing, as stated."""
        solved = -numbers(rows, column) if self._tables.solved else np.nan
        return np.where(np.isnan(solved), stated, solved)

    def connected(self, rows: pd.DataFrame, side: str = "") -> Bools:
        on_bus = rows[f"bus{side}_id"].isin(self.position.index).to_numpy()
        return flags(rows, f"connected{side}") & on_bus

    def at(self, rows: pd.DataFrame, side: str = "") -> Ints:
        """What is disconnected stands where it would connect, or else in its voltage level."""
        found = self._any_of_level.loc[rows[f"voltage_level{side}_id"]].to_numpy()
        for bus in (
            self._connectable.reindex(rows[f"bus_breaker_bus{side}_id"]),
            rows[f"bus{side}_id"],
        ):
            position = self.position.reindex(bus).to_numpy(float)
            found = np.where(np.isnan(position), found, position)
        return found.astype(np.int64)


def _named(rows: pd.DataFrame, stations: list[str]) -> list[str]:
    """CGMES often names a bus by its voltage alone, so the substation's name goes first."""
    found = []
    for key, name, station in zip(rows.index, names(rows), stations, strict=True):
        whole = name if station in name else f"{station} {name}".strip()
        found.append(key if whole in ("", key) else f"{whole} ({key})")
    return found
