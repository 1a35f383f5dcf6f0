"""Compiled loops of the Newton power flow.

Bus i owns equations 2i (P) and 2i + 1 (Q), and unknowns 2i (angle) and 2i + 1 (voltage). Where
an angle or a voltage is held, its unknown is the power injected at the bus instead. The
Jacobian's pattern is then the same for every outage and every switching state.
"""

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Indices, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE
from gridhedge.runtime.compiling import compiled

# A bus's place on its reactive staircase, by rising voltage. Even modes hold the voltage. A bus
# with no reactive range is AT_Q_MAX whenever it is not clamped.
CLAMPED_LOW, AT_Q_MAX, REGULATING, AT_Q_MIN, CLAMPED_HIGH = range(5)

_Q_TOLERANCE = 1e-9
_FAR_OFF = 0.01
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
def modes(v: Floats, target: Floats, regulated: Bools, dark: Bools) -> Ints:
    mode = np.empty(len(v), dtype=np.int64)
    for i in range(len(v)):
        rise = v[i] - target[i]
        stair = AT_Q_MIN if rise > VOLTAGE_TOLERANCE else REGULATING
        stair = AT_Q_MAX if rise < -VOLTAGE_TOLERANCE or not regulated[i] else stair
        mode[i] = REGULATING if dark[i] else stair
    return mode


@compiled
def residual(
    drawn: Complexes,
    load: Complexes,
    made: Floats,
    mode: Ints,
    q_low: Floats,
    q_high: Floats,
    angle_held: Bools,
) -> tuple[Floats, float, float]:
    """Made minus needed in each equation, with the sum and the largest of those that must hold."""
    surplus, total, largest = np.empty(2 * len(mode)), 0.0, 0.0
    for i in range(len(mode)):
        needed = drawn[i] + load[i]
        p = made[i] - needed.real
        q = ((q_high[i] if mode[i] == AT_Q_MAX else q_low[i]) - needed.imag) if mode[i] & 1 else 0.0
        surplus[2 * i], surplus[2 * i + 1] = p, q
        error = abs(q) + (0.0 if angle_held[i] else abs(p))
        total += error
        largest = max(largest, error)
    return surplus, total, largest


@compiled
def switch_modes(
    mode: Ints,
    switches: Ints,
    patience: int,
    harmless: float,
    share: float,
    v: Floats,
    drawn: Complexes,
    load: Complexes,
    target: Floats,
    v_min: Floats,
    v_max: Floats,
    q_low: Floats,
    q_high: Floats,
) -> tuple[int, Ints, float]:
    """Move each bus that is off its stair to the next one.

    Where some voltage is far off, only the worst are caught, since they may pull the others back.
    A bus that keeps its voltage when it should not has a reactive mismatch, which is a penalty. So
    none is released for a mismatch that in all is `harmless`, or this `share` of what will stay.
    One that has switched `patience` times is never released again, which ends any cycle. Returns
    the number of switches, the buses whose voltage moved, and the mismatch that will stay.
    """
    caught, released = v.copy(), mode.copy()
    worst = avoidable = staying = 0.0
    for i in range(len(mode)):
        regulates = q_high[i] > q_low[i]
        if mode[i] & 1:
            floor = target[i] if mode[i] == AT_Q_MIN else v_min[i]
            ceiling = target[i] if mode[i] == AT_Q_MAX and regulates else v_max[i]
            caught[i] = min(max(v[i], floor), ceiling)
            worst = max(worst, abs(v[i] - caught[i]))
            continue
        q = drawn[i].imag + load[i].imag
        short = 0.0 if mode[i] == CLAMPED_HIGH else q - q_high[i]
        spare = 0.0 if mode[i] == CLAMPED_LOW else q_low[i] - q
        if mode[i] == REGULATING:
            wrong, to = max(short, spare), AT_Q_MAX if short > spare else AT_Q_MIN
        elif mode[i] == CLAMPED_LOW:
            wrong, to = -short, AT_Q_MAX
        else:
            wrong, to = -spare, AT_Q_MIN if regulates else AT_Q_MAX
        if wrong > _Q_TOLERANCE and switches[i] < patience:
            released[i] = to
            avoidable += wrong
        elif mode[i] != REGULATING:
            staying += abs(wrong)
    count, releasing = 0, avoidable > max(harmless, share * staying)
    moved = []
    for i in range(len(mode) if releasing or worst > VOLTAGE_TOLERANCE else 0):
        was = mode[i]
        if abs(v[i] - caught[i]) > (0.7 * worst if worst > _FAR_OFF else VOLTAGE_TOLERANCE):
            above = was + 1 if q_high[i] > q_low[i] else CLAMPED_HIGH
            mode[i], v[i] = was - 1 if v[i] < caught[i] else above, caught[i]
            moved.append(i)
        elif releasing:
            mode[i] = released[i]
        if mode[i] != was:
            switches[i] += 1
            count += 1
    return count, np.array(moved, dtype=np.int64), staying


@compiled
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


@compiled
def rebalance(
    surplus: Floats,
    made: Floats,
    reach: Floats,
    buses: Ints,
    units: Floats,
    delta: float,
    low: float,
    high: float,
) -> float:
    """Move delta to cancel what reaches the slack bus, and with it `made` and `surplus`.

    `units` has the base output, the droop and both limits of the units that respond at `buses`.
    """
    base_p, droop, p_min, p_max = units[0], units[1], units[2], units[3]
    weight, before, total = np.empty(len(buses)), np.empty(len(buses)), 0.0
    for i in range(len(reach)):
        total -= reach[i] * surplus[i]
    for g in range(len(buses)):
        weight[g] = reach[2 * buses[g]]
        before[g] = min(max(base_p[g] + droop[g] * delta, p_min[g]), p_max[g])
        total += weight[g] * before[g]
    delta = delta_for(total, weight, base_p, droop, p_min, p_max, low, high, delta)
    for g in range(len(buses)):
        more = min(max(base_p[g] + droop[g] * delta, p_min[g]), p_max[g]) - before[g]
        made[buses[g]] += more
        surplus[2 * buses[g]] += more
    return delta


@compiled
def delta_for(
    total: float,
    weight: Floats,
    base_p: Floats,
    droop: Floats,
    p_min: Floats,
    p_max: Floats,
    low: float,
    high: float,
    start: float = 0.0,
) -> float:
    """The delta in [low, high] at which the weighted output is `total`, else the nearer end.

    Output is piecewise linear in delta, so Newton's method inside a bracket ends exactly.
    """
    delta, first, last = min(max(start, low), high), low, high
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
