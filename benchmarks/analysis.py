"""Compare `analyse` with Open Load Flow, outage by outage, at each case's ACOPF dispatch.

python benchmarks/analysis.py [CASE ...]

A case is a PGLib name, or a single-area scenario of the competition.
"""

import sys
import tempfile
import time
from pathlib import Path

import gridhedge
from common import SHARED, cross_check, judges_label, matpower_case, print_heading, print_row

CASES = (
    "case14_ieee case24_ieee_rts case30_as case30_ieee case39_epri case57_ieee case60_c "
    "case73_ieee_rts case89_pegase case118_ieee case162_ieee_dtc case179_goc case197_snem "
    "case200_activ case240_pserc case300_ieee case500_goc case588_sdet case793_goc "
    "case1354_pegase case2000_goc network01 exajugo500 02R_s1 03R_s12"
)


def main() -> None:
    titles = "Case", "Outages", "It solves", "We disagree on", "Of those, we find no solution"
    print_heading(*titles, "Only we solve", "Our time over its time")
    for name in sys.argv[1:] or CASES.split():
        run(name)


def run(name: str) -> None:
    folder = SHARED / "data" / "go1" / name
    path = folder if folder.is_dir() else matpower_case(name)[0]
    study = gridhedge.acopf(gridhedge.read(path))
    started = time.monotonic()
    ours = study.analysis().outages.iloc[1:]
    middle = time.monotonic()
    with tempfile.TemporaryDirectory() as out:
        study.write_solution_files(out, contingencies=False)
        theirs = cross_check(path, Path(out) / "solution1.txt")
    ratio = (middle - started) / (time.monotonic() - middle)
    ours = ours.set_axis([judges_label(path, each) for each in ours.contingency])
    theirs = theirs.loc[ours.index]
    solved, failed = theirs.status != "diverged", ours.status == "diverged"
    agree = ours.status.replace("load_lost", "secure") == theirs.status
    for column, tolerance in (("loading_pct", 0.5), ("v_min_pu", 1e-3), ("v_max_pu", 1e-3)):
        agree &= (ours[column] - theirs[column]).abs() <= tolerance
    counts = solved, solved & ~agree, solved & failed, ~solved & ~failed
    print_row(name, len(ours), *(int(each.sum()) for each in counts), ratio)


if __name__ == "__main__":
    main()
