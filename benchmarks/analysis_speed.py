"""Time the analysis of branch outages on one core at the ACOPF dispatch, beside lightsim2grid.

pip install lightsim2grid
python benchmarks/analysis_speed.py [CASE ...]
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from common import SHARED, case_folder, print_heading, print_row
from gridhedge import read
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.opf.master import MasterSpec, solve_master
from gridhedge.runtime.memory import keep_freed_memory
from lightsim import peer

SAMPLE_BUSES = 1_000_000  # outages times buses, at least, evenly spread
REPEATS = 3


def seconds(run: Callable[[], object]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


def main() -> None:
    keep_freed_memory()  # as on a worker
    every = sorted(each.name for each in (SHARED / "data" / "go1").iterdir() if each.is_dir())
    print_heading("Case", "Buses", "Branch outages", "gridhedge, ms", "lightsim2grid, ms", "Ratio")
    for name in sys.argv[1:] or [each for each in every if not each.startswith("ieee14")]:
        case = read(case_folder(name))
        point, analyser = solve_master(case, MasterSpec()).point, Analyser(case)
        of_branch = [k for k, outage in enumerate(case.outages) if outage.branches]
        sample = of_branch[:: max(len(of_branch) * len(case.buses) // SAMPLE_BUSES, 1)]
        runs = (
            partial(analyser.run, analyser.flows(point), sample),
            peer(case, point, [case.outages[k].branches[0] for k in sample]),
        )
        passes = [[seconds(run) for run in runs] for _ in range(REPEATS)]
        own, theirs = (1e3 * min(each) / len(sample) for each in zip(*passes, strict=True))
        counts = f"{len(case.buses):,}", f"{len(sample)} of {len(of_branch)}"
        print_row(name, *counts, f"{own:.3f}", f"{theirs:.3f}", own / theirs)


if __name__ == "__main__":
    main()
