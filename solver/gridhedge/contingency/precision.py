"""How finely outages are worked out.

A coarser search can only overstate a penalty: every state is still scored exactly.
"""

from dataclasses import dataclass

from gridhedge.contingency.tuning import (
    FINEST_GAIN,
    FIRM_FRICTION_GAIN,
    ROUGH_GAIN,
    SECURING_WORTH,
    UNDELIVERED,
)
from gridhedge.scoring.penalties import SECURE_PENALTY


@dataclass(frozen=True)
class Precision:
    """A study stores these, since finding a state again needs them. The defaults are the finest."""

    negligible: float = FINEST_GAIN  # $/h: a smaller penalty ends the search
    least_gain: float = FINEST_GAIN  # $/h: a smaller penalty, or half that gain, is worth no step
    securing_worth: float = 0.0  # $/h that a step counts as, if it would make the outage secure
    relative_gain: float = 1e-3  # a step that promises a smaller share of the penalty is not taken
    least_friction: float = 2e-4  # the lowest price of a shunt move, over the first penalty price
    sparsity: float = 2e-3  # a cut's entries below this share of its largest are dropped
    patience: int = 8  # switches, after which a bus is left holding its voltage
    rough: bool = False  # a power flow may end short of its tolerance
    undelivered: float = UNDELIVERED  # the share of a penalty that a cut may count on relieving

    @classmethod
    def worth(cls, least_gain: float) -> "Precision":
        """For a run in which a step of relief must gain this much penalty to be worth its time."""
        if least_gain <= FINEST_GAIN:
            return FINEST
        rough = least_gain >= ROUGH_GAIN
        return cls(
            negligible=min(max(least_gain / 8, FINEST_GAIN), SECURE_PENALTY / 5),
            least_gain=least_gain,
            securing_worth=SECURING_WORTH,
            relative_gain=0.02 if rough else 1e-3,
            least_friction=1e-3 if least_gain >= FIRM_FRICTION_GAIN else 2e-4,
            sparsity=2e-3 * min(max(least_gain / 2, 1.0) ** 0.5, 8),
            patience=4 if rough else 8,
            rough=rough,
        )


FINEST = Precision()
