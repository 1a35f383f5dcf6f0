"""What an analysis keeps of each power flow."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings, bounds, excess, on_rating, tolerances
from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import (
    CLEARLY_MORE_LOADING,
    CLEARLY_MORE_MVAR,
    CLEARLY_MORE_VOLTAGE,
    OVERLOAD_TOLERANCE,
    VOLTAGE_TOLERANCE,
)
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import KINDS, Limit, on_unit

BASE = -1  # in place of a contingency's position
_NO_POSITIONS, _NO_VALUES = np.empty(0, dtype=np.int64), np.empty(0)


class Status(IntEnum):
    """Studies store these numbers."""

    SECURE = 1
    LOAD_LOST = 2
    VIOLATED = 3
    DIVERGED = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one power flow, in p.u. If it diverged, flows and voltages are NaN, or are
    those of the separate networks that have a solution."""

    status: int
    load_lost: float
    generation_lost: float
    picked_up: float = np.nan  # by the units that respond
    loading: float = np.nan  # the worst flow over its rating
    v_min: float = np.nan
    v_max: float = np.nan
    severity: float = np.inf  # the worst excess over its tolerance: above 1 is a violation
    # The worst broken limit by that measure. With no solution, it is the voltage that had fallen
    # most, or a balance limit whose value is the power that the responding units cannot cover.
    worst_limit: int = -1
    worst_value: float = np.nan
    limits: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # broken, and listed
    values: Floats = field(default_factory=lambda: np.empty(0))
    reached: float = 1.0  # the share of the outage that has a solution
    # The actions that were taken, as in `Actions`. All above is of the state after them.
    action_kind: Ints = field(default_factory=lambda: _NO_POSITIONS)
    action_element: Ints = field(default_factory=lambda: _NO_POSITIONS)
    action_before: Floats = field(default_factory=lambda: _NO_VALUES)
    action_after: Floats = field(default_factory=lambda: _NO_VALUES)
    first_loading: float = np.nan  # before them, in a run that has actions

    @property
    def secure(self) -> bool:
        """It has a solution within all limits, though load may be cut off."""
        return self.status <= Status.LOAD_LOST

    @property
    def collapsed(self) -> bool:
        """Only a part of the outage has a solution."""
        return self.reached < 1

    @property
    def inherited(self) -> bool:
        """It breaks no limit but those that the base case breaks, and none clearly more."""
        return self.status == Status.VIOLATED and not len(self.limits)

    @property
    def cause(self) -> str:
        """Why it has no solution."""
        if self.status != Status.DIVERGED:
            return ""
        return "reserve" if self.worst_limit % KINDS >= Limit.SHORTFALL else "collapse"


@dataclass(eq=False)
class Extremes:
    """The highest value of each element over the outages, and the first outage that gives it."""

    value: Floats
    contingency: Ints

    @classmethod
    def empty(cls, count: int) -> "Extremes":
        return cls(np.full(count, -np.inf), np.full(count, BASE))

    def add(self, value: Floats, contingency: Ints | int) -> None:
        worse = (value > self.value) | ((value == self.value) & (contingency < self.contingency))
        np.copyto(self.value, value, where=worse)
        np.copyto(self.contingency, contingency, where=worse)

    def add_worst(self, values: Floats, contingencies: Ints) -> None:
        """`values` has a row for each contingency, and those rise."""
        worst = np.fmax.reduce(values)
        at = np.flatnonzero(worst >= self.value)
        first = np.zeros(len(worst), dtype=np.int64)
        first[at] = contingencies[(values[:, at] == worst[at]).argmax(axis=0)]
        self.add(worst, first)


@dataclass(eq=False)
class Outcomes:
    """The analysis of one dispatch, whole or in part."""

    setpoints: OperatingPoint
    as_filed: bool
    point: OperatingPoint  # of the base power flow
    before: Readings
    base: Outcome
    outages: dict[int, Outcome]
    flow: Extremes
    low_voltage: Extremes  # of minus the voltage
    high_voltage: Extremes

    @classmethod
    def begin(cls, flows: PowerFlows) -> "Outcomes":
        case, base = flows.case, flows.base
        before = Readings.of(base.flow.network, base.state)
        extremes = map(Extremes.empty, (len(case.branches), len(case.buses), len(case.buses)))
        outcome = _outcome(flows.whole_base, before, flows.setpoints)
        return cls(
            flows.setpoints, flows.as_filed, base.state.point, before, outcome, {}, *extremes
        )

    def add(self, contingency: int, solution: Solution) -> Readings:
        solved = solution.others or solution
        readings = Readings.of(solved.flow.network, solved.state, self.before)
        self.outages[contingency] = _outcome(solution, readings, self.point, self)
        if solved.converged:
            self.flow.add(readings.flow.max(axis=0), contingency)
            self.low_voltage.add(-readings.v, contingency)
            self.high_voltage.add(readings.v, contingency)
        return readings

    def merge(self, other: "Outcomes") -> None:
        """Take in another part of the same analysis. The order makes no difference."""
        self.outages |= other.outages
        for name in ("flow", "low_voltage", "high_voltage"):
            theirs = getattr(other, name)
            getattr(self, name).add(theirs.value, theirs.contingency)


def outcome_of(solution: Solution, analysis: Outcomes) -> Outcome:
    """Of a state after an outage, without adding it to the analysis."""
    solved = solution.others or solution
    readings = Readings.of(solved.flow.network, solved.state, analysis.before)
    return _outcome(solution, readings, analysis.point, analysis)


def _outcome(
    solution: Solution, readings: Readings, before: OperatingPoint, known: Outcomes | None = None
) -> Outcome:
    """`readings` are those of `solution.others`, if it has any."""
    if solution.others:
        return replace(
            _outcome(solution.others, readings, before, known), **_failure(solution, before)
        )
    network, point = solution.flow.network, solution.state.point
    case, responding = network.case, network.on
    stopped = case.generators.in_service & ~network.on & ~network.left_out[case.generators.bus]
    consumed, generation_lost = map(float, lost_with_units(case, before.p) @ stopped)
    load_lost = network.lost_load + consumed
    if network.changes:
        responding = network.on & ~network.changes.held
        generation_lost += float((before.p - point.p)[network.on & ~responding].sum())
    lost = load_lost, generation_lost
    if not solution.converged:
        return Outcome(
            load_lost=load_lost, generation_lost=generation_lost, **_failure(solution, before)
        )
    loading, v = float((readings.flow / network.rating).max(initial=0.0)), readings.v
    outside = np.fmax.reduce(np.maximum(network.v_min - v, v - network.v_max), initial=-np.inf)
    severity = max((loading - 1) / OVERLOAD_TOLERANCE, float(outside) / VOLTAGE_TOLERANCE)
    severity = max(severity, readings.other_severity(network))
    limits = readings.violations(network) if severity > 1 else np.empty(0, dtype=np.int64)
    status = Status.LOAD_LOST if load_lost else Status.SECURE
    status = Status.VIOLATED if len(limits) else status
    worst: dict[str, Any] = {}
    if len(limits):
        bound, values = bounds(case, limits, emergency=bool(known)), readings.at(limits)
        i = (excess(limits, values, bound) / tolerances(limits, bound)).argmax()
        worst = {"worst_limit": int(limits[i]), "worst_value": float(values[i])}
    if known and len(limits) and len(known.base.limits):
        limits = limits[~inherited(case, limits, readings.at(limits), known.before)]
    return Outcome(
        status,
        *lost,
        picked_up=float((point.p - before.p)[responding].sum()),
        loading=loading,
        v_min=float(np.fmin.reduce(v)),
        v_max=float(np.fmax.reduce(v)),
        severity=severity,
        limits=limits,
        values=readings.at(limits),
        **worst,
    )


def lost_with_units(case: Case, p: Floats) -> Floats:
    """A row for the load and one for the generation that are lost with each unit.

    One that can only consume is a dispatchable load.
    """
    consumes = case.generators.p_max <= 0
    return np.array([(-p).clip(0) * consumes, p * ~consumes])


def _failure(solution: Solution, before: OperatingPoint) -> dict[str, Any]:
    """The evidence for a power flow that has no solution."""
    network, v = solution.flow.network, solution.state.point.v
    if short := solution.shortfall:
        if solution.rest is not None:  # the rest of the outage adds to it
            short += np.sign(short) * max(np.sign(short) * solution.rest.real.sum(), 0.0)
        kind, value = Limit.SHORTFALL if short > 0 else Limit.SURPLUS, abs(short)
        limit = KINDS * solution.unbalanced_bus + kind
    else:
        # With no state to compare with, the weakest bus is the lowest.
        fall = (before.v if network.outage and solution.reached else 0.0) - v
        fall[np.isnan(Readings.of(network, solution.state).v)] = -np.inf
        limit, value = KINDS * int(fall.argmax()) + Limit.LOW_VOLTAGE, v[fall.argmax()]
    evidence = {"worst_limit": limit, "worst_value": float(value), "reached": solution.reached}
    return {"status": Status.DIVERGED, "severity": np.inf, **evidence}


def inherited(case: Case, limits: Ints, after: Floats, before: Readings) -> Bools:
    """Which of these the base case breaks already, both as normal and as emergency limits."""
    was, bound = before.worse_end(limits), bounds(case, limits)
    broken = [
        excess(limits, was, each) > tolerances(limits, each)
        for each in (bound, bounds(case, limits, emergency=False))
    ]
    others = np.where(on_unit(limits), CLEARLY_MORE_MVAR, CLEARLY_MORE_VOLTAGE)
    clearly = np.where(on_rating(limits), CLEARLY_MORE_LOADING * bound, others)
    return broken[0] & broken[1] & (excess(limits, after, was) < clearly)
