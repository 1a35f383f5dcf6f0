"""`gridhedge.sweep`: many studies on one cluster."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import nan
from threading import Event
from typing import Any

import pandas as pd
from distributed import Client

from gridhedge.api.extensive import check_size
from gridhedge.api.runs.choices import Choices
from gridhedge.api.runs.progress_line import Line, describe_progress
from gridhedge.api.solving import solve
from gridhedge.arguments import public, several
from gridhedge.case.case import check_case
from gridhedge.case.lookup import grid_difference
from gridhedge.cluster.connection import cluster_for
from gridhedge.errors import InputError, SolveError
from gridhedge.grid.case import Case
from gridhedge.nlp import NlpSolver
from gridhedge.results.figures import is_unknown
from gridhedge.results.outcome import flow_verdict
from gridhedge.results.study import Study
from gridhedge.scheduling.progress import Progress
from gridhedge.scheduling.settings import Method, SecurityMode

_FIGURES = {
    "acopf_cost_usd_h": lambda summary: summary["acopf"]["cost"],
    "acopf_penalty_usd_h": lambda summary: _penalty(summary["acopf"]),
    "acopf_insecure": lambda summary: _insecure(summary["acopf"]),
    "acopf_unevaluated": lambda summary: summary["acopf"]["unevaluated"],
    "scacopf_cost_usd_h": lambda summary: summary["cost"],
    "scacopf_penalty_usd_h": lambda summary: _penalty(summary),
    "scacopf_insecure": lambda summary: _insecure(summary),
    "scacopf_unevaluated": lambda summary: summary["unevaluated"],
    "security": lambda summary: summary["security"],
    "verdict": flow_verdict,
    "feasible": lambda summary: summary["feasible"],
    "seconds": lambda summary: summary["seconds"],
    "ending": lambda summary: summary["ending"],
    "termination": lambda summary: summary["termination"],
}


@public
def sweep(
    cases: Case | Mapping[Any, Case],
    *,
    security: SecurityMode | None = None,
    security_weights: Iterable[float] | None = None,
    warm_start: bool = True,
    time_limit: float = 600.0,
    method: Method | None = None,
    synchronous: bool = False,
    nlp_solver: NlpSolver = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> pd.DataFrame:
    """Solve each case at each security weight, one after another on one cluster.

    The arguments that are not listed here are those of `solve`, and apply to each run.

    Parameters
    ----------
    cases
        One case, or a dict of them under any keys.
    security_weights
        For the penalised problem, which they therefore choose.
    warm_start
        With the default method, start each run from the one before, if it has the same grid.

    Returns
    -------
    A row for each case's key and weight, with the cost, the penalty at a weight of 1, the counts of
    penalised states, the `verdict` of the power flows, and the `study`. A run that fails has the
    reason as its `ending`. An interrupt keeps the best dispatch of the present run, and leaves the
    later rows with the ending "not run".
    """
    named = dict(cases) if isinstance(cases, Mapping) else {getattr(cases, "name", ""): cases}
    weights = [None] if security_weights is None else several("security_weights", security_weights)
    choices = Choices(security, method, synchronous=synchronous, nlp_solver=nlp_solver)
    for case in named.values():
        check_case(case)
        for weight in weights:
            replace(choices, security_weight=weight).checked(case, time_limit)
        if method == "extensive":
            check_size(case)
    rows: dict[tuple[Hashable, float], dict[str, Any]] = {
        (key, float(weight or 1)): {"ending": "not run"} for key in named for weight in weights
    }
    if not rows:
        raise InputError("There is nothing to sweep. Give at least one case and one weight.")
    stop, line, last = stop or Event(), Line(), None
    with suppress(KeyboardInterrupt), cluster_for(workers, scheduler, client) as connected:
        for number, (key, weight) in enumerate(rows, 1):
            if stop.is_set():
                break

            def show(now: Progress, number: int = number) -> None:
                line.show(
                    f"Run {number} of {len(rows)}, {describe_progress(now)}", now.phase == "done"
                )

            follows = last is not None and not grid_difference(named[key], last.case)
            try:
                last = solve(
                    named[key],
                    time_limit=time_limit,
                    security=security,
                    method=method,
                    security_weight=None if security_weights is None else weight,
                    synchronous=synchronous,
                    nlp_solver=nlp_solver,
                    start=last if follows and warm_start and method in (None, "default") else None,
                    client=connected,
                    on_progress=on_progress or show,
                    stop=stop,
                )
                rows[key, weight] = _row(last)
            except SolveError as error:
                rows[key, weight] = {"ending": f"failed: {error}"}
    index = pd.MultiIndex.from_tuples(list(rows), names=["case", "security_weight"])
    return pd.DataFrame(list(rows.values()), index, [*_FIGURES, "study"])


def _penalty(figures: Mapping[str, Any]) -> float:
    return figures["base_penalty"] + figures["contingency_penalty"]


def _insecure(figures: Mapping[str, Any]) -> float:
    return nan if is_unknown(figures, "insecure") else figures["insecure"]


def _row(study: Study) -> dict[str, Any]:
    summary = study.summary
    return {name: figure(summary) for name, figure in _FIGURES.items()} | {"study": study}
