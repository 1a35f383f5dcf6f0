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
    buses, began = case.buses, case.topology.island
    return _lost(island, began, case.demand, buses.load, buses.number, units.bus, units.p_max, on)


@compiled
def _lost(
    island: Ints,
    began: Ints,
    demand: Floats,
    load: Complexes,
    number: Ints,
    unit_bus: Ints,
    p_max: Floats,
    on: Bools,
) -> Bools:
    count = island.max() + 1
    wanted, supply, capacity, size, numbers, fed = np.zeros((6, count))
    network = np.empty(count, dtype=np.int64)
    for i in range(len(island)):
        own = island[i]
        wanted[own] += demand[i]
        supply[own] += max(-load[i].real, 0.0)  # negative loads and DC links
        size[own], numbers[own], network[own] = size[own] + 1, numbers[own] + number[i], began[i]
    for g in range(len(on)):
        if on[g]:
            capacity[island[unit_bus[g]]] += max(p_max[g], 0.0)
            fed[island[unit_bus[g]]] = 1.0
    # No tie is broken by the order of the buses in the file, or by the rounding of sums.
    supplied = np.rint(1e9 * fed * np.minimum(wanted, capacity + supply))
    ranks = [(supplied[k], np.rint(1e9 * capacity[k]), size[k], -numbers[k]) for k in range(count)]
    best = np.full(count, -1)
    for k in range(count):
        if best[network[k]] < 0 or ranks[k] > ranks[best[network[k]]]:
            best[network[k]] = k
    lost = np.empty(len(island), dtype=np.bool_)
    for i in range(len(island)):
        lost[i] = best[began[i]] != island[i]
    return lost


def cut_off_by(case: Case, outage: Outage) -> Bools:
    island, references = case.topology.without(outage.branches)
    if len(references) == len(case.topology.references):
        return np.zeros(len(island), dtype=bool)
    return cut_off(case, island, outage.generators)
