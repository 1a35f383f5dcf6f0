"""DC links and FACTS devices, with the power that their converters draw at the scheduled flow.

DC quantities are in kV, kA, ohms and MW.
"""

from dataclasses import astuple, dataclass
from functools import reduce
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.formats.build.draft import positions
from gridhedge.formats.psse.layouts import AS_BRANCH, NO_LIMIT
from gridhedge.formats.psse.records import Record
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table, identifier
from gridhedge.grid.devices import DcTerminals, sum_at

DC_SECTIONS = ("two-terminal DC", "VSC DC line", "multi-terminal DC")
_BLOCKED, _POWER, _CURRENT = 0, 1, 2
_HOLDS_VOLTAGE, HOLDS_POWER = 1, 2  # a VSC converter's TYPE
_NO_FLOW = "has no steady state at this schedule. Correct its voltage, resistance or setting."
_SWEEPS = 50
_MOST_DC_BUSES = 100  # in one grid, whose matrices are dense
_LATEST_FIRING = np.radians(40)


@dataclass(frozen=True, eq=False)
class Regulators:
    """Converters that hold a voltage or have commutating capacitors. RAW lacks their Mvar."""

    bus: Ints
    terminal: Ints  # the row in the table of terminals
    q_min: Floats
    q_max: Floats


class DcLines:
    """Gives the `terminals` in per unit, and `demand`, their total at each bus in MVA."""

    def __init__(self, sections: Sections, at: dict[int, int], live: Bools, v: Floats) -> None:
        self._sections, self._at, self._live, self._v = sections, at, live, v
        self.demand: Complexes = np.zeros(len(v), dtype=np.complex128)
        self._parts, self._rows, self._links = [DcTerminals.none()], 0, 0
        running, with_capacitors = self._two_terminal()
        running += sum(map(self._multi_terminal, sections["multi-terminal DC"]))
        converters, of_links = self._voltage_source()
        kinds = map(astuple, (with_capacitors, of_links, self._facts()))
        self.regulators = Regulators(*map(np.concatenate, zip(*kinds, strict=True)))
        sections.cursor.report.count(
            "DC lines held at their scheduled MW and Mvar, and so holding no voltage",
            running + converters,
        )
        in_mva = reduce(DcTerminals.joined, self._parts)
        self.terminals = in_mva.divided(
            sections.header.base_mva, "power", "p_min", "p_max", "q_min", "q_max"
        )

    def _draw(self, bus: Ints, mva: Complexes) -> Complexes:
        mva = np.nan_to_num(mva)
        self.demand += sum_at(len(self.demand), bus, mva)
        return mva

    def _keep(self, kind: str, head: Table, bus: Ints, on: Bools, mva: Any, **more: Any) -> Ints:
        """Add terminals, and return the rows that they get.

        `bus` has a row for each end and a column for each link, and -1 where a blocked link names
        no bus of the case. `mva` and `more` have columns only for the links that are `on`.
        """
        names = [identifier(name) or "1" for name in head.texts("NAME").tolist()]
        columns: dict[str, Any] = {
            "bus": bus,
            "id": np.array(names, dtype=np.str_),
            "in_service": on,
            "link": self._links + 1 + np.arange(len(head)),
            "kind": kind,
            "resistance_ohm": head.lenient("RDC"),
        }
        for name, values in {"power": mva, **more}.items():
            columns[name] = np.full(bus.shape, DcTerminals.ABSENT[name])
            columns[name][:, on] = values
        known = (bus >= 0).T
        table = {name: np.broadcast_to(x, bus.shape).T[known] for name, x in columns.items()}
        rows = self._rows + np.cumsum(known).reshape(known.shape).T - 1
        self._parts.append(DcTerminals.of(**table))
        self._rows, self._links = self._rows + int(known.sum()), self._links + len(head)
        return rows[:, on]

    def _two_terminal(self) -> tuple[int, Regulators]:
        line, *ends = (self._sections.table("two-terminal DC", part) for part in range(3))
        mode = line.codes("MDC", (_BLOCKED, _POWER, _CURRENT), _BLOCKED)
        on = mode != _BLOCKED
        head, bus = line, np.array([end.buses("IP", self._at) for end in ends])
        on &= self._live[bus].all(axis=0)
        line, rectifier, inverter = (table.where(on) for table in (line, *ends))
        setting, scheduled = line.numbers("SETVL"), line.numbers("VSCHD")
        resistance, compounding = line.numbers("RDC"), line.numbers("RCOMP", 0)
        # The scheduled voltage holds RCOMP ohms from the inverter. A negative power is metered
        # at the inverter and a positive one at the rectifier.
        to_meter = np.where(setting < 0, 0, resistance) - compounding
        for_power = _current(np.abs(setting), scheduled, to_meter)
        current = np.where(mode[on] == _POWER, for_power, np.abs(setting) / 1e3)
        at_inverter = scheduled - compounding * current
        line.report.refuse(line.places, ~(at_inverter > 0), lambda _: f"this DC line {_NO_FLOW}")
        mva = [
            self._bridges(rectifier, at_inverter + resistance * current, current),
            self._bridges(inverter, at_inverter, -current),
        ]
        rows = self._keep("two-terminal", head, bus, on, mva, dc_kv=scheduled)
        # A commutating capacitor carries the bridge's AC current, which bounds the Mvar it saves.
        ohms = np.array(
            [end.numbers("XCAP", 0) * end.numbers("NB") for end in (rectifier, inverter)]
        )
        saved = 3 * (np.sqrt(6) / np.pi * current) ** 2 * ohms
        some = saved > 0
        return len(line), Regulators(bus[:, on][some], rows[some], 0 * saved[some], saved[some])

    def _bridges(self, table: Table, kv: Floats, current: Floats) -> Complexes:
        """The MVA that line-commutated converters draw. A rectifier's current is positive."""
        bus, count = table.buses("IP", self._at), table.numbers("NB")
        r, x = table.numbers("RC", 0), table.numbers("XC", 0)
        valve_kv = self._v[bus] * table.numbers("EBAS") * table.numbers("TR", 1)
        valve_kv /= table.numbers("TAP", 1)
        behind_r = kv + 2 * count * r * current
        no_load_kv = count * 3 * np.sqrt(2) / np.pi * valve_kv
        cosine = (behind_r + count * 3 / np.pi * x * np.abs(current)) / no_load_kv
        # Far outside its limits the file is not solved, and tap control would bring the angle back.
        start = np.arccos(cosine.clip(-1, 1)).clip(np.radians(table.numbers("ANMN", 0)))
        usual = np.radians(table.numbers("ANMX", 90)).clip(0, _LATEST_FIRING)
        start = np.where(start > _LATEST_FIRING, usual, start)
        end = np.arccos((np.cos(start) - np.sqrt(2) * np.abs(current) * x / valve_kv).clip(0, 1))
        overlapping = 2 * (end - start) + np.sin(2 * start) - np.sin(2 * end)
        overlapping /= np.cos(2 * start) - np.cos(2 * end)
        tangent = np.where(end - start > 1e-6, overlapping, np.tan(start))
        mw = behind_r * current
        return self._draw(bus, mw + 1j * np.nan_to_num(np.abs(mw) * tangent))

    def _multi_terminal(self, record: Record) -> bool:
        kind = "multi-terminal DC"
        head = self._sections.table(kind, 0, record[:1])
        mode = head.codes("MDC", (_BLOCKED, _POWER, _CURRENT), _BLOCKED)[0]
        cuts = np.cumsum([1, *(head.integers(name, 0)[0] for name in ("NCONV", "NDCBS", "NDCLN"))])
        converters, nodes, links = (
            self._sections.table(kind, part, record[cuts[part - 1] : cuts[part]])
            for part in (1, 2, 3)
        )
        if mode == _BLOCKED:
            numbers = converters.lenient_integers("IP", 0).tolist()
            bus = np.array([self._at.get(abs(n), -1) for n in numbers], dtype=np.int64)
            self._keep("multi-terminal", head, bus[:, None], np.zeros(1, dtype=bool), 0)
            return False
        bus = converters.buses("IP", self._at)
        node = converters.buses("IP", positions(nodes.integers("IB", 0)))
        holders = [head.integers(name, 0)[0] for name in ("VCONV", "VCONVN")]
        holds = np.isin(converters.integers("IP"), holders)
        at = positions(nodes.integers("IDC"))
        ends = links.buses("IDC", at), links.buses("JDC", at)
        if not (len(nodes) and holds.any()):
            head.refuse(np.ones(1, bool), "VCONV", "is not one of its converters. Correct it.")
            return False
        if len(nodes) > _MOST_DC_BUSES:
            message = f"this DC grid has more than {_MOST_DC_BUSES} DC buses. Reduce or block it."
            head.report.fault(head.places[0], message)
            return False
        incidence = np.eye(len(nodes))[ends[0]] - np.eye(len(nodes))[ends[1]]
        conductance = incidence.T / links.numbers("RDC").clip(1e-6) @ incidence
        setting = converters.numbers("SETVL")
        kv, current = _solve_dc_grid(conductance, node, holds, setting, mode == _POWER)
        if not (kv > 0).all() or abs(current.sum()) > 1e-3 * np.abs(current).sum() + 1e-6:
            head.report.fault(head.places[0], f"this DC grid {_NO_FLOW}")
        mva = self._bridges(converters, kv, current)
        self._keep("multi-terminal", head, bus[:, None], np.ones(1, dtype=bool), mva[:, None])
        return True

    def _voltage_source(self) -> tuple[int, Regulators]:
        line, *ends = (self._sections.table("VSC DC line", part) for part in range(3))
        head, on = line, line.status("MDC")
        every_bus = np.array([end.buses("IBUS", self._at) for end in ends])
        for end, bus in zip(ends, every_bus, strict=True):
            on &= self._live[bus] & (end.codes("TYPE", range(3), 0) != 0)
        line, *ends = (table.where(on) for table in (line, *ends))

        def both(name: str, default: float | None = None) -> Floats:
            return np.array([end.numbers(name, default) for end in ends])

        def limit(name: str, default: float) -> Floats:
            return np.array([end.limits(name, default) for end in ends]).clip(-NO_LIMIT, NO_LIMIT)

        bus = every_bus[:, on]
        holds, setting = both("TYPE") == _HOLDS_VOLTAGE, both("DCSET")
        line.report.refuse(
            line.places,
            holds.all(axis=0),
            lambda _: "both converters have TYPE 1, so no power is set. Give one of them TYPE 2.",
        )
        kv, delivered = (setting * holds).sum(axis=0), (setting * ~holds).sum(axis=0)
        fixed, least, each_ka = both("ALOSS", 0) / 1e3, both("MINLOSS", 0) / 1e3, both("BLOSS", 0)
        resistance, current = line.numbers("RDC", 0), np.zeros(len(line))
        for _ in range(_SWEEPS):
            loss = np.maximum(fixed + each_ka * np.abs(current), least)
            current = _current(delivered + (loss * ~holds).sum(axis=0), kv, -resistance)
        mw = np.where(holds, kv * current + loss, -setting)
        stuck = ~np.isfinite(mw)
        line.report.count("VSC lines with no steady state, taken as lossless", stuck.any(axis=0))
        mw = np.where(stuck, delivered, mw)
        regulates, factor = both("MODE", 1) == 1, both("ACSET", 1)
        tangent = np.tan(np.arccos(np.abs(factor).clip(1e-3, 1))) * np.sign(factor)
        mva = self._draw(bus.ravel(), (mw * (1 + 1j * np.where(regulates, 0, tangent))).ravel())
        low, high = limit("MINQ", -NO_LIMIT), limit("MAXQ", NO_LIMIT)
        more = {"q_min": low, "q_max": high, "v_setpoint": np.where(regulates, factor, np.nan)}
        # The rating is on MVA, and the converter keeps its Mvar.
        rating = np.where(both("SMAX", 0) > 0, limit("SMAX", 0), np.nan)
        most = np.sqrt((rating**2 - mva.imag.reshape(bus.shape) ** 2).clip(0))
        more |= {"p_min": -most, "p_max": most}
        rows = self._keep("vsc", head, every_bus, on, mva.reshape(bus.shape), dc_kv=kv, **more)
        return len(line), Regulators(*(each[regulates] for each in (bus, rows, low, high)))

    def _facts(self) -> Regulators:
        """A STATCOM holds its bus's voltage. A series device in mode 1 also delivers a set flow.

        In modes 2 and 3 its series element is a branch, and only its shunt element is here.
        """
        table = self._sections.table("FACTS device")
        mode = table.lenient_integers("MODE", 1)
        numbers = np.abs([table.lenient_integers(name, 0) for name in "IJ"])
        bus = np.array([[self._at.get(n, -1) for n in end] for end in numbers.tolist()], dtype=int)
        series = numbers[1] != 0
        known = (bus[0] >= 0) & (~series | ((bus[1] >= 0) & np.isin(mode, (1, *AS_BRANCH))))
        table.report.name(
            "FACTS devices ignored, for a series mode above 3 or a bus that the case lacks",
            table.texts("NAME")[~known & (mode != 0)].tolist(),
            about=Concern.OMISSION,
        )
        series &= mode == 1
        bus[1, ~series] = -1
        kept = known & (mode != 0) & (self._live[bus] | (bus < 0)).all(axis=0)
        table, bus, series = table.where(kept), bus[:, kept], series[kept]
        table.report.count(
            "FACTS devices held at fixed MW and Mvar, and so holding no voltage", kept
        )
        flow = table.complexes("PDES", "QDES") * series
        mva = np.array([flow.real, -flow])
        self._draw(bus[bus >= 0], mva[bus >= 0])
        # The series converter makes Mvar too, which the sending end sees along with the shunt's.
        most = table.limits("SHMX", NO_LIMIT).clip(0, NO_LIMIT) * self._v[bus[0]] + np.abs(flow)
        rows = self._keep("facts", table, bus, np.ones(len(table), dtype=bool), mva)
        return Regulators(bus[0], rows[0], -most, most)


def _current(mw: Floats, kv: Floats, ohms: Floats) -> Floats:
    """The root of mw = (kv + ohms * current) * current that stays finite as ohms goes to zero."""
    return 2 * mw / (kv + np.sqrt(kv * kv + 4 * ohms * mw))


def _solve_dc_grid(
    conductance: Floats, node: Ints, holds: Bools, setting: Floats, sets_power: bool
) -> tuple[Floats, Floats]:
    """Each converter's voltage and current, both counted as if on the positive pole."""
    free = ~np.isin(np.arange(len(conductance)), node[holds])
    resistance = np.linalg.pinv(conductance[np.ix_(free, free)])
    kv = np.full(len(conductance), np.abs(setting[holds]).max())
    kv[node[holds]] = np.abs(setting[holds])
    for _ in range(_SWEEPS):
        current = np.where(holds, 0, setting / (kv[node] if sets_power else 1e3))
        injected = np.bincount(node, current, len(kv))
        kv[free] = resistance @ (injected[free] - conductance[np.ix_(free, ~free)] @ kv[~free])
    return kv[node], np.where(holds, (conductance @ kv)[node], current)
