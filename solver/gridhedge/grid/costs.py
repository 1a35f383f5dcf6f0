"""Generation costs in $/h, as functions of output in per unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Costs:
    """Each unit's cost is a polynomial plus, where it has one, a piecewise linear curve."""

    polynomial: Floats  # a row for each unit, constant term first
    starts: Ints  # unit g owns points starts[g]:starts[g + 1]: none, or two or more
    output: Floats  # strictly rising within a unit
    dollars: Floats

    @classmethod
    def build(
        cls,
        units: int,
        polynomials: Mapping[int, Sequence[float] | Floats],
        curves: Mapping[int, tuple[Floats, Floats]],
    ) -> "Costs":
        """Pack coefficients and (output, dollars) curves, both keyed by the unit's position."""
        polynomial = np.zeros((units, max([1, *map(len, polynomials.values())])))
        for unit, coefficients in polynomials.items():
            polynomial[unit, : len(coefficients)] = coefficients
        points = [curves.get(unit, (np.empty(0), np.empty(0))) for unit in range(units)]
        return cls(
            polynomial,
            np.cumsum([0, *(len(output) for output, _ in points)]),
            np.concatenate([np.empty(0), *(output for output, _ in points)]),
            np.concatenate([np.empty(0), *(dollars for _, dollars in points)]),
        )

    def curve(self, unit: int) -> tuple[Floats, Floats]:
        points = slice(self.starts[unit], self.starts[unit + 1])
        return self.output[points], self.dollars[points]

    def at(self, p: Floats) -> Floats:
        """The cost of each unit. Curves extend past both ends."""
        cost = (self.polynomial * p[:, None] ** np.arange(self.polynomial.shape[1])).sum(axis=1)
        for unit in np.flatnonzero(np.diff(self.starts)):
            x, y = self.curve(int(unit))
            i = min(max(int(np.searchsorted(x, p[unit])) - 1, 0), len(x) - 2)
            cost[unit] += y[i] + (y[i + 1] - y[i]) / (x[i + 1] - x[i]) * (p[unit] - x[i])
        return cost
