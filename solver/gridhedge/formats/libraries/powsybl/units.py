"""The units of a pypowsybl network, and which of them Open Load Flow lets regulate and respond."""

from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats
from gridhedge.formats.libraries.powsybl.buses import BusView
from gridhedge.formats.libraries.powsybl.xiidm import Xiidm
from gridhedge.formats.libraries.tables import Tables, flags, numbers
from gridhedge.grid.regulation import LEAST_REGULATING_MVAR

_NO_LIMIT = 1e6  # MW or Mvar: writers give an unlimited unit anything from 9999999 up
LEAST_RESPONDING_MW = 1e-4  # this and the rest are Open Load Flow's defaults
_LEAST_STARTED_MW = 0.01
_DEFAULT_DROOP = 4.0  # percent
_PLAUSIBLE_SIZE = 1e4  # MW of a unit that responds, or Mvar of a range that gives a share
_PLAUSIBLE_TARGET = 0.8, 1.2  # p.u., at a bus above the following voltage
_LEAST_CHECKED_KV = 20.0


def responding(rows: pd.DataFrame, control: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Each unit's share of an imbalance, and its least and most MW, by its `activePowerControl`."""
    p, size, own = numbers(rows, "target_p"), numbers(rows, "max_p"), control.reindex(rows.index)
    low, high = (numbers(own, f"{x}_target_p", numbers(rows, f"{x}_p")) for x in ("min", "max"))
    droop = numbers(own, "droop", _DEFAULT_DROOP)
    responds = flags(own, "participate", True) & (droop != 0) & (size <= _PLAUSIBLE_SIZE)
    responds &= (np.abs(p) >= LEAST_RESPONDING_MW) & (high - low >= LEAST_RESPONDING_MW)
    responds &= (low <= p) & (p <= high)
    return np.divide(size, droop, out=np.zeros(len(p)), where=responds), *_limits(low, high)


def stopped(p: Floats, p_min: Floats) -> Bools:
    return (np.abs(p) < _LEAST_STARTED_MW) & (p_min > _LEAST_STARTED_MW)


def _limits(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return np.where(low > -_NO_LIMIT, low, -np.inf), np.where(high < _NO_LIMIT, high, np.inf)


def _in_mode(rows: pd.DataFrame, *modes: str) -> Bools:
    return flags(rows, "regulating") & rows.regulation_mode.isin(modes).to_numpy()


class Units:
    """Call the methods that add units, and then `finish`."""

    def __init__(self, net: Any, view: BusView, xiidm: Xiidm, tables: Tables) -> None:
        self._net, self._view, self._xiidm, self._tables = net, view, xiidm, tables
        points = net.get_reactive_capability_curve_points()
        self._widest = (points.max_q - points.min_q).groupby(level=0).max()
        self._keys = net.get_extensions("coordinatedReactiveControl").q_percent
        self._added: list[tuple[str, pd.DataFrame, dict[str, Any]]] = []
        self._sharing: list[pd.DataFrame] = []

    def __len__(self) -> int:
        return sum(len(rows) for _, rows, _ in self._added)

    def _note(self, what: str, rows: pd.DataFrame, where: Any = True) -> None:
        self._tables.note(what, "", rows, self._view.connected(rows) & where)

    def add_plants(self) -> None:
        control = self._net.get_extensions("activePowerControl")
        for table in ("generators", "batteries"):
            rows = getattr(self._net, f"get_{table}")(all_attributes=True)
            share, low, high = responding(rows, control)
            target, q = numbers(rows, "target_p"), numbers(rows, "local_target_q", 0.0)
            p = self._view.given(rows, "p", target)
            # A response stops at zero. A range that ends right there is a dispatchable load's.
            low = np.where((share != 0) & (p >= 0), low.clip(0), low)
            high = np.where((share != 0) & (p < 0), high.clip(max=-LEAST_RESPONDING_MW), high)
            idle = stopped(target, numbers(rows, "min_p"))
            condenses = flags(rows, "condenser") | flags(rows, "fictitious")
            condenses &= idle & (table == "generators")
            off = idle & ~condenses
            if table == "generators":
                remote = _in_mode(rows, "REACTIVE_POWER")
                self._note("Units held at their own Mvar, and not at a remote flow", rows, remote)
            else:
                q = self._target_q(rows)
                self._note("Batteries dispatched with no regard to their charge", rows)
            self._note("Units at 0 MW with a minimum above that, which are not started", rows, off)
            left = rows[off & (q != 0)]  # Open Load Flow keeps their Mvar
            self._view.add("loads", table, left, power=-1j * q[off & (q != 0)])
            holds = self.add(
                table,
                rows,
                q,
                self._capability(rows),
                running=~off,
                p=p,
                p_min=np.where(condenses, 0.0, low),
                p_max=np.where(condenses, 0.0, high),
                share=share,
                machine_base=numbers(rows, "rated_s"),
            )
            self._note("Units with no voltage regulation, held at their Mvar", rows, ~holds & ~off)

    def add_compensators(self) -> None:
        rows = self._net.get_static_var_compensators(all_attributes=True)
        offset = numbers(self._net.get_extensions("standbyAutomaton").reindex(rows.index), "b0", 0)
        offset *= _in_mode(rows, "VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")
        squared = self._view.kv(rows) ** 2
        q_range = [(numbers(rows, end) + offset) * squared for end in ("b_min", "b_max")]
        drawn = numbers(rows, "regulation_value", numbers(rows, "local_target_q", 0.0))
        self.add(
            "static_var_compensators", rows, -drawn * _in_mode(rows, "REACTIVE_POWER"), q_range
        )
        self._note("SVCs read as units of 0 MW, with no slope", rows)

    def add_converters(self, table: str, rows: pd.DataFrame, q_range: Any = None) -> pd.Series:
        """Voltage source converters give their Mvar as units. Return the position of each."""
        q_range = self._capability(rows) if q_range is None else q_range
        positions = pd.Series(len(self) + np.arange(len(rows)), rows.index)
        self.add(table, rows, self._target_q(rows), q_range, is_equivalent=True)
        return positions

    def _target_q(self, rows: pd.DataFrame) -> Floats:
        """A regulation's value is what flows out of the grid."""
        drawn, own = numbers(rows, "regulation_value"), numbers(rows, "local_target_q", 0.0)
        return np.where(_in_mode(rows, "REACTIVE_POWER"), -drawn, own)

    def _capability(self, rows: pd.DataFrame) -> list[Floats]:
        curved = _in_mode(rows, "VOLTAGE") & (rows.reactive_limits_kind == "CURVE").to_numpy()
        self._note("Capability curves taken at the unit's present MW", rows, curved)
        at = "p" if self._tables.solved else "target_p"
        return [
            numbers(rows, f"{x}_q_at_{at}", numbers(rows, f"{x}_q_at_target_p"))
            for x in ("min", "max")
        ]

    def add(
        self,
        table: str,
        rows: pd.DataFrame,
        target_q: Floats,
        q_range: Any,
        running: Any = True,
        **columns: Any,
    ) -> Bools:
        """Return which units hold a voltage. Any other keeps `target_q`, whatever its range."""
        view, (low, high) = self._view, _limits(*q_range)
        own = columns.pop("bus") if "bus" in columns else view.at(rows)
        regulated = view.buses.reindex(self._regulated_buses(rows))
        kv = view.kv_of(regulated.index)
        target = numbers(rows, "regulation_value", numbers(rows, "local_target_v")) / kv
        width = np.fmax(self._widest.reindex(rows.index).to_numpy(float), high - low)
        plausible = (target >= _PLAUSIBLE_TARGET[0]) & (target <= _PLAUSIBLE_TARGET[1])
        island = numbers(view.buses.reindex(rows.bus_id), "synchronous_component")
        holds = _in_mode(rows, "VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER")
        for what, able in (
            ("with a range below 1 Mvar", width >= LEAST_REGULATING_MVAR),
            ("cut off from their bus", numbers(regulated, "synchronous_component") == island),
            ("with a target beyond 0.8 to 1.2 p.u.", plausible | (kv <= _LEAST_CHECKED_KV)),
        ):
            unable = holds & ~able & view.connected(rows)
            self._tables.note(f"Voltage regulators {what}, held at their Mvar", "", rows, unable)
            holds &= ~unable
        at = view.position.reindex(regulated.index).fillna(-1).to_numpy(np.int64)
        remote = np.where(holds & (at != view.at(rows)), at, -1)
        on, q = view.connected(rows) & running, view.given(rows, "q", target_q)
        self._note(
            "Units that regulate a remote bus, but hold their own in the penalised problem",
            rows,
            (remote >= 0) & on,
        )
        columns |= {
            **{"bus": own, "in_service": on, "q": q},
            **{"q_min": np.where(holds, low, q), "q_max": np.where(holds, high, q)},
            **{"regulates": holds, "regulated_bus": remote},
            "is_compensator": holds & (table == "static_var_compensators"),
            "v_setpoint": np.where(holds, target, np.nan),
        }
        self._added.append((table, rows, columns))
        key = self._keys.reindex(rows.index).replace(0.0, np.nan).to_numpy(float)
        held = np.where(holds & on, np.where(remote < 0, own, remote), -1)
        sharing = {"bus": own, "on": view.connected(rows), "held": held, "key": key, "width": width}
        self._sharing.append(pd.DataFrame(sharing))
        return holds

    def _regulated_buses(self, rows: pd.DataFrame) -> pd.Series:
        if "regulated_bus_id" in rows:
            return rows.regulated_bus_id
        found, element = rows.bus_id.copy(), rows.regulated_element_id
        if len(remote := element[(element != rows.index) & flags(rows, "regulating")]):
            terminals = self._net.get_terminals()  # an element's stand in the order of its sides
            for key, name in remote.items():
                buses = terminals.bus_id.loc[[name]]
                side = int(self._xiidm.regulated_side(str(key))) if len(buses) > 1 else 1
                found[key] = buses.iloc[side - 1]
        return found

    def finish(self) -> None:
        percent, first = _reactive_shares(pd.concat(self._sharing)), 0
        # Where none responds, the rule for a network with no droop holds.
        stated = any(np.any(x.get("share", 0) * x["in_service"]) for _, _, x in self._added)
        for table, rows, columns in self._added:
            columns["q_share"], first = percent[first : first + len(rows)], first + len(rows)
            if not stated:
                columns.pop("share", None)
            self._tables.add("units", table, rows, **columns)


def _reactive_shares(units: pd.DataFrame) -> Floats:
    """The percentage that each unit's plant gives, where several plants hold one bus.

    It goes by their units' keys if all have one, else by their ranges if all are plausible, and
    else by their number. Units that hold no voltage count among their plant's.
    """
    percent = np.full(len(units), np.nan)
    plants = units[units.held >= 0].drop_duplicates("bus")
    for held, group in plants[plants.duplicated("held", keep=False)].groupby("held"):
        inside = units.bus.isin(group.bus).to_numpy() & units.on.to_numpy()
        own = units[inside]
        if own.key.notna().all():
            weight = own.key
        elif own.width.between(LEAST_REGULATING_MVAR, _PLAUSIBLE_SIZE).all():
            weight = own.width
        else:
            weight = (own.held == held).astype(float)
        percent[inside] = 100 * weight.groupby(own.bus.to_numpy()).transform("sum") / weight.sum()
    return percent
