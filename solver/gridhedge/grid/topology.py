"""Which buses hang together, before and after branches open."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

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
        if len(opened) == 1:
            return self._split(opened[0])
        closed = self._closed.copy()
        closed[list(opened)] = False
        island = self._components(closed)
        return island, self._hubs(island)

    @cached_property
    def bridges(self) -> Bools:
        """Branches whose loss alone splits an island."""
        _, place, parent, size = self._tree
        ends = np.array([self._origin, self._destination])
        upper, lower = np.where(place[ends[0]] < place[ends[1]], ends, ends[::-1])
        # In a depth-first tree every branch joins a bus to an ancestor. Those that leave a
        # subtree are those with their lower end in it, less those with their upper end in it.
        count = self._buses + 1
        net = np.bincount(place[lower], self._closed, count)
        net = np.r_[0, np.cumsum(net - np.bincount(place[upper], self._closed, count))]
        leaving = net[place[lower] + size[lower]] - net[place[lower]]
        return self._closed & (parent[lower] == upper) & (leaving == 1)

    def _split(self, bridge: int) -> tuple[Ints, Ints]:
        order, place, _, size = self._tree
        lower = max(self._origin[bridge], self._destination[bridge], key=place.__getitem__)
        piece, island = np.sort(order[place[lower] :][: size[lower]]), self.island.copy()
        island[piece] = len(self.references)
        return island, np.append(self.references, piece[self._degree[piece].argmax()])

    @cached_property
    def _tree(self) -> tuple[Ints, Ints, Ints, Ints]:
        """A depth-first order from a root above the references, and each bus's place in it, its
        parent, and the size of its subtree."""
        root = self._buses
        near = np.r_[self._origin[self._closed], np.full(len(self.references), root)]
        far = np.r_[self._destination[self._closed], self.references]
        graph = coo_array((np.ones(len(near)), (near, far)), shape=(root + 1, root + 1))
        order, parent = depth_first_order(graph.tocsr(), root, directed=False)
        size = [1] * (root + 1)
        for bus, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            size[above] += size[bus]
        return order.astype(np.int64), np.argsort(order), parent, np.array(size)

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
