"""How finely the outages of a grid are worked out.

The larger the grid, the longer each step takes and the less a dollar weighs in its score. A
coarser search can only overstate a penalty: every state is still scored exactly.
"""

from dataclasses import dataclass

from gridhedge.grid.case import Case
from gridhedge.scoring.penalties import SECURE_PENALTY


@dataclass(frozen=True)
class Precision:
    negligible: float  # $/h: a smaller penalty ends the search
    worth_spreading: float  # $/h: a smaller one gets no relief where there are no shunts to move
    relative_gain: float  # a step that promises a smaller share of the penalty is not taken
    least_friction: float  # the lowest price of moving a shunt, over the first penalty price
    sparsity: float  # a cut's entries below this share of its largest are dropped
    patience: int  # switches, after which a bus is left holding its voltage
    rough: bool  # a power flow may end short of its tolerance
    margin: float  # p.u. of voltage that a hedged dispatch keeps from the emergency limits

    @classmethod
    def of(cls, case: Case) -> "Precision":
        buses = len(case.buses)
        coarseness = max((buses / 2500) ** 2, 1.0)
        rough = buses >= 20_000
        negligible = min(max(1e-3 * buses, 0.5), SECURE_PENALTY / 5)
        return cls(
            negligible,
            worth_spreading=negligible * coarseness * (10 if rough else 1),
            relative_gain=1e-3 * min(coarseness, 200),
            least_friction=2e-4 * min(coarseness, 5),
            sparsity=2e-3 * min(coarseness, 8),
            patience=4 if rough else 8,
            rough=rough,
            margin=1e-3 * rough,
        )
