"""One outage in detail, under both dispatches."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from gridhedge.case.lookup import describe_outage
from gridhedge.contingency.crushing import relax_and_crush
from gridhedge.contingency.evaluator import Evaluator
from gridhedge.contingency.summary import Source, summarise
from gridhedge.errors import SolveError
from gridhedge.grid.case import OperatingPoint, Outage
from gridhedge.grid.equipment.settings import moves_equipment
from gridhedge.grid.network import Network
from gridhedge.nlp import solving
from gridhedge.opf.contingency import RecoveryModel
from gridhedge.results import html, tables
from gridhedge.results.states import state_after
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scoring.penalties import Assessment, assess
from gridhedge.store.record import Record

Stage = Literal["best", "relaxed", "crushed"]


@dataclass(frozen=True, eq=False)
class Inspection:
    """The penalised state after an outage. Get one from `Study.inspect` or `Study.what_if`.

    It is the state with the least penalty, and not a power flow: `Study.analysis` has that.

    Attributes
    ----------
    label, outage : the contingency's name, and its elements in words.
    totals : status, penalty, imbalance, the MW that units picked up, and the worst breach of a
        control law, with a row for each dispatch. `delta_mw` is the droop signal, and is not MW.
    buses, generators, branches : as the study's tables, with emergency limits. Generators and
        branches also have `failed`, and generators `responds` and each dispatch's `response_mw`.
    """

    label: str
    outage: str
    totals: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame

    def _repr_html_(self) -> str:
        return html.inspection_view(self.label, self.outage, self.totals)


def inspect(
    record: Record,
    evaluator: Evaluator,
    outage: Outage,
    contingency: int | None,
    stage: Stage = "best",
) -> Inspection:
    """`contingency` is the outage's place in the case's list, if it has one."""
    network, mva = Network(record.case, outage), record.case.base_mva
    states, totals = {}, {}
    for name, dispatch in record.dispatches.items():
        own, solver = network, evaluator
        if moves_equipment(record.case, dispatch.point):
            own = network.at(dispatch.point)
            solver = Evaluator(own.case)
        if stage == "best":
            states[name], source = state_after(solver, dispatch, own, contingency)
        else:
            states[name], source = _paper_state(own, dispatch.point, stage), Source.NLP
        summary = summarise(own, dispatch.point, states[name], source)
        totals[name] = {
            "status": "relaxed" if stage == "relaxed" else tables.status(summary),
            "penalty_usd_h": summary.penalty,
            "load_shed_mw": summary.load_shed_mw,
            "production_shed_mw": summary.production_shed_mw,
            "imbalance_mvar": summary.reactive_imbalance_mvar,
            "overload_mva": summary.worst_overload_mva,
            "lost_load_mw": summary.lost_load_mw,
            "delta_mw": mva * states[name].point.delta,
            "picked_up_mw": mva
            * float((states[name].point.p - dispatch.point.p)[network.on].sum()),
            "hard_violation_pu": summary.hard_violation,
        }
    generators = tables.generator_table(network, states)
    generators["responds"] = network.droop != 0
    for name, dispatch in record.dispatches.items():
        generators[f"{name}_response_mw"] = mva * (states[name].point.p - dispatch.point.p)
    branches = tables.branch_table(network, states)
    for table, failed in ((generators, outage.generators), (branches, outage.branches)):
        table["failed"] = np.isin(np.arange(len(table)), failed)
    return Inspection(
        outage.label,
        describe_outage(record.case, outage),
        pd.DataFrame.from_dict(totals, orient="index").rename_axis("dispatch"),
        tables.bus_table(network, states),
        generators,
        branches,
    )


def _paper_state(network: Network, base: OperatingPoint, stage: Stage) -> Assessment:
    with NATIVE_LOCK:
        if stage == "crushed":
            return relax_and_crush(network, base, np.inf)[0]
        model = RecoveryModel(network, base, base, "quadratic")
        solution = solving.solve(
            model.relaxed(), unit=1e3 * network.case.base_mva, plan=solving.NEARBY
        )
    if not solution.converged:
        raise SolveError("The relaxed problem did not converge. Inspect another stage.")
    return assess(network, model.point(solution.x))
