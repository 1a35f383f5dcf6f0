"""A DC link that emulates AC, and a compensator's limits, from the analysis to the exports."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client

import gridhedge
from formats.powsybl_judge import Judge, analysed, pypowsybl
from gridhedge import InputError
from gridhedge.analysis.flows import PowerFlows
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.contingency.crushing import relax_and_crush
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.grid.limits import KINDS
from gridhedge.grid.network import Network
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.setpoint_sensitivity import SetpointSensitivity
from gridhedge.scoring.penalties import assess

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

LOSS = "L_1_2_A"


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as connected:
        yield connected


def at(bus, side=""):
    return {f"voltage_level{side}_id": f"V{bus}", f"bus{side}_id": f"B{bus}"}


def corridor(droop=60.0, p0=0.0, most=500.0):
    """Two lines and a link feed a load. The link's own feeder is rated at 470 A."""
    net = pypowsybl.network.create_empty()
    net.create_substations(id="S")
    for bus in (1, 2, 3):
        level = {"substation_id": "S", "topology_kind": "BUS_BREAKER", "nominal_v": 225.0}
        net.create_voltage_levels(id=f"V{bus}", **level)
        net.create_buses(id=f"B{bus}", voltage_level_id=f"V{bus}")
    for name, far, x in (("A", 2, 20.0), ("B", 2, 20.0), ("Feed", 3, 2.0)):
        net.create_lines(id=name, r=x / 20, x=x, **at(1, 1), **at(far, 2))
    limit = {"side": "ONE", "name": "", "type": "CURRENT", "acceptable_duration": -1}
    net.create_loading_limits(element_id="Feed", value=470.0, **limit)
    holds = {"local_target_v": 228.0, "regulating": True, "regulation_mode": "VOLTAGE"}
    net.create_generators(id="G", min_p=0.0, max_p=1000.0, target_p=400.0, **at(1), **holds)
    net.create_generators(
        id="DEAR", min_p=0.0, max_p=500.0, target_p=0.0, local_target_q=0.0, **at(2)
    )
    net.create_loads(id="D", p0=400.0, q0=30.0, **at(2))
    for bus in (2, 3):
        net.create_vsc_converter_stations(
            id=f"C{bus}", loss_factor=bus / 2, local_target_q=0.0, **at(bus)
        )
    ends = {"converter_station1_id": "C3", "converter_station2_id": "C2"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    net.create_hvdc_lines(
        id="H", r=1.0, nominal_v=320.0, max_p=most, target_p=0.0, converters_mode=mode, **ends
    )
    law = {"droop": droop, "p0": p0, "enabled": True}
    net.create_extensions("hvdcAngleDroopActivePowerControl", id="H", **law)
    return net


def priced(net):
    case = gridhedge.read(net).select_contingencies([LOSS])
    return case.with_costs({(1, "G"): 10.0, (2, "DEAR"): 50.0})


def feeder(analysis, label="base"):
    return analysis.branches(label).iloc[2]


def assert_agrees(analysis, net, case):
    judge = Judge(net, case)
    for label in ("base", *judge.labels):
        assert judge.solved(label)
        mva, pu = judge.gaps(analysis, label)
        assert mva < 0.01
        assert pu < 1e-5
    return judge


@pytest.mark.parametrize(
    ("law", "before", "after"),
    [
        ({}, "follows", "follows"),
        ({"most": 180.0}, "follows", "full"),
        ({"p0": -600.0, "most": 100.0}, "full", "follows"),
        ({"p0": -450.0}, "follows", "follows"),  # it reverses
        ({"droop": 5000.0, "most": 400.0}, "follows", "follows"),
        ({"droop": 5000.0, "most": 50.0}, "full", "full"),
    ],
)
def test_a_link_follows_the_angle_within_its_range(law, before, after):
    net = corridor(**law)
    analysis = analysed(case := priced(net))
    assert_agrees(analysis, net, case)
    for label, expected in (("base", before), (LOSS, after)):
        full = abs(feeder(analysis, label).to_mw) == pytest.approx(law.get("most", 500), rel=0.03)
        assert full == (expected == "full")


def test_gradients_know_of_the_link():
    case = priced(corridor())
    point, limit = filed_setpoints(case)[0], np.array([KINDS * 2])

    def flow(more):
        flows = PowerFlows(case, Equations(case), replace(point, p=point.p + more * np.eye(4)[1]))
        solution = flows.after(case.outages[0])
        return SetpointSensitivity(solution.flow, solution.state).quantities(limit, np.inf)

    step = 1e-3
    slope = (flow(2 * step)[0][0] - flow(0.0)[0][0]) / (2 * step)
    assert abs(slope) > 0.3
    assert flow(step)[1][0, 1] == pytest.approx(slope, abs=1e-4)


def test_a_strict_study_secures_the_feeder_and_its_copy_and_export_are_true(client, tmp_path):
    net = corridor()
    case = priced(net)
    assert analysed(case).outages.status.tolist() == ["secure", "violated"]
    gridhedge.solve(case, security="strict", client=client).save(tmp_path / "study")
    study = gridhedge.load(tmp_path / "study")
    analysis = gridhedge.analyse(study.case, study, client=client)
    assert feeder(analysis, LOSS).from_amperes == pytest.approx(470, rel=2e-3)
    assert not assert_agrees(analysis, gridhedge.write_back(study, net), case).violated(LOSS)
    for name, label in (("base.raw", "base"), ("after.m", LOSS)):
        notes = analysis.export(tmp_path / name, contingency=label)
        assert any("emulate AC" in note for note in notes)
        again = analysed(gridhedge.read(tmp_path / name))
        assert feeder(again).from_mw == pytest.approx(feeder(analysis, label).from_mw, abs=0.01)


@pytest.mark.parametrize("law", [{}, {"most": 100.0}, {"p0": -600.0}])
def test_each_optimiser_keeps_the_law(client, law):
    case = priced(corridor(**law))
    model = gridhedge.pyomo_model(case, contingencies=False)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))
    study = gridhedge.acopf(case)
    assert study.summary["cost"] == pytest.approx(pyo.value(model.base.cost), rel=1e-5)
    made = gridhedge.analyse(case, study, client=client).generators().p_mw
    assert made.tolist() == pytest.approx(study.generators.acopf_p_mw, abs=1e-3)


@pytest.mark.parametrize("effort", [Effort.FAST, Effort.PAPER])
def test_a_penalised_state_has_the_link_where_the_analysis_has_it(effort):
    case = priced(corridor(droop=30.0))
    flows = PowerFlows(case, Equations(case), filed_setpoints(case)[0])
    base = assess(Network(case), flows.base.state.point)
    assert np.abs(base.imbalance).max() < 1e-6
    outage = Network(case, case.outages[0])
    if effort == Effort.PAPER:
        state = relax_and_crush(outage, base.point, np.inf)[0]
    else:
        state = Evaluator(case).best_state(outage, base, effort, None, np.inf, None)[0]
    assert state.flows == pytest.approx(flows.after(case.outages[0]).state.flows, abs=1e-4)


def test_a_case_with_such_a_link_gets_no_bound():
    with pytest.raises(InputError, match=r"DC link 3-2 \(H\).* emulates AC"):
        gridhedge.acopf(priced(corridor())).with_bound()


def test_a_compensator_at_its_limit_is_a_susceptance(client):
    net = corridor(droop=0.0)
    net.create_static_var_compensators(
        id="SVC", b_min=-1e-3, b_max=1e-3, local_target_q=0.0, **at(2)
    )
    net.update_static_var_compensators(id="SVC", local_target_v=225.0, regulation_mode="VOLTAGE")
    net.update_static_var_compensators(id="SVC", regulating=True)
    net.update_loads(id="D", q0=330.0)
    analysis = analysed(case := priced(net))
    assert_agrees(analysis, net, case)
    svc = analysis.generators(LOSS).loc[2, "SVC"]
    assert svc.v_pu < 0.9
    assert svc.q_mvar == pytest.approx(1e-3 * (225 * svc.v_pu) ** 2, abs=1e-3)
    study = gridhedge.acopf(case)
    v = gridhedge.analyse(case, study, client=client).buses().v_pu
    assert v.tolist() == pytest.approx(study.buses.acopf_v_pu, abs=1e-6)
