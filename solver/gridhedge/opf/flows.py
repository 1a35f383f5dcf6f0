"""Branch flows as terms of the columns vo, vd, theta o and theta d: origin and destination.

Each of the four flows, P and Q at either end, is own * v**2 + vo * vd * (a * cos + b * sin), of
the near voltage and the angle from origin to destination.
"""

import numpy as np

from gridhedge.arrays import Floats, Indices, Ints
from gridhedge.nlp.terms import GRADIENTS, VALUES, Curved
from gridhedge.opf.state import StateVariables
from gridhedge.runtime.compiling import cached


def entering_power(state: StateVariables, branches: Ints, weights: Floats | float = 1.0) -> Curved:
    """Four weighted outputs: P and Q entering the origin, then P and Q entering the destination."""
    ends = [_end(state, branches, np.full(len(branches), side)) for side in (0, 1)]
    coefficients = np.concatenate([each[1] for each in ends])
    coefficients[6:][2::3] *= -1  # seen from the origin, the angle has the other sign
    coefficients *= np.repeat(np.broadcast_to(weights, (4, len(branches))), 3, axis=0)
    return Curved(_entering_power, ends[0][0], *coefficients, np.nan, 0.0, 0.0)


def apparent_power(state: StateVariables, ends: Ints, weight: Floats, power: int) -> Curved:
    """weight * abs(S)**power at these branch ends, where the power is 2 or 4.

    End 2 * e is the origin of branch e, and end 2 * e + 1 its destination.
    """
    columns, coefficients = _end(state, ends // 2, ends % 2)
    return Curved(_apparent_power, columns, *coefficients, weight, power)


def _end(state: StateVariables, branch: Ints, side: Ints) -> tuple[Ints, Floats]:
    """The columns, near end first, and own, a and b for P and then for Q."""
    near, far = (side, branch), (1 - side, branch)
    own, mutual = state.admittances[3 * side, branch], state.admittances[1 + side, branch]
    return (
        np.array(
            [state.end_v[near], state.end_v[far], state.end_theta[near], state.end_theta[far]]
        ),
        np.array([own.real, mutual.real, mutual.imag, -own.imag, -mutual.imag, mutual.real]),
    )


@cached()
def _entering_power(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    for e in range(len(columns)):
        vo, vd, angle = x[columns[e, 0]], x[columns[e, 1]], x[columns[e, 2]] - x[columns[e, 3]]
        if angle != data[e, 12]:  # a solver asks for all three orders at one point
            data[e, 12], data[e, 13], data[e, 14] = angle, np.cos(angle), np.sin(angle)
        cos, sin, both = data[e, 13], data[e, 14], vo * vd
        if order == VALUES:
            for r in range(4):
                own, a, b = data[e, 3 * r], data[e, 3 * r + 1], data[e, 3 * r + 2]
                near = vo if r < 2 else vd
                out[rows[e, r]] += own * near * near + both * (a * cos + b * sin)
        elif order == GRADIENTS:
            for r in range(4):
                own, a, b = data[e, 3 * r], data[e, 3 * r + 1], data[e, 3 * r + 2]
                wave, by_angle = a * cos + b * sin, both * (b * cos - a * sin)
                out[slots[e, 4 * r]] += vd * wave + (2 * own * vo if r < 2 else 0.0)
                out[slots[e, 4 * r + 1]] += vo * wave + (0.0 if r < 2 else 2 * own * vd)
                out[slots[e, 4 * r + 2]] += by_angle
                out[slots[e, 4 * r + 3]] -= by_angle
        else:
            w = weights[rows[e, 0]], weights[rows[e, 1]], weights[rows[e, 2]], weights[rows[e, 3]]
            a = w[0] * data[e, 1] + w[1] * data[e, 4] + w[2] * data[e, 7] + w[3] * data[e, 10]
            b = w[0] * data[e, 2] + w[1] * data[e, 5] + w[2] * data[e, 8] + w[3] * data[e, 11]
            wave, slope = a * cos + b * sin, b * cos - a * sin
            oo = 2 * (w[0] * data[e, 0] + w[1] * data[e, 3])
            dd = 2 * (w[2] * data[e, 6] + w[3] * data[e, 9])
            _scatter(out, slots, e, oo, wave, dd, vd * slope, vo * slope, -both * wave)


@cached()
def _apparent_power(
    order: int,
    x: Floats,
    columns: Indices,
    data: Floats,
    rows: Indices,
    weights: Floats,
    slots: Indices,
    out: Floats,
) -> None:
    for e in range(len(columns)):
        vi, vj, angle = x[columns[e, 0]], x[columns[e, 1]], x[columns[e, 2]] - x[columns[e, 3]]
        cos, sin = np.cos(angle), np.sin(angle)
        s = i = j = t = ii = ij = jj = ti = tj = tt = 0.0  # p**2 + q**2 and its derivatives
        for r in range(2):
            own, a, b = data[e, 3 * r], data[e, 3 * r + 1], data[e, 3 * r + 2]
            wave, slope = a * cos + b * sin, b * cos - a * sin
            f = vi * (own * vi + vj * wave)
            fi, fj, ft = 2 * own * vi + vj * wave, vi * wave, vi * vj * slope
            s, i, j, t = s + f * f, i + 2 * f * fi, j + 2 * f * fj, t + 2 * f * ft
            ii += 2 * (fi * fi + f * 2 * own)
            ij += 2 * (fi * fj + f * wave)
            jj += 2 * fj * fj
            ti += 2 * (ft * fi + f * vj * slope)
            tj += 2 * (ft * fj + f * vi * slope)
            tt += 2 * (ft * ft - f * vj * fj)
        weight, quartic = data[e, 6], data[e, 7] == 4
        first, second = (2 * weight * s, 2 * weight) if quartic else (weight, 0.0)
        if order == VALUES:
            out[rows[e, 0]] += weight * (s * s if quartic else s)
        elif order == GRADIENTS:
            out[slots[e, 0]] += first * i
            out[slots[e, 1]] += first * j
            out[slots[e, 2]] += first * t
            out[slots[e, 3]] -= first * t
        else:
            a, b = weights[rows[e, 0]] * first, weights[rows[e, 0]] * second
            ii, ij, jj = a * ii + b * i * i, a * ij + b * i * j, a * jj + b * j * j
            ti, tj, tt = a * ti + b * t * i, a * tj + b * t * j, a * tt + b * t * t
            _scatter(out, slots, e, ii, ij, jj, ti, tj, tt)


@cached(inline="always")
def _scatter(
    out: Floats,
    slots: Indices,
    e: int,
    ii: float,
    ij: float,
    jj: float,
    ti: float,
    tj: float,
    tt: float,
) -> None:
    """Spread second derivatives in two voltages and their angle over the four columns."""
    triangle = ii, ij, jj, ti, tj, tt, -ti, -tj, -tt, tt
    for n in range(10):
        out[slots[e, n]] += triangle[n]
