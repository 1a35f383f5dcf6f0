"""Straight lines that stay under a unit's cost between its limits."""

import numpy as np
from numpy.polynomial import Polynomial

from gridhedge.arrays import Floats
from gridhedge.grid.case import Case

POLYNOMIAL_PIECES = 256


def curve_lines(case: Case, unit: int) -> tuple[Floats, Floats]:
    """Slopes and intercepts of the lines whose maximum is the curve's convex envelope.

    The readers accept curves that are convex but for rounding. Extended, a short segment of such
    a curve could pass far above the others.
    """
    output, dollars = case.costs.curve(unit)
    if not len(output):
        return np.empty(0), np.empty(0)
    low, high = case.generators.p_min[unit], case.generators.p_max[unit]
    x = np.unique(np.clip(np.r_[low, output[1:-1], high], low, high))
    segment = (np.searchsorted(output, x) - 1).clip(0, len(output) - 2)
    y = dollars[segment] + (np.diff(dollars) / np.diff(output))[segment] * (x - output[segment])
    return _lower_hull(x, y)


def polynomial_lines(case: Case, unit: int) -> tuple[Floats, Floats]:
    """Slopes and intercepts of lines that touch the polynomial from below, convex or not."""
    cost = Polynomial(case.costs.polynomial[unit]).trim()
    low, high = case.generators.p_min[unit], case.generators.p_max[unit]
    x = np.unique(np.linspace(low, high, POLYNOMIAL_PIECES + 1))
    slopes, intercepts = _lower_hull(x, cost(x))
    for i, slope in enumerate(slopes):
        gap = cost - Polynomial([0, slope])
        intercepts[i] = gap(np.r_[low, high, gap.deriv().roots().real.clip(low, high)]).min()
    return slopes, intercepts


def _lower_hull(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    if len(x) == 1:
        return np.zeros(1), y
    while True:
        slopes = np.diff(y) / np.diff(x)
        corner = np.r_[True, slopes[1:] > slopes[:-1], True]
        if corner.all():
            return slopes, y[:-1] - slopes * x[:-1]
        x, y = x[corner], y[corner]
