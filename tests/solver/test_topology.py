import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridhedge.grid.topology import Topology


def pieces(n, ends):
    graph = nx.empty_graph(n)
    graph.add_edges_from(ends.T.tolist())
    return {frozenset(piece) for piece in nx.connected_components(graph)}


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(0, 18))
def test_islands_against_networkx(seed, n, m):
    """With parallel circuits, loops, open branches and separate networks."""
    rng = np.random.default_rng(seed)
    ends, closed = rng.integers(n, size=(2, m)), rng.random(m) < 0.9
    topology = Topology(n, *ends, closed)
    for opened in [[e] for e in range(m)] + [[0, 1]] * (m > 1):
        after = pieces(n, ends[:, closed & ~np.isin(np.arange(m), opened)])
        island, references = topology.without(opened)
        assert {frozenset(np.flatnonzero(island == i)) for i in range(len(references))} == after
        assert island[references].tolist() == list(range(len(references)))
