"""How much of a study's contingency penalty dispatch can remove, and how much of that pays.

    python benchmarks/unfixable.py STUDY [--outages N] [--buses N]

Each of the costliest outages is cut down to the buses around it. Every unit and shunt there may be
anywhere in its range, and any power may cross the edge. Whatever the dispatch, the state after the
outage is a state of that piece, so the piece's least penalty is a floor under the outage's.

A second floor adds the cost of redispatch: what a unit's output is worth at the ACOPF's nodal
price, less its fuel. It takes outputs to be the same before and after the outage, so it leaves out
droop. Both floors are local optima, and neither is a proof.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyadd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from common import print_heading, print_row
from gridhedge import load
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case, Generators, OperatingPoint
from gridhedge.grid.costs import Costs
from gridhedge.grid.network import Network
from gridhedge.opf.master import MasterSpec, solve_master
from gridhedge.scoring.score import BASE_WEIGHT, contingency_weight
from gridhedge.store.record import Record


def graph_of(network: Network) -> csr_array:
    """Each closed branch is as long as its impedance."""
    branches, closed, size = network.case.branches, network.closed, len(network.dark)
    ends = branches.origin[closed], branches.destination[closed]
    return csr_array((1 / np.abs(branches.series[closed]), ends), shape=(size, size))


def nearest(network: Network, centres: np.ndarray, count: int) -> np.ndarray:
    """Up to so many live buses, by the shortest path from any of `centres`."""
    graph = graph_of(network)
    # In hops too, or a radial feeder would come after the whole of the high-voltage grid.
    orders = [
        np.argsort(dijkstra(graph, False, centres, unweighted=hops, min_only=True))[: count // 2]
        for hops in (False, True)
    ]
    chosen = np.union1d(*orders)
    return chosen[~network.dark[chosen] & network.case.buses.in_service[chosen]]


def piece(network: Network, base: OperatingPoint, kept: np.ndarray) -> Case:
    """A base case with no costs, under the emergency limits, with a free unit at each edge bus."""
    case, place = network.case, np.full(len(network.dark), -1)
    place[kept] = np.arange(len(kept))
    near, far = place[case.branches.origin], place[case.branches.destination]
    inside = network.closed & (near >= 0) & (far >= 0)
    branches = replace(
        case.branches.rows(inside),
        origin=near[inside],
        destination=far[inside],
        rating=network.rating[inside],
        angle_min=np.full(inside.sum(), -np.inf),
        angle_max=np.full(inside.sum(), np.inf),
    )
    crossing = network.closed & ((near >= 0) != (far >= 0))
    most = np.abs(case.branches.admittances[:, crossing]).sum(axis=0) * network.v_max.max() ** 2
    most = np.bincount(np.maximum(near, far)[crossing], most, len(kept))
    edge, running = np.flatnonzero(most), network.on & (place[case.generators.bus] >= 0)
    own = case.generators.rows(running)
    bus = np.r_[place[own.bus], edge]
    units = Generators.of(
        bus=bus,
        regulated_bus=bus,
        id=np.arange(len(bus)).astype(str),
        in_service=np.ones(len(bus), dtype=bool),
        v_setpoint=np.ones(len(bus)),
        **{name: np.r_[getattr(own, name), -most[edge]] for name in ("p_min", "q_min")},
        **{name: np.r_[getattr(own, name), most[edge]] for name in ("p_max", "q_max")},
    )
    limits = {"v_min": network.v_min, "v_max": network.v_max}
    buses = replace(case.buses, load=network.load, shunt=network.shunt, **limits).rows(kept)
    outputs = (np.r_[each[running], np.zeros(len(edge))] for each in (base.p, base.q))
    start = OperatingPoint(base.v[kept], base.theta[kept], base.b[kept], *outputs)
    costs = Costs.build(len(bus), {}, {})
    return Case(case.name, case.base_mva, buses, units, branches, costs, (), start, "trip", False)


def least(part: Case, typical_price: float = 10.0) -> float:
    """Its cost and penalty. NaN if the solve fails."""
    solution = solve_master(part, MasterSpec(lazy_limits=False, typical_price=typical_price))
    return Dispatch(part, solution.point).score(0.0) if solution.converged else np.nan


def floors(record: Record, k: int, buses: int, paid: np.ndarray) -> tuple[float, float]:
    """In $/h of score. Only the `paid` units have a price."""
    case, acopf, scale = record.case, record.acopf, BASE_WEIGHT / contingency_weight(record.case)
    network, branches, units = Network(case, case.outages[k]), case.branches, case.generators
    worst = [e for e in [record.scacopf.summaries[k].worst_branch] if e >= 0]
    centres = np.r_[network.touched, branches.origin[worst], branches.destination[worst]]
    kept = nearest(network, centres, buses)
    part, own = piece(network, acopf.point, kept), network.on & np.isin(units.bus, kept)

    polynomials, curves, fuel = {}, {}, case.costs.at(acopf.point.p)
    for place, g in enumerate(np.flatnonzero(own).tolist()):
        if paid[g]:
            price = acopf.prices[units.bus[g]] * case.base_mva
            worth = [price * acopf.point.p[g] - fuel[g], -price]
            polynomials[place] = scale * polyadd(case.costs.polynomial[g], worth)
            output, dollars = case.costs.curve(g)
            curves[place] = output, scale * dollars
    priced = replace(part, costs=Costs.build(len(part.generators), polynomials, curves))
    return least(part) / scale, least(priced, 10.0 * scale) / scale


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("--outages", type=int, default=40)
    parser.add_argument("--buses", type=int, default=200)
    chosen = parser.parse_args()
    record = load(chosen.study)._record
    case, before, after = record.case, record.acopf, record.scacopf
    weight, totals = contingency_weight(case), np.zeros(2)
    worst = np.argsort(-np.fmax(before.penalties, after.penalties))[: chosen.outages].tolist()
    # One unit's redispatch may relieve several outages, so only the nearest pays for it.
    graph, places = graph_of(Network(case)), (Network(case, case.outages[k]).touched for k in worst)
    hops = [dijkstra(graph, False, each, unweighted=True, min_only=True) for each in places]
    payer = np.argmin(hops, axis=0)[case.generators.bus]
    print_heading("Outage", "Under ACOPF, $/h", "Hedged", "Floor", "Floor with redispatch")
    for place, k in enumerate(worst):
        found = floors(record, k, chosen.buses, payer == place)
        totals += np.nan_to_num(found)
        penalties = (float(weight * each.penalties[k]) for each in (before, after))
        print_row(case.outages[k].label, *penalties, *found)
    first, last = (each.score(weight) - before.score(0.0) for each in (before, after))
    print_row("Score over the ACOPF's cost", first, last, *totals.tolist())
    shares = (f"{(first - last) / (first - floor):.1%}" for floor in totals)
    print_row("Removed, of what lies above the floor", "", "", *shares)


if __name__ == "__main__":
    main()
