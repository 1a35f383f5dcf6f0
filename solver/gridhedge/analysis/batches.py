"""The analysis of several outages at once. Those that are not plain are solved one by one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import bounds, excess, tolerances
from gridhedge.analysis.outcomes import Outcome, Outcomes, Status, inherited, lost_with_units
from gridhedge.analysis.solution import Solution
from gridhedge.analysis.tuning import OVERLOAD_TOLERANCE, SUSPECT_VOLTAGE, VOLTAGE_TOLERANCE
from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.grid.case import Outage
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.powerflow.batch import BatchFlow, BatchStates
from gridhedge.runtime import watchdog
from gridhedge.runtime.vectors import WIDTH


class Batches:
    """For the outages of one base point."""

    def __init__(self, flows: PowerFlows) -> None:
        self._flows, case = flows, flows.case
        plain = flows.plain and flows.base.converged
        self._solver = BatchFlow(flows.base.flow, *flows.start, flows.sign) if plain else None
        self._limits = Network(case, Outage("none"), plain=True)
        self._listed = case.buses.in_service.copy()
        self._listed[case.listed_buses or len(case.buses) :] = False

    def solutions(self, contingencies: Sequence[int]) -> Iterator[tuple[int, Solution]]:
        """Up to WIDTH of them."""
        states = self._solve(contingencies)
        return ((k, self._solution(k, states, lane)) for lane, k in enumerate(contingencies))

    def add(
        self,
        outcomes: Outcomes,
        contingencies: Sequence[int],
        wanted: Callable[[Sequence[int], BatchStates], Bools] | None = None,
    ) -> dict[int, Solution]:
        """Add up to WIDTH of them to the outcomes. Making a solution takes longer than solving, so
        only those of the lanes that are `wanted` are sure to be returned."""
        contingencies, case, found = sorted(contingencies), self._flows.case, {}
        states, added = self._solve(contingencies), np.zeros(WIDTH, dtype=bool)
        made = ~added
        if states and states.solved.any() and not (case.interfaces or case.limits_changes):
            self._add_solved(outcomes, np.array(contingencies), states)
            added = states.solved
            made = ~added | (wanted(contingencies, states) if wanted else False)
        for lane in np.flatnonzero(made[: len(contingencies)]).tolist():
            k = contingencies[lane]
            found[k] = self._solution(k, states, lane)
            if not added[lane]:
                outcomes.add(k, found[k])
        return found

    def _solve(self, contingencies: Sequence[int]) -> BatchStates | None:
        if self._solver is None:
            return None
        states = self._solver.run([self._flows.case.outages[k] for k in contingencies])
        states.solved[:] &= np.where(states.dark, 1.0, states.v).min(axis=0) > SUSPECT_VOLTAGE
        return states

    def _solution(self, k: int, states: BatchStates | None, lane: int) -> Solution:
        watchdog.pulse()
        outage = self._flows.case.outages[k]
        if not (states and states.solved[lane]):
            return self._flows.after(outage)
        v, theta = states.v[:, lane].copy(), states.theta[:, lane].copy()
        return self._flows.solution_at(outage, v, theta, float(states.delta[lane]))

    def _add_solved(self, outcomes: Outcomes, contingencies: Ints, states: BatchStates) -> None:
        """What `Outcomes.add` does for each."""
        lanes, network = np.flatnonzero(states.solved), self._limits
        ks, case, before = contingencies[lanes], network.case, outcomes.point.p
        dark, on, ends = states.dark.T[lanes], states.on.T[lanes], states.flow
        flow = np.maximum(ends[0], ends[1]).T[lanes]
        v = np.where(dark | ~self._listed, np.nan, states.v.T[lanes])
        outcomes.flow.add_worst(flow, ks)
        outcomes.low_voltage.add_worst(-v, ks)
        outcomes.high_voltage.add_worst(v, ks)

        low, high = network.v_min - v, v - network.v_max
        loading = (flow / network.rating).max(axis=1, initial=0.0)
        outside = np.fmax.reduce(np.maximum(low, high), axis=1, initial=-np.inf)
        severity = np.maximum((loading - 1) / OVERLOAD_TOLERANCE, outside / VOLTAGE_TOLERANCE)
        base = self._flows.base.flow.network
        consumed, generation_lost = (lost_with_units(case, before)[:, None] * (base.on & ~on)).sum(
            axis=2
        )
        load_lost = (dark * (case.demand * ~base.dark)).sum(axis=1) + consumed
        picked_up = ((states.p.T[lanes] - before) * on).sum(axis=1)
        v_min, v_max = np.fmin.reduce(v, axis=1), np.fmax.reduce(v, axis=1)
        figures = np.array([load_lost, generation_lost, picked_up, loading, v_min, v_max, severity])

        row, e = _places(flow > network.rating * (1 + OVERLOAD_TOLERANCE))
        side = ends[1, e, lanes[row]] > ends[0, e, lanes[row]]
        found = [(row, KINDS * e + side, flow[row, e])]
        for kind, gap in ((Limit.LOW_VOLTAGE, low), (Limit.HIGH_VOLTAGE, high)):
            row, bus = _places(gap > VOLTAGE_TOLERANCE)
            found.append((row, KINDS * bus + kind, v[row, bus]))
        broken = self._broken(outcomes, *map(np.concatenate, zip(*found, strict=True)))
        for n, (k, own) in enumerate(zip(ks.tolist(), figures.T.tolist(), strict=True)):
            status = (
                Status.VIOLATED if n in broken else Status.LOAD_LOST if own[0] else Status.SECURE
            )
            known: tuple[Any, ...] = (*own, *broken.get(n, ()))
            outcomes.outages[k] = Outcome(status, *known)

    def _broken(
        self, outcomes: Outcomes, rows: Ints, limits: Ints, values: Floats
    ) -> dict[int, tuple[int, float, Ints, Floats]]:
        """For each row with violations: the worst limit and value, and those that are listed."""
        if not len(rows):
            return {}
        order, case = np.argsort(rows, kind="stable"), self._flows.case
        rows, limits, values = rows[order], limits[order], values[order]
        bound = bounds(case, limits)
        severity, listed = excess(limits, values, bound) / tolerances(limits, bound), rows >= 0
        if len(outcomes.base.limits):
            listed = ~inherited(case, limits, values, outcomes.before)
        found, (violated, starts) = {}, np.unique(rows, return_index=True)
        for row, start, end in zip(violated.tolist(), starts, [*starts[1:], None], strict=True):
            own, worst = slice(start, end), start + severity[start:end].argmax()
            kept = limits[own][listed[own]], values[own][listed[own]]
            found[row] = int(limits[worst]), float(values[worst]), *kept
        return found


def _places(mask: np.ndarray) -> tuple[Ints, Ints]:
    """As `np.nonzero`, which is ten times slower in two dimensions."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])
