"""Headings, SKIP blocks, owners, switches and changes of single elements in CON and MON files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.samples import changed, raw, warned
from formats.test_lists import GRID, files, labels, one
from formats.test_raw import in_version
from gridhedge.grid.case import Change
from gridhedge.grid.changes import Changes

OPEN = "OPEN LINE FROM BUS 1 TO BUS 2 CKT 1"
# Owner 7 has a share of line 4-5, whose first owner is 3.
SHARED = changed(
    GRID, "4,5,'1',0,0.1,0,100,0,0,0,0,0,0,1", "4,5,1,0,.1,0,100,,,,,,,1,1,0,3,.5,7,.5"
)
BREAKER = in_version(34, system_switching_device="1,2,'@1',0.0001")


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        (["'NORTH' 0.5 8"], "NORTH"),
        (["NORTH 1 8"], "NORTH"),
        (["NORTH CATEGORY 'P1'"], "NORTH"),
        (["'North tie' 1e-2 8 category 'P1, P2'"], "North tie"),
        (["NORTH CATEGORY P1 0.5 8"], "NORTH"),
        (["NORTH TIE 2"], "NORTH TIE 2"),
        (["LINE 1 2", "LINE 1 3"], "LINE 1 2 LINE 1 3"),
    ],
)
def test_a_headings_other_fields_are_no_part_of_the_label(read, headings, expected):
    con = "".join(f"CONTINGENCY {heading}\n{OPEN}\nEND\n" for heading in headings)
    assert labels(read(files(con=con))) == expected


def test_categories_change_nothing(read):
    con = f"CATEGORY 'P1'\nVALUE 'P2'\nEND\nCONTINGENCY X\nCATEGORY P7\n{OPEN}\nEND\nEND"
    assert read(files(con=con)).outages == read(one(OPEN)).outages


@pytest.mark.parametrize("element", ["BRANCH FROM BUS 1 TO BUS 2", "BUS 4", "MACHINE 2 AT BUS 4"])
def test_to_isolate_an_element_is_to_lose_it(read, element):
    case = read(one(f"ISOLATE {element}"))
    assert case.outages == read(one(f"TRIP {element}")).outages and warned(case, "ISOLATE")


def test_what_a_skip_block_drops_is_named(read):
    con = "SKIP LINE\n4 5\nEND\nSINGLE BRANCH IN KV 230\nSKIP BRANCH\n1 TO 2 CKT 1\nEND\nEND"
    case = read(files(con=con))
    assert labels(case) == "L_1_2_2 L_4_2_1 L_1_5_1"
    assert warned(case, "from a list before it", ": 1 (L_1_2_1).")
    assert warned(case, "a SKIP block drops: 1 (L_4_5_1).")


@pytest.mark.parametrize(
    ("network", "con", "expected"),
    [
        (SHARED, "SINGLE BRANCH WITH LINE OWNER 7", "L_4_5_1"),
        (SHARED, "SINGLE LINE WITH LINE OWNER 1", "L_1_2_1 L_1_2_2 L_1_5_1 T_2_3_6_T"),
        (GRID, "SINGLE TIES FROM ZONE 1 TO ZONE 3", "L_1_5_1"),
        (GRID, "SINGLE OPEN BRANCH IN AREA 1", "L_1_2_1 L_1_2_2"),
        (BREAKER, "SINGLE BREAKER IN AREA 1", "L_1_2_@1"),
        (BREAKER, "CONTINGENCY X\nOPEN BREAKER FROM BUS 1 TO BUS 2 CKT '@1'\nEND", "X"),
    ],
)
def test_lists_by_owner_and_of_switches(read, network, con, expected):
    assert labels(read(files(raw=network, con=con))) == expected


@pytest.mark.parametrize(
    ("network", "mon", "branches"),
    [
        (SHARED, "MONITOR BRANCHES WITH LINE OWNER 7", [3]),
        (SHARED, "MONITOR LINES WITH LINE OWNER 1 KV 230", [0, 1, 4]),
        (GRID, "MONITOR TIE FROM ZONE 1 TO ZONE 3", [4]),
        (GRID, "MONITOR BRANCHES IN AREA 2 3WLOWVOLTAGE KVRANGE 1 20", [6, 7, 8]),
        (GRID, "SKIP\n1 TO 2 CKT 1\nEND\nMONITOR BRANCHES IN AREA 1", [1]),
        (GRID, "SKIP\n1 2 1\n1 2 2\nEND\nBRANCHES IN AREA 1\nBRANCHES\n1 2 1\nEND", [0]),
        (BREAKER, "MONITOR ALL BREAKERS", [2]),
    ],
)
def test_monitoring_by_owner_of_switches_and_with_skip(read, network, mon, branches):
    case = read(files(raw=network, mon=mon))
    assert np.flatnonzero(case.branches.monitored).tolist() == branches
    assert warned(case, "SKIP block of case.mon leaves unmonitored: 1") == ("SKIP" in mon)


@pytest.mark.parametrize(
    ("action", "load", "shunt"),
    [
        ("SET LOAD A AT BUS 2 TO 20 MW", [60 + 12.5j, 10 + 4j], 1 + 15j),
        ("DECREASE LOAD 'B' AT BUS 2 BY 50 PERCENT", [60 + 17.5j, 10 + 4j], 1 + 15j),
        ("MOVE 5 MW ACTIVE LOAD FROM BUS 2 TO BUS 3", [75 + 20j, 15 + 4j], 1 + 15j),
        ("MOVE 50 PERCENT REACTIVE LOAD FROM BUS 2 TO BUS 3", [80 + 10j, 10 + 14j], 1 + 15j),
        ("MOVE LOAD A 100 PERCENT FROM BUS 2 TO BUS 3", [40 + 5j, 50 + 19j], 1 + 15j),
        ("SET BUS 2 SHUNT TO 3 MW", [80 + 20j, 10 + 4j], 3 + 15j),
        ("SET SHUNT 1 AT BUS 2 TO 5 MVAR", [80 + 20j, 10 + 4j], 1 + 5j),
        ("SET BUS 2 SHUNT TO 50 PERCENT", [80 + 20j, 10 + 4j], 0.5 + 7.5j),
    ],
)
def test_a_change_takes_the_element_and_the_part_that_it_names(read, action, load, shunt):
    network = raw(load="2,'a',1,1,1,40,15\n2,'B',1,1,1,40,5\n3,'1',1,2,1,10,4")
    case = read({"case.raw": network, "case.con": f"CONTINGENCY X\n{action}\nEND"})
    made = Changes(case, case.outages[0])
    assert_allclose(100 * made.load[1:], load)
    assert_allclose(100 * made.shunt[1], shunt)


def test_a_change_of_one_machine_leaves_the_others_at_its_bus(read, refusal):
    case = read(one("SET MACHINE 2 AT BUS 4 ACTIVE TO 20 MW"))
    assert case.outages[0].changes == (Change("generation", 3, "2", 0.0, 0.2),)
    outputs = Changes(case, case.outages[0]).outputs(case.recorded.p, case.generators.in_service)
    assert_allclose(outputs, [0.3, 0.3, 0.2, 0])
    assert "has only '1', '2'" in refusal(one("SET MACHINE 3 AT BUS 4 ACTIVE TO 20 MW"))
    assert "has the action" in refusal(one("SET MACHINE 1 AT BUS 4 REACTIVE TO 20 MVAR"))


@pytest.mark.parametrize(
    "text",
    [
        '// saved\nDATA (Contingency, [CTGLabel, CTGSkip])\n{\n"L_1-2" "NO"\n}\n',
        '// saved\nContingency (Name,Category,\n  Skip)\n{\n"L_1-2" "" "NO"\n}\n',
    ],
)
def test_a_powerworld_list_is_named_as_one(refusal, text):
    said = refusal(files(con=text), skip_unknown=True)
    assert said.startswith("case.con, line 2: this is a PowerWorld AUX file") and "\n" not in said
