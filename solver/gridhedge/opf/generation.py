"""Generation cost as blocks."""

import numpy as np

from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Term, polynomial
from gridhedge.opf.state import StateVariables


def generation_cost(state: StateVariables, weight: float = 1.0) -> tuple[list[Term], Constraint]:
    """The cost terms, less a constant, and the rows that tie output to its curve's segments.

    Each segment is a bounded variable with its own price. Convexity fills the cheap ones first.
    """
    case, on = state.network.case, state.network.on
    units, costs = case.generators, case.costs
    curved = np.flatnonzero(on & (np.diff(costs.starts) > 0) & (units.p_max > units.p_min))
    owner = np.repeat(np.arange(len(units)), np.diff(costs.starts))
    left = np.flatnonzero((owner[:-1] == owner[1:]) & np.isin(owner[:-1], curved))
    unit, low, high = owner[left], units.p_min[owner[left]], units.p_max[owner[left]]
    begin = np.where(left == costs.starts[unit], low, costs.output[left].clip(low, high))
    end = np.where(left + 2 == costs.starts[unit + 1], high, costs.output[left + 1].clip(low, high))
    used = end > begin
    width, row_of, left = (end - begin)[used], np.searchsorted(curved, unit[used]), left[used]
    price = np.diff(costs.dollars)[left] / np.diff(costs.output)[left]
    loading = (state.variables.start[state.p] - units.p_min)[curved]
    loading /= (units.p_max - units.p_min)[curved]
    segments = state.variables.add("segment", np.arange(len(width)), 0.0, 1.0, loading[row_of])
    tie = Constraint("output", curved, units.p_min[curved], units.p_min[curved])
    tie.add(Linear(state.p[curved])).add(Linear(segments, -width), row_of)
    smooth = polynomial(state.p[on], weight * costs.polynomial[on].T)
    return [smooth, Linear(segments, weight * width * price)], tie
