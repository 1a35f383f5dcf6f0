"""The state from which every outage of a base point is solved.

An optimal base point has many voltages and regulators exactly at a limit, so the slightest outage
violates some. Shunts are free to move after an outage. Moving them once, to win margins back,
spares most outages both the relief program and several rounds of PV/PQ switching.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.relief import relieve
from gridhedge.contingency.tuning import (
    AMPLE,
    DAMPING,
    FLOW_SCALE,
    GIVE,
    LOSS_PRICE,
    REFINING,
    SOFTENING,
    TIGHTEST,
)
from gridhedge.grid.case import Case, OperatingPoint, Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.grid.physics import flow_limits
from gridhedge.powerflow.equations import Equations, SavedFactors
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.sensitivity import Linearisation, near_flow_limits
from gridhedge.powerflow.switching import REGULATING
from gridhedge.runtime import stopwatch, watchdog
from gridhedge.scoring.penalties import Assessment


def start_state_areas(case: Case) -> list[int | None]:
    """The areas that have a start state of their own. None stands for the whole grid."""
    areas = np.unique(case.buses.area[case.generators.bus]).tolist()
    return areas if case.droop_by_area and len(areas) > 1 else [None]


class StartStates:
    """The start states of one base point. None has a violation that the base point does not have.

    Moving shunts changes the losses, which the responding area must cover, so each has its own.
    """

    def __init__(
        self, case: Case, equations: Equations, base: Assessment, precision: Precision = FINEST
    ) -> None:
        self._case, self._equations, self._base, self._precision = case, equations, base, precision
        self._of_area: dict[int | None, tuple[OperatingPoint, SavedFactors]] = {}
        self._area = case.buses.area[case.generators.bus]
        self._by_area = start_state_areas(case) != [None]
        self.seconds = 0.0  # spent on finding them

    def point(self, network: Network) -> OperatingPoint:
        """The state to start this outage from."""
        return self._of(network)[0]

    def recall(self, network: Network) -> OperatingPoint:
        """The state to start this outage from, with its factors loaded into the equations."""
        point, factors = self._of(network)
        self._equations.restore(factors)
        return point

    def _of(self, network: Network) -> tuple[OperatingPoint, SavedFactors]:
        chosen = None
        if self._by_area and len(responding := self._area[network.droop != 0]):
            chosen = int(responding.min())
        self.prepare(chosen)
        return self._of_area[chosen]

    def prepare(self, chosen: int | None) -> None:
        if chosen not in self._of_area:
            case, area, started = self._case, self._area, stopwatch.reading()
            point = self._common
            # Where no common move keeps the limits, no area's own does.
            if chosen is not None and point is not self._base.point:
                point = self._find(area == chosen, point, REFINING)
            flow = ClampedFlow(self._equations, Network(case, Outage("none")), self._base.point)
            with suppress(SingularError):  # then the factors are void, and are made anew
                flow.factor(point, flow.modes(point.v) == REGULATING)
            self._of_area[chosen] = point, self._equations.save()
            self.seconds += stopwatch.reading() - started

    @cached_property
    def _common(self) -> OperatingPoint:
        return self._find(self._case.generators.in_service, self._base.point, SOFTENING)

    def _find(self, responding: Bools, start: OperatingPoint, schedule: Floats) -> OperatingPoint:
        if not (self._case.buses.switched_max > self._case.buses.switched_min).any():
            return start
        base, (strict, loose) = self._base, (_intact(self._case, responding) for _ in range(2))
        loose.v_min, loose.v_max = loose.v_min - 0.2, loose.v_max + 0.2  # clamps hide gradients
        flow = ClampedFlow(self._equations, loose, base.point, self._precision)
        widest = _widest_margins(flow, start, base.imbalance, schedule)
        flow = ClampedFlow(self._equations, strict, base.point, self._precision)
        allowed = base.penalty + flow.precision.negligible / 2
        flow.precision = replace(
            FINEST, relative_gain=flow.precision.relative_gain, least_friction=1e-4
        )
        # Some voltages have no margin to win, and suffer a little from any move.
        for length in (1.0, 0.4, 0.1):
            state = flow.solve(widest, start.b + length * (widest.b - start.b), base.imbalance)
            if state and state.penalty > allowed:
                state = relieve(flow, state).state
            if state and state.penalty <= allowed:
                return state.point
        return start


def _intact(case: Case, responding: Bools) -> Network:
    """Emergency limits with nothing lost, and these units taking up the change in losses."""
    network = Network(case, Outage("none"))
    network.droop = case.generators.droop * (network.on & responding)
    return network


def _widest_margins(
    flow: ClampedFlow, start: OperatingPoint, imbalance: Complexes, schedule: Floats
) -> OperatingPoint:
    """Damped Newton steps on a logarithmic barrier of all the margins, plus a price on losses."""
    network, buses, mva = flow.network, flow.network.case.buses, flow.network.case.base_mva
    damping, loss_price = DAMPING * mva**2, LOSS_PRICE * mva
    shunts = np.flatnonzero(buses.switched_max > buses.switched_min)
    low, high = buses.switched_min[shunts], buses.switched_max[shunts]
    if (state := flow.solve(start, start.b, imbalance)) is None:
        return start

    def merit(state: Assessment, softening: float) -> float:
        losses = state.point.p.sum() - state.imbalance.real.sum()
        return _barrier(_margins(network, state)[1], softening)[0] + loss_price * losses

    for softening in schedule:
        watchdog.pulse()
        try:
            linearisation = Linearisation(flow, state, GIVE * mva)
        except SingularError:
            break
        limits, margins, scale = _margins(network, state)
        _, slope, bend = _barrier(margins, softening)
        tight, losses = np.argsort(margins)[:TIGHTEST], KINDS * flow.slack + Limit.SHORTFALL
        per_shunt, setting = state.point.v[shunts] ** 2, state.point.b[shunts]
        every = linearisation.derivatives(np.r_[limits, losses])
        gradient = linearisation.gradient(every, np.r_[-slope * scale, loss_price])
        gradient = gradient[2 * shunts + 1] * per_shunt
        rows = linearisation.rows(linearisation.derivatives(limits[tight]))
        rows = rows[:, 2 * shunts + 1] * per_shunt
        rows *= (scale * np.sqrt(bend))[tight, None]
        before = merit(state, softening)
        for _ in range(4):
            b = state.point.b.copy()
            b[shunts] += _boxed_step(gradient, rows, damping, low - setting, high - setting)
            trial = flow.solve(state.point, b, imbalance)
            if trial and merit(trial, softening) < before:
                state, damping = trial, damping / 2
                break
            damping *= 4
    return state.point


def _margins(network: Network, state: Assessment) -> tuple[Ints, Floats, Floats]:
    """The limits with less than an ample margin, those margins, and each one's share of excess.

    A regulator's margin includes the reactive power that it has left.
    """
    buses, v, q = network.case.buses, state.point.v, network.at_buses(state.point.q)
    allowed, give = flow_limits(network, v), GIVE * network.case.base_mva
    limits, excess = near_flow_limits(state.flows, allowed * (1 - AMPLE / FLOW_SCALE), 0.0)
    rating = np.maximum(allowed[limits % KINDS, limits // KINDS], 1e-6)
    parts = [(limits, AMPLE - excess * FLOW_SCALE / rating, FLOW_SCALE / rating)]
    for kind, margin in (
        (Limit.LOW_VOLTAGE, v - buses.emergency_v_min + give * (network.q_range[1] - q)),
        (Limit.HIGH_VOLTAGE, buses.emergency_v_max - v + give * (q - network.q_range[0])),
    ):
        bus = np.flatnonzero((margin < AMPLE) & buses.in_service)
        parts.append((KINDS * bus + kind, margin[bus], np.ones(len(bus))))
    limits, margins, scale = map(np.concatenate, zip(*parts, strict=True))
    return limits, margins, scale


def _barrier(margins: Floats, softening: float) -> tuple[float, Floats, Floats]:
    """The sum of the barrier, and its two derivatives in each margin."""
    at = np.maximum(margins, softening)
    slope, bend, beyond = 1 / AMPLE - 1 / at, 1 / at**2, margins - at
    value = at / AMPLE - 1 - np.log(at / AMPLE) + slope * beyond + bend * beyond**2 / 2
    return float(value.sum()), slope + bend * beyond, bend


def _boxed_step(
    gradient: Floats, rows: Floats, damping: float, low: Floats, high: Floats
) -> Floats:
    """Nearly the least of gradient @ x + (|rows @ x|**2 + damping * |x|**2) / 2 within bounds."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), dtype=bool)
    for _ in range(12):
        part, pull = rows[:, free], gradient[free]
        gram = part @ part.T + damping * np.eye(len(rows))
        prices = np.linalg.solve(gram, damping * (rows[:, ~free] @ step[~free]) - part @ pull)
        wanted = -(gradient + prices @ rows) / damping
        step, was = np.clip(wanted, low, high), free
        if np.array_equal(free := step == wanted, was):
            break
    return step
