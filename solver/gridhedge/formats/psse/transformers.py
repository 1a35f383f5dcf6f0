"""Transformers of two and three windings, in every unit that RAW allows.

PSS/E puts an ideal transformer at each bus and the impedance between them. The magnetising
admittance stands at the first bus.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.formats.build.draft import Group, regulated_buses
from gridhedge.formats.psse.branches import BranchRecords, read_ends, read_owners, read_ratings
from gridhedge.formats.psse.corrections import read_corrections
from gridhedge.formats.psse.sections import Sections, has_three_windings
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table, to_number
from gridhedge.grid.case import Buses

_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_WITHOUT_WINDING = (4, 2, 3)
_FOR_VOLTAGE, _FOR_MVAR, FOR_MW = (1,), (2,), (3, 5)  # values of COD, without their sign
_POSITIONS = 33  # the default of NTP


@dataclass(frozen=True, eq=False)
class Stars:
    """The hidden middle bus of each three-winding transformer."""

    host: Ints  # the bus of the first winding
    v: Floats
    theta: Floats


@dataclass(frozen=True, eq=False)
class _Winding:
    ratio: Floats  # in per unit of the bus's base voltage
    shift: Floats
    nominal: Floats  # the winding's own rated voltage, in the same unit
    correction: Complexes
    ratings: Floats
    optional: dict[str, Any]  # its tap control, as columns of `Branches`


def in_competition_units(sections: Sections) -> bool:
    """Whether every transformer has two windings and data in per unit on the system base."""
    for (_, head), (_, impedance), *_ in sections["transformer"]:
        cw, cz, cm = (text or "1" for text in [*head[4:7], "", "", ""][:3])
        base = impedance[2] if len(impedance) > 2 else ""
        same_base = cz == "2" and (not base or to_number(base) == sections.header.base_mva)
        if has_three_windings(head) or (cw, cm) != ("1", "1") or not (cz == "1" or same_base):
            return False
    return True


class Transformers:
    def __init__(
        self, sections: Sections, at: dict[int, int], buses: Buses, competition: bool
    ) -> None:
        self._sections, self._at, self._kv = sections, at, buses.base_kv
        self._owners = buses.owner
        self._base, self._competition = sections.header.base_mva, competition
        self._report = sections.cursor.report
        tables = [] if competition else sections["impedance correction"]
        self._corrections = read_corrections(tables, sections.header.version, sections.cursor)

    def two_winding(self) -> BranchRecords:
        head, impedances, first, second = self._tables(windings=2)
        origin, destination, circuit = read_ends(head, self._at)
        closed = head.status("STAT")
        one = self._winding(head, first, origin, closed)
        other, _, _ = self._ratio(head, second, destination)
        impedance = self._impedance(head, impedances, "1-2") * one.correction
        if self._competition:
            self._report.count(
                "Transformers whose WINDV2 does not scale the impedance, as in the competition",
                closed & (other != 1),
            )
        else:
            impedance *= other**2  # moves the second ideal transformer across to the first
        return BranchRecords(
            origin=origin,
            destination=destination,
            circuit=circuit,
            in_service=closed,
            impedance=impedance,
            tap=one.ratio / other * np.exp(1j * one.shift),
            origin_shunt=self._magnetising(head, impedances, one),
            destination_shunt=np.zeros(len(head), dtype=np.complex128),
            ratings=one.ratings,
            lines=np.array(head.places.lines, dtype=np.int64),
            owners=read_owners(head, self._owners[origin]),
            optional=one.optional
            | {x: one.optional[x] / other for x in ("ratio_min", "ratio_max")},
        )

    def three_winding(self, first_branch: int) -> tuple[BranchRecords, Stars, tuple[Group, ...]]:
        """Three branches in a row for each transformer, from its buses to its star point."""
        head, impedances, *tables = self._tables(windings=3)
        *ends, circuit = read_ends(head, self._at)
        buses = np.column_stack([*ends, head.buses("K", self._at)])
        status = head.codes("STAT", range(5), 1)
        closed = np.column_stack([(status != 0) & (status != s) for s in _STATUS_WITHOUT_WINDING])
        windings = [self._winding(head, tables[k], buses[:, k], closed[:, k]) for k in range(3)]
        factors = np.column_stack([winding.correction for winding in windings])
        corrects_pairs = head.codes("ZCOD", (0, 1), 0)[:, None] == 1
        pairs = np.column_stack([self._impedance(head, impedances, pair) for pair in _PAIRS])
        pairs *= np.where(corrects_pairs, factors, 1)
        legs = pairs.sum(axis=1, keepdims=True) / 2 - pairs[:, [1, 2, 0]]
        magnetising = np.zeros_like(legs)
        magnetising[:, 0] = self._magnetising(head, impedances, windings[0])
        records = BranchRecords(
            origin=buses.ravel(),
            destination=np.repeat(len(self._kv) + np.arange(len(head)), 3),
            circuit=np.repeat(circuit, 3),
            in_service=closed.ravel(),
            impedance=(legs * np.where(corrects_pairs, 1, factors)).ravel(),
            tap=np.column_stack([w.ratio * np.exp(1j * w.shift) for w in windings]).ravel(),
            origin_shunt=magnetising.ravel(),
            destination_shunt=np.zeros(legs.size, dtype=np.complex128),
            ratings=np.hstack([w.ratings for w in windings]).reshape(
                -1, windings[0].ratings.shape[1]
            ),
            lines=np.repeat(np.array(head.places.lines, dtype=np.int64), 3),
            optional={
                name: np.column_stack([w.optional[name] for w in windings]).ravel()
                for name in windings[0].optional
            },
            owners=np.repeat(read_owners(head, self._owners[buses[:, 0]]), 3, axis=0),
        )
        angle = np.radians(impedances.numbers("ANSTAR", 0))
        numbers = np.abs(np.column_stack([head.integers(name) for name in "IJK"])).tolist()
        groups = tuple(
            Group(
                tuple(numbers[t]),
                str(circuit[t]),
                tuple(first_branch + 3 * t + k for k in range(3)),
            )
            for t in range(len(head))
        )
        return records, Stars(buses[:, 0], impedances.numbers("VMSTAR", 1), angle), groups

    def _tables(self, windings: int) -> list[Table]:
        records = [r for r in self._sections["transformer"] if len(r) == 2 + windings]
        return [
            self._sections.table("transformer", part, [record[part] for record in records])
            for part in range(2 + windings)
        ]

    def _ratio(self, head: Table, table: Table, bus: Ints) -> tuple[Floats, Floats, Floats]:
        """A winding's turns ratio, its rated voltage and the unit of its WINDV, all in per unit.

        Where the bus's or the winding's kV is zero, the two are taken to be equal.
        """
        code, rated = head.codes("CW", (1, 2, 3), 1), table.numbers("NOMV", 0)
        kv = np.where(self._kv[bus] > 0, self._kv[bus], rated)
        nominal = np.where(rated > 0, rated / kv, 1.0)
        stated = table.numbers("WINDV", np.where((code == 2) & (kv > 0), kv, 1.0))
        table.refuse(stated < 0, "WINDV", "is negative. Give the winding's ratio or voltage.")
        self._report.count("Windings whose WINDV of 0 is read as a ratio of 1", stated == 0)
        table.refuse(
            (code == 2) & (kv <= 0) & table.given("WINDV"),
            "WINDV",
            "is in kV, since CW is 2, but the bus has no base kV. Give BASKV or NOMV.",
        )
        scale = np.select([(code == 2) & (kv > 0), code == 3], [1 / kv, nominal], 1.0)
        return np.where(stated > 0, stated * scale, 1.0), nominal, scale

    def _winding(self, head: Table, table: Table, bus: Ints, closed: Bools) -> _Winding:
        ratio, nominal, scale = self._ratio(head, table, bus)
        degrees, number = table.numbers("ANG", 0), table.integers("TAB", 0)
        correction = np.ones(len(table), dtype=np.complex128)
        if self._competition:
            self._report.count("Impedance corrections ignored, as in the competition", number != 0)
        else:
            table.integers("COD", 0)  # anything else here shows a shifted record
            known = np.isin(number, list(self._corrections))
            table.refuse(
                ~known & (number != 0), "TAB", "is no correction table. Add it, or write 0."
            )
            for row in np.flatnonzero(known).tolist():
                steps, factors = self._corrections[number[row]]
                by_angle = steps[0] < 0.5 or steps[-1] > 1.5  # no turns ratio lies out there
                correction[row] = np.interp((degrees if by_angle else ratio)[row], steps, factors)
        optional = self._tap_control(table, scale, head.integers("CW", 1) == 2)
        self._report.count(
            "Tap and phase controls ignored, unless --controls or --regulate names them",
            closed & (optional["tap_mode"] > 0),
        )
        compensates = (table.lenient("CR", 0) != 0) | (table.lenient("CX", 0) != 0)
        self._report.count(
            "Load drop compensation (CR, CX) ignored by --regulate",
            closed & compensates & (optional["tap_mode"] == 1),
            about=Concern.DETAIL,
        )
        return _Winding(
            ratio, np.radians(degrees), nominal, correction, read_ratings(table), optional
        )

    def _tap_control(self, table: Table, scale: Floats, in_kv: Bools) -> dict[str, Any]:
        """RMI and RMA have the unit of WINDV or degrees, and VMI and VMA p.u., Mvar or MW."""
        mode = table.lenient_integers("COD", 0)
        volts, mvar, mw = (np.isin(np.abs(mode), x) for x in (_FOR_VOLTAGE, _FOR_MVAR, FOR_MW))
        number = table.lenient_integers("CONT", 0) * volts
        columns: dict[str, Any] = {
            "tap_mode": mode,
            "tap_positions": table.lenient_integers("NTP", _POSITIONS) * (volts | mvar | mw),
            "regulated_bus": regulated_buses(
                "transformers", np.abs(number), -1, self._at, table.places, self._report
            ),
            "regulates_origin_side": number < 0,
        }
        for end, letter, default in (("min", "I", 0.9), ("max", "A", 1.1)):
            limit = table.lenient(f"RM{letter}", np.where(in_kv | mw, np.nan, default))
            band = table.lenient(f"VM{letter}", np.where(volts, default, np.nan))
            columns |= {
                f"ratio_{end}": np.where(volts | mvar, limit * scale, np.nan),
                f"shift_{end}": np.where(mw, np.radians(limit), np.nan),
                f"tap_v_{end}": np.where(volts, band, np.nan),
                f"tap_flow_{end}": np.where(mvar | mw, band / self._base, np.nan),
            }
        backward = (columns["ratio_min"] > columns["ratio_max"]) | (
            columns["shift_min"] > columns["shift_max"]
        )
        self._report.name(
            "Tap and phase controls whose RMI is above their RMA, so that they cannot move",
            [table.places[row] for row in np.flatnonzero(backward).tolist()],
            about=Concern.COSTS,
        )
        return columns

    def _own_base(self, table: Table, pair: str, used: Bools) -> Floats:
        mva = table.numbers(f"SBASE{pair}", self._base)
        table.refuse(used & (mva <= 0), f"SBASE{pair}", "is not positive. Give the base in MVA.")
        return np.where(used & (mva > 0), mva, self._base)

    def _impedance(self, head: Table, table: Table, pair: str) -> Complexes:
        code = head.codes("CZ", (1, 2, 3), 1)
        mva = self._own_base(table, pair, code != 1)
        r, x = table.numbers(f"R{pair}", 0), table.numbers(f"X{pair}")
        from_losses = code == 3  # load loss in watts, and the magnitude of the impedance
        r = np.where(from_losses, r / (1e6 * mva), r)
        table.refuse(
            from_losses & (np.abs(x) < np.abs(r)),
            f"X{pair}",
            "is less than the resistance that the load loss implies. Check CZ and the loss.",
        )
        x = np.where(from_losses, np.sign(x) * np.sqrt((x * x - r * r).clip(0)), x)
        return np.multiply(r + 1j * x, self._base / mva)

    def _magnetising(self, head: Table, impedances: Table, first: _Winding) -> Complexes:
        stated = head.complexes("MAG1", "MAG2")
        from_losses = head.codes("CM", (1, 2), 1) == 2  # no-load loss in watts, exciting current
        g = stated.real / (1e6 * self._base)
        y = stated.imag * self._own_base(impedances, "1-2", from_losses) / self._base
        self._report.count(
            "Exciting currents raised to what the no-load loss implies",
            from_losses & (np.abs(y) < g),
            about=Concern.DETAIL,
        )
        converted = (g - 1j * np.sqrt((y * y - g * g).clip(0))) / first.nominal**2
        return np.where(from_losses, converted, stated)
