"""The order of a RAW file's sections and fields in each version.

Fields past the last one that is used are left out. The layouts of versions 30, 31 and 34 agree
with those that MATPOWER's `psse_parse` reads, versions 32, 33 and 35 with PowSyBl's, and version 36
with the files that PSS/E wrote for InterPSS's tests.
"""

import re

from gridhedge.arrays import Bools, Ints
from gridhedge.formats.psse.records import Record
from gridhedge.formats.text.report import Report
from gridhedge.grid.devices import SHUNT_BLOCKS

VERSIONS = range(30, 37)
RATINGS = 12
NO_LIMIT = 9999.0  # what PSS/E writes, in MW or Mvar
LOAD_BUS, SWING_BUS, ISOLATED_BUS = 1, 3, 4  # values of IDE
AS_BRANCH = 2, 3  # a FACTS device's MODE where its series element is bypassed, or is an impedance

# What the comment on a closing zero calls each section. The first match counts.
_TITLES = {
    "system-wide": "SYSTEM.?WIDE",
    "fixed shunt": "FIXED",
    "switched shunt": "SWITCHED",
    "rating set": "RATING.SET",
    "switching device": "SWITCHING",
    "voltage droop": "DROOP",
    "load type": "LOAD.?TYPE",
    "interface element": "INTERFACE.ELEM",
    "interface": "INTERFACE",
    "impedance correction": "CORR",
    "multi-terminal DC": "MULTI.?TERM",
    "multi-section line": "MULTI.?SEC",
    "two-terminal DC": "(TWO|2).?TERM",
    "VSC DC line": "VSC|VOLTAGE.SOURCE",
    "inter-area transfer": "INTER.?AREA",
    "branch": r"NON.?TRANSFORMER|^\W*BRANCH",
    "transformer": "TRANSFORMER",
    "bus": r"^\W*BUS\W*(DATA|$)",
    "load": "LOAD",
    "generator": "GENERATOR",
    "area": "AREA",
    "zone": "ZONE",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "GNE device": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}


def can_be_regulated(bus_types: Ints) -> Bools:
    """A device that names a remote bus of another type than 1 or 2 regulates its own."""
    return bus_types < SWING_BUS


def section_titled(title: str) -> str | None:
    return next((kind for kind, words in _TITLES.items() if re.search(words, title.upper())), None)


def section_order(version: int) -> list[str]:
    order = [
        ("bus", True),
        ("load", True),
        ("fixed shunt", version >= 31),
        ("voltage droop", version >= 36),
        ("generator", True),
        ("rating set", version >= 36),
        ("branch", True),
        ("switching device", version >= 34),
        ("transformer", True),
        ("area", True),
        ("two-terminal DC", True),
        ("VSC DC line", True),
        ("switched shunt", version == 30),
        ("impedance correction", True),
        ("multi-terminal DC", True),
        ("multi-section line", True),
        ("zone", True),
        ("inter-area transfer", True),
        ("owner", True),
        ("FACTS device", True),
        ("switched shunt", version >= 31),
        ("GNE device", version >= 31),
        ("induction machine", version >= 33),
        ("load type", version >= 36),
        ("interface", version >= 36),
        ("interface element", version >= 36),
        ("substation", version >= 34),
    ]
    return [kind for kind, present in order if present]


def record_fields(version: int) -> dict[str, list[str]]:
    """For each section, the field names of each line of a record."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if version >= first else before

    rates = " ".join(f"RATE{k + 1}" for k in range(RATINGS if version >= 34 else 3))
    winding = f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NOD')} RMA RMI VMA VMI NTP TAB CR CX"
    blocks = " ".join(f"{since(35, f'S{k}')} N{k} B{k}" for k in range(1, SHUNT_BLOCKS + 1))
    bridge = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP"
    terminal = f"{bridge} IC {since(35, 'ND')} IF IT ID XCAP"
    converter = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"
    return {
        "bus": [
            "I NAME BASKV IDE "
            + since(31, "AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO", "GL BL AREA ZONE VM VA OWNER")
        ],
        "load": [
            "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
            + since(34, "DGENP DGENQ DGENF")
        ],
        "fixed shunt": ["I ID STATUS GL BL"],
        "generator": [
            f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT "
            f"PT PB {since(35, 'BASLOD')} O1 F1 O2 F2 O3 F3 O4 F4 WMOD WPF"
        ],
        "branch": [
            f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ ST {since(36, 'BP')} "
            f"{since(31, 'MET')} LEN O1 F1 O2 F2 O3 F3 O4"
        ],
        "switching device": [f"I J CKT X {since(36, 'RSETNAM', rates)} ST"],
        "rating set": [f"NAME DESCRIPTION {rates}"],
        "transformer": [
            "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD",
            "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
            winding,
            winding,
            winding,
        ],
        "area": ["I ISW PDES"],
        "two-terminal DC": ["NAME MDC RDC SETVL VSCHD VCMOD RCOMP", terminal, terminal],
        "VSC DC line": ["NAME MDC RDC", converter, converter],
        "multi-terminal DC": [
            "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN",
            f"{bridge} SETVL",
            "IDC IB",
            f"IDC JDC DCCKT {since(31, 'MET')} RDC",
        ],
        "multi-section line": [f"I J ID {since(31, 'MET')} DUM"],
        "switched shunt": [
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM "
            f"{since(35, 'NREG')} RMPCT RMIDNT BINIT {since(36, 'NAME')} {blocks}"
        ],
        "induction machine": [
            f"I ID STAT SCODE DCODE AREA ZONE OWNER {since(36, 'NAME')} TCODE BCODE MBASE RATEKV "
            "PCODE PSET H A B D E RA XA XM R1 X1 R2 X2 X3"
        ],
        "FACTS device": [
            "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2 "
            "VSREF REMOT"
        ],
    }


def fitted_fields(
    version: int, records: dict[str, list[Record]], report: Report
) -> dict[str, list[str]]:
    """`record_fields`, but for fields that some writers take from the version before or after."""
    layout = record_fields(version)

    def column(kind: str, name: str, part: int = 0, offset: int = 0) -> list[str]:
        """The fields that are filled in."""
        k = layout[kind][part].split().index(name) + offset
        return [
            text for record in records.get(kind, []) for text in record[part][1][k:][:1] if text
        ]

    def quoted(texts: list[str]) -> bool:
        return bool(texts) and all(text.startswith(("'", '"')) for text in texts)

    def bare(texts: list[str]) -> bool:
        return bool(texts) and all(text[0] in "+-.0123456789" for text in texts)

    def borrow(kind: str, other: int) -> None:
        layout[kind] = record_fields(other)[kind]
        report.warn(f"The {kind} records have the fields of version {other}, and are read so.")

    if version == 30 and quoted(column("switched shunt", "RMPCT")):
        layout["switched shunt"] = [layout["switched shunt"][0].replace("RMPCT", "")]
        report.warn("The switched shunt records have the fields of version 29, and are read so.")
    if version == 34:
        # One field early, the node would be RMA and the lower voltage limit would be NTP.
        nodes, limits = column("transformer", "RMA", 2), column("transformer", "NTP", 2)
        if all(map(str.isdecimal, nodes)) and any(re.search(r"\.\d*[1-9]", x) for x in limits):
            borrow("transformer", 35)
    if version == 35 and quoted(column("switched shunt", "BINIT", offset=1)):
        borrow("switched shunt", 36)
    if version == 36:
        for kind in ("switched shunt", "induction machine"):
            if bare(column(kind, "NAME")):
                borrow(kind, 35)
        if bare(column("switching device", "RSETNAM")):
            borrow("switching device", 35)
        flags, ends = set(column("branch", "BP")), set(column("branch", "MET"))
        if not (flags <= {"0", "1"} and ends <= {"1", "2"}) and "0" not in flags:
            borrow("branch", 35)
    return layout
