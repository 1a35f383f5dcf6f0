"""RAWX files, against the same networks as RAW files and as PowSyBl reads them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import support
from formats.samples import CON, DETAILED, assert_same_case, changed, raw, warned, write_files
from gridhedge.errors import InputError
from gridhedge.formats.sources import read_case


def table(fields, *rows):
    return {"fields": fields.split(), "data": list(rows)}


def winding(k):
    rates = " ".join(f"wdg{k}rate{n}" for n in (1, 2, 3))
    names = " ".join(f"{name}{k}" for name in ("cod", "cont", "rma", "rmi", "vma", "vmi", "ntp"))
    return f"windv{k} nomv{k} ang{k} {rates} {names}"


BRIDGES = [1, 2, 30, 5, 0, 0, 230, 0.85, 1, 3, 2, 30, 5, 0, 0, 230, 0.85, 1]
BRIDGE = "ip{0} nb{0} anmx{0} anmn{0} rc{0} xc{0} ebas{0} tr{0} tap{0}"
# The network of `DETAILED`, with fields in another order, left out or null.
NETWORK = {
    "caseid": {"fields": ["ic", "sbase", "rev", "xfrrat", "nxfrat"], "data": [0, 50.0, 35, 0, 1]},
    "bus": table(
        "name ibus baskv ide area zone owner vm va nvhi nvlo evhi evlo",
        ["NORTH", 1, 230.0, 3, 1, 1, 1, 1.02, 0.0, 1.06, 0.94, 1.1, 0.9],
        ["SOUTH, 1/2", 2, 230.0, 1, 1, 1, 1, 1.0, -2.0, 1.06, 0.94, 1.1, 0.9],
        ["MÜHLE", 3, 115.0, 2, 2, 7, 8, 1.01, -3.0, 1.06, 0.94, 1.1, 0.9],
        ["WEST", 4, 20.0, 1],
        ["OFF", 5, 230.0, 4, None],
    ),
    "load": table(
        "ibus loadid stat pl ql area zone yp yq owner",
        [2, "A", 1, 80.0, 20.0, 1, 3, 2.0, -1.0, 4],
        [2, "B ", 0, 5.0, 1.0],
        [3, 1, 1, 10.0, 4.0],
        [5, "1", 1, 9],
    ),
    "fixshunt": table("ibus shntid stat gl bl", [2, "C1", 1, 1.0, 15.0], [2, "C2", 0, 0.0, 30.0]),
    "generator": table(
        "ibus machid pg qg qt qb vs ireg mbase stat rmpct pt pb o1",
        [1, "1", 60, 10, 90, -40, 1.03, 2, 250, 1, 60, 200, 20, 5],
        [3, "A", 30, 5, 25, -15, None, 0, None, 1, None, 50, 0],
        [2, "Q", 0, 5, 25, -15, 0, 0, 0, 1, 100, 50, 0],
    ),
    "acline": table(
        "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 stat o1",
        [1, 2, "1", 0.01, 0.1, 0.04, 100.0, 110.0, 120.0, 1],
        [1, 2, "2", 0.02, 0.2, 0.02, 80.0, 90.0, 0.0, 1, 6],
        [2, 3, "T", 0, 0.3, 0, 40],
        [4, 4, "1", 0, 0.1, 0.2],
    ),
    "transformer": table(
        f"ibus jbus kbus ckt cw o1 r1_2 x1_2 x2_3 x3_1 {winding(1)} {winding(2)} windv3",
        [
            2,
            3,
            0,
            "T",
            2,
            9,
            0.002,
            0.08,
            None,
            None,
            *[241.5, 0, 0, 70, 75, 80, 1, -2, 253, 207, 1.04, 1.01, 17, 92],
        ],
        [
            1,
            2,
            4,
            "W",
            1,
            None,
            0,
            0.1,
            0.1,
            0.1,
            1,
            *[None] * 12,
            *[1, 0, 5, 0, 0, 0, -3, 0, 30, -20, 45, 35, 11, 1],
        ],
    ),
    "twotermdc": table(
        f"name mdc rdc setvl vschd {BRIDGE.format('r')} {BRIDGE.format('i')}",
        ["EAST", 1, 10, -50, 500, *BRIDGES],
        ["SPARE", 0, 10, 50, 500, *BRIDGES],
    ),
    "vscdc": table(
        "name mdc rdc ibus1 type1 mode1 dcset1 acset1 maxq1 minq1 ibus2 type2 mode2 dcset2 acset2",
        ["V", 1, 0, 1, 1, 1, 200, 1.02, 2, -3, 2, 2, 2, 20, 1.0],
    ),
    "swshunt": table(
        "ibus modsw stat vswhi vswlo swreg binit n1 b1 n2 b2",
        [2, 1, 1, 1.05, 0.95, 3, 10, 2, -5, 3, 10],
        [2, 0, 1, 1, 1, 0, 4, 1, 4],
    ),
    "indmach": table("ibus imid stat mbase pset", [3, "1", 1, 10, 6.0]),
}


def rawx(**tables):
    return json.dumps({"network": NETWORK | tables}, indent=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_rawx_file_gives_the_case_of_its_raw_file(read, encoding):
    case, twin = read({"a.RAWX": rawx().encode(encoding)}), read(DETAILED)
    assert_same_case(case, twin)
    assert len(case.warnings) == len(twin.warnings)


def test_companions_go_with_it_and_a_raw_file_beside_it_comes_first(tmp_path):
    folder = write_files(tmp_path, {"a.rawx": rawx(), "a.con": CON, "a.raw": raw()})
    case = read_case(folder / "a.rawx")
    assert (case.listed_buses, len(case.outages)) == (5, 2)
    assert warned(read_case(folder), "not used", "a.rawx")


def test_tables_whose_rows_belong_together(read):
    transformer = table("ibus jbus x1_2 ang1 tab1", [3, 4, 0.1, 15.0, 7])
    grid = (
        "'M',2,2,1,1,3\n1,2,30,5,0,0,230,0.85,1,,,,40\n3,2,30,5,0,0,230,0.85,1,,,,500\n1,1\n2,3\n"
    )
    text = rawx(
        transformer=transformer,
        impcor=table("itable tap refact imfact", [7, 0, 1, 0], [8, 1, 9, 0], [7, 30, 2, 0]),
        twotermdc={},
        vscdc={},
        ntermdc=table("name nconv ndcbs ndcln mdc vconv", ["M", 2, 2, 1, 1, 3]),
        ntermdcconv=table(
            "name ib nbrdg angmx angmn rc xc ebas tr tap setvl",
            ["M", *BRIDGES[:9], 40],
            ["M", *BRIDGES[9:], 500],
        ),
        ntermdcbus=table("name idc ib", ["M", 1, 1], ["M", 2, 3]),
        ntermdclink=table("name idc jdc rdc", ["M", 1, 2, 10.0]),
        msline=table("ibus jbus mslid dum1", [2, 4, "&1", 3]),
        swdratset=table("name rate1", ["BIG", 900.0]),
        sysswd=table("ibus jbus xpu rsetnam rate1", [1, 4, 1e-4, "BIG"], [2, 4, 1e-4, "", 70]),
        sub=table("isub name lati long", [9, "YARD", 48.5, 9.25]),
        subnode=table("isub inode ibus", [9, 1, 2]),
        future=table("a", [1]),
    )
    case = read({"a.rawx": text})
    assert_allclose(1 / case.branches.series[-1], 0.15j)
    assert_allclose(case.branches.rating[4:6] * 50, [900, 70])
    twin = read(raw("0,50,33", multi_terminal_dc=grid + "1,2,'1',1,10.0"))
    assert_allclose(case.devices.dc_terminals.power, twin.devices.dc_terminals.power)
    assert (case.buses.substation[1], case.buses.latitude[1]) == ("YARD", 48.5)
    assert warned(case, "Tables of a.rawx ignored", "(future)") and not warned(case, "Multi-sec")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rawx()[:900], "this is not valid JSON"),
        ('{"bus": []}', 'has no "network"'),
        ('{"a":' + "[" * 100_000, "not valid JSON"),
        (rawx(caseid=None), 'no "caseid"'),
        (rawx(bus=[1, 2]), 'a.rawx, bus: this table needs a list of "fields"'),
        (rawx(load=table("ibus pl", [2, 1], [9, 1])), "a.rawx, load row 2: load field I, '9'"),
        (rawx(load=table("ibus pl", [2, 1, 250.0])), "load row 1: this is not a list of at most 2"),
        (rawx(load=table("ibus pl", [2, "1,5"])), "load row 1: load field PL, '1,5'"),
        (rawx(load=table("ibus pl", [2, True])), "load row 1: load field PL"),
        (rawx(load=table("ibus pl", [2, np.nan])), "load row 1: load field PL"),
        (rawx(load=table("ibus pl PL")), "a field is listed twice"),
        (rawx(acline=table("ibus jbus x_pu rate1", [1, 2, 1, -5])), "acline row 1: branch 1-2"),
        (rawx(ntermdclink=table("name idc", ["M", 1])), "ntermdclink row 1: the table ntermdc"),
        (changed(rawx(), '"fixshunt"', '"load"'), "'load' stands twice"),
    ],
    ids=lambda value: value[-30:],
)
def test_faults_are_named_with_their_place(refusal, text, cause):
    assert cause in refusal({"a.rawx": text})


def test_half_of_a_surrogate_pair_is_replaced(read):
    case = read({"a.rawx": changed(rawx(), '"Q"', r'"\ud800"')})
    assert case.generators.id[2] == "?"


TWINS = [
    "IEEE_14_bus_rev35",
    "IEEE_14_bus_nodeBreaker_rev35",
    "IEEE_24_bus_rev35",
    "twoSubstations_rev35",
]


@pytest.mark.parametrize("name", TWINS)
def test_public_twins(shared, name):
    path = shared / "data/formats/powsybl" / name
    assert_same_case(*(read_case(path.with_suffix(x)) for x in (".rawx", ".raw")), rounding=True)


def test_a_public_file_that_names_buses_it_lacks_is_refused_like_its_twin(shared):
    with pytest.raises(InputError, match=r"indmach row 1: .*'3010', is not a bus of the case"):
        read_case(shared / "data/formats/powsybl/IEEE_14_bus_completed_rev35.rawx")


@pytest.mark.parametrize("name", ["IEEE_14_bus_rev35", "IEEE_24_bus_rev35"])
def test_powsybl_finds_the_same_lines_units_and_load(shared, name):
    path = shared / f"data/formats/powsybl/{name}.rawx"
    case, theirs = read_case(path), support.needs("pypowsybl").network.load(str(path))
    theirs.per_unit = True
    lines, ours = theirs.get_lines(), 1 / case.branches.series[~case.branches.is_transformer]
    assert_allclose(ours, lines.r + 1j * lines.x, rtol=1e-9)
    assert_allclose(case.recorded.p, theirs.get_generators(attributes=["target_p"]).target_p)
    loads = theirs.get_loads()
    assert_allclose(case.devices.loads.power, loads.p0 + 1j * loads.q0)
