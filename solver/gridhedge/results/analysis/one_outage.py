"""The plain power flow of one outage, listed or not, under each dispatch of a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows, Solution
from gridhedge.analysis.limits import Readings
from gridhedge.analysis.outcomes import BASE, Outcomes
from gridhedge.case.lookup import BranchId, UnitId, describe_outage
from gridhedge.case.tables import branch_index, unit_index
from gridhedge.grid.case import Outage
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis import flows, tables
from gridhedge.results.analysis.labels import labels_of
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK

# These are the same under every dispatch.
_SHARED = {"name", "dark", "v_min_pu", "v_max_pu", "in_service", "rating_mva"}

_solvers: WeakKeyDictionary[Study, dict[str, PowerFlows]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OutageFlows:
    """The tables of `Analysis`, with each dispatch's name in front of its own columns.

    A dispatch whose power flow has no solution has NaN in them.

    Attributes
    ----------
    totals : the outage's row of `Analysis.outages`, for each dispatch.
    buses : also `before_v_pu`, and `monitored`: whether the band applies.
    generators, branches : also `failed`, and for branches `before_loading_pct`.
    """

    label: str
    outage: str
    totals: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame


def shown_labels(study: Study) -> list[str]:
    """The contingencies' labels as an analysis shows them, where "base" is the base case."""
    return labels_of(study.case)[:BASE].tolist()


def contingency_flows(study: Study, dispatches: Sequence[str], label: str) -> OutageFlows:
    if label == "base":
        return _flows(study, dispatches, None)
    shown = shown_labels(study)
    k = shown.index(label) if label in shown else study._find.contingency(label)
    return _flows(study, dispatches, replace(study.case.outages[k], label=label))


def what_if_flows(
    study: Study,
    dispatches: Sequence[str],
    *,
    units: Iterable[UnitId] = (),
    branches: Iterable[BranchId] = (),
) -> OutageFlows:
    outage = study._find.failure("what if", units, branches)
    if (listed := study._find.listed(outage)) is not None:
        outage = replace(study.case.outages[listed], label=outage.label)
    return _flows(study, dispatches, outage)


def _flows(study: Study, dispatches: Sequence[str], outage: Outage | None) -> OutageFlows:
    case, totals = study.case, {}
    alone = replace(case, outages=(outage,) if outage else ())
    columns: list[dict[str, Any]] = [{}, {}, {}]
    for name in dispatches:
        with NATIVE_LOCK:
            solver = _solver(study, name)
            solution = solver.after(outage) if outage else solver.base
        outcomes = Outcomes.begin(solver)
        if outage:
            outcomes.add(0, solution)
        totals[name] = tables.outage_table(alone, outcomes).iloc[-1]
        for table, own in zip(columns, _columns(solver, solution, outcomes), strict=True):
            for key, values in own.items():
                if key in _SHARED:
                    table[key] = values
                else:
                    known = solver.base.converged if "before" in key else solution.converged
                    table[f"{name}_{key}"] = np.where(known, values, np.nan)
        columns[0]["monitored"] = ~np.isnan(Readings.of(solution.flow.network, solution.state).v)
    indexes = pd.Index(case.buses.number, name="bus"), unit_index(case), branch_index(case)
    buses, units, branches = map(pd.DataFrame, columns, indexes)
    units["failed"] = np.isin(np.arange(len(units)), outage.generators if outage else ())
    branches["failed"] = np.isin(np.arange(len(branches)), outage.branches if outage else ())
    return OutageFlows(
        outage.label if outage else "base",
        describe_outage(case, outage) if outage else "",
        pd.DataFrame(totals.values(), pd.Index(totals, name="dispatch")),
        buses,
        units,
        branches,
    )


def _columns(solver: PowerFlows, solution: Solution, outcomes: Outcomes) -> list[flows.Columns]:
    """Of the buses, the units and the branches."""
    before = outcomes.setpoints if solution is solver.base else outcomes.point
    loading = flows.branch_columns(solver.base)["loading_pct"]
    return [
        {**flows.bus_columns(solution), "before_v_pu": outcomes.before.v},
        flows.generator_columns(solution, before),
        {**flows.branch_columns(solution), "before_loading_pct": loading},
    ]


def _solver(study: Study, dispatch: Any) -> PowerFlows:
    """It solves no outage but the one that is asked for."""
    known, record = _solvers.setdefault(study, {}), study._record
    if dispatch not in known:
        if record.analyses[dispatch]:
            known[dispatch] = study.analysis(dispatch)._flows
        else:
            point = record.dispatches[dispatch].point
            known[dispatch] = PowerFlows(study.case, Equations(study.case), point)
    return known[dispatch]
