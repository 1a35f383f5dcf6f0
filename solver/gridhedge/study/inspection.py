"""One outage in detail, under both dispatches."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridhedge.contingency.ladder import Ladder
from gridhedge.contingency.summary import summarise
from gridhedge.grid.case import Outage
from gridhedge.grid.network import Network
from gridhedge.study import tables
from gridhedge.study.record import Record
from gridhedge.study.states import state_after


@dataclass(frozen=True, eq=False)
class Inspection:
    """The state after an outage. Get one from `Study.inspect` or `Study.what_if`.

    Attributes
    ----------
    label, outage : the contingency's name, and its elements in words.
    totals : status, penalty, imbalance and delta, with a row for each dispatch.
    buses, generators, branches : as the study's tables, with emergency limits. Generators and
        branches also have `failed`, and generators `responds` and each dispatch's `response_mw`.
    """

    label: str
    outage: str
    totals: pd.DataFrame
    buses: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame


def inspect(record: Record, ladder: Ladder, outage: Outage, contingency: int | None) -> Inspection:
    """`contingency` is the outage's place in the case's list, if it has one."""
    network, mva = Network(record.case, outage), record.case.base_mva
    states, totals = {}, {}
    for name, dispatch in record.dispatches.items():
        states[name], rung = state_after(ladder, dispatch, network, contingency)
        summary = summarise(network, dispatch.point, states[name], rung)
        totals[name] = {
            "status": tables.status(summary),
            "penalty_usd_h": summary.penalty,
            "load_shed_mw": summary.load_shed_mw,
            "production_shed_mw": summary.production_shed_mw,
            "imbalance_mvar": summary.reactive_imbalance_mvar,
            "overload_mva": summary.worst_overload_mva,
            "lost_load_mw": summary.lost_load_mw,
            "delta_mw": mva * states[name].point.delta,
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
        tables.describe_outage(record.case, outage),
        pd.DataFrame.from_dict(totals, orient="index").rename_axis("dispatch"),
        tables.bus_table(network, states),
        generators,
        branches,
    )
