"""Solve exports of each case's ACOPF dispatch with pypowsybl, and compare with the study.

python benchmarks/export.py [CASE ...]

A case is a PGLib name, or a scenario of the competition. Each is exported as RAW and for MATPOWER:
in the base case, and after the first, the middle and the last outage, if that has a solution.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import gridhedge
from common import SHARED, matpower_case, print_heading, print_row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from formats.other_programs import by_pypowsybl, distance, own_flow

CASES = (
    "case14_ieee case24_ieee_rts case30_ieee case39_epri case57_ieee case73_ieee_rts case89_pegase "
    "case118_ieee case162_ieee_dtc case179_goc case200_activ case240_pserc case300_ieee "
    "case500_goc case588_sdet case793_goc ieee14 network01 02R_s1 03R_s12"
)


def main() -> None:
    print_heading("Case", "States", "RAW, p.u.", "RAW, MW", "MATPOWER, p.u.", "MATPOWER, MW")
    for name in sys.argv[1:] or CASES.split():
        with tempfile.TemporaryDirectory() as folder:
            run(name, Path(folder))


def run(name: str, folder: Path) -> None:
    scenario = SHARED / "data" / "go1" / name
    case = gridhedge.read(scenario if scenario.is_dir() else matpower_case(name)[0])
    listed = case.table("contingencies").index
    labels = list(dict.fromkeys(listed[[0, len(listed) // 2, -1]]))
    study, rows = gridhedge.acopf(case.select_contingencies(labels)), []
    for label in ["base", *labels]:
        with suppress(gridhedge.SolveError):
            own, row = own_flow(study.analysis(), label), []
            for path in (folder / "out.raw", folder / "out.m"):
                study.export(path, contingency=label)
                row += distance(own, by_pypowsybl(path))
            rows.append(row)
    print_row(name, len(rows), *(f"{worst:.0e}" for worst in np.max(rows, axis=0)))


if __name__ == "__main__":
    main()
