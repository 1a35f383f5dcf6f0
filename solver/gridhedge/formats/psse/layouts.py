"""The order of a RAW file's sections and fields in each version.

Fields past the last one that is used are left out. The layouts of versions 30, 31 and 34 agree
with those that MATPOWER's `psse_parse` reads, and the others with PowSyBl's.
"""

import re

from gridhedge.grid.devices import SHUNT_BLOCKS

VERSIONS = range(30, 36)
RATINGS = 12

# What the comment on a closing zero calls each section. The first match counts.
_TITLES = {
    "system-wide": "SYSTEM.?WIDE",
    "fixed shunt": "FIXED",
    "switched shunt": "SWITCHED",
    "switching device": "SWITCHING",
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


def section_titled(title: str) -> str | None:
    return next((kind for kind, words in _TITLES.items() if re.search(words, title.upper())), None)


def section_order(version: int) -> list[str]:
    order = [
        ("bus", True),
        ("load", True),
        ("fixed shunt", version >= 31),
        ("generator", True),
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
        ("substation", version >= 34),
    ]
    return [kind for kind, present in order if present]


def record_fields(version: int) -> dict[str, list[str]]:
    """For each section, the field names of each line of a record."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if version >= first else before

    rates = " ".join(f"RATE{k + 1}" for k in range(RATINGS if version >= 34 else 3))
    winding = f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NOD')} RMA RMI VMA VMI NTP TAB"
    blocks = " ".join(f"{since(35, f'S{k}')} N{k} B{k}" for k in range(1, SHUNT_BLOCKS + 1))
    bridge = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP"
    terminal = f"{bridge} IC {since(35, 'ND')} IF IT ID XCAP"
    converter = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ"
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
            f"PT PB {since(35, 'BASLOD')} O1 F1 O2 F2 O3 F3 O4 F4 WMOD"
        ],
        "branch": [
            f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ ST {since(31, 'MET')} LEN O1"
        ],
        "switching device": [f"I J CKT X {rates} ST"],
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
            f"{since(35, 'NREG')} RMPCT RMIDNT BINIT {blocks}"
        ],
        "induction machine": [
            "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"
        ],
    }
