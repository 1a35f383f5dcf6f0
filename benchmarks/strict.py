"""Solve for strict security through the command line, and have Open Load Flow check each claim.

python benchmarks/strict.py [CASE ...] [--penalised] [options of `solve`]

A case is a name in ../shared/data/hard, or a PGLib name such as case118_ieee.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import gridhedge as library
from common import cross_check, gridhedge, judges_label, matpower_case, print_heading, print_row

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("cases", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--penalised", action="store_true", help="count what that mode leaves too")
    chosen, options = parser.parse_known_args()
    titles = "Case", "Outages", "Left by ACOPF", "By penalised", "By strict", "Reasons", "Cost"
    print_heading(*titles, "Over published", "Seconds", "Ending", "Claims not confirmed")
    for name in chosen.cases:
        run(name, options, chosen.penalised)


def run(name: str, options: list[str], penalised: bool) -> None:
    path, reading = matpower_case(name)
    with tempfile.TemporaryDirectory() as out:
        by_penalised: object = ""
        if penalised:
            gridhedge("solve", path, *reading, "--out", out, *options)
            by_penalised = left(gridhedge("analyse", path, out, *reading))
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
        left(result["acopf"]["analysis"]),
        by_penalised,
        left(result["analysis"]),
        ", ".join(f"{count} {reason}" for reason, count in reasons.most_common()),
        result["cost"],
        f"{result['cost'] / PUBLISHED[name]:.5f}" if name in PUBLISHED else "",
        round(result["seconds"]),
        result["termination"] if result["ending"] == "converged" else result["ending"],
        ", ".join(f"{count} {status}" for status, count in denied.items()) or "none",
    )


def left(analysis: dict[str, int]) -> int:
    return analysis["violated"] + analysis["diverged"] + analysis["unevaluated"]


if __name__ == "__main__":
    main()
