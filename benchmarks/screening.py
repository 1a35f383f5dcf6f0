"""Time `screen --fast` on one core at the ACOPF dispatch, beside lightsim2grid.

pip install lightsim2grid
python benchmarks/screening.py [CASE ...]

Both run in one process that is set up as a worker's is: one BLAS thread, and freed memory kept.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower

from common import case_folder, gridhedge, print_heading, print_row
from gridhedge import Case, read
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.formats.competition.solution import read_solution1
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.runtime.memory import keep_freed_memory
from gridhedge.scoring.penalties import assess

SAMPLE = 1200  # branch outages at least, evenly spread
REPEATS = 2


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


def ours(case: Case, point: OperatingPoint, contingencies: list[int]) -> float:
    """Seconds for each. What all the case's outages share is spread over all of them."""
    keep_freed_memory()  # as on a worker
    evaluator, base = Evaluator(case), assess(Network(case), point)
    started = time.process_time()
    for k in contingencies:
        evaluator.evaluate(base, k, Effort.FAST)
    shared = evaluator.start_states(base).seconds
    return (time.process_time() - started - shared) / len(contingencies) + shared / len(
        case.outages
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["06R_s25", "13R_s5"])
    names = parser.parse_args().cases
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:1])
    titles = "Branch outages", "gridhedge, ms", "lightsim2grid, ms", "Ratio"
    print_heading("Case", *titles, "Solved by lightsim2grid", "Whole command, ms a contingency")
    for name in names:
        folder = case_folder(name)
        case = read(folder)
        with tempfile.TemporaryDirectory() as out:
            gridhedge("acopf", folder, "--out", out, "--solution-files")
            point = read_solution1(solution := Path(out) / "solution1.txt", case)
            whole = gridhedge("screen", folder, solution, "--fast", "--workers", 1)
        of_branch = [k for k, outage in enumerate(case.outages) if outage.branches]
        sample = of_branch[:: max(len(of_branch) // SAMPLE, 1)]
        run_peer = peer(case, point, [case.outages[k].branches[0] for k in sample])
        own = theirs = np.inf
        for _ in range(REPEATS):
            own = min(own, 1e3 * ours(case, point, sample))
            started, solved = time.process_time(), run_peer()
            theirs = min(theirs, 1e3 * (time.process_time() - started) / len(sample))
        each = 1e3 * whole["seconds"] / whole["evaluated"]
        print_row(
            name, f"{len(sample)} of {len(of_branch)}", own, theirs, own / theirs, solved, each
        )


if __name__ == "__main__":
    main()
