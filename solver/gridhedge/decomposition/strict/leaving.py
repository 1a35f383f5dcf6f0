"""Choosing the outages and limits that the search stops trying to keep."""

import logging
from collections import Counter

import numpy as np

from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.search import WHOLE, Group, Search

_log = logging.getLogger(__name__)


class Leaver:
    """Leaves the worst of the constraints that stay violated, a few at a time.

    This is a heuristic for the largest feasible subset. Trials later undo its mistakes.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._stuck, self._idle = Counter[Group](), Counter[Group]()
        self._least: dict[Group, float] = {}

    def after_step(self) -> None:
        search, due = self._search, {}
        beyond = {
            (k, WHOLE if k not in search.left else limit)
            for (k, limit), excess in search.expected.items()
            if excess > 0 and excess > 0.5 * search.accepted(limit)
        }
        for group, before in search.before.items():
            if group in search.staying or not self._broken(group):
                self._forget(group)
                continue
            stuck = group in beyond and search.predicted[group] > tuning.STUCK_SHARE * before
            self._stuck[group] = self._stuck[group] + 1 if stuck else 0
            fell = before < 0.7 * self._least.get(group, np.inf)
            self._least[group] = before if fell else self._least[group]
            self._idle[group] = 0 if fell else self._idle[group] + 1
            if self._stuck[group] >= tuning.STUCK_STEPS or self._idle[group] > tuning.PATIENCE:
                due[group] = search.predicted[group]
        outages = {group: excess for group, excess in due.items() if group[1] == WHOLE}
        on_trial = {group: x for group, x in outages.items() if search.factors.get(group[0], 1) < 1}
        outages = on_trial or outages
        worst = max(outages.values(), default=0.0)
        for group in due:
            if group[1] != WHOLE:
                search.staying.add(group)
            elif outages.get(group, -1.0) >= tuning.WORST_SHARE * worst:
                self.leave(group[0])
            else:
                continue
            self._forget(group)
            search.promised, search.steps = np.inf, 0
            search.radius = max(search.radius, tuning.RESTART_RADIUS)
        # An outage with no model can be neither helped nor found stuck.
        for k in search.centre.doubtful() - search.left:
            if k in search.centre.excess and not search.centre.excess[k]:
                self.leave(k)

    def leave(self, k: int) -> None:
        """The limits that held it back stay violated, as do those too many to have had a model."""
        search = self._search
        search.left.add(k)
        modelled, outcome = search.centre.excess.get(k, {}), search.centre.outages.get(k)
        limits = [
            limit
            for limit in modelled
            if (k, limit) in search.centre.limit_prices and modelled[limit] > 0
        ]
        limits += (
            [] if outcome is None else [x for x in outcome.limits.tolist() if x not in modelled]
        )
        search.staying.update((k, limit) for limit in limits)
        _log.info("Contingency %s is left for now.", search.problem.case.outages[k].label)

    def _broken(self, group: Group) -> bool:
        (k, limit), centre = group, self._search.centre
        if limit == WHOLE:
            return k not in centre.outages or centre.outages[k].severity > tuning.ACCEPTED
        return centre.excess.get(k, {}).get(limit, 0.0) > self._search.accepted(limit)

    def _forget(self, group: Group) -> None:
        for each in (self._stuck, self._idle, self._least):
            each.pop(group, None)
