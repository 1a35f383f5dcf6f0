"""Seeded rings whose units run out of Mvar, and every sound state of one with remote regulation."""

from itertools import product

import numpy as np
from scipy.optimize import approx_fprime, root


def write_ring(seed, path):
    """A MATPOWER case of four to seven buses with two or three units, and sometimes a chord."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 8))
    places = rng.permutation(n)[: rng.integers(2, 4)] + 1
    load = rng.uniform(10, 60, n) * rng.choice([0.3, 1.0, 1.5])
    shunt = rng.uniform(-30, 30, n) * (rng.random(n) < 0.15)
    kinds = [3 if i == places[0] else 2 if i in places else 1 for i in range(1, n + 1)]
    buses = [
        [i + 1, kinds[i], load[i], 0.3 * load[i], 0, shunt[i], 1, 1, 0, 230, 1, 1.1, 0.9]
        for i in range(n)
    ]
    units = [
        [bus, load.sum() / len(places), 0, top, -top / 2, rng.uniform(1, 1.05), 100, 1, 600, 0]
        for bus, top in zip(places, rng.choice([15, 30, 60, 120], len(places)), strict=True)
    ]
    ends = [(i + 1, (i + 1) % n + 1) for i in range(n)] + [(1, 3)] * int(rng.random() < 0.3)
    charging = rng.choice([0.0, 0.03, 0.12])
    lines = [
        [*pair, 0.005, rng.uniform(0.03, 0.15), charging, 0, 0, 0, 0, 0, 1, -360, 360]
        for pair in ends
    ]
    text = "function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in (("bus", buses), ("gen", units), ("branch", lines)):
        body = "".join(" ".join(f"{x:.6g}" for x in row) + ";\n" for row in rows)
        text += f"mpc.{name} = [\n{body}];\n"
    path.write_text(text)
    return path


def sound_voltages(case, outage, scheduled, guess):
    """Those of each sound state, by trying every unit at its set-point and at both limits.

    Each unit holds a bus of its own, which may be a remote one. `scheduled` has their outputs.
    Each set of modes is solved from a flat start, and from the point `guess`.
    """
    units, branches, n = case.generators, case.branches, len(case.buses)
    on = np.flatnonzero(~np.isin(np.arange(len(units)), outage.generators))
    y = np.diag(case.buses.shunt)
    for e in np.flatnonzero(~np.isin(np.arange(len(branches)), outage.branches)):
        ends = [branches.origin[e], branches.destination[e]]
        y[np.ix_(ends, ends)] += branches.admittances[:, e].reshape(2, 2)
    at, held, target = np.eye(n)[:, units.bus[on]], units.regulated_bus[on], units.v_setpoint[on]
    low, high, found = units.q_min[on], units.q_max[on], []
    flat = np.r_[np.zeros(n), np.ones(n), np.zeros(len(on))]
    guessed = np.r_[guess.theta - guess.theta[0], guess.v, guess.q[on]]
    for side, start in product(map(np.array, product((0, 1, -1), repeat=len(on))), (flat, guessed)):

        def mismatch(x, side=side):
            v, q = x[n : 2 * n], x[2 * n :]
            u = v * np.exp(1j * np.r_[0, x[1:n]])
            left = u * (y @ u).conj() + case.buses.load - at @ (scheduled[on] + x[0] + 1j * q)
            law = np.where(side == 0, v[held] - target, q - np.where(side > 0, high, low))
            return np.r_[left.real, left.imag, law]

        x = root(mismatch, start, tol=1e-12).x
        v, q = x[n : 2 * n], x[2 * n :]
        lawful = np.where(
            side == 0, (q > low - 1e-7) & (q < high + 1e-7), side * (v[held] - target) < 1e-7
        )
        if np.abs(mismatch(x)).max() < 1e-8 and lawful.all() and v.min() > 0.5:
            # With the held voltages fixed, more Mvar must raise the others.
            free = np.setdiff1d(np.arange(n), held[side == 0])
            kept = np.r_[np.arange(n), n + free]
            jacobian = approx_fprime(x, mismatch, 1e-7)[np.ix_(kept, kept)]
            if (np.linalg.eigvals(np.linalg.inv(jacobian)[n:, n:]).real > 0).all():
                found.append(v)
    return found
