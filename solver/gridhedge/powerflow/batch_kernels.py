"""Compiled loops of Newton's method for WIDTH outages at once, one in each lane.

Bus i has the equations and the unknowns 2i and 2i + 1: P and Q, and the angle and the relative
change of voltage. An unknown is held by STIFF on its diagonal, so every lane has one pattern.
"""

from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Complexes, Floats, Indices, Ints
from gridhedge.grid.controls import VOLTAGE_TOLERANCE
from gridhedge.grid.physics import COSINE, SINE
from gridhedge.powerflow.controls.droop import delta_for
from gridhedge.powerflow.switching import Q_TOLERANCE
from gridhedge.powerflow.tuning import FAR_OFF, STEP_LIMITS, WORST_SHARE
from gridhedge.runtime.compiling import compiled
from gridhedge.runtime.vectors import WIDTH, load, rint, sqrt, store, where

STIFF = 1e12  # far above any admittance, and with a square that single precision can hold
_LONGEST_TURN, _LONGEST_RISE, _LEAST_VOLTAGE = STEP_LIMITS


@compiled
def _larger(x: Any, y: Any) -> Any:
    return where(x > y, x, y)


@compiled
def branch_terms(
    ends: Ints,
    slots: Indices,
    y: Complexes,
    closed: Bools,
    v: Floats,
    theta: Floats,
    phasor: Floats,
    mutual: Floats,
    jacobian: Floats,
    first_upper: int,
) -> None:
    """Fill `phasor`, the power `mutual` that each bus sends on account of its neighbours'
    voltages, and the Jacobian but for its diagonal."""
    for i in range(len(v)):
        angle = load(theta, i)
        half = 0.5 * angle - np.pi * rint(angle * (0.5 / np.pi))
        square = half * half
        sine = cosine = 0.0 * square
        for k in range(len(SINE)):
            sine, cosine = sine * square + SINE[k], cosine * square + COSINE[k]
        sine = sine * half
        store(phasor, 2 * i, load(v, i) * (1.0 - 2.0 * sine * sine))
        store(phasor, 2 * i + 1, load(v, i) * (2.0 * sine * cosine))
        store(mutual, 2 * i, 0.0)
        store(mutual, 2 * i + 1, 0.0)
    for n in range(4 * len(v), 4 * len(jacobian)):
        store(jacobian, n, 0.0)
    for e in range(len(closed)):
        for side in range(2):
            near, at = ends[side, e], np.int64(slots[side, e])
            p, q = _mutual(phasor, near, ends[1 - side, e], y[1 + side, e], load(closed, e))
            store(mutual, 2 * near, load(mutual, 2 * near) + p)
            store(mutual, 2 * near + 1, load(mutual, 2 * near + 1) + q)
            flip, at = np.int64(at >= first_upper), 4 * at
            for place, slope in ((at, q), (at + 1 + flip, p), (at + 2 - flip, -p), (at + 3, q)):
                store(jacobian, place, load(jacobian, place) + slope)


@compiled
def _mutual(phasor: Floats, near: int, far: int, y: complex, closed: Any) -> tuple[Any, Any]:
    """P and Q of near * conj(y * far)."""
    a, b = load(phasor, 2 * near), load(phasor, 2 * near + 1)
    c, d = load(phasor, 2 * far), load(phasor, 2 * far + 1)
    real, imaginary = y.real * c - y.imag * d, y.real * d + y.imag * c
    p, q = a * real + b * imaginary, b * real - a * imaginary
    return where(closed, p, 0.0), where(closed, q, 0.0)


@compiled
def bus_terms(
    own: Floats,
    mutual: Floats,
    injected: Floats,
    held: Bools,
    v: Floats,
    target: Floats,
    slack: int,
    jacobian: Floats,
    surplus: Floats,
    errors: Floats,
) -> None:
    """Fill the diagonal and the right-hand side, and `errors` with the sum and the largest of the
    mismatches. `own` has each bus's P and Q at 1 p.u. on account of its own voltage."""
    total = largest = 0.0 * load(v, 0)
    for i in range(len(v)):
        voltage, p, q = load(v, i), load(mutual, 2 * i), load(mutual, 2 * i + 1)
        square = voltage * voltage
        own_p, own_q = load(own, 2 * i) * square, load(own, 2 * i + 1) * square
        angle_held, voltage_held = load(held, 2 * i), load(held, 2 * i + 1)
        store(jacobian, 4 * i, where(angle_held, STIFF, -q))
        store(jacobian, 4 * i + 1, p + 2.0 * own_p)
        store(jacobian, 4 * i + 2, p)
        store(jacobian, 4 * i + 3, where(voltage_held, STIFF, q + 2.0 * own_q))
        p, q = load(injected, 2 * i) - p - own_p, load(injected, 2 * i + 1) - q - own_q
        p = p if i == slack else where(angle_held, 0.0, p)
        off = (target[i] - voltage) / voltage
        store(surplus, 2 * i, p)
        store(surplus, 2 * i + 1, where(voltage_held, STIFF * off, q))
        error = abs(p) + abs(where(voltage_held, off, q))
        total, largest = total + error, _larger(error, largest)
    store(errors, 0, total)
    store(errors, 1, largest)


@compiled
def switch(
    buses: Ints,
    q_range: Floats,
    side: Floats,
    switches: Floats,
    near: Bools,
    harmless: float,
    own: Floats,
    mutual: Floats,
    q_load: Floats,
    injected: Floats,
    held: Bools,
    v: Floats,
    target: Floats,
    count: Floats,
) -> None:
    """PV/PQ switching in the lanes that are `near` a solution, by the rules of `switching`.

    `side` is the side of its set-point that each of these buses' voltages may be on: -1 at the
    upper reactive limit, 1 at the lower, and 0 while it regulates. `count` gets the switches.
    """
    beyond = worst = made = least = 0.0 * load(v, 0)
    for deciding in (False, True):
        for r in range(len(buses)):
            i, low, high, mode = (
                buses[r],
                load(q_range, 2 * r),
                load(q_range, 2 * r + 1),
                load(side, r),
            )
            voltage, acts = load(v, i), load(near, 0) & (high > low)
            q = load(mutual, 2 * i + 1) + load(own, 2 * i + 1) * voltage * voltage + q_load[i]
            excess = _larger(q - high, low - q)
            frees = acts & (mode == 0.0) & (excess > Q_TOLERANCE)
            wrong = where(acts, mode * (target[i] - voltage), 0.0)
            if not deciding:
                beyond, worst = beyond + where(frees, excess, 0.0), _larger(wrong, worst)
                continue
            frees, fixes = frees & (beyond > harmless), wrong > least
            mode = where(frees, where(q > high, -1.0, 1.0), where(fixes, 0.0, mode))
            store(side, r, mode)
            store(switches, r, load(switches, r) + (frees | fixes))
            store(held, 2 * i + 1, (load(held, 2 * i + 1) | fixes) & ~frees)
            store(injected, 2 * i + 1, where(mode > 0.0, low, high) - q_load[i])
            made = made + (frees | fixes)
        least = where(worst > FAR_OFF, WORST_SHARE * worst, VOLTAGE_TOLERANCE)
    store(count, 0, made)


@compiled
def rebalance(
    surplus: Floats,
    injected: Floats,
    reach: Floats,
    buses: Ints,
    units: Floats,
    droop: Floats,
    delta: Floats,
    widest: float,
    running: Bools,
) -> None:
    """Move each lane's delta to cancel what reaches the slack bus, as the droop control does.

    `units` has the base outputs and both limits, and `droop` a row for each lane.
    """
    total, totals = 0.0 * load(injected, 0), np.empty(WIDTH)
    for i in range(2 * len(surplus)):
        total = total - load(reach, i) * load(surplus, i)
    store(totals, 0, total)
    base_p, p_min, p_max = units[0], units[1], units[2]
    weight, before = np.empty(len(buses)), np.empty(len(buses))
    for lane in range(WIDTH):
        if not running[lane]:
            continue
        own, wanted = droop[lane], totals[lane]
        for g in range(len(buses)):
            weight[g] = reach[buses[g], 0, lane] if own[g] != 0 else 0.0
            before[g] = min(max(base_p[g] + own[g] * delta[lane], p_min[g]), p_max[g])
            wanted += weight[g] * before[g]
        now = delta_for(wanted, weight, base_p, own, p_min, p_max, -widest, widest, delta[lane])
        delta[lane] = now
        for g in range(len(buses)):
            if own[g] != 0:
                more = min(max(base_p[g] + own[g] * now, p_min[g]), p_max[g]) - before[g]
                injected[buses[g], 0, lane] += more
                surplus[buses[g], 0, lane] += more


@compiled
def take_step(
    step: Floats, v: Floats, theta: Floats, held: Bools, target: Floats, running: Bools
) -> None:
    """Apply a Newton step in the running lanes, shortened as that of one outage is."""
    moves, turn = load(running, 0), 0.0 * load(step, 0)
    for i in range(len(v)):
        turn = _larger(abs(load(step, 2 * i)), turn)
    length = where(turn > _LONGEST_TURN, _LONGEST_TURN / turn, 1.0)
    for i in range(len(v)):
        angle, voltage = load(theta, i), load(v, i)
        store(
            theta, i, where(moves & ~load(held, 2 * i), angle + length * load(step, 2 * i), angle)
        )
        rise = voltage * (length * load(step, 2 * i + 1))
        rise = where(
            abs(rise) > _LONGEST_RISE, where(rise > 0.0, _LONGEST_RISE, -_LONGEST_RISE), rise
        )
        moved = where(voltage + rise < _LEAST_VOLTAGE, _LEAST_VOLTAGE, voltage + rise)
        store(v, i, where(moves, where(load(held, 2 * i + 1), target[i], moved), voltage))


@compiled
def end_flows(
    ends: Ints, y: Complexes, closed: Bools, by_current: Bools, v: Floats, phasor: Floats
) -> Floats:
    """The apparent power at both ends of each branch: at nominal voltage, if `by_current`."""
    flows = np.empty((2, len(closed), WIDTH))
    for e in range(len(closed)):
        for side in range(2):
            near, own = ends[side, e], y[3 * side, e]
            p, q = _mutual(phasor, near, ends[1 - side, e], y[1 + side, e], load(closed, e))
            voltage = load(v, near)
            square = where(load(closed, e), voltage * voltage, 0.0)
            p, q = p + own.real * square, q - own.imag * square
            size = sqrt(p * p + q * q)
            store(flows, side * len(closed) + e, size / voltage if by_current[e] else size)
    return flows
