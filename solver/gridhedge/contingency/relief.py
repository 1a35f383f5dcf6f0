"""Lowering a penalty with power flows alone, by successive linear programs.

A power flow finds the exact state after each program's step.
"""

from dataclasses import dataclass

import numpy as np

from gridhedge.contingency.clamped_flow import ClampedFlow, Step
from gridhedge.contingency.relief_program import Plan, ReliefProgram
from gridhedge.contingency.tuning import FRICTION, MAX_STEPS, MOST_FRICTION, OVERSHOOT
from gridhedge.powerflow.factors import SingularError
from gridhedge.runtime import stopwatch, watchdog
from gridhedge.scoring.penalties import SECURE_PENALTY, Assessment


@dataclass(frozen=True, eq=False)
class Relief:
    state: Assessment
    stuck: bool = False  # the last program promised much that no power flow delivered


def relieve(flow: ClampedFlow, state: Assessment) -> Relief:
    """A state that is no worse, and as a rule near the least penalty.

    Friction on the shunts acts as a trust region. It rises after a step that disappoints, and
    falls when no step is worth its price, until it meets a level that disappointed.
    """
    binding, friction, floor = np.empty(0, dtype=np.int64), FRICTION, flow.precision.least_friction
    hoped, steps, precision, buses = state.penalty, 0.0, flow.precision, flow.network.case.buses
    has_shunts = (buses.switched_max > buses.switched_min).any()
    least, least_worth = precision.least_gain, np.inf

    def worth(gain: float, left: float) -> float:
        """Spreading imbalance costs what it relieves, so only shunts make an outage secure."""
        secures = has_shunts and left <= SECURE_PENALTY < state.penalty
        return max(gain, secures * precision.securing_worth)

    def note(its_worth: float, began: float) -> None:
        nonlocal least_worth
        least_worth = min(least_worth, its_worth)
        flow.steps.append(Step(least_worth, stopwatch.reading() - began))

    while (at_most := worth(state.penalty, 0.0)) >= least and steps < MAX_STEPS:
        watchdog.pulse()
        enough, began = max(least / 2, precision.relative_gain * state.penalty), stopwatch.reading()
        try:
            program = ReliefProgram(flow, state)
            program.include(binding)
            while True:
                program.set_friction(friction)
                plan = program.solve()
                promised = state.penalty - plan.penalty
                hope = worth(promised, plan.penalty)
                if hope >= enough or friction <= floor or not has_shunts:
                    break
                friction = max(friction / 25, floor)
        except SingularError:
            return Relief(state, stuck=True)
        note(at_most, began)
        binding, hoped = program.limits[program.weights > 0], plan.penalty
        if hope < enough:
            break
        began = stopwatch.reading()
        better = _follow(flow, state, plan) or state
        note(2 * hope, began)
        gained, state = state.penalty - better.penalty, better
        steps += 0.3 if gained > 0.05 * state.penalty else 1.0  # go on while it pays
        if gained < 0.2 * promised:
            if gained < enough and (friction > 0.2 or np.allclose(plan.b, state.point.b)):
                break
            friction = floor = min(5 * friction, MOST_FRICTION)
    return Relief(state, stuck=hoped < 0.5 * state.penalty)


def _follow(flow: ClampedFlow, state: Assessment, plan: Plan) -> Assessment | None:
    """Go as far toward the plan as lowers the exact penalty."""
    # Where shunts alone can clear the violations, going a little further absorbs the model's error.
    buses = flow.network.case.buses
    move = (plan.b - state.point.b) * (
        OVERSHOOT if plan.penalty < flow.precision.negligible else 1.0
    )
    for length in (1.0, 0.5, 0.15, 0.04):
        b = np.clip(state.point.b + length * move, buses.switched_min, buses.switched_max)
        imbalance = state.imbalance + length * (plan.imbalance - state.imbalance)
        trial = flow.solve(state.point, b, imbalance, factored=length == 1)
        if trial and trial.penalty < state.penalty:
            return trial
    return None
