"""The Pyomo model as the independent check of the hand-written one, and as users meet it."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gridhedge
from gridhedge.api.extensive import check_size, point_of, pyomo_model, solve_extensive
from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.contingency.projection import settle
from gridhedge.extensive.model import ENDS, Ids
from gridhedge.grid.case import LinearLimit, OperatingPoint, Outage
from gridhedge.grid.network import Network
from gridhedge.grid.physics import flow_limits
from gridhedge.grid.violations import hard_violation
from gridhedge.opf.master import MasterSpec, Restart, master_problem, solve_master
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.penalties import assess
from gridhedge.scoring.score import BASE_WEIGHT, contingency_weight, generation_cost
from grids import acopf, build, line, random_grid, run_here

CHEAP_AND_DEAR = [{"price": 10}, {"price": 30, "bus": 1}]
LIMIT = LinearLimit(
    "west", np.array([0, 5]), np.array([1, -0.5]), np.array([2]), np.ones(1), 0, 0.3
)
CONTROLS = ["keeps_output", "droop", "droop_up", "droop_down"]
CONTROLS += ["regulator", "regulator_up", "regulator_down"]


def random_point(network, rng):
    buses, units = network.case.buses, network.case.generators
    return OperatingPoint(
        rng.uniform(network.v_min, network.v_max),
        rng.normal(0, 0.2, len(buses)),
        rng.uniform(buses.switched_min, buses.switched_max),
        rng.uniform(units.p_min, units.p_max) * network.on,
        rng.uniform(units.q_min, units.q_max) * network.on,
    )


def put(case, block, point):
    ids = Ids(case)
    for name in ("v", "theta", "b", "p", "q"):
        keys = ids.units if name in "pq" else ids.buses
        values = dict(zip(keys, getattr(point, name).tolist(), strict=True))
        for key, variable in block.component(name).items():
            variable.set_value(values[key], skip_validation=True)


def bodies(rows):
    return np.array([pyo.value(row.body) for row in rows.values()])


def excesses(rows):
    return np.array([-min(row.lslack(), row.uslack()) for row in rows.values()])


def solved(model):
    results = pyo.SolverFactory("pounce").solve(model, options={"bound_relax_factor": 0})
    assert pyo.check_optimal_termination(results)
    return model


def base_score(case, point):
    return generation_cost(case, point) + BASE_WEIGHT * assess(Network(case), point).penalty


def exact_score(case, point):
    evaluator, base = Evaluator(case), assess(Network(case), point)
    states = [
        evaluator.best_state(Network(case, each), base, Effort.THOROUGH)[0] for each in case.outages
    ]
    return base_score(case, point) + contingency_weight(case) * sum(s.penalty for s in states)


@pytest.mark.parametrize(("seed", "islands"), [(0, "penalise"), (1, "trip"), (2, "trip")])
def test_residuals_equal_those_of_the_physics_in_every_state(seed, islands):
    case, rng = random_grid(seed, islands), np.random.default_rng(seed)
    model = pyomo_model(case)
    for outage in (None, *case.outages):
        network, block = Network(case, outage), model.after[outage.label] if outage else model.base
        point = random_point(network, rng)
        put(case, block, point)
        state = assess(network, point)
        flows = state.flows.T[network.closed].ravel()
        limits = flow_limits(network, point.v).T[network.closed].ravel()
        for name, expected in (("p_flow", flows.real), ("q_flow", flows.imag)):
            found = [pyo.value(block.component(name)[*e, end]) for e in block.E for end in ENDS]
            assert found == pytest.approx(expected, abs=1e-11)
        surplus = bodies(block.p_balance) + 1j * bodies(block.q_balance)
        assert surplus == pytest.approx(state.imbalance[~network.dark], abs=1e-11)
        assert excesses(block.thermal_limit) == pytest.approx(np.abs(flows) ** 2 - limits**2)


@pytest.mark.parametrize("seed", range(3))
def test_residuals_equal_those_of_the_master(seed):
    case, rng = replace(random_grid(seed), limits=(LIMIT,)), np.random.default_rng(seed)
    network, block, scales = Network(case), pyomo_model(case, contingencies=False).base, []
    for point in (random_point(network, rng) for _ in range(3)):
        put(case, block, point)
        spec = MasterSpec("hard", lazy_limits=False)
        problem = master_problem(network, spec, Restart(point, None, None, None))[0]
        above = problem.constraints(problem.variables.start) - problem.upper
        surplus = np.r_[bodies(block.p_balance), bodies(block.q_balance)]
        assert above[problem.rows("balance")] == pytest.approx(-surplus, abs=1e-11)
        assert above[problem.rows("angle")] == pytest.approx(excesses(block.angle_limit))
        assert above[problem.rows("linear")] == pytest.approx(bodies(block.linear_limit) - 0.3)
        thermal = excesses(block.thermal_limit).reshape(-1, 2).T.ravel()
        scales.append(above[problem.rows("thermal")] / thermal)
    # The master scales each thermal row by a constant.
    assert (scales[0] > 0).all()
    assert np.array(scales) == pytest.approx(np.tile(scales[0], (3, 1)))


def control_breach(case, model, outage, base, point):
    """With the departures that the state implies, the worst breach of an exact control law."""
    block = model.after[outage.label]
    put(case, model.base, base)
    put(case, block, point)
    block.delta.set_value(point.delta, skip_validation=True)
    for rows, up, down in (
        (block.droop, block.rho_up, block.rho_down),
        (block.regulator, block.nu_up, block.nu_down),
    ):
        for key, row in rows.items():
            up[key] = down[key] = 0
            gap = -pyo.value(row.body)
            up[key], down[key] = max(gap, 0), max(-gap, 0)
    return max(excesses(block.component(name)).max(initial=0.0) for name in CONTROLS)


@pytest.mark.parametrize("seed", range(2))
def test_at_epsilon_zero_the_controls_are_the_exact_laws(seed):
    case, rng = random_grid(seed), np.random.default_rng(seed)
    droop = case.generators.droop * [1, -1, 1, 1, 1]
    case = replace(case, generators=replace(case.generators, droop=droop))
    model, base = pyomo_model(case), random_point(Network(case), rng)
    model.epsilon = 0
    for outage in case.outages:
        network = Network(case, outage)
        moved = random_point(network, rng)
        lawful = settle(network, base, moved.v, moved.theta, moved.b, rng.normal(0, 0.5)).point
        assert control_breach(case, model, outage, base, lawful) < 1e-12
        for unlawful in (replace(lawful, p=moved.p), replace(lawful, q=moved.q)):
            assert control_breach(case, model, outage, base, unlawful) > 1e-4


@pytest.mark.parametrize("seed", range(5))
def test_the_acopf_optimum_is_the_masters(seed):
    case = replace(random_grid(seed), limits=(LIMIT,) * (seed % 2))
    model = solved(pyomo_model(case, contingencies=False))
    assert pyo.value(model.score) == pytest.approx(base_score(case, acopf(case).point), rel=1e-5)
    assert pyo.value(model.score) == pytest.approx(
        base_score(case, point_of(case, model)), rel=1e-6
    )


def test_fixing_the_slacks_gives_the_masters_hard_optimum():
    case = gridhedge.read("case14")
    model = pyomo_model(case, contingencies=False)
    for name in ("p_surplus", "p_shortfall", "q_surplus", "q_shortfall", "overload"):
        model.base.component(name).fix(0)
    expected = solve_master(case, MasterSpec("hard")).point
    assert point_of(case, solved(model)).p == pytest.approx(expected.p, abs=1e-4)
    assert pyo.value(model.score) == pytest.approx(generation_cost(case, expected), rel=1e-6)


def two_circuits():
    """Either circuit alone carries 60 MW, so security moves 40 MW to the dear unit."""
    circuit = line(0, 1, rating=0.6, emergency_rating=0.6)
    outages = [Outage("first", branches=(0,))]
    return build([{}, {"load": 1.0}], CHEAP_AND_DEAR, [circuit, circuit], outages)


@pytest.mark.parametrize(("weight", "cheap_output"), [(1.0, 0.6), (1e-3, 1.0)])
def test_security_is_bought_where_it_is_worth_its_price(weight, cheap_output):
    assert solve_extensive(two_circuits(), weight, 60)[0].p[0] == pytest.approx(
        cheap_output, abs=1e-3
    )


def test_the_extensive_optimum_is_the_decompositions():
    case = gridhedge.read("case14")
    network, base = Network(case), acopf(case)
    evaluator = Evaluator(case)
    penalties = [
        evaluator.best_state(Network(case, o), base, Effort.FAST)[0].penalty for o in case.outages
    ]
    case = replace(case, outages=tuple(case.outages[k] for k in np.argsort(penalties)[-4:]))
    coordinator = coordinator_for(case, Settings(synchronous=True))
    run_here(coordinator)
    point, _ = solve_extensive(case, 1.0, 60)
    assert hard_violation(network, point) <= 1e-8
    expected = exact_score(case, coordinator.candidates.incumbent.point)
    assert exact_score(case, point) == pytest.approx(expected, rel=1e-4)
    assert expected < 0.5 * exact_score(case, base.point)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.study
def test_on_random_grids_the_decomposition_is_no_worse_than_the_extensive_form(seed):
    case = random_grid(seed, "trip")
    case = replace(case, outages=case.outages[seed % 3 :: 3])
    run_here(coordinator := coordinator_for(case, Settings(synchronous=True)))
    extensive = exact_score(case, solve_extensive(case, 1.0, 60)[0])
    assert coordinator.candidates.incumbent.score(coordinator.plan.weight) <= 1.001 * extensive


def test_dead_isolated_fixed_and_twin_elements():
    buses = [{"v_max": np.inf, "emergency_v_max": np.inf}, {"load": 0.5}, {"in_service": False}, {}]
    rigid = {"bus": 1, "p_min": 0.1, "p_max": 0.1, "q_min": 0.0, "q_max": 0.0}
    units = [{"price": 1, "in_service": False}, {}, rigid | {"curve": [[0, 1], [0, 500]]}]
    branches = [line(0, 1), line(0, 1), line(1, 2, in_service=False)]
    case = build(buses, units, branches, [Outage("a, [b]", (2,), (0,))])
    idle = LinearLimit("idle", np.array([4]), np.ones(1), np.array([0]), np.ones(1), -1, 1)
    twins = replace(case.branches, circuit=np.array(["1"] * 3))
    case = replace(case, branches=twins, limits=(idle, idle))
    model = solved(pyomo_model(case))
    assert list(model.base.E) == [(1, 2, "1"), (1, 2, "1#2")]
    assert list(model.after["a, [b]"].E) == [(1, 2, "1#2")]
    assert point_of(case, model).p == pytest.approx([0, 0.4, 0.1], abs=1e-6)
    assert pyo.value(model.score) == pytest.approx(550, rel=1e-5)
    with pytest.raises(gridhedge.InputError, match="'idle' counts only"):
        pyomo_model(replace(case, limits=(replace(idle, lower=0.5),)))


def test_a_user_adds_a_constraint_by_id_and_exports_the_model(tmp_path):
    case = two_circuits()
    model = pyomo_model(case)
    model.mine = pyo.Constraint(expr=model.base.p_flow[1, 2, "2", "origin"] <= 0.2)
    assert point_of(case, solved(model)).p == pytest.approx([0.4, 0.6], abs=1e-6)
    model.write(str(tmp_path / "case.nl"), io_options={"symbolic_solver_labels": True})
    assert "after[first].p_balance[2]" in (tmp_path / "case.row").read_text().split("\n")
    command = [pyo.SolverFactory("pounce").executable(), "case.nl", "-AMPL"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert "SolveSucceeded" in (tmp_path / "case.sol").read_text()


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        (
            "v",
            2,
            1.2,
            r"voltage at bus 2 is 1\.2 p\.u\., outside its hard limits of 0\.95 to 1\.05",
        ),
        ("p", (2, "2"), 2.5, "unit 2 at bus 2 is 250 MW"),
        ("q", (1, "1"), -3, "unit 1 at bus 1 is -300 Mvar"),
        ("b", 1, 0.1, "shunt at bus 1 is 10 Mvar"),
        ("theta", 2, -1, r"angle across line 1-2 \(1\) is 57\.29"),
        ("theta", 2, -0.1, "limit 'tie' is 199"),
        ("theta", 2, None, "lacks some values"),
    ],
)
def test_a_point_beyond_a_hard_limit_is_refused_by_name(name, key, value, message):
    tie = LinearLimit("tie", np.array([0]), np.ones(1), np.empty(0, int), np.empty(0), -1, 1)
    case = build([{}, {"load": 1.0}], CHEAP_AND_DEAR, [line(0, 1, angle_max=0.5)])
    case = replace(case, limits=(tie,))
    model = pyomo_model(case)
    model.base.component(name)[key].set_value(value, skip_validation=True)
    with pytest.raises(gridhedge.InputError, match=message):
        point_of(case, model)


def test_an_unsolved_or_foreign_model_is_refused():
    case = two_circuits()
    with pytest.raises(gridhedge.InputError, match="Solve it first"):
        point_of(case, pyomo_model(case))
    for foreign in (pyomo_model(random_grid(0), contingencies=False), pyo.ConcreteModel(), None):
        with pytest.raises(gridhedge.InputError, match="was built from"):
            point_of(case, foreign)


def test_a_large_case_is_refused_before_any_work():
    check_size(gridhedge.read("case14"))
    case = gridhedge.read("activsg500")
    with pytest.raises(gridhedge.InputError, match="too large for the extensive method"):
        solve_extensive(case, 1.0, 600)
    with pytest.raises(gridhedge.InputError, match="contingencies=False"):
        pyomo_model(case)


@pytest.mark.parametrize("weight", [0, np.nan, "2"])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(gridhedge.InputError, match="security weight"):
        pyomo_model(two_circuits(), security_weight=weight)


def test_a_failed_solve_says_why():
    case = two_circuits()
    with pytest.raises(gridhedge.SolveError, match="time ran out"):
        solve_extensive(case, 1.0, 1e-9)
    beyond = LinearLimit("a", np.empty(0, int), np.empty(0), np.array([0]), np.ones(1), 3, 4)
    with pytest.raises(gridhedge.SolveError, match="no solution"):
        solve_extensive(replace(case, limits=(beyond,)), 1.0, 60)


def test_an_options_file_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_cpu_time 1e-9\n")
    monkeypatch.chdir(tmp_path)
    assert solve_extensive(two_circuits(), 1.0, 60)[0].p[0] == pytest.approx(0.6, abs=1e-3)


def test_pyomo_and_clarabel_load_only_when_used():
    code = (
        "import sys, gridhedge_app.cli, gridhedge.api.extensive, gridhedge.relaxation.bound;"
        "sys.exit(bool({'pyomo', 'clarabel'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
