"""Small files written for these tests, and ways to compare what is read from them."""

from dataclasses import fields
from operator import attrgetter

import numpy as np

BUSES = """\
1,'NORTH',230.0,3,1,1,1,1.02,0.0,1.06,0.94,1.1,0.9
2,'SOUTH, 1/2',230.0,1,1,1,1,1.0,-2.0,1.06,0.94,1.1,0.9
3,'MÜHLE',115.0,2,2,1,1,1.01,-3.0,1.06,0.94,1.1,0.9"""
GENERATORS = """\
1,'1',60.0,10.0,90.0,-40.0,1.02,0,100.0,0,1,0,0,1,1,100.0,200.0,20.0
3,'A',30.0,5.0,25.0,-15.0,1.01,0,100.0,0,1,0,0,1,1,100.0,50.0,0.0
3,'B',0.0,0.0,25.0,-15.0,1.01,0,100.0,0,1,0,0,1,0,100.0,50.0,0.0"""
LINES = """\
1,2,'1',0.01,0.1,0.04,100.0,110.0,120.0,0,0,0,0,1
1,2,'2',0.02,0.2,0.02,80.0,90.0,0.0,0,0,0,0,1"""
TRANSFORMER = """\
2,3,0,'T',1,1,1,0.001,-0.004,2,'STEP',1
0.002,0.08,100.0
1.05,0.0,10.0,70.0,75.0,80.0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0.0"""
VERSION_33 = {
    "bus": BUSES,
    "load": "2,'1',1,1,1,80.0,20.0,0,0,0,0\n3,'1',1,2,1,10.0,4.0,0,0,0,0",
    "fixed_shunt": "2,'1',1,1.0,15.0",
    "generator": GENERATORS,
    "branch": LINES,
    "transformer": TRANSFORMER,
    "area": "",
    "two_terminal_dc": "",
    "vsc_dc_line": "",
    "impedance_correction": "",
    "multi_terminal_dc": "",
    "multi_section_line": "",
    "zone": "",
    "inter_area_transfer": "",
    "owner": "",
    "facts_device": "",
    "switched_shunt": "2,1,0,1,1.05,0.95,0,100.0,'',10.0,2,-5.0,3,10.0",
    "gne_device": "",
    "induction_machine": "",
}


def sections(header, parts):
    lines = [header, "A three-bus grid", "written for the tests"]
    for name, records in parts.items():
        lines += [*records.splitlines(), f"0 / END OF {name.upper().replace('_', ' ')} DATA"]
    return "\n".join([*lines, "Q", ""])


def raw(header="0,100.0,33,0,1,60.0", **changed):
    """The three-bus grid in version 33, with some sections replaced."""
    assert changed.keys() <= VERSION_33.keys()
    return sections(header, VERSION_33 | changed)


def rop(dispatch=None, tables=None, curves=None, polynomials=""):
    dispatch = dispatch or "1,'1',1.0,1\n3,'A',1.0,2"
    tables = tables or "1,200,20,1.0,2,1,1\n2,50,0,1.0,2,1,2"
    if curves is None:
        curves = "1,'COAL',3\n20,400\n100,2000\n200,5000\n2,'GAS',2\n0,0\n50,2000"
    parts = ["", "", "", "", "", dispatch, tables, "", "", "", curves, "", polynomials]
    return "".join(f"{part}\n0\n".lstrip("\n") for part in parts)


INL = "1,'1',4.0,200,20,30.0,0\n3,'A',4.0,50,0,10.0,0\n0\n"
CON = """\
CONTINGENCY LINE
OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 2
END
CONTINGENCY UNIT
REMOVE UNIT A FROM BUS 3
END
END
"""
GIC = """\
GICFILEVRSN=3
1,'NORTH END',0,48.5,9.25,0.1,''
2,'SOUTH END',0,47.75,-8.5,0.1,''
0 / End of Substation data
1,1
2,2
3,2
0 / End of Bus Substation Data
Q
"""
COMPETITION = {"case.raw": raw(), "case.rop": rop(), "case.inl": INL, "case.con": CON}

MATPOWER = """\
function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1.02 0 230 1 1.06 0.94;
2 1 80 20 1 15 1 1 -2 230 1 1.06 0.94;
7 2 10 4 0 0 2 1.01 -3 115 1 1.06 0.94;
];
mpc.gen = [
1 60 10 90 -40 1.02 100 1 200 20;
7 30 5 25 -15 1.01 100 1 50 0;
7 0 0 25 -15 1.01 100 0 50 0;
];
mpc.branch = [
1 2 0.01 0.1 0.04 100 110 120 0 0 1 -30 30;
2 1 0.02 0.2 0.02 80 90 0 0 0 1 -360 360;
2 7 0.002 0.08 0.1 0 0 0 1.25 10 1 0 0;
];
mpc.gencost = [
2 0 0 3 0.01 20 100 0 0 0;
1 0 0 3 0 0 20 600 50 1800;
2 0 0 2 35 0 0 0 0 0;
];
mpc.bus_name = {
'NORTH';
'SOUTH; 50% ''B''';
'MÜHLE';
};
"""
CONTAB = """\
function chgtab = contab_grid
define_constants;
chgtab = [
1 0 CT_TBRCH 3 BR_STATUS CT_REP 0;
2 0 CT_TGEN 2 GEN_STATUS CT_REP 0;
2 0 CT_TBRCH 1 BR_STATUS CT_REP 0;
];
"""


# On 50 MVA, with something in every column that a RAW file can fill.
_BRIDGES = "1,2,30,5,0,0,230,0.85,1\n3,2,30,5,0,0,230,0.85,1"
DETAILED = raw(
    "0,50.0,33,0,1,60.0",
    bus=BUSES.replace("2,2,1,1,1.01", "2,2,7,8,1.01") + "\n4,'WEST',20.0,1\n5,'OFF',230.0,4",
    load="2,'A',1,1,3,80.0,20.0,0,0,2.0,-1.0,4\n2,'B',0,,,5.0,1.0\n3,'1',1,,,10.0,4.0\n5,'1',1,,,9",
    fixed_shunt="2,'C1',1,1.0,15.0\n2,'C2',0,0.0,30.0",
    generator="1,'1',60,10,90,-40,1.03,2,250,0,1,0,0,1,1,60,200,20,5\n"
    "3,'A',30,5,25,-15,,0,,0,1,0,0,1,1,,50,0\n2,'Q',0,5,25,-15,0,0,0,0,1,0,0,1,1,100,50,0",
    branch=LINES + ",1,12.5,6\n2,3,'T',0,0.3,0,40\n4,4,'1',0,0.1,0.2",
    transformer="2,3,0,'T',2,1,1,0,0,2,'STEP',1,9\n0.002,0.08,100\n"
    "241.5,0,0,70,75,80,1,-2,253,207,1.04,1.01,17\n92,0\n"
    "1,2,4,'W',1,1,1,0,0,2,'THREE',1\n0,0.1,100,0,0.1,100,0,0.1,100\n"
    "1,0,0\n1,0,5,0,0,0,-3,0,30,-20,45,35,11\n1,0,0",
    two_terminal_dc=f"'EAST',1,10,-50,500\n{_BRIDGES}\n'SPARE',0,10,50,500\n{_BRIDGES}",
    vsc_dc_line="'V',1,0\n1,1,1,200,1.02,0,0,0,0,0,1,2,-3\n2,2,2,20,1.0",
    switched_shunt="2,1,0,1,1.05,0.95,3,100,'',10,2,-5,3,10\n2,0,0,1,1,1,0,100,'',4,1,4",
    induction_machine="3,'1',1,1,1,,,,1,1,10,0,1,6.0",
)


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def write_files(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def warned(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


def mw_cost(case, *mw):
    return case.costs.at(np.array(mw) / case.base_mva)


def assert_same_case(found, expected, *, but=(), rounding=False):
    parts = [(name, attrgetter(name)) for name in ("buses", "generators", "branches", "recorded")]
    parts += [(name, attrgetter(f"devices.{name}")) for name in vars(expected.devices)]
    for table, part in parts if rounding else [*parts, ("costs", attrgetter("costs"))]:
        for name in (field.name for field in fields(part(expected)) if field.name not in but):
            new, old = (np.asarray(getattr(part(case), name)) for case in (found, expected))
            if rounding and old.dtype.kind in "fc":
                np.testing.assert_allclose(new, old, 1e-12, 1e-14, err_msg=f"{table}.{name}")
            else:
                np.testing.assert_array_equal(new, old, err_msg=f"{table}.{name}")
    if rounding:  # a polynomial may come back without its zeros
        p = np.linspace(0.1, 1.3, len(expected.generators))
        np.testing.assert_allclose(found.costs.at(p), expected.costs.at(p), 1e-12)
    for name in ("base_mva", "outages", "islands", "droop_by_area", "listed_buses", "has_costs"):
        assert getattr(found, name) == getattr(expected, name), name
