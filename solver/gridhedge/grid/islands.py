"""Which pieces of a split grid go dark."""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.case import Case, Outage
from gridhedge.runtime.compiling import compiled


def cut_off(case: Case, island: Ints, stopped: Sequence[int] = ()) -> Bools:
    """The buses that go dark, once the grid has split into these islands and lost these units.

    Of each network, the piece that can keep the most load supplied survives.
    """
    units, on = case.generators, case.generators.in_service.copy()
    on[list(stopped)] = False
    count, of_unit = int(island.max()) + 1, island[units.bus]
    demand, infeed, sizes, numbers = _totals(
        island, count, case.demand, case.buses.load, case.buses.number
    )
    capacity = np.bincount(of_unit, units.p_max.clip(0) * on, count)
    supplied = np.minimum(demand, capacity + infeed) * (np.bincount(of_unit, on, count) > 0)
    began, lost = np.empty(count, dtype=np.int64), np.ones(count, dtype=bool)
    began[island] = case.topology.island
    # No tie is broken by the order of the buses in the file.
    order = np.lexsort((numbers, -sizes, -capacity.round(9), -supplied.round(9), began))
    lost[order[np.unique(began[order], return_index=True)[1]]] = False
    return lost[island]


@compiled
def _totals(island: Ints, count: int, demand: Floats, load: Complexes, number: Ints) -> Floats:
    """Of each island: its demand, what negative loads and DC links feed in, its buses, and the sum
    of their numbers."""
    totals = np.zeros((4, count))
    for i in range(len(island)):
        totals[0, island[i]] += demand[i]
        totals[1, island[i]] += max(-load[i].real, 0.0)
        totals[2, island[i]] += 1
        totals[3, island[i]] += number[i]
    return totals


def cut_off_by(case: Case, outage: Outage) -> Bools:
    island, references = case.topology.without(outage.branches)
    if len(references) == len(case.topology.references):
        return np.zeros(len(island), dtype=bool)
    return cut_off(case, island, outage.generators)
