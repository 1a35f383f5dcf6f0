"""A case's tables and edits."""

import pickle
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import gridhedge
from gridhedge import Case, InputError
from gridhedge.case.case import as_public
from grids import acopf, random_grid

TABLES = ("buses", "generators", "branches", "cost_curves", "contingencies")
LINE, UNIT = (1, 2, "1"), (2, "1")


def tables_of(case):
    return {name: case.table(name) for name in TABLES}


def small_tables():
    return {
        "buses": pd.DataFrame({"bus": [10, 20], "load_mw": [0, 80]}),
        "generators": pd.DataFrame({"bus": [10, 20], "p_max_mw": 100, "cost_usd_mwh": [10, 30]}),
        "branches": pd.DataFrame({"from_bus": [10, 20], "to_bus": [20, 10], "x_pu": 0.1}),
    }


def mixed_grid():
    """Polynomials and curves, but never both on one unit, which no reader gives."""
    case = as_public(random_grid(3))
    return case.with_costs(
        {
            (1, "1"): [(0, 0), (50, 100), (90, 900)],
            (3, "3"): 20,
            (case.table("generators").index[4]): 5,
        }
    )


@pytest.mark.parametrize("make", [mixed_grid, lambda: gridhedge.read("activsg200")])
def test_a_case_comes_back_from_its_tables(make):
    case = make()
    copy = Case.from_tables(**tables_of(case), islands=case.islands)
    for part in ("buses", "generators", "branches", "recorded"):
        for field in fields(getattr(case, part)):
            old, new = (getattr(getattr(each, part), field.name) for each in (case, copy))
            if np.asarray(old).dtype.kind in "fc":
                np.testing.assert_allclose(new, old, rtol=1e-12, atol=1e-14, err_msg=field.name)
            else:
                np.testing.assert_array_equal(new, old, err_msg=field.name)
    p = np.linspace(0.1, 1.3, len(case.generators))
    assert copy.costs.at(p) == pytest.approx(case.costs.at(p), rel=1e-12)
    assert copy.outages == case.outages


def test_few_columns_make_a_case_that_solves():
    tables = small_tables()
    tables["branches"]["rating_mva"] = [25, 25]
    tables["branches"]["emergency_rating_mva"] = [np.inf, np.nan]
    case = Case.from_tables(**tables)
    assert case.table("branches").emergency_rating_mva.to_dict() == {
        (10, 20, "1"): np.inf,
        (20, 10, "2"): 25,
    }
    assert len(case.table("contingencies")) == 4
    assert 100 * acopf(case).point.p == pytest.approx([50, 30], abs=0.01)


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("buses", {"Load_MW": 1}, "no such column as 'Load_MW'. Did you mean load_mw"),
        ("buses", {"bus": 10}, "buses, row 1: .* same number"),
        ("buses", {"load_mw": [0, "much"]}, "buses, row 1: .*load_mw.*not a finite number"),
        ("buses", {"latitude_deg": 95, "longitude_deg": 3}, "not on the globe"),
        ("generators", {"p_max_mw": [100, None]}, "generators, row 1: .* has no p_max_mw"),
        ("generators", {"p_min_mw": 200}, "limits are crossed"),
        ("generators", {"cost_usd_mw2h": -1}, "not convex"),
        ("branches", {"to_bus": [21, 10]}, "branches, row 0: .*'21', is not a bus"),
        ("branches", {"rating_mva": -5}, "negative rating"),
    ],
)
def test_a_bad_cell_is_named(table, change, words):
    tables = small_tables()
    with pytest.raises(InputError, match=words):
        Case.from_tables(**tables | {table: tables[table].assign(**change)})


def test_the_contingency_table_counts_what_is_cut_off():
    table = gridhedge.read("activsg200").table("contingencies")
    splitting = table.loc[table.cut_off_buses > 0, ["cut_off_buses", "stranded_units"]]
    assert splitting.to_dict("index") == {"T_182_181_1": {"cut_off_buses": 1, "stranded_units": 1}}


def test_scaling_load_touches_only_the_chosen_buses(case):
    before = case.table("buses")[["load_mw", "load_mvar"]]
    after = case.scale_load(2, buses=[3]).table("buses")[before.columns]
    assert after.loc[3].tolist() == pytest.approx(2 * before.loc[3])
    assert after.drop(3).equals(before.drop(3))
    assert case.scale_load(0.5, areas=[1]).table("buses").load_mw.equals(before.load_mw / 2)
    assert case.table("buses")[before.columns].equals(before)


def test_an_emergency_rating_follows_the_normal_one_unless_given(case):
    def ratings(edited):
        return edited.table("branches").loc[LINE, ["rating_mva", "emergency_rating_mva"]].tolist()

    assert ratings(case.with_ratings({(2, 1, 1): 100})) == pytest.approx([100, 120], rel=1e-3)
    assert ratings(case.with_ratings({LINE: 100}, emergency_mva={LINE: 150})) == [100, 150]
    lifted = case.with_ratings(pd.Series({LINE: np.inf}))
    assert ratings(lifted) == [np.inf, np.inf]
    assert ratings(lifted.with_ratings({LINE: 75})) == [75, 75]


def test_a_new_cost_replaces_the_old_one(case):
    p = np.full(5, 0.5)
    edited = case.with_costs({UNIT: 7, (3, "1"): [(100, 3000), (0, 0), (40, 600)]})
    expected = case.costs.at(p)
    expected[1:3] = 350, 1000
    assert edited.costs.at(p) == pytest.approx(expected)


def test_taking_elements_out_drops_only_the_contingencies_that_become_empty(case):
    both = case.with_contingency("both", units=[UNIT], branches=[(2, 3, "1")])
    edited = both.without(units=[UNIT], branches=[(7, 8, "1")])
    assert edited.table("contingencies").index.tolist() == ["L_1_2_1", "L_2_3_1", "T_5_6_1", "both"]
    assert acopf(edited).point.p[1] == 0
    assert "G_2_1" in edited.warnings[-2]
    assert edited.warnings[-1].endswith(": 8.")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda c: c.table("bus"), "Did you mean 'buses'"),
        (lambda c: c.scale_load(1.1, bus=[3]), "no argument 'bus'. Did you mean 'buses'"),
        (lambda c: c.scale_load(), "missing a required argument"),
        (lambda c: c.scale_load("1.1"), "Give a finite number"),
        (lambda c: c.scale_load(2, buses=[144]), "no bus 144. Did you mean 14"),
        (lambda c: c.scale_load(2, buses=3), "Give a list"),
        (lambda c: c.scale_load(2, buses=[7]), "no load to scale"),
        (lambda c: c.scale_load(2, areas=[9]), "no area 9. Choose from 1"),
        (lambda c: c.with_ratings({(1, 3, "1"): 9}), r"Did you mean \(.*'1'\)"),
        (lambda c: c.with_ratings({LINE: 0}), r"rating of line 1-2 \(1\) is 0"),
        (lambda c: c.with_ratings(50), "dict or a Series"),
        (lambda c: c.with_costs({(2, "G"): 5}), "Its units: '1'"),
        (lambda c: c.with_costs({UNIT: [(0, 0), (1, 9), (2, 10)]}), "not convex"),
        (lambda c: c.with_costs({UNIT: "cheap"}), "two or more points"),
        (lambda c: c.without(units=UNIT), "single one in a list"),
        (lambda c: c.without(units=[UNIT]).without(units=[UNIT]), "Already out of service"),
        (lambda c: c.select_contingencies(["l_1_2"]), "Did you mean 'L_1_2_1'"),
        (lambda c: c.with_contingency("G_2_1", units=[UNIT]), "already has a contingency"),
        (lambda c: c.with_contingency("a\nb", units=[UNIT]), "cannot be a label"),
        (lambda c: c.with_limit("x", units=[UNIT]), "limits nothing"),
        (lambda c: c.with_limit("x", max_mw=1), "is empty"),
        (lambda c: c.with_limit("x", units=[UNIT], min_mw=150), "from 0.0 to 140.0 MW"),
        (lambda c: c.with_limit("x", flows=[LINE], min_mw=2, max_mw=1), "above max_mw"),
        (lambda c: c.with_limit("x", flows=[LINE, LINE], max_mw=1), "twice"),
        (lambda c: gridhedge.read("case14", island="trip"), "Did you mean 'islands'"),
    ],
)
def test_a_wrong_id_or_argument_is_named(case, edit, words):
    with pytest.raises(InputError, match=words):
        edit(case)


def test_the_html_view_escapes_names():
    html = Case.from_tables(**small_tables(), name="<b onclick=x>")._repr_html_()
    assert "&lt;b onclick=x&gt;" in html
    assert "80.0 MW of load" in html


def test_a_worker_unpickles_a_case_without_pandas(case):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer), 'pandas' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(case), capture_output=True
    )
    assert done.stdout.decode().strip() == f"{case!r} False"
