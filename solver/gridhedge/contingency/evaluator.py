"""Evaluating a contingency by methods of rising cost, until its penalty is negligible."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from gridhedge.arrays import Complexes, Ints
from gridhedge.contingency.clamped_flow import ClampedFlow, Step
from gridhedge.contingency.crushing import relax_and_crush
from gridhedge.contingency.cuts import find_cuts
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.projection import frozen_state
from gridhedge.contingency.relief import Relief, relieve
from gridhedge.contingency.relief_program import ReliefProgram
from gridhedge.contingency.start_states import StartStates
from gridhedge.contingency.summary import Source, Summary, summarise
from gridhedge.contingency.tuning import (
    LARGE_PENALTY,
    MUCH_WORK,
    NLP_SECONDS_A_BUS,
    NLP_SHARE,
    QUICK_NLP_BUSES,
)
from gridhedge.contingency.warm_starts import ShuntStart, StateStart
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.nlp import NlpSolver
from gridhedge.opf.recourse import Cut, Direction
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.runtime import stopwatch
from gridhedge.scoring.penalties import SECURE_PENALTY, Assessment


def nlp_fits(case: Case, seconds: float) -> bool:
    """Whether a contingency NLP can end in this time. On a large grid it takes minutes."""
    return len(case.buses) <= max(QUICK_NLP_BUSES, seconds / NLP_SECONDS_A_BUS)


class Effort(IntEnum):
    NONE = 0  # the fallback state
    FAST = 1  # power flows only
    STANDARD = 2  # and the NLP where they fail
    THOROUGH = 3  # and the NLP wherever a penalty is left
    PAPER = 4  # the NLP alone, as the paper has it


@dataclass(frozen=True, eq=False)
class CutRequest:
    """Asks for cuts, and gives the directions and the state from earlier base points."""

    directions: Sequence[Direction] = ()
    state_start: StateStart | None = None
    bar: float = 0.0  # $/h: a smaller penalty needs no cut of its own
    thorough: bool = False  # power flows alone have been seen to overstate it


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result for one contingency at one base point."""

    contingency: int
    summary: Summary
    cuts: Sequence[Cut] = ()
    state_start: StateStart | None = None
    state: OperatingPoint | None = None  # only if it is slow or impossible to find again
    recourse: float = 0.0  # the relaxed problem's value, which only the paper's method uses
    work: int = 0  # to find the state again, in Newton iterations
    cutting: float = 0.0  # seconds that went into the cuts
    tried: ShuntStart | None = None  # what it started from, which finding the state again needs
    next_start: ShuntStart | None = None  # the warm start for the next base point
    precision: Precision = FINEST
    steps: Sequence[Step] = ()  # of relief


class Evaluator:
    """Evaluates the outages of one case, one at a time.

    Without a `StateStart` or the NLP, a state depends on the base point, the outage, the
    `ShuntStart` and the `Precision` alone, so it need not be stored.
    """

    def __init__(self, case: Case) -> None:
        self.solver: NlpSolver = "auto"
        self.case, self.precision = case, FINEST
        self._start_states: dict[tuple[bytes, Precision], StartStates] = {}
        self._last: tuple[Assessment, Precision, StartStates] | None = None
        self._steps: list[Step] = []

    @property
    def _negligible(self) -> float:
        return self.precision.negligible

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.case)

    def evaluate(
        self,
        base: Assessment,
        contingency: int,
        effort: Effort,
        request: CutRequest | None = None,
        deadline: float = np.inf,
        shunt_start: ShuntStart | None = None,
    ) -> Evaluation:
        """Cuts and a `StateStart` are made only if there is a request, even an empty one."""
        network = Network(self.case, self.case.outages[contingency])
        if effort == Effort.PAPER:
            state, recourse = relax_and_crush(network, base.point, deadline, solver=self.solver)
            summary = summarise(network, base.point, state, Source.NLP)
            return Evaluation(contingency, summary, state=state.point, recourse=recourse)
        before = self._equations.work
        effort = Effort.THOROUGH if request and request.thorough else effort
        state, source = self.best_state(
            network, base, effort, request.state_start if request else None, deadline, shunt_start
        )
        cuts, state_start, work = [], None, self._equations.work - before
        began = stopwatch.reading()
        if request and request.thorough and state.penalty < self._negligible:
            request = None  # the limits of this state need not be those of the NLP's
        if request and (request.directions or state.penalty >= max(request.bar, self._negligible)):
            flow = ClampedFlow(self._equations, network, base.point, self.precision)
            cuts = find_cuts(flow, state, contingency, request.directions)
            state_start = (
                StateStart.of(state, base.point) if state.penalty > LARGE_PENALTY else None
            )
        cutting = stopwatch.reading() - began
        slow = source == Source.RELIEF and (state.penalty > SECURE_PENALTY or work > MUCH_WORK)
        kept = state.point if slow or source in (Source.NLP, Source.WARM_START) else None
        summary, next_start = summarise(network, base.point, state, source), None
        if source == Source.RELIEF or (shunt_start and source == Source.NEWTON):
            next_start = ShuntStart.of(state.point, self.start_states(base).point(network))
        tried = None if source in (Source.NLP, Source.WARM_START) else shunt_start
        return Evaluation(
            contingency,
            summary,
            cuts,
            state_start,
            kept,
            work=work,
            cutting=cutting,
            tried=tried,
            next_start=next_start,
            precision=self.precision,
            steps=self._steps,
        )

    def best_state(
        self,
        network: Network,
        base: Assessment,
        effort: Effort,
        state_start: StateStart | None = None,
        deadline: float = np.inf,
        shunt_start: ShuntStart | None = None,
    ) -> tuple[Assessment, Source]:
        """The best exactly feasible state that this much effort finds."""
        self._steps = []
        if effort == Effort.NONE:
            return frozen_state(network, base.point), Source.FALLBACK
        flow = ClampedFlow(self._equations, network, base.point, self.precision)
        flow.steps = self._steps
        best, source = self._by_power_flow(flow, base, shunt_start)
        if best.state.penalty < self._negligible:
            return best.state, source
        if state_start and (start := state_start.follow(flow)):
            warm = relieve(flow, start)
            if warm.state.penalty < best.state.penalty:
                best, source = warm, Source.WARM_START

        state = best.state
        failed = source == Source.FALLBACK or (best.stuck and state.penalty > LARGE_PENALTY)
        affordable = nlp_fits(self.case, NLP_SHARE * (deadline - time.monotonic()))
        if effort == Effort.THOROUGH or (failed and effort == Effort.STANDARD and affordable):
            soft = None if failed else _soft_balances(flow, state)
            if effort == Effort.STANDARD:  # others are waiting
                deadline = min(deadline, (1 - NLP_SHARE) * time.monotonic() + NLP_SHARE * deadline)
            solved, _ = relax_and_crush(
                network, base.point, deadline, state.point, soft, self.solver
            )
            solved = relieve(flow, solved).state
            if solved.penalty < state.penalty:
                return solved, Source.NLP
        return state, source

    def start_states(self, base: Assessment) -> StartStates:
        """The start states of this base point. Those of the last few are cached."""
        if self._last is None or self._last[0] is not base or self._last[1] != self.precision:
            point = base.point.v.tobytes() + base.point.p.tobytes() + base.point.b.tobytes()
            key = point, replace(self.precision, least_gain=0.0, sparsity=0.0)
            known = self._start_states.pop(key, None) or StartStates(
                self.case, self._equations, base, self.precision
            )
            self._start_states = dict(list(self._start_states.items())[-2:]) | {key: known}
            self._last = base, self.precision, known
        return self._last[2]

    def _by_power_flow(
        self, flow: ClampedFlow, base: Assessment, shunt_start: ShuntStart | None
    ) -> tuple[Relief, Source]:
        point, stranded = base.point, _stranded_imbalance(flow)
        first = self.start_states(base).recall(flow.network)
        shunts = shunt_start.shunts(first, self.case.buses) if shunt_start else first.b
        plain = flow.solve(first, shunts, stranded, factored=not flow.network.changes)
        if shunt_start and not plain:
            return self._by_power_flow(flow, base, None)
        if plain and plain.penalty < self._negligible:
            return Relief(plain), Source.NEWTON
        starts = [plain]
        if np.abs(base.imbalance).sum() * self.case.base_mva > 0.1:
            inherited = np.where(stranded == 0, base.imbalance, stranded)
            starts.append(flow.solve(point, point.b, inherited))
        start = min(filter(None, starts), key=lambda state: state.penalty, default=None)
        best = relieve(flow, start) if start else None
        if best is None or best.state.penalty > max(SECURE_PENALTY, flow.precision.least_gain):
            frozen = frozen_state(flow.network, point)
            if best is None or best.stuck or best.state.penalty > frozen.penalty:
                tries = filter(None, (best, relieve(flow, frozen)))
                best = min(tries, key=lambda relief: relief.state.penalty)
            if best.state is frozen and plain is None:
                return best, Source.FALLBACK
        return best, Source.NEWTON if best.state is plain else Source.RELIEF


def _soft_balances(flow: ClampedFlow, state: Assessment) -> Ints | None:
    """Where the NLP may want imbalance: where the relief program does, and at each regulator."""
    try:
        program = ReliefProgram(flow, state)
        program.solve()
    except SingularError:
        return None
    return np.union1d(program.useful_balances(), 2 * np.flatnonzero(flow.network.regulated) + 1)


def _stranded_imbalance(flow: ClampedFlow) -> Complexes:
    """A first guess for islands that delta does not serve: shed their net load or output."""
    network = flow.network
    apart = (network.island != network.island[flow.slack]) & ~network.dark
    imbalance = np.zeros(len(apart), dtype=np.complex128)
    if len(network.references) == len(network.case.topology.references):
        return imbalance
    made, load = network.at_buses(flow.base.p), network.load
    split = np.isin(network.case.topology.island, network.case.topology.island[network.touched])
    for island in np.unique(network.island[apart & split]):
        at = network.island == island
        net = made[at].sum() - load.real[at].sum()
        share = (made[at] if net > 0 else load.real[at]).clip(0)
        imbalance[at] = net * share / max(share.sum(), 1e-12)
        if not network.regulated[at].any():
            imbalance[at] -= 1j * load.imag[at]
    return imbalance
