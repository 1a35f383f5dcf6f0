from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.evaluator import CutRequest, Effort, Evaluator
from gridhedge.contingency.prescreening import prescreen
from gridhedge.contingency.summary import Source
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.opf.recourse import setpoints
from gridhedge.powerflow.equations import Equations
from gridhedge.scoring.penalties import assess
from grids import acopf, build, line, random_grid

HELD = {"v_min": 1.0, "v_max": 1.0}
FIRST_LINE = [Outage("line", branches=(0,))]


def evaluate(case, effort=Effort.FAST):
    return Evaluator(case).evaluate(acopf(case), 0, effort, CutRequest())


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["penalise", "trip"]))
def test_every_state_is_feasible_repeatable_and_no_worse_than_the_fallback(seed, islands):
    case = random_grid(seed, islands)
    base, evaluator, other = acopf(case), Evaluator(case), Evaluator(case)
    order = range(len(case.outages))
    backwards = {k: other.evaluate(base, k, Effort.FAST).summary for k in reversed(order)}
    for k in order:
        found, fallback = (
            evaluator.evaluate(base, k, e).summary for e in (Effort.FAST, Effort.NONE)
        )
        assert max(found.hard_violation, fallback.hard_violation) <= 1e-8
        assert found.penalty <= fallback.penalty + 100
        assert found == backwards[k]


def test_each_method_lowers_the_penalty():
    case = random_grid(0)
    base, evaluator, equations = acopf(case), Evaluator(case), Equations(case)
    plain, relieved, solved = [], [], []
    for k, outage in enumerate(case.outages[:-2]):  # the last two split the grid
        flow = ClampedFlow(equations, Network(case, outage), base.point)
        plain.append(flow.solve(base.point, base.point.b, 0 * base.imbalance).penalty)
        relieved.append(evaluator.evaluate(base, k, Effort.FAST).summary.penalty)
        summary = evaluator.evaluate(base, k, Effort.THOROUGH).summary
        assert summary.hard_violation <= 1e-8
        assert summary.penalty <= relieved[-1]
        solved.append(summary.penalty)
    assert sum(plain) - sum(relieved) > sum(relieved) - sum(solved) > 1_000


def test_a_dispatch_keeps_only_the_slowest_of_the_states_that_can_be_found_again(monkeypatch):
    monkeypatch.setattr("gridhedge.decomposition.dispatch.SPARE_STATES", 2)
    case = random_grid(0)
    dispatch, evaluator, work = Dispatch(case, acopf(case).point), Evaluator(case), {}
    for k in range(len(case.outages)):
        dispatch.record(evaluation := evaluator.evaluate(dispatch.base, k, Effort.FAST))
        if evaluation.summary.source == Source.RELIEF:
            work[k] = evaluation.work
    assert len(set(work.values())) > 2
    assert set(dispatch.states) == set(sorted(work, key=work.get)[-2:])


def test_a_distant_shunt_lifts_a_voltage_for_free():
    buses = [HELD, {"load": 0.39j}, {"switched_max": 0.5}]
    case = build(
        buses, [{}], [line(0, 1, series=-20j), line(0, 1, series=-2j), line(1, 2)], FIRST_LINE
    )
    base = assess(
        Network(case),
        acopf(replace(case, buses=replace(case.buses, switched_max=np.zeros(3)))).point,
    )
    summary = Evaluator(case).evaluate(base, 0, Effort.FAST).summary
    assert (summary.source, summary.secure) == (Source.RELIEF, True)


def overloaded(load, capacity=2.0):
    ends = {"emergency_rating": 0.6, "series": -1000j}
    units = [{"p_max": capacity}, {"bus": 1, "price": 30, "droop": 0, "q_min": 0, "q_max": 0}]
    return build([HELD, {"load": load}], units, [line(0, 1, **ends)] * 2, FIRST_LINE)


@pytest.mark.parametrize("capacity", [2.0, 1e5])
def test_an_overload_is_shared_with_load_shedding_block_by_block(capacity):
    # 80 MW too many: 2 + 2 at $1,000 and 76 at $5,000, but none at $1,000,000.
    summary = evaluate(overloaded(1.4, capacity)).summary
    assert summary.penalty == pytest.approx(4e3 + 76 * 5e3, rel=1e-3)
    assert summary.load_shed_mw + summary.worst_overload_mva == pytest.approx(80, abs=0.01)


def test_a_cut_predicts_the_penalty_at_another_dispatch():
    case = overloaded(0.9)
    base, (cut,) = acopf(case), evaluate(case).cuts
    assert divmod(cut.direction.chief, KINDS)[0] == 1
    for moved, expected in ((0, 134_000), (0.1, 84_000), (0.28, 2_000), (0.4, 0)):
        point = replace(base.point, p=base.point.p + np.array([-moved, moved]))
        assert cut.penalty(setpoints(point)) == pytest.approx(expected, rel=0.01, abs=150)


def test_an_area_short_of_reserve_asks_for_imports():
    units = [{"price": 5, "p_max": 1.0}, {"price": 50, "p_max": 0.7}, {"price": 20, "bus": 1}]
    outages = [Outage("unit", generators=(0,))]
    found = evaluate(build([{"load": 1.0}, {"area": 2}], units, [line(0, 1)], outages))
    assert found.summary.load_shed_mw == pytest.approx(30, abs=0.01)
    (cut,) = found.cuts
    assert cut.direction.chief % KINDS == Limit.SHORTFALL
    assert (cut.setpoints.tolist(), cut.gradient) == ([2], pytest.approx([-1]))


def stranded_unit(islands):
    """The cheap unit, at 40 MW, and a load of 10 MW hang on one branch."""
    units = [{"price": 30}, {"bus": 2, "p_max": 0.4, "droop": 0}]
    buses = [{"load": 1.0}, {}, {"load": 0.1}]
    return build(buses, units, [line(1, 2), line(0, 1)], FIRST_LINE, islands)


def test_penalise_counts_a_stranded_units_output_as_imbalance():
    summary = evaluate(stranded_unit("penalise")).summary
    assert summary.penalty == pytest.approx(2e3 + 28 * 5e3, rel=1e-5)
    assert (summary.production_shed_mw, summary.lost_load_mw) == pytest.approx((30, 0), abs=1e-3)


@pytest.mark.parametrize("effort", [Effort.FAST, Effort.PAPER])
def test_trip_reports_the_lost_load_and_does_not_penalise_it(effort):
    summary = evaluate(stranded_unit("trip"), effort).summary
    assert summary.secure
    assert summary.lost_load_mw == pytest.approx(10)


def test_penalise_sheds_a_stranded_load_where_it_is():
    buses = [{}, {"load": 0.1 + 0.01j}, {"load": 0.05}]
    summary = evaluate(build(buses, [{}], [line(0, 1), line(1, 2)], FIRST_LINE)).summary
    assert summary.penalty == pytest.approx(4e3 + 11 * 5e3 + 1e3, rel=1e-3)


def test_an_outage_of_nothing_is_secure():
    case = build([{}, {"load": 0.5}], [{}], [line(0, 1)], [Outage("nothing")])
    assert evaluate(case).summary.secure


def test_a_load_past_the_point_of_collapse_is_shed():
    # The weak line carries at most 0.9 * sqrt(1 - 0.9**2) * 2 = 78 MW with no reactive help.
    case = build([HELD, {"load": 1.3}], [{}], [line(0, 1), line(0, 1, series=-2j)], FIRST_LINE)
    fast, thorough = (evaluate(case, effort).summary for effort in (Effort.FAST, Effort.THOROUGH))
    assert fast.penalty == pytest.approx(thorough.penalty, rel=0.02)
    assert fast.penalty < 300_000


def test_where_newton_fails_the_nlp_answers_and_fast_says_unsolved(monkeypatch):
    monkeypatch.setattr(ClampedFlow, "solve", lambda *arguments, **options: None)
    case = overloaded(0.5)
    fast, standard = evaluate(case), evaluate(case, Effort.STANDARD)
    assert (fast.summary.source, fast.summary.secure) == (Source.FALLBACK, False)
    assert (standard.summary.source, standard.summary.secure) == (Source.NLP, True)
    assert standard.state is not None


def test_prescreening_takes_the_largest_units_and_branches_by_turns():
    units = [{"p_max": size} for size in (1, 3, 2)]
    branches = [line(0, 1, rating=size) for size in (5, 9)]
    outages = [Outage(f"B{e}", branches=(e,)) for e in range(2)]
    outages += [Outage(f"G{g}", generators=(g,)) for g in range(3)]
    order = prescreen(build([{}, {}], units, branches, outages))
    assert [outages[k].label for k in order] == ["G1", "B1", "G2", "B0", "G0"]


def test_prescreening_goes_by_flow_where_a_branch_has_no_rating():
    branches = [
        line(0, 1, rating=9.0),
        line(0, 1, rating=np.inf, series=-50j),
        line(0, 2, rating=5.0),
    ]
    outages = [Outage(str(e), branches=(e,)) for e in range(3)]
    case = build([{}, {"load": 0.6}, {"load": 0.3}], [{}], branches, outages)
    assert prescreen(case, assess(Network(case), acopf(case).point)).tolist() == [1, 2, 0]


def test_a_cut_keeps_its_outputs_beside_the_vast_slopes_of_two_regulators_across_a_short_branch():
    """The short branch is overloaded, by the second unit's MW and by Mvar that circulate."""
    units = [{"p_max": 4.0}, {"bus": 1, "droop": 0.0}]
    tie = line(0, 1, series=-1e5j, emergency_rating=0.5)
    case = build([{"load": 2.0 + 0j}, {}], units, [tie, line(0, 1)], [Outage("weak", (), (1,))])
    v, theta = np.array([1.0, 1.000004]), np.array([0.0, 4e-6])
    point = replace(
        case.recorded, v=v, theta=theta, p=np.array([1.6, 0.4]), q=np.array([-0.4, 0.4])
    )
    [cut] = (
        Evaluator(case).evaluate(assess(Network(case), point), 0, Effort.FAST, CutRequest()).cuts
    )
    assert np.abs(cut.gradient).max() > 1e4
    assert cut.gradient[cut.setpoints == 1] > 0.1
