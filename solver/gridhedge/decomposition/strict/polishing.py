"""Lowering the cost, once the outages to secure are chosen."""

import numpy as np

from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.search import Search
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.grid.limits import SHORT_TERM, both_ends
from gridhedge.opf.master import MasterSolution


class Retreats:
    """Where the search goes back to, once it cannot regain an outage that was secure."""

    def __init__(self) -> None:
        self._sound: Candidate | None = None  # the last centre that kept the modelled limits
        self._objective = np.inf  # of the last such centre that it went back to
        self._to_the_best = 0

    @property
    def spent(self) -> bool:
        return self._to_the_best > tuning.RETREATS

    def after_step(self, search: Search) -> None:
        if search.within_limits:
            self._sound = search.centre

    def take(self, search: Search, best: Candidate) -> tuple[Candidate, float] | None:
        """A centre and a radius. None if only the best is left, and the search has rested there.

        With no idle worker, a cheaper centre than the best may never have met every outage.
        """
        sound, self._sound = self._sound, None
        least = tuning.RESTART_GAIN * search.problem.scale(best)
        if sound and sound.objective < min(best.objective, self._objective) - least:
            self._objective = sound.objective
            return sound, tuning.RETREAT_RADIUS
        if best.settled:
            return None
        self._to_the_best += 1
        return best, tuning.RETREAT_RADIUS / self._to_the_best**2


def keep_secure(search: Search, best: Candidate, verdicts: dict[int, Verdict]) -> None:
    """Make the search keep what is secure there, and the other limits of what is left."""
    search.reweighted, search.economic, search.left = False, True, best.doubtful()
    search.saturation_share = tuning.POLISH_SATURATION
    unsolved = {k for k in search.left if best.outages[k].status == Status.DIVERGED}
    search.held = search.left - unsolved - best.collapsed()
    search.factors = dict.fromkeys(best.outages.keys() - search.left, tuning.INCUMBENT_FACTOR)
    for k in search.held:
        limits = best.outages[k].limits.tolist()
        if len(limits) <= tuning.LIMITS_AN_OUTAGE:  # else there are too many to try
            limits = [verdicts[k].limit] if k in verdicts else []
        search.staying.update((k, end) for limit in limits for end in both_ends(limit % SHORT_TERM))


def worth_another_start(search: Search, first: Candidate, best: Candidate, rounds: int) -> bool:
    """The problem has local optima. Where outages are left, their costs would not compare."""
    dear = best.objective - first.objective > tuning.START_PREMIUM * search.problem.scale(best)
    quick = rounds * len(search.problem.case.buses) < tuning.START_WORK
    return dear and quick and best.settled and not search.left


def is_another_start(best: Candidate, found: MasterSolution) -> bool:
    """Where no unit's Mvar can move, the search would only come back to the same optimum."""
    return found.converged and np.abs(found.point.q - best.point.q).max() > tuning.START_MVAR
