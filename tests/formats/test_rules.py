"""Whose rules a set of PSS/E files is read by, and what the warnings say of them."""

import pytest
from numpy.testing import assert_allclose

from formats.samples import (
    COMPETITION,
    GENERATORS,
    LINES,
    assert_same_case,
    changed,
    mw_cost,
    raw,
    rop,
    warned,
)
from formats.test_raw import LOCKED, in_version
from gridhedge.formats.sources import read_case

SIZES = changed(GENERATORS, "1.02,0,100.0", "1.02,0,600.0")  # MBASE of 600 and 100
GOVERNORS = "1,'1',4,1,0,0.04,0\n3,'A',4,1,0,0.06,0\n0\n"
SET = COMPETITION | {"case.raw": raw(generator=SIZES, switched_shunt=LOCKED), "case.inl": GOVERNORS}


def test_the_competitions_rules_are_named_with_all_that_they_change(read):
    network = changed(SET["case.raw"], "0,100.0,33,0,1", "0,100.0,33,1,0")
    costs = rop(tables="1,200,20,1.0,1,1,1\n2,50,0,1.0,2,1,2")
    case = read(SET | {"case.raw": network, "case.rop": costs})
    assert "competition's rules" in case.warnings[0] and "--psse-rules" in case.warnings[0]
    assert_allclose(case.generators.droop, [0.04, 0.06, 0])
    assert warned(case, "Locked switched shunts", "competition", ": 1 (bus 2).")
    assert warned(case, "looks like a speed droop", ": 2.")
    assert warned(case, "NXFRAT", ": 2.") and warned(case, "XFRRAT", ": 1.")
    assert warned(case, "CTYP", ": 1.")
    assert not warned(read_case("case14"), "competition's rules")


def test_the_competitions_rules_refuse_a_cost_that_they_would_misread(refusal):
    costs = rop(tables="1,200,20,1.0,3,1,1\n2,50,0,1.0,2,1,2")
    assert "piecewise quadratic" in refusal(SET | {"case.rop": costs})


@pytest.mark.parametrize("asked", [True, False])
def test_psses_rules_hold_throughout(read, asked):
    newer = in_version(34, generator=SIZES, switched_shunt=LOCKED)
    case = read(SET, psse_rules=True) if asked else read(SET | {"case.raw": newer})
    assert "PSS/E's rules apply" in case.warnings[0]
    assert (case.islands, case.droop_by_area) == ("trip", False)
    assert_allclose(case.generators.droop / case.generators.droop.sum(), [0.9, 0.1, 0])
    assert not case.buses.switched_max.any()


def test_options_overrule_the_rules(read):
    case = read(SET, psse_rules=True, islands="penalise", droop_by_area=True)
    assert (case.islands, case.droop_by_area) == ("penalise", True)


def test_outside_a_set_the_size_of_r_decides_unless_the_user_does(read):
    files = {"a.raw": raw(generator=SIZES), "a.inl": COMPETITION["case.inl"]}
    assert_allclose(read(files).generators.droop, [30, 10, 0])
    assert warned(read(files), "share of the response", "--psse-rules")
    asked = read(files, psse_rules=True)
    assert_allclose(asked.generators.droop, [250 * 2 / 3, 250 / 3, 0])
    assert warned(asked, "above 1", ": 2.")
    assert_allclose(read(files | {"a.inl": GOVERNORS}).generators.droop, [225, 25, 0])


def test_odd_speed_droops(read, refusal):
    case = read(SET | {"case.inl": "1,1,4,0.2,0\n3,A,4,1,0,0,0\n0"}, psse_rules=True)
    assert_allclose(case.generators.droop, [250, 0, 0])
    assert warned(case, "no R", ": 1.") and warned(case, "Governor limits", ": 1.")
    assert "is negative" in refusal(SET | {"case.inl": "1,1,4,1,0,-0.05\n0"}, psse_rules=True)


@pytest.mark.parametrize("files", [COMPETITION, {"case.raw": raw()}])
def test_ignored_rop_fields_are_named(read, files):
    costs = rop(dispatch="1,'1',0.7,1\n3,'A',0.3,1", tables="1,Inf,20,1.0,2,0,1")
    case = read(files | {"case.rop": costs})
    assert warned(case, "STATUS 0", "unit '1' at bus 1, unit 'A' at bus 3")
    assert warned(case, "DISP", ": 2.") and warned(case, "share a dispatch table", ": 2 (")
    assert warned(case, "Dispatch table limits ignored", ": 2.")


@pytest.mark.parametrize(
    "header",
    [
        "0, 34 / PSS(R)E-34\n0 / End of System-wide data\n",
        '@! IC, REV\n0,35\nGENERAL, TOL=0.1\nRATING, 1, "A"\n0\n',
        "0 34\n0\n",
        "0, 34\n",
        "1, 33\n",
    ],
)
def test_the_header_of_a_newer_rop_file(read, header):
    case = read({"a.raw": raw(), "a.rop": header + rop().removeprefix("0\n")})
    assert_allclose(mw_cost(case, 60, 25, 0), [1200, 1000, 0])


@pytest.mark.parametrize(
    ("records", "named"),
    [
        ({"load": "2,'1',1,1,1,80,20,30,0,0,0"}, "constant-current load"),
        ({"load": "2,'1',1,1,1,80,20,0,0,0,-9"}, "constant-admittance load"),
        ({"branch": LINES.replace("0,0,0,0,1", "0,0,0,-0.4,1", 1)}, "line-end shunts"),
        ({"switched_shunt": "2,1,0,1,1.05,0.95,0,100.0,'',40.0"}, "locked shunts"),
        ({"switched_shunt": "2,0,0,1,1.05,0.95,0,100.0,'',40.0,1,10"}, "locked shunts"),
    ],
)
def test_a_set_that_would_lose_load_or_shunts_is_no_competition_set(read, records, named):
    files = COMPETITION | {"case.raw": raw(**records)}
    case = read(files)
    assert named in case.warnings[0] and "PSS/E's rules apply" in case.warnings[0]
    assert case.islands == "trip"
    assert_same_case(case, read(files, psse_rules=True, droop_by_area=True), but=["droop"])


def test_records_that_are_out_of_service_leave_a_competition_set_one(read):
    load = "2,'1',1,1,1,80,20,0,0,0,0\n2,'2',0,1,1,80,20,30,0,5,0"
    assert read(COMPETITION | {"case.raw": raw(load=load)}).islands == "penalise"
