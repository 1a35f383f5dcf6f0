"""An outage with what follows it: corrective actions, or devices that follow their bands."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridhedge.analysis.actions import NO_ACTIONS, Actions, Moves
from gridhedge.analysis.bands import Follower, follow_bands, followers
from gridhedge.analysis.corrective import Correction, Corrector
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcome, Outcomes, outcome_of
from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import CLEARED, FIRST_STATES
from gridhedge.grid.case import Case, OperatingPoint, Operation, Outage
from gridhedge.grid.equipment.adjustable import Adjustable
from gridhedge.grid.equipment.settings import adjustables, with_settings
from gridhedge.grid.limits import SHORT_TERM
from gridhedge.grid.network import Network
from gridhedge.powerflow.equations import Equations


@dataclass(frozen=True, eq=False)
class Response:
    first: Solution  # straight after the outage
    final: Solution  # after the actions
    actions: Actions = NO_ACTIONS
    # With corrective actions, and a sound first state:
    moves: Moves | None = None
    correction: Correction | None = None  # its moves are the actions, if they clear the outage
    short_term: Outcome | None = None  # of the first state, by the limits that hold then


class Responder:
    """For one base point. `case` is the one that `flows` was made from.

    `known` has the actions of outages that were analysed before, by their labels.
    """

    def __init__(
        self, case: Case, flows: PowerFlows, known: Mapping[str, Actions] | None = None
    ) -> None:
        self._case, self.flows, self._known = case, flows, known or {}
        self._operation = case.operation or Operation()
        self._firsts: dict[Outage, Solution] = {}

    def respond(self, outage: Outage, solved: Solution | None = None) -> Response:
        """`solved` is the state straight after it, if that is known."""
        first = solved or self._straight_after(outage)
        if (actions := self._known.get(outage.label)) is not None:
            return self._repeated(first, actions)
        if self._operation.regulate:
            found = follow_bands(self._followers, first, lambda x: self._after(first, x))
            return Response(first, *found)
        if self._case.corrective and first.converged and outage.first is None:
            return self._corrected(first)
        return Response(first, first)

    def record(self, outcomes: Outcomes, contingency: int, response: Response) -> None:
        outcomes.add(contingency, response.final)
        if self._case.operation is None:
            return
        outcome = outcomes.outages[contingency]
        short, found = response.short_term, response.correction
        if short and found and found.severity <= 1:
            if not short.secure:
                outcome = replace(
                    outcome,
                    status=short.status,
                    limits=short.limits + SHORT_TERM,
                    values=short.values,
                    worst_limit=short.worst_limit + SHORT_TERM,
                    worst_value=short.worst_value,
                )
            outcome = replace(outcome, severity=max(short.severity, found.severity))
        first = response.first
        loading = (
            outcome_of(first, outcomes).loading if first is not response.final else outcome.loading
        )
        outcomes.outages[contingency] = with_actions(outcome, response.actions, loading)

    def _straight_after(self, outage: Outage) -> Solution:
        if (first := outage.first) is None:
            return self.flows.after(outage)
        if first not in self._firsts:
            room = max(FIRST_STATES // len(self._case.buses), 1)
            self._firsts = dict(list(self._firsts.items())[-room:])
            self._firsts[first] = self.respond(first).final
        before = self._firsts[first]
        return self.flows.then(before, outage) if before.converged else before

    def _after(self, first: Solution, actions: Actions) -> Solution:
        if not len(actions.kind):
            return first
        return self.flows.adjust(first, actions.kind, actions.element, actions.after)

    def _repeated(self, first: Solution, actions: Actions) -> Response:
        final = self._after(first, actions)
        if not (self._case.corrective and len(actions.kind)):
            return Response(first, final, actions)
        found = Correction(np.empty(0), final, outcome_of(final, self._base).severity, np.nan, {})
        short = outcome_of(under_short_term_limits(first), self._base)
        return Response(first, final, actions, None, found, short)

    def _corrected(self, first: Solution) -> Response:
        """Actions are taken only where they are needed, and clear the outage."""
        base, moves = self._base, Moves(first, self._operation.ramps, self._movable)
        plain = outcome_of(first, base)
        if plain.collapsed:
            return Response(first, first)
        if plain.severity <= CLEARED:
            none = Correction(np.zeros(len(moves.start)), first, plain.severity, -np.inf, {})
            return Response(first, first, NO_ACTIONS, moves, none, plain)
        short = outcome_of(under_short_term_limits(first), base)
        found = Corrector(self.flows, base.before, first, moves).run()
        if plain.secure or found.severity > 1:
            return Response(first, first, NO_ACTIONS, moves, found, short)
        return Response(first, found.solution, moves.actions(found.moves), moves, found, short)

    @cached_property
    def _base(self) -> Outcomes:
        return Outcomes.begin(self.flows)

    @cached_property
    def _movable(self) -> list[Adjustable]:
        return adjustables(self._case, self._operation.controls)

    @cached_property
    def _followers(self) -> list[Follower]:
        return followers(self._case, self._operation.regulate)[0]


def under_short_term_limits(solution: Solution) -> Solution:
    """The same state, whose network has the limits that hold until the actions are taken."""
    flow = copy(solution.flow)
    flow.network = network = copy(flow.network)
    network.case = case = network.case.short_term
    limits = Network(case, Outage(""), plain=True)
    network.rating, network.v_min, network.v_max = limits.rating, limits.v_min, limits.v_max
    return replace(solution, flow=flow)


def with_actions(outcome: Outcome, actions: Actions, first_loading: float) -> Outcome:
    kind, element, before, after = actions
    return replace(
        outcome,
        action_kind=kind,
        action_element=element,
        action_before=before,
        action_after=after,
        first_loading=first_loading,
    )


def actions_of(outcome: Outcome) -> Actions:
    return Actions(
        outcome.action_kind, outcome.action_element, outcome.action_before, outcome.action_after
    )


def regulated_base(
    case: Case, setpoints: OperatingPoint, as_filed: bool
) -> tuple[OperatingPoint, Actions, float]:
    """The set-points once the devices rest in the base case, their moves, and the first loading."""
    assert case.operation is not None
    equations = Equations(case)

    def moved(actions: Actions) -> OperatingPoint:
        return with_settings(setpoints, actions.kind, actions.element, actions.after)

    def solve(actions: Actions) -> Solution:
        return PowerFlows(case, equations, moved(actions), as_filed).base

    flows = PowerFlows(case, equations, setpoints, as_filed)
    actions = follow_bands(followers(case, case.operation.regulate)[0], flows.base, solve)[1]
    return moved(actions), actions, Outcomes.begin(flows).base.loading
