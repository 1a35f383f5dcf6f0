"""Which buses hang together, before and after branches open."""

from collections.abc import Sequence
from functools import cached_property

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridhedge.arrays import Bools, Ints


class Topology:
    def __init__(self, buses: int, origin: Ints, destination: Ints, closed: Bools) -> None:
        self._buses, self._origin, self._destination = buses, origin, destination
        self._closed = closed
        self.island = self._components(closed)
        self.references = self._hubs(self.island)

    def without(self, opened: Sequence[int]) -> tuple[Ints, Ints]:
        """Each bus's island and each island's reference bus, once `opened` branches are out."""
        if not opened or (len(opened) == 1 and not self.bridges[opened[0]]):
            return self.island, self.references
        closed = self._closed.copy()
        closed[list(opened)] = False
        island = self._components(closed)
        return island, self._hubs(island)

    def cut_off(self, island: Ints) -> Bools:
        """Buses outside the largest remaining piece of the island that they began in."""
        sizes = np.bincount(island)
        order = np.lexsort((island, -sizes[island], self.island))
        main = island[order[np.unique(self.island[order], return_index=True)[1]]]
        return island != main[self.island]

    @cached_property
    def bridges(self) -> Bools:
        """Branches whose loss alone splits an island."""
        closed = np.flatnonzero(self._closed)
        ends = np.sort([self._origin[closed], self._destination[closed]], axis=0)
        pairs, pair_of, circuits = np.unique(
            ends.T, axis=0, return_inverse=True, return_counts=True
        )
        found = {(min(edge), max(edge)) for edge in nx.bridges(nx.Graph(pairs.tolist()))}
        alone = np.array([tuple(pair) in found for pair in pairs.tolist()], dtype=bool)
        bridges = np.zeros(len(self._closed), dtype=bool)
        bridges[closed] = (alone & (circuits == 1))[pair_of.ravel()]
        return bridges

    @cached_property
    def _degree(self) -> Ints:
        ends = np.r_[self._origin[self._closed], self._destination[self._closed]]
        return np.bincount(ends, minlength=self._buses)

    def _components(self, closed: Bools) -> Ints:
        ends = self._origin[closed], self._destination[closed]
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(self._buses, self._buses))
        return connected_components(graph, directed=False)[1].astype(np.int64)

    def _hubs(self, island: Ints) -> Ints:
        """The best-connected bus of each island: it can take up an imbalance most easily."""
        order = np.lexsort((-self._degree, island))
        return order[np.unique(island[order], return_index=True)[1]]
