"""Other methods, to check the analysis and strict security against."""

import io
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo

import support
from gridhedge.api.runs.operation import checked_options, operated
from gridhedge.extensive import homotopy, model
from gridhedge.formats.competition.solution import write_solution1


def cross_check(path, case, point, folder):
    """Open Load Flow's table, with a row for the base case and then one for each outage."""
    support.needs("pypowsybl")
    write_solution1(folder / "solution1.txt", case, point)
    command = [
        sys.executable,
        support.SHARED / "tools" / "crosscheck.py",
        path,
        folder / "solution1.txt",
    ]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    table = pd.read_csv(io.StringIO(text[text.index("contingency,") :]), index_col=0)
    labels = [each.label for each in case.outages]
    if not path.is_dir():
        labels = [f"B{each[1:]}" if each[0] in "LT" else each for each in labels]
    return table.loc[["base", *labels]]


def extensive_form(case, outages, start, seconds=60, **options):
    """The cost and the MVA left unbalanced or overloaded, with these outages in one model.

    The base case has no slack, shunts stay put, and an outage's slack is dear. None if it fails.
    `seconds` are for each solve, and `options` are those for controls and corrective actions.
    """
    case = replace(case, outages=tuple(case.outages[k] for k in outages), islands="trip")
    if options:
        case = operated(case, checked_options(**options))[0]
    whole = model.build(case, True, 200.0 * len(outages), start)
    for name in ("p_surplus", "p_shortfall", "q_surplus", "q_shortfall", "overload"):
        whole.base.component(name).fix(0)
    whole.shunts = pyo.ConstraintList()
    for after in () if options else whole.after.values():
        for bus in after.N:
            if after.b[bus].lb < after.b[bus].ub:
                whole.shunts.add(after.b[bus] == whole.base.b[bus])
    solved = False
    for epsilon in homotopy.EPSILONS:  # a failure leaves the last solution
        whole.epsilon = epsilon
        solved |= homotopy._solve(case, whole, time.monotonic() + seconds) and epsilon <= 1e-6
    states = [*whole.after.values(), *(whole.corrected.values() if case.corrective else ())]
    left = sum(pyo.value(state.penalty) for state in states) / 1000
    return (pyo.value(whole.base.cost), left) if solved else None
