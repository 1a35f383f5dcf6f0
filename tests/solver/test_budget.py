"""What a search does where there are too many outages, or too little time, for its finest work."""

from dataclasses import replace

import numpy as np
import pytest

import gridhedge
from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.cluster.work import perform
from gridhedge.contingency import relief_program
from gridhedge.contingency.clamped_flow import ClampedFlow, Step
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.relief_program import ReliefProgram
from gridhedge.decomposition import bundle
from gridhedge.grid.case import Outage
from gridhedge.grid.network import Network
from gridhedge.powerflow.equations import Equations
from gridhedge.results.states import state_after
from gridhedge.scheduling import candidates, precision_budget
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.score import contingency_weight
from gridhedge.store import storage
from gridhedge.store.record import Record
from grids import acopf, build, line, run_here


@pytest.mark.parametrize(
    ("deadline", "large", "least"),
    [(1e4, 1e3, 0.5), (1224.0, 1e3, 13.5), (400.0, 1e3, 1093.5), (500.0, 1e9, 3e4)],
)
def test_the_steps_that_gain_least_give_way_to_the_time_limit(deadline, large, least):
    """An outage takes half a second, and a second each for a step worth 10 $/h and a large one.
    One that is worth much of the score never gives way."""

    def timed(cache, task):
        steps = [Step(worth, 1.0) for worth in (large, 10) if worth >= task.precision.least_gain]
        result, seconds = perform(cache, replace(task, budget=np.inf)), 0.5 + len(steps)
        found = [replace(each, steps=steps) for each in result.evaluations]
        durations = [seconds] * len(found)
        return replace(result, seconds=sum(durations), evaluations=found, durations=durations)

    case = build([{}, {"load": 0.1 + 0j}], [{}], [line(0, 1)] * 2, [Outage("one", (), (0,))] * 640)
    plan = Plan(contingency_weight(case), deadline, Effort.FAST, polish=False)
    coordinator = Coordinator(case, plan, acopf(case).point)
    coordinator.times.workers = 4
    last, _ = run_here(coordinator, workers=4, perform=timed)[-1]
    assert last.precision.least_gain == least
    assert coordinator.candidates.first.complete


def test_a_coarse_search_still_secures_outages_and_its_states_are_found_again(
    shared, tmp_path, monkeypatch
):
    case = gridhedge.read(shared / "data" / "go1" / "02R_s15")
    case, runs = replace(case, outages=case.outages[::4]), []
    for precision in (FINEST, Precision.worth(5000)):
        monkeypatch.setattr(precision_budget.Precision, "worth", lambda _, own=precision: own)
        plan = Plan(contingency_weight(case), effort=Effort.FAST, polish=False)
        run_here(coordinator := Coordinator(case, plan, acopf(case).point))
        runs.append(coordinator.candidates.first)
    fine, coarse = runs
    assert (coarse.penalties > fine.penalties + 1).sum() > 5
    assert coarse.insecure <= 1.1 * fine.insecure

    storage.save(Record(case, Settings(), coarse, coarse, 0.0, "converged"), tmp_path)
    stored, evaluator = storage.load(tmp_path / storage.FILE_NAME).acopf, Evaluator(case)
    for k, outage in enumerate(case.outages):
        again = state_after(evaluator, stored, Network(case, outage), k)[0]
        assert again.penalty == pytest.approx(coarse.penalties[k], abs=1e-6)


@pytest.mark.parametrize(("least_gain", "told"), [(5e3, False), (2.5e4, True)])
def test_a_run_says_when_it_is_too_coarse_to_count_insecure_outages(least_gain, told, monkeypatch):
    coarse = Precision.worth(least_gain)
    monkeypatch.setattr(Precision, "worth", lambda _: coarse)
    buses = [{}, {"load": 0.1 + 0j, "switched_max": 0.1}]
    case = build(buses, [{}], [line(0, 1)] * 2, [Outage("one", (), (0,))])
    run_here(coordinator := coordinator_for(case, Settings()))
    assert any("too high" in note for note in coordinator.notes) == told


@pytest.mark.parametrize(("price", "cheap"), [(30, 0.98), (200, 1.0)])
def test_outages_with_no_cuts_together_pay_for_a_margin(price, cheap, monkeypatch):
    """Each of 40 small units' losses puts 1 MW more on each of two lines, and one is full.
    Together that costs 50 $/MWh of transfer, and the one outage that has a cut 1.25."""
    monkeypatch.setattr(candidates, "ACTIVE_BUSES", 1)
    monkeypatch.setattr(candidates, "LEAST_ACTIVE", 1)
    monkeypatch.setattr(bundle, "MAX_ENTRIES", 1)
    small = {"bus": 1, "p_min": 0.02, "p_max": 0.02, "droop": 0.0, "q_min": 0.0, "q_max": 0.0}
    units = [{"p_max": 4.0, "droop": 4.0}, {"bus": 1, "p_max": 4.0, "droop": 0.0, "price": price}]
    ties = [line(0, 1, series=-100j, rating=each, emergency_rating=each) for each in (0.5, 9.0)]
    outages = [Outage(str(g), generators=(g,)) for g in range(2, 42)]
    case = build([{}, {"load": 2.5 + 0j}], units + [small] * 40, ties, outages)
    run_here(coordinator := coordinator_for(case, Settings(security_weight=0.2)))
    assert coordinator.candidates.incumbent.point.p[0] == pytest.approx(cheap, abs=1e-3)


def test_a_rough_relief_program_stops_taking_in_buses(monkeypatch):
    """Shedding 2 MW at each of 60 buses is the cheapest relief of the line that feeds them."""
    monkeypatch.setattr(relief_program, "ROUGH_ENTRIES", 40)
    feeders = [line(0, 1, series=-100j, rating=2.0, emergency_rating=1.0)] * 2
    spurs = [line(1, bus) for bus in range(2, 62)]
    case = build([{}, {}, *[{"load": 0.03 + 0j}] * 60], [{"p_max": 4.0}], feeders + spurs)
    base, network, used = acopf(case).point, Network(case, Outage("one", (), (0,))), []
    for precision in (FINEST, Precision.worth(3e4)):
        flow = ClampedFlow(Equations(case), network, base, precision)
        state = flow.solve(base, base.b, np.zeros(62, dtype=complex))
        used.append(np.count_nonzero(ReliefProgram(flow, state).solve().imbalance))
    assert 0 < used[1] <= 20 < used[0]
