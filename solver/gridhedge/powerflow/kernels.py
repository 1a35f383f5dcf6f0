"""Compiled loops of the Newton power flow.

Bus i owns equations 2i (P) and 2i + 1 (Q), and unknowns 2i (angle) and 2i + 1 (voltage). Where
an angle or a voltage is held, its unknown is the power injected at the bus instead. The
Jacobian's pattern is then the same for every outage and every switching state.
"""

import numpy as np
from numba import njit

from gridhedge.arrays import Bools, Complexes, Floats, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE

# A bus's place on its reactive staircase, by rising voltage. Even modes hold the voltage. A bus
# with no reactive range is AT_Q_MAX whenever it is not clamped.
CLAMPED_LOW, AT_Q_MAX, REGULATING, AT_Q_MIN, CLAMPED_HIGH = range(5)

_Q_TOLERANCE = 1e-9
_FAR_OFF = 0.01
# Keeps the matrix regular at a bus with nothing attached.
_DIAGONAL_FLOOR = 1e-8


@njit(cache=True)
def drawn_power(
    starts: Ints, rows: Ints, y: Complexes, v: Floats, theta: Floats
) -> tuple[Complexes, Complexes]:
    """The voltage phasors, and the power that the network draws from each bus."""
    phasor = v * (np.cos(theta) + 1j * np.sin(theta))
    current = np.zeros(len(v), dtype=np.complex128)
    for j in range(len(v)):
        for k in range(starts[j], starts[j + 1]):
            current[rows[k]] += y[k] * phasor[j]
    return phasor, phasor * np.conj(current)


@njit(cache=True)
def jacobian_values(
    starts: Ints,
    rows: Ints,
    y: Complexes,
    v: Floats,
    phasor: Complexes,
    drawn: Complexes,
    angle_held: Bools,
    voltage_held: Bools,
) -> Floats:
    values = np.zeros(4 * len(y))
    for j in range(len(v)):
        first, count, inverse = starts[j], starts[j + 1] - starts[j], 1 / v[j]
        for k in range(first, first + count):
            i = rows[k]
            term = phasor[i] * np.conj(y[k] * phasor[j])
            by_angle, by_voltage = -1j * term, term * inverse
            if i == j:
                by_angle += 1j * drawn[i]
                by_voltage += drawn[i] * inverse + 1j * _DIAGONAL_FLOOR
            if angle_held[j]:
                by_angle = -1.0 + 0j if i == j else 0j
            if voltage_held[j]:
                by_voltage = -1j if i == j else 0j
            at = 4 * first + 2 * (k - first)
            values[at], values[at + 1] = by_angle.real, by_angle.imag
            at += 2 * count
            values[at], values[at + 1] = by_voltage.real, by_voltage.imag
    return values


@njit(cache=True)
def residual(
    needed: Complexes, made: Floats, mode: Ints, q_low: Floats, q_high: Floats, angle_held: Bools
) -> tuple[Floats, float, float]:
    """Made minus needed in each equation, with the sum and the largest of those that must hold."""
    surplus, total, largest = np.zeros(2 * len(mode)), 0.0, 0.0
    for i in range(len(mode)):
        surplus[2 * i] = made[i] - needed[i].real
        if mode[i] % 2:
            surplus[2 * i + 1] = (q_high[i] if mode[i] == AT_Q_MAX else q_low[i]) - needed[i].imag
        error = abs(surplus[2 * i + 1]) + (0.0 if angle_held[i] else abs(surplus[2 * i]))
        total += error
        largest = max(largest, error)
    return surplus, total, largest


@njit(cache=True)
def switch_modes(
    mode: Ints,
    switches: Ints,
    patience: int,
    v: Floats,
    needed: Complexes,
    target: Floats,
    v_min: Floats,
    v_max: Floats,
    q_low: Floats,
    q_high: Floats,
) -> tuple[int, bool]:
    """Move each bus that is off its stair to the next one.

    Where some voltage is far off, only the worst are caught, since they may pull the others back.
    A bus that has switched `patience` times is never released again, which ends
    any cycle: it keeps its voltage, and the reactive mismatch is a penalty. Returns the number of
    switches, and whether a voltage moved.
    """
    caught, worst = v.copy(), 0.0
    for i in range(len(mode)):
        if mode[i] % 2:
            floor = target[i] if mode[i] == AT_Q_MIN else v_min[i]
            ceiling = target[i] if mode[i] == AT_Q_MAX and q_high[i] > q_low[i] else v_max[i]
            caught[i] = min(max(v[i], floor), ceiling)
            worst = max(worst, abs(v[i] - caught[i]))
    count = 0
    for i in range(len(mode)):
        was, regulates, q = mode[i], q_high[i] > q_low[i], needed[i].imag
        if abs(v[i] - caught[i]) > (0.7 * worst if worst > _FAR_OFF else VOLTAGE_TOLERANCE):
            mode[i] = was - 1 if v[i] < caught[i] else was + 1 if regulates else CLAMPED_HIGH
            v[i] = caught[i]
        elif switches[i] >= patience:
            continue
        elif was == CLAMPED_LOW and q < q_high[i] - _Q_TOLERANCE:
            mode[i] = AT_Q_MAX
        elif was == CLAMPED_HIGH and q > q_low[i] + _Q_TOLERANCE:
            mode[i] = AT_Q_MIN if regulates else AT_Q_MAX
        elif was == REGULATING and q > q_high[i] + _Q_TOLERANCE:
            mode[i] = AT_Q_MAX
        elif was == REGULATING and q < q_low[i] - _Q_TOLERANCE:
            mode[i] = AT_Q_MIN
        if mode[i] != was:
            switches[i] += 1
            count += 1
    return count, worst > VOLTAGE_TOLERANCE


@njit(cache=True)
def take_step(
    step: Floats, v: Floats, theta: Floats, angle_held: Bools, voltage_held: Bools
) -> None:
    """Apply a Newton step, shortened where it would leave the region of a sound linearisation."""
    turn = 0.0
    for i in range(len(v)):
        if not angle_held[i]:
            turn = max(turn, abs(step[2 * i]))
    length = 1.0 if turn <= 1.0 else 1.0 / turn
    for i in range(len(v)):
        if not angle_held[i]:
            theta[i] += length * step[2 * i]
        if not voltage_held[i]:
            v[i] = max(v[i] + min(max(length * step[2 * i + 1], -0.2), 0.2), 0.3)


@njit(cache=True)
def delta_for(
    total: float,
    weight: Floats,
    base_p: Floats,
    droop: Floats,
    p_min: Floats,
    p_max: Floats,
    low: float,
    high: float,
) -> float:
    """The delta in [low, high] at which the weighted output is `total`, else the nearer end.

    Output is piecewise linear in delta, so Newton's method inside a bracket ends exactly.
    """
    delta, first, last = min(max(0.0, low), high), low, high
    for _ in range(200):
        gap, slope = total, 0.0
        for g in range(len(droop)):
            p = base_p[g] + droop[g] * delta
            gap -= weight[g] * min(max(p, p_min[g]), p_max[g])
            if p_min[g] < p < p_max[g]:
                slope += weight[g] * droop[g]
        if abs(gap) < 1e-12:
            break
        if gap > 0:
            low = delta
        else:
            high = delta
        if high - low < 1e-15 * (last - first) + 1e-300:
            return last if gap > 0 and high == last else first if low == first else delta
        guess = delta + gap / slope if slope > 0 else np.inf
        delta = guess if low < guess < high else 0.5 * (low + high)
    return delta
