"""How far the order of a file's buses moves the result, on the published hard instances.

python benchmarks/orderings.py [CASE ...] [--orders 5] [--security-weight W ...]

With several weights, it gives instead the penalty that each leaves, in the file's own order.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np

import gridhedge
from common import matpower_case, print_heading, print_row
from gridhedge.cluster.connection import connect

CASES = "case118_k100 ACTIVSg200_k100 ACTIVSg500_k10 ACTIVSg500_k100 case1354pegase_k32"


def shuffled(name: str, seed: int, folder: Path) -> gridhedge.Case:
    """Seed 0 keeps the file's order. The buses' names, which nothing here needs, do not follow."""
    path = matpower_case(name)[0]
    text = path.read_text()
    table = re.search(r"mpc\.bus = \[\n(.*?)\n\];", text, re.DOTALL)
    rows = table[1].splitlines()
    rows = np.random.default_rng(seed).permutation(rows) if seed else rows
    copy = folder / path.name
    copy.write_text(text[: table.start(1)] + "\n".join(rows) + text[table.end(1) :])
    return gridhedge.read(copy, contingencies=path.with_suffix(".con"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES.split())
    parser.add_argument("--orders", type=int, default=5)
    parser.add_argument("--security-weight", type=float, nargs="+", default=[1.0])
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, connect() as client:
        quiet = {"client": client, "on_progress": lambda progress: None}
        if len(chosen.security_weight) > 1:
            print_heading("Case", "Weight", "Cost", "Penalty", "Insecure", "Ending")
            for name in chosen.cases:
                for weight in chosen.security_weight:
                    case = shuffled(name, 0, Path(scratch))
                    run = gridhedge.solve(case, security_weight=weight, **quiet).summary
                    figures = (run[key] for key in ("cost", "contingency_penalty", "insecure"))
                    print_row(name, f"{weight:g}", *figures, run["termination"])
            return
        print_heading("Case", "Mode", "Best", "Worst over best", "Largest stationarity", "Endings")
        for name in chosen.cases:
            cases = [shuffled(name, seed, Path(scratch)) for seed in range(chosen.orders)]
            for mode, key in (("penalised", "objective"), ("strict", "cost")):
                runs = [gridhedge.solve(case, security=mode, **quiet).summary for case in cases]
                values = [run[key] for run in runs]
                spread = f"{max(values) / min(values) - 1:.4%}"
                stationarity = f"{max(run['stationarity'] or 0.0 for run in runs):.0e}"
                endings = ", ".join(sorted({run["termination"] for run in runs}))
                print_row(name, mode, min(values), spread, stationarity, endings)


if __name__ == "__main__":
    main()
