"""Solve for strict security through the command line, and have Open Load Flow check each claim.

python benchmarks/strict.py [CASE ...] [--penalised | --extensive] [options of `solve`]

A case is a name in ../shared/data/hard, or a PGLib name such as case118_ieee.

`--extensive` times the extensive form beside it, with hard base limits and dear slacks after each
outage. That gets twelve times the strict run's seconds, which is enough to show a factor of ten.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

import gridhedge as library
from common import (
    cross_check,
    ending,
    gridhedge,
    insecure,
    judges_label,
    matpower_case,
    print_heading,
    print_row,
)

# Pacaud et al., arXiv 2510.13333
PUBLISHED = {
    "case118_k100": 129_662.78,
    "ACTIVSg200_k100": 27_563.75,
    "ACTIVSg500_k10": 74_715.31,
    "ACTIVSg500_k100": 78_276.49,
    "case1354pegase_k32": 74_217.24,
    "ACTIVSg2000_k16": 1_228_900.0,
    "case2869pegase_k16": 134_238.62,
}
PATIENCE = 12
EXTENSIVE = """
import pathlib, sys, gridhedge
sys.path.insert(0, sys.argv[1])
from judges import extensive_form
path = pathlib.Path(sys.argv[2])
case = gridhedge.read(path, contingencies=path.with_suffix(".con"))
start = gridhedge.acopf(case)._record.acopf.point
found = extensive_form(case, range(len(case.outages)), start, seconds=1800)
print(f"{found[0]:,.2f}, with {found[1]:.2f} MVA left" if found else "failed")
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--penalised", action="store_true", help="count what that mode leaves too")
    parser.add_argument("--extensive", action="store_true")
    chosen, options = parser.parse_known_args()
    if chosen.extensive:
        print_heading("Case", "Cost", "Seconds", "Extensive form", "Its seconds", "Ratio")
        for name in chosen.cases:
            beside_extensive_form(name)
        return
    titles = "Case", "Outages", "Left by ACOPF", "By penalised", "By strict", "Reasons", "Cost"
    print_heading(*titles, "Over published", "Seconds", "Ending", "Claims not confirmed")
    for name in chosen.cases:
        run(name, options, chosen.penalised)


def run(name: str, options: list[str], penalised: bool) -> None:
    path, reading = matpower_case(name)
    with tempfile.TemporaryDirectory() as out:
        by_penalised: object = ""
        if penalised:
            gridhedge("solve", path, *reading, "--out", out, "--security", "penalised", *options)
            by_penalised = insecure(gridhedge("analyse", path, out, *reading))
        result = gridhedge("solve", path, *reading, "--out", out, "--security", "strict", *options)
        study = library.load(out)
        study.write_solution_files(out, contingencies=False)
        judged = cross_check(path, Path(out) / "solution1.txt").status
    claimed = study.analysis().outages.query("status in ('secure', 'load_lost')").contingency
    denied = Counter(judged[judges_label(path, each)] for each in claimed)
    del denied["secure"]
    reasons = Counter(each["reason"] for each in result["unsecured"])
    print_row(
        name,
        result["contingencies"],
        insecure(result["acopf"]["analysis"]),
        by_penalised,
        insecure(result["analysis"]),
        ", ".join(f"{count} {reason}" for reason, count in reasons.most_common()),
        result["cost"],
        f"{result['cost'] / PUBLISHED[name]:.5f}" if name in PUBLISHED else "",
        round(result["seconds"]),
        ending(result),
        ", ".join(f"{count} {status}" for status, count in denied.items()) or "none",
    )


def beside_extensive_form(name: str) -> None:
    """Both are timed from the start of their process to its end."""
    path, reading = matpower_case(name)
    with tempfile.TemporaryDirectory() as out:
        began = time.monotonic()
        cost = gridhedge("solve", path, *reading, "--out", out, "--security", "strict")["cost"]
        own = time.monotonic() - began
    command = [sys.executable, "-c", EXTENSIVE, Path(__file__).parents[1] / "tests", path]
    began = time.monotonic()
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            found, over = process.communicate(timeout=PATIENCE * own)[0].strip(), ""
        except subprocess.TimeoutExpired:
            found, over = "unfinished", "over "
            for each in (*process.children(recursive=True), process):
                each.kill()
    seconds = time.monotonic() - began
    print_row(name, cost, own, found, f"{over}{seconds:.0f}", f"{over}{seconds / own:.1f}")


if __name__ == "__main__":
    main()
