"""`gridhedge.analyse` and `Study.analysis`, against values worked out by hand."""

import json
import math
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridhedge
import promises
import small_cases
from gridhedge import InputError
from small_cases import KV, REACTANCE_PU, twin_lines

TABLES = "outages", "violations", "worst_branches", "worst_buses"


@pytest.fixture
def analyse(client):
    return partial(gridhedge.analyse, client=client)


def far_end(mw, x=REACTANCE_PU, v=1.0):
    """The voltage of a load with no Mvar, behind a reactance: v^4 - V^2 v^2 + (P x)^2 = 0."""
    return math.sqrt((v**2 + math.sqrt(v**4 - 4 * (mw / 100 * x) ** 2)) / 2)


def same_flows(one, other, tolerance=1e-6):
    assert_frame_equal(one.outages, other.outages, atol=tolerance, rtol=0)


def test_the_line_that_is_left_carries_the_whole_load(analyse):
    analysis = analyse(twin_lines())
    mva, before = 170 / far_end(170), 85 / far_end(85)
    assert analysis.outages.status.tolist() == ["secure", "violated"]
    assert analysis.outages.loading_pct.tolist() == pytest.approx([before, mva])
    assert analysis.violations.filter(like="amperes").isna().all(axis=None)  # the rating is in MVA
    assert analysis.violations.dropna(axis="columns").to_dict("records") == [
        {
            **{"contingency": "ONE", "kind": "overload", "element": "line 1-2 (2)", "limit": 100},
            **{"before": pytest.approx(before), "after": pytest.approx(mva), "unit": "MVA"},
            **{"excess_pct": pytest.approx(mva - 100), "bus_names": "NORTH to SOUTH"},
        }
    ]
    assert "Not secure. Of 1 contingency: 0 secure, 1 violated." in repr(analysis)
    assert "line 1-2 (2)" in analysis._repr_html_()


def test_every_table_of_one_outage(analyse):
    analysis, v = analyse(twin_lines()), far_end(170)
    opened, left = analysis.branches("ONE").itertuples()
    assert (opened.in_service, opened.from_mw, opened.loading_pct) == (False, 0, 0)
    amperes = 170e3 / (math.sqrt(3) * KV * v)
    assert (left.from_amperes, left.to_amperes) == pytest.approx((amperes, amperes))
    assert (left.from_mw, left.to_mw, left.to_mvar) == pytest.approx((170, -170, 0), abs=1e-4)
    assert left.from_mvar == pytest.approx(100 * (1.7 / v) ** 2 * REACTANCE_PU, abs=1e-4)
    assert analysis.buses("ONE").v_kv.tolist() == pytest.approx([KV, KV * v])
    assert analysis.generators("ONE").q_mvar.item() == pytest.approx(left.from_mvar)
    assert analysis.worst_branches.loc[1, 2, "2"].flow_mva == pytest.approx(170 / v)
    assert analysis.worst_buses.v_min_pu[2] == pytest.approx(v)
    assert analysis.worst_buses.v_min_contingency[2] == "ONE"
    flows = analysis.monitor_branches([(2, 1, "2")]).from_mw
    assert flows.to_dict() == pytest.approx({("base", 1, 2, "2"): 85, ("ONE", 1, 2, "2"): 170})
    assert analysis.monitor_buses([2]).v_pu.tolist() == pytest.approx([far_end(85), v])
    with pytest.raises(InputError, match=r"no contingency 'ONF'\. Did you mean 'ONE'"):
        analysis.buses("ONF")


def test_load_that_is_cut_off_is_never_plainly_secure(analyse, solve):
    analysis = analyse(small_cases.spur())
    outages, summary = analysis.outages.set_index("contingency"), analysis.summary
    assert outages.status.to_dict() == {"base": "secure", "TWIN": "secure", "SPUR": "load_lost"}
    assert outages.loc["SPUR", ["load_lost_mw", "picked_up_mw"]].tolist() == pytest.approx(
        [60, -60]
    )
    assert analysis.buses("SPUR").dark.tolist() == [False, False, True]
    assert (summary["secure"], summary["load_lost"], summary["worst_load_lost_mw"]) == (1, 1, 60)
    assert "Secure" not in repr(analysis)
    penalised = solve(small_cases.spur()).summary
    assert (penalised["outages_dropping_load"], penalised["worst_load_lost_mw"]) == (1, 60)
    assert any("cuts load off from the main network: 60.00 MW" in x for x in penalised["warnings"])


def test_a_base_case_that_cannot_balance_says_by_how_much(analyse, tmp_path):
    case = small_cases.short_of_capacity()
    analysis = analyse(case, folder=tmp_path)
    summary = analysis.summary
    assert (summary["base_status"], summary["secure"]) == ("diverged", 0)
    assert "40 MW short" in summary["warnings"][-1]
    with pytest.raises(gridhedge.SolveError, match="40 MW short"):
        analysis.buses()
    for study in (gridhedge.acopf(case, hard_limits=False), gridhedge.load(tmp_path)):
        assert study.summary["unserved_mw"] == pytest.approx(40, abs=1e-3)
        assert "a capacity of 30.00 MW, for 70.00 MW of load" in study.summary["warnings"][-1]
        assert json.loads(json.dumps(study.summary, allow_nan=False)) == study.summary


def test_a_collapse_says_how_far_it_got(analyse):
    """One line can carry V^2 / 2x, which is 2,500 MW."""
    units = [{"bus": 1, "p_max_mw": 9000, "p_mw": 3000, "q_max_mvar": 9000}]
    analysis = analyse(twin_lines(3000, units=units))
    assert analysis.outages.status.tolist() == ["violated", "diverged"]
    assert "weakest at bus 2 (SOUTH)" in analysis.outages.note[1]
    assert analysis.outages.loc[1, ["loading_pct", "v_min_pu"]].isna().all()
    assert analysis.monitor_buses([2]).index.tolist() == [("base", 2)]


def test_a_base_violation_is_listed_again_only_where_it_gets_worse(analyse):
    case = small_cases.spur().with_ratings({(2, 3, "1"): 50, (1, 2, "2"): 40})
    listed = analyse(case).violations
    assert sorted(zip(listed.element, listed.contingency, strict=True)) == [
        ("line 1-2 (2)", "TWIN"),
        ("line 1-2 (2)", "base"),
        ("line 2-3 (1)", "base"),
    ]
    assert listed.excess_pct.is_monotonic_decreasing


def test_a_broken_interface_limit_is_a_base_violation(analyse):
    analysis = analyse(twin_lines(60).with_limit("north", units=[(1, "1")], max_mw=50))
    [row] = analysis.violations.itertuples()
    assert (row.contingency, row.kind, row.element) == ("base", "interface", "north")
    assert (row.limit, row.after, row.excess_pct) == pytest.approx((50, 60, 20))
    assert "Not secure" in repr(analysis)


def test_empty_tables_keep_their_columns(analyse):
    full, case = analyse(twin_lines()), twin_lines(60)
    for empty in (analyse(case), analyse(case.select_contingencies([]))):
        assert_frame_equal(empty.violations, full.violations[:0])
        for name in TABLES:
            assert getattr(empty, name).columns.equals(getattr(full, name).columns)
    assert empty.monitor_branches([]).columns.equals(full.branches().columns)
    assert "No contingency is listed" in empty._repr_html_()


def test_a_contingency_labelled_base_is_told_from_the_base_case(analyse):
    analysis, shown = analyse(twin_lines(label="base")), "base (contingency)"
    assert analysis.outages.contingency.tolist() == ["base", shown]
    assert analysis.violations.contingency.tolist() == [shown]
    assert analysis.branches().from_mw.tolist() == pytest.approx([85, 85])
    assert analysis.branches(shown).from_mw.tolist() == pytest.approx([0, 170])
    assert shown in analysis.summary["warnings"][-1]


def test_what_the_time_limit_leaves_is_unevaluated(analyse, case, tmp_path, instant):
    analysis = analyse(case, time_limit=instant, folder=tmp_path)
    summary = analysis.summary
    assert (summary["ending"], summary["unevaluated"], summary["secure"]) == ("time limit", 4, 0)
    assert analysis.outages.status[1:].eq("unevaluated").all()
    assert analysis.outages.loading_pct[1:].isna().all()
    assert "Secure" not in repr(analysis)
    assert not gridhedge.load(tmp_path).conclusive


def test_a_saved_analysis_opens_with_the_same_tables(analyse, case, study, tmp_path):
    analysis = analyse(case, study.generators.filter(regex="^acopf_"), folder=tmp_path)
    opened = gridhedge.load(tmp_path).analysis()
    assert opened.summary == analysis.summary
    assert len(analysis.violations) > 0
    for name in TABLES:
        assert_frame_equal(getattr(opened, name), getattr(analysis, name))
    assert_frame_equal(opened.branches("L_2_3_1"), analysis.branches("L_2_3_1"))
    assert_frame_equal(pd.read_csv(tmp_path / "violations.csv"), analysis.violations)
    same_flows(analyse(case, tmp_path), analysis)
    with pytest.raises(InputError, match="would replace the study there"):
        analyse(case, tmp_path, folder=tmp_path)


def test_a_label_is_no_formula_in_a_saved_table(analyse, tmp_path):
    analyse(twin_lines(label="=1+1"), folder=tmp_path)
    assert pd.read_csv(tmp_path / "violations.csv").contingency.tolist() == ["'=1+1"]


def test_a_study_its_folder_and_its_solution_file_agree(analyse, case, study, tmp_path):
    study.save(tmp_path)
    study.write_solution_files(tmp_path, contingencies=False)
    for given in (study, tmp_path, str(tmp_path / "study.npz"), tmp_path / "solution1.txt"):
        same_flows(analyse(case, given), study.analysis(), 1e-4)
    outputs = study.analysis().generators().p_mw
    assert outputs.tolist() == pytest.approx(study.generators.scacopf_p_mw.tolist(), abs=1e-3)
    assert study.analysis("acopf").summary["violated"] > study.analysis().summary["violated"]


def test_each_generator_table_of_a_study_gives_its_own_dispatch(analyse, solve, tmp_path):
    study = solve(case := small_cases.two_units())
    units, secure = study.generators, study.analysis()
    both = analyse(case, units)
    same_flows(both, secure)
    assert "two dispatches. Its scacopf_ columns were taken" in both.summary["warnings"][-1]
    same_flows(analyse(case, units.filter(regex="^acopf_")), study.analysis("acopf"))
    same_flows(analyse(case, secure.generators()), secure)
    units.to_csv(tmp_path / "units.csv")
    same_flows(analyse(case, pd.read_csv(tmp_path / "units.csv")), secure)
    after = study.inspect("ONE").generators
    inspected = analyse(case, after)
    assert inspected.generators().p_mw.tolist() == pytest.approx(after.scacopf_p_mw.tolist(), 1e-4)
    assert "of a state after an outage" in inspected.summary["warnings"][-1]


def test_screening_takes_a_studys_table_too(client, case, study):
    screened = gridhedge.screen(case, study.generators, fast=True, client=client)
    outputs = study.generators.scacopf_p_mw.tolist()
    assert screened.generators.scacopf_p_mw.tolist() == pytest.approx(outputs, abs=0.02)


def test_a_table_that_could_be_misread_is_refused(analyse, case, study):
    units = study.generators
    for table, words in (
        (units.assign(p_mw=units.acopf_p_mw), "v_pu is missing. Give both p_mw and v_pu"),
        (units.drop(columns="scacopf_v_pu"), "scacopf_v_pu is missing"),
        (units.iloc[1:], "unit 1 at bus 1 is running, but has no row"),
        (pd.concat([units, units[:1]]), "unit 1 at bus 1 has two rows"),
        (study.inspect("G_2_1").generators, "unit 1 at bus 2 is out of service here"),
        (study.analysis().generators("G_2_1"), "unit 1 at bus 2 is out of service here"),
        (case.table("generators").assign(regulated_bus=14), "regulates otherwise"),
        ([1.0], "The dispatch is a list"),
    ):
        with pytest.raises(InputError, match=words):
            analyse(case, table)


def test_a_cases_own_table_is_read_as_its_file_is(analyse, case):
    same_flows(analyse(case, case.table("generators")), analyse(case))
    twin = twin_lines()
    raised = analyse(twin, twin.table("generators").assign(v_setpoint_pu=1.04))
    assert raised.buses("ONE").v_pu.tolist() == pytest.approx([1.04, far_end(170, v=1.04)])


def test_the_set_point_of_a_remote_bus_is_held_there(analyse):
    unit = {"bus": 1, "p_max_mw": 400, "p_mw": 170, "v_setpoint_pu": 0.96, "regulated_bus": 2}
    case = twin_lines(units=[unit])
    from_table = analyse(case, case.table("generators"))
    same_flows(from_table, analyse(case))
    assert from_table.buses("ONE").v_pu[2] == pytest.approx(0.96)
    assert far_end(170, v=from_table.buses("ONE").v_pu[1]) == pytest.approx(0.96)
    same_flows(analyse(case, from_table.generators()), from_table)  # it has the unit's own voltage


def test_the_summary_says_how_far_the_base_case_moved(analyse):
    moved = analyse(twin_lines().scale_load(0.5)).summary["base_moved"]
    assert moved == pytest.approx({"mw": -85, "unit_mw": 85, "v_pu": 1 - far_end(42.5)}, rel=1e-4)


@pytest.mark.parametrize("dispatch", ["acopf", "scacopf"])
def test_a_study_of_format_2_offers_the_analysis_of_each_dispatch(dispatch):
    old = gridhedge.load(promises.FORMATS / "2")
    analysis = old.analysis(dispatch)
    assert (analysis.summary["contingencies"], analysis.summary["unevaluated"]) == (4, 0)
    flows = old.branches[f"{dispatch}_flow_mw"].tolist()
    assert analysis.branches().from_mw.tolist() == pytest.approx(flows, abs=1e-3)
    assert "analysis" not in old.summary


def test_only_a_strict_study_has_changes(study):
    for name in ("changes", "binding_limits", "unsecured"):
        with pytest.raises(InputError, match=f'has `{name}`. Solve with security="strict"'):
            getattr(study, name)
