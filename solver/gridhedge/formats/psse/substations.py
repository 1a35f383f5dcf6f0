"""Substations and their coordinates, from a GIC file or from a RAW file's node-breaker data."""

import networkx as nx
import numpy as np

from gridhedge.formats.build.draft import Draft, positions
from gridhedge.formats.build.geography import locate
from gridhedge.formats.psse.records import Cursor, RecordFile
from gridhedge.formats.psse.sections import Sections, Substation
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import Table


def read_gic(document: Document, draft: Draft, report: Report) -> None:
    cursor = Cursor(document, report)
    if (first := cursor.peek()) and first[0].upper().startswith("GICFILEVRSN"):
        cursor.take(1, "version")
    stations = cursor.simple_table("substation", "I NAME UNIT LATITUDE LONGITUDE")
    members = cursor.simple_table("bus substation", "BUS SUBSTATION")
    if not len(members):
        raise report.fatal(
            cursor.end, "no bus is given a substation. The file is truncated: export it again."
        )
    stations.codes("UNIT", (0,), 0)  # degrees
    at = positions(stations.integers("I"))
    station = np.array([at.get(i, -1) for i in members.integers("SUBSTATION").tolist()])
    members.refuse(station < 0, "SUBSTATION", "is not in the substation data. Correct or add it.")
    buses = members.integers("BUS").tolist()
    members.refuse_repeats(buses, "bus")
    known = [(bus, row) for bus, row in zip(buses, station.tolist(), strict=True) if row >= 0]
    _locate(stations, dict(known), draft)


def read_substations(sections: Sections, draft: Draft) -> None:
    if not sections.substations:
        return
    cursor = sections.cursor
    heads = [station.head for station in sections.substations]
    station_of, split = {}, []
    for row, station in enumerate(sections.substations):
        nodes = cursor.table("node", "NI NAME I STATUS", station.nodes)
        nodes.buses("I", draft.bus_at)
        station_of.update(dict.fromkeys(nodes.integers("I").tolist(), row))
        split += _split_buses(station, cursor)
    cursor.report.count(
        "Substations whose node-breaker detail is ignored, so that each bus stays whole",
        len(heads),
        about=Concern.DETAIL,
    )
    cursor.report.name(
        "Buses that open switches would split, kept whole all the same",
        split,
        about=Concern.OMISSION,
    )
    _locate(cursor.table("substation", "I NAME LATITUDE LONGITUDE", heads), station_of, draft)


def _split_buses(station: Substation, cursor: RecordFile) -> list[int]:
    switches = cursor.table("switch", "NI NJ CKT NAME TYPE STATUS", station.switches)
    terminals = cursor.table("terminal", "I NI", station.terminals)
    closed = switches.integers("STATUS", 1) != 0
    joined = nx.utils.UnionFind()
    for ends in np.column_stack([switches.integers("NI"), switches.integers("NJ")])[closed]:
        joined.union(*ends.tolist())
    pieces: dict[int, set[int]] = {}
    for bus, node in np.column_stack([terminals.integers("I"), terminals.integers("NI")]).tolist():
        pieces.setdefault(bus, set()).add(joined[node])
    return [bus for bus, parts in pieces.items() if len(parts) > 1]


def _locate(stations: Table, station_of: dict[int, int], draft: Draft) -> None:
    """A name that two substations share gets their numbers added, to keep them apart."""
    numbers, names = stations.integers("I").tolist(), stations.texts("NAME").tolist()
    stations.refuse_repeats(numbers, "number")
    _, which, uses = np.unique(
        np.array(names, dtype=np.str_), return_inverse=True, return_counts=True
    )
    labels = [
        name if name and count == 1 else f"{name} #{number}".strip()
        for name, number, count in zip(names, numbers, uses[which], strict=True)
    ]
    longitude, latitude = (stations.numbers(name, np.nan) for name in ("LONGITUDE", "LATITUDE"))
    locate(draft, station_of, labels, longitude, latitude, stations.places, stations.report)
