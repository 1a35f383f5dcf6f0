"""The coordinator with real solves, in this process, under any order of events."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest

import gridhedge
from gridhedge.cluster.work import WorkerCache, perform
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.contingency.precision import Precision
from gridhedge.contingency.summary import Source
from gridhedge.decomposition.bundle import BundleStrategy
from gridhedge.decomposition.surrogates import SurrogateStrategy
from gridhedge.grid.case import Outage
from gridhedge.grid.network import Network
from gridhedge.results.states import state_after
from gridhedge.scheduling.coordinator import Coordinator
from gridhedge.scheduling.run import Plan
from gridhedge.scheduling.settings import Settings
from gridhedge.scheduling.tasks import Evaluate, SolveMaster
from gridhedge.scoring.score import contingency_weight
from gridhedge.store import storage
from gridhedge.store.record import Record
from grids import acopf, build, line, run_here


@pytest.fixture(scope="module")
def case():
    return gridhedge.read("case14")


def coordinator_of(case, strategy=BundleStrategy, **plan):
    plan = Plan(**{"weight": contingency_weight(case), "polish": False} | plan)
    coordinator = Coordinator(case, plan, strategy(case, plan.weight))
    coordinator.times.workers = 4
    return coordinator


def scores(coordinator):
    candidates = coordinator.candidates
    return candidates.first.score(candidates.weight), candidates.incumbent.score(candidates.weight)


@pytest.mark.parametrize("seed", range(6))
def test_any_order_of_events_gives_a_verified_secure_dispatch(case, seed):
    coordinator, rng = coordinator_of(case), np.random.default_rng(seed)

    def in_part(cache, task):
        """A worker may run out of time halfway through a batch."""
        if isinstance(task, Evaluate):
            task = replace(task, contingencies=task.contingencies[: rng.integers(1, 4)])
        return perform(cache, task)

    log = run_here(coordinator, rng, workers=1 + seed, perform=in_part)
    best, evaluator = coordinator.candidates.incumbent, Evaluator(case)
    assert best.complete
    assert coordinator.candidates.first.complete
    assert (coordinator.candidates.first.insecure > 0, best.insecure) == (True, 0)
    for k, outage in enumerate(case.outages):  # no stale result counts
        again = state_after(evaluator, best, Network(case, outage), k)[0]
        assert again.penalty == pytest.approx(best.penalties[k], abs=1e-6)
    assert all(sum(isinstance(t, SolveMaster) for t in (task, *out)) <= 1 for task, out in log)


def test_shunt_starts_are_tried_again_and_a_stored_study_finds_the_same_states(shared, tmp_path):
    case = gridhedge.read(shared / "data" / "go1" / "02R_s1")
    case = replace(case, outages=case.outages[::8])
    coordinator = coordinator_of(case, block=100)
    run_here(coordinator)
    best, evaluator = coordinator.candidates.incumbent, Evaluator(case)
    storage.save(Record(case, Settings(), coordinator.candidates.first, best, 0.0, ""), tmp_path)
    stored, work = storage.load(tmp_path).scacopf, []
    stored.states.clear()
    assert len(best.shunt_starts) > 3
    for k, shunt_start in best.shunt_starts.items():
        again = state_after(evaluator, stored, Network(case, case.outages[k]), k)[0]
        assert again.penalty == best.penalties[k]
        ways = (
            evaluator.evaluate(best.base, k, Effort.FAST, shunt_start=each)
            for each in (shunt_start, None)
        )
        work.append([each.work for each in ways])
    warm, cold = np.sum(work, axis=0)
    assert warm < cold


def test_synchronous_runs_are_the_same_in_any_order(case):
    points = []
    for seed in range(3):
        coordinator = coordinator_of(case, block=7)
        log = run_here(coordinator, np.random.default_rng(seed), workers=2 + seed)
        assert not any(out for task, out in log if isinstance(task, SolveMaster))
        points.append(coordinator.candidates.incumbent.point)
    assert coordinator.candidates.latest.number > 1
    assert all((p.p == points[0].p).all() and (p.v == points[0].v).all() for p in points)


def test_the_papers_method_hedges(case):
    coordinator = coordinator_of(case, SurrogateStrategy, effort=Effort.PAPER, block=32)
    run_here(coordinator)
    cheapest, secure = scores(coordinator)
    assert secure < 0.9 * cheapest
    assert coordinator.candidates.incumbent.terms


def two_lines():
    """Losing a line overloads the other by 40 MW. Each MW of relief costs $20."""
    ends = {"emergency_rating": 0.6, "series": -1000j}
    units = [{"price": 10}, {"bus": 1, "price": 30, "droop": 0, "q_min": 0, "q_max": 0}]
    return build([{}, {"load": 1.0}], units, [line(0, 1, **ends)] * 2, [Outage("L", branches=(0,))])


@pytest.mark.parametrize(("weight", "relief"), [(0.5, 0.4), (0.01, 0.36), (0.001, 0.0)])
def test_the_optimum_buys_out_the_blocks_that_cost_more_than_redispatch(weight, relief):
    coordinator = coordinator_of(two_lines(), weight=weight)
    run_here(coordinator)
    assert coordinator.candidates.incumbent.point.p[1] == pytest.approx(relief, abs=1e-3)


def test_the_binding_term_names_its_element_and_pushes_the_right_unit():
    coordinator = coordinator_of(two_lines())
    run_here(coordinator)
    terms = coordinator.candidates.incumbent.terms
    assert {(term.contingency, term.element) for term in terms} == {(0, "overload of line 1-2 (2)")}
    assert sum(term.push[term.units == 1].sum() for term in terms) == pytest.approx(
        -2_000, rel=0.01
    )


def test_a_contingency_that_keeps_failing_gets_the_fallback_and_is_not_secure(case):
    def failing(cache, task):
        if isinstance(task, Evaluate) and 7 in task.contingencies and task.effort > Effort.NONE:
            raise RuntimeError("broken")
        return perform(cache, task)

    coordinator = coordinator_of(case)
    run_here(coordinator, perform=failing)
    summaries = coordinator.candidates.incumbent.summaries
    assert [k for k, each in summaries.items() if each.source == Source.FALLBACK] == [7]
    assert not summaries[7].secure
    assert f"{case.outages[7].label} failed: broken" in coordinator.notes[0]


def test_masters_that_keep_failing_leave_the_acopf_dispatch(case):
    def failing(cache, task):
        if isinstance(task, SolveMaster) and task.spec.cuts:
            raise RuntimeError("broken")
        return perform(cache, task)

    coordinator = coordinator_of(case)
    run_here(coordinator, perform=failing)
    assert coordinator.candidates.incumbent is coordinator.candidates.first
    assert coordinator.candidates.first.complete


def slow(cache, task):
    """Each contingency and each master takes one second, on a clock of the test's own."""
    if isinstance(task, SolveMaster):
        return replace(perform(cache, replace(task, budget=np.inf)), seconds=1.0)
    result = perform(cache, replace(task, budget=np.inf))
    count = len(result.evaluations)
    return replace(result, seconds=float(count), durations=[1.0] * count)


@pytest.mark.parametrize("workers", [1, 2])
def test_with_time_for_one_full_evaluation_a_hedged_dispatch_goes_ahead_of_acopf(case, workers):
    many = replace(case, outages=case.outages * 8)
    coordinator = coordinator_of(many, deadline=1.9 * len(many.outages) / workers)
    coordinator.times.workers = workers
    run_here(coordinator, workers=workers, perform=slow)
    cheapest, secure = scores(coordinator)
    assert (coordinator.candidates.incumbent.complete, coordinator.out_of_time) == (True, True)
    assert not coordinator.candidates.first.complete
    assert secure < cheapest  # which is only a lower bound


@pytest.mark.parametrize("evaluations", [1.15, 1.3, 1.45, 1.6, 2.2, 2.6, 3.2])
def test_time_for_a_full_evaluation_always_gives_a_verified_dispatch(case, evaluations):
    many = replace(case, outages=case.outages * 4)
    coordinator = coordinator_of(many, deadline=2 + evaluations * len(many.outages) / 2)
    coordinator.times.workers = 2
    run_here(coordinator, perform=slow)
    assert coordinator.candidates.incumbent.complete


@pytest.mark.parametrize(("deadline", "complete"), [(8, False), (20, True), (70, True)])
def test_time_is_kept_for_the_last_full_evaluation(case, deadline, complete):
    coordinator = coordinator_of(case, deadline=deadline)
    coordinator.times.workers = 2
    run_here(coordinator, perform=slow)
    assert coordinator.candidates.incumbent.complete == complete
    assert coordinator.out_of_time or deadline == 70
    cheapest, secure = scores(coordinator)
    assert (secure < cheapest) == (deadline == 70)


def test_a_dispatch_gets_no_credit_for_the_hedging_of_a_later_one():
    """The first masters run beside the ACOPF's evaluation, and miss what it finds afterwards."""
    case = two_lines()
    coordinator = coordinator_of(case)
    candidates, first = coordinator.candidates, coordinator.next_task(0.0)
    coordinator.accept(first, perform(WorkerCache(case), first))
    candidates.add(unhedged := candidates.create(candidates.first.point))
    candidates.keep_only = lambda numbers: None
    run_here(coordinator, workers=1)
    assert not unhedged.summaries
    assert candidates.incumbent.penalties[0] < 1e-3 * candidates.first.penalties[0]
    assert candidates.estimate(unhedged) == pytest.approx(candidates.first.score(candidates.weight))


def test_polishing_gives_the_largest_penalties_to_the_nlp(case):
    coordinator = Coordinator(case, Plan(contingency_weight(case)), acopf(case).point)
    log = run_here(coordinator)
    polished = [task.contingencies[0] for task, _ in log if task.effort == Effort.THOROUGH]
    assert polished[0] == coordinator.candidates.first.penalties.argmax()
    assert len(set(polished)) == len(polished) < len(case.outages)


def test_a_case_with_no_contingency_ends_after_the_acopf(case):
    assert len(run_here(coordinator_of(replace(case, outages=())))) == 1


def test_a_full_evaluation_is_timed_fairly_early_though_the_hard_contingencies_come_first(case):
    many = replace(case, outages=case.outages * 200)
    coordinator = Coordinator(many, Plan(1.0), acopf(case).point)
    candidates, times, seconds = (
        coordinator.candidates,
        coordinator.times,
        np.full(len(many.outages), 0.01),
    )
    seconds[candidates.rank < 600] = 0.2
    for k in candidates.order[:400]:
        times.record(k, seconds[k] + 0.05, cutting=0.05, hedged=False)
    assert 1 < times.needs(seconds > 0, hedged=False) / seconds.sum() < 1.6


def test_many_workers_get_few_batches(case):
    coordinator = Coordinator(
        replace(case, outages=case.outages * 200), Plan(1.0), acopf(case).point
    )
    coordinator.times.workers, sizes = 1000, []
    while task := coordinator.next_task(0.0):
        sizes.append(len(task.contingencies))
    assert sum(sizes) == len(coordinator.case.outages)
    assert 100 < len(sizes) < 400


def test_a_lone_worker_verifies_the_acopf_dispatch_before_it_hedges(case):
    coordinator = coordinator_of(case)
    coordinator.times.workers = 1
    tasks = [task for task, _ in run_here(coordinator, workers=1)]
    second_master = [i for i, task in enumerate(tasks) if isinstance(task, SolveMaster)][1]
    assert sum(len(task.contingencies) for task in tasks[1:second_master]) == len(case.outages)


def test_a_resumed_search_keeps_its_results_and_goes_on(case):
    earlier = coordinator_of(case)
    run_here(earlier)
    coordinator = coordinator_of(case)
    coordinator.earlier = [earlier.candidates.first]
    again = [t for t, _ in run_here(coordinator) if isinstance(t, Evaluate) and t.dispatch == 0]
    assert sum(len(task.contingencies) for task in again) == earlier.candidates.first.insecure
    assert coordinator.candidates.incumbent.insecure == 0


def test_with_no_time_for_the_acopf_the_cases_own_dispatch_is_moved_within_limits(case):
    wild = replace(case.recorded, **{name: 9 + getattr(case.recorded, name) for name in "vbpq"})
    coordinator = coordinator_of(replace(case, recorded=wild))
    coordinator.time_is_up()
    assert coordinator.candidates.incumbent.base_violation == 0


@pytest.fixture
def margins(case, monkeypatch):
    """As on a very large grid."""
    monkeypatch.setattr(Precision, "worth", lambda _: Precision(rough=True))


def test_only_hedged_dispatches_keep_margins(case, margins):
    buses, units = case.buses, case.generators
    buses = replace(buses, emergency_v_min=buses.v_min, emergency_v_max=buses.v_max)
    coordinator = coordinator_of(replace(case, buses=buses))
    run_here(coordinator)

    def room(point):
        voltage = np.minimum(point.v - buses.emergency_v_min, buses.emergency_v_max - point.v)
        reactive = np.minimum(point.q - units.q_min, units.q_max - point.q)
        return np.array(
            [voltage.min() / 1e-3, (reactive / (units.q_max - units.q_min)).min() / 1e-2]
        )

    assert (room(coordinator.candidates.first.point) < 0.01).all()
    assert (room(coordinator.candidates.incumbent.point) > 0.999).all()


@pytest.mark.parametrize("evaluations", [0.75, 0.9, 1.2])
def test_margins_give_a_verified_dispatch_where_acopf_has_no_time_for_it(
    case, margins, evaluations
):
    def quicker_if_hedged(cache, task):
        result = slow(cache, task)
        if isinstance(task, SolveMaster) or not task.dispatch:
            return result
        return replace(result, seconds=result.seconds / 2, durations=[0.5] * len(result.durations))

    many = replace(case, outages=case.outages * 16)
    coordinator = coordinator_of(many, deadline=evaluations * len(many.outages) / 2)
    coordinator.times.workers = 2
    run_here(coordinator, perform=quicker_if_hedged)
    assert coordinator.candidates.incumbent.complete
    assert coordinator.candidates.incumbent is not coordinator.candidates.first


def test_a_limit_that_only_a_failed_step_broke_gets_a_cut_at_the_best_dispatch():
    """The first hedge moves so far that a second outage, which was secure, costs more."""
    units = [{"price": 10}, {"bus": 1, "price": 11, "droop": 0}]
    ends = [(0, 2, 0.6), (0, 2, 0.6), (1, 2, 0.05), (1, 2, 0.05)]
    lines = [line(i, j, series=-1000j, emergency_rating=rating) for i, j, rating in ends]
    outages = [Outage("import", (), (0,)), Outage("export", (), (2,))]
    coordinator = coordinator_of(build([{}, {}, {"load": 0.8}], units, lines, outages), block=2)
    met = [
        (t.dispatch, k) for t, _ in run_here(coordinator) for k in getattr(t, "contingencies", ())
    ]
    assert len(met) > len(set(met))


@pytest.mark.parametrize(("best", "active"), [("first", [0]), ("incumbent", [])])
def test_an_outage_whose_cuts_have_no_price_stays_active_while_it_is_insecure(best, active):
    run_here(coordinator := coordinator_of(two_lines()))
    strategy = coordinator._strategy
    strategy._idle[0] = 1000
    strategy.propose(getattr(coordinator.candidates, best))
    assert strategy.active() == active


@pytest.mark.parametrize(("workers", "waits"), [(4, True), (8, False)])
def test_many_workers_do_not_wait_for_one_slow_outage(case, workers, waits):
    coordinator, cache = coordinator_of(case), WorkerCache(case)
    coordinator.times.workers, held = workers, None
    while task := coordinator.next_task(0.0):
        if isinstance(task, Evaluate) and held is None:
            held = task
        else:
            coordinator.accept(task, perform(cache, task))
    coordinator.times.record(held.contingencies[0], 100.0, 0.0, False)
    assert (coordinator.next_task(60.0) is None) == waits


def test_with_no_time_to_verify_more_masters_still_show_that_the_answer_stands(case):
    ample = coordinator_of(case, block=100)
    run_here(ample)
    for earlier, stands in ((ample.candidates.incumbent, True), (ample.candidates.first, False)):
        coordinator = coordinator_of(case, deadline=1000.0)
        coordinator.earlier = [copy(ample.candidates.first), copy(earlier)][: 1 + stands]
        coordinator._budget.reserve = lambda left: 2000.0
        run_here(coordinator)
        assert coordinator.out_of_time != stands


def test_nlps_that_never_end_in_the_last_phase_do_not_use_up_the_time(case):
    def endless(cache, task):
        result = perform(cache, task)
        thorough = getattr(task, "effort", None) == Effort.THOROUGH
        return replace(result, seconds=task.budget) if thorough else result

    coordinator = Coordinator(case, Plan(contingency_weight(case), 1000.0), acopf(case).point)
    log = run_here(coordinator, workers=1, perform=endless)
    assert any(task.effort == Effort.THOROUGH for task, _ in log)
    assert not coordinator.out_of_time


def test_after_the_weight_rises_the_search_goes_on_from_where_that_stage_ended():
    """A weight of 10 buys only part of the relief."""
    case = two_lines()
    case = replace(case, costs=build([{}], [{"price": 10}, {"price": 4e4}], []).costs)
    coordinator = coordinator_of(case, weight=500.0, block=1)
    strategy, propose, centres = coordinator._strategy, coordinator._strategy.propose, []
    strategy.propose = lambda best, *more: (
        centres.append((strategy.weight, best.number)) or propose(best, *more)
    )
    run_here(coordinator)
    assert len({weight for weight, _ in centres}) > 1
    assert strategy.oldest > 0
    assert all(number >= strategy.oldest for weight, number in centres if weight == strategy.weight)
    assert coordinator.candidates.incumbent.insecure == 0


def test_a_bad_guess_does_not_keep_the_best_dispatch_from_its_full_evaluation(case):
    coordinator = coordinator_of(case)
    coordinator.candidates.contenders = lambda share: []
    run_here(coordinator)
    assert coordinator.candidates.incumbent.insecure == 0
