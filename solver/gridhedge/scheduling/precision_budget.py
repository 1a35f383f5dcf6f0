"""Choosing how finely outages are worked out, by what each second of relief gains."""

from collections.abc import Sequence

import numpy as np

from gridhedge.contingency.clamped_flow import Step
from gridhedge.contingency.precision import FINEST, Precision
from gridhedge.contingency.tuning import ROUGH_GAIN, SECURING_WORTH
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case
from gridhedge.scheduling.time_estimates import TimeEstimates
from gridhedge.scheduling.tuning import (
    COARSENING,
    COARSEST_SHARE,
    COUNTING_SHARE,
    EVALUATION_SHARE,
    LEAST_RELIEF_SHARE,
    RELIEF_RATE,
    STEP_SECONDS_A_BUS,
)


class PrecisionBudget:
    """One precision serves every dispatch of a run, so that they compare fairly.

    It is coarsened while the first full evaluation, as measured, would overrun its share of the
    time: the steps of relief that promised least are the ones to go. The large ones always stay,
    or an outage that was evaluated earlier would look far worse at every later dispatch.
    """

    def __init__(self, times: TimeEstimates) -> None:
        self.precision, self._times = FINEST, times
        self._steps: dict[int, Sequence[Step]] = {}
        self._coarsest = np.inf  # least gain

    def begin(self, first: Dispatch, weight: float) -> None:
        seconds = STEP_SECONDS_A_BUS * len(first.point.v)
        score = abs(first.cost) + first.base_penalty
        self.precision = Precision.worth(RELIEF_RATE * score * seconds / weight if weight else 0.0)
        self._coarsest = max(COARSEST_SHARE * score / weight, ROUGH_GAIN) if weight else np.inf
        self._times.margins = self.precision.rough

    def record(self, contingency: int, steps: Sequence[Step]) -> None:
        """Call it after the contingency's time is recorded."""
        self._steps[contingency] = steps
        self._drop_steps(contingency)

    def fit(self, first: Dispatch, left: float) -> None:
        missing, times = np.isnan(first.penalties), self._times
        while times.reliable:
            least = self.precision.least_gain
            share = EVALUATION_SHARE if least < SECURING_WORTH else COUNTING_SHARE
            if times.needs(missing, hedged=False) <= share * left:
                return
            relief = sum(step.seconds for steps in self._steps.values() for step in steps)
            if relief <= LEAST_RELIEF_SHARE * times.measured or least >= self._coarsest:
                return
            most = SECURING_WORTH if least < SECURING_WORTH else self._coarsest
            self.precision = Precision.worth(min(COARSENING * least, most))
            for k in self._steps:
                self._drop_steps(k)

    def overcounts(self, case: Case) -> bool:
        """Whether outages that a move of shunts would make secure are left as they are."""
        coarse = 0 < self.precision.securing_worth < self.precision.least_gain
        return coarse and bool((case.buses.switched_max > case.buses.switched_min).any())

    def _drop_steps(self, k: int) -> None:
        steps, least = self._steps[k], self.precision.least_gain
        self._times.shorten(k, sum(step.seconds for step in steps if step.worth < least))
        self._steps[k] = [step for step in steps if step.worth >= least]
