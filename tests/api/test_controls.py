"""Controls, corrective actions and N-1-1 through the public API, on cases that follow by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridhedge
from controlled_cases import (
    CHEAP,
    DEAR,
    edited,
    equipped_grid,
    feeder,
    import_area,
    lose,
    rated,
    shifted_lines,
    with_link,
    with_shifters,
    with_shunts,
    with_taps,
)
from gridhedge import InputError
from gridhedge.case.case import as_public
from gridhedge.grid.case import Change, Interface, Outage
from gridhedge.grid.equipment.adjustable import Kind
from gridhedge.grid.equipment.settings import with_settings
from grids import build
from judges import extensive_form


@pytest.fixture(scope="module")
def strict(solve):
    return lambda case, **options: solve(case, security="strict", **options)


@pytest.fixture(scope="module")
def analyse(client):
    return lambda *given, **options: gridhedge.analyse(*given, client=client, **options)


def cost(imported_mw, load_mw):
    return pytest.approx(10 * imported_mw + 40 * (load_mw - imported_mw), rel=5e-4)


def twin_lines(count=2):
    return import_area([rated(0, 1, 0.01)] * count, 1.7, lose(*range(count))[: 2 * count - 3])


def dispatched(case, *mw):
    return as_public(replace(case, recorded=replace(case.recorded, p=np.array(mw) / 100)))


def uneven_lines():
    """The first takes two thirds of any transfer, so only 150 of their 200 MVA can be used."""
    return with_shifters(import_area([rated(0, 1, 0.01), rated(0, 1, 0.02)], 2.5), [1])


def test_a_phase_shifter_fills_both_lines(strict):
    case = uneven_lines()
    assert gridhedge.acopf(case).summary["cost"] == cost(150, 250)
    for study in (gridhedge.acopf(case, controls="shifters"), strict(case, controls=["shifters"])):
        assert study.summary["cost"] == cost(200, 250)
        assert study.controls.scacopf.item() == pytest.approx(np.degrees(-0.01), abs=2e-3)
        assert study.branches.scacopf_loading_pct.tolist() == pytest.approx([100, 100], abs=0.1)
    assert study.changes.query("control == 'shifter'").unit.item() == "deg"


def test_a_dc_link_keeps_its_limit_and_its_losses(strict):
    case = import_area([rated(0, 1, 0.01)], 2.5)
    case = with_link(case, [0, 1], 0.2, 0.18, 0.0, 0.8, loss_rate=0.05, fixed_loss=0.01)
    study = strict(case, controls="hvdc")
    assert study.controls.scacopf.item() == pytest.approx(80, abs=1e-3)
    assert study.summary["cost"] == pytest.approx(10 * 180 + 40 * (250 - 100 - 75), rel=2e-4)


def test_the_loss_of_a_dc_link_is_secured(strict, analyse):
    lines, units = [rated(0, 1, 0.01, 0.6)] * 2, [CHEAP, DEAR | {"p_max": 2.5}]
    outages = [*lose(0, 1), Outage("G0", (0,)), Outage("G1", (1,))]
    outages.append(Outage("DC_1_2_1", changes=(Change("dc link", 0, "1", removes=True),)))
    case = with_link(import_area(lines, 1.1, outages, units), [0, 1], 0.1, 0.1, 0.0, 2.0)
    lost = analyse(dispatched(case, 110, 0)).branches("DC_1_2_1")
    assert lost.from_mw.tolist() == pytest.approx([55, 55])
    study = strict(case, controls="hvdc")
    assert (study.summary["cost"], len(study.unsecured)) == (cost(110, 110), 0)
    assert study.controls.scacopf.item() == pytest.approx(50, abs=0.1)


def test_a_dc_link_between_two_grids_is_an_action_that_both_answer(analyse):
    """Of 150 MW of load, the link brings 70, and the line that is left can carry 70."""
    buses = [{}, {"load": 1 + 0j}, {}, {"load": 1.5 + 0j}]
    lines = [rated(0, 1, 0.01, 4.0), rated(2, 3, 0.01, 0.7), rated(2, 3, 0.01, 0.7)]
    case = build(buses, [CHEAP, DEAR | {"bus": 2}], lines, lose(1), "trip", False)
    case = dispatched(with_link(case, [1, 3], 0.7, 0.7, 0.0, 1.0), 170, 80)
    found = analyse(case, corrective=10, controls="hvdc")
    [action] = found.actions.itertuples()
    assert (action.control, action.after) == ("hvdc", pytest.approx(80, abs=0.05))
    assert found.generators("B1").p_mw.tolist() == pytest.approx([180, 70], abs=0.05)


def test_a_dc_link_stops_when_one_end_goes_dark(analyse):
    case = equipped_grid(0)
    spur = len(case.buses) - 1
    case = with_link(case, [0, spur], 0.05, 0.05)
    label, point = f"B{len(case.branches) - 1}", gridhedge.acopf(case)
    row = analyse(case, point).outages.set_index("contingency").loc[label]
    load = 100 * case.devices.loads.power.real[case.devices.loads.bus == spur].item()
    assert row.load_lost_mw == pytest.approx(load)
    assert row.picked_up_mw == pytest.approx(-load, abs=1.0)


def test_a_shunt_takes_the_fewest_steps_that_secure_the_voltage(strict):
    """On one branch, 0.95 p.u. leaves room for 23.75 Mvar. A step gives 9.025 there."""
    case = with_shunts(feeder(45, lose(0)), [1], 6, 0.1)
    assert strict(case).unsecured.reason.tolist() == ["unfixable"]
    study = strict(case, controls="shunts")
    assert study.unsecured.empty and study.controls.scacopf.item() == pytest.approx(30)
    assert study.changes.query("control == 'shunt'").contingency.item() == "B0"


def test_a_tap_takes_the_fewest_steps_that_secure_the_voltage(strict):
    """0.95 p.u. with 35 Mvar needs 1.0237 behind the tap, and so a ratio under 0.9769."""
    case = with_taps(feeder(35, lose(0)), [1])
    study = strict(case, controls="taps")
    assert study.unsecured.empty and study.controls.scacopf.item() == pytest.approx(0.975)
    behind = 1 / 0.975
    expected = (behind + np.sqrt(behind**2 - 4 * 0.2 * 0.35)) / 2
    assert study.analysis().buses("B0").v_pu[2] == pytest.approx(expected, abs=1e-5)


def test_a_control_that_gains_nothing_stays_where_the_file_has_it(strict):
    case = with_shunts(with_taps(feeder(10, lose(0)), [0, 1]), [1], 6, 0.1)
    case = edited(with_shifters(case, [0]), "branches", 1, tap=1.003 + 0j)  # between two steps
    for study in (
        strict(case, controls="shunts,taps,shifters"),
        gridhedge.acopf(case, controls="shunts,taps,shifters"),
    ):
        assert len(study.controls) == 4 and study.summary["controls_moved"] == 0


@pytest.mark.parametrize(
    ("options", "imported", "short_term"),
    [
        ({"corrective": 2}, 108, False),  # both units ramp by 4 MW a minute
        ({"corrective": 10}, 125, True),
        ({"corrective": 10, "short_term_rating": "150%"}, 140, False),
        ({"corrective": 30, "short_term_rating": "B"}, 110, True),
    ],
)
def test_the_ramp_or_the_short_term_rating_binds(strict, options, imported, short_term):
    study = strict(
        edited(twin_lines(), "branches", slice(None), file_ratings=[1, 1.1, 1]), **options
    )
    summary, actions = study.summary, study.actions.sort_values("element")
    assert (summary["cost"], summary["preventive"]["cost"]) == (cost(imported, 170), cost(100, 170))
    assert summary["corrective_saving_usd_h"] == pytest.approx(30 * (imported - 100), abs=1)
    assert actions.before.tolist() == pytest.approx([imported, 170 - imported], abs=0.06)
    assert actions.after.tolist() == pytest.approx([100, 70], abs=0.06)
    assert study.binding_limits.short_term.tolist() == [short_term]
    states = (study.analysis().branches("B0", actions=x).loading_pct.max() for x in (False, True))
    assert list(states) == pytest.approx([imported, 100], abs=0.06)


@pytest.mark.parametrize(
    ("ramps", "minutes", "mw"),
    [
        ({"ramp_10": 0.05, "ramp_30": 0.11}, 20, 8),
        ({"ramp_10": 0.05}, 4, 2),
        ({"ramp_30": 0.12}, 10, 4),
        ({"ramp_rate": 0.01}, 7, 7),
    ],
)
def test_an_action_is_listed_only_within_the_ramp_of_the_file(analyse, ramps, minutes, mw):
    case = edited(twin_lines(), "generators", 1, **ramps)
    within, beyond = (
        analyse(dispatched(case, 100 + x, 70 - x), corrective=minutes) for x in (mw - 0.1, mw + 0.3)
    )
    assert (within.outages.status[1], len(within.actions)) == ("secure", 2)
    assert (beyond.outages.status[1], len(beyond.actions)) == ("violated", 0)
    assert beyond.violations.after.item() == pytest.approx(100.3 + mw, abs=0.02)


def test_the_search_rests_where_an_action_can_relieve_either_line_but_not_both(strict):
    summary = strict(shifted_lines(), controls="shifters", corrective=10).summary
    assert (summary["cost"], summary["termination"]) == (cost(240, 280), "converged")
    assert summary["rounds"] < 60


def test_an_interface_has_a_short_term_rating_too(strict):
    case = import_area([rated(0, 1, 0.01, 5.0)] * 2, 1.7, lose(0))
    case = replace(case, interfaces=(Interface("import", np.array([0, 2]), 2.0, 1.0),))
    for minutes, imported in ((2, 108), (10, 125)):
        assert strict(case, corrective=minutes).summary["cost"] == cost(imported, 170)


def test_an_outage_gets_no_action_if_it_needs_none_and_no_excuse_from_one(analyse):
    assert analyse(dispatched(twin_lines(), 99, 71), corrective=10).actions.empty
    found = analyse(dispatched(twin_lines(), 130, 40), corrective=10)
    [row] = found.violations.itertuples()
    assert (found.outages.status[1], row.short_term, row.limit) == ("violated", True, 125)


def test_equipment_moves_before_any_unit_does(analyse):
    lines = [rated(0, 1, 0.01), rated(0, 1, 0.02), rated(0, 1, 0.01)]
    case = dispatched(with_shifters(import_area(lines, 2.5, lose(2)), [1]), 180, 70)
    assert set(analyse(case, corrective=10).actions.control) == {"output"}
    [action] = analyse(case, corrective=10, controls="shifters").actions.itertuples()
    assert (action.control, action.after) == (
        "shifter",
        pytest.approx(np.degrees(-0.006), abs=2e-3),
    )


def test_a_shunt_is_switched_in_whole_steps_after_the_outage(analyse):
    case = with_shunts(feeder(38, lose(0)), [1], 6, 0.1)
    found = analyse(case, corrective=5, controls="shunts")
    assert found.actions[["control", "before", "after"]].values.tolist() == [["shunt", 0, 20]]
    assert found.outages.status.tolist() == ["secure", "secure"]


@pytest.mark.parametrize("options", [{"corrective": 5, "controls": "taps"}, {"regulate": "taps"}])
def test_no_action_goes_back_to_a_setting_of_the_file_that_is_no_step(analyse, options):
    """A ratio under 0.9769 is needed. The file has 0.976, and the dispatch 1."""
    band = {"tap_v_min": 0.95, "tap_v_max": 1.05}
    case = edited(with_taps(feeder(35, lose(0)), [1]), "branches", [1], tap=0.976, **band)
    study = gridhedge.acopf(case)
    dispatch = study._record.scacopf
    dispatch.point = with_settings(dispatch.point, np.array([Kind.TAP]), np.array([1]), np.ones(1))
    actions = analyse(case, study, **options).actions
    assert actions.query("contingency == 'B0'").after.tolist() == pytest.approx([0.975])


def test_taps_and_shunts_follow_their_bands_only_if_asked(analyse):
    band = {"band_min": 0.97, "band_max": 1.03}
    case = with_shunts(feeder(35, lose(0)), [1], 6, 0.1, **band)
    assert analyse(case).actions.empty
    moves = analyse(case, regulate="shunts").actions
    assert moves[["contingency", "before", "after"]].values.tolist() == [
        ["base", 0, 10],
        ["B0", 10, pytest.approx(30)],
    ]
    smooth = analyse(with_shunts(case, [1], 6, 0.1, mode=2, **band), regulate="shunts")
    assert smooth.outages.v_min_pu.tolist() == pytest.approx([0.97, 0.97], abs=2e-5)
    case = with_taps(feeder(35, lose(0), (0.9, 1.1)), [1])
    case = edited(case, "branches", 1, regulated_bus=1, tap_v_min=0.95, tap_v_max=1.0)
    [move] = analyse(case, regulate="taps").actions.itertuples()
    assert (move.contingency, move.after) == ("B0", pytest.approx(0.975))


def test_a_band_narrower_than_a_step_does_not_hunt_for_ever(analyse):
    case = with_shunts(feeder(35), [1], 6, 0.2, band_min=0.990, band_max=0.991)
    assert analyse(case, regulate="shunts").actions.after.item() in (20, 40)


def test_the_second_outage_follows_the_actions_of_the_first(analyse, solve, tmp_path):
    case = import_area([rated(0, 1, 0.01)] * 3, 2.5, lose(0, 1, 2))
    found = analyse(dispatched(case, 220, 30), corrective=10, first_outages=["B0"], folder=tmp_path)
    table = found.outages.set_index("contingency")
    assert table.index.tolist()[4:] == ["B0 then B1", "B0 then B2"]
    assert table.loading_pct.tolist()[1:] == pytest.approx([100] * 3 + [200] * 2, abs=0.1)
    assert table.first_outage.tolist()[3:] == ["", "B0", "B0"]
    again = gridhedge.load(tmp_path).analysis()
    assert again.branches("B0 then B2").from_mw.tolist() == pytest.approx([0, 200, 0], abs=0.1)
    assert solve(gridhedge.load(tmp_path).case).summary["contingencies"] == 3
    plain = analyse(dispatched(case, 220, 30), first_outages="all").outages
    assert plain.loading_pct.tolist()[4:] == pytest.approx([220] * 6, abs=0.1)


@pytest.mark.parametrize("options", [{"controls": "shunts,taps,shifters,hvdc"}, {"corrective": 10}])
@pytest.mark.study
def test_the_cost_is_that_of_the_extensive_form(strict, options):
    case = equipped_grid(3)
    case = case.select_contingencies([each.label for each in case.outages[5:]])
    left = set(strict(case).unsecured.contingency)
    case = case.select_contingencies([x.label for x in case.outages if x.label not in left])
    study = strict(case, **options)
    start = study._record.acopf.point
    least, left = extensive_form(case, range(len(case.outages)), start, **options)
    assert study.unsecured.empty and left < 0.01
    assert study.summary["acopf"]["cost"] <= study.summary["cost"] <= 1.001 * least


def test_a_stored_study_keeps_its_settings_and_its_actions(strict, analyse, tmp_path):
    case = shifted_lines().select_contingencies(["B2"])
    study = strict(case, controls="shifters", corrective=10, folder=tmp_path)
    assert study.summary["cost"] == cost(240, 280)  # 200 MW, and the ramp
    again = gridhedge.load(tmp_path)
    for name in ("actions", "controls", "changes", "binding_limits"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(study, name))
    assert pd.read_csv(tmp_path / "actions.csv").after.tolist() == pytest.approx(
        study.actions.after
    )
    assert again.analysis().branches("B2").loading_pct.max() == pytest.approx(100, abs=0.1)
    assert analyse(case, tmp_path, corrective=10, controls="shifters").summary["secure"] == 1
    bare = analyse(again.case, again).summary
    assert bare["violated"] == 1 and "takes none" in bare["warnings"][-1]
    assert again.inspect("B2").totals.penalty_usd_h.notna().all()
    for refused in (lambda: again.write_solution_files(tmp_path), again.with_bound):
        with pytest.raises(InputError, match="moves some"):
            refused()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"controls": "tap"}, "Did you mean 'taps'"),
        ({"controls": 3}, "no control 3"),
        ({"corrective": 0}, "above zero"),
        ({"corrective": True}, "in minutes"),
        ({"short_term_rating": "C"}, "Give the minutes"),
        ({"corrective": 5, "short_term_rating": "90%"}, "from 100% up"),
        ({"corrective": 5, "short_term_rating": 1.5}, "from 100% up"),
        ({"corrective": 5, "short_term_rating": "7"}, "has no rating 7"),
        ({"corrective": 5, "security": "penalised"}, "--security strict"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(solve, options, said):
    with pytest.raises(InputError, match=said):
        solve(twin_lines(), **{"security": "strict"} | options)


def test_a_bad_range_is_named_and_the_control_stays():
    case = edited(uneven_lines(), "branches", 1, shift_min=0.5)
    study = gridhedge.acopf(
        with_link(case, [0, 1], 0.1, 0.1, 0.5, 0.2), controls="shifters,hvdc,taps"
    )
    said = " ".join(study.summary["warnings"])
    assert "transformer 1-2 (2): 28.6479 to 20 degrees" in said
    assert "DC link 1-2 (1): 50 to 20 MW" in said and "taps has no effect" in said
    assert study.controls.empty
