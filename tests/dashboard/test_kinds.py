"""Limits on current and on Mvar, inherited violations and causes, as the views word them."""

from dataclasses import replace

import numpy as np
import pytest

import gridhedge
import small_cases
from gridhedge.results.analysis.analysis import analyse_here
from gridhedge_app.dashboard.content import cards, flow_tables, report, unsecured, violations
from gridhedge_app.dashboard.state.prefetch import PrefetchCache
from gridhedge_app.dashboard.state.view_model import ViewModel
from gridhedge_app.plots.flows import draw_flows

RATED_AMPERES = 1e3 * small_cases.RATING_MVA / (np.sqrt(3) * small_cases.KV)


def viewed(case):
    study = gridhedge.Study(analyse_here(case, case.recorded)._as_record())
    model = ViewModel("study", study, PrefetchCache(1))
    return model, model.analyses.results


def after_the_outage(model):
    return model.flows(model.route("contingencies", contingency="ONE"))


def notes(model, results):
    return {card.title: card.note for card in cards.flow_cards(model, results)}


@pytest.mark.parametrize(
    ("current", "kv", "limit", "unit"),
    [
        (True, small_cases.KV, RATED_AMPERES, "A"),
        (True, 0.0, 100, "MVA at 1 p.u."),
        (False, small_cases.KV, 100, "MVA"),
    ],
)
def test_a_limit_has_the_unit_of_what_it_limits(current, kv, limit, unit):
    case = small_cases.twin_lines()
    branches = replace(case.branches, limits_current=np.full(2, current))
    buses = replace(case.buses, base_kv=np.full(2, kv))
    model, results = viewed(replace(case, branches=branches, buses=buses))
    [row] = violations.worst_violations(model, results).frame.itertuples()
    assert (row.limit, row.unit) == (pytest.approx(limit), unit)
    assert row.after == pytest.approx(limit * (1 + row.excess_pct / 100))
    tables = {each.title: each for each in flow_tables.flow_tables(model, after_the_outage(model))}
    [row] = tables["Loadings"].frame.itertuples()
    assert (row.limit, row.unit) == (pytest.approx(limit), unit)


def test_a_lack_of_mvar_is_not_called_a_voltage():
    """The lines take 0.64 Mvar before the outage, and 1.28 Mvar after it."""
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 80, "q_min_mvar": -1, "q_max_mvar": 1}]
    model, results = viewed(small_cases.twin_lines(80.0, units=units))
    worst = violations.worst_violations(model, results)
    assert "kind" in [column.key for column in worst.columns]
    assert set(zip(worst.frame.kind, worst.frame.unit, strict=True)) == {("reactive", "Mvar")}
    assert unsecured.left_table(model, results).frame.evidence.str.contains("lacks").all()
    assert notes(model, results)["Lowest voltage"] == "within limits"
    assert "short of Mvar" in draw_flows(model.study, after_the_outage(model))[0].title


def test_the_cards_count_what_is_inherited_and_each_cause():
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 150}]
    lines = [(1, 2, "1"), (1, 2, "2"), (1, 3, "1")]
    case = small_cases.build([0, 30, 120], units, lines, {"ONE": lines[:1]}, "inherited")
    model, results = viewed(case)
    assert notes(model, results)["Violated"] == "1 only as in the base case"
    left = unsecured.left_table(model, results).frame.set_index("contingency")
    assert "breaks already" in left.evidence["ONE"]
    model, results = viewed(
        small_cases.twin_lines(
            3000.0, units=[{"bus": 1, "p_max_mw": 4000, "p_mw": 3000, "q_max_mvar": 9999}]
        )
    )
    assert notes(model, results)["No solution"] == "1 by collapse"


def test_the_report_of_a_penalised_study_has_the_verdict_of_its_power_flows():
    study = gridhedge.solve(small_cases.twin_lines(190.0), security="penalised", workers=1)
    model = ViewModel("study", study, PrefetchCache(1))
    assert "In power flows: Not secure" in report.report(model, [])
