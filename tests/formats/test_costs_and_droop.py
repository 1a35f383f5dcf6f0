"""ROP and INL files, and what stands in for them."""

import pytest
from numpy.testing import assert_allclose

from formats.samples import COMPETITION, INL, changed, mw_cost, raw, rop, warned


def with_rop(text):
    return {"case.raw": raw(), "case.rop": text}


def one_curve(*points):
    curve = "\n".join([f"1,'ONE',{len(points)}", *points])
    return rop(dispatch="1,'1',1,1", tables="1,200,20,1,2,1,1", curves=curve)


def test_curves_extend_past_both_ends(read):
    case = read(COMPETITION)
    assert_allclose(mw_cost(case, 60, 25, 0), [1200, 1000, 0])
    assert_allclose(mw_cost(case, 210, -5, 0), [5300, -200, 0])
    assert case.warnings[1:] == ("Branches with no rating C, which use B after an outage: 1.",)


def test_of_repeated_points_the_first_counts(read):
    case = read(with_rop(one_curve("100,2000", "20,400", "100,9999")))
    assert_allclose(case.costs.curve(0), [[0.2, 1], [400, 2000]])
    assert warned(case, "Cost points dropped", ": 1.")


def test_a_single_point_is_a_constant_cost(read):
    assert mw_cost(read(with_rop(one_curve("50,700", "50,700"))), 120, 30, 0)[0] == 700


def test_only_rounding_may_break_convexity(read, refusal):
    case = read(with_rop(one_curve("0,0", "0.001,0.03", "100,2000.01", "200,4000")))
    assert len(case.costs.curve(0)[0]) == 4
    assert warned(case, "convex but for rounding: 1.")
    message = refusal(with_rop(one_curve("0,0", "100,2100", "200,4000")))
    assert message.startswith("case.rop, line 13: the cost of unit '1' at bus 1 is not convex")
    assert "at 100 MW it lies 100 $/h above" in message


def test_polynomials_are_scaled_by_the_fuel_cost(read):
    tables = "1,200,20,2.0,1,1,5\n2,40,0,1.0,2,1,2"
    case = read(with_rop(rop(tables=tables, polynomials="5, QUAD 1, 100, 20, 0.01, 0, 0")))
    assert_allclose(mw_cost(case, 100, 25, 0), [4400, 1000, 0])
    assert warned(case, "Dispatch table limits ignored", ": 1.")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rop(dispatch="1,'9',1,1"), "line 6: this generator dispatch record is for unit '9'"),
        (rop(dispatch="1,'1',1,1\n1,'1',1,2"), "line 7: this generator dispatch record has the"),
        (rop(dispatch="1,'1',1,7"), "line 6: there is no dispatch table 7"),
        (rop(tables="1,9,0,1,2,1,8\n2,9,0,1,2,1,2"), "line 9: there is no cost table 8"),
        (rop(tables="1,9,0,1,3,1,1\n2,9,0,1,2,1,2"), "piecewise quadratic"),
        (rop(polynomials="1,'E',1,2,3,4,5"), "exponential"),
        (rop(tables="1,9,0,1,1,1,1", dispatch="1,1,1,1", polynomials="1,'',0,9,-1"), "not convex"),
        (changed(rop(), "'COAL',3", "'COAL',2"), "count of points"),
        (changed(rop(), "1,'COAL',3", ",,,"), "count of points"),
        (changed(rop(), "'COAL',3", "'COAL',4"), "count"),
        (changed(rop(), "100,2000", "100,nan"), "line 17: piecewise linear cost field Y"),
        (rop().partition("200,5000")[0], "truncated"),
        (rop()[2:], "a closing 0 may be missing"),
        ("0\n" + rop(), "should follow the fifth 0"),
    ],
)
def test_faults_in_a_rop_file(refusal, text, cause):
    assert cause in refusal(with_rop(text))


def test_with_no_costs_the_change_of_dispatch_is_minimised(read):
    case = read(raw())
    assert_allclose(mw_cost(case, 60, 30, 0), 0, atol=1e-9)
    assert_allclose(mw_cost(case, 70, 10, 0), [10, 40, 0])
    assert warned(case, "change from the file's dispatch is minimised")


def test_a_unit_with_no_cost_is_free_only_in_the_competition(read):
    text = one_curve("0,0", "100,2000")
    assert mw_cost(read(COMPETITION | {"case.rop": text}), 0, 10, 0)[1] == 0
    case = read(with_rop(text))
    assert mw_cost(case, 0, 10, 0)[1] == pytest.approx(40)
    assert warned(case, "Units with no cost", "unit 'A' at bus 3")


@pytest.mark.parametrize(
    ("entry", "droop", "words"),
    [
        ("", 0, "no droop entry"),
        ("3,'A',4,50,0,,0\n", 0, "no droop entry"),
        ("3,'A',4,50,0,0,0\n", 0, "zero droop"),
        ("3 a 4 50 0 -2 0\n", -2, "negative droop"),
    ],
)
def test_odd_inl_entries_are_kept_and_reported(read, entry, droop, words):
    case = read(COMPETITION | {"case.inl": f"1,1,4,200,20,30,0\n{entry}0\n"})
    assert case.generators.droop.tolist() == [30, droop, 0]
    assert warned(case, words, "unit 'A' at bus 3")


@pytest.mark.parametrize("files", [{"case.raw": raw()}, COMPETITION | {"case.inl": ""}])
def test_with_no_droop_everything_responds_by_pmax(read, files):
    case = read(files)
    assert_allclose(case.generators.droop, [200, 50, 50])
    assert not case.droop_by_area
    assert read(files, droop_by_area=True).droop_by_area


def test_faults_in_all_companions_come_together(refusal):
    message = refusal(
        COMPETITION
        | {"case.rop": rop()[:40], "case.inl": changed(INL, "3,'A'", "2,'A'"), "case.con": "X"}
    )
    assert {line.partition(",")[0] for line in message.splitlines()} == {
        "case.rop",
        "case.inl",
        "case.con",
    }
    assert "case.raw has no unit at that bus" in message
