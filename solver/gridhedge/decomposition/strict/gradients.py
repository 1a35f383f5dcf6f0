"""The directions in which priced limits push the controls, and which of them are opposed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from gridhedge.analysis.limits import bounds, on_flow
from gridhedge.arrays import Floats
from gridhedge.decomposition.strict import tuning
from gridhedge.decomposition.strict.candidate import Key
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.settings import CONTROLS, adjustables
from gridhedge.opf.security import controls, excess_scale
from gridhedge.powerflow.factors import SingularError


def priced_gradients(
    analyser: Analyser, point: OperatingPoint, prices: Mapping[Key, float]
) -> tuple[Floats, Floats, Floats]:
    """Each limit's price times its excess, and times its gradient in the controls.

    Last comes the sum of the gradients in the loads. It has only what the master's own multipliers
    lack: the outage's change to the base. A collapsed outage has no excess.
    """
    case, keys, n, rows = analyser.case, list(prices), len(controls(point)), defaultdict(list)
    excess, by_load = np.zeros(len(keys)), np.zeros(len(case.buses))
    pushes = np.zeros((len(keys), n))
    for row, (k, _) in enumerate(keys):
        rows[k].append(row)
    for k, own in rows.items():
        flows, limits = analyser.flows(point), np.array([keys[row][1] for row in own])
        with suppress(SingularError):
            response = analyser.responder(flows).respond(case.outages[k])
            solution, found = (
                response.first,
                analyser.modeller(flows).linearise(response, limits, 1.0),
            )
            value, gradient, change = found.value, found.gradient, found.change
            along = np.where(on_flow(limits), np.conj(value) / np.maximum(np.abs(value), 1e-12), 1)
            along = np.where(
                on_flow(limits) & (found.direction != 0), found.direction.conj(), along
            )
            weight = np.array([prices[keys[row]] * excess_scale(keys[row][1]) for row in own])
            if solution.reached == 1:
                excess[own] = weight * ((along * value).real - bounds(case, limits))
            pushes[own] = ((weight * along)[:, None] * gradient[:, :n]).real
            by_load += ((weight * along) @ change[:, n:]).real
    return excess, pushes, by_load


def hindered(
    analyser: Analyser, point: OperatingPoint, prices: Mapping[Key, float], failed: Sequence[int]
) -> set[int]:
    """Those of the failed outages that might have been secured but for the others with prices.

    The rest had no such opponent, or are beyond their gradient times the controls' whole ranges.
    """
    excess, pushes, _ = priced_gradients(analyser, point, prices)
    outages, row = np.unique(np.array([k for k, _ in prices], np.int64), return_inverse=True)
    total, over = np.zeros((len(outages), pushes.shape[1])), np.bincount(row, excess)
    np.add.at(total, row, pushes)
    low, high = _ranges(analyser.case, point) - controls(point)
    relief = np.maximum(-total * low, -total * high).clip(0).sum(axis=1)
    total *= analyser.modeller(analyser.flows(point)).reach
    products = total @ total.T
    opposed = -products.clip(max=0).sum(axis=1) > tuning.OPPOSITION * products.diagonal()
    doubtful = opposed & (tuning.LINEAR_CAUTION * relief > over)
    return set(failed) & set(outages[doubtful].tolist())


def _ranges(case: Case, point: OperatingPoint) -> Floats:
    units, buses = case.generators, case.buses
    low = np.r_[units.p_min * units.in_service, buses.v_min, buses.switched_min]
    high = np.r_[units.p_max * units.in_service, buses.v_max, buses.switched_max]
    if (own := point.equipment) is None:
        return np.array([low, high])
    ends = {(x.kind, x.element): (x.low, x.high) for x in adjustables(case, CONTROLS)}
    return np.c_[
        [low, high], np.transpose([ends[x] for x in zip(own.kind, own.element, strict=True)])
    ]
