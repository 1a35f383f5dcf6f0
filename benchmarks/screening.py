"""Time `screen --fast` on one core at the ACOPF dispatch, beside lightsim2grid.

pip install lightsim2grid
python benchmarks/screening.py [CASE ...]

Both run in one process that is set up as a worker's is: one BLAS thread, and freed memory kept.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil

from common import case_folder, gridhedge, print_heading, print_row
from gridhedge import Case, read
from gridhedge.contingency.evaluator import Effort, Evaluator
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.formats.competition.solution import read_solution1
from gridhedge.grid.case import OperatingPoint
from gridhedge.grid.network import Network
from gridhedge.runtime.memory import keep_freed_memory
from gridhedge.scheduling.precision_budget import PrecisionBudget
from gridhedge.scheduling.time_estimates import TimeEstimates
from gridhedge.scoring.penalties import assess
from gridhedge.scoring.score import contingency_weight
from lightsim import peer

SAMPLE = 1200  # branch outages at least, evenly spread
REPEATS = 2


def ours(case: Case, point: OperatingPoint, contingencies: list[int]) -> float:
    """Seconds for each. What all the case's outages share is spread over all of them."""
    keep_freed_memory()  # as on a worker
    evaluator, base = Evaluator(case), assess(Network(case), point)
    budget = PrecisionBudget(TimeEstimates(case, np.arange(len(case.outages))))
    budget.begin(Dispatch(case, point), contingency_weight(case))
    evaluator.precision, started = budget.precision, time.process_time()
    for k in contingencies:
        evaluator.evaluate(base, k, Effort.FAST)
    shared = evaluator.start_states(base).seconds
    return (time.process_time() - started - shared) / len(contingencies) + shared / len(
        case.outages
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["06R_s25", "13R_s5", "13R_s55"])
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
