"""Sensitivity cuts: what the base set-points can do about one contingency's penalty."""

from collections.abc import Sequence

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.contingency.clamped_flow import ClampedFlow
from gridhedge.contingency.relief_program import ReliefProgram
from gridhedge.contingency.tuning import (
    FRICTION,
    MOST_FRICTION,
    MULTIPLES,
    SAME_DIRECTION,
)
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.opf.recourse import Cut, Direction, setpoints
from gridhedge.opf.tuning import VOLTAGE_STIFFNESS
from gridhedge.powerflow.factors import SingularError
from gridhedge.scoring.penalties import Assessment, penalty_blocks


def find_cuts(
    flow: ClampedFlow, state: Assessment, contingency: int, watched: Sequence[Direction]
) -> list[Cut]:
    """A cut along the limits that bind now, and one along each direction that bound earlier."""
    violated = state.penalty >= flow.precision.negligible
    if not (violated or watched):
        return []
    try:
        program = ReliefProgram(flow, state)
        for direction in watched:
            program.include(direction.limits)
        if violated:
            _solve_at_rest(program, flow.precision.undelivered)
    except SingularError:
        return []
    cuts, taken = [], []
    if program.weights.any():
        taken.append(program.weights)
        cuts.append(_cut(flow, program, contingency, program.weights, state.penalty))
    order = np.argsort(program.limits)
    for direction in watched:
        weights = np.zeros(len(program.limits))
        weights[order[np.searchsorted(program.limits[order], direction.limits)]] = direction.weights
        if all(_cosine(weights, other) < SAME_DIRECTION for other in taken):
            taken.append(weights)
            cuts.append(_cut(flow, program, contingency, weights, None))
    return [cut for cut in cuts if len(cut.setpoints)]


def _solve_at_rest(program: ReliefProgram, undelivered: float) -> None:
    """Relief has ended at this state, so shunt moves that the program counts on do not deliver.
    Its prices would be those of a smaller penalty, and too low."""
    friction, penalty = FRICTION, program.state.penalty
    while program.solve().penalty < (1 - undelivered) * penalty and friction < MOST_FRICTION:
        friction = min(10 * friction, MOST_FRICTION)
        program.set_friction(friction)


def _cosine(a: Floats, b: Floats) -> float:
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def _cut(
    flow: ClampedFlow,
    program: ReliefProgram,
    contingency: int,
    weights: Floats,
    actual: float | None,
) -> Cut:
    bounds, by_injection = program.bounds(weights, MULTIPLES)
    gradient = program.linearisation.setpoint_gradient(program.limits, weights, by_injection)
    on_flow = program.limits % KINDS <= Limit.DESTINATION_FLOW
    price = max(np.abs(by_injection).max(), weights[on_flow].max(initial=0.0), 1e-6)
    # Flatter lines say nothing, and steeper ones say more than the penalty ever can.
    prices = penalty_blocks(flow.network.case)[1]
    slopes = MULTIPLES * price
    useful = (slopes <= 1.01 * prices[-1]) & _on_envelope(slopes, bounds)
    useful[MULTIPLES == 1] = True
    slopes, bounds = slopes[useful], bounds[useful]
    # The program may see relief that the power flow did not deliver: trust the power flow.
    excess = 0.0 if actual is None else max(((actual - bounds) / slopes).min(), 0.0)

    size = np.abs(gradient)
    size[len(flow.base.p) :] /= VOLTAGE_STIFFNESS
    # Two regulators across a short branch have vast slopes, which cancel and say nothing of others.
    kept = np.flatnonzero(size > flow.precision.sparsity * min(size.max(), price))
    gradient = gradient[kept] / price
    constant = float(excess - gradient @ setpoints(flow.base)[kept])
    direction = Direction(program.limits[weights > 0], weights[weights > 0], program.chief(weights))
    return Cut(contingency, direction, kept, gradient, constant, slopes, bounds)


def _on_envelope(slopes: Floats, intercepts: Floats) -> Floats:
    """Which lines, given by rising slope, rise above zero and all the others somewhere."""
    slopes, intercepts = np.r_[0.0, slopes], np.r_[0.0, intercepts]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = (intercepts - intercepts[:, None]) / (slopes[:, None] - slopes)
    flatter = np.tri(len(slopes), k=-1, dtype=bool)
    begins = np.where(flatter, crossing, -np.inf).max(axis=1)
    ends = np.where(flatter.T, crossing, np.inf).min(axis=1)
    return (ends > begins + 1e-3)[1:]
