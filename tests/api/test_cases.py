"""A case's tables and edits."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial
from io import StringIO
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import gridhedge
from formats.samples import DETAILED, assert_same_case, warned, write_files
from gridhedge import Case, InputError
from gridhedge.case.case import TableName, as_public
from gridhedge.grid.case import Outage
from grids import acopf, build, line, random_grid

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
    case = replace(case, listed_buses=len(case.buses))
    assert_same_case(Case.from_tables(**every_table(case)), case, rounding=True)


def every_table(case):
    return {name: case.table(name) for name in get_args(TableName)}


def through_csv(tables, **options):
    return {name: pd.read_csv(StringIO(x.to_csv()), **options) for name, x in tables.items()}


@pytest.fixture
def detailed(tmp_path):
    """On 50 MVA, with no costs, and with a line and a transformer that are both (2, 3, "T")."""
    con = "CONTINGENCY 12\nOPEN TRANSFORMER FROM 2 TO 3 CKT T\nOPEN LINE FROM 1 TO 2 CKT 2\nEND\n"
    con += "CONTINGENCY 'UNIT, BIG'\nREMOVE UNIT 1 FROM BUS 1\nEND"
    folder = write_files(tmp_path, {"case.raw": DETAILED, "case.con": con})
    return gridhedge.read(folder, islands="penalise", droop_by_area=True)


@pytest.mark.parametrize("carry", [dict, through_csv, partial(through_csv, dtype=str)])
def test_every_rule_and_element_comes_back_from_the_tables(detailed, carry):
    case = detailed.with_limit("tie", flows={(3, 2, "T line"): 2}, units=[(3, "A")], max_mw=70)
    assert (case.base_mva, case.has_costs, case.listed_buses) == (50, False, 5)
    assert case.outages[0].branches == (4, 1)
    copy = Case.from_tables(**carry(every_table(case)))
    assert_same_case(copy, case, rounding=True)
    np.testing.assert_equal(vars(copy.limits[0]), vars(case.limits[0]))


def test_without_the_device_tables_each_total_is_one_element(detailed):
    copy = Case.from_tables(**tables_of(detailed))
    pd.testing.assert_frame_equal(copy.table("buses"), detailed.table("buses"))
    loads = copy.table("loads").p_mw
    assert loads.index.tolist() == [(1, "1"), (2, "1"), (3, "1")]
    assert loads.tolist() == pytest.approx(detailed.table("buses").load_mw[:3])
    assert copy.table("switched_shunts")[["min_mvar", "max_mvar"]].values.tolist() == [[-10, 30]]


def test_an_argument_overrules_the_tables_even_at_its_default(detailed):
    copy = Case.from_tables(**tables_of(detailed), base_mva=100.0, islands="trip", droop_by_area=0)
    assert (copy.base_mva, copy.islands, copy.droop_by_area) == (100, "trip", False)
    assert warned(copy, "base_mva passed, 100")
    plain = Case.from_tables(**small_tables())
    assert (plain.base_mva, plain.islands, plain.droop_by_area) == (100, "trip", False)


def test_an_added_row_may_leave_the_rules_empty(detailed):
    tables = tables_of(detailed)
    added = pd.DataFrame({"from_bus": [1], "to_bus": [3], "circuit": ["9"], "x_pu": [0.5]})
    tables["branches"] = pd.concat([tables["branches"].reset_index(), added])
    assert Case.from_tables(**tables).base_mva == 50


def test_a_cost_that_is_given_later_is_real_money(detailed):
    assert detailed.with_costs({(1, "1"): 20}).has_costs
    tables = tables_of(detailed)
    tables["generators"]["cost_usd_mwh"] = 20.0
    assert Case.from_tables(**tables).has_costs


def test_an_edited_load_must_not_contradict_its_bus(detailed):
    tables = every_table(detailed)
    tables["loads"].iloc[0, tables["loads"].columns.get_loc("p_mw")] += 7
    with pytest.raises(InputError, match=r"buses, row 2: .*load_mw.* not the sum .* drop this"):
        Case.from_tables(**tables)
    before = tables["buses"].pop("load_mw")
    change = Case.from_tables(**tables).table("buses").load_mw - before
    assert change.tolist() == pytest.approx([0, 7, 0, 0, 0, 0])


def test_devices_and_their_totals_cannot_drift_apart(detailed):
    loads, buses = detailed.devices.loads, detailed.buses
    scaled = detailed.scale_load(2, buses=[2])
    assert scaled.table("loads").index.equals(detailed.table("loads").index)
    assert scaled.table("loads").p_mw.tolist() == pytest.approx([160, 10, 10, 9, 6])
    halved = detailed.with_devices(replace(detailed.devices, loads=loads.divided(2, "power")))
    assert halved.table("loads").p_mw.tolist() == pytest.approx([40, 2.5, 5, 4.5, 3])
    totals = {"load": buses.load + 0.1, "shunt": 2 * buses.shunt, "switched_max": np.zeros(6)}
    replaced = replace(detailed, buses=replace(buses, **totals))
    assert replaced.buses.load is totals["load"]
    for case in (scaled, halved, replaced):
        for name, summed in case.devices.totals(6).items():
            assert summed == pytest.approx(getattr(case.buses, name), abs=1e-12), name


def test_a_line_and_a_transformer_with_one_id_each_have_a_name(detailed):
    line, transformer = (2, 3, "T line"), (2, 3, "T transformer")
    ratings = detailed.table("branches").rating_mva
    assert ratings.index.is_unique
    assert (ratings[line], ratings[transformer]) == (40, 70)
    edited = detailed.with_ratings({(3, 2, "T line"): 11}).without(branches=[transformer])
    rows = edited.table("branches").loc[[line, transformer], ["rating_mva", "in_service"]]
    assert rows.values.tolist() == [[11, True], [70, False]]
    named = detailed.with_contingency("x", branches=[line]).table("contingencies").loc["x"]
    assert (named.outage, named.branches) == ("line 2-3 (T)", [line])
    tables = tables_of(detailed)
    tables["branches"] = tables["branches"].rename({line[2]: "T", transformer[2]: "T"})
    assert Case.from_tables(**tables).table("branches").index.equals(ratings.index)


@pytest.mark.parametrize("shared", [(2, 3, "T"), (3, 2, "T")])
@pytest.mark.parametrize(
    "use",
    [
        lambda c, id_: c.with_ratings({id_: 9}),
        lambda c, id_: c.without(branches=[id_]),
        lambda c, id_: c.with_contingency("x", branches=[id_]),
        lambda c, id_: c.with_limit("x", flows=[id_], max_mw=1),
        lambda c, id_: Case.from_tables(
            **tables_of(c)
            | {"contingencies": pd.DataFrame({"contingency": "x", "branches": [[id_]]})}
        ),
    ],
)
def test_an_id_that_two_branches_share_is_an_error(detailed, use, shared):
    with pytest.raises(InputError, match=r"2 branches .* Write 'T line' or 'T transformer'"):
        use(detailed, shared)


def test_two_lines_with_one_id_are_numbered_unless_they_point_opposite_ways():
    case = build([{}, {}], [{}], [line(0, 1), line(0, 1), line(1, 0)], [Outage("x", (), (1, 2))])
    case = as_public(replace(case, branches=replace(case.branches, circuit=np.array(["1"] * 3))))
    case = case.with_limit("back", flows=[(1, 2, "1 line 3")], max_mw=1)
    ids = [(1, 2, "1 line 1"), (1, 2, "1 line 2"), (2, 1, "1")]
    for each in (case, Case.from_tables(**every_table(case))):
        assert each.table("branches").index.tolist() == ids
        assert each.table("contingencies").outage["x"] == "line 1-2 (1 #2), line 2-1 (1)"
        assert each.limits[0].ends.tolist() == [5]


def test_a_case_with_no_branches_comes_back_from_its_tables():
    case = replace(as_public(build([{"load": 0.5}], [{}], [])), listed_buses=1)
    assert_same_case(Case.from_tables(**through_csv(every_table(case))), case, rounding=True)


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
        ("buses", {"islands": ["trip", "penalise"]}, "buses, row 1: .* pass islands="),
        ("buses", {"islands": "drop"}, "buses, row 0: .* penalise or trip"),
        ("branches", {"base_mva": [100, 10]}, "branches, row 1: .* pass base_mva="),
        ("branches", {"base_mva": 0}, "branches, row 0: .* not positive"),
        ("branches", {"from_bus": 10, "to_bus": 20, "circuit": 1}, "same buses and circuit"),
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
        (lambda c: c.scale_load(1.1, bus=[3]), "keyword argument 'bus'. Did you mean 'buses'"),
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
        (lambda c: c.with_contingency("G_2_1 ", units=[UNIT]), "already has a contingency"),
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


@pytest.mark.parametrize(
    "named",
    [
        lambda c, x: c.with_contingency(x, units=[UNIT]),
        lambda c, x: c.with_limit(x, units=[UNIT], max_mw=9),
        lambda c, x: Case.from_tables(**small_tables(), name=x),
        lambda c, x: Case.from_tables(
            **small_tables(), contingencies=pd.DataFrame({"contingency": [x]})
        ),
        lambda c, x: Case.from_tables(
            **small_tables(), interfaces=pd.DataFrame({"interface": x, "flows": [[(10, 20, "1")]]})
        ),
    ],
)
def test_a_name_is_held_to_the_limit_of_the_readers(case, named):
    named(case, "N" * 256)
    with pytest.raises(InputError, match="more than 256 characters"):
        named(case, "N" * 257)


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
