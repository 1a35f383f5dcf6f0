"""The geometry that all maps of a study share, and sums over its substations and corridors."""

from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridhedge import Study
from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.geometry.layout import is_geographic
from gridhedge.grid.limits import branch_name

NEIGHBOURS = 12  # substations that a close view shows at least


class Window(NamedTuple):
    """What a map must show. It shows more where its shape differs."""

    left: float
    right: float
    bottom: float
    top: float


@dataclass(frozen=True, eq=False)
class Atlas:
    names: Any  # of substations
    branch_names: Any
    points: Complexes
    corridors: Ints  # two rows of substations
    bus_at: Ints  # the substation of each bus
    unit_at: Ints
    branch_at: Ints  # two rows of substations
    branch_in: Ints  # the corridor of each branch, or -1 inside a substation
    geographic: bool

    @property
    def fineness(self) -> float:
        """A factor on the widths of lines and dots, for a view of the whole grid."""
        return float(np.interp(np.log10(len(self.points)), [1, 2.5, 4], [1.5, 1.0, 0.5]))

    def total(self, at_buses: Any) -> Floats:
        return np.bincount(self.bus_at, at_buses, len(self.points)).astype(np.float64)

    def mean(self, at_buses: Any) -> Floats:
        """Over the buses that have a value. NaN where none has."""
        known = np.isfinite(np.asarray(at_buses))
        count = self.total(known)
        return self.total(np.where(known, at_buses, 0.0)) / np.where(count, count, np.nan)

    def extreme(self, at_buses: Any, centre: float = 0.0) -> Floats:
        """For each substation, the value farthest from `centre`."""
        values = np.asarray(at_buses)
        return values[_largest(self.bus_at, np.abs(values - centre))]

    def worst_in_corridors(self, at_branches: Any) -> Ints:
        """For each corridor, the branch with the largest value."""
        return _largest(self.branch_in, np.asarray(at_branches))

    def worst_in_substations(self, at_branches: Any) -> Ints:
        """The same for each substation that has branches inside it."""
        inside = np.where(self.branch_in < 0, self.branch_at[0], -1)
        return _largest(inside, np.asarray(at_branches))

    def whole(self) -> Window:
        return _frame(self.points, 0.06 if len(self.points) > 50 else 0.14)

    def around(self, focus: Complexes, also: Complexes | None = None) -> Window:
        """The neighbourhood of some places, widened to take in others."""
        if len(self.points) <= 2 * NEIGHBOURS:
            return self.whole()
        distance = np.abs(self.points[:, None] - focus).min(axis=1)
        near = np.r_[focus, self.points[np.argsort(distance)[:NEIGHBOURS]]]
        return _frame(near if also is None else np.r_[near, also], 0.12)


_atlases: WeakKeyDictionary[Study, Atlas] = WeakKeyDictionary()


def atlas_of(study: Study) -> Atlas:
    if study not in _atlases:
        case, groups = study.case, study._substations
        at = groups.of_bus
        _atlases[study] = Atlas(
            groups.names.astype(object),
            np.array([branch_name(case, k) for k in range(len(case.branches))], dtype=object),
            study._points,
            groups.corridors,
            at,
            at[case.generators.bus],
            at[np.array([case.branches.origin, case.branches.destination])],
            groups.of_branch,
            is_geographic(case),
        )
    return _atlases[study]


def _largest(group: Ints, values: Floats) -> Ints:
    """The position of each group's largest value. Group -1 is left out, and NaN comes last."""
    order = np.lexsort((-values, group))
    groups, first = np.unique(group[order], return_index=True)
    return order[first[groups >= 0]]


def _frame(points: Complexes, margin: float) -> Window:
    x, y = points.real, points.imag
    pad = margin * (max(np.ptp(x), np.ptp(y)) or 1.0)
    return Window(*map(float, (x.min() - pad, x.max() + pad, y.min() - pad, y.max() + pad)))
