"""The plain power flow of one outage, listed or not, under each dispatch of a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gridhedge.analysis.flows import PowerFlows
from gridhedge.analysis.limits import Readings
from gridhedge.analysis.outcomes import BASE, Outcomes
from gridhedge.analysis.responses import Responder
from gridhedge.analysis.solution import Solution
from gridhedge.case.lookup import BranchId, UnitId, describe_outage
from gridhedge.case.tables import branch_index, unit_index
from gridhedge.grid.case import Outage
from gridhedge.powerflow.equations import Equations
from gridhedge.results.analysis import flows, tables
from gridhedge.results.analysis.controls import action_table
from gridhedge.results.analysis.labels import labels_of
from gridhedge.results.study import Study
from gridhedge.runtime.native import NATIVE_LOCK

# These are the same under every dispatch.
_SHARED = {"name", "dark", "v_min_pu", "v_max_pu", "in_service", "rating_mva"}

_solvers: WeakKeyDictionary[Study, dict[str, Responder]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OutageFlows:
    """The tables of `Analysis`, with each dispatch's name in front of its own columns.

    A dispatch whose power flow has no solution has NaN in them.

    Attributes
    ----------
    totals : the outage's row of `Analysis.outages`, for each dispatch.
    buses : also `before_v_pu`, and `monitored`: whether the band applies.
    generators, branches : also `failed`, and for branches `before_loading_pct` and, for
        the state straight after the outage, `first_loading_pct`.
    actions : the outage's rows of `Analysis.actions`, with their `dispatch`.
    """

    label: str
    outage: str
    totals: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    actions: pd.DataFrame
    acted: bool  # the state is the one after those actions


def shown_labels(study: Study) -> list[str]:
    """The contingencies' labels as an analysis shows them, where "base" is the base case."""
    return labels_of(study.case)[:BASE].tolist()


def contingency_flows(
    study: Study, dispatches: Sequence[str], label: str, actions: bool = True
) -> OutageFlows:
    """With `actions` false, it has the state straight after the outage."""
    if label == "base":
        return _flows(study, dispatches, None, "base")
    shown = shown_labels(study)
    k = shown.index(label) if label in shown else study._find.contingency(label)
    return _flows(study, dispatches, study.case.outages[k], label, actions)


def what_if_flows(
    study: Study,
    dispatches: Sequence[str],
    *,
    units: Iterable[UnitId] = (),
    branches: Iterable[BranchId] = (),
) -> OutageFlows:
    outage = study._find.failure("what if", units, branches)
    if (listed := study._find.listed(outage)) is not None:
        outage = study.case.outages[listed]
    return _flows(study, dispatches, outage, "what if")


def _flows(
    study: Study, dispatches: Sequence[str], outage: Outage | None, label: str, actions: bool = True
) -> OutageFlows:
    case, totals, taken = study._record.case, {}, []
    alone = replace(case, outages=(replace(outage, label=label),) if outage else ())
    columns: list[dict[str, Any]] = [{}, {}, {}]
    for name in dispatches:
        with NATIVE_LOCK:
            responder = _responder(study, name)
            solver, outcomes = responder.flows, Outcomes.begin(responder.flows)
            solution, stored = solver.base, study._record.analyses[name]
            if outage:
                response = responder.respond(outage)
                responder.record(outcomes, 0, response)
            elif stored:
                outcomes.base = stored.base
        taken.append(action_table(alone, outcomes).assign(dispatch=name))
        first = response.first if outage else solution
        columns[2][f"{name}_first_loading_pct"] = np.where(
            first.converged, flows.branch_columns(first)["loading_pct"], np.nan
        )
        if outage and actions:
            solution = response.final
        elif outage:
            solution = first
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
        label,
        describe_outage(case, outage) if outage else "",
        pd.DataFrame(totals.values(), pd.Index(totals, name="dispatch")),
        buses,
        units,
        branches,
        pd.concat(taken, ignore_index=True),
        actions,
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


def _responder(study: Study, dispatch: Any) -> Responder:
    """It solves no outage but the one that is asked for."""
    known, record = _solvers.setdefault(study, {}), study._record
    if dispatch not in known:
        if record.analyses[dispatch]:
            known[dispatch] = study.analysis(dispatch)._responder
        else:
            point = record.dispatches[dispatch].point
            known[dispatch] = Responder(
                study.case, PowerFlows(study.case, Equations(study.case), point)
            )
    return known[dispatch]
