"""Power flows for a batch of outages, with limit models if they are asked for."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.outcomes import Outcomes
from gridhedge.decomposition.strict.modelling import Modeller, ModelRequest
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.opf.security import LimitModel, controls
from gridhedge.powerflow.equations import Equations
from gridhedge.runtime import watchdog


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
    ) -> Batch:
        """With `requests`, each outage gets models, unless its own request is None."""
        batch, plain = Batch(Outcomes.begin(flows)), ModelRequest()
        for k in contingencies:
            watchdog.pulse()
            if (began := time.monotonic()) >= deadline:
                break
            solution = flows.after(self.case.outages[k])
            batch.outcomes.add(k, solution)
            if requests is not None and (request := requests.get(k, plain)) is not None:
                outcome = batch.outcomes.outages[k]
                batch.models[k] = self.modeller(flows).models(
                    k, solution, outcome, request, saturation
                )
            batch.durations[k] = time.monotonic() - began
        return batch
