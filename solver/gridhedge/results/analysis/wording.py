"""Limits and failed power flows, in an engineer's words."""

from typing import NamedTuple

import numpy as np

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Outcome, Status
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit, branch_name, on_change, on_interface

_KINDS = (
    *("overload", "overload", "low_voltage", "high_voltage", "voltage_change", "voltage_change"),
    *("interface", "interface", "shortfall", "surplus"),
)


class LimitWords(NamedTuple):
    kind: str
    element: str
    names: str  # of its buses
    unit: str
    scale: float  # from p.u. to that unit


def words(case: Case, limit: int) -> LimitWords:
    (element, kind), buses = divmod(limit % SHORT_TERM, KINDS), case.buses
    if kind <= Limit.DESTINATION_FLOW:
        ends = buses.name[[case.branches.origin[element], case.branches.destination[element]]]
        names = " to ".join(ends.tolist()) if all(ends) else ""
        return LimitWords(_KINDS[kind], branch_name(case, element), names, "MVA", case.base_mva)
    if on_interface(kind):
        name, way = case.interfaces[element].name, "in reverse" * (kind == Limit.REVERSE_FLOW)
        return LimitWords(_KINDS[kind], name, way, "MW", case.base_mva)
    if kind >= Limit.SHORTFALL:
        return LimitWords(_KINDS[kind], "the responding units", "", "MW", case.base_mva)
    bus = f"bus {buses.number[element]}"
    return LimitWords(_KINDS[kind], bus, str(buses.name[element]), "p.u.", 1.0)


def bus_words(case: Case, bus: int) -> str:
    name = case.buses.name[bus]
    return f"bus {case.buses.number[bus]}" + (f" ({name})" if name else "")


def state_words(case: Case, limit: int, value: float, reached: float, base: bool = False) -> str:
    """How things stand at an outage's worst limit."""
    if limit < 0:
        return ""
    if limit >= SHORT_TERM:
        state = state_words(case.short_term, limit - SHORT_TERM, value, reached)
        return f"{state}, before any action"
    said, (element, kind) = words(case, limit), divmod(limit, KINDS)
    if reached < 1:
        what = "the way to these set-points" if base else "the outage"
        return (
            f"the voltage collapses at {reached:.0%} of {what}, and is weakest at "
            f"{bus_words(case, element)}: {value:.3f} p.u."
        )
    if kind == Limit.SHORTFALL:
        return f"the responding units are {value * said.scale:,.5g} MW short"
    if kind == Limit.SURPLUS:
        return f"the responding units cannot shed the last {value * said.scale:,.5g} MW"
    bound = bounds(case, np.array([limit]), emergency=not base)[0]
    where = said.element + (f" ({said.names})" if said.names else "")
    if kind <= Limit.DESTINATION_FLOW:
        return f"{where} carries {value / bound:.1%} of {bound * said.scale:,.5g} MVA"
    if on_interface(kind):
        return f"interface {where} carries {value / bound:.1%} of {bound * said.scale:,.5g} MW"
    if on_change(kind):
        moves = "falls" if kind == Limit.VOLTAGE_DROP else "rises"
        return f"the voltage at {where} {moves} by {value:.4f} p.u., against {bound:.4g}"
    return f"{where} is at {value:.4f} p.u., against {bound:.4g}"


def note(case: Case, outcome: Outcome, base: bool = False) -> str:
    """Why a power flow has no solution, or why its solution is doubtful."""
    if outcome.status == Status.DIVERGED:
        return state_words(case, outcome.worst_limit, outcome.worst_value, outcome.reached, base)
    if outcome.cycled >= 0:
        return f"near voltage collapse: the regulator at {bus_words(case, outcome.cycled)} cycles"
    return ""
