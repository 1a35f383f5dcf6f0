"""lightsim2grid's contingency analysis, as the peer for speed."""

from collections.abc import Callable

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

from gridhedge import Case
from gridhedge.grid.case import OperatingPoint


def as_matpower(case: Case, point: OperatingPoint) -> dict[str, object]:
    """The same network in the same state, with the shunts at branch ends moved to their buses."""
    buses, units, branches, mva = case.buses, case.generators, case.branches, case.base_mva
    plain = ~branches.is_transformer
    charging = 2 * branches.destination_shunt.imag * plain
    shunt = buses.shunt + 1j * point.b
    ends = (
        (branches.origin, branches.origin_shunt),
        (branches.destination, branches.destination_shunt),
    )
    for bus, admittance in ends:
        np.add.at(shunt, bus, (admittance - 0.5j * charging) * branches.in_service)
    kind = np.ones(len(buses))
    kind[units.bus[units.in_service]] = 2
    kind[units.bus[point.p.argmax()]] = 3
    bus, gen, branch = (
        np.zeros((len(buses), 13)),
        np.zeros((len(units), 21)),
        np.zeros((len(branches), 13)),
    )
    powers = mva * np.c_[buses.load.real, buses.load.imag, shunt.real, shunt.imag]
    bus[:, :10] = np.c_[
        buses.number, kind, powers, buses.area, point.v, np.degrees(point.theta), buses.base_kv
    ]
    outputs = mva * np.c_[point.p, point.q, units.q_max, units.q_min]
    gen[:, :6] = np.c_[buses.number[units.bus], outputs, point.v[units.bus]]
    gen[:, 6], gen[:, 7], gen[:, 8] = mva, units.in_service, mva * units.p_max
    z, tap = 1 / branches.series, branches.tap
    branch[:, :5] = np.c_[
        buses.number[branches.origin], buses.number[branches.destination], z.real, z.imag, charging
    ]
    branch[:, 8:11] = np.c_[np.abs(tap) * ~plain, np.degrees(np.angle(tap)), branches.in_service]
    return {"baseMVA": mva, "bus": bus, "gen": gen, "branch": branch}


def peer(case: Case, point: OperatingPoint, opened: list[int]) -> Callable[[], int]:
    grid = init_from_matpower(as_matpower(case, point))
    position = np.argsort(np.argsort(case.branches.is_transformer, kind="stable"))  # lines first

    def run() -> int:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        for branch in opened:
            analysis.add_n1(int(position[branch]))
        analysis.compute(point.v * np.exp(1j * point.theta), 20, 1e-8)
        return int(np.abs(analysis.get_voltages()).any(axis=1).sum())

    return run
