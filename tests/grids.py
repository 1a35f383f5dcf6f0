"""Small cases for tests, built without a file. Powers are in per unit of 100 MVA."""

import numpy as np

from gridhedge.grid.case import Branches, Buses, Case, Generators, OperatingPoint, Outage
from gridhedge.grid.costs import Costs
from gridhedge.grid.network import Network
from gridhedge.opf.master import MasterSpec, solve_master
from gridhedge.scoring.penalties import assess

BUS = {"load": 0j, "shunt": 0j, "area": 1, "switched_min": 0.0, "switched_max": 0.0}
BUS |= {"v_min": 0.95, "v_max": 1.05, "emergency_v_min": 0.9, "emergency_v_max": 1.1}
BUS |= {"in_service": True, "base_kv": 138.0, "name": "", "substation": ""}
BUS |= {"longitude": np.nan, "latitude": np.nan, "is_slack": False}
UNIT = {"bus": 0, "in_service": True, "p_min": 0.0, "p_max": 2.0, "q_min": -2.0, "q_max": 2.0}
UNIT |= {"droop": 1.0, "v_setpoint": 1.0, "regulates": True}
BRANCH = {"origin": 0, "destination": 1, "series": -20j, "tap": 1 + 0j, "in_service": True}
BRANCH |= {"origin_shunt": 0j, "destination_shunt": 0j, "is_transformer": False}
BRANCH |= {"rating": np.inf, "emergency_rating": np.inf, "limits_current": False}
BRANCH |= {"angle_min": -np.inf, "angle_max": np.inf}


def _columns(defaults, rows):
    return {
        name: np.array([row.get(name, value) for row in rows], dtype=type(value))
        for name, value in defaults.items()
    }


def line(origin, destination, **more):
    return {"origin": origin, "destination": destination, **more}


def build(buses, units, branches, outages=(), islands="penalise", droop_by_area=True):
    """Rows give what differs from the defaults. A unit's `price` is in $/MWh."""
    n, g = len(buses), len(units)
    polynomials = {i: [0, 100 * u.get("price", 10), u.get("bend", 0)] for i, u in enumerate(units)}
    curves = {i: np.array(u["curve"], dtype=float) for i, u in enumerate(units) if "curve" in u}
    regulated = np.array([u.get("regulated_bus", u.get("bus", 0)) for u in units], dtype=np.int64)
    return Case(
        name="test",
        base_mva=100.0,
        buses=Buses.of(number=np.arange(1, n + 1), **_columns(BUS, buses)),
        generators=Generators.of(
            id=np.arange(1, g + 1).astype(str), regulated_bus=regulated, **_columns(UNIT, units)
        ),
        branches=Branches.of(
            circuit=np.arange(1, len(branches) + 1).astype(str), **_columns(BRANCH, branches)
        ),
        costs=Costs.build(g, polynomials, curves),
        outages=tuple(outages),
        recorded=OperatingPoint(np.ones(n), np.zeros(n), np.zeros(n), np.zeros(g), np.zeros(g)),
        islands=islands,
        droop_by_area=droop_by_area,
    )


def acopf(case):
    solution = solve_master(case, MasterSpec())
    assert solution.converged
    return assess(Network(case), solution.point)


def random_grid(seed, islands="penalise"):
    """A ring with chords and spurs, with every feature of the formulation and all N-1 outages."""
    rng = np.random.default_rng(seed)
    ring = int(rng.integers(5, 10))
    n = ring + 2
    buses = [
        {
            "load": rng.uniform(0.05, 0.4) * (1 + 0.3j),
            "shunt": rng.choice([0, 0.01 + 0.05j]),
            "area": 1 + (i >= ring - 1),
            "switched_min": rng.choice([0, -0.2]),
            "switched_max": rng.choice([0, 0.3]),
        }
        for i in range(n)
    ]
    units = [
        {
            "bus": bus,
            "p_min": rng.choice([0, 0.1]),
            "p_max": rng.uniform(0.6, 1.6),
            "q_min": -rng.uniform(0.05, 0.4),
            "q_max": rng.uniform(0.1, 0.6),
            "droop": rng.choice([0, 1, 1, 3]),
            "price": rng.uniform(10, 60),
            **({"bend": 300} if i % 2 else {"curve": [[0, 0.5, 1], [0, 100, 900]]}),
        }
        for i, bus in enumerate([0, 0, 2, ring - 1, ring])
    ]
    ends = [(i, (i + 1) % ring) for i in range(ring)] + [(0, 3), (0, 1), (1, ring), (2, ring + 1)]
    branches = []
    for origin, destination in ends:
        transformer, rating = rng.random() < 0.25, rng.uniform(0.4, 1.2)
        tap = rng.uniform(0.97, 1.03) * np.exp(1j * rng.uniform(-0.02, 0.02))
        more = {"is_transformer": True, "tap": tap, "origin_shunt": 0.001 - 0.002j}
        if not transformer:
            more = {"limits_current": True, "origin_shunt": 0.01j, "destination_shunt": 0.01j}
        more |= {"series": 1 / (rng.uniform(0.03, 0.15) * (0.2 + 1j)), "angle_max": 0.6}
        branches.append(
            line(origin, destination, rating=rating, emergency_rating=1.1 * rating, **more)
        )
    outages = [Outage(f"G{g}", generators=(g,)) for g in range(len(units))]
    outages += [Outage(f"B{e}", branches=(e,)) for e in range(len(branches))]
    return build(buses, units, branches, outages, islands)


def run_here(coordinator, rng=None, workers=2, perform=None):
    """Drive a coordinator in this process. With `rng`, tasks finish in a random order."""
    from gridhedge.cluster import work

    cache, out, log, now = work.WorkerCache(coordinator.case), [], [], 0.0
    while True:
        while len(out) < workers and (task := coordinator.next_task(now)):
            out.append(task)
        if not out:
            return log
        task = out.pop(int(rng.integers(len(out))) if rng else 0)
        log.append((task, list(out)))
        try:
            result = (perform or work.perform)(cache, task)
        except RuntimeError as error:
            coordinator.fail(task, str(error))
        else:
            now += result.seconds / workers
            coordinator.accept(task, result)
