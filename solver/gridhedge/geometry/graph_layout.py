"""Drawing a connected graph so that distances on the page follow distances in the graph.

Pivot MDS (Brandes and Pich) gives the start, and sparse stress majorisation (Ortmann, Klimenta
and Brandes) refines it. Points are complex numbers.
"""

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from gridhedge.arrays import Complexes, Floats, Ints

PIVOTS = 64
ALL_PIVOTS_NODES = 300  # in a graph of up to this many nodes, every node is a pivot
LAYOUT_ROUNDS = 120
SPREAD_ROUNDS = 40
GAP = 0.7  # between neighbours on the page, where a typical edge has length 1
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def draw(lengths: csr_array) -> Complexes:
    """Positions for a symmetric matrix of edge lengths, with the longer side horizontal."""
    count = lengths.shape[0]
    if count <= 2:
        return np.arange(count, dtype=np.complex128)
    pivots, distance = _pivots(lengths, count if count <= ALL_PIVOTS_NODES else PIVOTS)
    # Twin leaves start at one point, and nothing else would part them.
    points = _pivot_mds(pivots, distance) + 0.1 * sunflower(count)
    points = spread(_majorise(points, lengths, pivots, distance), GAP)
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))


def sunflower(count: int) -> Complexes:
    """Unit vectors a golden angle apart, so that no two point the same way."""
    return np.exp(1j * _GOLDEN_ANGLE * np.arange(count))


def spread(points: Complexes, gap: float) -> Complexes:
    """Push apart the points that are nearer than `gap` to another."""
    for _ in range(SPREAD_ROUNDS):
        plane = np.c_[points.real, points.imag]
        apart, near = KDTree(plane).query(plane, min(5, len(points)), distance_upper_bound=gap)
        offsets = points[:, None] - np.append(points, 0)[near]
        points = points + 0.4 * (np.sign(offsets) * (gap - apart).clip(0)).sum(axis=1)
    return points


def _pivots(lengths: csr_array, count: int) -> tuple[Ints, Floats]:
    """Each pivot is the node farthest from those before it. Distances have a row for each."""
    pivots, rows, nearest = [], [], np.full(lengths.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(lengths, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)


def _pivot_mds(pivots: Ints, distance: Floats) -> Complexes:
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    axes = (vectors[:, [-1, -2]] / values[[-1, -2]].clip(1e-9) ** 0.25).T @ centred
    axes *= np.where(axes[:, :1] < 0, -1, 1)  # LAPACK builds differ in the sign of a vector
    points = axes[0] + 1j * axes[1]
    return points * distance.sum() / np.abs(points - points[pivots, None]).sum()


def _near_pairs(lengths: csr_array) -> tuple[Ints, Ints, Floats]:
    """Nodes one or two edges apart, each pair both ways round, with the distance to keep."""
    linked = (lengths > 0).astype(np.float64)
    paths = linked @ linked
    mean_path = (lengths @ linked + linked @ lengths).multiply(paths.power(-1))
    pairs = triu(mean_path - mean_path.multiply(linked) + lengths, k=1).tocoo()
    return np.r_[pairs.row, pairs.col], np.r_[pairs.col, pairs.row], np.tile(pairs.data, 2)


def _majorise(points: Complexes, lengths: csr_array, pivots: Ints, distance: Floats) -> Complexes:
    count, (node, other, length) = len(points), _near_pairs(lengths)
    region = distance.argmin(axis=0)
    # A pivot stands for those nodes of its region that are nearer to it than to the node.
    stands_for = [
        np.searchsorted(np.sort(row[region == k]), row / 2, side="right")
        for k, row in enumerate(distance)
    ]
    far = np.divide(stands_for, distance**2, out=np.zeros_like(distance), where=distance > 0)
    near = csr_array((length**-2, (node, np.arange(len(node)))), shape=(count, len(node)))
    total, reach = far.sum(axis=0) + near.sum(axis=1), (far * distance).astype(np.float32)
    for _ in range(LAYOUT_ROUNDS):
        anchors, single = points[pivots], points.astype(np.complex64)
        offsets = single - single[pivots, None]
        pull = (offsets * (reach / (np.abs(offsets) + 1e-6))).sum(axis=0)
        pull = pull + anchors.real @ far + 1j * (anchors.imag @ far)
        pull += near @ (points[other] + length * np.sign(points[node] - points[other]))
        points = 0.1 * points + 0.9 * pull / total  # a full step would oscillate
    return points
