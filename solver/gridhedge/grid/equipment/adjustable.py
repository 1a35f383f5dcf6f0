"""One setting that can be chosen, with its range and its steps."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from gridhedge.arrays import Floats

ON_A_STEP = 1e-5  # files round their settings to about this


class Kind(IntEnum):
    """Studies store these numbers."""

    OUTPUT = 0  # the element is a unit
    SHUNT = 1  # a bus
    TAP = 2  # a branch, and the value is its ratio
    SHIFTER = 3  # a branch, and the value is its angle
    LINK = 4  # a DC link's first terminal, and the value is the power that it draws


@dataclass(frozen=True, eq=False)
class Adjustable:
    """It may always stay where the file has it, on a step or not, and in its range or not."""

    kind: Kind
    element: int
    filed: float
    low: float
    high: float
    span: float  # of its whole range, even once it is fixed
    steps: Floats = field(default_factory=lambda: np.empty(0))  # ascending; none if continuous
    off_step: bool = False  # the file's setting is among `steps`, but is none of the device's

    @classmethod
    def continuous(
        cls, kind: Kind, element: int, filed: float, low: float, high: float
    ) -> "Adjustable":
        low, high = min(low, filed), max(high, filed)
        return cls(kind, element, filed, low, high, high - low)

    @classmethod
    def stepped(cls, kind: Kind, element: int, filed: float, steps: Floats) -> "Adjustable":
        apart = np.abs(steps - filed) > ON_A_STEP
        steps = np.union1d(steps[apart], [filed])
        whole = cls.continuous(kind, element, filed, steps[0], steps[-1])
        return replace(whole, steps=steps, off_step=bool(apart.all()))

    def at(self, value: float) -> "Adjustable":
        """Once it has left a setting that is no step, it cannot go back there."""
        if not self.off_step or abs(value - self.filed) <= ON_A_STEP or len(self.steps) < 3:
            return self
        steps = self.steps[self.steps != self.filed]
        return replace(self, steps=steps, low=steps[0], high=steps[-1], off_step=False)

    def fixed(self, value: float) -> "Adjustable":
        return replace(self, low=value, high=value)

    def rounded(self, value: float, start: float, onward: float = 0.5) -> float:
        """The step for a move from `start`. Past this share of a step, it takes the whole one."""
        if not len(self.steps):
            return value
        above = int(np.searchsorted(self.steps, value).clip(1, len(self.steps) - 1))
        near, far = self.steps[[above - 1, above] if value > start else [above, above - 1]]
        return float(far if (value - near) / (far - near) > onward else near)
