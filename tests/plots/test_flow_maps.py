"""The maps of plain power flows, against the analysis's own tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridhedge
import small_cases
from gridhedge.api import contingency_flows, map_geometry, setpoint_changes
from gridhedge_app.plots.flows import draw_flows
from gridhedge_app.plots.palette import INK, PALETTE, RED
from gridhedge_app.plots.worst import draw_worst, worst_of

DISPATCHES = "acopf", "scacopf"


def layer(drawing, group):
    return pd.DataFrame(next(each.data for each in drawing.layers if each.group == group))


def test_one_outage_has_the_figures_of_the_whole_analysis(study):
    study = gridhedge.Study(
        replace(study._record, scacopf_analysis=None)
    )  # so both are solved here
    for label in ("base", *study.contingencies.index):
        state = contingency_flows(study, DISPATCHES, label)
        for dispatch in DISPATCHES:
            analysis = study.analysis(dispatch)
            row = analysis.outages.set_index("contingency", drop=False).loc[label]
            pd.testing.assert_series_equal(state.totals.loc[dispatch], row, check_names=False)
            loading = state.branches[f"{dispatch}_loading_pct"]
            if row.status == "diverged":
                assert loading.isna().all()
                assert state.buses[f"{dispatch}_v_pu"].isna().all()
            else:
                assert loading.tolist() == analysis.branches(label).loading_pct.tolist()


def test_arrows_point_the_way_that_power_flows_and_overloads_are_red(study):
    analysis, geometry = study.analysis("acopf"), map_geometry(study)
    label = analysis.violations.contingency[0]
    [drawing] = draw_flows(study, contingency_flows(study, ["acopf"], label))
    arrows, flows = layer(drawing, "Arrows"), analysis.branches(label)
    lines = flows.in_service.to_numpy() & (geometry.branch_in >= 0)
    assert len(arrows) == (lines & (flows.from_mw.abs() > 0.1)).sum() > 10
    for (start, end), mw in zip(
        geometry.points[geometry.branch_at.T[lines]], flows.from_mw[lines], strict=True
    ):
        source, sink = (start, end) if mw > 0 else (end, start)
        k = np.abs(arrows.x + 1j * arrows.y - (0.38 * source + 0.62 * sink)).argmin()
        heading = 1j * np.exp(1j * arrows.angle[k])
        assert heading == pytest.approx((sink - source) / abs(sink - source))
    corridors = layer(drawing, "Corridors")
    red = corridors.name[np.array(PALETTE)[corridors.shade] == RED]
    overloads = analysis.violations.query("contingency == @label and kind == 'overload'")
    assert set(red) == set(overloads.element) != set()


def test_what_goes_dark_is_black():
    study = gridhedge.acopf(small_cases.spur())
    [drawing] = draw_flows(study, contingency_flows(study, ["scacopf"], "SPUR"))
    assert drawing.title == "Cheapest dispatch: within limits, 60.0 MW of load cut off"
    assert [PALETTE[each] for each in layer(drawing, "Bubbles").shade].count(INK) == 1


def test_a_contingency_labelled_base_is_not_taken_for_the_base_case():
    study = gridhedge.acopf(small_cases.twin_lines(label="base"))
    states = (contingency_flows(study, ["scacopf"], x) for x in ("base", "base (contingency)"))
    assert [each.totals.status.item() for each in states] == ["secure", "violated"]


def test_the_worst_map_shows_each_violated_element_at_its_worst(study):
    buses = study.case.buses
    tight = replace(buses, emergency_v_min=np.full(len(buses), 1.01), v_max=buses.v_max - 0.005)
    study = gridhedge.Study(replace(study._record, case=replace(study.case, buses=tight)))
    analysis = study.analysis("acopf")
    worst, table = worst_of(study, analysis), analysis.violations.drop_duplicates("element")
    drawn = layer(draw_worst(study, "ACOPF", worst, "loading"), "Corridors").set_index("name")
    overloads = table.query("kind == 'overload'")
    assert drawn.contingency[overloads.element].tolist() == overloads.contingency.tolist() != []
    assert drawn.loading_pct[overloads.element].tolist() == pytest.approx(
        100 + overloads.excess_pct
    )
    voltages = table.query("unit == 'p.u.'")
    assert set(voltages.kind) == {"low_voltage", "high_voltage"}
    numbers = voltages.element.str.removeprefix("bus ").astype(int)
    assert set(study.buses.index[worst.outside > 1e-4]) == set(numbers)
    rings = layer(draw_worst(study, "ACOPF", worst, "voltage"), "Rings")
    assert len(rings) == study.buses.substation[numbers].nunique()


def test_the_worst_map_marks_nothing_that_is_not_monitored(study):
    case = study.case
    buses = replace(case.buses, v_max=case.buses.v_max - 0.05, monitored=case.buses.number < 0)
    branches = replace(case.branches, monitored=np.zeros(len(case.branches), dtype=bool))
    case = replace(case, buses=buses, branches=branches)
    study = gridhedge.Study(replace(study._record, case=case))
    analysis = study.analysis("acopf")
    assert set(analysis.violations.kind) <= {"reactive"}  # a unit's limits always hold
    for shown in ("loading", "voltage"):
        drawing = draw_worst(study, "ACOPF", worst_of(study, analysis), shown)
        assert layer(drawing, "Callouts").empty and layer(drawing, "Rings").empty
        assert RED not in np.array(PALETTE)[layer(drawing, "Corridors").shade]


def test_the_worst_map_says_that_it_leaves_out_an_outage_with_no_solution(study):
    """The unit at bus 2 is too small to make up for the one at bus 1."""
    units = [{"bus": 1, "p_max_mw": 400}, {"bus": 2, "p_max_mw": 20}]
    case = small_cases.twin_lines(units=units).with_contingency("UNIT", units=[(1, "1")])
    for each, among in ((gridhedge.acopf(case), "where solved"), (study, "in any outage")):
        drawing = draw_worst(each, "A", worst_of(each, each.analysis()), "loading")
        assert drawing.title == f"A dispatch: worst loading {among}"


def test_a_penalised_study_gives_each_move_the_outage_that_pushes_it_hardest(study):
    changes = setpoint_changes(study).set_index("element")
    assert set(changes.control) >= {"output", "voltage"}
    for (bus, unit), moved in study.generators.change_mw[lambda x: x.abs() > 0.01].items():
        own, pushes = changes.loc[f"unit {unit} at bus {bus}"], study.explain(bus, unit)
        along = pushes.push_usd_mwh * np.sign(moved)
        assert own.change == pytest.approx(moved)
        assert own.contingency == (along.idxmax()[0] if along.max() > 0 else "")
    assert changes.contingency.ne("").any()
