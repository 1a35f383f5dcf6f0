"""What a strict study keeps: the limits that bind, what they drive, and what is left."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridhedge.analysis.outcomes import Status
from gridhedge.arrays import Ints
from gridhedge.decomposition.dispatch import Dispatch, RecourseTerm
from gridhedge.decomposition.strict.candidate import Candidate
from gridhedge.decomposition.strict.evaluating import Analyser
from gridhedge.decomposition.strict.gradients import priced_gradients
from gridhedge.decomposition.strict.trials import Verdict, evidence
from gridhedge.grid.case import Case, OperatingPoint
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
    binding: tuple[Binding, ...]  # the dearest first
    drivers: Ints  # for each control, the binding limit that pushed it most on its way, or -1
    moderate_price: float  # $/h for each p.u. of a violation that stays


def conclude(
    case: Case,
    baseline: OperatingPoint,
    answer: Candidate,
    verdicts: Mapping[int, Verdict],
    moderate_price: float,
) -> tuple[Dispatch, Findings]:
    """The answer as a dispatch with its prices and terms, and the findings."""
    keys = sorted(answer.limit_prices, key=lambda key: (-answer.limit_prices[key], key))
    prices = {key: answer.limit_prices[key] for key in keys}
    _, full, by_load = priced_gradients(Analyser(case), answer.point, prices)
    moves, g = controls(answer.point) - controls(baseline), len(case.generators)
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
    if answer.nodal_prices is not None:
        dispatch.prices = answer.nodal_prices + by_load / case.base_mva
    balanced = answer.analysis is not None and answer.analysis.base.status != Status.DIVERGED
    unsecured = tuple(
        _verdict(answer, k, verdicts)
        for k in range(len(case.outages))
        if not (balanced and k in answer.outages and answer.outages[k].secure)
    )
    return dispatch, Findings(unsecured, tuple(binding), credit.argmax(axis=0) - 1, moderate_price)


def _verdict(answer: Candidate, k: int, verdicts: Mapping[int, Verdict]) -> Verdict:
    if k in verdicts and verdicts[k].reason != "time":
        return verdicts[k]
    return Verdict(k, "time", *(evidence(answer.outages[k]) if k in answer.outages else ()))
