"""The two solvers behind one call: warm starts, deadlines and failover."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import support
from gridhedge.nlp import backends, solving
from gridhedge.nlp.problem import Constraint, Problem
from gridhedge.nlp.starts import WarmStart
from gridhedge.nlp.terms import Linear, square
from gridhedge.nlp.variables import Variables


@pytest.fixture(params=["ipopt", "pounce"])
def solver(request):
    if request.param == "ipopt":
        support.needs("cyipopt")
    return request.param


def disc(radius=1.0):
    """Minimise -3x - 4y within a circle: at radius * (0.6, 0.8), with multiplier 2.5 / radius."""
    variables = Variables()
    xy = variables.add("xy", np.arange(2), -5.0, 5.0)
    inside = Constraint("inside", np.arange(1), upper=radius**2)
    inside.add(square(Linear(xy), 1.0), np.zeros(2, dtype=np.int64))
    return Problem(variables, [Linear(xy, np.array([-3.0, -4.0]))], [inside])


@pytest.fixture
def used(monkeypatch):
    """The solver of each attempt so far."""
    names, run = [], backends.run

    def recording(backend, *arguments):
        names.append(backend)
        return run(backend, *arguments)

    monkeypatch.setattr(backends, "run", recording)
    return names


@pytest.mark.parametrize("strategy", [*solving.THOROUGH[1:], *solving.NEARBY[1:3]])
def test_every_strategy_finds_the_optimum_in_silence(solver, strategy, capfd):
    solution = solving.solve(disc(), unit=10.0, plan=[strategy], solver=solver)
    assert solution.converged
    assert solution.x == pytest.approx([0.6, 0.8], abs=1e-5)
    assert solution.multipliers == pytest.approx([2.5], abs=1e-4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("first", "second"), [("ipopt", "pounce"), ("pounce", "ipopt")])
def test_one_solver_goes_on_from_the_other(first, second, used):
    support.needs("cyipopt")
    problem = disc()
    cold = solving.solve(problem, unit=1.0, solver=first)
    start = WarmStart.of(problem, cold.x, cold.multipliers)
    warm = solving.solve(disc(1.001), unit=1.0, solver=second, warm_start=start)
    assert used == [first, second]
    assert warm.x == pytest.approx([0.6006, 0.8008], abs=1e-6)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("plan", [solving.THOROUGH, solving.NEARBY])
def test_a_solver_that_meets_nan_fails_over(solver, plan, used):
    support.needs("cyipopt")
    problem = disc()
    gradient = problem.gradient
    problem.gradient = lambda x: gradient(x) * (np.nan if used == [solver] else 1.0)
    solution = solving.solve(problem, unit=1.0, plan=plan, solver=solver)
    assert solution.converged
    assert solution.x == pytest.approx([0.6, 0.8], abs=1e-5)
    assert used == [solver, *{"ipopt", "pounce"} - {solver}]


def test_nan_from_every_solver_leaves_a_finite_point(solver):
    problem = disc()
    problem.constraints = lambda x: np.full(1, np.nan)
    solution = solving.solve(problem, unit=1.0, solver=solver)
    assert not solution.converged
    assert np.isfinite(np.r_[solution.x, solution.multipliers]).all()


def test_there_is_no_failover_after_the_deadline(solver, used):
    solution = solving.solve(disc(), unit=1.0, solver=solver, deadline=0.0)
    assert (solution.converged, solution.iterations, used) == (False, 0, [solver])


def test_the_watch_sees_unscaled_multipliers_and_ends_the_solve(solver, used):
    def near(x, multipliers, barrier):
        return abs(multipliers[0] - 2.5) < 0.5

    solution = solving.solve(disc(), unit=10.0, solver=solver, watch=near)
    assert (solution.converged, used) == (False, [solver])


@pytest.mark.parametrize("callback", ["objective", "jacobian", "hessian"])
def test_an_exception_in_a_callback_reaches_the_caller(solver, callback, used):
    problem = disc()
    original = getattr(problem, callback)

    def failing(*arguments):
        if used:
            raise ZeroDivisionError
        return original(*arguments)

    setattr(problem, callback, failing)
    with pytest.raises(ZeroDivisionError):
        solving.solve(problem, unit=1.0, solver=solver)
    assert used == [solver]


def test_ctrl_c_ends_the_solve(solver, used):
    def press(*_):
        signal.raise_signal(signal.SIGINT)
        return False

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solving.solve(disc(), unit=1.0, solver=solver, watch=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert used == [solver]


def test_a_stray_options_file_is_ignored(solver, tmp_path, monkeypatch):
    for name in ("ipopt.opt", "pounce.opt"):
        (tmp_path / name).write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    assert solving.solve(disc(), unit=1.0, plan=solving.QUICK, solver=solver).converged


def test_the_solver_names_import_no_solver():
    code = "import sys, gridhedge.nlp; print({'numba', 'pounce', 'cyipopt'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_without_ipopt_pounce_solves_all_and_one_notice_says_so():
    code = """
import sys
sys.modules["cyipopt"] = None
import gridhedge
for solver in ("ipopt", "auto"):
    print(gridhedge.acopf(gridhedge.read("case14"), nlp_solver=solver).summary["feasible"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("Ipopt is not installed")) == ("True\nTrue\n", 1)
