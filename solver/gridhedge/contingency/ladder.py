"""Evaluating a contingency by a ladder of methods, from the cheapest to the most thorough."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from gridhedge.arrays import Complexes, Ints
from gridhedge.contingency.crushing import relax_and_crush
from gridhedge.contingency.cuts import find_cuts
from gridhedge.contingency.lessons import Hint, Remedy
from gridhedge.contingency.program import ReliefProgram
from gridhedge.contingency.relief import Relief, relieve
from gridhedge.contingency.resting import RestingStates
from gridhedge.contingency.summary import Rung, Summary, summarise
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.controls import frozen_state
from gridhedge.grid.network import Network
from gridhedge.grid.precision import Precision
from gridhedge.grid.score import SECURE_PENALTY, Assessment
from gridhedge.models.recourse import Cut, Direction
from gridhedge.nlp import NlpSolver
from gridhedge.powerflow.equations import Equations
from gridhedge.powerflow.factors import SingularError
from gridhedge.powerflow.newton import PowerFlow

LARGE_PENALTY = 2e4  # $/h, unweighted
MUCH_WORK = 60  # Newton iterations
NLP_SHARE = 0.1  # of the time left, for one contingency before the last phase
QUICK_NLP_BUSES, NLP_SECONDS_A_BUS = 3000, 0.03


def nlp_fits(case: Case, seconds: float) -> bool:
    """On a large grid it takes minutes, so it is not begun without the time to finish."""
    return len(case.buses) <= max(QUICK_NLP_BUSES, seconds / NLP_SECONDS_A_BUS)


class Effort(IntEnum):
    NONE = 0  # the fallback state
    FAST = 1  # power flows only
    STANDARD = 2  # and the NLP where they fail
    THOROUGH = 3  # and the NLP wherever a penalty is left
    PAPER = 4  # the NLP alone, as the paper has it


@dataclass(frozen=True, eq=False)
class Briefing:
    """What earlier base points taught about a contingency."""

    directions: Sequence[Direction] = ()
    hint: Hint | None = None
    bar: float = 0.0  # $/h: a smaller penalty needs no cut of its own


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result for one contingency at one base point."""

    contingency: int
    summary: Summary
    cuts: Sequence[Cut] = ()
    hint: Hint | None = None
    state: OperatingPoint | None = None  # only if it is slow or impossible to find again
    recourse: float = 0.0  # the relaxed problem's value, which only the paper's method uses
    work: int = 0  # to find the state again, in Newton iterations
    cutting: float = 0.0  # seconds that went into the cuts
    tried: Remedy | None = None  # what it started from, which finding the state again needs
    learned: Remedy | None = None


class Ladder:
    """Evaluates the outages of one case, one at a time.

    Without a hint or the NLP, a state depends on the base point, the outage and the remedy alone,
    so it need not be stored.
    """

    def __init__(self, case: Case) -> None:
        self.solver: NlpSolver = "auto"
        self.case, self._negligible = case, Precision.of(case).negligible
        self._rests: dict[bytes, RestingStates] = {}
        self._last: tuple[Assessment, RestingStates] | None = None

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.case)

    def evaluate(
        self,
        base: Assessment,
        contingency: int,
        effort: Effort,
        briefing: Briefing | None = None,
        deadline: float = np.inf,
        remedy: Remedy | None = None,
    ) -> Evaluation:
        """Cuts and hints are made only if a briefing is given, even an empty one."""
        network = Network(self.case, self.case.outages[contingency])
        if effort == Effort.PAPER:
            state, recourse = relax_and_crush(network, base.point, deadline, solver=self.solver)
            summary = summarise(network, base.point, state, Rung.NLP)
            return Evaluation(contingency, summary, state=state.point, recourse=recourse)
        before = self._equations.work
        state, rung = self.climb(
            network, base, effort, briefing.hint if briefing else None, deadline, remedy
        )
        cuts, hint, work = [], None, self._equations.work - before
        began = time.monotonic()
        if briefing and (
            briefing.directions or state.penalty >= max(briefing.bar, self._negligible)
        ):
            flow = PowerFlow(self._equations, network, base.point)
            cuts = find_cuts(flow, state, contingency, briefing.directions)
            hint = Hint.of(state, base.point) if state.penalty > LARGE_PENALTY else None
        cutting = time.monotonic() - began
        slow = rung == Rung.RELIEF and (state.penalty > SECURE_PENALTY or work > MUCH_WORK)
        kept = state.point if slow or rung in (Rung.NLP, Rung.HINTED) else None
        summary, learned = summarise(network, base.point, state, rung), None
        if rung == Rung.RELIEF or (remedy and rung == Rung.NEWTON):
            learned = Remedy.of(state.point, self.resting_states(base).point(network))
        tried = None if rung in (Rung.NLP, Rung.HINTED) else remedy
        return Evaluation(
            contingency,
            summary,
            cuts,
            hint,
            kept,
            work=work,
            cutting=cutting,
            tried=tried,
            learned=learned,
        )

    def climb(
        self,
        network: Network,
        base: Assessment,
        effort: Effort,
        hint: Hint | None = None,
        deadline: float = np.inf,
        remedy: Remedy | None = None,
    ) -> tuple[Assessment, Rung]:
        """The best exactly feasible state that this much effort finds."""
        if effort == Effort.NONE:
            return frozen_state(network, base.point), Rung.FALLBACK
        flow = PowerFlow(self._equations, network, base.point)
        best, rung = self._by_power_flow(flow, base, remedy)
        if best.state.penalty < self._negligible:
            return best.state, rung
        if hint and (start := hint.follow(flow)):
            hinted = relieve(flow, start)
            if hinted.state.penalty < best.state.penalty:
                best, rung = hinted, Rung.HINTED

        state = best.state
        failed = rung == Rung.FALLBACK or (best.stuck and state.penalty > LARGE_PENALTY)
        affordable = nlp_fits(self.case, NLP_SHARE * (deadline - time.monotonic()))
        if effort == Effort.THOROUGH or (failed and effort == Effort.STANDARD and affordable):
            soft = None if failed else _soft_balances(flow, state)
            if effort == Effort.STANDARD:  # others are waiting
                deadline = min(deadline, (1 - NLP_SHARE) * time.monotonic() + NLP_SHARE * deadline)
            solved = relax_and_crush(network, base.point, deadline, state.point, soft, self.solver)[
                0
            ]
            solved = relieve(flow, solved).state
            if solved.penalty < state.penalty:
                return solved, Rung.NLP
        return state, rung

    def resting_states(self, base: Assessment) -> RestingStates:
        """Those of the last few base points are kept."""
        if self._last is None or self._last[0] is not base:
            key = base.point.v.tobytes() + base.point.p.tobytes() + base.point.b.tobytes()
            known = self._rests.pop(key, None) or RestingStates(self.case, self._equations, base)
            self._rests = dict(list(self._rests.items())[-2:]) | {key: known}
            self._last = base, known
        return self._last[1]

    def _by_power_flow(
        self, flow: PowerFlow, base: Assessment, remedy: Remedy | None
    ) -> tuple[Relief, Rung]:
        point, stranded = base.point, _stranded_imbalance(flow)
        rest = self.resting_states(base).recall(flow.network)
        shunts = remedy.shunts(rest, self.case.buses) if remedy else rest.b
        plain = flow.solve(rest, shunts, stranded, factored=True)
        if remedy and not plain:
            return self._by_power_flow(flow, base, None)
        if plain and plain.penalty < self._negligible:
            return Relief(plain), Rung.NEWTON
        starts = [plain]
        if np.abs(base.imbalance).sum() * self.case.base_mva > 0.1:
            inherited = np.where(stranded == 0, base.imbalance, stranded)
            starts.append(flow.solve(point, point.b, inherited))
        start = min(filter(None, starts), key=lambda state: state.penalty, default=None)
        best = relieve(flow, start) if start else None
        if best is None or best.state.penalty > max(SECURE_PENALTY, flow.precision.worth_spreading):
            frozen = frozen_state(flow.network, point)
            if best is None or best.stuck or best.state.penalty > frozen.penalty:
                tries = filter(None, (best, relieve(flow, frozen)))
                best = min(tries, key=lambda relief: relief.state.penalty)
            if best.state is frozen and plain is None:
                return best, Rung.FALLBACK
        return best, Rung.NEWTON if best.state is plain else Rung.RELIEF


def _soft_balances(flow: PowerFlow, state: Assessment) -> Ints | None:
    """Where the NLP may want imbalance: where the relief program does, and at each regulator."""
    try:
        program = ReliefProgram(flow, state)
        program.solve()
    except SingularError:
        return None
    return np.union1d(program.tempting(), 2 * np.flatnonzero(flow.network.regulated) + 1)


def _stranded_imbalance(flow: PowerFlow) -> Complexes:
    """A first guess for islands that delta does not serve: shed their net load or output."""
    network = flow.network
    apart = (network.island != network.island[flow.slack]) & ~network.dark
    imbalance = np.zeros(len(apart), dtype=np.complex128)
    if len(network.references) == len(network.case.topology.references):
        return imbalance
    made, load = network.at_buses(flow.base.p), network.case.buses.load
    split = np.isin(network.case.topology.island, network.case.topology.island[network.touched])
    for island in np.unique(network.island[apart & split]):
        at = network.island == island
        net = made[at].sum() - load.real[at].sum()
        share = (made[at] if net > 0 else load.real[at]).clip(0)
        imbalance[at] = net * share / max(share.sum(), 1e-12)
        if not network.regulated[at].any():
            imbalance[at] -= 1j * load.imag[at]
    return imbalance
