"""Nodal prices under each dispatch.

The master's multipliers price a load through the redispatch that serves it. A load also moves the
flows and voltages after each outage, which no cut records. That part is added here.
"""

import warnings
from collections import defaultdict
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.contingency.evaluator import CutRequest, Effort, Evaluator
from gridhedge.contingency.warm_starts import StateStart
from gridhedge.decomposition.dispatch import Dispatch
from gridhedge.grid.case import Case, Generators
from gridhedge.grid.network import Network
from gridhedge.opf.recourse import Direction
from gridhedge.runtime.native import NATIVE_LOCK
from gridhedge.scoring.penalties import assess
from gridhedge.store.record import Record


def price_table(record: Record) -> pd.DataFrame:
    case, columns = record.case, {}
    for name, dispatch in record.dispatches.items():
        known = np.full(len(case.buses), np.nan) if dispatch.prices is None else dispatch.prices
        columns[f"{name}_usd_mwh"] = known + _after_outages(case, dispatch) / case.base_mva
    table = pd.DataFrame(columns, pd.Index(case.buses.number, name="bus"))
    return table.assign(security_usd_mwh=table.scacopf_usd_mwh - table.acopf_usd_mwh)


def _after_outages(case: Case, dispatch: Dispatch) -> Floats:
    """The sum, over binding cuts, of the multiplier times the slope of the excess in each load.

    A cut has a slope for each unit, so the cuts are made again with an idle unit at every bus.
    """
    binding: dict[int, list[tuple[float, Direction]]] = defaultdict(list)
    for term in dispatch.terms:
        if term.cut is not None:
            binding[term.contingency].append((term.multiplier, term.cut.direction))
    buses, units = len(case.buses), len(case.generators)
    total = np.zeros(units + 2 * buses)
    if not binding:
        return total[:buses]
    probed, padding = _with_probes(case), (0, buses)
    point = replace(
        dispatch.point, p=np.pad(dispatch.point.p, padding), q=np.pad(dispatch.point.q, padding)
    )
    evaluator, base = Evaluator(probed), assess(Network(probed), point)
    for k, terms in binding.items():
        state_start = None
        if (state := dispatch.states.get(k)) is not None:
            state = replace(state, p=np.pad(state.p, padding), q=np.pad(state.q, padding))
            state_start = StateStart.of(assess(Network(probed, case.outages[k]), state), point)
        request = CutRequest([direction for _, direction in terms], state_start)
        evaluator.precision = dispatch.precision_of(k)
        with NATIVE_LOCK:
            cuts = evaluator.evaluate(
                base, k, Effort.FAST, request, shunt_start=dispatch.shunt_starts.get(k)
            ).cuts
        if not cuts:
            message = f"The prices leave out how load bears on contingency {case.outages[k].label}."
            warnings.warn(message, stacklevel=2)
            continue
        for multiplier, direction in terms:
            cut = max(cuts, key=lambda cut: _likeness(cut.direction, direction))
            total[cut.setpoints] -= multiplier * cut.gradient
    return total[units : units + buses]


def _with_probes(case: Case) -> Case:
    units, count = case.generators, len(case.buses)
    given = {"bus": np.arange(count), "id": np.full(count, ""), "in_service": case.buses.in_service}
    given |= {"regulated_bus": given["bus"], "regulates": np.zeros(count, dtype=bool)}
    columns = {
        each.name: np.concatenate(
            [getattr(units, each.name), given.get(each.name, np.zeros(count))]
        )
        for each in fields(units)
    }
    return replace(case, generators=Generators(**columns))


def _likeness(one: Direction, other: Direction) -> float:
    _, i, j = np.intersect1d(one.limits, other.limits, return_indices=True)
    return float(one.weights[i] @ other.weights[j] / np.linalg.norm(one.weights))
