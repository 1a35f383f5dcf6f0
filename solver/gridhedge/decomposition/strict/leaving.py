"""Choosing the outages and limits that the search stops trying to keep."""

import logging
from collections import Counter, defaultdict

import numpy as np

from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.search import WHOLE, Group, Search

_log = logging.getLogger(__name__)


class StuckConstraints:
    """Finds the constraints that stay violated, step after step."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._stuck, self._idle = Counter[Group](), defaultdict[Group, float](float)
        self._last: dict[Group, float] = {}
        self._least: dict[Group, float] = {}

    def after_step(self) -> dict[Group, float]:
        """Each one that is stuck, with its excess."""
        search, step, found = self._search, self._search.step, {}
        for group, before in step.before.items():
            if group in search.staying or not self._broken(group):
                for each in (self._stuck, self._idle, self._least):
                    each.pop(group, None)
                continue
            if step.after[group] <= max(tuning.STUCK_SHARE * before, 1e-7):
                self._stuck[group] = 0
            elif step.unhindered:
                self._stuck[group] += 1
            if before < 0.7 * self._least.get(group, np.inf):
                self._least[group], self._idle[group] = before, 0
            # An outage that was secure is worth a longer wait, while it is on its way back.
            returning = group[0] in search.factors and before < self._last.get(group, 0.0)
            self._idle[group] += tuning.RETURNING if returning else 1
            if self._stuck[group] >= tuning.STUCK_STEPS or self._idle[group] > tuning.PATIENCE:
                found[group] = step.after[group]
        self._last = step.before
        # An outage with no model can be neither helped nor found stuck.
        bare = (
            k for k in search.centre.doubtful() - search.left if search.centre.excess.get(k) == {}
        )
        return found | {(k, WHOLE): np.inf for k in bare}

    def _broken(self, group: Group) -> bool:
        (k, limit), centre = group, self._search.centre
        if limit == WHOLE:
            return k not in centre.outages or centre.outages[k].severity > tuning.ACCEPTED
        return centre.excess.get(k, {}).get(limit, 0.0) > self._search.problem.accepted(limit)


def leave_outages(search: Search, stuck: dict[Group, float]) -> None:
    """Leave the worst of them: the others may be their victims.

    This is a heuristic for the largest feasible subset. Trials later undo its mistakes.
    """
    worst = max((x for x in stuck.values() if np.isfinite(x)), default=0.0)
    for (k, _), excess in stuck.items():
        if excess >= tuning.WORST_SHARE * worst:
            search.left.add(k)
            _log.info("Contingency %s is left for now.", search.problem.case.outages[k].label)
    if stuck:
        search.steps, search.radius = 0, max(search.radius, tuning.WIDE_RADIUS)


def leave_limits(search: Search, stuck: dict[Group, float]) -> None:
    """Let those violations of outages that are already left stay."""
    if limits := {group for group in stuck if group[1] != WHOLE}:
        search.staying |= limits
        search.promised, search.steps = np.inf, 0
        search.radius = max(search.radius, tuning.RESTART_RADIUS)
