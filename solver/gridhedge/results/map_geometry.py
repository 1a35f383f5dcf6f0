"""The geometry that all maps of a study share, and sums over its substations and corridors."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gridhedge.arrays import Complexes, Floats, Ints
from gridhedge.geometry.layout import is_geographic
from gridhedge.grid.limits import branch_name, unit_name
from gridhedge.results.study import Study


@dataclass(frozen=True, eq=False)
class MapGeometry:
    """Arrays in the order of the study's tables. A corridor is all branches between two places."""

    names: Any  # of substations
    unit_names: Any
    branch_names: Any
    points: Complexes
    corridors: Ints  # two rows of substations
    bus_at: Ints  # the substation of each bus
    unit_at: Ints
    branch_at: Ints  # two rows of substations
    branch_in: Ints  # the corridor of each branch, or -1 inside a substation
    geographic: bool

    @property
    def unit_places(self) -> Any:
        return self.names[self.unit_at]

    @property
    def branch_places(self) -> Any:
        """The name of each branch's substation, or "A to B"."""
        one, other = self.names[self.branch_at]
        return np.where(one == other, one, one + " to " + other)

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

    def worst_buses(self, at_buses: Any) -> Ints:
        """For each substation, the bus with the largest value."""
        return _largest(self.bus_at, np.asarray(at_buses))

    def along_corridors(self, at_branches: Any) -> Floats:
        """Flows that leave the branches' origins, summed from each corridor's first end."""
        between = self.branch_in >= 0
        corridor = self.branch_in[between]
        way = np.where(self.branch_at[0, between] == self.corridors[0, corridor], 1, -1)
        flows = way * np.asarray(at_branches)[between]
        return np.bincount(corridor, flows, self.corridors.shape[1]).astype(np.float64)

    def worst_in_corridors(self, at_branches: Any) -> Ints:
        """For each corridor, the branch with the largest value."""
        return _largest(self.branch_in, np.asarray(at_branches))

    def worst_in_substations(self, at_branches: Any) -> Ints:
        """The same for each substation that has branches inside it."""
        inside = np.where(self.branch_in < 0, self.branch_at[0], -1)
        return _largest(inside, np.asarray(at_branches))


_known: WeakKeyDictionary[Study, MapGeometry] = WeakKeyDictionary()


def map_geometry(study: Study) -> MapGeometry:
    if study not in _known:
        case, groups = study.case, study._substations
        at = groups.of_bus
        _known[study] = MapGeometry(
            groups.names.astype(object),
            np.array([unit_name(case, k) for k in range(len(case.generators))], dtype=object),
            np.array([branch_name(case, k) for k in range(len(case.branches))], dtype=object),
            study._points,
            groups.corridors,
            at,
            at[case.generators.bus],
            at[np.array([case.branches.origin, case.branches.destination])],
            groups.of_branch,
            is_geographic(case),
        )
    return _known[study]


def _largest(group: Ints, values: Floats) -> Ints:
    """The position of each group's largest value. Group -1 is left out, and NaN comes last."""
    order = np.lexsort((-values, group))
    groups, first = np.unique(group[order], return_index=True)
    return order[first[groups >= 0]]
