"""SUB and MON files, automatic lists, changes in CON files, and contingencies from CSV."""

import zipfile

import numpy as np
import pytest

from formats.samples import CON, INL, changed, raw, rop, warned, write_files
from gridhedge.formats.sources import read_case
from gridhedge.grid.case import Change, Outage

# Number, kV, area, zone and owner. A three-winding transformer joins buses 2, 3 and 6.
PLACES = [(1, 230, 1, 1, 1), (2, 230, 1, 2, 1), (3, 115, 1, 2, 2), (4, 230, 2, 3, 2)]
PLACES += [(5, 230, 2, 3, 3), (6, 13.8, 2, 2, 3)]
LINES = [(1, 2, 1, 1), (1, 2, 2, 1), (4, 2, 1, 1), (4, 5, 1, 1), (1, 5, 1, 1), (4, 5, 2, 0)]
GRID = raw(
    bus="\n".join(
        f"{n},'B{n}',{kv},1,{a},{z},{o},1,0,1.1,0.9,1.1,0.9" for n, kv, a, z, o in PLACES
    ),
    generator="\n".join(
        f"{bus},'{name}',30,0,50,-50,1,0,100,0,1,0,0,1,{on},100,{top},0"
        for bus, name, on, top in [(1, 1, 1, 100), (4, 1, 1, 100), (4, 2, 1, 300), (5, 1, 0, 50)]
    ),
    branch="\n".join(f"{i},{j},'{c}',0,0.1,0,100,0,0,0,0,0,0,{on}" for i, j, c, on in LINES),
    transformer="2,3,6,'T',1,1,1,0,0,2,'',1\n0,0.1,100,0,0.1,100,0,0.1,100,1,0\n1,0,0\n1,0,0\n1,0,0",
)
SUB = "SUBSYSTEM 'West side'\n AREA 1\nEND\nSYSTEM EAST AREA 2 END\nEND\n"


def files(**texts):
    return {f"case.{kind}": text for kind, text in ({"raw": GRID, "sub": SUB} | texts).items()}


def labels(case):
    return " ".join(outage.label for outage in case.outages)


@pytest.mark.parametrize(
    ("body", "buses", "mixed"),
    [
        ("BUS 1\nBUS 5", [1, 5], False),
        ("buses 2 4 / inclusive", [2, 3, 4], False),
        ("AREAS 1 2\nSKIP BUS 3\nSKIP ZONE 3", [1, 2, 6], False),
        ("ZONE 1 ZONE 3", [1, 4, 5], False),
        ("OWNERS 2 3", [3, 4, 5, 6], False),
        ("KV 13.8", [6], False),
        ("JOIN 'a b'\nAREA 1\nKVRANGE 200 300\nEND\nJOIN AREA 2 OWNER 3 END", [1, 2, 5, 6], False),
        ("BUS 1\nJOIN\nZONE 2\nAREA 2\nEND", [1, 6], False),
        ("AREA 2\nSCALE ALL FOR EXPORT\nPARTICIPATE\nBUS 1 10\nEND", [4, 5, 6], False),
        ("AREA 1\nKVRANGE 100 120", [1, 2, 3], True),
        ("AREA 1\nZONE 2", [1, 2, 3, 6], True),
        ("AREA 1\nZONE 3\nJOIN\nAREA 2\nKV 13.8\nEND", [1, 2, 3, 4, 5, 6], True),
        ("AREA 1\nZONE 3", [1, 2, 3, 4, 5], True),
        ("AREA 2\nBUS 1", [1, 4, 5, 6], True),
    ],
)
def test_subsystems(read, body, buses, mixed):
    case = read(files(sub=f"SUBSYSTEM S\n{body}\nEND\nEND", con="SINGLE BUS IN SUBSYSTEM 's'"))
    assert labels(case) == " ".join(f"B_{bus}" for bus in buses)
    assert bool(warned(case, "mixes kinds of selector")) == mixed


def test_an_unknown_selector_matters_only_in_a_subsystem_that_is_used(read, refusal):
    sub = changed(SUB, " AREA 1\n", " AREA 1\n BASELOAD WEEKEND\n BUS 9\n")
    assert labels(read(files(sub=sub, con="SINGLE UNIT IN SUBSYSTEM EAST"))) == "G_4_1 G_4_2"
    used = files(sub=sub, con="SINGLE UNIT IN SUBSYSTEM 'WEST SIDE'")
    assert [line[:16] for line in refusal(used).splitlines()] == [
        f"case.sub, line {k}" for k in "34"
    ]
    assert warned(read(used, skip_unknown=True), "line 3: skipped 'BASELOAD WEEKEND'")


@pytest.mark.parametrize(
    ("sub", "cause"),
    [
        ("SUBSYSTEM EAST\nJOIN\nAREA 2\nEND\n", "line 1: subsystem 'EAST' has no END"),
        ("SUBSYSTEM EAST\nAREA 2\nSUBSYSTEM B\nEND", "line 1: subsystem 'EAST' has no END"),
        ("SYSTEM EAST AREA 2 END\n" * 2, "line 2: subsystem 'EAST' stands at case.sub, line 1"),
    ],
)
def test_a_broken_sub_file_is_refused_even_when_skipping(refusal, sub, cause):
    assert cause in refusal(files(sub=sub, con="SINGLE UNIT IN SYSTEM EAST"), skip_unknown=True)


@pytest.mark.parametrize(
    ("con", "expected"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'West side'", "L_1_2_1 L_1_2_2"),
        ("single line in subsystem east 3wlowvoltage", "L_4_5_1 T_2_3_6_T"),
        ("SINGLE TIE FROM SUBSYSTEM EAST", "L_4_2_1 L_1_5_1 T_2_3_6_T"),
        ("SINGLE TIE FROM AREA 2 IN KVRANGE 200 300", "L_4_2_1 L_1_5_1"),
        ("SINGLE TIE FROM ZONE 1 TO ZONE 3", "L_1_5_1"),
        ("SINGLE BRANCH IN ZONE 2", "T_2_3_6_T"),
        ("SINGLE BRANCH FROM BUS 5", "L_4_5_1 L_1_5_1"),
        ("SINGLE MACHINE IN AREA 2\nSINGLE UNIT OUTAGE IN AREAS 1 2", "G_4_1 G_4_2 G_1_1"),
        ("DOUBLE UNIT IN KV 230", "G_1_1+G_4_1 G_1_1+G_4_2 G_4_1+G_4_2"),
        ("PARALLEL BRANCH IN KV 230", "L_1_2_1+L_1_2_2"),
        ("BUSDOUBLE BRANCH IN BUSES 2 5", "L_4_2_1+L_4_5_1"),
        ("SINGLE BRANCH IN AREA 1\nSKIP\n2 TO 1 CKT 2\nEND", "L_1_2_1"),
    ],
)
def test_automatic_lists(read, con, expected):
    assert labels(read(files(con=f"BUSNUMBERS\n{con}\nEND"))) == expected


def test_a_double_list_loses_both_and_skip_spares_no_listed_contingency(read):
    listed = "CONTINGENCY X\nOPEN LINE FROM 1 TO 5\nEND"
    case = read(files(con=f"SKIP\n1 5\nEND\nDOUBLE TIE FROM AREA 1\n{listed}"))
    assert case.outages == (Outage("L_4_2_1+T_2_3_6_T", (), (2, 6, 7, 8)), Outage("X", (), (4,)))


@pytest.mark.parametrize(
    "con",
    [
        "SINGLE BRANCH IN SUBSYSTEM NORTH\nEND",
        "SINGLE UNIT IN ZONE 2\nEND",
        "SKIP\n4 TO 5\nEND\nSINGLE BRANCH IN SUBSYSTEM EAST",
        "CONTINGENCY A\nOPEN BUS 9\nEND\nEND",
        "END\nCONTINGENCY A\nOPEN BUS 1\nEND",
        "COM nothing yet",
    ],
)
def test_a_list_that_ends_up_empty_is_refused(refusal, con):
    assert "the list ends up empty" in refusal(files(con=con), skip_unknown=True)


def test_with_no_sub_file_only_the_subsystem_all_has_a_meaning(read, refusal):
    def without_sub(name):
        given = files(con=f"SINGLE BRANCH IN SUBSYSTEM '{name}'\nEND")
        return {file: text for file, text in given.items() if not file.endswith(".sub")}

    case = read(without_sub("all"))
    opened = {e for outage in case.outages for e in outage.branches}
    assert len(opened) == case.branches.in_service.sum()
    assert warned(case, "'ALL' is taken to be every bus")
    assert "there is no SUB file" in refusal(without_sub("NORTH"))


def test_an_unknown_block_is_skipped_without_closing_the_file(read, refusal):
    con = (
        "Default dispatch down\nBUS 1\nEND\nSINGLE SUBSYSTEM EXCEPT\nA\nEND\nSINGLE UNIT IN AREA 1"
    )
    assert "line 1: statement 'Default dispatch down' is not understood" in refusal(files(con=con))
    case = read(files(con=con), skip_unknown=True)
    assert labels(case) == "G_1_1"
    assert all(warned(case, f"line {line}: skipped statement") for line in (1, 4))


def one(action):
    return files(con=f"CONTINGENCY X\n{action}\nEND")


@pytest.mark.parametrize(
    ("action", "change"),
    [
        ("REMOVE LOAD '1 ' FROM BUS 2", Change("load", 1, "1", removes=True)),
        ("TRIP SHUNT FROM BUS 2", Change("shunt", 1, removes=True)),
        ("REMOVE SWSHUNT FROM BUS 2", Change("switched shunt", 1, removes=True)),
        ("SET BUS 5 LOAD TO 25 MW", Change("load", 4, amount=0.25)),
        ("Raise bus 2 load by 50%", Change("load", 1, factor=1.5)),
        ("DECREASE BUS 2 LOAD BY 5 MVAR", Change("reactive load", 1, "", 1.0, -0.05)),
        ("CHANGE BUS 2 SHUNT BY -25MVar", Change("shunt", 1, "", 1.0, -0.25)),
        ("SET BUS 4 GENERATION TO 50 PERCENT", Change("generation", 3, factor=0.5)),
        ("MOVE 25 PERCENT LOAD FROM BUS 2 TO BUS 5", Change("load", 1, factor=0.75, to_bus=4)),
        (
            "REDUCE BUS 2 LOAD BY 50 MW DISPATCH\nBUS 1 60\nSUBSYSTEM EAST 40\nEND",
            Change("load", 1, "", 1.0, -0.5, takers=(0, 1, 2), shares=(60.0, 10.0, 30.0)),
        ),
    ],
)
def test_changes(read, action, change):
    assert read(one(action)).outages == (Outage("X", changes=(change,)),)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("REMOVE LOAD 2 FROM BUS 2", "removes load '2' at bus 2, but case.raw has only '1'"),
        ("REMOVE SWSHUNT FROM BUS 3", "has none at that bus"),
        ("SET BUS 2 GENERATION TO 5 MW", "changes the generation at bus 2, but"),
        ("INCREASE BUS 5 LOAD BY 5 PERCENT", "has none at that bus"),
        ("DECREASE BUS 2 LOAD BY 150 PERCENT", "takes more than all of the load"),
        ("INCREASE BUS 2 LOAD BY 1,5 MW", "has the action"),
        ("SET BUS 4 GENERATION TO 5 MVAR", "has the action"),
        ("REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 5 1\nEND", "bus 5, which has no running unit"),
        ("OPEN BUS 1 DISPATCH\nBUS 4 1\nEND", "a dispatch block is understood only after"),
    ],
)
def test_a_change_that_cannot_be_made_is_unknown(refusal, action, cause):
    assert cause in refusal(one(action))


@pytest.mark.parametrize(
    ("mon", "branches"),
    [
        ("MONITOR BRANCHES IN SUBSYSTEM 'West side'", [0, 1]),
        ("MONITOR LINES IN SUBSYSTEM EAST 3WLOWVOLTAGE", [3, 5, 6, 7, 8]),
        ("MONITOR TIES FROM SUBSYSTEM EAST KVRANGE 200 300", [2, 4]),
        ("MONITOR BRANCHES\n2 1 2\n\t5 1\n3 6 2 T\nEND", [1, 4, 6, 7, 8]),
        ("MONITOR BRANCH FROM BUS 2 TO BUS 4 CKT 1", [2]),
        ("MONITOR ALL BRANCHES", list(range(9))),
    ],
)
def test_monitored_branches(read, mon, branches):
    case = read(files(mon=f"/PSS(R)E 35\n{mon}\nEND\nEND"))
    assert np.flatnonzero(case.branches.monitored).tolist() == branches
    assert not case.buses.monitored.any()
    assert warned(case, f"check {len(branches)} of 9 branches, the voltage band of 0 of 6 buses")


def test_interfaces_have_directions_and_ratings(read):
    mon = (
        "MONITOR INTERFACE 'To the east' RATINGS 100 110 125 MW\n2 4\n1 5 1\nEND\n"
        "MONITOR INTERFACE BACK RATING 50\nMONITOR TIES FROM SUBSYSTEM EAST\nEND\n"
        "MONITOR INTERFACE FREE\n1 2\nEND"
    )
    case = read(files(mon=mon))
    assert [(x.name, x.ends.tolist(), x.rating, x.emergency_rating) for x in case.interfaces] == [
        ("To the east", [5, 8], 1.0, 1.25),
        ("BACK", [4, 9, 16], 0.5, 0.5),
        ("FREE", [0], np.inf, np.inf),
    ]
    assert warned(case, "no rating, which are not checked: 1 (FREE)")
    assert read(files(mon=mon), emergency_rating="B").interfaces[0].emergency_rating == 1.1
    assert read(files(mon=changed(mon, "100 110 ", "100,110,"))).interfaces[0].rating == 1.0


VOLTAGES = """\
MONITOR VOLTAGE RANGE SUBSYSTEM 'West side' 0.95 1.05
MONITOR VOLTAGE RANGE BUS 1 0.97 1.06
MONITOR VOLTAGE RANGE IN SUBSYSTEM EAST KV 13.8 0.85 1.15 0.96 1.04
MONITOR VOLTAGE LIMIT BUS 4
MONITOR VOLTAGE DEVIATION AREA 2 0.03 0.06
MONITOR VOLTAGE DEVIATION ALL BUSES .05
"""


def test_voltage_limits_and_the_tightest_holds(read):
    buses = read(files(mon=VOLTAGES)).buses.rows(slice(6))
    assert buses.monitored.tolist() == [True, True, True, True, False, True]
    assert buses.v_min.tolist() == [0.97, 0.95, 0.95, 0.9, 0.9, 0.96]
    assert buses.emergency_v_max.tolist() == [1.05, 1.05, 1.05, 1.1, 1.1, 1.15]
    assert buses.v_drop.tolist() == [0.05] * 3 + [0.03] * 3
    assert buses.v_rise.tolist() == [np.inf] * 3 + [0.06] * 3


def test_an_option_or_the_competition_overrules_a_voltage_range(read, tmp_path):
    case = read(files(mon=VOLTAGES), voltage_band=(0.98, 1.02))
    assert (case.buses.v_min[0], case.buses.emergency_v_min[0]) == (0.98, 0.97)
    whole = {"case.raw": raw(), "case.rop": rop(), "case.inl": INL, "case.con": CON}
    folder = write_files(tmp_path / "go", whole | {"all.mon": "VOLTAGE RANGE AREA 1 0.99 1.01"})
    assert read_case(folder).buses.v_min[0] == 0.94
    assert warned(read_case(folder), "keep their voltage limits and not those of all.mon")
    assert read_case(folder, monitored=folder / "all.mon").buses.v_min[0] == 0.99
    assert read(whole | {"all.mon": "MONITOR BRANCHES IN SUBSYSTEM NORTH"}).monitors_all


@pytest.mark.parametrize(
    ("mon", "cause"),
    [
        ("MONITOR FLOWS EVERYWHERE", "is not understood"),
        ("MONITOR BRANCHES IN SUBSYSTEM NORTH", "but case.sub has 'West side', 'EAST'"),
        ("MONITOR VOLTAGE RANGE AREA 1 0,9 1,1", "needs a lower and an upper limit in p.u."),
        ("MONITOR VOLTAGE RANGE AREA 1 1.05 0.95", "no voltage between its limits"),
        ("MONITOR VOLTAGE DEVIATION AREA 1 0,1", "needs a drop"),
        ("MONITOR VOLTAGE DEVIATION AREA 1 3 6", "needs a drop"),
        ("MONITOR INTERFACE A RATINGS 1,200 MW\n1 2\nEND", "with no comma"),
        ("MONITOR INTERFACE A RATINGS 1,200 1,300 1,400 MW\n1 2\nEND", "with no comma"),
        ("MONITOR INTERFACE A RATINGS 90,5, 95,5\n1 2\nEND", "with no comma"),
        ("MONITOR INTERFACE A RATINGS 1250,5\n1 2\nEND", "with no comma"),
        (f"MONITOR INTERFACE {'A' * 257} RATING 9\n1 2\nEND", "a name of 1 to 256 characters"),
        ("MONITOR INTERFACE A RATING 90 MW\n1 2\n1 4\nEND", "'1 4' at case.mon, line 3"),
        ("MONITOR INTERFACE A RATING 90 MW\n1 2\n2 1\nEND", "has a branch twice"),
    ],
)
def test_a_mon_statement_that_is_not_acted_on_is_refused_or_named(read, refusal, mon, cause):
    given = files(mon=f"{mon}\nMONITOR BRANCHES IN AREA 1")
    assert cause in refusal(given)
    case = read(given, skip_unknown=True)
    assert warned(case, "case.mon, line 1: skipped", cause)
    assert not (case.interfaces or case.limits_changes or case.buses.monitored.any())
    assert "monitors nothing" in refusal(files(mon=mon), skip_unknown=True)


def test_the_files_are_found_in_a_zip_beside_a_network_and_by_name(tmp_path):
    texts = files(con="SINGLE UNIT IN SUBSYSTEM EAST", MON="MONITOR BRANCHES IN AREA 1")
    folder = write_files(tmp_path / "all", texts)
    with zipfile.ZipFile(tmp_path / "case.zip", "w") as archive:
        for name, text in texts.items():
            archive.writestr(f"deep/{name}", text)
    named = {"contingencies": "con", "subsystems": "sub", "monitored": "MON"}
    for case in (
        read_case(tmp_path / "case.zip"),
        read_case(folder / "case.raw"),
        read_case(
            write_files(tmp_path / "alone", {"grid.raw": GRID}),
            **{role: folder / f"case.{kind}" for role, kind in named.items()},
        ),
    ):
        assert (labels(case), case.branches.monitored.sum()) == ("G_4_1 G_4_2", 2)
    assert read_case(folder, monitored="all").monitors_all
    assert warned(read_case(folder, contingencies="n-1"), "case.sub is not used")


@pytest.mark.parametrize(
    "text",
    [
        "contingency,from_bus,to_bus,circuit,bus,unit\n#1,2,1,2,,\nB,,,,4,2\n#1,4,2,,,\n",
        "Winter list\n\nLabel;Type;From Bus;To Bus;ID\n#1;Line;1;2;2.0\n#1;;2;4;1\nB;GEN;4;;2\n",
        "outage,action\n#1,OPEN LINE FROM 1 TO 2 CKT 2\n#1,trip branch from 4 to 2\n"
        "B,REMOVE UNIT 2 FROM BUS 4\n",
        "contingency,units,branches\n#1,[],\"[(1, 2, '2'), (4, 2, '1')]\"\nB,\"[(4, '2')]\",[]\n",
    ],
)
def test_contingencies_from_csv(read, text):
    case = read({"case.raw": GRID, "list.csv": text})
    assert case.outages == (Outage("#1", (), (1, 2)), Outage("B", (2,)))


@pytest.mark.parametrize(("row", "warns"), [("1,2,", True), ("1,2,1", False), ("4,2,", False)])
def test_a_csv_row_that_leaves_the_choice_of_circuit_open_is_named(read, row, warns):
    case = read({"case.raw": GRID, "outages.csv": f"from,to,ckt\n{row}\n"})
    assert any("which open circuit 1" in each for each in case.warnings) == warns


def test_a_csv_with_no_labels_is_a_list_only_by_its_name(read):
    text = "from,to,ckt\n1,2,2\n5,4,1\n"
    assert labels(read({"case.raw": GRID, "outages.csv": text})) == "L_1_2_2 L_4_5_1"
    assert warned(read({"case.raw": GRID, "lines.csv": text}), "Files not used", "lines.csv")
    beside = read(files(con="SINGLE UNIT IN AREA 1") | {"outages.csv": text})
    assert labels(beside) == "G_1_1" and warned(beside, "Files not used", "outages.csv")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,line,1,4,,", "line 3: contingency A opens branch 1-4"),
        ("A,breaker,1,2,,", "has the type 'breaker'"),
        ("A,,,,4,", "names bus 4 with no unit and no type"),
        ("A,,1,2,4,1", "both a branch and a bus"),
        ("A,line,one,2,,", "has 'one' in place of a bus number"),
        ("A,line,,2,,", "a branch with only one bus"),
        ("A,,,,,", "names no element"),
        (",line,1,2,,", "line 3: this row has no label"),
    ],
)
def test_a_bad_csv_row_is_refused(refusal, row, cause):
    text = f"contingency,type,from,to,bus,id\nL,load,,,2,1\n{row}\n"
    assert cause in refusal({"case.raw": GRID, "list.csv": text})


def test_a_csv_row_with_a_change_does_not_remove_its_element_too(read, refusal):
    def with_action(action):
        return {"a.raw": GRID, "a.csv": f"contingency,type,bus,action\nA,load,2,{action}\n"}

    assert "line 2: contingency A has a row with both" in refusal(
        with_action("RAISE BUS 2 LOAD BY 5 MW")
    )
    assert read(with_action("Trip")).outages[0].changes == (Change("load", 1, removes=True),)


def test_the_competition_names_two_lines_with_one_id_as_such(read):
    twins = raw(branch="1,2,'2',0,0.1\n1,2,'2',0,0.2")
    case = read({"case.raw": twins, "case.rop": rop(), "case.inl": INL, "case.con": CON})
    assert case.outages[0].branches == (1,)
    assert warned(case, "branches of one kind share") and not warned(case, "the transformer's")
