"""Lines and switching devices, and the form in which every kind of RAW branch is gathered."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints, Strings
from gridhedge.formats.build.draft import TIE_REACTANCE, Group
from gridhedge.formats.psse.layouts import AS_BRANCH, RATINGS
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table, identifier, repeats, to_number
from gridhedge.grid.case import Branches, Buses


@dataclass(frozen=True, eq=False)
class BranchRecords:
    origin: Ints
    destination: Ints
    circuit: Strings
    in_service: Bools
    impedance: Complexes
    tap: Complexes
    origin_shunt: Complexes
    destination_shunt: Complexes
    ratings: Floats  # in MVA: a row for each branch
    owners: Ints  # four for each branch, with 0 for none
    lines: Ints
    optional: Mapping[str, Any]  # further columns of `Branches`, as far as this kind has them

    def __len__(self) -> int:
        return len(self.origin)

    @classmethod
    def join(cls, parts: list["BranchRecords"]) -> "BranchRecords":
        names = [field.name for field in fields(cls) if field.name != "optional"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        optional = {
            name: np.concatenate([part.column(name) for part in parts])
            for name in {name for part in parts for name in part.optional}
        }
        return cls(**columns, optional=optional)

    def column(self, name: str) -> Any:
        return self.optional.get(name, np.full(len(self), Branches.ABSENT[name]))


def read_ratings(table: Table) -> Floats:
    return np.column_stack([table.limits(f"RATE{k + 1}", 0) for k in range(RATINGS)])


def read_owners(table: Table, of_bus: Ints) -> Ints:
    """The first defaults to that of the branch's first bus."""
    others = (table.lenient_integers(name, 0) for name in ("O2", "O3", "O4"))
    return np.column_stack([table.lenient_integers("O1", of_bus), *others])


def read_ends(table: Table, at: dict[int, int]) -> tuple[Ints, Ints, Strings]:
    origin, destination = table.buses("I", at), table.buses("J", at)
    circuit = table.identifiers("CKT")
    ends = np.abs([table.integers(name, 0) for name in "IJK"]).T.tolist()
    keys = [(*buses, name.upper()) for buses, name in zip(ends, circuit.tolist(), strict=True)]
    table.report.name(
        "Branches that repeat another's buses and circuit id, kept as parallel branches",
        [
            f"{ends[row][0]}-{ends[row][1]} circuit '{circuit[row]}' at {table.places.short(row)}"
            for row, _ in repeats(keys)
        ],
    )
    return origin, destination, circuit


def read_lines(table: Table, at: dict[int, int], owners: Ints, competition: bool) -> BranchRecords:
    """A switching device is read as a line with a reactance alone. `owners` are the buses'."""
    origin, destination, circuit = read_ends(table, at)
    closed = table.codes("ST", (0, 1, 2) if table.kind == "switching device" else (0, 1), 1) != 0
    impedance = table.numbers("R", 0) + 1j * table.numbers("X")
    charging = 0.5j * table.numbers("B", 0)
    end_shunts = np.array([table.complexes("GI", "BI"), table.complexes("GJ", "BJ")])
    bypassed = table.status("BP") & table.given("BP")
    table.report.count(
        "Bypassed branches, read as having no impedance", bypassed & closed, about=Concern.DETAIL
    )
    impedance[bypassed] = 0
    tie = (impedance.real == 0) & (np.abs(impedance.imag) < TIE_REACTANCE)
    if competition:
        table.report.count(
            f"Lines that keep a reactance below {TIE_REACTANCE:g} p.u., as in the competition",
            closed & tie & (impedance != 0),
            about=Concern.DETAIL,
        )
    else:
        impedance[tie] = 0  # PSS/E merges their ends, so the stated reactance means nothing
    return BranchRecords(
        origin=origin,
        destination=destination,
        circuit=circuit,
        in_service=closed,
        impedance=impedance,
        tap=np.ones(len(table), dtype=np.complex128),
        origin_shunt=charging + end_shunts[0],
        destination_shunt=charging + end_shunts[1],
        ratings=read_ratings(table),
        lines=np.array(table.places.lines, dtype=np.int64),
        owners=read_owners(table, owners[origin]),
        optional={},
    )


def read_series_devices(table: Table, at: dict[int, int]) -> BranchRecords:
    """The FACTS devices whose series element is bypassed, or is a constant impedance."""
    mode = table.lenient_integers("MODE", 1)
    ends = np.abs([table.lenient_integers(name, 0) for name in "IJ"])
    kept = np.isin(mode, AS_BRANCH) & np.isin(ends, list(at)).all(axis=0)
    table, bypassed = table.where(kept), mode[kept] == AS_BRANCH[0]
    none = np.zeros(len(table), dtype=np.complex128)
    return BranchRecords(
        origin=table.buses("I", at),
        destination=table.buses("J", at),
        circuit=table.identifiers("NAME"),
        in_service=np.ones(len(table), dtype=bool),
        impedance=np.where(bypassed, 0, table.complexes("SET1", "SET2")),
        tap=none + 1,
        origin_shunt=none,
        destination_shunt=none,
        ratings=np.repeat(table.limits("IMX", 0)[:, None], RATINGS, axis=1),
        lines=np.array(table.places.lines, dtype=np.int64),
        owners=np.outer(table.lenient_integers("OWNER", 1), [1, 0, 0, 0]),
        optional={},
    )


def read_switches(sections: Sections, at: dict[int, int], buses: Buses) -> BranchRecords:
    """From version 36, a switching device names a set of ratings, which may be in amperes."""
    table, sets = sections.table("switching device"), sections.table("rating set")
    switches = read_lines(table, at, buses.owner, competition=False)
    row_of = {name.upper(): row for row, name in enumerate(sets.texts("NAME").tolist())}
    names = [name.upper() for name in table.texts("RSETNAM").tolist()]
    rows = np.array([row_of.get(name, -1) for name in names], dtype=np.int64)
    table.report.name(
        "Rating sets that switching devices name but the file lacks, so that they have no limit",
        sorted(set(names) - row_of.keys() - {""}),
        about=Concern.OMISSION,
    )
    ratings = read_ratings(sets)[rows[rows >= 0]]
    amperes = [k + 1 in sections.in_amperes for k in range(RATINGS)]
    ratings[:, amperes] *= np.sqrt(3) * buses.base_kv[switches.origin[rows >= 0], None] / 1e3
    switches.ratings[rows >= 0] = ratings
    return switches


def read_multi_section(sections: Sections, branches: Branches, number: Ints) -> tuple[Group, ...]:
    """The chains of branches that a contingency may name by their two ends."""
    table = sections.table("multi-section line")
    if not len(table):
        return ()
    between: dict[frozenset[float], list[int]] = {}
    ends = zip(number[branches.origin].tolist(), number[branches.destination].tolist(), strict=True)
    for branch, pair in enumerate(ends):
        between.setdefault(frozenset(pair), []).append(branch)
    groups, broken = [], []
    for row, texts in enumerate(table.rows):
        stops = [texts[0], *texts[table.names.index("DUM") :], *texts[1:2]]
        chain = [bus for text in stops if text and (bus := abs(to_number(text))) != 0]
        steps = [between.get(frozenset(pair), []) for pair in pairwise(chain)]
        if len(steps) > 1 and all(len(step) == 1 for step in steps):
            circuit = identifier(table.fields("ID")[row]) or "&1"
            buses = int(chain[0]), int(chain[-1])
            groups.append(Group(buses, circuit, tuple(step[0] for step in steps)))
        else:
            broken.append(table.places.short(row))
    table.report.name(
        "Multi-section lines ignored, since they are no chain of branches",
        broken,
        about=Concern.OUTAGES,
    )
    return tuple(groups)
