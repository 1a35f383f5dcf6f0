"""Generation cost as blocks."""

import numpy as np

from gridhedge.models.state import StateVariables
from gridhedge.nlp.problem import Constraint
from gridhedge.nlp.terms import Linear, Polynomial, Term


def generation_cost(state: StateVariables) -> tuple[list[Term], Constraint]:
    """The cost terms, less a constant, and the rows that tie output to its curve's segments.

    Each segment is a bounded variable with its own price. Convexity fills the cheap ones first.
    """
    case, on = state.network.case, state.network.on
    units, costs = case.generators, case.costs
    curved = np.flatnonzero(on & (np.diff(costs.starts) > 0) & (units.p_max > units.p_min))
    widths, prices, rows = [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=np.int64)]
    for row, unit in enumerate(curved):
        output, dollars = costs.curve(int(unit))
        low, high = units.p_min[unit], units.p_max[unit]
        edges = np.clip(np.r_[low, output[1:-1], high], low, high)
        used = np.diff(edges) > 0
        widths.append(np.diff(edges)[used])
        prices.append((np.diff(dollars) / np.diff(output))[used])
        rows.append(np.full(used.sum(), row))
    width, row_of = np.concatenate(widths), np.concatenate(rows)
    loading = (state.variables.start[state.p] - units.p_min)[curved]
    loading /= (units.p_max - units.p_min)[curved]
    segments = state.variables.add("segment", np.arange(len(width)), 0.0, 1.0, loading[row_of])
    tie = Constraint("output", curved, units.p_min[curved], units.p_min[curved])
    tie.add(Linear(state.p[curved])).add(Linear(segments, -width), row_of)
    polynomial = Polynomial(state.p[on], costs.polynomial[on].T)
    return [polynomial, Linear(segments, width * np.concatenate(prices))], tie
