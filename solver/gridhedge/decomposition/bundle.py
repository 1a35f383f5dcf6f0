"""The default master strategy: sensitivity cuts around the best dispatch, with a proximal term."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.contingency.evaluator import CutRequest, Evaluation
from gridhedge.contingency.warm_starts import StateStart
from gridhedge.decomposition.dispatch import Dispatch, RecourseTerm
from gridhedge.decomposition.inherited_overloads import InheritedOverloads
from gridhedge.decomposition.strategy import Termination, describe_step
from gridhedge.decomposition.tuning import (
    BINDING_PRICE,
    CONVERGED,
    FIRST_PROXIMAL,
    FIRST_WEIGHT,
    GOOD_STEP,
    LARGE_PROMISE,
    MAX_AGE,
    MAX_DIRECTIONS,
    MAX_ENTRIES,
    MAX_STALLS,
    MAX_STATE_STARTS,
    POOR_STEP,
    PROXIMAL_FACTOR,
    TIGHT_EXCESS,
    TOLERANCE,
    TYPICAL_EXCESS,
    WEIGHT_FACTOR,
)
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import describe
from gridhedge.opf.margins import MarginPrice
from gridhedge.opf.master import MasterSolution, MasterSpec, Restart
from gridhedge.opf.recourse import Cut, setpoints
from gridhedge.scoring.penalties import SECURE_PENALTY
from gridhedge.scoring.score import contingency_weight

_log = logging.getLogger(__name__)
_ELSEWHERE = -1  # in place of a dispatch's number, for a cut from an earlier study


@dataclass(eq=False)
class _Entry:
    id: int
    cut: Cut
    dispatch: int  # where it was made
    worth: float  # $/h, unweighted: what it predicted there, or later what it held back
    excess: float = np.inf  # the cut's, where it was made
    binding: bool = True
    age: int = 0


@dataclass(frozen=True, eq=False)
class MasterStart:
    """An earlier answer on the same grid, and the cuts that held it in place."""

    point: OperatingPoint
    cuts: Sequence[Cut]


class BundleStrategy:
    """A proximal bundle method. The problem is not convex, so cuts hold only near where they
    were made: they are made again at each new point, and old ones are lowered or dropped."""

    def __init__(self, case: Case, weight: float, start: MasterStart | None = None) -> None:
        self._case, self._last_weight = case, weight
        self.weight = min(weight, FIRST_WEIGHT * contingency_weight(case))
        self.oldest = 0
        self._entries: dict[int, list[_Entry]] = {}
        self._newest: dict[int, int] = {}  # the last dispatch that each contingency met
        self._idle: dict[int, int] = {}  # master solves since one of its cuts was binding
        self._patience: dict[int, int] = {}  # how idle it may get: more each time it returns
        self._state_starts: dict[int, tuple[float, StateStart]] = {}  # each with its penalty
        self._crowded_out: dict[int, float] = {}  # penalties whose cuts found no room
        self._thorough: set[int] = set()
        self._base_scores: dict[int, float] = {}  # of each dispatch, without its contingencies
        self._asked = _ELSEWHERE, set[tuple[int, int]]()  # a centre, with outages and their limits
        self._ids = count()
        self._restart: Restart | None = None
        self._proximal = self._first_proximal = 0.0
        self._centre: Dispatch | None = None
        self._cuts: dict[int, Cut] = {}  # those of the last proposal
        self._margins: list[MarginPrice] = []  # the same
        self._step: tuple[int, float] | None = None  # the last dispatch and its promised gain
        self._new_penalty = 0.0  # weighted penalty of contingencies that have newly become active
        self._news = defaultdict[int, float](float)  # the same by dispatch, until it is judged
        self._stalls, self._settled = 0, True
        self.termination: Termination = "converged"
        self.stationarity: float | None = 0.0  # with no cut, the ACOPF's optimum stands
        self._best_at_restart = np.inf
        self._promise = _ELSEWHERE, np.inf  # the last centre, and what a step from there may gain
        self._lost = 0.0  # what the last step promised, if it made things worse
        self._start = start if start and start.cuts else None  # until its cuts are proposed
        self._warm_started = False  # the last proposal had them

    def first(self) -> MasterSpec:
        return MasterSpec()

    def learn(self, dispatch: Dispatch, evaluation: Evaluation) -> None:
        k = evaluation.contingency
        if k not in self._entries and evaluation.cuts:
            news = evaluation.summary.penalty - self._crowded_out.pop(k, 0.0)
            self._news[dispatch.number] += self.weight * max(news, 0.0)
            self._entries[k], self._idle[k] = [], 0
            self._patience[k] = 4 * self._patience.get(k, 1)
        if evaluation.state_start:
            self._state_starts[k] = evaluation.summary.penalty, evaluation.state_start
            if len(self._state_starts) > MAX_STATE_STARTS:
                del self._state_starts[
                    min(self._state_starts, key=lambda each: self._state_starts[each][0])
                ]
        if k in self._entries:
            self._newest[k] = max(self._newest.get(k, _ELSEWHERE), dispatch.number)
            values = setpoints(dispatch.point)
            self._entries[k] += [
                _Entry(next(self._ids), c, dispatch.number, c.penalty(values), c.excess(values))
                for c in evaluation.cuts
            ]

    def active(self) -> list[int]:
        return list(self._entries)

    def unmodelled(self, centre: Dispatch) -> list[int]:
        """A cut from a failed step says little of the centre, so the next would fail alike."""
        if self._asked[0] != centre.number:
            self._asked = centre.number, set()
        asked, found = self._asked[1], []
        for k, entries in sorted(self._entries.items()):
            here = {
                x for e in entries if e.dispatch == centre.number for x in e.cut.direction.limits
            }
            chiefs = {
                e.cut.direction.chief for e in entries if e.dispatch > centre.number and e.binding
            }
            if new := {(k, limit) for limit in chiefs - here} - asked:
                asked |= new
                found.append(k)
        return found

    def cut_requests(self, contingencies: Sequence[int]) -> dict[int, CutRequest]:
        cut_requests = {k: CutRequest(thorough=True) for k in self._thorough & {*contingencies}}
        for k in self._entries.keys() & contingencies:
            ranked = sorted(self._entries[k], key=lambda entry: (not entry.binding, -entry.id))
            wanted = [entry for entry in ranked if entry.binding] or ranked[:1]
            directions = [entry.cut.direction for entry in wanted[:MAX_DIRECTIONS]]
            start = self._state_starts[k][1] if k in self._state_starts else None
            cut_requests[k] = CutRequest(directions, start, thorough=k in self._thorough)
        return cut_requests

    def can_improve(self, estimates: Mapping[int, float], least: float = 0.0) -> bool:
        best = min(estimates.values())
        finest = TOLERANCE * abs(best)
        tolerance = max(least * abs(best), finest)
        self._judge_step(estimates, tolerance, finest)
        news, self._news = self._news, defaultdict(float)
        self._new_penalty += sum(news.values())
        # What only a failed step broke is no reason to take longer ones.
        if news[min(estimates, key=estimates.__getitem__)] > 100 * tolerance:
            self._proximal = min(self._proximal, self._first_proximal)
        if self._new_penalty > tolerance:
            self._settled, self._stalls, self._new_penalty = False, 0, 0.0
        if self._settled and self._centre and self._best_at_restart - best > 20 * tolerance:
            self._best_at_restart = best
            self._begin_again()
        if self._settled and self._centre and self.weight < self._last_weight:
            self._raise_weight(estimates, tolerance)
        return not self._settled or self._start is not None

    def propose(self, best: Dispatch, inherited: InheritedOverloads | None = None) -> MasterSpec:
        assert self._restart is not None
        self._centre = best
        self._prune(best)
        values, self._cuts = setpoints(best.point), {}
        for k in sorted(self._entries):
            for entry in self._entries[k]:
                self._cuts[entry.id] = _lowered(entry, values, best.penalties[k])
        self._keep_to_size(values)
        restart, self._warm_started = replace(self._restart, point=best.point), bool(self._start)
        if self._start:
            restart = replace(restart, point=self._start.point)
            self._use_start_cuts(self._start.cuts)
            self._start, self._settled = None, False
        self._margins = inherited.prices(self.weight, self.active()) if inherited else []
        return MasterSpec(
            weight=self.weight,
            cuts=self._cuts,
            restart=restart,
            proximal=self._proximal,
            margin_prices=self._margins,
        )

    def adopt(self, solution: MasterSolution, dispatch: Dispatch) -> None:
        self._restart = solution.restart
        self._base_scores[dispatch.number] = dispatch.cost + dispatch.base_penalty
        if self._centre is None:
            price = abs(dispatch.cost) / max(np.abs(dispatch.point.p).sum(), 1e-6)
            self._proximal = self._first_proximal = FIRST_PROXIMAL * max(price, self._case.base_mva)
            return
        _log.info(describe_step(self._case, self._centre, dispatch))
        if not self._warm_started:  # cuts of another case promise nothing about this one
            self._step = dispatch.number, self._model(self._centre) - self._model(dispatch)
        terms, values = [], setpoints(dispatch.point)
        for k, entries in self._entries.items():
            used = [(entry, self._cuts[entry.id]) for entry in entries if entry.id in self._cuts]
            level = max((cut.penalty(values) for _, cut in used), default=0.0)
            for entry, cut in used:
                price, entry.age = solution.cut_prices[entry.id], entry.age + 1
                priced = price > BINDING_PRICE * self.weight * cut.slopes[0]
                # Where relief is next to free, a cut holds the answer in place at no price.
                nearer = replace(cut, constant=cut.constant + TIGHT_EXCESS)
                entry.binding = priced or nearer.penalty(values) > level
                entry.worth = TYPICAL_EXCESS * price / self.weight
                if priced:
                    terms.append(self._term(entry.cut, price))
            self._idle[k] = 0 if any(entry.binding for entry in entries) else self._idle[k] + 1
        dispatch.terms = terms

    def use_nlp(self, contingencies: Sequence[int]) -> bool:
        if self._thorough.issuperset(contingencies):
            return False
        self._thorough.update(contingencies)
        for k in contingencies:
            self._entries[k], self._idle[k] = [], 0
            self._newest.setdefault(k, _ELSEWHERE)
            self._patience.setdefault(k, 4)
        self._begin_again()
        return True

    def reject(self) -> None:
        self._proximal, self._stalls = 4 * self._proximal, self._stalls + 3
        self._settled, self.termination = self._stalls >= MAX_STALLS, "master failed"
        self._restart = self._restart and replace(self._restart, iterate=None)

    def _use_start_cuts(self, cuts: Sequence[Cut]) -> None:
        """For one master solve, use these cuts for their contingencies. That makes those active,
        so that their cuts are made again for this case at the next point."""
        owners = {cut.contingency for cut in cuts}
        self._cuts = {i: cut for i, cut in self._cuts.items() if cut.contingency not in owners}
        for k in sorted(owners):
            self._entries[k], self._idle[k] = [], 0
            self._newest.setdefault(k, _ELSEWHERE)
            self._patience.setdefault(k, 4)
        for cut in cuts:
            entry = _Entry(next(self._ids), cut, _ELSEWHERE, 0.0, age=MAX_AGE)
            self._entries[cut.contingency].append(entry)
            self._cuts[entry.id] = cut

    def _judge_step(self, estimates: Mapping[int, float], tolerance: float, finest: float) -> None:
        """Shorten the next step if the last one did not keep its promise, and lengthen it if so."""
        if self._step is None or self._centre is None:
            return
        (number, promised), self._step = self._step, None
        if not estimates.keys() >= {self._centre.number, number}:  # one of them is infeasible
            self._stalls = 0 if number in estimates else self._stalls + 1
            self._settled, self.termination = self._stalls >= MAX_STALLS, "stalled"
            return
        gained = estimates[self._centre.number] - estimates[number]
        _log.info("Step %d gained %.2f $/h of score, of %.2f promised.", number, gained, promised)
        # A heavy proximal term shrinks the promise in proportion, which proves nothing.
        unhindered = promised * max(self._proximal / self._first_proximal, 1.0)
        if self._promise[0] == self._centre.number:  # failed steps since have only added cuts
            unhindered = min(unhindered, max(self._promise[1], promised))
        self._promise = self._centre.number, unhindered
        # Nor does a promise that one far step has wiped out: its cuts need not hold here.
        doubtful = unhindered >= CONVERGED * finest or self._lost > LARGE_PROMISE * finest
        self.termination = "stalled" if doubtful else "converged"
        self.stationarity = TOLERANCE * max(unhindered, 0.0) / finest if finest else 0.0
        self._lost = promised if gained < 0 else 0.0
        if gained > GOOD_STEP * promised or promised < tolerance:
            self._proximal = max(self._proximal / PROXIMAL_FACTOR, 1e-2 * self._first_proximal)
        elif gained < POOR_STEP * promised:
            self._proximal *= PROXIMAL_FACTOR if gained < 0 else 1.5
        self._stalls = 0 if gained > tolerance else self._stalls + 1
        self._settled = promised < tolerance or self._stalls >= MAX_STALLS

    def _raise_weight(self, estimates: Mapping[int, float], tolerance: float) -> None:
        """Unless the best dispatch has too little penalty left for any weight to matter."""
        best = min(estimates, key=estimates.__getitem__)
        penalty = (estimates[best] - self._base_scores.get(best, 0.0)) / self.weight
        if self._last_weight * penalty > tolerance:
            self.weight = min(WEIGHT_FACTOR * self.weight, self._last_weight)
            self._settled, self._stalls, self.oldest = False, 0, best

    def _begin_again(self) -> None:
        """Stale cuts and short steps can hold the search at a kink: shed both."""
        self._settled, self._stalls = False, 0
        self._proximal = min(self._proximal, self._first_proximal) / 4
        for entries in self._entries.values():
            for entry in entries:
                entry.age = MAX_AGE

    def _prune(self, centre: Dispatch) -> None:
        for k, entries in list(self._entries.items()):
            entries[:] = [
                entry
                for entry in entries
                if entry.dispatch in (centre.number, self._newest[k])
                or (entry.binding and entry.age < MAX_AGE)
            ]
            idle = self._idle[k] > self._patience[k] and not centre.penalties[k] > SECURE_PENALTY
            if idle or not entries:
                del self._entries[k]

    def _keep_to_size(self, values: Floats) -> None:
        """Leave the least useful cuts out of the proposal, as if they had not bound. A
        contingency with none in it is no longer active."""
        entries = [entry for each in self._entries.values() for entry in each]
        entries.sort(key=lambda e: (-max(e.worth, self._cuts[e.id].penalty(values)), -e.id))
        sizes = np.cumsum([len(entry.cut.setpoints) for entry in entries])
        left_out: dict[int, float] = {}
        for entry in entries[int(np.searchsorted(sizes, MAX_ENTRIES)) + 1 :]:
            entry.binding, k = False, entry.cut.contingency
            left_out[k] = max(left_out.get(k, 0.0), self._cuts.pop(entry.id).penalty(values))
        kept = {cut.contingency for cut in self._cuts.values()}
        self._crowded_out |= {k: each for k, each in left_out.items() if k not in kept}
        self._entries = {k: each for k, each in self._entries.items() if k in kept}

    def _model(self, dispatch: Dispatch) -> float:
        values, worst = setpoints(dispatch.point), dict[int, float]()
        for cut in self._cuts.values():
            worst[cut.contingency] = max(worst.get(cut.contingency, 0.0), cut.penalty(values))
        margins = sum(each.cost(dispatch.base.overload) for each in self._margins)
        return dispatch.cost + dispatch.base_penalty + margins + self.weight * sum(worst.values())

    def _term(self, cut: Cut, price: float) -> RecourseTerm:
        on_unit = cut.setpoints < len(self._case.generators)
        element = describe(self._case, cut.direction.chief)
        push = price * cut.gradient[on_unit]
        return RecourseTerm(cut.contingency, element, price, cut.setpoints[on_unit], push, cut)


def _lowered(entry: _Entry, values: Floats, actual: float) -> Cut:
    """Its cut, shifted so as not to exceed the actual penalty at these set-points.

    Shifted by just that much, it would bar any step toward where it was made, though it is known
    to be wrong here. So it goes down by its error again, to allow up to half of that way.
    """
    cut = entry.cut
    if not cut.penalty(values) > actual:
        return cut
    error = cut.excess(values) - ((actual - cut.intercepts) / cut.slopes).min()
    more = min(error, max(entry.excess - cut.excess(values), 0.0) / 2)
    return replace(cut, constant=cut.constant - error - more)
