"""Named groups of variables, and values that carry over from one problem to the next."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Group:
    """A run of variables or constraints. Keys identify its members across problems."""

    name: str
    keys: Ints
    positions: Ints


class Variables:
    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.lower, self.upper, self.start = np.empty((3, 0))

    def __len__(self) -> int:
        return len(self.start)

    def add(
        self,
        name: str,
        keys: Ints,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        start: Floats | float = 0.0,
    ) -> Ints:
        """Add a variable for each key, and return their columns."""
        columns = len(self) + np.arange(len(keys))
        self.groups.append(Group(name, keys, columns))
        self.lower = np.r_[self.lower, np.broadcast_to(lower, len(keys))]
        self.upper = np.r_[self.upper, np.broadcast_to(upper, len(keys))]
        self.start = np.r_[self.start, np.broadcast_to(start, len(keys))]
        return columns

    def bound(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        self.lower[columns], self.upper[columns] = lower, upper

    def fix(self, columns: Ints, value: Floats | float) -> None:
        self.bound(columns, value, value)


@dataclass(frozen=True, eq=False)
class KeyedValues:
    """Values by group name and key, to fit a problem that gained or lost members."""

    by_name: dict[str, tuple[Ints, Floats]]

    @classmethod
    def of(cls, groups: list[Group], values: Floats) -> "KeyedValues":
        return cls({group.name: (group.keys, values[group.positions]) for group in groups})

    def fill(self, groups: list[Group], values: Floats) -> None:
        """Overwrite the entries of `values` whose name and key are known."""
        for group in groups:
            if group.name in self.by_name:
                keys, known = self.by_name[group.name]
                _, here, there = np.intersect1d(group.keys, keys, True, return_indices=True)
                values[group.positions[here]] = known[there]
