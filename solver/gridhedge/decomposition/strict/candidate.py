"""A base point with its analysis so far."""

from dataclasses import dataclass, field

import numpy as np

from gridhedge.analysis.outcomes import Outcome, Outcomes
from gridhedge.arrays import Complexes, Floats
from gridhedge.decomposition.strict.tuning import ACCEPTED
from gridhedge.grid.case import OperatingPoint

Key = tuple[int, int]  # a contingency, and a limit


@dataclass(eq=False)
class Candidate:
    number: int
    point: OperatingPoint
    flows: Complexes = field(default_factory=lambda: np.empty((2, 0), complex))
    as_filed: bool = False  # the file's own set-points
    objective: float = 0.0  # $/h: the cost, and any price on moves from the file's voltages
    analysis: Outcomes | None = None
    excess: dict[int, dict[int, float]] = field(default_factory=dict)  # of each modelled limit
    limit_prices: dict[Key, float] = field(default_factory=dict)  # in the master that gave it
    nodal_prices: Floats | None = None
    settled: bool = False  # the search came to rest here
    stationarity: float | None = None  # the share of the objective that the step to it promised

    def take(self, part: Outcomes) -> None:
        if self.analysis is None:
            self.analysis = part
        else:
            self.analysis.merge(part)

    @property
    def outages(self) -> dict[int, Outcome]:
        return self.analysis.outages if self.analysis else {}

    def insecure(self) -> set[int]:
        return {k for k, outcome in self.outages.items() if not outcome.secure}

    def doubtful(self) -> set[int]:
        """Those that are insecure, or so near it that another program might say so."""
        return {k for k, outcome in self.outages.items() if outcome.severity > ACCEPTED}

    def collapsed(self) -> set[int]:
        return {k for k, outcome in self.outages.items() if outcome.collapsed}

    def merit(self) -> tuple[float, ...]:
        """A sort key, best first."""
        base = self.analysis.base.severity if self.analysis else np.inf
        return np.isinf(base), len(self.doubtful()), not self.settled, self.objective
