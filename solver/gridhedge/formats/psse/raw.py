"""The network of a RAW file."""

import numpy as np

from gridhedge.formats.document import Document
from gridhedge.formats.draft import Draft, positions, series_admittance, sum_at, unlocated
from gridhedge.formats.psse.records import Cursor, split_fields
from gridhedge.formats.report import Places, Report, at_line
from gridhedge.formats.table import to_number
from gridhedge.grid.case import Branches, Buses, Generators, OperatingPoint


def read_raw(document: Document, competition: bool, report: Report) -> Draft:
    header = [*split_fields(document.lines[0]), "", "", ""]
    base = to_number(header[1])
    if not base > 0 or header[2] != "33":
        raise report.fatal(at_line(document.name, 1), "expected a version 33 header. Export one.")
    cursor = Cursor(document, report, 4)
    bus = cursor.simple_table("bus", "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO")
    load = cursor.simple_table("load", "I ID STATUS AREA ZONE PL QL")
    shunt = cursor.simple_table("fixed shunt", "I ID STATUS GL BL")
    gen = cursor.simple_table(
        "generator", "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
    )
    line = cursor.simple_table("branch", "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ ST")
    records = cursor.section("transformer", lambda _: 4)
    head, z, first, second = (
        cursor.table("transformer", names, [record[i] for record in records])
        for i, names in enumerate(
            [
                "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME ST",
                "R X",
                "WINDV NOMV ANG RATE1 RATE2 RATE3",
                "WINDV",
            ]
        )
    )
    for name, value in (("K", 0), ("CW", 1), ("CZ", 1), ("CM", 1))[: 1 if competition else 4]:
        head.codes(name, (value,), value)
    for _ in range(10):
        cursor.section("other")
    blocks = " ".join(f"N{k} B{k}" for k in range(1, 9))
    switched = cursor.simple_table(
        "switched shunt", f"I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {blocks}"
    )
    if not len(bus):
        raise report.fatal(cursor.end, "the file has no buses. Export it again.")
    number, count = bus.integers("I"), len(bus)
    at = positions(number)
    where, going = switched.buses("I", at), switched.status("STAT")
    b = sum_at(count, where, going * switched.numbers("BINIT", 0) / base).real
    low, high = np.zeros((2, count))
    for k in range(1, 9):
        steps, size = switched.numbers(f"N{k}", 0), switched.numbers(f"B{k}", 0)
        going = going & (steps > 0) & (size != 0)
        np.add.at(low, where, going * (steps * size).clip(None, 0) / base)
        np.add.at(high, where, going * (steps * size).clip(0) / base)
    demand = load.status("STATUS") * (load.numbers("PL", 0) + 1j * load.numbers("QL", 0))
    fixed = shunt.status("STATUS") * (shunt.numbers("GL", 0) + 1j * shunt.numbers("BL", 0))
    buses = Buses(
        number=number,
        name=bus.texts("NAME"),
        in_service=bus.integers("IDE", 1) != 4,
        base_kv=bus.numbers("BASKV", 0),
        area=bus.integers("AREA", 1),
        load=sum_at(count, load.buses("I", at), demand / base),
        shunt=sum_at(count, shunt.buses("I", at), fixed / base),
        switched_min=low,
        switched_max=high,
        v_min=bus.numbers("NVLO", 0.9),
        v_max=bus.numbers("NVHI", 1.1),
        emergency_v_min=bus.numbers("EVLO", 0.9),
        emergency_v_max=bus.numbers("EVHI", 1.1),
        **unlocated(count),
    )
    p_min, p_max, q_min, q_max, p, q = (
        gen.numbers(name) / base for name in ("PB", "PT", "QB", "QT", "PG", "QG")
    )
    units = Generators(
        gen.buses("I", at), gen.identifiers("ID"), gen.status("STAT"),
        p_min, p_max, q_min, q_max, np.zeros(len(gen)),
    )  # fmt: skip
    closed = np.r_[line.status("ST"), head.status("ST")]
    impedance = np.concatenate([t.numbers("R", 0) + 1j * t.numbers("X") for t in (line, z)])
    ratio = first.numbers("WINDV", 1) / second.numbers("WINDV", 1)
    rates = [np.r_[line.numbers(f"RATE{k}", 0), first.numbers(f"RATE{k}", 0)] for k in (1, 2, 3)]
    ratings, charging = np.array(rates) / base, 0.5j * line.numbers("B", 0)
    is_line = np.arange(len(closed)) < len(line)
    branches = Branches(
        origin=np.r_[line.buses("I", at), head.buses("I", at)],
        destination=np.r_[line.buses("J", at), head.buses("J", at)],
        circuit=np.concatenate([line.identifiers("CKT"), head.identifiers("CKT")]),
        in_service=closed,
        is_transformer=~is_line,
        series=series_admittance(impedance, closed, report),
        tap=np.r_[np.ones(len(line)), ratio * np.exp(1j * np.radians(first.numbers("ANG", 0)))],
        origin_shunt=np.r_[charging, head.numbers("MAG1", 0) + 1j * head.numbers("MAG2", 0)],
        destination_shunt=np.r_[charging, np.zeros(len(head))],
        rating=ratings[0],
        emergency_rating=ratings[2],
        limits_current=is_line,
        angle_min=np.full(len(closed), -np.inf),
        angle_max=np.full(len(closed), np.inf),
    )
    state = OperatingPoint(bus.numbers("VM", 1), np.radians(bus.numbers("VA", 0)), b, p, q)
    places = Places(document.name, [*line.places.lines, *head.places.lines])
    return Draft(
        document.name, base, buses, units, branches, ratings, state, count,
        bus.places, gen.places, places,
    )  # fmt: skip
