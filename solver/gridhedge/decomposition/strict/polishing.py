"""Lowering the cost, once the outages to secure are chosen."""

from gridhedge.analysis.outcomes import Status
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.search import Search
from gridhedge.decomposition.strict.trials import Verdict
from gridhedge.grid.limits import SHORT_TERM, both_ends


def keep_secure(search: Search, best: Candidate, verdicts: dict[int, Verdict]) -> None:
    """Make the search keep what is secure there, and the other limits of what is left."""
    search.reweighted, search.economic, search.left = False, True, best.doubtful()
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
