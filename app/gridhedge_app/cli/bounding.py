"""The command that says how good a dispatch can be."""

import time

import gridhedge
from gridhedge import api
from gridhedge_app.cli import output
from gridhedge_app.cli.options import HardLimits, Json, Reader, reads_case


@reads_case
def bound(read: Reader, hard_limits: HardLimits = False, as_json: Json = False) -> None:
    """Find a score that no dispatch can beat, from a convex relaxation."""
    started = time.monotonic()
    case = read()
    output.warn(api.warnings_for(case.warnings, "penalised"))
    least = gridhedge.bound(case, hard_limits=hard_limits)
    invented = api.case_facts(case).costs_invented
    if as_json:
        seconds = time.monotonic() - started
        figures = {"lower_bound": least, "hard_limits": hard_limits, "seconds": seconds}
        output.print_json(figures | {"costs_invented": invented})
        return
    print(f"Lower bound: {least:,.2f} {api.money(invented)}")
    if hard_limits:
        print("No dispatch without imbalance or overload costs less.")
    else:
        print("No dispatch scores less. The bound leaves out the price of security.")
