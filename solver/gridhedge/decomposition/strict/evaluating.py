"""Power flows for a batch of outages, with limit models if they are asked for."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridhedge.analysis.batches import Batches
from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.analysis.responses import Responder, Response
from gridhedge.arrays import Bools
from gridhedge.decomposition.strict.bars import Bars
from gridhedge.decomposition.strict.modelling import Modeller, ModelRequest
from gridhedge.decomposition.strict.tuning import ACCEPTED
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.opf.security import LimitModel, controls
from gridhedge.powerflow.batch import BatchStates
from gridhedge.powerflow.equations import Equations
from gridhedge.runtime import stopwatch, watchdog
from gridhedge.runtime.vectors import WIDTH


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch that ran out of time leaves its last contingencies out."""

    outcomes: Outcomes
    models: dict[int, list[LimitModel]] = field(default_factory=dict)
    durations: dict[int, float] = field(default_factory=dict)


class Analyser:
    """Analyses the outages of one case. It keeps the last two base points' factors."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._flows: dict[bytes, PowerFlows] = {}
        self._modeller: tuple[PowerFlows, Modeller] | None = None
        self._batches: tuple[PowerFlows, Batches] | None = None
        self._responder: Responder | None = None

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.case)

    @cached_property
    def _base_equations(self) -> Equations:
        return Equations(self.case)

    def flows(self, setpoints: OperatingPoint, as_filed: bool = False) -> PowerFlows:
        key = np.r_[controls(setpoints), setpoints.theta, setpoints.q, as_filed].tobytes()
        flows = self._flows.pop(key, None) or PowerFlows(
            self.case, self._equations, setpoints, as_filed
        )
        self._flows = dict(list(self._flows.items())[-1:]) | {key: flows}
        return flows

    def responder(self, flows: PowerFlows) -> Responder:
        if self._responder is None or self._responder.flows is not flows:
            self._responder = Responder(self.case, flows)
        return self._responder

    def modeller(self, flows: PowerFlows) -> Modeller:
        if self._modeller is None or self._modeller[0] is not flows:
            self._modeller = flows, Modeller(flows, self._base_equations)
        return self._modeller[1]

    def run(
        self,
        flows: PowerFlows,
        contingencies: Sequence[int],
        requests: Mapping[int, ModelRequest | None] | None = None,
        saturation: float = 1.0,
        deadline: float = np.inf,
        bars: Bars | None = None,
    ) -> Batch:
        """With `requests`, each outage gets models, unless its own request is None, or it has none
        and passes no bar."""
        batch, plain = Batch(Outcomes.begin(flows)), ModelRequest()
        if self._batches is None or self._batches[0] is not flows:
            self._batches = flows, Batches(flows)
        batches, outcomes = self._batches[1], batch.outcomes
        for first in range(0, len(contingencies), WIDTH):
            watchdog.pulse()
            if time.monotonic() >= deadline:
                break
            group, began = contingencies[first : first + WIDTH], stopwatch.reading()
            if requests is None and self.case.operation is None:
                batches.add(outcomes, group)
            elif requests is not None and self.case.operation is None:
                batch.models.update(
                    self._models(flows, batches, outcomes, group, requests, saturation, bars)
                )
            else:
                for k, response in self._responses(flows, batches, group):
                    watchdog.pulse()
                    self.responder(flows).record(outcomes, k, response)
                    if requests is not None and (request := requests.get(k, plain)) is not None:
                        batch.models[k] = self.modeller(flows).models(
                            k, response, request, saturation
                        )
            each = (stopwatch.reading() - began) / len(group)
            batch.durations.update(dict.fromkeys(group, each))
        return batch

    def _models(
        self,
        flows: PowerFlows,
        batches: Batches,
        outcomes: Outcomes,
        group: Sequence[int],
        requests: Mapping[int, ModelRequest | None],
        saturation: float,
        bars: Bars | None,
    ) -> Iterator[tuple[int, list[LimitModel]]]:
        """Add the group to the outcomes, and model those that are asked for."""
        modeller, plain = self.modeller(flows), ModelRequest()
        asked = {k: each for k in group if (each := requests.get(k, plain)) is not None}

        def wanted(listed: Sequence[int], states: BatchStates) -> Bools:
            lanes = modeller.may_need_models(states, bars)
            for lane, k in enumerate(listed):
                named = k in asked and (len(asked[k].wanted) > 0 or bool(bars and k in requests))
                lanes[lane] = named or (k in asked and lanes[lane])
            return lanes

        solutions = batches.add(outcomes, group, wanted)
        for k, request in asked.items():
            if (solution := solutions.get(k)) is None:
                # No models would say that nothing can help it.
                if not (bars and outcomes.outages[k].severity > ACCEPTED):
                    yield k, []
                continue
            watchdog.pulse()
            response = Response(solution, solution)
            yield k, modeller.models(k, response, request, saturation)

    def _responses(
        self, flows: PowerFlows, batches: Batches, group: Sequence[int]
    ) -> Iterator[tuple[int, Response]]:
        outages, responder = self.case.outages, self.responder(flows)
        if single := [k for k in group if outages[k].first is None]:
            for k, solution in batches.solutions(single):
                yield k, responder.respond(outages[k], solution)
        yield from ((k, responder.respond(outages[k])) for k in group if outages[k].first)
