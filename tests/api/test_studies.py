"""Limits, prices, warm starts, screening, sweeps and bounds, on a real cluster."""

import threading

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import gridhedge
from gridhedge import InputError
from gridhedge.formats.competition.solution import write_solution1
from gridhedge_app.dashboard.content.headline import penalised_headline
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.view_model import ViewModel


@pytest.fixture(scope="module")
def limited(solve, case):
    case = case.with_limit("west", flows=[(5, 1, "1")], min_mw=-25)
    return solve(case.with_limit("pair", units={(3, "1"): 1, (6, "1"): -2}, min_mw=5, max_mw=10))


@pytest.fixture(scope="module")
def screen(client):
    return lambda case, dispatch: gridhedge.screen(case, dispatch, client=client, fast=True)


def test_limits_hold_under_both_dispatches(limited, study):
    assert limited.summary["feasible"]
    assert limited.summary["objective"] > study.summary["objective"]
    for name in ("acopf", "scacopf"):
        p = limited.generators[f"{name}_p_mw"]
        assert 5 - 1e-4 <= p[3, "1"] - 2 * p[6, "1"] <= 10 + 1e-4
        assert limited.limits[f"{name}_mw"]["pair"] == pytest.approx(p[3, "1"] - 2 * p[6, "1"])
        # The limit is on what arrives at bus 5, so the losses come on top at bus 1.
        assert 25.1 < limited.branches[f"{name}_flow_mw"][1, 5, "1"] < 26
        assert limited.limits[f"{name}_limit"]["west"] == "min"


def test_a_dispatch_that_breaks_a_limit_is_infeasible(screen, limited, study):
    summary = screen(limited.case, study).summary
    assert not summary["feasible"]
    assert any("'west' is broken by" in warning for warning in summary["warnings"])


def test_a_limit_that_cannot_be_met_is_named(solve, case):
    impossible = case.select_contingencies([]).with_limit("x", flows=[(7, 8, "1")], min_mw=1e4)
    summary = solve(impossible).summary
    assert not summary["feasible"]
    assert "'x' is broken by" in summary["warnings"][-1]


def test_limits_prices_and_the_bound_are_stored(limited, tmp_path):
    bounded = limited.with_bound()
    bounded.save(tmp_path)
    opened = gridhedge.load(tmp_path)
    assert opened.summary == bounded.summary
    assert opened.case.table("limits").flows["west"] == {(5, 1, "1"): 1.0}
    for table in ("limits", "prices", "recourse"):
        pd.testing.assert_frame_equal(getattr(opened, table), getattr(limited, table))


def test_the_gap_is_in_the_summary_the_view_and_the_dashboard(study):
    bounded = study.with_bound()
    summary = bounded.summary
    assert (study.summary["lower_bound"], study.summary["gap"]) == (None, None)
    assert 0 < summary["lower_bound"] < summary["acopf"]["cost"]
    assert summary["gap"] == pytest.approx(1 - summary["lower_bound"] / summary["objective"])
    assert f"{summary['gap']:.2%}" in bounded._repr_html_()
    assert (
        f"{summary['gap']:.2%}"
        in penalised_headline(ViewModel("", bounded, PrefetchCache(1))).cards[-1].note
    )


def test_a_study_with_unevaluated_contingencies_has_no_gap(client, case, study):
    stop = threading.Event()
    stop.set()
    stopped = gridhedge.screen(case, study, client=client, stop=stop).with_bound()
    assert (stopped.summary["unevaluated"], stopped.summary["gap"]) == (4, None)
    assert set(stopped.contingencies.scacopf_status) == {"unevaluated"}
    assert "may be insecure" in stopped._repr_html_()


def test_the_time_limit_of_screening_covers_its_acopf_and_its_balancing(
    client, case, study, instant
):
    late = gridhedge.screen(case, study, client=client, time_limit=instant)
    summary = late.summary
    assert (summary["ending"], summary["unevaluated"]) == ("time limit", 4)
    assert "not the cheapest" in summary["warnings"][-1]
    assert late.generators.scacopf_p_mw.equals(study.generators.scacopf_p_mw)
    with pytest.raises(gridhedge.SolveError, match="time ran out before these set-points"):
        gridhedge.screen(case.scale_load(1.05), study, client=client, time_limit=instant)


@pytest.mark.parametrize("bus", [2, 14])
def test_prices_are_the_slopes_of_whole_solves_in_load(solve, case, study, bus):
    def with_more(mw):
        tables = {name: case.table(name) for name in ("buses", "generators", "branches")}
        tables["buses"].loc[bus, "load_mw"] += mw
        more = {name: case.table(name) for name in ("cost_curves", "contingencies")}
        return solve(gridhedge.Case.from_tables(**tables, **more), start=study).summary

    up, down, price = with_more(0.5), with_more(-0.5), study.prices.loc[bus]
    assert price.acopf_usd_mwh == pytest.approx(up["acopf"]["cost"] - down["acopf"]["cost"], 1e-3)
    assert price.scacopf_usd_mwh == pytest.approx(up["objective"] - down["objective"], 5e-3)
    assert price.security_usd_mwh == price.scacopf_usd_mwh - price.acopf_usd_mwh


def test_a_warm_start_reaches_the_same_score_in_fewer_rounds(solve, case, study):
    edited = case.scale_load(1.03).select_contingencies(["T_5_6_1", "L_2_3_1", "L_1_2_1"])
    cold, warm = solve(edited).summary, solve(edited, start=study).summary
    assert warm["objective"] == pytest.approx(cold["objective"], rel=1e-5)
    assert warm["rounds"] < cold["rounds"]
    assert warm["acopf"]["cost"] == cold["acopf"]["cost"]


@pytest.mark.parametrize("mva", [300, np.inf])
def test_a_warm_start_lets_go_of_a_limit_that_was_raised(solve, case, study, mva):
    edited = case.with_ratings({(1, 5, "1"): mva, (4, 5, "1"): mva})
    stop = threading.Event()

    def stop_once_free(progress):
        if progress.best_score and progress.best_score < 0.99 * study.summary["objective"]:
            stop.set()

    warm = solve(edited, start=study, on_progress=stop_once_free, stop=stop).summary
    assert warm["objective"] < 0.99 * study.summary["objective"]
    assert not any("failed" in warning for warning in warm["warnings"])


def test_screening_a_study_its_file_or_its_set_points_agrees(screen, case, study, tmp_path):
    write_solution1(tmp_path / "solution1.txt", case, study._record.acopf.point)
    units = study.generators
    voltages = study.buses.scacopf_v_pu[units.index.get_level_values("bus")].to_numpy()
    setpoints = pd.DataFrame({"p_mw": units.scacopf_p_mw, "v_pu": voltages})
    assert screen(case, study).summary["cost"] == study.summary["cost"]
    from_table = screen(case, setpoints)
    assert from_table.generators.scacopf_p_mw.tolist() == pytest.approx(
        setpoints.p_mw.tolist(), abs=0.02
    )
    assert from_table.prices.scacopf_usd_mwh.isna().all()
    from_file = screen(case, tmp_path / "solution1.txt").contingencies
    assert from_file.scacopf_status.tolist() == study.contingencies.acopf_status.tolist()
    assert "insecure" in from_file.scacopf_status.tolist()


def test_screening_after_an_edit_balances_the_load_and_shows_overloads(screen, case, study):
    edited = case.scale_load(1.05).with_ratings({(1, 2, "1"): 30})
    found = screen(edited, study)
    assert found.buses.scacopf_imbalance_mw.abs().max() < 1e-3
    assert found.branches.scacopf_overload_mva[1, 2, "1"] > 10
    moved = (found.generators.scacopf_p_mw - study.generators.scacopf_p_mw).abs().max()
    assert f"up to {moved:.2f} MW" in found.summary["warnings"][-1]


def test_the_extensive_form_agrees_with_the_decomposition(solve, case, study):
    summary = solve(case, method="extensive").summary
    assert (summary["method"], summary["unevaluated"], summary["feasible"]) == (
        "extensive",
        0,
        True,
    )
    assert summary["objective"] == pytest.approx(study.summary["objective"], rel=1e-4)
    assert summary["acopf"]["cost"] == pytest.approx(study.summary["acopf"]["cost"])


def test_an_edited_pyomo_model_comes_back_as_a_study(screen, case):
    model = gridhedge.pyomo_model(case, contingencies=False)
    model.cap = pyo.Constraint(expr=model.base.p[1, "1"] <= 1.5)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    found = screen(case, model)
    assert found.generators.scacopf_p_mw[1, "1"] == pytest.approx(150, abs=1e-3)
    assert found.summary["cost"] == pytest.approx(pyo.value(model.base.cost), rel=1e-5)
    assert found.contingencies.scacopf_status["L_1_2_1"] == "insecure"


def test_an_interrupted_sweep_keeps_what_it_has(client, case, study):
    finished = []

    def interrupt_second_run(progress):
        if progress.phase == "done":
            finished.append(progress)
        elif len(finished) == 1 and progress.phase == "starting":
            raise KeyboardInterrupt

    cases = {"a": case, "b": case.scale_load(1.1)}
    runs = gridhedge.sweep(
        cases, security="penalised", client=client, on_progress=interrupt_second_run
    )
    assert runs.ending.tolist() == ["converged", "not run"]
    assert runs.termination["a", 1.0] == "converged"
    assert runs.study["a", 1.0].summary["cost"] == runs.scacopf_cost_usd_h["a", 1.0]
    assert runs.scacopf_cost_usd_h["a", 1.0] == pytest.approx(study.summary["cost"], rel=1e-4)
    assert np.isnan(runs.scacopf_insecure["b", 1.0])
    figures = ("cost_usd_h", "penalty_usd_h", "insecure", "unevaluated")
    promised = {f"{name}_{figure}" for name in ("acopf", "scacopf") for figure in figures}
    assert set(runs.columns) >= promised | {"feasible", "seconds", "ending", "study"}
    assert runs.index.names == ["case", "security_weight"]


def test_crushing_restores_the_laws_that_the_relaxed_state_bends(study):
    relaxed, crushed = (
        study.inspect("T_5_6_1", stage=stage).totals.loc["acopf"]
        for stage in ("relaxed", "crushed")
    )
    assert (relaxed.status, crushed.status) == ("relaxed", "insecure")
    assert crushed.hard_violation_pu < 1e-6 < 1e-4 < relaxed.hard_violation_pu
    assert relaxed.penalty_usd_h < crushed.penalty_usd_h


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c, s: gridhedge.solve("case14"), "A case is needed, not a str"),
        (lambda c, s: gridhedge.solve(c, timelimit=3), "Did you mean 'time_limit'"),
        (lambda c, s: gridhedge.solve(c, method="extensiv"), "Did you mean 'extensive'"),
        (lambda c, s: gridhedge.solve(c, workers=1.5), "1 or more"),
        (lambda c, s: gridhedge.solve(c, client="here"), "A client is needed"),
        (lambda c, s: gridhedge.solve(c, start=c), "A study is needed"),
        (lambda c, s: gridhedge.solve(c, start=s, method="paper"), "no warm start"),
        (lambda c, s: gridhedge.solve(gridhedge.read("activsg200"), start=s), "their buses"),
        (lambda c, s: gridhedge.solve(gridhedge.read("activsg200"), method="extensive"), "large"),
        (lambda c, s: gridhedge.screen(c, 5), "Give a study"),
        (lambda c, s: gridhedge.screen(c, s.buses), "column scacopf_p_mw is missing"),
        (
            lambda c, s: gridhedge.screen(c, c.table("generators")[["p_mw"]][1:].assign(v_pu=1)),
            "unit 1 at bus 1 is running, but has no row",
        ),
        (lambda c, s: gridhedge.pyomo_model("case14"), "A case is needed, not a str"),
        (lambda c, s: gridhedge.pyomo_model(c, contingency=False), "mean 'contingencies'"),
        (lambda c, s: s.write_solution_files("out", worker=1), "Did you mean 'workers'"),
        (lambda c, s: gridhedge.sweep({}), "nothing to sweep"),
        (lambda c, s: gridhedge.sweep(c, security_weights=[1, -1]), "security weight is -1"),
        (lambda c, s: s.inspect("G_2_1", stage="relax"), "Did you mean 'relaxed'"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_work(case, study, call, words):
    with pytest.raises(InputError, match=words):
        call(case, study)
