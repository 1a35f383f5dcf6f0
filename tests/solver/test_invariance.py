"""What must hold on any small grid, however it is written down."""

from dataclasses import fields, replace

import numpy as np
import pytest

from gridhedge.api.runs.penalised import coordinator_for
from gridhedge.api.scoring import score_files
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.contingency.precision import FINEST
from gridhedge.formats.competition.solution import write_blocks, write_solution1
from gridhedge.grid.network import Network
from gridhedge.grid.violations import HARD_TOLERANCE
from gridhedge.results.solution_files import solution2_text
from gridhedge.scheduling.settings import Settings
from gridhedge.scoring.penalties import assess
from gridhedge.scoring.score import contingency_weight, generation_cost
from grids import acopf, random_grid, run_here

GRIDS = [(seed, islands) for seed in range(3) for islands in ("penalise", "trip")]


def changed(part, how, names):
    return replace(part, **{name: how(getattr(part, name)) for name in names.split()})


def reordered(case, point):
    order = np.random.default_rng(0).permutation(len(case.buses))
    place, columns = np.argsort(order), " ".join(field.name for field in fields(case.buses))
    other = replace(
        case,
        buses=changed(case.buses, lambda column: column[order], columns),
        generators=changed(case.generators, place.take, "bus regulated_bus"),
        branches=changed(case.branches, place.take, "origin destination"),
    )
    return other, changed(point, lambda column: column[order], "v theta b")


def rebased(case, point):
    """On 400 MVA."""

    def quarter(column):
        return column / 4

    costs, powers = case.costs, 4.0 ** np.arange(case.costs.polynomial.shape[1])
    admittances = "series origin_shunt destination_shunt"
    other = replace(
        case,
        base_mva=400.0,
        costs=replace(costs, polynomial=costs.polynomial * powers, output=costs.output / 4),
        buses=changed(case.buses, quarter, "load shunt switched_min switched_max"),
        generators=changed(case.generators, quarter, "p_min p_max q_min q_max"),
        branches=changed(case.branches, quarter, f"{admittances} rating emergency_rating"),
    )
    return other, changed(point, quarter, "b p q")


def penalties(case, point):
    evaluator, base = Evaluator(case), assess(Network(case), point)
    every = range(len(case.outages))
    return [evaluator.evaluate(base, k, Effort.FAST).summary.penalty for k in every]


@pytest.mark.parametrize("rewrite", [reordered, rebased])
@pytest.mark.parametrize(("seed", "islands"), GRIDS)
def test_the_order_of_buses_and_the_mva_base_change_no_acopf_or_power_flow(seed, islands, rewrite):
    """By power flows. The NLP is not convex, and its scaling can lead it to another optimum."""
    case = random_grid(seed, islands)
    point = acopf(case).point
    other, expected = rewrite(case, point)
    found = acopf(replace(other, recorded=rewrite(case, case.recorded)[1])).point
    assert generation_cost(other, found) == pytest.approx(generation_cost(case, point), rel=1e-6)
    assert found.p == pytest.approx(expected.p, abs=1e-4)
    assert penalties(other, expected) == pytest.approx(
        penalties(case, point), rel=FINEST.relative_gain, abs=0.5
    )


@pytest.mark.parametrize(("seed", "islands"), [GRIDS[0], GRIDS[3]])
def test_the_written_files_are_feasible_score_as_reported_and_beat_acopf(seed, islands, tmp_path):
    case = random_grid(seed, islands)
    case = replace(case, outages=case.outages[seed % 2 :: 2])
    coordinator, weight = (
        coordinator_for(case, Settings(synchronous=True)),
        contingency_weight(case),
    )
    run_here(coordinator)
    best, files = coordinator.candidates.incumbent, (tmp_path / "1.txt", tmp_path / "2.txt")
    write_solution1(files[0], case, best.point)
    write_blocks(files[1], solution2_text(case, best, None))
    written = score_files(case, *files)
    breaches = [each.hard_violation for each in written.summaries.values()]
    assert max(written.base_violation, *breaches) <= HARD_TOLERANCE
    assert written.score(weight) == pytest.approx(best.score(weight), rel=1e-7)
    assert best.score(weight) <= coordinator.candidates.first.score(weight)
