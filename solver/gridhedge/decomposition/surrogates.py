"""The paper's master strategy: a quartic surrogate on each failed element (its Algorithm 3)."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from gridhedge.contingency.evaluator import Evaluation
from gridhedge.decomposition.dispatch import Dispatch, RecourseTerm
from gridhedge.decomposition.inherited_overloads import InheritedOverloads
from gridhedge.decomposition.strategy import Termination, describe_step
from gridhedge.decomposition.tuning import (
    FALL,
    FALL_GAIN,
    IDLE_FALLS,
    LEAST_GROWTH,
    LEAST_POWER_MVA,
    MAX_ROUNDS,
    TOLERANCE,
)
from gridhedge.grid.case import Case
from gridhedge.grid.limits import branch_name, unit_name
from gridhedge.opf.master import MasterSolution, MasterSpec, Restart
from gridhedge.opf.recourse import Surrogate
from gridhedge.scoring.penalties import SECURE_PENALTY

_log = logging.getLogger(__name__)


class SurrogateStrategy:
    """A coefficient falls only slowly, and only while the score does: it would vanish once its
    outage is hedged, and the loop cycle.

    A new surrogate is fitted to the unhedged penalty, and so hedges far too much. Most of the
    gain comes from the falls that follow it.
    """

    def __init__(self, case: Case, weight: float) -> None:
        self._case, self.weight = case, weight
        self._surrogates: dict[int, Surrogate] = {}
        self._restart: Restart | None = None
        self._changed, self._rounds = False, 0
        self._falls: dict[int, tuple[Surrogate, Dispatch]] = {}  # until their round is judged
        self._idle_rounds = 0
        # Rounds are compared from this dispatch on, the first that is hedged against every known
        # outage. An earlier one looks too good until it has met them, and may do so by far.
        self._compared_from = 0
        self._discovered = False  # an outage since the last master was proposed
        self._last: list[Dispatch] = []  # two, until the step between them is in the log
        self.oldest = 0
        self.termination: Termination = "converged"
        self.stationarity: float | None = None  # surrogates are no model of the penalties

    def first(self) -> MasterSpec:
        return MasterSpec("quadratic", lazy_limits=False)

    def learn(self, dispatch: Dispatch, evaluation: Evaluation) -> None:
        k, recourse = evaluation.contingency, evaluation.recourse
        outage = self._case.outages[k]
        elements = [(True, unit) for unit in outage.generators]
        elements += [(False, 2 * branch + side) for branch in outage.branches for side in (0, 1)]
        known = self._surrogates.get(k)
        if not elements or (recourse <= SECURE_PENALTY and known is None):
            return
        element = max(elements, key=lambda each: abs(_power(dispatch, *each)))
        power = abs(_power(dispatch, *element))
        if power * self._case.base_mva < LEAST_POWER_MVA:
            return
        value = known.coefficient * power**4 if known else 0.0
        surrogate = Surrogate(k, *element, max(recourse, FALL * value) / power**4)
        self._falls.pop(k, None)
        if recourse > max(LEAST_GROWTH * value, SECURE_PENALTY):
            matters = self._update(surrogate, dispatch)
            self._discovered |= matters and known is None
        elif recourse < FALL * value:
            self._falls[k] = surrogate, dispatch

    def active(self) -> list[int]:
        return list(self._surrogates)

    def unmodelled(self, centre: Dispatch) -> list[int]:
        return []

    def cut_requests(self, contingencies: Sequence[int]) -> None:
        return None

    def can_improve(self, estimates: Mapping[int, float], least: float = 0.0) -> bool:
        if len(self._last) > 1:
            self._judge(self._last.pop(0), self._last[0], estimates)
        while self._falls and self._idle_rounds < IDLE_FALLS:
            self._update(*self._falls.popitem()[1])
        if self._changed:
            self.termination = "stalled"  # unless a master solve follows
        return self._changed and self._rounds < MAX_ROUNDS

    def propose(self, best: Dispatch, inherited: InheritedOverloads | None = None) -> MasterSpec:
        self._changed, self._rounds = False, self._rounds + 1
        if self._discovered:
            self._discovered, self._compared_from = False, self._last[-1].number + 1
        surrogates = [self._surrogates[k] for k in sorted(self._surrogates)]
        return MasterSpec("quadratic", False, self.weight, surrogates, restart=self._restart)

    def adopt(self, solution: MasterSolution, dispatch: Dispatch) -> None:
        self._restart, self.termination = solution.restart, "converged"
        self._last = [*self._last[-1:], dispatch]
        dispatch.terms = [self._term(dispatch, each) for each in self._surrogates.values()]

    def use_nlp(self, contingencies: Sequence[int]) -> bool:
        return False

    def reject(self) -> None:
        self._restart, self.termination = None, "master failed"

    def _update(self, surrogate: Surrogate, dispatch: Dispatch) -> bool:
        """Returns whether it weighs enough at this dispatch to be worth a master solve."""
        self._surrogates[surrogate.contingency] = surrogate
        power = abs(_power(dispatch, surrogate.on_generator, surrogate.element))
        matters = self.weight * surrogate.coefficient * power**4 > TOLERANCE * abs(dispatch.cost)
        self._changed |= matters
        return matters

    def _judge(self, before: Dispatch, after: Dispatch, estimates: Mapping[int, float]) -> None:
        """Count the rounds in a row that have not lowered the score."""
        gained = estimates.get(before.number, np.nan) - estimates.get(after.number, np.nan)
        _log.info("%s It gained %.2f $/h.", describe_step(self._case, before, after), gained)
        earlier = (x for n, x in estimates.items() if self._compared_from <= n < after.number)
        lead = min(earlier, default=np.inf) - estimates.get(after.number, np.inf)
        pays = lead > FALL_GAIN * TOLERANCE * abs(after.cost)
        self._idle_rounds = 0 if pays else self._idle_rounds + 1

    def _term(self, dispatch: Dispatch, surrogate: Surrogate) -> RecourseTerm:
        k, element = surrogate.contingency, surrogate.element
        power = _power(dispatch, surrogate.on_generator, element)
        slope = 4 * self.weight * surrogate.coefficient * abs(power) ** 2
        if surrogate.on_generator:
            name, units = f"output of {unit_name(self._case, element)}", np.array([element])
        else:
            name, units = f"flow on {branch_name(self._case, element // 2)}", np.empty(0, np.int64)
        push = np.full(len(units), slope * power.real)
        return RecourseTerm(k, name, slope * abs(power), units, push)


def _power(dispatch: Dispatch, on_generator: bool, element: int) -> complex:
    if on_generator:
        return complex(dispatch.point.p[element], dispatch.point.q[element])
    return complex(dispatch.base.flows[element % 2, element // 2])
