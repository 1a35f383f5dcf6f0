"""Lowering a penalty with power flows alone, by successive linear programs.

A power flow finds the exact state after each program's step.
"""

from dataclasses import dataclass

import numpy as np

from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.relief_program import Plan, ReliefProgram
from gridhedge.contingency.tuning import FRICTION, MAX_STEPS, OVERSHOOT
from gridhedge.powerflow.factors import SingularError
from gridhedge.runtime import watchdog
from gridhedge.scoring.penalties import Assessment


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
    least = precision.negligible if has_shunts else precision.worth_spreading
    while state.penalty >= least and steps < MAX_STEPS:
        watchdog.pulse()
        enough = max(least / 2, precision.relative_gain * state.penalty)
        try:
            program = ReliefProgram(flow, state)
            program.include(binding)
            while True:
                program.set_friction(friction)
                plan = program.solve()
                promised = state.penalty - plan.penalty
                if promised >= enough or friction <= floor or not has_shunts:
                    break
                friction = max(friction / 25, floor)
        except SingularError:
            return Relief(state, stuck=True)
        binding, hoped = program.limits[program.weights > 0], plan.penalty
        if promised < enough:
            break
        better = _follow(flow, state, plan) or state
        gained, state = state.penalty - better.penalty, better
        steps += 0.3 if gained > 0.05 * state.penalty else 1.0  # go on while it pays
        if gained < 0.2 * promised:
            if gained < enough and (friction > 0.2 or np.allclose(plan.b, state.point.b)):
                break
            friction = floor = min(5 * friction, 0.5)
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
