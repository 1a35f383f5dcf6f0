"""Where each substation is drawn: at its coordinates, or else where a graph layout puts it."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from gridhedge.arrays import Complexes, Floats
from gridhedge.errors import GridhedgeError
from gridhedge.geometry import graph_layout
from gridhedge.geometry.substations import Substations
from gridhedge.grid.case import Case
from gridhedge.store.staging import replacing

FILE_NAME = "layout.npz"
QUICK_BUSES = 2000  # a layout of this many takes under half a second


def is_geographic(case: Case) -> bool:
    return bool(np.isfinite(case.buses.latitude).mean() >= 0.5)


def place(case: Case, substations: Substations) -> Complexes:
    """Positions as x + jy, with the same scale on both axes."""
    lengths = _corridor_lengths(case, substations)
    if is_geographic(case):
        return _fill_gaps(_project(case, substations), lengths)
    piece = connected_components(lengths, directed=False)[1]
    order = np.argsort(piece, kind="stable")
    members = sorted(np.split(order, np.cumsum(np.bincount(piece))[:-1]), key=len, reverse=True)
    points = np.empty(len(substations), dtype=np.complex128)
    points[np.concatenate(members)] = _arrange(
        [graph_layout.draw(lengths[at][:, at]) for at in members]
    )
    # A long, thin drawing would leave most of a map empty.
    stretch = np.clip(np.ptp(points.real) / (1.2 * np.ptp(points.imag) or 1.0), 1.0, 1.7)
    return points.real + 1j * stretch * points.imag


def store(folder: Path, substations: Substations, points: Complexes) -> None:
    """Write the layout into a study's folder. A failure is ignored: it can be computed again."""
    with suppress(GridhedgeError), replacing(folder, FILE_NAME) as [new], new.open("wb") as stream:
        np.savez(stream, grid=_fingerprint(substations), points=points)


def recall(folder: Path, substations: Substations) -> Complexes | None:
    """The stored layout, unless it is absent, damaged or left from another grid."""
    with (
        suppress(Exception),  # a damaged archive raises a dozen kinds
        (folder / FILE_NAME).open("rb") as stream,
        np.load(stream, allow_pickle=False) as arrays,
    ):
        points = arrays["points"].astype(np.complex128).reshape(len(substations))
        if arrays["grid"].item() == _fingerprint(substations) and np.isfinite(points).all():
            return points
    return None


def _fingerprint(substations: Substations) -> str:
    numbers = np.r_[substations.of_bus, substations.corridors.ravel()]
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()


def _corridor_lengths(case: Case, substations: Substations) -> csr_array:
    """The relative length to draw for each corridor, as a symmetric matrix.

    A line's true length is proportional to the root of reactance times charging, at any voltage.
    """
    branches, (one, other) = case.branches, substations.corridors
    charging = (branches.origin_shunt + branches.destination_shunt).imag.clip(0)
    electrical = np.sqrt(np.abs((1 / branches.series).imag) * charging)
    known = (substations.of_branch >= 0) & (electrical > 0) & ~branches.is_transformer
    length = np.ones(len(one))
    if known.any():
        relative = electrical[known] / np.median(electrical[known])
        # True lengths span too wide a range to read.
        length[substations.of_branch[known]] = np.sqrt(relative).clip(0.7, 4)
    shape = (len(substations),) * 2
    return csr_array((np.tile(length, 2), (np.r_[one, other], np.r_[other, one])), shape=shape)


def _project(case: Case, substations: Substations) -> Complexes:
    """Degrees of latitude on both axes, true to scale at the grid's middle. NaN where unknown."""
    buses = case.buses
    known = np.isfinite(buses.latitude + buses.longitude)
    around = np.exp(1j * np.radians(buses.longitude[known]))
    east = np.degrees(np.angle(around / around.mean()))  # whole across the date line
    north = buses.latitude[known]

    def mean(values: Floats) -> Floats:
        at, count = substations.of_bus[known], len(substations)
        members = np.bincount(at, minlength=count)
        return np.bincount(at, values, count) / np.where(members, members, np.nan)

    return mean(east * np.cos(np.radians(north.mean()))) + 1j * mean(north)


def _fill_gaps(points: Complexes, lengths: csr_array) -> Complexes:
    """Put each substation with no coordinates beside the nearest one that has them."""
    lost, known = np.isnan(points), np.flatnonzero(~np.isnan(points))
    if not lost.any():
        return points
    away, _, nearest = dijkstra(lengths, indices=known, min_only=True, return_predecessors=True)
    corner = points[known].real.min() + 1j * points[known].imag.min()
    step = 0.2 * (np.abs(points[known] - corner).max() or 1.0) / np.sqrt(len(points))
    beside = np.where(nearest >= 0, points[nearest.clip(0)], corner)
    offsets = (
        step * np.sqrt(np.where(nearest >= 0, away, 1.0)) * graph_layout.sunflower(len(points))
    )
    return np.where(lost, beside + offsets, points)


def _arrange(drawings: list[Complexes]) -> Complexes:
    """Arrange the drawings of separate networks in rows, with the first at the top left."""
    margin = 2.0
    sizes = [(np.ptp(each.real) + margin, np.ptp(each.imag) + margin) for each in drawings]
    row_width = max(sizes[0][0], 1.3 * np.sqrt(sum(width * height for width, height in sizes)))
    placed, left, top, row_height = [], 0.0, 0.0, 0.0
    for points, (width, height) in zip(drawings, sizes, strict=True):
        if left + width > row_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        placed.append(points + (left - points.real.min()) + 1j * (top - points.imag.max()))
        left, row_height = left + width, max(row_height, height)
    return np.concatenate(placed)
