"""What an analysis keeps of each power flow."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from gridhedge.analysis.flows import PowerFlows, Solution
from gridhedge.analysis.limits import Readings, bounds, excess, on_rating, tolerances
from gridhedge.analysis.tuning import (
    CLEARLY_MORE_LOADING,
    CLEARLY_MORE_VOLTAGE,
    OVERLOAD_TOLERANCE,
    VOLTAGE_TOLERANCE,
)
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.limits import KINDS, Limit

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
    """The result of one power flow, in p.u. Flows and voltages are NaN if it diverged."""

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
    cycled: int = -1  # a bus whose regulator kept switching, which is a sign of voltage collapse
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
        """It has no solution, or one past the point of collapse."""
        return self.reached < 1 or (self.cycled >= 0 and not self.secure)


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
        outcome = _outcome(base, before, flows.setpoints)
        return cls(
            flows.setpoints, flows.as_filed, base.state.point, before, outcome, {}, *extremes
        )

    def add(self, contingency: int, solution: Solution) -> Readings:
        readings = Readings.of(solution.flow.network, solution.state, self.before)
        self.outages[contingency] = _outcome(solution, readings, self.point, self)
        if solution.converged:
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
    readings = Readings.of(solution.flow.network, solution.state, analysis.before)
    return _outcome(solution, readings, analysis.point, analysis)


def _outcome(
    solution: Solution, readings: Readings, before: OperatingPoint, known: Outcomes | None = None
) -> Outcome:
    network, point = solution.flow.network, solution.state.point
    case = network.case
    load_lost = float(network.load.real[network.dark].clip(0).sum()) + network.removed_load
    generation_lost = float(before.p[case.generators.in_service & ~network.on].sum())
    responding = network.on
    if network.changes:
        responding = network.on & ~network.changes.held
        generation_lost += float((before.p - point.p)[network.on & ~responding].sum())
    lost = load_lost, generation_lost
    if solution.reached < 1:
        weakest = int(np.nan_to_num(before.v - readings.v, nan=-np.inf).argmax())
        limit, value = KINDS * weakest + Limit.LOW_VOLTAGE, float(point.v[weakest])
        return Outcome(
            Status.DIVERGED, *lost, worst_limit=limit, worst_value=value, reached=solution.reached
        )
    if short := solution.shortfall:
        limit = KINDS * solution.flow.slack + (Limit.SHORTFALL if short > 0 else Limit.SURPLUS)
        return Outcome(Status.DIVERGED, *lost, worst_limit=limit, worst_value=abs(short))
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
        cycled=solution.cycled,
        **worst,
    )


def inherited(case: Case, limits: Ints, after: Floats, before: Readings) -> Bools:
    """Which of these the base case breaks already, both as normal and as emergency limits."""
    was, bound = before.worse_end(limits), bounds(case, limits)
    broken = [
        excess(limits, was, each) > tolerances(limits, each)
        for each in (bound, bounds(case, limits, emergency=False))
    ]
    clearly = np.where(on_rating(limits), CLEARLY_MORE_LOADING * bound, CLEARLY_MORE_VOLTAGE)
    return broken[0] & broken[1] & (excess(limits, after, was) < clearly)
