"""What the dashboard and the plots need of a study besides its public tables."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools
from gridhedge.contingency.start_states import start_state_areas
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Outage
from gridhedge.grid.islands import cut_off
from gridhedge.results import balance
from gridhedge.results.analysis.tables import has_actions
from gridhedge.results.inspection import Inspection
from gridhedge.results.map_geometry import map_geometry
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scheduling.progress import TaskSpan
from gridhedge.scoring.penalties import SECURE_PENALTY
from gridhedge.scoring.score import BASE_WEIGHT


class RunDetails(NamedTuple):
    method: str
    seconds: float
    time_limit: float
    notes: Sequence[str]  # the run's own warnings, without the case's
    history: Sequence[tuple[float, float]]  # seconds, and the best verified score by then
    timeline: Sequence[TaskSpan]
    acopf_kind: str  # "cheapest", "unconverged" or "given"
    insecure_base: list[str]  # the dispatches with imbalance or overload before any outage
    strict: bool
    costs_invented: bool
    has_actions: bool  # corrective ones, or those of devices that follow their bands


def run_details(study: Study) -> RunDetails:
    record, negligible = study._record, BASE_WEIGHT * SECURE_PENALTY
    return RunDetails(
        record.settings.method,
        record.seconds,
        record.settings.time_limit,
        record.notes,
        record.history,
        record.timeline,
        record.acopf_kind,
        [name for name, each in record.dispatches.items() if each.base_penalty > negligible],
        record.findings is not None,
        not record.case.has_costs,
        has_actions(record.case),
    )


def unserved_load_warnings(study: Study) -> list[str]:
    """Those of the summary's warnings that say where load is not served."""
    imbalance = balance.imbalance_warnings(study._record)
    return [*imbalance, *balance.load_warnings(study._cut_off)]


def saved_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Those that `Study.save` writes as CSV files, by name."""
    return study._saved_tables()


def outage_places(study: Study) -> list[str]:
    """The substations of each contingency's elements, in words."""
    geometry = map_geometry(study)
    units, branches = geometry.unit_places.tolist(), geometry.branch_places.tolist()
    places = (
        [units[k] for k in outage.generators] + [branches[k] for k in outage.branches]
        for outage in study.case.outages
    )
    return [", ".join(dict.fromkeys(each)) for each in places]


def listed_contingency(
    study: Study, *, units: Sequence[int] = (), branches: Sequence[int] = ()
) -> str | None:
    """The label of the contingency that `what_if` shows for these rows of the study's tables."""
    k = study._find.listed(Outage("what if", tuple(units), tuple(branches)))
    return None if k is None else study.case.outages[k].label


def cut_off_buses(study: Study, state: Inspection) -> Bools:
    """Which buses the outage separates from the main network."""
    return cut_off(
        study.case, state.buses.island.to_numpy(), np.flatnonzero(state.generators.failed).tolist()
    )


def start_state_steps(study: Study) -> list[Callable[[], None]]:
    """Short calls that compute the start states, so that later inspections need not wait."""
    evaluator = study._evaluator

    def prepare(dispatch: Dispatch, area: int | None) -> None:
        with NATIVE_LOCK:
            evaluator.precision = dispatch.precision_of(None)
            evaluator.start_states(dispatch.base).prepare(area)

    return [
        partial(prepare, dispatch, area)
        for dispatch in study._record.dispatches.values()
        for area in start_state_areas(study.case)
    ]
