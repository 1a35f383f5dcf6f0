from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from gridhedge.grid.case import OperatingPoint, Outage
from gridhedge.grid.costs import Costs
from gridhedge.grid.network import Network
from gridhedge.grid.violations import hard_violation
from gridhedge.scoring.penalties import assess, penalty
from grids import build, line, random_grid


@pytest.mark.parametrize(
    ("mva", "dollars"), [(0, 0), (1.5, 1_500), (-2, 2_000), (12, 52_000), (53, 1_252_000)]
)
def test_penalty_blocks(mva, dollars):
    assert penalty(np.array([float(mva)])) == pytest.approx(dollars)


def test_a_cost_curve_extends_past_both_ends():
    curve = np.array([1.0, 2.0, 3.0]), np.array([10.0, 20.0, 50.0])
    costs = Costs.build(4, {3: [1, 2, 3]}, dict.fromkeys(range(3), curve))
    assert costs.at(np.array([0.5, 2.5, 4.0, 2.0])) == pytest.approx([5, 35, 80, 17])


@pytest.mark.parametrize(("by_current", "overload"), [(False, 0.5), (True, 0.45)])
def test_overload_is_at_the_worse_end(by_current, overload):
    # 1.05 p.u. across x = 0.05 to 1.0 drives a current of 1 p.u.
    rating = {"rating": 0.55, "limits_current": by_current}
    network = Network(build([{}, {}], [{}], [line(0, 1, **rating)]))
    point = OperatingPoint(np.array([1.05, 1.0]), *np.zeros((2, 2)), *np.zeros((2, 1)))
    assert assess(network, point).overload[0] == pytest.approx(
        overload * (1.05 if by_current else 1)
    )


@pytest.mark.parametrize(
    ("change", "breach"),
    [
        ({}, 0),
        ({"v": np.array([0.98, 1.0])}, 0.02),  # fell, with reactive power to spare
        ({"v": np.array([0.98, 1.0]), "q": np.array([2.0])}, 0),
        ({"v": np.array([1.03, 1.0]), "q": np.array([2.0])}, 0.03),  # rose at the upper limit
        ({"v": np.array([1.0, 0.85])}, 0.05),
        ({"b": np.array([0.0, 0.1])}, 0.1),
        ({"q": np.array([-2.5])}, 0.5),
        ({"delta": 0.25}, 0.25),  # the unit did not follow
    ],
)
def test_hard_limits_after_an_outage(change, breach):
    case = build([{}, {}], [{}], [line(0, 1), line(0, 1)])
    network, base = Network(case, Outage("line", branches=(0,))), case.recorded
    assert hard_violation(network, replace(base, **change), base) == pytest.approx(breach)


@pytest.mark.parametrize("name", ["v", "b", "p", "q"])
def test_a_state_with_nan_meets_neither_the_hard_limits_nor_the_soft(name):
    case = build([{}, {}], [{}], [line(0, 1), line(0, 1)])
    network, base = Network(case, Outage("line", branches=(0,))), case.recorded
    values = getattr(base, name).copy()
    values[-1] = np.nan
    point = replace(base, **{name: values})
    assert np.isnan([hard_violation(network, point, base), assess(network, point).penalty]).all()


@pytest.mark.parametrize(("by_area", "droop"), [(True, [0, 0, 1, 0]), (False, [1, 0, 1, 0])])
def test_which_units_respond(by_area, droop):
    buses, units = [{}, {"area": 2}, {"area": 3}], [{}, {"bus": 1}, {"bus": 1}, {"bus": 2}]
    case = build(buses, units, [line(0, 1)], droop_by_area=by_area)
    assert Network(case, Outage("unit", generators=(1,))).droop.tolist() == droop


def test_islands_agree_with_networkx():
    case = random_grid(2)
    edges = list(zip(case.branches.origin, case.branches.destination, strict=True))
    for opened in [(e,) for e in range(len(edges))] + [(1, 2), (0, 3)]:
        graph = nx.Graph([edge for e, edge in enumerate(edges) if e not in opened])
        graph.add_nodes_from(range(len(case.buses)))
        island, references = case.topology.without(opened)
        found = {frozenset(np.flatnonzero(island == island[bus])) for bus in references}
        assert found == set(map(frozenset, nx.connected_components(graph)))
