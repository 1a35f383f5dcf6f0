"""Outages that are solved together must come out as they do one by one."""

from dataclasses import fields, replace

import numpy as np
import pytest

import gridhedge
from gridhedge.analysis.batches import Batches
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcome, Outcomes, Status
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.modelling import Modeller
from gridhedge.grid.case import Outage
from gridhedge.opf.security import controls
from gridhedge.powerflow.equations import Equations
from gridhedge.runtime.vectors import WIDTH
from grids import acopf, random_grid


def with_double_outages(case, seed):
    pairs = np.random.default_rng(seed).choice(len(case.outages), (20, 2))
    doubles = [
        Outage(f"{a.label} and {b.label}", a.generators + b.generators, a.branches + b.branches)
        for a, b in ([case.outages[k] for k in pair] for pair in pairs)
        if a is not b
    ]
    return replace(case, outages=(*case.outages, *doubles))


def compare(case, point, monkeypatch):
    """Returns the outcomes, and how many outages were left to be solved alone."""
    analyser, alone, after = Analyser(case), [], PowerFlows.after
    flows = analyser.flows(point)
    expected = Outcomes.begin(flows)
    for k, outage in enumerate(case.outages):
        expected.add(k, flows.after(outage))
    monkeypatch.setattr(PowerFlows, "after", lambda *given: alone.append(1) or after(*given))
    found = analyser.run(flows, range(len(case.outages))).outcomes
    for k, outcome in expected.outages.items():
        for name in (each.name for each in fields(Outcome)):
            close = pytest.approx(
                getattr(outcome, name), abs=1e-2 if name == "severity" else 1e-6, nan_ok=True
            )
            assert getattr(found.outages[k], name) == close, (case.outages[k].label, name)
    for name in ("flow", "low_voltage", "high_voltage"):
        assert getattr(found, name).value == pytest.approx(getattr(expected, name).value, abs=1e-6)
    return found, len(alone)


@pytest.mark.parametrize("seed", range(8))
def test_random_grids_with_double_outages(seed, monkeypatch):
    case = with_double_outages(random_grid(seed, "trip"), seed)
    _, alone = compare(case, acopf(case).point, monkeypatch)
    assert alone < len(case.outages)


def test_a_grid_with_islands_and_violations_in_its_base_case(monkeypatch):
    case = gridhedge.read("activsg500")
    point, branches = acopf(case).point, case.branches
    lower = {name: 0.9 * getattr(branches, name) for name in ("rating", "emergency_rating")}
    splits = (Outage(str(e), branches=(e,)) for e in np.flatnonzero(case.topology.bridges).tolist())
    outages = (*case.outages, *splits)[::4]
    case = replace(case, branches=replace(branches, **lower), outages=outages)
    found, alone = compare(case, point, monkeypatch)
    assert found.base.status == Status.VIOLATED
    assert any(each.load_lost for each in found.outages.values())
    assert alone <= len(case.outages) / 20


def test_an_outage_does_not_depend_on_those_beside_it():
    case = gridhedge.read("activsg500")
    flows = PowerFlows(case, Equations(case), acopf(case).point)
    batches, listed = Batches(flows), list(range(0, 5 * WIDTH, 5))
    together = dict(batches.solutions(listed))
    for k in listed:
        [(_, alone)] = batches.solutions([k])
        assert np.array_equal(alone.state.flows, together[k].state.flows)
        assert alone.state.point.delta == together[k].state.point.delta


@pytest.mark.parametrize("seed", range(4))
def test_outages_that_are_spared_a_solution_would_have_had_no_models(seed, monkeypatch):
    case = random_grid(seed, "trip") if seed else gridhedge.read("activsg500")
    analyser, every = Analyser(case), range(0, len(case.outages), 1 if seed else 4)
    flows = analyser.flows(acopf(case).point)

    def limits():
        models = analyser.run(flows, every, {}).models
        return {k: [model.limit for model in each] for k, each in models.items()}

    screened = limits()
    monkeypatch.setattr(Modeller, "may_need_models", lambda *_: np.ones(WIDTH, dtype=bool))
    assert screened == limits()
    assert any(screened.values())


def test_bars_spare_most_outages_their_models_and_keep_the_worst_of_each_limit():
    case = gridhedge.read("activsg200", contingencies="n-1")
    analyser, every = Analyser(case), list(range(len(case.outages)))
    point = acopf(case).point
    flows = analyser.flows(point)
    at = controls(point), flows.base.state.flows, point.v

    def worst(barred):
        excess, found = {}, {}
        for first in every[::WIDTH]:
            bars = Bars.of(case, excess) if barred else None
            batch = analyser.run(flows, every[first : first + WIDTH], {}, bars=bars)
            excess |= {k: {x.limit: x.excess(*at) for x in own} for k, own in batch.models.items()}
            assert all(excess.get(k, True) or x.secure for k, x in batch.outcomes.outages.items())
        for limit, value in (pair for own in excess.values() for pair in own.items()):
            found[limit] = max(found.get(limit, 0.0), value)
        return {x: v for x, v in found.items() if v > 1e-4}, sum(map(bool, excess.values()))

    (whole, modelled), (barred, fewer) = worst(False), worst(True)
    assert len(whole) > 1
    assert barred == pytest.approx(whole)
    assert fewer < 0.7 * modelled
