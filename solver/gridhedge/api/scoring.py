"""`gridhedge.score`: the score of solution files."""

import time
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from gridhedge.api.files import checked_path
from gridhedge.arguments import public
from gridhedge.case.case import check_case
from gridhedge.contingency.evaluator import Evaluation
from gridhedge.contingency.summary import Source, summarise
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.formats.competition.solution import read_solution1, read_solution2
from gridhedge.grid.case import Case
from gridhedge.grid.network import Network
from gridhedge.results.figures import figures
from gridhedge.scoring.penalties import assess


@public
def score(
    case: Case, solution1: str | PathLike[str], solution2: str | PathLike[str] | None = None
) -> dict[str, Any]:
    """Score the competition's solution files exactly as they are written.

    It gives the figures that `gridhedge score --json` prints. Without `solution2`, no
    contingency is evaluated.
    """
    started = time.monotonic()
    check_case(case)
    second = None if solution2 is None else checked_path("solution2", solution2)
    dispatch = score_files(case, checked_path("solution1", solution1), second)
    return figures(case, dispatch) | {"seconds": time.monotonic() - started}


def score_files(case: Case, solution1: Path, solution2: Path | None) -> Dispatch:
    """Score the states as written. As in the competition, delta sets each output."""
    dispatch = Dispatch(case, read_solution1(solution1, case))
    position = {outage.label: k for k, outage in enumerate(case.outages)}
    for outage, point in read_solution2(solution2, case) if solution2 else ():
        network = Network(case, outage)
        state = assess(network, replace(point, p=network.output(dispatch.point.p, point.delta)))
        summary = summarise(network, dispatch.point, state, Source.FILE)
        dispatch.record(Evaluation(position[outage.label], summary))
    return dispatch
