"""A study with over 100,000 violations, from real power flows."""

from dataclasses import replace

import gridhedge
from gridhedge.api.runs.setpoints import filed_setpoints
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.results.analysis.analysis import analyse_here
from gridhedge.scheduling.settings import Settings
from gridhedge.store.record import Record


def with_many_violations() -> gridhedge.Study:
    """The 500-bus example, with a tenth of its ratings after an outage."""
    case = gridhedge.read("activsg500")
    ratings = case.table("branches").rating_mva
    case = case.with_ratings(emergency_mva=0.1 * ratings)
    outcomes = analyse_here(case, filed_setpoints(case)[0])._outcomes
    dispatch = Dispatch(case, outcomes.point)
    record = Record(case, Settings("analyse"), dispatch, dispatch, 0.0, "converged")
    return gridhedge.Study(replace(record, acopf_analysis=outcomes, scacopf_analysis=outcomes))
