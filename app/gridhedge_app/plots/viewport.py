"""Which part of the grid a map shows, and how wide its lines are."""

from typing import NamedTuple

import numpy as np

from gridhedge.api import MapGeometry
from gridhedge_app.plots.arrays import Complexes

NEIGHBOURS = 12  # substations that a close view shows at least
CLOSE_UP = 1.2  # the factor on widths in such a view


class Window(NamedTuple):
    """What a map must show. It shows more where its shape differs."""

    left: float
    right: float
    bottom: float
    top: float


def line_scale(geometry: MapGeometry) -> float:
    """A factor on the widths of lines and dots, for a view of the whole grid."""
    return float(np.interp(np.log10(len(geometry.points)), [1, 2.5, 4], [1.5, 1.0, 0.5]))


def whole(geometry: MapGeometry) -> Window:
    return _frame(geometry.points, 0.06 if len(geometry.points) > 50 else 0.14)


def around(geometry: MapGeometry, focus: Complexes, also: Complexes | None = None) -> Window:
    """The neighbourhood of some places, widened to take in others."""
    points = geometry.points
    if len(points) <= 2 * NEIGHBOURS:
        return whole(geometry)
    distance = np.abs(points[:, None] - focus).min(axis=1)
    near = np.r_[focus, points[np.argsort(distance)[:NEIGHBOURS]]]
    return _frame(near if also is None else np.r_[near, also], 0.12)


def _frame(points: Complexes, margin: float) -> Window:
    x, y = points.real, points.imag
    pad = margin * (max(np.ptp(x), np.ptp(y)) or 1.0)
    return Window(*map(float, (x.min() - pad, x.max() + pad, y.min() - pad, y.max() + pad)))
