"""What a strict study keeps: the limits that bind, what they drive, and what is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.analysis.outcomes import Status
from gridhedge.arrays import Ints
from gridhedge.decomposition.dispatch import Dispatch, RecourseTerm
from gridhedge.decomposition.strict.candidate import Candidate, Key
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.gradients import priced_gradients
from gridhedge.decomposition.strict.trials import Verdict, evidence
from gridhedge.decomposition.strict.tuning import LEAST_RELIEF
from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.settings import as_filed
from gridhedge.grid.equipment.shunts import stepped_buses
from gridhedge.grid.limits import describe
from gridhedge.opf.security import controls, excess_scale


@dataclass(frozen=True, eq=False)
class Binding:
    contingency: int
    limit: int
    price: float  # $/h for each p.u. of the limit's own quantity
    broken: bool  # the violation stays, and has the moderate price


@dataclass(frozen=True, eq=False)
class Findings:
    unsecured: tuple[Verdict, ...]
    binding: tuple[Binding, ...]  # the dearest first; one with no price only drives a step
    drivers: Ints  # for each control, the binding limit that pushed it most on its way, or -1
    moderate_price: float  # $/h for each p.u. of a violation that stays
    # In a corrective study, the best dispatch with no actions: its cost, and its secure outages.
    preventive_cost: float | None = None
    preventive_secured: int = 0


def conclude(
    case: Case,
    baseline: OperatingPoint,
    answer: Candidate,
    verdicts: Mapping[int, Verdict],
    moderate_price: float,
    relieved: Sequence[Key] = (),
) -> tuple[Dispatch, Findings]:
    """The answer as a dispatch with its prices and terms, and the findings.

    `relieved` has limits that stood in the way with no equipment moved. After a whole step such a
    limit may have room to spare, and yet be what drove the step.
    """
    keys = sorted(answer.limit_prices, key=lambda key: (-answer.limit_prices[key], key))
    prices, analyser = {key: answer.limit_prices[key] for key in keys}, Analyser(case)
    _, full, by_load = priced_gradients(analyser, answer.point, prices)
    moves, g = (
        controls(answer.point) - controls(comparable(case, baseline, answer.point)),
        len(case.generators),
    )
    # Outputs move against each other, so a unit is pushed by how it differs from the other movers.
    share = np.abs(moves[:g]) / max(np.abs(moves[:g]).sum(), 1e-12)
    full[:, :g] -= (full[:, :g] @ share)[:, None]
    credit = np.vstack([np.full(len(moves), 1e-9), -full * moves])
    dispatch, binding, running = Dispatch(case, answer.point), [], case.generators.in_service
    terms, units = [], np.flatnonzero(running)
    for (k, limit), push in zip(keys, full, strict=True):
        price, outcome = answer.limit_prices[k, limit], answer.outages.get(k)
        broken = bool(outcome and not outcome.secure and answer.excess[k].get(limit, 0.0) > 1e-4)
        binding.append(Binding(k, limit, price * abs(excess_scale(limit)), broken))
        terms.append(RecourseTerm(k, describe(case, limit), price, units, push[units]))
    dispatch.terms = terms
    drivers, n = credit.argmax(axis=0) - 1, len(case.buses)
    if spare := [key for key in relieved if key not in prices]:
        pushes = priced_gradients(analyser, answer.point, dict.fromkeys(spare, 1.0))[1]
        for i in np.flatnonzero((drivers < 0) & (np.arange(len(moves)) >= g + n)).tolist():
            if (relief := -pushes[:, i] * moves[i]).max() > LEAST_RELIEF:
                drivers[i] = len(binding)
                binding.append(Binding(*spare[int(relief.argmax())], 0.0, False))
    if answer.nodal_prices is not None:
        dispatch.prices = answer.nodal_prices + by_load / case.base_mva
    balanced = answer.analysis is not None and answer.analysis.base.status != Status.DIVERGED
    unsecured = tuple(
        _verdict(answer, k, verdicts)
        for k in range(len(case.outages))
        if not (balanced and k in answer.outages and answer.outages[k].secure)
    )
    return dispatch, Findings(unsecured, tuple(binding), drivers, moderate_price)


def comparable(case: Case, baseline: OperatingPoint, answer: OperatingPoint) -> OperatingPoint:
    """The baseline with the answer's equipment, and any shunts in steps, as the file has them."""
    equipment = answer.equipment and as_filed(case, answer.equipment)
    b = np.where(stepped_buses(case), case.recorded.b, baseline.b) if case.operation else baseline.b
    return replace(baseline, b=b, equipment=equipment)


def _verdict(answer: Candidate, k: int, verdicts: Mapping[int, Verdict]) -> Verdict:
    if k in verdicts and verdicts[k].reason != "time":
        return verdicts[k]
    return Verdict(k, "time", *(evidence(answer.outages[k]) if k in answer.outages else ()))
