"""The tuned constants of the power flow, each with what it trades off."""

from typing import NamedTuple

# Newton's method.
MAX_ITERATIONS = 40  # more rescues a few slow outages, and each divergent one costs them all
MAX_SETBACKS, HOPELESS_ERROR = 3, 100.0  # steps that fail to halve so many p.u.: then it gives up
SOLVES_PER_ITERATION = 2.0  # an iteration's time; a higher figure makes new factors sooner
# The longest step in radians and in p.u., and the least voltage. Tighter is safer, and slower.
STEP_LIMITS = 1.0, 0.2, 0.3
# Controls look at an iterate once no mismatch exceeds this many p.u., or after this many
# iterations. Sooner saves iterations, but switches buses on voltages that have yet to settle.
REVIEW_MISMATCH, REVIEW_ITERATION = 0.1, 3

# Switching. While a voltage is more than FAR_OFF p.u. past its bound, only buses within this share
# of the worst are switched. A lower share takes fewer rounds, and switches more buses in vain.
FAR_OFF, WORST_SHARE = 0.01, 0.7
WEAK_HOLD = 0.1  # the share of a plant's Mvar that reaches its remote bus, if it has lost its hold
MODE_TRIALS = 60  # power flows in a search for the regulators' modes, which bounds its time

# Several outages at once. One that takes more iterations, or switches a bus this often, is solved
# alone. More spares a few that, and keeps the other lanes waiting.
BATCH_ITERATIONS, BATCH_PATIENCE = 12, 5

# Remote reactive slack.
WEAK = 0.5  # a bus's effect on its own voltage over the best bus's; higher clamps fewer buses
REACH = 0.01  # p.u. of voltage: a longer pull is not linear enough, and is left to a clamp
MAX_PULLS = 8  # on one bus: more avoids a few clamps, for an iteration each
PULL_OVERSHOOT = 0.05  # share of a pull: more ends sooner, and wastes reactive power

# Sensitivities. A saturated unit is this far (in p.u.) past its limit when it half ignores its
# set-point. At zero, gradients are exact but blind to a step that would free the unit.
SATURATION_SCALE = 0.2


def mismatch_tolerance(buses: int) -> float:
    """In p.u., for the sum over all buses. It grows with their rounding errors."""
    return 1e-7 + 2e-11 * buses


class Accuracy(NamedTuple):
    """How much mismatch a power flow may leave, in return for fewer iterations."""

    patience: int = 8  # switches of one bus, after which it stays: fewer ends a cycle sooner
    harmless: float = 0.0  # p.u. of reactive mismatch that are not worth a switch
    share: float = 0.0  # the same, as a share of the mismatch that stays in any case
    rough: bool = False  # the iterations too may end that far short
    mismatch_allowed: bool = False  # a regulator that cycles may end beyond its reactive limit
    stalls: int = MAX_ITERATIONS  # steps that fail to lower the mismatch, after which it gives up

    def leeway(self, staying: float) -> float:
        return max(self.harmless, self.share * staying) if self.rough else 0.0
