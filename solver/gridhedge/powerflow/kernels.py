"""Compiled loops of the Newton power flow.

Bus i owns equations 2i (P) and 2i + 1 (Q), and unknowns 2i (angle) and 2i + 1 (voltage). Where
an angle or a voltage is held, its unknown is the power injected at the bus instead. The
Jacobian's pattern is then the same for every outage and every switching state.
"""

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Indices, Ints
from gridhedge.runtime.compiling import compiled

# Keeps the matrix regular at a bus with nothing attached.
_DIAGONAL_FLOOR = 1e-8


@compiled
def drawn_power(
    rows: Indices, columns: Indices, y: Complexes, b: Floats, phasor: Complexes
) -> Complexes:
    drawn = np.empty(len(b), dtype=np.complex128)
    for i in range(len(b)):
        drawn[i] = complex(-b[i] * phasor[i].imag, b[i] * phasor[i].real)
    for k in range(len(y)):
        drawn[rows[k]] += y[k] * phasor[columns[k]]
    for i in range(len(b)):
        drawn[i] = phasor[i] * drawn[i].conjugate()
    return drawn


@compiled
def redraw(
    starts: Ints,
    columns: Indices,
    y: Complexes,
    b: Floats,
    phasor: Complexes,
    drawn: Complexes,
    moved: Ints,
) -> None:
    """Bring `drawn` up to date at these buses and their neighbours."""
    for j in moved:
        for i in columns[starts[j] : starts[j + 1]]:
            current = 1j * b[i] * phasor[i]
            for k in range(starts[i], starts[i + 1]):
                current += y[k] * phasor[columns[k]]
            drawn[i] = phasor[i] * current.conjugate()


@compiled
def fill_jacobian(
    values: Floats,
    slots: Indices,
    first_upper: int,
    rows: Indices,
    columns: Indices,
    y: Complexes,
    b: Floats,
    v: Floats,
    phasor: Complexes,
    angle_held: Bools,
    voltage_held: Bools,
    drawn: Complexes,
) -> None:
    """Write the Jacobian's blocks as `Factors` wants them."""
    turns, scales = np.empty(len(v)), np.empty(len(v))
    for j in range(len(v)):
        turns[j], scales[j] = 1.0 - angle_held[j], (1.0 - voltage_held[j]) / v[j]
    for k in range(len(y)):
        j, at = columns[k], slots[k]
        block = _coupling(phasor[rows[k]], y[k] * phasor[j], turns[j], scales[j])
        flip = np.uint64(at >= first_upper)
        values[at, 0], values[at, np.uint64(1) + flip] = block[0], block[1]
        values[at, np.uint64(2) - flip], values[at, 3] = block[2], block[3]
    for i in range(len(v)):
        _add_own(values, i, drawn[i], b[i], v[i], angle_held[i], voltage_held[i])


@compiled
def jacobian_column(
    j: int,
    rows: Indices,
    y_down: Complexes,
    y_across: Complexes,
    b: float,
    v: float,
    phasor: Complexes,
    angle_held: bool,
    voltage_held: bool,
) -> Floats:
    """The blocks of bus j's unknowns, given its column and its row of the admittance matrix."""
    values, current, own = np.empty((len(rows), 4)), 1j * b * phasor[j], 0
    for n in range(len(rows)):
        values[n, 0], values[n, 1], values[n, 2], values[n, 3] = _coupling(
            phasor[rows[n]], y_down[n] * phasor[j], 1.0 - angle_held, (1.0 - voltage_held) / v
        )
        current += y_across[n] * phasor[rows[n]]
        own = n if rows[n] == j else own
    _add_own(values, own, phasor[j] * current.conjugate(), b, v, angle_held, voltage_held)
    return values


@compiled
def _coupling(
    phasor: complex, current: complex, turn: float, scale: float
) -> tuple[float, float, float, float]:
    term = phasor * current.conjugate()
    return term.imag * turn, term.real * scale, -term.real * turn, term.imag * scale


@compiled
def _add_own(
    values: Floats,
    at: int,
    drawn: complex,
    b: float,
    v: float,
    angle_held: bool,
    voltage_held: bool,
) -> None:
    turn, scale, shunt = 1.0 - angle_held, (1.0 - voltage_held) / v, b * v * v
    values[at, 0] -= (drawn.imag + shunt) * turn + angle_held
    values[at, 1] += drawn.real * scale
    values[at, 2] += drawn.real * turn
    values[at, 3] += (drawn.imag - shunt + _DIAGONAL_FLOOR) * scale - voltage_held


@compiled
def residual(
    drawn: Complexes,
    load: Complexes,
    p_made: Floats,
    q_made: Floats,
    angle_held: Bools,
    voltage_held: Bools,
) -> tuple[Floats, float, float]:
    """Made minus needed in each equation, with the sum and the largest of those that must hold."""
    surplus, total, largest = np.empty(2 * len(drawn)), 0.0, 0.0
    for i in range(len(drawn)):
        needed = drawn[i] + load[i]
        p = p_made[i] - needed.real
        q = 0.0 if voltage_held[i] else q_made[i] - needed.imag
        surplus[2 * i], surplus[2 * i + 1] = p, q
        error = abs(q) + (0.0 if angle_held[i] else abs(p))
        total += error
        largest = max(largest, error)
    return surplus, total, largest


@compiled
def take_step(
    step: Floats,
    v: Floats,
    theta: Floats,
    angle_held: Bools,
    voltage_held: Bools,
    longest_turn: float,
    longest_rise: float,
    least_voltage: float,
) -> None:
    """Apply a Newton step, shortened where it would leave the region of a sound linearisation."""
    turn = 0.0
    for i in range(len(v)):
        if not angle_held[i]:
            turn = max(turn, abs(step[2 * i]))
    length = 1.0 if turn <= longest_turn else longest_turn / turn
    for i in range(len(v)):
        if not angle_held[i]:
            theta[i] += length * step[2 * i]
        if not voltage_held[i]:
            rise = min(max(length * step[2 * i + 1], -longest_rise), longest_rise)
            v[i] = max(v[i] + rise, least_voltage)
